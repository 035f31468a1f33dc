"""The publication rules, and the estimates and rounded counts that they let through."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import yaml

from stagesurv.columns import KEY_COLUMNS
from stagesurv.paths import RESOURCES
from stagesurv.reporting.document import Cell
from stagesurv.reporting.text import NO_VALUE, WITHHELD, number
from stagesurv.reporting.wording import measure_of
from stagesurv.settings.base import as_written
from stagesurv.settings.report import Publication

# All that is left of a row of estimates, with its keys, after the rules.
NUMBERS = ("estimate", "se", "lower", "upper")
KEPT = ("time", *NUMBERS, "note", "versus", "term")
UNPAIRED = "one of the two estimates that it compares is withheld"


@dataclass(frozen=True)
class Rules:
    """0 switches a rule off."""

    min_patients: int = 0
    min_deaths: int = 0
    min_at_risk: int = 0
    min_per_age_group: int = 0
    max_standard_error: float = 0
    hide_counts_below: int = 0
    merge_age_groups_below: int = 0

    @classmethod
    def from_config(cls, publication: Publication) -> "Rules":
        presets = yaml.safe_load((RESOURCES / "publication_rules.yaml").read_bytes())
        own = as_written(publication)
        return cls(**presets["default"] | presets[own.pop("preset")] | own)

    def with_all_of(self, other: "Rules") -> "Rules":
        """The stricter of each rule."""
        own = {name: max(value, getattr(other, name)) for name, value in asdict(self).items()}
        limits = filter(None, (self.max_standard_error, other.max_standard_error))
        return Rules(**own | {"max_standard_error": min(limits, default=0)})

    @property
    def least_patients(self) -> int:
        """An estimate from a handful of patients would give their number away."""
        return max(self.min_patients, self.hide_counts_below)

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

    def reasons(self, rows: pd.DataFrame) -> pd.Series:
        """Why each row is withheld, or "". A column that the rows lack breaks no rule."""
        reasons = pd.Series("", rows.index, dtype=object)
        for broken, reason in self._tests(rows):
            reasons = reasons.mask(broken & (reasons == ""), reason)
        return reasons

    def _tests(self, rows: pd.DataFrame) -> Iterator[tuple[pd.Series, str]]:
        columns = ["n", "deaths", "at_risk", "smallest_age_group", "se", "estimate"]
        own = rows.reindex(columns=columns).astype(float)
        # Even the note of a row without an estimate tells too much about so few patients.
        few = (own["n"] > 0) & (own["n"] < self.least_patients)
        yield few, f"fewer than {self.least_patients} patients"
        known = own["estimate"].notna()
        for column, least, what in (
            ("deaths", self.min_deaths, "deaths"),
            ("smallest_age_group", self.min_per_age_group, "patients in an age group"),
            ("at_risk", self.min_at_risk, "patients at risk"),
        ):
            yield known & (own[column] < least), f"fewer than {least} {what}"
        if self.max_standard_error and "se" in rows:
            measures = rows["measure"].unique()
            is_proportion = {name: measure_of("", name).is_proportion for name in measures}
            large = rows["measure"].map(is_proportion) & (own["se"] > self.max_standard_error)
            yield large, f"a standard error above {100 * self.max_standard_error:g} points"


def withhold(rows: pd.DataFrame, by: Sequence[str], rules: Rules) -> pd.DataFrame:
    """Rows of estimates as they may be shown: no exact counts, and a note on what is withheld."""
    reasons = rules.reasons(rows)
    if "versus" in rows and (rows["versus"] != "").any():
        reasons = reasons.mask(_unpaired(rows, reasons != "", by) & (reasons == ""), UNPAIRED)
    withheld = reasons != ""
    shown = rows[[*KEY_COLUMNS, *by, *(name for name in KEPT if name in rows)]].copy()
    shown[list(NUMBERS)] = shown[list(NUMBERS)].astype(float).mask(withheld, axis=0)
    shown["note"] = shown["note"].mask(withheld, f"{WITHHELD}: " + reasons)
    if "at_risk" in rows:
        at_risk = rows["at_risk"].astype(float).mask(withheld).round(6)
        texts = {count: rules.rounded(count) for count in at_risk.dropna().unique()}
        shown["at_risk"] = at_risk.map(texts).astype(object).where(at_risk.notna(), NO_VALUE)
    return shown


def is_withheld(note: str) -> bool:
    return note.startswith(f"{WITHHELD}: ")


def _unpaired(rows: pd.DataFrame, withheld: pd.Series, by: Sequence[str]) -> pd.Series:
    """A difference and one of its two terms would give the other."""
    keys = [*KEY_COLUMNS, *by, "time"]
    hidden = set(rows.loc[withheld, keys].itertuples(index=False, name=None))
    own = rows[rows["versus"] != ""]
    own = own.assign(measure=own["measure"].str.removesuffix("_difference"))
    reference = own.copy()
    for variable in by:
        is_varied = own["versus"].str.startswith(f"{variable} = ")
        reference.loc[is_varied, variable] = own["versus"].str.removeprefix(f"{variable} = ")
    terms = (frame[keys].itertuples(index=False, name=None) for frame in (own, reference))
    flags = [bool(hidden & {one, other}) for one, other in zip(*terms, strict=True)]
    return pd.Series(flags, own.index).reindex(rows.index, fill_value=False)
