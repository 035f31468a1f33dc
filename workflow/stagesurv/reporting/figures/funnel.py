"""A funnel plot: estimates by their precision, within the limits that chance would keep them to."""

from dataclasses import dataclass

import numpy as np

from stagesurv.reporting.figures.axes import Scale, draw_frame, draw_label, linear_scale
from stagesurv.reporting.figures.canvas import Canvas
from stagesurv.reporting.figures.chart import Chart, cautioned
from stagesurv.reporting.figures.style import SMALL_SIZE, text_width
from stagesurv.reporting.text import STAR

Box = tuple[float, float, float, float]
# Where a name is tried: to which side of its dot, and how far below.
PLACES = [(side, down) for down in (-6, 6, 0, -10, 10) for side in (1, -1)]


@dataclass(kw_only=True)
class Funnel(Chart):
    """Rows with a `name` are dots, the first named first. The others are points of the lines."""

    height: float = 140

    def draw(self, width: float) -> Canvas:
        canvas, is_dot = Canvas(width), self.data["name"] != ""
        dots, lines = self.data[is_dot], self.data[~is_dot]
        keyed = {name: look for name, look in self.looks.items() if name in set(lines["series"])}
        top = draw_label(canvas, canvas.legend(2, keyed, "line") + 7, self.value_label) + 6
        within = lines[lines["x"] >= dots["x"].min()]
        y = linear_scale(
            [*dots["value"] - 1, *dots["value"] + 2, *within[["lower", "upper"]].stack().dropna()],
            5,
        )
        x = linear_scale([0, *lines["x"]], 5, outward=False)
        left, right = y.widest_label + 6, width - x.widest_label / 2 - 2
        x = x.thinned(right - left).placed(left, right)
        y = y.placed(top + self.height, top)
        below = draw_frame(canvas, x, y)
        for name, own in lines.groupby("series", sort=False):
            for column in ("value", "lower", "upper"):
                inside = own[column].between(y.low, y.high)
                canvas.line(x(own["x"]), np.where(inside, y(own[column]), np.nan), self.looks[name])
        for name, own in dots.groupby("series", sort=False):
            canvas.markers(x(own["x"]), y(own["value"]), self.looks[name], 5)
        places = list(zip(x(dots["x"]), y(dots["value"]), strict=True))
        taken = [(at - 2.5, height - 2, at + 2.5, height + 2) for at, height in places]
        levels = y(lines["value"].dropna().unique())
        taken += [(left, height - 0.3, right, height + 0.3) for height in levels]
        for name, place, is_starred in zip(dots["name"], places, cautioned(dots), strict=True):
            if not _name(canvas, name + STAR * int(is_starred), place, taken, x) and is_starred:
                canvas.text(place[0] + 2, place[1] - 2.5, STAR, bold=True)
        canvas.height = draw_label(canvas, below, self.x_label, (left + right) / 2) + 2
        return canvas


def _name(canvas: Canvas, text: str, dot: tuple[float, float], taken: list[Box], x: Scale) -> bool:
    """False if there is no room for it."""
    length = text_width(text, SMALL_SIZE)
    for side, down in PLACES:
        start, middle = dot[0] + (3 if down else 4) * side, dot[1] + down
        left, right = sorted([start, start + side * length])
        box = (left, middle - 4, right, middle + 4)
        if x.start <= left and right <= canvas.width - 1 and not any(_meet(box, b) for b in taken):
            canvas.text(start, middle, text, "left" if side > 0 else "right", size=SMALL_SIZE)
            taken.append(box)
            return True
    return False


def _meet(one: Box, other: Box) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]
