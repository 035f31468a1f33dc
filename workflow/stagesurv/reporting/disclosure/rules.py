"""The one place where a count becomes what the report may show of it.

`report.publication.counts` chooses between two ways of protecting small counts. With "rounded",
every count is rounded. With "suppressed", counts are exact, but small ones are suppressed, and so
are those from which a small one could be worked out (see `disclosure.suppression`). The page shows
the word "withheld" for a suppressed count, as it does for a withheld estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.reporting.document import Cell, Footnote
from stagesurv.reporting.language import _
from stagesurv.reporting.text import NO_VALUE, WITHHELD, number

# A mean of counts is cut to this many decimals first, so that noise in its last bits cannot decide
# which way it is rounded.
MEAN_COUNT_DECIMALS = 6
# Two suppressed counts that add up to less than this are both known to be 1.
MIN_SUPPRESSED_SUM = 3


@dataclass(frozen=True)
class Rules(Thresholds):
    """The publication thresholds, with the methods that apply them to counts and percentages.

    The threshold `hide_counts_below` is 5 by default. Counts below it are protected, and it is also
    the step to which counts are rounded. The field `counts` is "rounded" or "suppressed".

    For a count use `count_cell` or `rounded`, and for a percentage `share_cell` or `shares`. Each
    depends on a count only through `rounded_value`, so together they tell no more than that does.
    """

    @property
    def protects_small_counts(self) -> bool:
        """Whether small counts are protected at all."""
        return self.hide_counts_below > 1

    @property
    def rounds_counts(self) -> bool:
        """Whether small counts are protected by rounding every count."""
        return self.protects_small_counts and self.counts == "rounded"

    @property
    def suppresses_counts(self) -> bool:
        """Whether small counts are protected by suppressing them and those that reveal them."""
        return self.protects_small_counts and self.counts == "suppressed"

    @property
    def smallest_count_shown(self) -> int:
        """The smallest count that is shown as a number.

        With rounding it is twice the threshold. A rounded count stands for a range of counts, and a
        total most easily gives away a count at the end of its range. So 0 to 9 share one range,
        "<10", and the counts 1 to 4 lie inside it.
        """
        if self.rounds_counts:
            return 2 * self.hide_counts_below
        return self.hide_counts_below

    @property
    def withheld_footnote(self) -> str:
        """The footnote of a cell that is withheld to protect a small count."""
        if self.rounds_counts:
            return _(
                "Withheld: it rests on a count under {least}.", least=self.smallest_count_shown
            )
        return _(
            "Withheld: a count under {least}, or one that would reveal it.",
            least=self.smallest_count_shown,
        )

    @property
    def rounding_note(self) -> str:
        """A phrase such as "rounded to the nearest 5", or "" if counts are not protected."""
        if not self.protects_small_counts:
            return ""
        return _("rounded to the nearest {step}", step=self.hide_counts_below)

    @property
    def counts_note(self) -> str:
        """The sentence on rounding for the caption of a table of counts, if all are rounded."""
        if not self.rounds_counts:
            return ""
        return _(
            "Counts are rounded to the nearest {step}, so they may not add up.",
            step=self.hide_counts_below,
        )

    def is_small(self, count: Any) -> Any:
        """Return whether a count, or each of an array of counts, is too small to be shown.

        Zero is small only if all counts are rounded.
        """
        is_below_limit = count < self.smallest_count_shown
        if self.rounds_counts:
            return is_below_limit
        return is_below_limit & (count > 0)

    def rounded_value(self, count: Any) -> Any:
        """Return a count, or an array of counts, rounded as the report may use it.

        A small count becomes 1. That is still small, so rounding a count twice changes nothing.
        """
        if not self.protects_small_counts:
            return np.floor(count + 0.5)
        step = self.hide_counts_below
        rounded_count = step * np.floor(count / step + 0.5)
        # Indexing with () turns an array of no dimensions back into a number.
        return np.where(self.is_small(count), 1.0, rounded_count)[()]

    def rounded(self, count: float) -> str:
        """Return the text of a rounded count, such as "1,235" or "<10"."""
        if math.isnan(count):
            return NO_VALUE
        if self.is_small(count):
            return f"<{self.smallest_count_shown}"
        return number(self.rounded_value(count))

    def rounded_column(self, counts: pd.Series) -> pd.Series:
        """Return the text of each count in a column, as `rounded` gives it."""
        counts = counts.astype(float).round(MEAN_COUNT_DECIMALS)
        texts = {count: self.rounded(count) for count in counts.dropna().unique()}
        return counts.map(texts).astype(object).where(counts.notna(), NO_VALUE)

    def count_cell(self, count: float, whole: float | None = None) -> Cell:
        """Return a cell with a rounded count and, if given a total `whole`, its percentage."""
        cell = Cell(self.rounded(count), is_number=True)
        if whole and not (self.is_small(count) or self.is_small(whole) or math.isnan(count)):
            cell.share = number(100 * self.rounded_value(count) / self.rounded_value(whole))
        return cell

    def withheld_cell(self) -> Cell:
        """Return the cell that stands in place of a number that would reveal a small count."""
        return Cell(_(WITHHELD), is_number=True, footnotes=[Footnote(self.withheld_footnote)])

    def share(self, part: float, whole: float) -> float:
        """Return one rounded count as a percentage of another, or NaN if either is small."""
        if self.is_small(part) or self.is_small(whole) or not whole:
            return math.nan
        return float(100 * self.rounded_value(part) / self.rounded_value(whole))

    def share_cell(self, part: float, whole: float, decimals: int = 0) -> Cell:
        """Return a cell with `part` as a percentage of `whole`.

        If all counts are rounded, a small part gives an upper limit such as "<2".
        """
        if self.is_small(whole):
            return self.withheld_cell()
        # The percentage would also give away the rest of the whole.
        if self.suppresses_counts and (self.is_small(part) or self.is_small(whole - part)):
            return self.withheld_cell()
        if self.is_small(part):
            scale = 10**decimals
            upper_limit = (
                math.ceil(100 * scale * self.smallest_count_shown / self.rounded_value(whole))
                / scale
            )
            return Cell(f"<{number(upper_limit, decimals)}", is_number=True)
        return Cell(number(self.share(part, whole), decimals), is_number=True)

    def shares(self, counts: Sequence[float]) -> Floats:
        """Return each count as a percentage of their sum, with NaN where it may not be shown."""
        exact_counts = np.asarray(counts, dtype=float)
        # If the total has too few patients for an estimate, no percentage is shown.
        is_suppressed = self.is_small(exact_counts) | (
            exact_counts.sum() < max(self.least_patients, 1)
        )
        if not self.rounds_counts:
            is_suppressed = self._with_complements_suppressed(exact_counts, is_suppressed)
            return np.where(is_suppressed, np.nan, 100 * exact_counts / (exact_counts.sum() or 1))
        rounded_counts = np.where(is_suppressed, np.nan, self.rounded_value(exact_counts))
        total = max(np.nansum(rounded_counts), 1)
        # The total is the sum of the rounded counts. If some are left out of that sum, the rounded
        # total takes its place, unless it is smaller.
        if is_suppressed.any():
            total = max(total, self.rounded_value(exact_counts.sum()))
        return 100 * rounded_counts / total

    def _with_complements_suppressed(self, counts: Floats, is_suppressed: Mask) -> Mask:
        """Return `is_suppressed` with the next smallest counts suppressed too.

        The total minus the shown counts is the sum of the suppressed ones. So at least two counts
        must be suppressed, and their sum must not be small. A zero adds nothing to the sum.
        """
        if not is_suppressed.any():
            return is_suppressed
        is_suppressed = is_suppressed.copy()
        least_sum = max(self.hide_counts_below, MIN_SUPPRESSED_SUM)
        for position in np.argsort(counts, kind="stable"):
            if is_suppressed.sum() > 1 and counts[is_suppressed].sum() >= least_sum:
                break
            if counts[position]:
                is_suppressed[position] = True
        return is_suppressed

    def count_rules_in_words(self, has_rates: bool = False) -> list[str]:
        """Return sentences on what was done to the counts, and what that does not guard against.

        `has_rates` says whether the report has incidence, mortality or prevalence.
        """
        if not self.protects_small_counts:
            return []
        if self.suppresses_counts:
            about_counts = _(
                "Counts under {least} are withheld, and so are those from which they could be "
                "worked out. Numbers at risk, and counts in the diagnostics, are rounded to the "
                "nearest {least}. Overlapping selections of patients are not judged together.",
                least=self.smallest_count_shown,
            )
        else:
            about_counts = _(
                "Every count is rounded to the nearest {step}, and one under {least}, zero "
                "included, is shown as <{least}. Percentages of patients come from the rounded "
                "counts.",
                step=self.hide_counts_below,
                least=self.smallest_count_shown,
            )
        about_estimates = _(
            "Overall and cause-specific estimates that are not standardised are withheld where "
            "they would give away a count under {step}, and so is any curve with fewer deaths "
            "than that. The steps of another small group's curve can still show single deaths.",
            step=self.hide_counts_below,
        )
        about_net_survival = _(
            "Among the young, net survival can count the deaths too. So any estimate but a "
            "model's is withheld where it would give away a number of deaths under {step}.",
            step=self.hide_counts_below,
        )
        about_groups = _(
            "A group of under {least} patients is divided only by sex and age group, as other "
            "rows would tell of its patients.",
            least=self.smallest_count_shown,
        )
        sentences = [about_counts, about_estimates, about_net_survival, about_groups]
        if has_rates:
            about_rates = _(
                "A rate, risk, share or prevalence of under {least} cases, zero included, is "
                "withheld. Crude rates, shares and ratios are made from the rounded counts. "
                "Standardised rates, risks and annual changes are made from the exact ones.",
                least=self.smallest_count_shown,
            )
            sentences.append(about_rates)
        return sentences
