"""Population death rates by stratum, calendar year and age, and a patient's path through them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError, listed

PATIENTS_PER_PASS = 50_000


@dataclass(frozen=True)
class Pieces:
    """Follow-up cut into stretches of constant expected rate.

    Each column is one year of one patient's follow-up. Its three rows are the stretches into which
    the birthday and the new year cut it; a stretch may be empty.
    """

    patient: Integers
    year: Integers
    # Years since diagnosis; stretch k runs from bounds[k] to bounds[k + 1].
    bounds: Floats
    rate: Floats
    # Expected cumulative hazard since diagnosis, at each bound.
    hazard: Floats


@dataclass(frozen=True)
class LifeTable:
    """`rates[stratum, year - first_year, age - first_age]`, per person-year."""

    by: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...]
    first_year: int
    first_age: int
    rates: Floats
    # By stratum and year: the last age that has a rate of its own, and whether the year has none.
    last_ages: Integers
    filled: Mask

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, by: Sequence[str] | None = None) -> "LifeTable":
        """From columns `age` (single years), `year`, `rate` and the `by` variables (all others).

        A year that a stratum does not tabulate takes the rates of the year before.
        """
        if by is None:
            by = [name for name in frame if name not in ("age", "year", "rate")]
        _check_frame(frame, by)
        stratum, strata = _combinations(frame, by)
        age, year = frame["age"].to_numpy(np.int64), frame["year"].to_numpy(np.int64)
        first_year, first_age = int(year.min()), int(age.min())
        shape = (len(strata), year.max() - first_year + 1, age.max() - first_age + 1)
        rates = np.full(shape, np.nan)
        rates[stratum, year - first_year, age - first_age] = frame["rate"].to_numpy(float)
        last_ages = np.where(np.isnan(rates), -1, first_age + np.arange(shape[2])).max(axis=2)
        filled = (last_ages < 0) & np.logical_or.accumulate(last_ages >= 0, axis=1)
        for row in range(1, shape[1]):
            last_ages[:, row] = np.where(filled[:, row], last_ages[:, row - 1], last_ages[:, row])
        for table, levels in zip(rates, strata, strict=True):
            _fill_gaps(table, _describe(by, levels), first_year, first_age)
        return cls(tuple(by), tuple(strata), first_year, first_age, rates, last_ages, filled)

    @property
    def last_year(self) -> int:
        return self.first_year + self.rates.shape[1] - 1

    @property
    def last_age(self) -> int:
        return self.first_age + self.rates.shape[2] - 1

    def stratum_of(self, patients: pd.DataFrame) -> Integers:
        """Each patient's stratum; an error if the table lacks it or starts too late for it."""
        combination, wanted = _combinations(patients, self.by)
        index = {levels: number for number, levels in enumerate(self.strata)}
        lacking = [
            f"The life table has no rates for {_describe(self.by, levels)}, which "
            f"{np.count_nonzero(combination == number):,} patients have. It has "
            f"{listed(', '.join(s) for s in self.strata)}. Add those rates, match the codes with "
            "life_table.recode, or leave these patients out with `select`."
            for number, levels in enumerate(wanted)
            if levels not in index
        ]
        if lacking:
            raise InputError(*lacking)
        stratum = np.array([index[levels] for levels in wanted], dtype=np.int32)[combination]
        self._check_start(stratum, patients)
        return stratum

    def rate_at(self, stratum: Integers, age: Floats, calendar_time: Floats) -> Floats:
        """The rate at an attained age and decimal year; the last age and year carry on."""
        row = self._row(stratum, calendar_time.astype(np.intp))
        return self.rates.take(row + self._column(age.astype(np.intp)))

    def split(self, stratum: Integers, age: Floats, calendar_time: Floats, end: Floats) -> Pieces:
        """Cut the time from diagnosis to `end` at birthdays, new years and whole years."""
        years = np.maximum(np.ceil(end).astype(np.intp), 1)
        first = np.cumsum(years) - years
        patient = np.repeat(np.arange(len(end)), years)
        year = np.arange(len(patient)) - first[patient]

        whole_age, diagnosis_year = age.astype(np.intp), calendar_time.astype(np.intp)
        birthday, new_year = 1 - (age - whole_age), 1 - (calendar_time - diagnosis_year)
        bounds = np.empty((4, len(patient)))
        bounds[0] = year
        bounds[1] = year + np.minimum(birthday, new_year)[patient]
        bounds[2] = year + np.maximum(birthday, new_year)[patient]
        bounds[3] = year + 1
        np.minimum(bounds, end[patient], out=bounds)

        own_stratum, own_year = stratum[patient], diagnosis_year[patient] + year
        own_age = whole_age[patient] + year
        row, next_row = self._row(own_stratum, own_year), self._row(own_stratum, own_year + 1)
        column, next_column = self._column(own_age), self._column(own_age + 1)
        between = np.where((birthday < new_year)[patient], row + next_column, next_row + column)
        rate = self.rates.take(np.stack([row + column, between, next_row + next_column]))
        gained = rate * (bounds[1:] - bounds[:-1])
        whole_year = gained[0] + gained[1] + gained[2]
        # Summed year by year, so that one patient's rounding never reaches another.
        hazard = np.zeros_like(bounds)
        at_start, longest_first = hazard[0], first[np.argsort(-years)]
        for k, going_on in enumerate(len(end) - np.cumsum(np.bincount(years))[1:-1]):
            rows = longest_first[:going_on] + k
            at_start[rows + 1] = at_start[rows] + whole_year[rows]
        for k in range(3):
            hazard[k + 1] = hazard[k] + gained[k]
        return Pieces(patient, year, bounds, rate, hazard)

    def time_in(
        self, cells: Mask, stratum: Integers, age: Floats, calendar_time: Floats, end: Floats
    ) -> float:
        """The person-years spent in these cells, from diagnosis to `end`.

        `cells` may go on past the table's last year and age, or have one age for all.
        """
        # With a rate of 1 there and 0 elsewhere, that is the cumulative hazard.
        clock, total = replace(self, rates=cells.astype(float)), 0.0
        for start in range(0, len(end), PATIENTS_PER_PASS):
            rows = slice(start, start + PATIENTS_PER_PASS)
            pieces = clock.split(stratum[rows], age[rows], calendar_time[rows], end[rows])
            total += float((pieces.hazard[3] - pieces.hazard[0]).sum())
        return total

    def _row(self, stratum: Integers, year: Integers) -> Integers:
        """Where that year's rates begin in the flattened table."""
        _, years, ages = self.rates.shape
        return (stratum * years + np.minimum(year - self.first_year, years - 1)) * ages

    def _column(self, age: Integers) -> Integers:
        return np.minimum(age, self.last_age) - self.first_age

    def _check_start(self, stratum: Integers, patients: pd.DataFrame) -> None:
        age, year = patients["age"].to_numpy(float), patients["diagnosis_year"].to_numpy(float)
        early = (age < self.first_age) | (year < self.first_year)
        early[~early] = np.isnan(self.rate_at(stratum[~early], age[~early], year[~early]))
        if early.any():
            first = int(np.argmax(early))
            raise InputError(
                f"The life table starts too late for {early.sum():,} patients: it has no rate for "
                f"age {int(age[first])} in {int(year[first])} with "
                f"{_describe(self.by, self.strata[stratum[first]])}. It covers ages "
                f"{self.first_age} to {self.last_age} and years {self.first_year} to "
                f"{self.last_year}. Extend it, or leave these patients out with `select`."
            )


def decimal_year(dates: pd.Series | Values) -> Floats:
    """The year plus the days since 1 January, in years of DAYS_PER_YEAR."""
    days = np.asarray(dates).astype("datetime64[D]").astype(np.int64)
    if not len(days):
        return np.empty(0)
    # Calendar arithmetic is slow, so it is done once for each day in the range.
    each = np.arange(days.min(), days.max() + 1).astype("datetime64[D]")
    years = each.astype("datetime64[Y]")
    decimal = 1970 + years.astype(np.int64) + (each - years).astype(np.int64) / DAYS_PER_YEAR
    return decimal[days - days.min()]


def _combinations(frame: pd.DataFrame, by: Sequence[str]) -> tuple[Integers, list[tuple[str, ...]]]:
    """Number each row's combination of levels, and name the combinations."""
    code = np.zeros(len(frame), dtype=np.int64)
    for name in by:
        if name not in frame:
            raise InputError(f"The life table is by {name!r}, but there is no such column.")
        own, levels = pd.factorize(frame[name], use_na_sentinel=False)
        code = code * len(levels) + own
    code, distinct = pd.factorize(code)
    example = np.zeros(len(distinct), dtype=np.intp)
    example[code] = np.arange(len(frame))
    return code, [tuple(level_text(frame[name].iloc[row]) for name in by) for row in example]


def level_text(level: object) -> str:
    if pd.isna(level):
        return "(missing)"
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def _describe(by: Sequence[str], levels: Sequence[str]) -> str:
    pairs = zip(by, levels, strict=True)
    return ", ".join(f"{name} = {level!r}" for name, level in pairs) or "everyone"


def _check_frame(frame: pd.DataFrame, by: Sequence[str]) -> None:
    absent = [name for name in (*by, "age", "year", "rate") if name not in frame]
    if absent or frame.empty:
        raise InputError(f"The life table needs rows and the columns {listed(absent)}.")
    rates = frame["rate"].to_numpy(float)
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise InputError("The life table has a negative, infinite or missing rate. Correct it.")
    if frame.duplicated([*by, "age", "year"]).any():
        raise InputError(
            "The life table has several rates for one age, year and stratum. "
            "Add the variable that tells them apart to `by`."
        )


def _fill_gaps(table: Floats, stratum: str, first_year: int, first_age: int) -> None:
    """Carry each year's last age upward and each tabulated year forward, in place."""
    for row, rates in enumerate(table):
        known = np.flatnonzero(~np.isnan(rates))
        if len(known) == 0:
            rates[:] = table[row - 1] if row else np.nan
            continue
        rates[known[-1] :] = rates[known[-1]]
        # An age that earlier years have must not vanish from under a patient.
        earlier = np.flatnonzero(~np.isnan(table[row - 1])) if row else known
        youngest = earlier.min(initial=known[0])
        if len(holes := np.flatnonzero(np.isnan(rates[youngest:]))):
            raise InputError(
                f"The life table has no rate for age {first_age + youngest + holes[0]} in "
                f"{first_year + row} with {stratum}. Add it."
            )
