"""Curves with their bands, in one panel or many, and the numbers at risk beneath."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.reporting.figures.axes import (
    Scale,
    balanced,
    category_scale,
    draw_frame,
    draw_label,
    draw_titles,
    linear_scale,
    log_scale,
    tick_label,
)
from stagesurv.reporting.figures.canvas import Canvas, wrapped
from stagesurv.reporting.figures.chart import WIDE, Chart, cautioned, draw_stars
from stagesurv.reporting.figures.style import (
    AXIS,
    DOTTED,
    LINE_HEIGHT,
    MUTED,
    SMALL_SIZE,
    Look,
    paler,
    text_width,
)
from stagesurv.reporting.language import _

REFERENCE_LOOK = Look(AXIS, DOTTED, width=0.9)
GAP = 14


@dataclass(kw_only=True)
class Lines(Chart):
    """x is a number, or text for categories. A column `at_risk` of text is set under the axis."""

    # Values that the vertical scale must take in, such as 0 and 100.
    include: Sequence[float] = ()
    # A value to rule a line at.
    reference: float | None = None
    logarithmic: bool = False
    markers: bool = False
    legend: bool = True
    most_columns: int = 3
    # False gives each panel a vertical scale of its own.
    shared_scale: bool = True
    # Of a panel, in points. By default it follows from the width.
    height: float | None = None

    def draw(self, width: float) -> Canvas:
        canvas, panels, looks = Canvas(width), self.panels, self.shown_looks
        top = 2.0
        if self.legend and len(self.looks) > 1:
            top = canvas.legend(top, looks, "both" if self.markers else "line") + 7
        top = draw_label(canvas, top, self.value_label)
        has_risk = "at_risk" in self.data
        most = min(self.most_columns, 2) if has_risk else self.most_columns
        columns = balanced(len(panels), most if width >= WIDE else 1 if has_risk else -(-most // 2))
        ticks = 6 if columns < 3 else 4
        shared = self._vertical(self.data, ticks)
        scales = {
            name: shared if self.shared_scale else self._vertical(own, ticks)
            for name, own in panels.items()
        }
        margin = max(scale.widest_label for scale in scales.values()) + 6
        names = self._risk_names(looks, width) if has_risk else {}
        if names:
            widest = max(text_width(line, SMALL_SIZE) for own in names.values() for line in own)
            margin = max(margin, widest + 17)
        room = max((text_width(t, SMALL_SIZE) for t in self.data.get("at_risk", [])), default=0)
        x = self._horizontal()
        overhang = max(x.widest_label, room) / 2 + 2
        if has_risk and (self.data.loc[self.data["x"] == x.low, "at_risk"] != "").any():
            margin += room / 2
        margin = max(margin, x.widest_label / 2)
        gap = GAP + (overhang * (not self._categories) if self.shared_scale else margin)
        length = (width - margin - overhang - gap * (columns - 1)) / columns
        x = x.thinned(length, room)
        height = self.height or min(0.7 * length, 185 if has_risk else 140)
        lefts = [margin + k * (length + gap) for k in range(columns)]
        order = list(panels)
        for start in range(0, len(order), columns):
            row = order[start : start + columns]
            top = draw_titles(canvas, top + (6 if start else 0), row, lefts, length)
            placed = [x.placed(left, left + length) for left in lefts]
            for name, own_x in zip(row, placed, strict=False):
                y = scales[name].placed(top + height, top)
                labelled = own_x is placed[0] or not self.shared_scale
                below = draw_frame(canvas, own_x, y, y_labels=labelled)
                self._draw_panel(canvas, panels[name], own_x, y)
            top = below
            if has_risk or start + columns >= len(order):
                top = draw_label(canvas, top, self.x_label, (margin + width - overhang) / 2)
            if has_risk:
                top = self._draw_risk(canvas, top, names, [panels[name] for name in row], placed)
        canvas.height = top + 2
        return canvas

    @property
    def _categories(self) -> list[str]:
        x = self.data["x"]
        return [] if x.dtype.kind in "fi" else list(dict.fromkeys(x))

    def _horizontal(self) -> Scale:
        if self._categories:
            return category_scale(self._categories)
        x = self.data["x"].to_numpy(float)
        reach = np.ptp(x)
        if "at_risk" in self.data and 0.5 <= reach < 3:
            # Numbers at risk are known at each quarter year, and the usual ticks fall between.
            quarters = np.arange(np.ceil(4 * x.min()), np.floor(4 * x.max()) + 1) / 4
            return Scale(x.min(), x.max(), {float(time): tick_label(time) for time in quarters})
        padding = [x.min() - 0.04 * reach, x.max() + 0.04 * reach] if self.markers else []
        return linear_scale([*x, *padding], 10, outward=False, whole=reach >= 3)

    def _vertical(self, data: pd.DataFrame, ticks: int) -> Scale:
        """Bands may widen the scale by so much, and are cut off beyond that."""
        fixed = [*self.include, *([] if self.reference is None else [self.reference])]
        drawn = np.append(data["value"].dropna(), fixed)
        limits = data.reindex(columns=["lower", "upper"]).to_numpy(float).ravel()
        if self.logarithmic:
            return log_scale(drawn, limits)
        if self.include and len(drawn):
            slack = 0.5 * np.ptp(drawn) or np.inf
            limits = np.clip(limits, drawn.min() - slack, drawn.max() + slack)
        return linear_scale([*drawn, *limits], ticks)

    def _draw_panel(self, canvas: Canvas, data: pd.DataFrame, x: Scale, y: Scale) -> None:
        if self.reference is not None:
            canvas.line([x.start, x.end], y([self.reference] * 2), REFERENCE_LOOK, layer=1)
        if data["value"].isna().all():
            middle = (x.start + x.end) / 2, (y.start + y.end) / 2
            canvas.text(*middle, _("Nothing to show"), "center", MUTED, SMALL_SIZE)
        places = {name: k for k, name in enumerate(self._categories)}
        for name, own in data.groupby("series", sort=False):
            if own["value"].isna().all():
                continue
            look, value = self.looks[str(name)], y(own["value"])
            at = x(own["x"].map(places) if places else own["x"])
            if look.band and "lower" in own:
                _draw_band(canvas, at, y(own["lower"]), y(own["upper"]), look)
            doubtful = cautioned(own) & np.isfinite(value)
            if doubtful.any():
                # A stretch is pale if either of its ends is cautioned.
                edged = np.pad(doubtful, 1)
                near = doubtful | edged[:-2] | edged[2:]
                canvas.line(at, np.where(near, value, np.nan), paler(look))
                # On a curve, a star stands only where a caution begins.
                starred = doubtful if self.markers else doubtful & ~edged[:-2]
                draw_stars(canvas, at[starred], value[starred])
            canvas.line(at, np.where(doubtful, np.nan, value), look)
            known = np.pad(np.isfinite(value), 1)
            alone = known[1:-1] & ~known[:-2] & ~known[2:]
            if self.markers:
                canvas.markers(at, value, look, 4.2)
            elif alone.any():
                canvas.markers(at[alone], value[alone], look, 2.5)

    def _risk_names(self, looks: dict[str, Look], width: float) -> dict[str, list[str]]:
        """Long names are left to the legend; the key to each row is then its line alone."""
        room = 0.17 * width
        names = {name: wrapped(name, room, SMALL_SIZE) for name in looks}
        fits = all(len(lines) <= 2 for lines in names.values())
        return names if fits else {name: [""] for name in names}

    def _draw_risk(
        self,
        canvas: Canvas,
        top: float,
        names: dict[str, list[str]],
        panels: list[pd.DataFrame],
        scales: list[Scale],
    ) -> float:
        top = canvas.lines_of_text(1, top, [_("At risk")], colour=MUTED, size=SMALL_SIZE, bold=True)
        for name, lines in names.items():
            rows = [own[own["series"] == name] for own in panels]
            if not any(map(len, rows)):
                continue
            middle = top + LINE_HEIGHT / 2
            canvas.line([1, 13], [middle, middle], self.looks[name])
            for own, x in zip(rows, scales, strict=False):
                for time, text in zip(own["x"], own["at_risk"], strict=True):
                    if text and round(time, 8) in x.ticks:
                        canvas.text(x(time), middle, text, "center", size=SMALL_SIZE)
            top = canvas.lines_of_text(16, top, lines, size=SMALL_SIZE)
        return top + 3


def _draw_band(
    canvas: Canvas, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, look: Look
) -> None:
    known = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper))
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        if len(run) == 1:
            canvas.line(x[[*run, *run]], [*lower[run], *upper[run]], Look(look.colour, width=0.8))
        elif len(run):
            outline = np.append(x[run], x[run][::-1]), np.append(lower[run], upper[run][::-1])
            canvas.polygon(*outline, look.colour, 0.16)
