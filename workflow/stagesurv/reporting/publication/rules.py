"""How the report shows counts under the publication rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.publication.support import is_withheld
from stagesurv.publication.thresholds import Thresholds
from stagesurv.reporting.document import Cell
from stagesurv.reporting.text import NO_VALUE, WITHHELD, number

__all__ = ["Rules", "is_withheld"]


@dataclass(frozen=True)
class Rules(Thresholds):
    @property
    def hides_counts(self) -> bool:
        return self.hide_counts_below > 1

    @property
    def why_hidden(self) -> str:
        return f"Withheld: a count under {self.hide_counts_below}, or one that would reveal it."

    @property
    def rounding_note(self) -> str:
        return f"rounded to the nearest {self.hide_counts_below}" if self.hides_counts else ""

    def is_small(self, count: Any) -> Any:
        return (count > 0) & (count < self.hide_counts_below)

    def rounded(self, count: float) -> str:
        """For counts whose differences from others would be small counts, as those at risk."""
        if math.isnan(count):
            return NO_VALUE
        if self.is_small(count):
            return f"<{self.hide_counts_below}"
        return number(self._nearest(count))

    def hidden_cell(self) -> Cell:
        return Cell(WITHHELD, True, notes=[self.why_hidden])

    def share_cell(self, part: float, whole: float, decimals: int = 0) -> Cell:
        """A percentage of rounded counts, so that it tells no more than they do."""
        if self.is_small(part) or self.is_small(whole - part) or self.is_small(whole):
            return self.hidden_cell()
        share = self._nearest(part) / self._nearest(whole) if whole else math.nan
        return Cell(number(100 * share, decimals), True)

    def _nearest(self, count: float) -> int:
        step = max(self.hide_counts_below, 1)
        return step * math.floor(count / step + 0.5)

    def shares(self, counts: Sequence[float]) -> np.ndarray:
        """Percentages of the counts' sum. Small counts get NaN, and so do enough others."""
        own = np.asarray(counts, dtype=float)
        hidden = self.is_small(own) | (own.sum() < max(self.least_patients, 1))
        for position in np.argsort(own, kind="stable"):
            is_safe = hidden.sum() > 1 and own[hidden].sum() >= max(self.hide_counts_below, 3)
            if hidden.any() and not is_safe and own[position]:
                hidden[position] = True
        return np.where(hidden, np.nan, 100 * own / (own.sum() or 1))

    def rounded_column(self, counts: pd.Series) -> pd.Series:
        own = counts.astype(float).round(6)
        texts = {count: self.rounded(count) for count in own.dropna().unique()}
        return own.map(texts).astype(object).where(own.notna(), NO_VALUE)
