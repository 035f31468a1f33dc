"""Published estimates as typed records, and sets of them to look one up in."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from stagesurv.columns import IMPUTED, METHOD_COLUMNS, SCOPE_COLUMNS
from stagesurv.measures import Measure, difference_name, measure_named
from stagesurv.messages import NO_NOTES, Message, Notes
from stagesurv.reliability.verdicts import PASS, Verdict
from stagesurv.reporting.notes import is_withheld
from stagesurv.reporting.wording import measure_label, measure_title
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# Stands for the time of a measure that has none, such as life expectancy. NaN cannot be looked up.
TIMELESS = -1.0
# Rows that are alike in these columns are one estimate, with and without imputation.
ALIKE_BUT_FOR_MISSING_DATA = (
    *("site", "period", "estimator", "measure", "scenario", "standard", "group", "time"),
)


def primary_rows(
    rows: pd.DataFrame, keys: Sequence[str] = ALIKE_BUT_FOR_MISSING_DATA
) -> pd.DataFrame:
    """Return the imputed rows, and those of complete records for which there is no imputed row.

    A period, a view or an estimator with nothing to impute has only its complete records.

    Args:
        rows: A table with the column `missing_data`.
        keys: The columns in which an imputed row must be alike to stand in place of another row.
    """
    is_imputed = rows["missing_data"] == IMPUTED
    alike_rows = is_imputed.groupby([rows[key] for key in keys], sort=False, dropna=False)
    has_imputed_counterpart = alike_rows.transform("any")
    return rows[is_imputed | ~has_imputed_counterpart]


@dataclass(frozen=True)
class Method:
    """How a set of estimates was made: their values in the METHOD_COLUMNS."""

    estimator: str
    measure: str
    missing_data: str
    scenario: str
    standard: str

    @property
    def definition(self) -> Measure:
        """The measure's row in the table of measures."""
        return measure_named(self.measure)

    @property
    def title(self) -> str:
        """What the measure is called within a sentence, such as "net survival"."""
        return measure_title(self.estimator, self.measure)

    @property
    def label(self) -> str:
        """The measure's title with its unit, such as "Net survival (%)"."""
        return measure_label(self.estimator, self.measure)

    @property
    def estimator_and_measure(self) -> tuple[str, str]:
        """The estimator and the measure, without the standard, scenario or missing data."""
        return self.estimator, self.measure

    @property
    def from_diagnosis(self) -> "Method":
        """The same method, but not conditional on having survived some years."""
        measure = self.definition
        years_already_survived = measure.given
        if not years_already_survived:
            return self
        # `base_name` is the plain measure: neither conditional nor a difference.
        if measure.is_difference:
            return replace(self, measure=difference_name(measure.base_name))
        return replace(self, measure=measure.base_name)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One estimate after the publication rules. Its numbers are on the scale of the tables."""

    method: Method
    site: str = ""
    period: str = ""
    approach: str = ""
    view: str = ""
    group: Subgroup = ALL_PATIENTS
    # Years since diagnosis, or TIMELESS.
    time: float = TIMELESS
    # These four are NaN if the estimate is withheld, or if there is none.
    value: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    verdict: Verdict = PASS
    # The reasons for caution and then the other notes, or only the reason for withholding.
    notes: Notes = NO_NOTES
    # The reference group, if the measure compares the group with one.
    versus: Subgroup = ALL_PATIENTS
    # What a hazard ratio compares, or the name of a model's term.
    term: Message | str = ""
    # The index label of its row, which is the same in the published table and the results' table.
    row: int = -1

    @property
    def has_value(self) -> bool:
        """Whether there is a number to show."""
        return not math.isnan(self.value)

    @property
    def has_interval(self) -> bool:
        """Whether the estimate has both limits of a confidence interval."""
        return not (math.isnan(self.lower) or math.isnan(self.upper))

    @property
    def is_withheld(self) -> bool:
        """Whether the estimate has a number that the publication rules keep from being shown."""
        return is_withheld(self.notes)

    @property
    def is_above_100_percent(self) -> bool:
        """Whether the estimate is a survival above 100%, which net survival can be."""
        return self.method.definition.is_survival and self.value > 1


def estimates_in(rows: pd.DataFrame) -> list[Estimate]:
    """Return the rows of a published table as estimates, in their order."""
    estimates = []
    names = list(rows.columns)
    # `to_dict` would take several times as long.
    for label, cells in zip(rows.index, rows.to_numpy(object).tolist(), strict=True):
        row = dict(zip(names, cells, strict=True))
        estimate = Estimate(
            method=Method(*(row[column] for column in METHOD_COLUMNS)),
            **{column: row[column] for column in SCOPE_COLUMNS},
            group=row["group"],
            time=TIMELESS if math.isnan(row["time"]) else row["time"],
            value=row["estimate"],
            se=row["se"],
            lower=row["lower"],
            upper=row["upper"],
            verdict=Verdict.of_row(row),
            notes=row["note"],
            versus=row.get("versus", ALL_PATIENTS),
            term=row.get("term", ""),
            row=label,
        )
        estimates.append(estimate)
    return estimates


class EstimateSet:
    """One site's estimates of one measure, to be looked up by group, time and period.

    If several estimates have the same group, time and period, the first is kept.
    """

    def __init__(self, estimates: Iterable[Estimate], last_period: str = "") -> None:
        """`last_period` is the period that is meant wherever none is named."""
        self.last_period = last_period
        self._by_key: dict[tuple[Subgroup, float, str], Estimate] = {}
        for estimate in estimates:
            self._by_key.setdefault((estimate.group, estimate.time, estimate.period), estimate)

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self._by_key.values())

    def __len__(self) -> int:
        return len(self._by_key)

    def get(self, group: Subgroup, time: float, period: str | None = None) -> Estimate | None:
        """Return an estimate, which may be withheld, or None if the set does not have it."""
        return self._by_key.get((group, time, self.last_period if period is None else period))

    def get_if_shown(
        self, group: Subgroup, time: float, period: str | None = None
    ) -> Estimate | None:
        """Return an estimate only if it has a number to show."""
        estimate = self.get(group, time, period)
        return estimate if estimate and estimate.has_value else None

    @cached_property
    def times(self) -> list[float]:
        """The times of the estimates, from the earliest."""
        return sorted({estimate.time for estimate in self})

    @cached_property
    def groups(self) -> list[Subgroup]:
        """The groups of the estimates, in the order of the table."""
        return list(dict.fromkeys(estimate.group for estimate in self))
