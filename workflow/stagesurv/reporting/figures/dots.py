"""Estimates as dots with their intervals: a row for each x, and panels side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stagesurv.reporting.figures.axes import (
    GRID_LOOK,
    Scale,
    balanced,
    draw_label,
    draw_tick_labels,
    draw_titles,
    draw_x_axis,
    linear_scale,
    log_scale,
)
from stagesurv.reporting.figures.canvas import Canvas, wrapped
from stagesurv.reporting.figures.chart import WIDE, Chart, cautioned, draw_stars
from stagesurv.reporting.figures.lines import REFERENCE_LOOK
from stagesurv.reporting.figures.style import LINE_HEIGHT, MUTED, SMALL_SIZE, SOLID, text_width
from stagesurv.reporting.text import STAR, number

STRIPE = "#f4f6f9"
# Up to this many dots in a panel get a line each, with the value written beside them.
MOST_LABELLED = 32
# Panels taller than this, in points, have their scale above them too.
TALL = 400


@dataclass(kw_only=True)
class Dots(Chart):
    """x is text, and names the row."""

    include: Sequence[float] = ()
    reference: float | None = None
    logarithmic: bool = False
    legend: bool = True
    # One dot to a row, each with its value, however many rows there are.
    is_ranking: bool = False

    def draw(self, width: float) -> Canvas:
        canvas, panels, looks = Canvas(width), self.panels, self.shown_looks
        top = 2.0
        if self.legend and len(self.looks) > 1:
            top = canvas.legend(top, looks, "marker") + 7
        rows = {name: wrapped(name, 0.27 * width) for name in dict.fromkeys(self.data["x"])}
        margin = max(text_width(line) for lines in rows.values() for line in lines) + 12
        stacked = self.data.groupby("x", sort=False)["series"].nunique().max()
        is_roomy = self.is_ranking or len(rows) * stacked <= MOST_LABELLED
        spacing = 9.5 if is_roomy else 2.6
        least = (stacked - 1) * spacing + (14 if self.is_ranking else 17 if is_roomy else 8)
        heights = np.array([max(least, len(lines) * LINE_HEIGHT + 4) for lines in rows.values()])
        offsets = {
            name: (k - (len(looks) - 1) / 2) * spacing * (stacked - 1) / max(len(looks) - 1, 1)
            for k, name in enumerate(looks)
        }
        columns = balanced(len(panels), 4 if width >= WIDE else 3)
        fixed = [*self.include, *([] if self.reference is None else [self.reference])]
        scale = linear_scale(
            [*self.values.to_numpy(float).ravel(), *fixed], 10 if self.is_ranking else 5
        )
        if self.logarithmic:
            scale = log_scale(self.data["value"], self.values.to_numpy(float))
        overhang = scale.widest_label / 2 + 2
        gap = 2 * overhang + 2
        length = (width - margin - overhang - gap * (columns - 1)) / columns
        lefts = [margin + k * (length + gap) for k in range(columns)]
        if (
            len(scale.thinned(length).ticks) < len(scale.ticks)
            and scale.low <= 0 < 100 <= scale.high
        ):
            scale = replace(scale, ticks={0: "0", 50: "50", 100: "100"})
        order = list(panels)
        for start in range(0, len(order), columns):
            names = order[start : start + columns]
            top = draw_titles(canvas, top, names, lefts, length) - 3
            is_tall = heights.sum() > TALL
            top += LINE_HEIGHT * is_tall
            edges = top + np.append(0, np.cumsum(heights))
            middles = dict(zip(rows, (edges[:-1] + edges[1:]) / 2, strict=True))
            for k, (name, lines) in enumerate(rows.items()):
                for left in lefts[: len(names)]:
                    canvas.box(left, edges[k] + 1, left + length, edges[k + 1] - 1, STRIPE)
                canvas.lines_of_text(1, middles[name] - len(lines) * LINE_HEIGHT / 2, lines)
            for name, left in zip(names, lefts, strict=False):
                x = scale.thinned(length).placed(left, left + length)
                canvas.segments([(at, top, at, edges[-1]) for at in x(list(x.ticks))], GRID_LOOK, 3)
                if self.reference is not None:
                    canvas.line(x([self.reference] * 2), [top, edges[-1]], REFERENCE_LOOK)
                below = draw_x_axis(canvas, x, edges[-1])
                if is_tall:
                    draw_tick_labels(canvas, x, top - LINE_HEIGHT / 2)
                for series, own in (
                    panels[name].dropna(subset="value").groupby("series", sort=False)
                ):
                    look = replace(looks[str(series)], dashes=SOLID, width=1.1)
                    y = own["x"].map(middles).to_numpy(float) + offsets[str(series)]
                    if "lower" in own:
                        ends = np.column_stack([x(own["lower"]), y, x(own["upper"]), y])
                        canvas.segments(ends, look, 3)
                    canvas.markers(x(own["value"]), y, look, 5.2 if is_roomy else 4.2)
                    doubtful = cautioned(own)
                    draw_stars(canvas, x(own["value"])[doubtful], y[doubtful])
                    if is_roomy:
                        self._write_values(canvas, own, x, y)
            top = below + 2
        canvas.height = draw_label(canvas, top, self.value_label, (margin + width) / 2) + 2
        return canvas

    def _write_values(self, canvas: Canvas, data: pd.DataFrame, x: Scale, y: np.ndarray) -> None:
        """On whichever side of the interval has more room, if it is enough."""
        places = x(data[self.values.columns])
        for value, own, height, starred in zip(
            data["value"], places, y, cautioned(data), strict=True
        ):
            text = number(value, self.decimals) + STAR * int(starred)
            before, after = np.nanmin(own), np.nanmax(own)
            rooms = before - x.start, x.end - after
            if max(rooms) >= text_width(text, SMALL_SIZE) + 4:
                at, align = (before - 4, "right") if rooms[0] > rooms[1] else (after + 4, "left")
                canvas.text(at, height, text, align, MUTED, SMALL_SIZE)
