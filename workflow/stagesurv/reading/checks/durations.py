"""Checks a column of ages or of follow-up times, as it was recorded.

A wrong unit makes every number wrong, though each one may look possible. So does a column of age
groups. Only the column as a whole shows it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError
from stagesurv.messages import Finding, Message
from stagesurv.messages.case_checks import (
    AGES_ARE_MULTIPLES_OF_FIVE,
    AGES_CAPPED,
    AGES_LOOK_LIKE_GROUP_CODES,
    ALL_FOLLOW_UP_SHORT,
    ALL_UNDER_FIVE,
    FOLLOW_UP_IN_WEEKS,
    FOLLOW_UP_IN_WHOLE_MONTHS,
    FOLLOW_UP_IN_WHOLE_YEARS,
    MUCH_FOLLOW_UP_IN_FUTURE,
    NO_COMMON_CLOSING_DATE,
    NO_TIME_UNIT_FITS,
    PLACEHOLDER_AGE,
    PLACEHOLDER_FOLLOW_UP,
    TIME_TOO_LONG,
    TIME_TOO_SHORT,
    UNIT_OR_COMPLETED,
    WRONG_TIME_UNIT,
)
from stagesurv.messages.case_file import (
    NO_HALF_UNIT_ADDED,
    ROLE_NAMES,
    WHOLE_UNITS_TAKEN_AS_EXACT,
    one_of,
)
from stagesurv.reading.checks.log import SourceColumn, SourceLog
from stagesurv.reading.checks.placeholders import placeholder_numbers
from stagesurv.reading.timeline import (
    OLDEST_AGE,
    Timeline,
    last_possible_day,
    sample_of_rows,
    year_of,
)

DEFAULT_UNITS = {"age": "years", "follow_up": "days"}
UNITS_PER_YEAR = {"days": DAYS_PER_YEAR, "months": 12.0, "years": 1.0}
# Fewer rows than this show nothing about a column as a whole.
ENOUGH_ROWS = 20
# A unit is wrong if it makes more than this share of the rows impossible.
IMPOSSIBLE_SHARE_OF_WRONG_UNIT = 0.2
# Another unit is advised only if it makes less than this share impossible.
IMPOSSIBLE_SHARE_OF_RIGHT_UNIT = 0.05

# In the right unit, the 95th percentile of the ages lies between these numbers of years.
INFANCY_END = 5
VERY_OLD_AGE = 110
# Ages in days or months that all stay below this number are ages in years.
ABOVE_ANY_AGE_IN_YEARS = 130
# A column holds calendar years, and not ages, if more than SHARE_LIKE_YEARS of its numbers lie
# between this year and today.
EARLIEST_BIRTH_YEAR = 1850
SHARE_LIKE_YEARS = 0.9
# Five-year age groups are numbered up to 18, 19 or 21.
LAST_AGE_GROUP = 21
# Among children with cancer, more than this share are aged 2 or under.
MIN_SHARE_OF_INFANTS = 0.08
# A config that keeps only ages below this is meant for a file of the young.
YOUNG_AGE = 40
# The highest age is compared with this many ages just below it.
AGES_BELOW_CAP = 3
# A heap at the highest age, or at no follow-up, matters from this share of the rows.
NOTABLE_SHARE = 0.01

# The living have a closing date if half of them leave within a range that is this many times
# shorter than the range in which half of them were diagnosed.
CLOSING_DATE_NARROWING = 4
# That range of diagnoses must be longer than this many days.
MIN_SPREAD_OF_DIAGNOSES = 90
# The longest follow-up is expected to reach this part of the period of diagnosis, but no fewer
# and no more years than these.
EXPECTED_PART_OF_PERIOD = 1 / 8
EXPECTED_YEARS_LIMITS = (0.75, 1.5)
DAYS_PER_WEEK = 7
# Rounding up may put the end of follow-up this many days into the future.
ROUNDING_DAYS = 366


@dataclass(frozen=True)
class Durations:
    """A column of ages or of follow-up times, with its numbers as they were recorded."""

    # "age" or "follow_up".
    role: str
    column: SourceColumn
    # The distinct numbers, with NaN for no number, and by row the position of its number.
    values: Floats
    value_of_row: Integers
    # The unit that the user gave, such as "completed_months".
    stated_unit: str | None
    # The file itself gives the unit, as in `3 months`, so it cannot be wrong.
    file_gives_unit: bool = False

    @property
    def unit(self) -> str:
        """The unit in which the numbers are read: days, months or years."""
        return (self.stated_unit or DEFAULT_UNITS[self.role]).removeprefix("completed_")

    @property
    def unit_key(self) -> str:
        """The key of the config that states the unit."""
        return f"registry.units.{self.role}"

    @property
    def is_rounded_down(self) -> bool:
        """Whether the user said that the numbers are completed months or years."""
        return self.stated_unit in ("completed_months", "completed_years")

    @cached_property
    def counts(self) -> Integers:
        """By value, the number of rows that have it."""
        return np.bincount(self.value_of_row, minlength=len(self.values))

    @cached_property
    def is_placeholder(self) -> Mask:
        """By value, whether it is a number such as 999 that seems to mean unknown."""
        return placeholder_numbers(self.values, self.counts, zero_is_usual=self.role == "age")

    @cached_property
    def real_values(self) -> Floats:
        """The distinct numbers that some row has, without placeholders."""
        return self.values[~np.isnan(self.values) & ~self.is_placeholder & (self.counts > 0)]

    @cached_property
    def are_whole(self) -> bool:
        """Whether no real value has a fraction."""
        return bool((self.real_values % 1 == 0).all())

    def sample(self) -> tuple[Integers, Floats]:
        """Return the positions of a sample of the rows that have a real value, and those values."""
        row_count = len(self.value_of_row)
        rows = np.arange(*sample_of_rows(row_count).indices(row_count))
        numbers = np.where(self.is_placeholder, np.nan, self.values)[self.value_of_row[rows]]
        is_known = ~np.isnan(numbers)
        return rows[is_known], numbers[is_known]


def check_ages(ages: Durations, oldest_age_kept: float | None, log: SourceLog) -> None:
    """Stop if ages are in a wrong unit, and warn if they seem grouped, capped or unknown.

    `oldest_age_kept` is the upper limit of registry.rules.age, if there is one.
    """
    is_for_the_young = oldest_age_kept is not None and oldest_age_kept < YOUNG_AGE
    _, numbers = ages.sample()
    if len(numbers) and not ages.file_gives_unit:
        _refuse_years_of_birth(ages, numbers)
        _check_age_unit(ages, numbers, is_for_the_young, log)
    _warn_of_placeholders(ages, PLACEHOLDER_AGE(), log)
    _note_fractions(ages, log)
    # The remaining checks are for ages in whole months or years.
    if not _are_whole_months_or_years(ages):
        return
    if ages.unit == "years":
        if sign_of_groups := _sign_of_age_groups(ages, is_for_the_young):
            detail = f"from {ages.real_values.min():g} to {ages.real_values.max():g}"
            log.warn(ages.column, sign_of_groups, detail)
            return
        _warn_of_capped_ages(ages, oldest_age_kept, log)
    if not ages.is_rounded_down:
        _note_whole_units(ages, log)


def check_follow_up(
    follow_up: Durations, timeline: Timeline, alive: Mask, may_be_simulated: bool, log: SourceLog
) -> None:
    """Stop if follow-up times are in a wrong unit, and warn if they seem rounded or unknown.

    The `timeline` has each row's age and earliest possible day of diagnosis. If the data
    `may_be_simulated`, much follow-up in the future gives a warning and no error.
    """
    rows, numbers = follow_up.sample()
    if len(numbers) and not follow_up.file_gives_unit:
        sample = _FollowUpSample(
            numbers, timeline.age[rows], timeline.earliest_diagnosis[rows], alive[rows]
        )
        _check_follow_up_unit(follow_up, sample, may_be_simulated, log)
    _warn_of_placeholders(follow_up, PLACEHOLDER_FOLLOW_UP(), log)
    _note_fractions(follow_up, log)
    if not _are_whole_months_or_years(follow_up) or follow_up.is_rounded_down:
        return
    # The times are whole months or years, and are taken as exact. That is only worth a note, unless
    # many are 0: early deaths then have no follow-up time.
    if follow_up.counts[follow_up.values == 0].sum() <= NOTABLE_SHARE * len(follow_up.value_of_row):
        _note_whole_units(follow_up, log)
    elif follow_up.unit == "months":
        log.warn(follow_up.column, FOLLOW_UP_IN_WHOLE_MONTHS())
    else:
        log.warn(follow_up.column, FOLLOW_UP_IN_WHOLE_YEARS())


def _refuse_years_of_birth(ages: Durations, numbers: Floats) -> None:
    """Stop if nearly all of a sample of the ages, `numbers`, are calendar years."""
    is_like_year = (numbers > EARLIEST_BIRTH_YEAR) & (numbers <= year_of(last_possible_day()))
    if np.mean(is_like_year) > SHARE_LIKE_YEARS:
        raise InputError(
            f"{ages.column.place()}: holds years, not ages. If they are years of birth, replace "
            f"registry.columns.age with birth_date: {{year: {ages.column.name}}}."
        )


def _check_age_unit(
    ages: Durations, numbers: Floats, is_for_the_young: bool, log: SourceLog
) -> None:
    """Stop or warn if a sample of ages, `numbers`, is too old or too young in their unit.

    `is_for_the_young` means that the config keeps only young patients, so low ages are expected.
    """
    high_age = np.quantile(numbers, 0.95)
    fitting_units = [
        unit
        for unit, per_year in UNITS_PER_YEAR.items()
        if INFANCY_END < high_age / per_year <= VERY_OLD_AGE
    ]
    years = numbers / UNITS_PER_YEAR[ages.unit]
    if np.mean(years > OLDEST_AGE) > IMPOSSIBLE_SHARE_OF_WRONG_UNIT:
        raise _wrong_unit(ages, TIME_TOO_LONG(years=years.max()), fitting_units)
    # Ages can be too young only if years were read as days or months.
    if ages.unit == "years" or len(numbers) <= ENOUGH_ROWS:
        return
    if numbers.max() < ABOVE_ANY_AGE_IN_YEARS:
        raise _wrong_unit(ages, TIME_TOO_SHORT(years=years.max()), ["years"])
    if years.max() < INFANCY_END and fitting_units and not is_for_the_young:
        log.warn(ages.column, ALL_UNDER_FIVE(key=ages.unit_key, units=one_of(fitting_units)))


@dataclass(frozen=True)
class _FollowUpSample:
    """Some patients with their follow-up as recorded, on whom each unit can be tried."""

    # The follow-up times, in whatever unit the source has.
    numbers: Floats
    # In years at diagnosis.
    age: Floats
    # Counted from 1970.
    diagnosis_day: Floats
    alive: Mask

    def years(self, unit: str) -> Floats:
        """Return the follow-up in years, if it was recorded in this unit."""
        return self.numbers / UNITS_PER_YEAR[unit]

    def exit_day(self, unit: str) -> Floats:
        """Return the day on which follow-up ends, if it was recorded in this unit."""
        return self.diagnosis_day + self.years(unit) * DAYS_PER_YEAR

    def share_too_long(self, unit: str, future_is_possible: bool = False) -> float:
        """Return the share of the patients whose follow-up, in this unit, is impossibly long.

        It then ends past OLDEST_AGE, or in the future unless `future_is_possible`. A patient whose
        age or date of diagnosis is itself impossible does not count against the unit.
        """
        is_too_long = (self.age + self.years(unit) > OLDEST_AGE) & (self.age <= OLDEST_AGE)
        if not future_is_possible:
            today = last_possible_day()
            ends_in_future = self.exit_day(unit) > today + ROUNDING_DAYS
            is_too_long |= ends_in_future & (self.diagnosis_day < today)
        return float(np.mean(is_too_long))

    def is_too_short(self, unit: str) -> bool:
        """Return whether, in this unit, nobody is followed for as long as would be expected."""
        days = self.diagnosis_day[~np.isnan(self.diagnosis_day)]
        period_years = np.ptp(days) / DAYS_PER_YEAR if len(days) else 0.0
        expected_years = np.clip(period_years * EXPECTED_PART_OF_PERIOD, *EXPECTED_YEARS_LIMITS)
        return len(self.numbers) > ENOUGH_ROWS and self.years(unit).max() < expected_years

    def has_closing_date(self, exit_day: Floats) -> bool:
        """Return whether most of the living would leave at about one date, given these exit days.

        Their exits must lie much closer together than their diagnoses do.
        """
        is_living = self.alive & ~np.isnan(self.diagnosis_day)
        if is_living.sum() < ENOUGH_ROWS:
            return False
        spread_of_diagnoses = _shortest_half(self.diagnosis_day[is_living])
        if spread_of_diagnoses <= MIN_SPREAD_OF_DIAGNOSES:
            return False
        return _shortest_half(exit_day[is_living]) < spread_of_diagnoses / CLOSING_DATE_NARROWING


def _check_follow_up_unit(
    follow_up: Durations, sample: _FollowUpSample, may_be_simulated: bool, log: SourceLog
) -> None:
    """Stop or warn if another unit fits the follow-up better than the one in which it is read."""
    # In the right unit, the follow-up of most of the living ends at about one date.
    if sample.has_closing_date(sample.exit_day(follow_up.unit)):
        return
    units_with_closing_date = [
        unit for unit in UNITS_PER_YEAR if sample.has_closing_date(sample.exit_day(unit))
    ]
    exit_day_if_weeks = sample.diagnosis_day + DAYS_PER_WEEK * sample.numbers
    if not units_with_closing_date and sample.has_closing_date(exit_day_if_weeks):
        raise InputError(Finding(follow_up.column.place(), FOLLOW_UP_IN_WEEKS()))
    fitting_units = units_with_closing_date or [
        unit
        for unit in UNITS_PER_YEAR
        if sample.share_too_long(unit) < IMPOSSIBLE_SHARE_OF_RIGHT_UNIT
        and not sample.is_too_short(unit)
    ]

    longest_years = sample.years(follow_up.unit).max()
    if sample.share_too_long(follow_up.unit, may_be_simulated) > IMPOSSIBLE_SHARE_OF_WRONG_UNIT:
        raise _wrong_unit(follow_up, TIME_TOO_LONG(years=longest_years), fitting_units)
    is_too_short = sample.is_too_short(follow_up.unit)
    # Short follow-up can be true. It is an error only if another unit gives a closing date, or if
    # the unit is just the default. Otherwise it is at most a warning, below.
    if is_too_short and (units_with_closing_date or not follow_up.stated_unit):
        raise _wrong_unit(
            follow_up, TIME_TOO_SHORT(years=longest_years), fitting_units or [follow_up.unit]
        )
    if units_with_closing_date:
        raise _wrong_unit(follow_up, NO_COMMON_CLOSING_DATE(), units_with_closing_date)
    if may_be_simulated and sample.share_too_long(follow_up.unit) > IMPOSSIBLE_SHARE_OF_WRONG_UNIT:
        log.warn(follow_up.column, MUCH_FOLLOW_UP_IN_FUTURE())
    if is_too_short and fitting_units:
        log.warn(
            follow_up.column,
            ALL_FOLLOW_UP_SHORT(key=follow_up.unit_key, units=one_of(fitting_units)),
        )


def _wrong_unit(durations: Durations, symptom: Message, fitting_units: Sequence[str]) -> InputError:
    """Return the error for a column whose unit is wrong, which advises the units that fit.

    `symptom` says what is wrong with the numbers in their present unit.
    """
    stated_unit = durations.stated_unit or durations.unit
    role = ROLE_NAMES[durations.role]
    if not fitting_units:
        key = f"registry.columns.{durations.role}"
        message = NO_TIME_UNIT_FITS(stated_unit=stated_unit, role=role, symptom=symptom, key=key)
        return InputError(Finding(durations.column.place(), message))
    choices = [
        UNIT_OR_COMPLETED(unit=unit) if durations.are_whole and unit != "days" else unit
        for unit in fitting_units
    ]
    message = WRONG_TIME_UNIT(
        stated_unit=stated_unit,
        role=role,
        symptom=symptom,
        key=durations.unit_key,
        units=one_of(choices),
        unit=fitting_units[0],
    )
    return InputError(Finding(durations.column.place(), message))


def _warn_of_placeholders(durations: Durations, message: Message, log: SourceLog) -> None:
    """Warn of a placeholder such as 99 that could be a real age or follow-up time.

    An impossible one, such as an age of 999, needs no warning, since its rows become invalid.
    """
    highest_possible = OLDEST_AGE * UNITS_PER_YEAR[durations.unit]
    is_suspect = (
        durations.is_placeholder & (durations.values >= 0) & (durations.values <= highest_possible)
    )
    if is_suspect.any():
        log.warn_of_rows(durations.column, message, is_suspect[durations.value_of_row])


def _note_fractions(durations: Durations, log: SourceLog) -> None:
    """Add a note if numbers that were said to be rounded down have fractions."""
    if durations.is_rounded_down and not durations.are_whole:
        role = ROLE_NAMES[durations.role]
        log.notes.append(NO_HALF_UNIT_ADDED(key=durations.unit_key, role=role))


def _note_whole_units(durations: Durations, log: SourceLog) -> None:
    """Add a note that whole months or years were taken as exact, and not as rounded down."""
    role = ROLE_NAMES[durations.role]
    log.notes.append(
        WHOLE_UNITS_TAKEN_AS_EXACT(role=role, unit=durations.unit, key=durations.unit_key)
    )


def _are_whole_months_or_years(durations: Durations) -> bool:
    """Return whether all are whole months or years, in too many rows for that to be chance."""
    has_enough_rows = len(durations.value_of_row) >= ENOUGH_ROWS
    return durations.are_whole and durations.unit != "days" and has_enough_rows


def _sign_of_age_groups(ages: Durations, is_for_the_young: bool) -> Message | None:
    """Return a warning if whole years look like the codes, or the first ages, of age groups."""
    distinct_ages = ages.real_values
    if len(distinct_ages) < 3:
        return None
    # Low numbers could be true ages of children. But children's cancers are commonest in the first
    # years of life, whereas the first age groups of all patients are the rarest.
    infant_count = ages.counts[ages.values <= 2].sum()
    has_few_infants = infant_count < MIN_SHARE_OF_INFANTS * ages.counts.sum()
    if distinct_ages.max() <= LAST_AGE_GROUP and has_few_infants and not is_for_the_young:
        return AGES_LOOK_LIKE_GROUP_CODES()
    if len(distinct_ages) > 3 and (distinct_ages % 5 == 0).all():
        return AGES_ARE_MULTIPLES_OF_FIVE()
    return None


def _warn_of_capped_ages(ages: Durations, oldest_age_kept: float | None, log: SourceLog) -> None:
    """Warn if the highest age has so many patients that it may stand for all older ones."""
    highest_age = ages.real_values.max(initial=0)
    if oldest_age_kept is not None and oldest_age_kept < highest_age:
        # The config's age limit leaves these patients out anyway.
        return
    is_highest = ages.values == highest_age
    is_just_below = (ages.values >= highest_age - AGES_BELOW_CAP) & (ages.values < highest_age)
    rows_just_below = ages.counts[is_just_below].sum()
    most_rows_by_chance = max(ENOUGH_ROWS + rows_just_below, NOTABLE_SHARE * ages.counts.sum())
    if rows_just_below and ages.counts[is_highest].sum() > most_rows_by_chance:
        log.warn_of_rows(ages.column, AGES_CAPPED(), is_highest[ages.value_of_row])


def _shortest_half(values: Floats) -> float:
    """Return the length of the shortest range that holds half of the values."""
    sorted_values = np.sort(values)
    half = len(values) // 2
    return float((sorted_values[half:] - sorted_values[: len(values) - half]).min())
