"""Percentages that add up to 100, as stacked bars."""

from dataclasses import dataclass

import numpy as np

from stagesurv.reporting.figures.axes import (
    balanced,
    category_scale,
    draw_frame,
    draw_label,
    draw_titles,
    linear_scale,
)
from stagesurv.reporting.figures.canvas import Canvas
from stagesurv.reporting.figures.chart import WIDE, Chart

GAP, HEIGHT, HALF_BAR = 16, 112, 0.42


@dataclass(kw_only=True)
class Bars(Chart):
    """x is short text, such as a year. Series are stacked upward in the order of `looks`."""

    decimals: int = 0

    def draw(self, width: float) -> Canvas:
        canvas, panels = Canvas(width), self.panels
        top = draw_label(canvas, canvas.legend(2, self.shown_looks, "box") + 7, self.value_label)
        columns = balanced(len(panels), 2 if width >= WIDE else 1)
        categories = sorted(set(self.data["x"]))
        scale, percent = category_scale(categories), linear_scale([0, 100], 5)
        margin, overhang = percent.widest_label + 6, scale.widest_label / 2
        length = (width - margin - overhang - GAP * (columns - 1)) / columns
        lefts = [margin + k * (length + GAP) for k in range(columns)]
        order = list(panels)
        for start in range(0, len(order), columns):
            names = order[start : start + columns]
            top = draw_titles(canvas, top + (6 if start else 0), names, lefts, length)
            y = percent.placed(top + HEIGHT, top)
            for name, left in zip(names, lefts, strict=False):
                x = scale.thinned(length).placed(left, left + length)
                below = draw_frame(canvas, x, y, y_labels=left == margin)
                own = panels[name].dropna(subset="value")
                reached = dict.fromkeys(categories, 0.0)
                for series, look in self.looks.items():
                    for at, value in own.loc[own["series"] == series, ["x", "value"]].to_numpy():
                        one, other = x(categories.index(at) + np.array([-HALF_BAR, HALF_BAR]))
                        canvas.box(one, y(reached[at]), other, y(reached[at] + value), look.colour)
                        reached[at] += value
            top = below
        canvas.height = draw_label(canvas, top, self.x_label, (margin + width) / 2) + 2
        return canvas
