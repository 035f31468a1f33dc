"""The one place where a count becomes what the report may show of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.publication.support import is_withheld
from stagesurv.publication.thresholds import Thresholds
from stagesurv.reporting.document import Cell
from stagesurv.reporting.language import _
from stagesurv.reporting.text import NO_VALUE, WITHHELD, number

__all__ = ["Rules", "is_withheld"]


@dataclass(frozen=True)
class Rules(Thresholds):
    """For a count use `count_cell` or `rounded`, and for a percentage `share_cell` or `shares`.

    Each depends on a count only through `released`, so together they tell no more than that does.
    """

    @property
    def hides_counts(self) -> bool:
        return self.hide_counts_below > 1

    @property
    def rounds_all(self) -> bool:
        return self.hides_counts and self.counts == "rounded"

    @property
    def suppresses(self) -> bool:
        return self.hides_counts and self.counts == "suppressed"

    @property
    def least_shown(self) -> int:
        """Sums pin rounded counts at the ends of their ranges, so no small count may lie at one."""
        return self.hide_counts_below * (2 if self.rounds_all else 1)

    @property
    def why_hidden(self) -> str:
        if self.rounds_all:
            return _("Withheld: it rests on a count under {least}.", least=self.least_shown)
        return _(
            "Withheld: a count under {least}, or one that would reveal it.", least=self.least_shown
        )

    @property
    def rounding_note(self) -> str:
        step = self.hide_counts_below
        return _("rounded to the nearest {step}", step=step) if self.hides_counts else ""

    @property
    def counts_note(self) -> str:
        """For the caption of a table of counts."""
        if not self.rounds_all:
            return ""
        return _(
            "Counts are rounded to the nearest {step}, so they may not add up.",
            step=self.hide_counts_below,
        )

    def is_small(self, count: Any) -> Any:
        return ((count > 0) | self.rounds_all) & (count < self.least_shown)

    def released(self, count: Any) -> Any:
        """A count, or many, as rounded. A small one is 1, and so is released again as itself."""
        step = max(self.hide_counts_below, 1)
        if not self.hides_counts:
            return np.floor(count + 0.5)
        return np.where(self.is_small(count), 1.0, step * np.floor(count / step + 0.5))[()]

    def rounded(self, count: float) -> str:
        """The text of a count, such as 1,235 or <10."""
        if math.isnan(count):
            return NO_VALUE
        return f"<{self.least_shown}" if self.is_small(count) else number(self.released(count))

    def count_cell(self, count: float, whole: float | None = None) -> Cell:
        """With `whole`, the count's percentage of that stands beside it."""
        cell = Cell(self.rounded(count), True)
        if whole and not (self.is_small(count) or self.is_small(whole) or math.isnan(count)):
            cell.share = number(100 * self.released(count) / self.released(whole))
        return cell

    def hidden_cell(self) -> Cell:
        return Cell(_(WITHHELD), True, notes=[self.why_hidden])

    def share(self, part: float, whole: float) -> float:
        """In percent; NaN if it rests on a small count."""
        if self.is_small(part) or self.is_small(whole) or not whole:
            return math.nan
        return float(100 * self.released(part) / self.released(whole))

    def share_cell(self, part: float, whole: float, decimals: int = 0) -> Cell:
        if self.is_small(whole):
            return self.hidden_cell()
        if self.suppresses and (self.is_small(part) or self.is_small(whole - part)):
            return self.hidden_cell()
        if self.is_small(part):
            digits = 10**decimals
            most = math.ceil(100 * digits * self.least_shown / self.released(whole)) / digits
            return Cell(f"<{number(most, decimals)}", True)
        return Cell(number(self.share(part, whole), decimals), True)

    def shares(self, counts: Sequence[float]) -> np.ndarray:
        """Percentages of the counts' sum, with NaN for those that may not be shown."""
        own = np.asarray(counts, dtype=float)
        hidden = self.is_small(own) | (own.sum() < max(self.least_patients, 1))
        if self.rounds_all:
            shown = np.where(hidden, np.nan, self.released(own))
            whole = max(np.nansum(shown), self.released(own.sum()) * hidden.any(), 1)
            return 100 * shown / whole
        for position in np.argsort(own, kind="stable"):
            is_safe = hidden.sum() > 1 and own[hidden].sum() >= max(self.hide_counts_below, 3)
            if hidden.any() and not is_safe and own[position]:
                hidden[position] = True
        return np.where(hidden, np.nan, 100 * own / (own.sum() or 1))

    def rounded_column(self, counts: pd.Series) -> pd.Series:
        own = counts.astype(float).round(6)
        texts = {count: self.rounded(count) for count in own.dropna().unique()}
        return own.map(texts).astype(object).where(own.notna(), NO_VALUE)

    def in_words(self) -> list[str]:
        """What was done to the counts, and what that does not guard against."""
        if not self.hides_counts:
            return []
        step, least = self.hide_counts_below, self.least_shown
        counts = _(
            "Every count is rounded to the nearest {step}, and one under {least}, zero included, "
            "is shown as <{least}. Percentages of patients come from the rounded counts.",
            step=step,
            least=least,
        )
        if self.suppresses:
            counts = _(
                "Counts under {least} are withheld, and so are those from which they could be "
                "worked out. Numbers at risk, and counts in the diagnostics, are rounded to the "
                "nearest {least}. Overlapping selections of patients are not judged together.",
                least=least,
            )
        return [
            counts,
            _(
                "Overall and cause-specific estimates that are not standardised are withheld where "
                "they would give away a count under {step}, and so is any curve with fewer deaths "
                "than that. The steps of another small group's curve can still show single deaths.",
                step=step,
            ),
        ]
