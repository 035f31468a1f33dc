"""Checks one source's ages, dates and follow-up times, as they were recorded.

A source is one case file or one data frame. A "role" is what a column holds, such as "exit_date". A
`DateRange` has, by row, the `first` and `last` day since 1970 that a date could be, and a "whole"
date is known to the day. A "heap" is far more rows on one day than on comparable days.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import Problems
from stagesurv.messages import Message, MessageType
from stagesurv.messages.case_checks import (
    DATES_ON_1_JANUARY,
    DATES_ON_31_DECEMBER,
    DATES_ON_FIRST_OF_MONTH,
    DATES_ON_LAST_OF_MONTH,
    DEATHS_ON_1_JANUARY,
    DEATHS_ON_31_DECEMBER,
    DEATHS_ON_FIRST_OF_MONTH,
    DEATHS_ON_LAST_OF_MONTH,
    DEATHS_ON_ONE_DAY,
    PLACEHOLDER_BIRTH_DATE,
    PLACEHOLDER_DIAGNOSIS_DATE,
    PLACEHOLDER_EXIT_DATE,
    PLACEHOLDER_EXIT_DATE_OF_LIVING,
)
from stagesurv.messages.case_file import DATE_IS_PLACEHOLDER, EXIT_IN_FUTURE, ROLE_NAMES
from stagesurv.reading.checks.durations import (
    UNITS_PER_YEAR,
    Durations,
    check_ages,
    check_follow_up,
)
from stagesurv.reading.checks.log import SourceColumn, SourceLog
from stagesurv.reading.checks.placeholders import HEAP_FACTOR, placeholder_days
from stagesurv.reading.timeline import DateRange, Timeline, sample_of_rows

SET_LIVING_EXIT_DATE = (
    "set registry.rules.living_exit_date to the day until which the living are followed"
)
PLACEHOLDER_WARNINGS = {
    "birth_date": PLACEHOLDER_BIRTH_DATE,
    "diagnosis_date": PLACEHOLDER_DIAGNOSIS_DATE,
    "exit_date": PLACEHOLDER_EXIT_DATE,
}
# Follow-up time is the difference of these two dates, in a source that has both.
OTHER_END_OF_FOLLOW_UP = {"diagnosis_date": "exit_date", "exit_date": "diagnosis_date"}
# A heap on one day of the year has at least this many rows. A heap on one day of the month has at
# least twice as many.
SMALLEST_HEAP = 10
# The share of a column from which half a year's error shows in survival. It is small if the date
# sets the follow-up time, and large if it sets only the age or the year in the life table.
SMALL_SHARE = 0.05
LARGE_SHARE = 0.5
# The month, from 0 for January, whose first day is the first of the year, and the month whose last
# day is the last of the year.
MONTH_AT_END_OF_YEAR = {"first": 0, "last": 11}
# The warnings about heaps, by what the dates are of and by the day that they are heaped on.
HEAPED_IN_YEAR: dict[tuple[str, str], MessageType] = {
    ("anything", "first"): DATES_ON_1_JANUARY,
    ("anything", "last"): DATES_ON_31_DECEMBER,
    ("deaths", "first"): DEATHS_ON_1_JANUARY,
    ("deaths", "last"): DEATHS_ON_31_DECEMBER,
}
HEAPED_IN_MONTH: dict[tuple[str, str], MessageType] = {
    ("anything", "first"): DATES_ON_FIRST_OF_MONTH,
    ("anything", "last"): DATES_ON_LAST_OF_MONTH,
    ("deaths", "first"): DEATHS_ON_FIRST_OF_MONTH,
    ("deaths", "last"): DEATHS_ON_LAST_OF_MONTH,
}


@dataclass(frozen=True)
class RecordedTimes:
    """One source's columns of dates and durations, each by its role, such as "diagnosis_date"."""

    columns: Mapping[str, SourceColumn]
    dates: Mapping[str, DateRange]
    # The ages and the follow-up times, if the source has them and not the dates that give them.
    durations: Mapping[str, Durations]
    # The same durations by row, in years.
    years: Mapping[str, Floats]
    # A patient of unknown status is neither.
    alive: Mask
    dead: Mask
    # The upper limit of registry.rules.age.
    oldest_age_kept: float | None = None
    # Whether registry.rules.end_of_follow_up will cut the follow-up.
    has_end_of_follow_up: bool = False
    # Simulated follow-up may well run on into the future.
    may_be_simulated: bool = False


def check_times(times: RecordedTimes, log: SourceLog) -> Timeline:
    """Check a source's times, and return each patient's timeline.

    A wrong unit raises an InputError. Impossible rows and warnings are added to the log.
    """
    follow_up = times.durations.get("follow_up")
    days_per_unit = DAYS_PER_YEAR / UNITS_PER_YEAR[follow_up.unit if follow_up else "days"]
    # A follow-up time may have been rounded up by one of its units.
    timeline = Timeline.of(times.dates, times.years, rounding_days=days_per_unit)

    problems = Problems()
    if ages := times.durations.get("age"):
        with problems.collected():
            check_ages(ages, times.oldest_age_kept, log)
    if follow_up:
        with problems.collected():
            check_follow_up(follow_up, timeline, times.alive, times.may_be_simulated, log)
    problems.raise_any()

    _mark_impossible_rows(times, timeline, log)
    _warn_of_heaped_dates(times, log)
    return timeline


def check_placeholder_dates(times: RecordedTimes, role: str, log: SourceLog) -> None:
    """Look in the column with this role for a date such as 1900-01-01 that stands for unknown.

    The rows with that date are invalid if it lies far before all other dates. If it is among other
    dates but heaped, the rows get a warning.
    """
    dates = times.dates[role]
    whole_days = np.where(dates.is_partial, np.nan, dates.first)
    is_far_before_others, is_heaped = placeholder_days(whole_days, is_birth=role == "birth_date")
    warning = PLACEHOLDER_WARNINGS[role]()
    remedy = f"list it under registry.unknown.{role}"
    if role == "exit_date" and times.alive[is_far_before_others | is_heaped].all():
        # No dead patient has such a date, so it is taken to mean "no exit yet".
        warning = PLACEHOLDER_EXIT_DATE_OF_LIVING()
        remedy = f"leave it blank and {SET_LIVING_EXIT_DATE}"

    column = times.columns[role]
    if role == "birth_date" and times.oldest_age_kept is not None:
        # The age limit may well leave these patients out already.
        log.warn_of_rows(column, warning, is_heaped | is_far_before_others)
    else:
        log.mark_invalid(
            DATE_IS_PLACEHOLDER(role=ROLE_NAMES[role]), column, is_far_before_others, remedy
        )
        log.warn_of_rows(column, warning, is_heaped)


def _mark_impossible_rows(times: RecordedTimes, timeline: Timeline, log: SourceLog) -> None:
    """Mark as invalid the rows with impossible times, and name a likely remedy if there is one."""
    for reason, possible_roles, impossible_rows in timeline.impossibilities():
        rows = impossible_rows
        if reason.is_a(EXIT_IN_FUTURE) and times.has_end_of_follow_up:
            # The config ends follow-up at a date. That cuts a future exit of the living, who are
            # alive until then. A death in the future stays impossible.
            rows = impossible_rows & ~times.alive
        if not rows.any():
            continue
        # For example, an age comes from "age" or from "birth_date", and a source has one of the
        # two.
        role = next(role for role in possible_roles if role in times.columns)
        durations = times.durations.get(role)
        remedy = ""
        # Every one of these rows has a number such as 999, which seems to mean unknown.
        if durations and durations.is_placeholder[durations.value_of_row[rows]].all():
            remedy = f"list it under registry.unknown.{role}"
        elif reason.is_a(EXIT_IN_FUTURE) and times.alive[rows].all() and rows.sum() > 1:
            remedy = "set registry.rules.end_of_follow_up"
        elif rows.mean() > LARGE_SHARE:
            remedy = "check that registry.columns gives each date its own column"
        log.mark_invalid(reason, times.columns[role], rows, remedy)


class _WholeDates:
    """A sample of the dates in some rows of a column. Only those known to the day are in it."""

    def __init__(self, dates: DateRange, rows: Mask) -> None:
        sample = sample_of_rows(len(rows))
        first_days = dates.first[sample]
        is_whole = first_days == dates.last[sample]
        self.days = first_days[rows[sample] & is_whole].astype("M8[D]")
        # Calendar arithmetic is slow, so it is done once for each distinct day.
        day_of_row, days = pd.factorize(self.days.view(np.int64))
        days = days.view("M8[D]")
        months = days.astype("M8[M]")
        # From 0 for January.
        self.month = (months.astype(int) % 12)[day_of_row]
        self.is_day_of_month = {
            "first": (days == months)[day_of_row],
            "last": (days + 1 == months + 1)[day_of_row],
        }

    def share(self, is_chosen: Mask) -> float:
        """Return the share of the dates that are chosen."""
        return np.count_nonzero(is_chosen) / max(len(self.days), 1)

    def are_several_days(self, is_chosen: Mask) -> bool:
        """Return whether the chosen dates are not all the same day."""
        return len(np.unique(self.days[is_chosen])) > 1


def _warn_of_heaped_dates(times: RecordedTimes, log: SourceLog) -> None:
    """Warn of whole dates that only stand for their year or month, such as a filled-in 1 January.

    Of the exit dates only the deaths are looked at, since the living rightly end on one day.
    """
    everyone = np.ones_like(times.dead)
    samples = {
        role: _WholeDates(dates, times.dead if role == "exit_date" else everyone)
        for role, dates in times.dates.items()
    }
    for role, sample in samples.items():
        other_end = samples.get(OTHER_END_OF_FOLLOW_UP.get(role, ""))
        for message, share in _heaps(sample, other_end, are_deaths=role == "exit_date"):
            log.warn(times.columns[role], message, f"{share:.0%} of them")


def _heaps(
    dates: _WholeDates, other_end: _WholeDates | None, are_deaths: bool
) -> Iterator[tuple[Message, float]]:
    """Yield a warning for each heap in a column of dates, with the share of the dates in it.

    If follow-up time is the difference of these dates and another column's, `other_end` has that
    column's dates.
    """
    if are_deaths and (share := _share_heaped_on_one_day(dates)):
        yield DEATHS_ON_ONE_DAY(), share
        return
    subject = "deaths" if are_deaths else "anything"
    for day, month in MONTH_AT_END_OF_YEAR.items():
        in_any_month = dates.is_day_of_month[day]
        at_end_of_year = in_any_month & (dates.month == month)
        if _is_heap_in_year(dates, at_end_of_year, in_any_month, other_end is not None):
            yield HEAPED_IN_YEAR[subject, day](), dates.share(at_end_of_year)
        elif other_end is not None and _is_heap_in_month(dates, other_end, day):
            yield HEAPED_IN_MONTH[subject, day](), dates.share(in_any_month)


def _share_heaped_on_one_day(dates: _WholeDates) -> float:
    """Return the share of the commonest day if it stands out from all others, and otherwise 0."""
    _, counts = np.unique(dates.days, return_counts=True)
    # The zeros stand in if there are fewer than two distinct days.
    second_highest_count, highest_count = np.sort([0, 0, *counts])[-2:]
    stands_out = highest_count >= SMALLEST_HEAP + HEAP_FACTOR * second_highest_count
    if stands_out and highest_count > SMALL_SHARE * len(dates.days):
        return float(highest_count / len(dates.days))
    return 0.0


def _is_heap_in_year(
    dates: _WholeDates, at_end_of_year: Mask, in_any_month: Mask, sets_follow_up: bool
) -> bool:
    """Return whether 1 January or 31 December is far commoner than that day of other months.

    `at_end_of_year` marks the dates on that day of the year, and `in_any_month` those on the first
    (or last) day of any month. If the dates set the length of follow-up, a small share matters.
    Otherwise most of the dates must be heaped, and in several years.
    """
    usual_per_month = np.count_nonzero(in_any_month & ~at_end_of_year) / 11
    if at_end_of_year.sum() < SMALLEST_HEAP + HEAP_FACTOR * usual_per_month:
        return False
    if sets_follow_up:
        return dates.share(at_end_of_year) > SMALL_SHARE
    return dates.share(at_end_of_year) > LARGE_SHARE and dates.are_several_days(at_end_of_year)


def _is_heap_in_month(dates: _WholeDates, other_end: _WholeDates, day: str) -> bool:
    """Return whether most dates are a month's "first" or "last" day, at one end of follow-up only.

    If both ends are heaped alike, their errors cancel.
    """
    on_that_day = dates.is_day_of_month[day]
    excess_share = dates.share(on_that_day) - other_end.share(other_end.is_day_of_month[day])
    return (
        excess_share > LARGE_SHARE
        and on_that_day.sum() >= 2 * SMALLEST_HEAP
        and dates.are_several_days(on_that_day)
    )
