"""Scales, and the grid of panels that share them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from stagesurv.reporting.figures.canvas import Canvas, wrapped
from stagesurv.reporting.figures.style import (
    AXIS,
    GRID,
    LINE_HEIGHT,
    MUTED,
    SMALL_SIZE,
    Look,
    text_width,
)
from stagesurv.reporting.language import localised

GRID_LOOK, AXIS_LOOK = Look(GRID, width=0.6), Look(AXIS, width=0.7)
LEAST_GAP = 7


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    ticks: dict[float, str]
    # Where on the canvas `low` and `high` fall.
    start: float = 0.0
    end: float = 1.0

    def __call__(self, values: Any) -> Any:
        within = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        return self.start + (within - self.low) / (self.high - self.low) * (self.end - self.start)

    def placed(self, start: float, end: float) -> "Scale":
        return replace(self, start=start, end=end)

    @property
    def widest_label(self) -> float:
        return max((text_width(label, SMALL_SIZE) for label in self.ticks.values()), default=0)

    def thinned(self, length: float, room: float = 0) -> "Scale":
        """With every second or third tick only, if their labels would touch along `length`."""
        values = list(self.ticks)
        if len(values) < 2:
            return self
        step = np.diff(values).min() / (self.high - self.low) * length
        every = int(np.ceil((max(self.widest_label, room) + LEAST_GAP) / step))
        first = values.index(0) % every if 0 in values else 0
        return replace(self, ticks={v: self.ticks[v] for v in values[first::every]})


def linear_scale(
    values: Any, ticks: int = 6, *, outward: bool = True, whole: bool = False
) -> Scale:
    """Over all the finite values. `outward` goes on to a tick, unless that wastes much room."""
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    if high - low < 1e-9:
        low, high = low - 0.5, high + 0.5
    exact = MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
    marks, near = np.round(exact, 10), 0.6 * (exact[1] - exact[0])
    if outward:
        low = min(low, *marks[marks >= low - near])
        high = max(high, *marks[marks <= high + near])
    shown = [float(mark) + 0.0 for mark in marks if low - 1e-9 <= mark <= high + 1e-9]
    return Scale(low, high, {mark: tick_label(mark) for mark in shown})


class LogScale(Scale):
    """`low`, `high` and the ticks are ratios."""

    def __call__(self, values: Any) -> Any:
        share = np.log(np.clip(np.asarray(values, dtype=float), self.low, self.high) / self.low)
        return self.start + share / np.log(self.high / self.low) * (self.end - self.start)

    def thinned(self, length: float, room: float = 0) -> "Scale":
        """Outward from 1, leaving out each tick whose label would touch the last."""
        place, kept = self.placed(0, length), [1.0]
        for tick in sorted(self.ticks, key=lambda own: abs(np.log(own))):
            if np.abs(place(kept) - place(tick)).min() >= self.widest_label + LEAST_GAP:
                kept.append(tick)
        return replace(self, ticks={tick: self.ticks[tick] for tick in sorted(kept)})


def log_scale(ratios: Any, limits: Any) -> Scale:
    """Over 1 and the ratios, and their intervals' limits unless those lie far beyond."""
    drawn = np.append(ratios, 1.0)
    drawn = drawn[drawn > 0]
    ends = np.clip(np.append(drawn, limits), drawn.min() / 3, drawn.max() * 3)
    low, high = np.nanmin(ends) / 1.1, np.nanmax(ends) * 1.1
    if high / low < 5:
        ticks = linear_scale([low, high], 6, outward=False).ticks | {1.0: "1"}
        return LogScale(low, high, {tick: ticks[tick] for tick in sorted(ticks)})
    steps = (1, 2, 5) if high / low < 500 else (1,)
    marks = (round(step * 10.0**power, 10) for power in range(-6, 7) for step in steps)
    return LogScale(low, high, {own: tick_label(own) for own in marks if low <= own <= high})


def tick_label(value: float) -> str:
    return localised(f"{value:,.10g}").replace("-", "−")


def category_scale(names: Sequence[str]) -> Scale:
    short = (re.sub(r"^(\d{4}–)\d\d(\d\d)$", r"\1\2", name) for name in names)
    return Scale(-0.5, len(names) - 0.5, dict(enumerate(short)))


def draw_frame(canvas: Canvas, x: Scale, y: Scale, *, y_labels: bool = True) -> float:
    """Grid lines, the x axis and the ticks' labels. Return the y below them."""
    canvas.segments([(x.start, at, x.end, at) for at in y(list(y.ticks))], GRID_LOOK)
    for value, label in y.ticks.items() if y_labels else ():
        canvas.text(x.start - 4, y(value), label, "right", MUTED, SMALL_SIZE)
    return draw_x_axis(canvas, x, y.start)


def draw_x_axis(canvas: Canvas, x: Scale, at: float) -> float:
    marks = [(place, at, place, at + 2.5) for place in x(list(x.ticks))]
    canvas.segments([(x.start, at, x.end, at), *marks], AXIS_LOOK)
    draw_tick_labels(canvas, x, at + 9)
    return at + 14


def draw_tick_labels(canvas: Canvas, x: Scale, at: float) -> None:
    for value, label in x.ticks.items():
        canvas.text(x(value), at, label, "center", MUTED, SMALL_SIZE)


def draw_titles(
    canvas: Canvas, top: float, titles: Sequence[str], lefts: Sequence[float], width: float
) -> float:
    """One row of panels' titles, with their last lines level. Return the y below them."""
    lines = [wrapped(title, width, bold=True) if title else [] for title in titles]
    below = top + LINE_HEIGHT * max(map(len, lines))
    for left, own in zip(lefts, lines, strict=False):
        canvas.lines_of_text(left, below - LINE_HEIGHT * len(own), own, bold=True)
    return below + 6


def draw_label(canvas: Canvas, top: float, text: str, centre: float | None = None) -> float:
    """An axis's name: at the left above the panels, or about a centre below them."""
    if not text:
        return top
    if centre is None:
        return canvas.lines_of_text(1, top, wrapped(text, canvas.width - 4), colour=MUTED) + 2
    lines = wrapped(text, 2 * min(centre, canvas.width - centre) - 4)
    return canvas.lines_of_text(centre, top, lines, align="center", colour=MUTED) + 2


def balanced(panels: int, most: int) -> int:
    """Columns for so many panels: four panels go two by two, not three and one."""
    return -(-panels // -(-panels // most))
