"""Scales that place values on a canvas, and the axes, labels and titles of panels.

Positions are in points from the top left corner, so y grows downward. A function that draws returns
the y below what it drew, where the next thing can begin.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from stagesurv.reporting.figures.canvas import Canvas, wrapped
from stagesurv.reporting.figures.style import (
    AXIS_LOOK,
    GRID_LOOK,
    LINE_HEIGHT,
    MUTED,
    SMALL_SIZE,
    text_width,
)
from stagesurv.reporting.language import localised

# These lengths are in points.
MIN_GAP_BETWEEN_LABELS = 7
TICK_LENGTH = 2.5
AXIS_TO_MIDDLE_OF_LABELS = 9
AXIS_TO_BELOW_LABELS = 14
# What the labels of a vertical scale need beside their text.
LABEL_PADDING = 6
GAP_BELOW_TITLES = 6

# Numbers that differ by less than this differ only by rounding.
ROUNDING_ERROR = 1e-9
# A scale is extended to the next tick if that is no more than this share of a step away.
MAX_EXTENSION_TO_TICK = 0.6
# On a log scale, a confidence limit is cut off at this factor beyond the outermost estimate.
MAX_FACTOR_FOR_LIMITS = 3
LOG_SCALE_PADDING = 1.1
# A log scale that spans a smaller factor may hold only one of the ticks 0.5, 1 and 2.
NARROW_LOG_SPAN = 5
# A log scale that spans a larger factor has ticks at the powers of ten only.
WIDE_LOG_SPAN = 500


@dataclass(frozen=True)
class Scale:
    """A range of values with its ticks. Call it to turn values into positions on the canvas."""

    low: float
    high: float
    # The value of each tick, with its label.
    ticks: dict[float, str]
    # Where on the canvas `low` and `high` fall.
    start: float = 0.0
    end: float = 1.0

    def __call__(self, values: Any) -> Any:
        """Return the positions of values. One that is out of range is put at the nearer end."""
        clipped_values = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        return self.start + (clipped_values - self.low) / (self.high - self.low) * (
            self.end - self.start
        )

    def placed(self, start: float, end: float) -> "Scale":
        """Return the scale laid out between two positions on the canvas."""
        return replace(self, start=start, end=end)

    @property
    def tick_positions(self) -> Any:
        """Where on the canvas the ticks fall."""
        return self(list(self.ticks))

    @property
    def widest_label(self) -> float:
        """The width of the widest label of a tick."""
        return max((text_width(label, SMALL_SIZE) for label in self.ticks.values()), default=0)

    def thinned(self, length: float, least_label_width: float = 0) -> "Scale":
        """Return the scale with so few ticks that their labels do not touch along `length`.

        Every second or third tick is kept, or as needed, and 0 is among them.
        `least_label_width` leaves room for other text that is written under the ticks.
        """
        tick_values = list(self.ticks)
        if len(tick_values) < 2:
            return self
        room_between_ticks = np.diff(tick_values).min() / (self.high - self.low) * length
        room_needed = max(self.widest_label, least_label_width) + MIN_GAP_BETWEEN_LABELS
        keep_every = int(np.ceil(room_needed / room_between_ticks))
        first_kept = tick_values.index(0) % keep_every if 0 in tick_values else 0
        kept_ticks = tick_values[first_kept::keep_every]
        return replace(self, ticks={value: self.ticks[value] for value in kept_ticks})


class LogScale(Scale):
    """A logarithmic scale. Its `low`, `high` and ticks are ratios, and not their logarithms."""

    def __call__(self, values: Any) -> Any:
        """Return where these ratios lie on the page."""
        clipped_values = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        share = np.log(clipped_values / self.low) / np.log(self.high / self.low)
        return self.start + share * (self.end - self.start)

    def thinned(self, length: float, least_label_width: float = 0) -> "Scale":
        """Return the scale without each tick whose label would touch that of one nearer to 1."""
        position_of = self.placed(0, length)
        kept_ticks = [1.0]
        for tick in sorted(self.ticks, key=lambda ratio: abs(np.log(ratio))):
            distance = np.abs(position_of(kept_ticks) - position_of(tick)).min()
            if distance >= self.widest_label + MIN_GAP_BETWEEN_LABELS:
                kept_ticks.append(tick)
        return replace(self, ticks={tick: self.ticks[tick] for tick in sorted(kept_ticks)})


def linear_scale(
    values: Any, most_steps: int = 6, *, extend_to_ticks: bool = True, whole_ticks: bool = False
) -> Scale:
    """Return a scale that takes in all the finite values, with ticks at round numbers.

    Args:
        values: The values to be drawn.
        most_steps: The largest number of steps between ticks.
        extend_to_ticks: Whether each end goes on to a tick, unless that wastes much room.
        whole_ticks: Whether ticks must be whole numbers.
    """
    numbers = np.asarray(values, dtype=float)
    finite_numbers = numbers[np.isfinite(numbers)]
    low, high = (finite_numbers.min(), finite_numbers.max()) if len(finite_numbers) else (0.0, 1.0)
    if high - low < ROUNDING_ERROR:
        low -= 0.5
        high += 0.5
    # Matplotlib chooses ticks that are 1, 2 or 5 times a power of ten apart.
    locator = MaxNLocator(most_steps, steps=[1, 2, 5, 10], integer=whole_ticks)
    unrounded_ticks = locator.tick_values(low, high)
    candidate_ticks = np.round(unrounded_ticks, 10)
    if extend_to_ticks:
        most_extension = MAX_EXTENSION_TO_TICK * (unrounded_ticks[1] - unrounded_ticks[0])
        low = min(low, *candidate_ticks[candidate_ticks >= low - most_extension])
        high = max(high, *candidate_ticks[candidate_ticks <= high + most_extension])
    is_in_range = (low - ROUNDING_ERROR <= candidate_ticks) & (
        candidate_ticks <= high + ROUNDING_ERROR
    )
    # Adding zero turns -0.0 into 0.0.
    ticks = [float(tick) + 0.0 for tick in candidate_ticks[is_in_range]]
    return Scale(low, high, {tick: tick_label(tick) for tick in ticks})


def log_scale(ratios: Any, limits: Any) -> Scale:
    """Return a log scale that takes in 1 and the ratios.

    The scale takes in their confidence limits too, up to a factor beyond the outermost ratio.
    """
    positive_ratios = np.append(ratios, 1.0)
    positive_ratios = positive_ratios[positive_ratios > 0]
    ratios_and_limits = np.clip(
        np.append(positive_ratios, limits),
        positive_ratios.min() / MAX_FACTOR_FOR_LIMITS,
        positive_ratios.max() * MAX_FACTOR_FOR_LIMITS,
    )
    low = np.nanmin(ratios_and_limits) / LOG_SCALE_PADDING
    high = np.nanmax(ratios_and_limits) * LOG_SCALE_PADDING
    if high / low < NARROW_LOG_SPAN:
        ticks = linear_scale([low, high], extend_to_ticks=False).ticks | {1.0: "1"}
        return LogScale(low, high, dict(sorted(ticks.items())))
    leading_digits = (1, 2, 5) if high / low < WIDE_LOG_SPAN else (1,)
    candidates = [
        round(digit * 10.0**power, 10) for power in range(-6, 7) for digit in leading_digits
    ]
    ticks = {tick: tick_label(tick) for tick in candidates if low <= tick <= high}
    return LogScale(low, high, ticks)


def category_scale(names: Sequence[str]) -> Scale:
    """Return a scale with the named categories at 0, 1, 2 and so on.

    In a span of years, the last year is shortened to two digits, so 2014 becomes 14.
    """
    labels = (re.sub(r"^(\d{4}–)\d\d(\d\d)$", r"\1\2", name) for name in names)
    return Scale(-0.5, len(names) - 0.5, dict(enumerate(labels)))


def year_scale(first_year: int, last_year: int) -> Scale:
    """Return a scale of calendar years. Its labels have no mark for the thousands."""
    ends = [first_year - 0.5, last_year + 0.5]
    scale = linear_scale(ends, extend_to_ticks=False, whole_ticks=True)
    return replace(scale, ticks={year: f"{year:g}" for year in scale.ticks})


def tick_label(value: float) -> str:
    """Return a tick's value as text, in the report's language and with a true minus sign."""
    return localised(f"{value:,.10g}").replace("-", "−")


def draw_frame(canvas: Canvas, x: Scale, y: Scale, *, y_labels: bool = True) -> float:
    """Draw a panel's grid lines, its x axis and the ticks' labels. Return the y below them.

    `x` and `y` are the horizontal and the vertical scale, already placed on the canvas.
    """
    canvas.segments([(x.start, tick_y, x.end, tick_y) for tick_y in y.tick_positions], GRID_LOOK)
    if y_labels:
        for value, label in y.ticks.items():
            canvas.text(x.start - 4, y(value), label, "right", MUTED, SMALL_SIZE)
    return draw_x_axis(canvas, x, y.start)


def draw_x_axis(canvas: Canvas, x: Scale, y: float) -> float:
    """Draw a horizontal axis at the height y, with its ticks and labels. Return the y below."""
    ticks = [(position, y, position, y + TICK_LENGTH) for position in x.tick_positions]
    canvas.segments([(x.start, y, x.end, y), *ticks], AXIS_LOOK)
    draw_tick_labels(canvas, x, y + AXIS_TO_MIDDLE_OF_LABELS)
    return y + AXIS_TO_BELOW_LABELS


def draw_tick_labels(canvas: Canvas, x: Scale, y: float) -> None:
    """Write the labels of a horizontal scale, with their middles at the height y."""
    for value, label in x.ticks.items():
        canvas.text(x(value), y, label, "center", MUTED, SMALL_SIZE)


def draw_y_axis_title(canvas: Canvas, top: float, title: str) -> float:
    """Write the title of the vertical axis at the left, above the panels. Return the y below it."""
    if not title:
        return top
    return canvas.lines_of_text(1, top, wrapped(title, canvas.width - 4), colour=MUTED) + 2


def draw_x_axis_title(canvas: Canvas, top: float, title: str, centre: float) -> float:
    """Write the title of the horizontal axis about a centre. Return the y below it."""
    if not title:
        return top
    # Centred text has twice the room that there is between its centre and the nearer edge.
    lines = wrapped(title, 2 * min(centre, canvas.width - centre) - 4)
    return canvas.lines_of_text(centre, top, lines, align="center", colour=MUTED) + 2


@dataclass(frozen=True)
class PanelGrid:
    """The columns in which a figure's panels stand."""

    # The left edge of each column.
    lefts: list[float]
    panel_width: float

    @classmethod
    def across(
        cls, width: float, columns: int, *, left_margin: float, right_margin: float, gap: float
    ) -> "PanelGrid":
        """Return equal columns that fill a figure's width between its margins."""
        panel_width = (width - left_margin - right_margin - gap * (columns - 1)) / columns
        lefts = [left_margin + column * (panel_width + gap) for column in range(columns)]
        return cls(lefts, panel_width)

    def rows_of(self, titles: Sequence[str]) -> list[Sequence[str]]:
        """Split the panels' titles into the rows of the grid. The last row may be shorter."""
        column_count = len(self.lefts)
        return [
            titles[first : first + column_count] for first in range(0, len(titles), column_count)
        ]

    def in_each_column(self, x: Scale) -> list[Scale]:
        """Return a horizontal scale as it is placed in each column."""
        return [x.placed(left, left + self.panel_width) for left in self.lefts]

    def draw_titles(self, canvas: Canvas, top: float, titles: Sequence[str]) -> float:
        """Write the titles of a row of panels, with their last lines level. Return the y below."""
        wrapped_titles = [
            wrapped(title, self.panel_width, bold=True) if title else [] for title in titles
        ]
        bottom = top + LINE_HEIGHT * max(map(len, wrapped_titles))
        for left, lines in zip(self.lefts, wrapped_titles, strict=False):
            canvas.lines_of_text(left, bottom - LINE_HEIGHT * len(lines), lines, bold=True)
        return bottom + GAP_BELOW_TITLES


def balanced_columns(panel_count: int, most_columns: int) -> int:
    """Return the number of columns that fills the rows most evenly.

    With at most three columns, four panels go two by two, and not three and one.
    """
    row_count = math.ceil(panel_count / most_columns)
    return math.ceil(panel_count / row_count)
