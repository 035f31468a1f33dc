"""Population death rates by stratum, calendar year and age, and a patient's path through them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError, listed
from stagesurv.messages import Finding
from stagesurv.messages.mortality import LIFE_TABLE_LACKS_STRATUM

# Patients are split this many at a time, to limit the memory that their pieces take.
PATIENTS_PER_PASS = 50_000
# A birthday and a new year cut one year of follow-up into this many stretches.
STRETCHES = 3
# NumPy counts years from this one.
EPOCH_YEAR = 1970


@dataclass(frozen=True)
class Pieces:
    """Follow-up cut into stretches of constant expected rate.

    Each column is one year of one patient's follow-up. Its three rows are the stretches into which
    the birthday and the new year cut it. A stretch may be empty.
    """

    # For each column, the patient's number and the whole years since diagnosis.
    patient: Integers
    year: Integers
    # In years since diagnosis. Stretch k runs from bounds[k] to bounds[k + 1].
    bounds: Floats
    # The expected rate in each stretch.
    rate: Floats
    # The expected cumulative hazard since diagnosis, at each bound.
    hazard: Floats


@dataclass(frozen=True)
class LifeTable:
    """A population's death rates. Make one with `from_frame`.

    Past the last age and the last year, the last rates carry on.
    """

    # The variables besides age and year, and each stratum's levels of them.
    by: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...]
    first_year: int
    first_age: int
    # Deaths per person-year, at [stratum, year - first_year, age - first_age].
    rates: Floats
    # By stratum and year: the last age whose rate was given, and not carried on from a younger age.
    last_tabulated_ages: Integers
    # By stratum and year: whether no rates were given, so that the year before supplies them.
    filled: Mask

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, by: Sequence[str] | None = None) -> "LifeTable":
        """Make a life table from the columns `age` (single years), `year`, `rate` and `by`.

        By default, `by` is all the other columns. A year that a stratum does not tabulate takes
        the rates of the year before.
        """
        if by is None:
            by = [name for name in frame if name not in ("age", "year", "rate")]
        _check_frame(frame, by)
        stratum, strata = _combinations(frame, by)
        age = frame["age"].to_numpy(np.int64)
        year = frame["year"].to_numpy(np.int64)
        first_year, first_age = int(year.min()), int(age.min())
        shape = (len(strata), year.max() - first_year + 1, age.max() - first_age + 1)
        rates = np.full(shape, np.nan)
        rates[stratum, year - first_year, age - first_age] = frame["rate"].to_numpy(float)
        last_tabulated_ages, filled = _last_ages_and_gaps(rates, first_age)
        for stratum_rates, levels in zip(rates, strata, strict=True):
            _fill_gaps(stratum_rates, _describe_stratum(by, levels), first_year, first_age)
        return cls(
            tuple(by), tuple(strata), first_year, first_age, rates, last_tabulated_ages, filled
        )

    @property
    def last_year(self) -> int:
        """The last calendar year that the table has."""
        return self.first_year + self.rates.shape[1] - 1

    @property
    def last_age(self) -> int:
        """The highest age that the table has."""
        return self.first_age + self.rates.shape[2] - 1

    def stratum_of(self, patients: pd.DataFrame) -> Integers:
        """Return the number of each patient's stratum.

        It is an error if the table lacks that stratum, or starts after the patient's diagnosis.
        """
        combination, needed_strata = _combinations(patients, self.by)
        number_of = {levels: number for number, levels in enumerate(self.strata)}
        problems = [
            self._lacking_stratum(levels, int(np.count_nonzero(combination == number)))
            for number, levels in enumerate(needed_strata)
            if levels not in number_of
        ]
        if problems:
            raise InputError(*problems)
        stratum = np.array([number_of[levels] for levels in needed_strata], dtype=np.int32)[
            combination
        ]
        self._check_start(stratum, patients)
        return stratum

    def rate_at(self, stratum: Integers, age: Floats, calendar_time: Floats) -> Floats:
        """Return the rate at each attained age and decimal year."""
        row = self._row(stratum, calendar_time.astype(np.intp))
        return self.rates.take(row + self._column(age.astype(np.intp)))

    def split(self, stratum: Integers, age: Floats, calendar_time: Floats, end: Floats) -> Pieces:
        """Cut the time from diagnosis to `end` at birthdays, new years and whole years.

        `age` and `calendar_time` are those at diagnosis, and `end` is in years since diagnosis.
        """
        year_counts = np.maximum(np.ceil(end).astype(np.intp), 1)
        first_piece = np.cumsum(year_counts) - year_counts
        patient = np.repeat(np.arange(len(end)), year_counts)
        year = np.arange(len(patient)) - first_piece.take(patient)

        whole_age = age.astype(np.intp)
        diagnosis_year = calendar_time.astype(np.intp)
        until_birthday = 1 - (age - whole_age)
        until_new_year = 1 - (calendar_time - diagnosis_year)
        bounds = np.empty((STRETCHES + 1, len(patient)))
        bounds[0] = year
        bounds[1] = bounds[0] + np.minimum(until_birthday, until_new_year).take(patient)
        bounds[2] = bounds[0] + np.maximum(until_birthday, until_new_year).take(patient)
        bounds[3] = bounds[0] + 1
        # Only a patient's last year can go past their end.
        last_piece = first_piece + year_counts - 1
        for bound in bounds[1:]:
            bound[last_piece] = np.minimum(bound.take(last_piece), end)

        rate = self._rates_of_stretches(
            stratum.astype(np.intp).take(patient),
            whole_age.take(patient) + year,
            diagnosis_year.take(patient) + year,
            (until_birthday < until_new_year).take(patient),
        )
        hazard = _cumulative_hazard(rate, bounds, first_piece, year_counts)
        return Pieces(patient, year, bounds, rate, hazard)

    def time_in(
        self, cells: Mask, stratum: Integers, age: Floats, calendar_time: Floats, end: Floats
    ) -> float:
        """Return the person-years that are spent in these cells, from diagnosis to `end`.

        `cells` is laid out as `rates`. It may go on past the table's last year and age, or have
        one age for all.

        The other arrays are by patient, as for `split`.
        """
        # With a rate of 1 in those cells and 0 elsewhere, the time is the cumulative hazard.
        indicator = replace(self, rates=cells.astype(float))
        total = 0.0
        for start in range(0, len(end), PATIENTS_PER_PASS):
            rows = slice(start, start + PATIENTS_PER_PASS)
            pieces = indicator.split(stratum[rows], age[rows], calendar_time[rows], end[rows])
            total += float((pieces.hazard[-1] - pieces.hazard[0]).sum())
        return total

    def _rates_of_stretches(
        self, stratum: Integers, age: Integers, year: Integers, is_birthday_first: Mask
    ) -> Floats:
        """Return the rates of some years of follow-up, as [stretch, year of follow-up].

        `age` and `year` are the whole age and the calendar year at which each year of follow-up
        starts. The middle stretch has the next age if the birthday comes before the new year, and
        otherwise the next calendar year.
        """
        places = np.empty((STRETCHES, len(age)), dtype=np.intp)
        np.add(self._row(stratum, year), self._column(age), out=places[0])
        # These are the steps in the flattened table. There are none past its last age or year.
        to_next_age = age < self.last_age
        to_next_year = (year < self.last_year) * self.rates.shape[2]
        np.add(places[0], np.where(is_birthday_first, to_next_age, to_next_year), out=places[1])
        np.add(places[0], to_next_age + to_next_year, out=places[2])
        return self.rates.take(places)

    def _row(self, stratum: Integers, year: Integers) -> Integers:
        """Return where the rates of each stratum and year begin in the flattened table."""
        _, year_count, age_count = self.rates.shape
        year_offset = np.minimum(year - self.first_year, year_count - 1)
        return (stratum * year_count + year_offset) * age_count

    def _column(self, age: Integers) -> Integers:
        """Return each age's place within the rates of one stratum and year."""
        return np.minimum(age, self.last_age) - self.first_age

    def _lacking_stratum(self, levels: Sequence[str], patient_count: int) -> Finding:
        """Return the error for a stratum that some patients are in, and that the table lacks."""
        message = LIFE_TABLE_LACKS_STRATUM(
            stratum=_describe_stratum(self.by, levels),
            count=patient_count,
            strata=listed(", ".join(stratum) for stratum in self.strata),
        )
        return Finding("", message)

    def _check_start(self, stratum: Integers, patients: pd.DataFrame) -> None:
        """Raise an error if a patient is diagnosed before the table's first age or year."""
        age = patients["age"].to_numpy(float)
        year = patients["diagnosis_year"].to_numpy(float)
        too_early = (age < self.first_age) | (year < self.first_year)
        # One stratum may start later than the table as a whole.
        is_in_table = ~too_early
        too_early[is_in_table] = np.isnan(
            self.rate_at(stratum[is_in_table], age[is_in_table], year[is_in_table])
        )
        if too_early.any():
            first_row = int(np.argmax(too_early))
            raise InputError(
                f"The life table starts too late for {too_early.sum():,} patients: it has no rate "
                f"for age {int(age[first_row])} in {int(year[first_row])} with "
                f"{_describe_stratum(self.by, self.strata[stratum[first_row]])}. It covers ages "
                f"{self.first_age} to {self.last_age} and years {self.first_year} to "
                f"{self.last_year}. Extend it, or leave these patients out with `select`."
            )


def decimal_year(dates: pd.Series | Values) -> Floats:
    """Return each date as its year plus the days since 1 January, in years of DAYS_PER_YEAR."""
    days = np.asarray(dates).astype("datetime64[D]").astype(np.int64)
    if not len(days):
        return np.empty(0)
    # Calendar arithmetic is slow, so it is done once for each day in the range.
    calendar = np.arange(days.min(), days.max() + 1).astype("datetime64[D]")
    years = calendar.astype("datetime64[Y]")
    days_into_year = (calendar - years).astype(np.int64)
    decimal = EPOCH_YEAR + years.astype(np.int64) + days_into_year / DAYS_PER_YEAR
    return decimal[days - days.min()]


def level_text(level: object) -> str:
    """Return a level as text, so that 1, 1.0 and "1" are the same."""
    if pd.isna(level):
        return "(missing)"
    if isinstance(level, float) and level.is_integer():
        return str(int(level))
    return str(level)


def _cumulative_hazard(
    rate: Floats, bounds: Floats, first_piece: Integers, year_counts: Integers
) -> Floats:
    """Return the cumulative hazard since diagnosis at each bound, as [bound, column].

    A column is one year of one patient's follow-up, as in `Pieces`. `rate` is [stretch, column].
    Each patient has `year_counts` columns, which start at their `first_piece`.
    """
    in_stretch = bounds[1:] - bounds[:-1]
    in_stretch *= rate
    in_year = in_stretch[0] + in_stretch[1] + in_stretch[2]
    hazard = np.empty_like(bounds)
    at_start_of_year = hazard[0]
    at_start_of_year[first_piece] = 0.0
    # The hazard is summed year by year. One running sum over all the columns would carry one
    # patient's rounding errors into the next patient.
    longest_first = first_piece[np.argsort(-year_counts.astype(np.int16), kind="stable")]
    # By year since diagnosis: the number of patients who also have the next year.
    patients_going_on = len(year_counts) - np.cumsum(np.bincount(year_counts))[1:-1]
    so_far = np.zeros(len(year_counts))
    for year, patient_count in enumerate(patients_going_on):
        pieces = longest_first[:patient_count] + year
        so_far = so_far[:patient_count] + in_year.take(pieces)
        at_start_of_year[1:][pieces] = so_far
    for stretch in range(STRETCHES):
        np.add(hazard[stretch], in_stretch[stretch], out=hazard[stretch + 1])
    return hazard


def _combinations(frame: pd.DataFrame, by: Sequence[str]) -> tuple[Integers, list[tuple[str, ...]]]:
    """Return the number of each row's combination of levels, and the levels of each combination."""
    combination = np.zeros(len(frame), dtype=np.int64)
    for name in by:
        if name not in frame:
            raise InputError(f"The life table is by {name!r}, but there is no such column.")
        column = frame[name]
        # The codes of a category are quicker to tell apart than its values.
        values = column.cat.codes.to_numpy() if column.dtype == "category" else column
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        combination = combination * len(levels) + codes
    combination, distinct_combinations = pd.factorize(combination)
    example_rows = np.zeros(len(distinct_combinations), dtype=np.intp)
    example_rows[combination] = np.arange(len(frame))
    levels_by_combination = [
        tuple(level_text(frame[name].iloc[row]) for name in by) for row in example_rows
    ]
    return combination, levels_by_combination


def _describe_stratum(by: Sequence[str], levels: Sequence[str]) -> str:
    pairs = zip(by, levels, strict=True)
    return ", ".join(f"{name} = {level!r}" for name, level in pairs) or "everyone"


def _check_frame(frame: pd.DataFrame, by: Sequence[str]) -> None:
    """Raise an error unless the frame has one possible rate for each stratum, year and age."""
    absent_columns = [name for name in (*by, "age", "year", "rate") if name not in frame]
    if absent_columns or frame.empty:
        raise InputError(f"The life table needs rows and the columns {listed(absent_columns)}.")
    rates = frame["rate"].to_numpy(float)
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise InputError("The life table has a negative, infinite or missing rate. Correct it.")
    if frame.duplicated([*by, "age", "year"]).any():
        raise InputError(
            "The life table has several rates for one age, year and stratum. "
            "Add the variable that tells them apart to `by`."
        )


def _last_ages_and_gaps(rates: Floats, first_age: int) -> tuple[Integers, Mask]:
    """Return each year's last age with a rate, and whether the year is a gap in the table.

    `rates` is [stratum, year, age], with NaN where no rate is given. Both results are [stratum,
    year]. A gap has no rates, and takes the last age of the year before. Before a stratum's first
    year there are no gaps, and the last age is -1.
    """
    _, year_count, age_count = rates.shape
    last_tabulated_ages = np.where(np.isnan(rates), -1, first_age + np.arange(age_count)).max(
        axis=2
    )
    has_started = np.logical_or.accumulate(last_tabulated_ages >= 0, axis=1)
    is_gap = (last_tabulated_ages < 0) & has_started
    for year in range(1, year_count):
        last_tabulated_ages[:, year] = np.where(
            is_gap[:, year], last_tabulated_ages[:, year - 1], last_tabulated_ages[:, year]
        )
    return last_tabulated_ages, is_gap


def _fill_gaps(table: Floats, stratum_name: str, first_year: int, first_age: int) -> None:
    """Carry each year's last age upward and each tabulated year forward, in place.

    `table` has one stratum's rates, by year and age. A hole between two ages is an error.
    """
    for row, rates in enumerate(table):
        ages_with_rate = np.flatnonzero(~np.isnan(rates))
        if len(ages_with_rate) == 0:
            rates[:] = table[row - 1] if row else np.nan
            continue
        rates[ages_with_rate[-1] :] = rates[ages_with_rate[-1]]
        # An age that earlier years have must not vanish from under a patient.
        ages_in_year_before = np.flatnonzero(~np.isnan(table[row - 1])) if row else ages_with_rate
        youngest = ages_in_year_before.min(initial=ages_with_rate[0])
        holes = np.flatnonzero(np.isnan(rates[youngest:]))
        if len(holes):
            raise InputError(
                f"The life table has no rate for age {first_age + youngest + holes[0]} in "
                f"{first_year + row} with {stratum_name}. Add it."
            )
