"""Every way in which a file's columns can be read as dates, ages or lengths of time.

All are in days, and dates are counted from 1970. Arrays have one element for each row of the
sample. A "day number" is a date that is written as a count of days from some program's first day.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import age_span
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.reading.date_text import DAY_ZERO
from stagesurv.reading.dates import PROGRAMS, UNKNOWN_PARTS, date_range_of, read_dates
from stagesurv.reading.month_names import month_numbers
from stagesurv.reading.timeline import DateRange, last_possible_day
from stagesurv.settings.registry import Dates

DAYS_PER_UNIT = {"days": 1.0, "months": DAYS_PER_YEAR / 12, "years": DAYS_PER_YEAR}
AGE_GROUPS = "groups"
# How a column's name may give its unit, and the words with which it may name a part of a date.
UNIT_IN_NAME = {
    "days": r"day|_dd?$",
    "months": r"month|_mm?$|_mos?$",
    "years": r"year|yrs?$|_yy?$",
}
DATE_PART_IN_NAME = r"year|yr|yy(yy)?|month|mon?|mm|day|dd"
# An identifier such as 734512 is a date in no order. A year and its month may begin with 18 to 20.
SIX_DIGITS_WITHOUT_MONTH = r"(2[1-9]|[3-8]\d)(1[3-9]|[2-8]\d)\d\d"

# Two readings say the same if they are within so many days of each other in this share of the rows
# in which both have a value. There must be this many such rows.
MAX_DAYS_APART = 2
MIN_SHARE_AGREEING = 0.99
MIN_ROWS_COMPARED = 5
# A column holds dates, or age groups, if this share of its values can be read so.
MIN_SHARE_READ = 0.8
MIN_YEAR = 1850
# In years.
MAX_AGE = 112
# Numbers that vary by less than this are no day numbers.
MIN_SPREAD_OF_DAY_NUMBERS = 60
# Fewer distinct numbers than this are codes, and no measure of time.
MIN_DISTINCT_NUMBERS = 5
# The parts of one date are at most this many columns apart, unless their names tie them together.
MAX_COLUMNS_APART = 2
# The highest age is a cap, as in 85+, if it has this many times the rows of the one below it.
MIN_FACTOR_AT_CAP = 2


@dataclass(frozen=True, eq=False)
class Reading:
    """One or more columns, read as the range of days that each row's value could be."""

    columns: tuple[ColumnProfile, ...]
    # They are NaN in a row that has no value.
    low: Floats
    high: Floats
    # The unit of a length of time, or the program of day numbers.
    unit: str = ""
    # For a date in parts, what each column is: "year", "month" or "day".
    parts: tuple[str, ...] = ()
    has_two_digit_years: bool = False

    @classmethod
    def unreadable(cls, column: ColumnProfile) -> "Reading":
        """Return a reading without values, for a column that only its name recommends."""
        nothing = np.full(len(column.has_value), np.nan)
        return cls((column,), nothing, nothing)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its columns."""
        return tuple(column.name for column in self.columns)

    @cached_property
    def middle(self) -> Floats:
        """By row, the middle of the range."""
        return (self.low + self.high) / 2

    @cached_property
    def is_known(self) -> Mask:
        """By row, whether there is a value."""
        return ~np.isnan(self.low)

    @cached_property
    def share_known(self) -> float:
        """The share of the rows that have a value."""
        return float(self.is_known.mean())

    @cached_property
    def width(self) -> float:
        """The mean length of the ranges in whole days, which is 0 for exact dates."""
        return round(float(np.nanmean(self.high - self.low))) if self.share_known else np.inf

    @cached_property
    def in_order(self) -> Floats:
        """The middles of the rows that have a value, from the lowest."""
        return np.sort(self.middle[self.is_known])

    def quantile(self, share: float) -> float:
        """Return a quantile of the values, or NaN if there are none."""
        values = self.in_order
        if not len(values):
            return np.nan
        return float(np.interp(share * (len(values) - 1), np.arange(len(values)), values))

    def agrees_with(self, other: "Reading") -> bool:
        """Return whether the two could be the same in nearly every row that has both."""
        has_both = self.is_known & other.is_known
        gap = np.maximum(self.low - other.high, other.low - self.high)[has_both]
        if len(gap) < MIN_ROWS_COMPARED:
            return False
        return bool(np.mean(gap <= MAX_DAYS_APART) >= MIN_SHARE_AGREEING)

    def shares_column_with(self, other: "Reading") -> bool:
        """Return whether some column is in both."""
        return any(column in other.columns for column in self.columns)

    def plus(self, other: "Reading") -> "Reading":
        """Return the sum of the two, with the columns of the first."""
        return replace(self, low=self.low + other.low, high=self.high + other.high)

    def minus(self, other: "Reading") -> "Reading":
        """Return the time from the other to this one, with the columns of this one."""
        return replace(self, low=self.low - other.high, high=self.high - other.low)


def date_readings(columns: Sequence[ColumnProfile]) -> list[Reading]:
    """Return every reading of the columns as dates."""
    in_parts = list(_dates_in_parts(columns))
    years = [reading.columns[0] for reading in in_parts]
    candidates = [
        column for column in columns if column not in years and not column.is_serial_number
    ]
    written_dates = list(filter(None, map(_written_dates, candidates)))
    readings = [*written_dates, *in_parts]
    # Most numbers could be day numbers. But a file that writes its dates out does so for all.
    if sum(reading.columns[0].distinct_count > 1 for reading in written_dates) < 2:
        for column in candidates:
            readings += _day_numbers(column)
    return readings


def _written_dates(column: ColumnProfile) -> Reading | None:
    """Return the dates of a column that has them written out, in the order that reads most."""
    sample = column.sample
    least_count = max(MIN_SHARE_READ * column.has_value.sum(), 1)
    # A date has at least two numbers, a word and a number, six digits, or a year with decimals.
    may_be_date = sample.contains(r"\d\D+\d+\D+\d|\d{4}\D+\d|\d\D+\d{4}|\d{6}|[A-Za-z]{3}.*\d\d")
    may_be_date = may_be_date & ~sample.matches(SIX_DIGITS_WITHOUT_MONTH)
    if sample.counts[may_be_date].sum() < least_count:
        return None
    best_reading = None
    for order in (None, "dmy", "mdy", "ymd"):
        settings = Dates(partial="midpoint", two_digit_years_until=date.today().year)
        try:
            [dates] = read_dates(column.table, [sample], settings.but(order=order))
        except InputError:
            continue
        reading = _as_reading((column,), dates)
        if not best_reading or reading.share_known > best_reading.share_known:
            best_reading = reading
        # The living may have a date such as 9999-12-31, which stands for none.
        is_commonest = sample.codes == np.argmax(sample.counts)
        if order is None and reading.is_known[column.has_value & ~is_commonest].all():
            break
    if not best_reading:
        return None
    unread_values = sample.codes[column.has_value & ~best_reading.is_known]
    placeholder_count = np.bincount(unread_values).max(initial=0)
    read_count = best_reading.is_known.sum()
    return best_reading if read_count and read_count + placeholder_count >= least_count else None


def _as_reading(columns: tuple[ColumnProfile, ...], dates: DateRange) -> Reading:
    """Return dates as a reading, without those that are far in the future."""
    is_possible = dates.first <= last_possible_day() + DAYS_PER_YEAR
    return Reading(
        columns,
        np.where(is_possible, dates.first, np.nan),
        np.where(is_possible, dates.last, np.nan),
        has_two_digit_years=dates.has_two_digit_years,
    )


def _day_numbers(column: ColumnProfile) -> Iterator[Reading]:
    """Yield the dates that a column has by each program whose day numbers give possible dates."""
    numbers = column.numbers
    if numbers is None or np.std(column.known_numbers) < MIN_SPREAD_OF_DAY_NUMBERS:
        return
    earliest_day = np.datetime64(f"{MIN_YEAR}-01-01").astype(float)
    for program in PROGRAMS:
        days = np.floor(numbers) + np.datetime64(DAY_ZERO[program]).astype(float)
        reading = Reading((column,), days, days, unit=program)
        if reading.quantile(0.01) >= earliest_day and reading.quantile(0.98) <= last_possible_day():
            yield reading


def _dates_in_parts(columns: Sequence[ColumnProfile]) -> Iterator[Reading]:
    """Yield a date for each column of years, with the month and the day that seem to go with it."""
    years = [column for column in columns if _has_range(column, MIN_YEAR, date.today().year)]
    months = [column for column in columns if _has_months(column)]
    days = [
        column for column in columns if _has_range(column, 1, 31) and column.distinct_count > 24
    ]
    for year in years:
        parts = {"year": year}
        if month := _part_that_goes_with(year, years, months):
            parts["month"] = month
            if day := _part_that_goes_with(year, years, days):
                parts["day"] = day
        numbers = {part: _part_numbers(column) for part, column in parts.items()}
        unknown = np.full(len(year.has_value), np.nan)
        dates = date_range_of(
            numbers["year"], numbers.get("month", unknown), numbers.get("day", unknown)
        )
        yield replace(_as_reading(tuple(parts.values()), dates), parts=tuple(parts))


def _part_numbers(column: ColumnProfile) -> Floats:
    """Return by row the number of a year, a month or a day, and NaN where it is unknown."""
    if column.numbers is None:
        months = month_numbers(column.levels)
        return column.by_row([months.get(level, np.nan) for level in column.levels])
    return np.where(np.isin(column.numbers, UNKNOWN_PARTS), np.nan, column.numbers)


def _has_range(column: ColumnProfile, lowest: int, highest: int) -> bool:
    """Return whether a column has whole numbers within these limits, or codes for unknown."""
    if not column.has_whole_numbers:
        return False
    numbers = _part_numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    is_in_range = (numbers >= lowest) & (numbers <= highest)
    return bool(len(numbers) and is_in_range.mean() >= MIN_SHARE_AGREEING)


def _has_months(column: ColumnProfile) -> bool:
    """Return whether a column has the twelve months, as numbers or as words."""
    if not 12 <= column.distinct_count <= 14:
        return False
    return set(range(1, 13)) <= set(_part_numbers(column))


def _part_that_goes_with(
    year: ColumnProfile, years: Sequence[ColumnProfile], candidates: Sequence[ColumnProfile]
) -> ColumnProfile | None:
    """Return the candidate that has the same date as `year`, by its name or else by its place."""
    for candidate in candidates:
        if have_same_stem(year, candidate):
            return candidate
    candidates = [
        candidate
        for candidate in candidates
        if not any(have_same_stem(other_year, candidate) for other_year in years)
    ]
    if len(candidates) == len(years):
        return candidates[list(years).index(year)]
    neighbours = [
        candidate
        for candidate in candidates
        if abs(candidate.position - year.position) <= MAX_COLUMNS_APART
    ]
    return min(neighbours, key=lambda column: abs(column.position - year.position), default=None)


def have_same_stem(first: ColumnProfile, second: ColumnProfile) -> bool:
    """Return whether two names differ only in the part of a date, as dx_year and dx_month do."""
    stems = {re.sub(DATE_PART_IN_NAME, "", column.plain_name) for column in (first, second)}
    return len(stems) == 1


def unit_in_name(column: ColumnProfile) -> str:
    """Return the unit of time that a column's name gives, or "" if it gives none."""
    units = (unit for unit, words in UNIT_IN_NAME.items() if re.search(words, column.plain_name))
    return next(units, "")


def duration_readings(column: ColumnProfile) -> Iterator[Reading]:
    """Yield a column's numbers as lengths of time, in each unit."""
    numbers = column.numbers
    if numbers is None or column.is_serial_number or column.distinct_count < MIN_DISTINCT_NUMBERS:
        return
    for unit, days in DAYS_PER_UNIT.items():
        if column.has_whole_numbers and unit != "days":
            # The units are completed ones. The range stops short of the next, to tell them apart.
            low, high = numbers * days, (numbers + 1) * days - MAX_DAYS_APART - 1
        else:
            half_step = _smallest_step(column.known_numbers) / 2
            low, high = (numbers - half_step) * days, (numbers + half_step) * days
        yield Reading((column,), low, high, unit)


def _smallest_step(numbers: Floats) -> float:
    """Return the step to which numbers were rounded, such as 0.1, or 0 if it is very small."""
    for decimals in range(4):
        if np.allclose(numbers, np.round(numbers, decimals), rtol=0, atol=1e-5):
            return 10.0**-decimals
    return 0.0


def age_readings(column: ColumnProfile) -> list[Reading]:
    """Return every reading of a column as ages: in groups, or else as numbers in each unit."""
    if groups := _age_groups(column):
        return [groups]
    return [_with_open_top(reading) for reading in duration_readings(column)]


def _age_groups(column: ColumnProfile) -> Reading | None:
    """Return a column's age groups, if it has labels such as 55-59, or the first age of each."""
    if not 3 <= column.distinct_count <= MAX_AGE / 4:
        return None
    spans = [age_span(level) for level in column.levels]
    first_ages = sorted(span.first for span in spans if span)
    has_bands = sum(span.last > span.first for span in spans if span) >= len(spans) / 2
    has_steps = len(first_ages) >= MIN_DISTINCT_NUMBERS and all(age % 5 == 0 for age in first_ages)
    if len(first_ages) < MIN_SHARE_READ * len(spans) or not (has_bands or has_steps):
        return None
    next_age = dict(zip(first_ages, [*first_ages[1:], MAX_AGE], strict=True))
    low = column.by_row([span.first if span else np.nan for span in spans])
    high = column.by_row([next_age[span.first] if span else np.nan for span in spans])
    return Reading((column,), low * DAYS_PER_YEAR, high * DAYS_PER_YEAR, AGE_GROUPS)


def _with_open_top(ages: Reading) -> Reading:
    """Return the ages with the highest left open, if the column gives it to everyone older."""
    values, counts = np.unique(ages.high[ages.is_known], return_counts=True)
    if len(values) < 2 or counts[-1] < max(MIN_FACTOR_AT_CAP * counts[-2], MIN_ROWS_COMPARED):
        return ages
    open_top = max(values[-1], MAX_AGE * DAYS_PER_YEAR)
    return replace(ages, high=np.where(ages.high == values[-1], open_top, ages.high))
