"""Curves with their bands, in one panel or many, and the numbers at risk beneath.

`x` and `y`, where they are scales, turn values into positions on the canvas. `top` is the y at
which the next thing is drawn. The risk table is that of the numbers at risk.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.reporting.figures.axes import (
    LABEL_PADDING,
    PanelGrid,
    Scale,
    balanced_columns,
    category_scale,
    draw_frame,
    draw_x_axis_title,
    draw_y_axis_title,
    linear_scale,
    log_scale,
    tick_label,
    year_scale,
)
from stagesurv.reporting.figures.canvas import SMALL_MARKER_SIZE, Canvas, Layer, wrapped
from stagesurv.reporting.figures.chart import (
    EDGE,
    GAP_BELOW_LEGEND,
    GAP_BETWEEN_ROWS,
    WIDE,
    Chart,
    draw_star,
    is_cautioned,
)
from stagesurv.reporting.figures.style import (
    LINE_HEIGHT,
    MUTED,
    REFERENCE_LOOK,
    SMALL_SIZE,
    Look,
    paler,
    text_width,
)
from stagesurv.reporting.language import _

# These lengths are in points.
GAP_BETWEEN_PANELS = 14
MAX_HEIGHT = 140
MAX_HEIGHT_WITH_RISK_TABLE = 185
LONE_POINT_SIZE = 2.5
# Where the key of a row of numbers at risk ends, and where the name of its series begins.
RISK_KEY_END = 13
RISK_NAME_START = 16

HEIGHT_PER_WIDTH = 0.7
BAND_OPACITY = 0.16
# The names beside the numbers at risk may take this share of the figure's width, and two lines.
SHARE_FOR_RISK_NAMES = 0.17
MAX_LINES_OF_RISK_NAME = 2
# A horizontal axis that spans this much or more has its ticks at whole numbers.
MIN_SPAN_FOR_WHOLE_TICKS = 3
# The share of the horizontal span that is added at each end, so that markers clear the edges.
MARKER_PADDING = 0.04
# On a scale that must take in given values, bands may add this share of its span at each end.
MAX_WIDENING_BY_BANDS = 0.5


@dataclass(kw_only=True)
class Lines(Chart):
    """A line for each series. x is a number, or text for categories.

    If `data` has a column `at_risk` of text, it is set as a table under the axis.
    """

    # Values that the vertical scale must take in, such as 0 and 100.
    include: Sequence[float] = ()
    # A value to rule a line at.
    reference: float | None = None
    logarithmic: bool = False
    markers: bool = False
    legend: bool = True
    most_columns: int = 3
    # False gives each panel a separate vertical scale.
    shared_scale: bool = True
    # The height of a panel, in points. By default it follows from the width.
    height: float | None = None
    # If x is a calendar year, the first and the last year that the axis spans.
    calendar_years: tuple[int, int] | None = None

    def draw(self, width: float) -> Canvas:
        """Draw the legend and the rows of panels, each row with its numbers at risk."""
        canvas = Canvas(width)
        top = EDGE
        if self.legend and len(self.looks) > 1:
            top = canvas.legend(top, self.shown_looks, "both" if self.markers else "line")
            top += GAP_BELOW_LEGEND
        top = draw_y_axis_title(canvas, top, self.value_label)

        panels = self.panels
        column_count = balanced_columns(len(panels), self._most_columns_at(width))
        y_scales = self._vertical_scales(panels, most_steps=6 if column_count < 3 else 4)
        x_scale = self.horizontal_scale()
        risk_names = self._names_beside_risk_table(width)
        widest_risk_count = max(
            (text_width(count, SMALL_SIZE) for count in self.data.get("at_risk", [])), default=0
        )
        left_margin = self._left_margin(x_scale, y_scales, risk_names, widest_risk_count)
        # The text under the last tick reaches past the end of the axis.
        overhang = max(x_scale.widest_label, widest_risk_count) / 2 + 2
        gap = self._gap_between_panels(left_margin, overhang)
        grid = PanelGrid.across(
            width, column_count, left_margin=left_margin, right_margin=overhang, gap=gap
        )
        x_scales = grid.in_each_column(x_scale.thinned(grid.panel_width, widest_risk_count))
        height = self._panel_height(grid.panel_width)

        rows_of_titles = grid.rows_of(list(panels))
        for row_number, titles in enumerate(rows_of_titles):
            if row_number > 0:
                top += GAP_BETWEEN_ROWS
            panel_top = grid.draw_titles(canvas, top, titles)
            for column, title in enumerate(titles):
                x = x_scales[column]
                y = y_scales[title].placed(panel_top + height, panel_top)
                top = draw_frame(canvas, x, y, y_labels=column == 0 or not self.shared_scale)
                self.draw_panel(canvas, panels[title], x, y)
            # The axis's title stands above each risk table, or else only under the last row.
            is_last_row = row_number == len(rows_of_titles) - 1
            # Calendar years need no title.
            if self._has_risk_table or (is_last_row and not self.calendar_years):
                centre = (left_margin + width - overhang) / 2
                top = draw_x_axis_title(canvas, top, self.x_label, centre)
            if self._has_risk_table:
                row_of_panels = [panels[title] for title in titles]
                top = self._draw_risk_table(canvas, top, risk_names, row_of_panels, x_scales)
        canvas.height = top + EDGE
        return canvas

    def horizontal_scale(self) -> Scale:
        """Return the scale of x, which all panels share."""
        if self._categories:
            return category_scale(self._categories)
        if self.calendar_years:
            return year_scale(*self.calendar_years)
        x = self.data["x"].to_numpy(float)
        span = np.ptp(x)
        if self._has_risk_table and 0.5 <= span < MIN_SPAN_FOR_WHOLE_TICKS:
            # Numbers at risk are known at each quarter year, and the usual ticks fall between.
            quarters = np.arange(np.ceil(4 * x.min()), np.floor(4 * x.max()) + 1) / 4
            return Scale(x.min(), x.max(), {float(time): tick_label(time) for time in quarters})
        if self.markers:
            x = np.append(x, [x.min() - MARKER_PADDING * span, x.max() + MARKER_PADDING * span])
        whole_ticks = span >= MIN_SPAN_FOR_WHOLE_TICKS
        return linear_scale(x, most_steps=10, extend_to_ticks=False, whole_ticks=whole_ticks)

    def vertical_scale(self, points: pd.DataFrame, most_steps: int = 6) -> Scale:
        """Return a scale that takes in these points, `include` and the reference.

        Very wide confidence bands are cut off, as they would flatten the curves.
        """
        fixed_values = list(self.include)
        if self.reference is not None:
            fixed_values.append(self.reference)
        values = np.append(points["value"].dropna(), fixed_values)
        limits = points.reindex(columns=["lower", "upper"]).to_numpy(float).ravel()
        if self.logarithmic:
            return log_scale(values, limits)
        if self.include and np.ptp(values) > 0:
            most_widening = MAX_WIDENING_BY_BANDS * np.ptp(values)
            limits = np.clip(limits, values.min() - most_widening, values.max() + most_widening)
        return linear_scale([*values, *limits], most_steps)

    def draw_panel(self, canvas: Canvas, panel: pd.DataFrame, x: Scale, y: Scale) -> None:
        """Draw the reference line and the series of one panel, without its axes."""
        if self.reference is not None:
            reference_y = y([self.reference, self.reference])
            canvas.line([x.start, x.end], reference_y, REFERENCE_LOOK, Layer.GRID)
        if panel["value"].isna().all():
            centre_x = (x.start + x.end) / 2
            centre_y = (y.start + y.end) / 2
            canvas.text(centre_x, centre_y, _("Nothing to show"), "center", MUTED, SMALL_SIZE)
        category_positions = {name: position for position, name in enumerate(self._categories)}
        for series, points in panel.groupby("series", sort=False):
            if points["value"].isna().all():
                continue
            look = self.looks[str(series)]
            line_x = x(points["x"].map(category_positions) if category_positions else points["x"])
            if look.band and "lower" in points:
                _draw_band(canvas, line_x, y(points["lower"]), y(points["upper"]), look)
            self._draw_line(canvas, line_x, y(points["value"]), is_cautioned(points), look)

    @property
    def _has_risk_table(self) -> bool:
        return "at_risk" in self.data

    @property
    def _categories(self) -> list[str]:
        """The values of x in their order if they are text, and none if they are numbers."""
        x = self.data["x"]
        return [] if x.dtype.kind in "fi" else list(dict.fromkeys(x))

    def _most_columns_at(self, width: float) -> int:
        """Return how many panels may stand side by side in a figure of this width."""
        if self._has_risk_table:
            return min(self.most_columns, 2) if width >= WIDE else 1
        return self.most_columns if width >= WIDE else math.ceil(self.most_columns / 2)

    def _vertical_scales(
        self, panels: dict[str, pd.DataFrame], most_steps: int
    ) -> dict[str, Scale]:
        """Return the vertical scale of each panel, by its title."""
        if self.shared_scale:
            return dict.fromkeys(panels, self.vertical_scale(self.data, most_steps))
        return {title: self.vertical_scale(panel, most_steps) for title, panel in panels.items()}

    def _left_margin(
        self,
        x_scale: Scale,
        y_scales: dict[str, Scale],
        risk_names: dict[str, list[str]],
        widest_risk_count: float,
    ) -> float:
        """Return the room that the labels and the numbers at risk need left of the first panel."""
        margin = max(scale.widest_label for scale in y_scales.values()) + LABEL_PADDING
        if risk_names:
            widest_name = max(
                text_width(line, SMALL_SIZE) for lines in risk_names.values() for line in lines
            )
            margin = max(margin, widest_name + (RISK_NAME_START + 1))
        if self._has_risk_table:
            # The first number at risk is centred on the start of the axis, so half sticks out.
            counts_at_start = self.data.loc[self.data["x"] == x_scale.low, "at_risk"]
            if (counts_at_start != "").any():
                margin += widest_risk_count / 2
        return max(margin, x_scale.widest_label / 2)

    def _gap_between_panels(self, left_margin: float, overhang: float) -> float:
        """Return the gap between two columns of panels, in points.

        `overhang` is how far the text under the last tick reaches past the end of the axis.
        """
        if not self.shared_scale:
            # Each panel then has the labels of its vertical scale at its left.
            return GAP_BETWEEN_PANELS + left_margin
        if self._categories:
            return GAP_BETWEEN_PANELS
        return GAP_BETWEEN_PANELS + overhang

    def _panel_height(self, panel_width: float) -> float:
        most_height = MAX_HEIGHT_WITH_RISK_TABLE if self._has_risk_table else MAX_HEIGHT
        return self.height or min(HEIGHT_PER_WIDTH * panel_width, most_height)

    def _draw_line(
        self, canvas: Canvas, x: Floats, y: Floats, has_caution: Mask, look: Look
    ) -> None:
        """Draw one series through these positions. Points with a caution are pale and starred."""
        has_value = np.isfinite(y)
        has_caution = has_caution & has_value
        if has_caution.any():
            # A stretch is pale if either of its ends is cautioned.
            is_pale = has_caution | _of_previous(has_caution) | _of_next(has_caution)
            canvas.line(x, np.where(is_pale, y, np.nan), paler(look))
            # On a curve, a star stands only where a caution begins.
            has_star = has_caution if self.markers else has_caution & ~_of_previous(has_caution)
            for position in np.flatnonzero(has_star):
                draw_star(canvas, x[position], y[position])
        canvas.line(x, np.where(has_caution, np.nan, y), look)

        # A point without a neighbour makes no line, so it needs a marker to be seen.
        is_lone = has_value & ~_of_previous(has_value) & ~_of_next(has_value)
        if self.markers:
            canvas.markers(x, y, look, SMALL_MARKER_SIZE)
        elif is_lone.any():
            canvas.markers(x[is_lone], y[is_lone], look, LONE_POINT_SIZE)

    def _names_beside_risk_table(self, width: float) -> dict[str, list[str]]:
        """Return the lines of text that name each series' row of numbers at risk.

        If any name is long, all are left to the legend, and a row is known by its line alone.
        """
        if not self._has_risk_table:
            return {}
        room = SHARE_FOR_RISK_NAMES * width
        names = {series: wrapped(series, room, SMALL_SIZE) for series in self.shown_looks}
        if any(len(lines) > MAX_LINES_OF_RISK_NAME for lines in names.values()):
            return {series: [""] for series in names}
        return names

    def _draw_risk_table(
        self,
        canvas: Canvas,
        top: float,
        names: dict[str, list[str]],
        panels: list[pd.DataFrame],
        x_scales: list[Scale],
    ) -> float:
        """Write the numbers at risk under the ticks of a row of panels. Return the y below them.

        `names` has the lines of text that name each series. `x_scales` has the scale of each panel.
        """
        top = canvas.lines_of_text(1, top, [_("At risk")], colour=MUTED, size=SMALL_SIZE, bold=True)
        for series, name_lines in names.items():
            points_by_panel = [panel[panel["series"] == series] for panel in panels]
            if all(points.empty for points in points_by_panel):
                continue
            middle = top + LINE_HEIGHT / 2
            canvas.line([1, RISK_KEY_END], [middle, middle], self.looks[series])
            for points, x in zip(points_by_panel, x_scales, strict=False):
                for time, count in zip(points["x"], points["at_risk"], strict=True):
                    if count and round(time, 8) in x.ticks:
                        canvas.text(x(time), middle, count, "center", size=SMALL_SIZE)
            top = canvas.lines_of_text(RISK_NAME_START, top, name_lines, size=SMALL_SIZE)
        return top + 3


def _of_previous(flags: Mask) -> Mask:
    """Return for each point the flag of the point before it. The first point gets False."""
    return np.append(False, flags[:-1])


def _of_next(flags: Mask) -> Mask:
    """Return for each point the flag of the point after it. The last point gets False."""
    return np.append(flags[1:], False)


def _draw_band(canvas: Canvas, x: Floats, lower: Floats, upper: Floats, look: Look) -> None:
    """Shade between the limits along each unbroken run of points. A lone point gets a bar."""
    points_with_limits = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper))
    breaks = np.flatnonzero(np.diff(points_with_limits) > 1) + 1
    for run in np.split(points_with_limits, breaks):
        if len(run) == 1:
            point = run[0]
            bar_look = Look(look.colour, width=0.8)
            canvas.line([x[point], x[point]], [lower[point], upper[point]], bar_look)
        elif len(run) > 1:
            # The outline goes out along the lower limits, and back along the upper ones.
            outline_x = np.append(x[run], x[run][::-1])
            outline_y = np.append(lower[run], upper[run][::-1])
            canvas.polygon(outline_x, outline_y, look.colour, BAND_OPACITY)
