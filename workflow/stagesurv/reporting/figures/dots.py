"""Estimates as dots with their intervals: a row for each x, and panels side by side.

A row is a line of the chart with a name at its left, such as one site. It has a dot for each
series. `x`, where it is a scale, turns values into horizontal positions on the canvas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.reporting.figures.axes import (
    PanelGrid,
    Scale,
    balanced_columns,
    draw_tick_labels,
    draw_x_axis,
    draw_x_axis_title,
    linear_scale,
    log_scale,
)
from stagesurv.reporting.figures.canvas import (
    LARGE_MARKER_SIZE,
    SMALL_MARKER_SIZE,
    Canvas,
    Layer,
    wrapped,
)
from stagesurv.reporting.figures.chart import (
    EDGE,
    GAP_BELOW_LEGEND,
    WIDE,
    Chart,
    draw_star,
    is_cautioned,
)
from stagesurv.reporting.figures.style import (
    GRID_LOOK,
    LINE_HEIGHT,
    MUTED,
    REFERENCE_LOOK,
    SMALL_SIZE,
    SOLID,
    Look,
    text_width,
)
from stagesurv.reporting.text import STAR, number

STRIPE_COLOUR = "#f4f6f9"
# Up to this many dots in a panel get a line each, with the value written beside them.
MAX_LABELLED_DOTS = 32

# These lengths are in points. Panels taller than this have their scale above them too.
TALL_PANEL = 400
GAP_AFTER_NAMES = 12
GAP_BEFORE_VALUE = 4
# The vertical distance between the dots of one row, if their values are written and if not.
LABELLED_SPACING, UNLABELLED_SPACING = 9.5, 2.6
# The height of a row that has one dot.
RANKING_ROW_HEIGHT, LABELLED_ROW_HEIGHT, UNLABELLED_ROW_HEIGHT = 14, 17, 8


@dataclass(frozen=True)
class _RowLayout:
    """The rows that every panel of a chart has, from the top down."""

    # The name of each row, with the lines in which it is written.
    names: dict[str, list[str]]
    heights: Floats
    # For each series, how far below the middle of a row its dot lies.
    series_offsets: dict[str, float]
    # Whether each dot has its value written beside it.
    shows_values: bool

    def edges(self, top: float) -> Floats:
        """Return the y of the top of each row, and last that of the bottom of the panel."""
        return top + np.append(0, np.cumsum(self.heights))

    def middles(self, top: float) -> dict[str, float]:
        """Return the y of the middle of each row, by its name."""
        edges = self.edges(top)
        return dict(zip(self.names, (edges[:-1] + edges[1:]) / 2, strict=True))


@dataclass(kw_only=True)
class Dots(Chart):
    """Dots with their intervals on a horizontal scale. x is text, and names a dot's row."""

    # Values that the scale must take in, such as 0 and 100.
    include: Sequence[float] = ()
    # A value to rule a line at.
    reference: float | None = None
    logarithmic: bool = False
    legend: bool = True
    # Whether there is one dot to a row, each with its value, however many rows there are.
    is_ranking: bool = False
    # The names of the rows may take this share of the figure's width.
    share_for_names: float = 0.27

    def draw(self, width: float) -> Canvas:
        """Draw the legend, and the panels with the names of the rows to their left."""
        canvas = Canvas(width)
        top = EDGE
        if self.legend and len(self.looks) > 1:
            top = canvas.legend(top, self.shown_looks, "marker") + GAP_BELOW_LEGEND

        panels = self.panels
        rows = self._row_layout(width)
        scale = self._value_scale()
        widest_name = max(text_width(line) for lines in rows.names.values() for line in lines)
        left_margin = widest_name + GAP_AFTER_NAMES
        # The label of the last tick reaches past the end of the axis.
        overhang = scale.widest_label / 2 + 2
        grid = PanelGrid.across(
            width,
            balanced_columns(len(panels), most_columns=4 if width >= WIDE else 3),
            left_margin=left_margin,
            right_margin=overhang,
            gap=2 * overhang + 2,
        )
        x_scales = grid.in_each_column(_with_ticks_that_fit(scale, grid.panel_width))

        is_tall = rows.heights.sum() > TALL_PANEL
        for titles in grid.rows_of(list(panels)):
            top = grid.draw_titles(canvas, top, titles) - 3
            if is_tall:
                top += LINE_HEIGHT
            _draw_stripes_and_names(canvas, top, rows, x_scales[: len(titles)])
            for title, x in zip(titles, x_scales, strict=False):
                below_axis = self._draw_grid_and_axis(canvas, x, top, bottom=rows.edges(top)[-1])
                if is_tall:
                    draw_tick_labels(canvas, x, top - LINE_HEIGHT / 2)
                self._draw_dots(canvas, panels[title], x, top, rows)
            top = below_axis + 2
        centre = (left_margin + width) / 2
        canvas.height = draw_x_axis_title(canvas, top, self.value_label, centre) + EDGE
        return canvas

    def _row_layout(self, width: float) -> _RowLayout:
        """Return the names and heights of the rows, and where in a row each series' dot lies."""
        names = {
            name: wrapped(name, self.share_for_names * width)
            for name in dict.fromkeys(self.data["x"])
        }
        most_dots_in_row = self.data.groupby("x", sort=False)["series"].nunique().max()
        shows_values = self.is_ranking or len(names) * most_dots_in_row <= MAX_LABELLED_DOTS
        spacing = LABELLED_SPACING if shows_values else UNLABELLED_SPACING
        if self.is_ranking:
            height_with_one_dot = RANKING_ROW_HEIGHT
        elif shows_values:
            height_with_one_dot = LABELLED_ROW_HEIGHT
        else:
            height_with_one_dot = UNLABELLED_ROW_HEIGHT
        height_for_dots = (most_dots_in_row - 1) * spacing + height_with_one_dot
        heights = [max(height_for_dots, len(lines) * LINE_HEIGHT + 4) for lines in names.values()]

        # The series are spread evenly about a row's middle, over the room that its dots need.
        last_position = len(self.shown_looks) - 1
        offsets = {}
        for position, series in enumerate(self.shown_looks):
            from_middle = position - last_position / 2
            offsets[series] = from_middle * spacing * (most_dots_in_row - 1) / max(last_position, 1)
        return _RowLayout(names, np.array(heights), offsets, shows_values)

    def _value_scale(self) -> Scale:
        """Return the horizontal scale, which all panels share."""
        values_and_limits = self.values.to_numpy(float)
        if self.logarithmic:
            return log_scale(self.data["value"], values_and_limits)
        values_in_view = [*values_and_limits.ravel(), *self.include]
        if self.reference is not None:
            values_in_view.append(self.reference)
        return linear_scale(values_in_view, most_steps=10 if self.is_ranking else 5)

    def _draw_grid_and_axis(self, canvas: Canvas, x: Scale, top: float, bottom: float) -> float:
        """Draw one panel's vertical lines and its axis. Return the y below the axis's labels."""
        grid_lines = [(position, top, position, bottom) for position in x.tick_positions]
        canvas.segments(grid_lines, GRID_LOOK, Layer.LINES)
        if self.reference is not None:
            canvas.line(x([self.reference, self.reference]), [top, bottom], REFERENCE_LOOK)
        return draw_x_axis(canvas, x, bottom)

    def _draw_dots(
        self, canvas: Canvas, panel: pd.DataFrame, x: Scale, top: float, rows: _RowLayout
    ) -> None:
        """Draw one panel's dots, with their intervals, stars and values."""
        row_middles = rows.middles(top)
        marker_size = LARGE_MARKER_SIZE if rows.shows_values else SMALL_MARKER_SIZE
        for series, points in panel.dropna(subset="value").groupby("series", sort=False):
            look = interval_look(self.looks[str(series)])
            dots_x = x(points["value"])
            dots_y = points["x"].map(row_middles).to_numpy(float) + rows.series_offsets[str(series)]
            if "lower" in points:
                ends = np.column_stack([x(points["lower"]), dots_y, x(points["upper"]), dots_y])
                canvas.segments(ends, look, Layer.LINES)
            canvas.markers(dots_x, dots_y, look, marker_size)
            for position in np.flatnonzero(is_cautioned(points)):
                draw_star(canvas, dots_x[position], dots_y[position])
            if rows.shows_values:
                self._write_values(canvas, points, x, dots_y)

    def _write_values(self, canvas: Canvas, points: pd.DataFrame, x: Scale, dots_y: Floats) -> None:
        """Write each value on the side of its interval that has more room, if that is enough."""
        # For each point, these are the positions of its value and of any confidence limits.
        intervals = x(points[self.values.columns])
        for value, interval, y, has_star in zip(
            points["value"], intervals, dots_y, is_cautioned(points), strict=True
        ):
            text = number(value, self.decimals)
            if has_star:
                text += STAR
            left_end = np.nanmin(interval)
            right_end = np.nanmax(interval)
            room_on_left = left_end - x.start
            room_on_right = x.end - right_end
            if max(room_on_left, room_on_right) < text_width(text, SMALL_SIZE) + GAP_BEFORE_VALUE:
                continue
            if room_on_left > room_on_right:
                canvas.text(left_end - GAP_BEFORE_VALUE, y, text, "right", MUTED, SMALL_SIZE)
            else:
                canvas.text(right_end + GAP_BEFORE_VALUE, y, text, "left", MUTED, SMALL_SIZE)


def interval_look(look: Look) -> Look:
    """Return a series' look with the thin, solid line in which confidence intervals are drawn."""
    return replace(look, dashes=SOLID, width=1.1)


def _with_ticks_that_fit(scale: Scale, panel_width: float) -> Scale:
    """Return the scale with only as many ticks as there is room to label.

    A scale that spans about 0 to 100, and has too many ticks, gets those at 0, 50 and 100.
    """
    is_too_full = len(scale.thinned(panel_width).ticks) < len(scale.ticks)
    if is_too_full and scale.low <= 0 and 100 <= scale.high < 150:
        scale = replace(scale, ticks={0: "0", 50: "50", 100: "100"})
    return scale.thinned(panel_width)


def _draw_stripes_and_names(
    canvas: Canvas, top: float, rows: _RowLayout, x_scales: Sequence[Scale]
) -> None:
    """Shade each row in the panels that have these scales, and write its name at the left."""
    edges = rows.edges(top)
    middles = rows.middles(top)
    for position, (name, lines) in enumerate(rows.names.items()):
        for x in x_scales:
            canvas.box(x.start, edges[position] + 1, x.end, edges[position + 1] - 1, STRIPE_COLOUR)
        canvas.lines_of_text(1, middles[name] - len(lines) * LINE_HEIGHT / 2, lines)
