"""Checks the typed table of patients, whether it came from files or from a data frame.

In these faults each row looks right, and only the rows together show that survival would be wrong.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError, Problems, listed
from stagesurv.messages import Finding
from stagesurv.messages.case_checks import (
    ENDS_AT_SPREADSHEET_LIMIT,
    EVERY_PATIENT_DEAD,
    LIVING_FOLLOWED_AFTER_LAST_DEATH,
    NO_DEATH_FROM_CANCER,
    NO_DEATH_FROM_OTHER_CAUSE,
    NO_PATIENT_DEAD,
    PLACEHOLDER_NUMBER,
    REPEATED_ROWS,
    STATUS_SEEMS_SWAPPED,
    STATUS_SWAPPED,
    VERY_EARLY_DIAGNOSES,
)
from stagesurv.messages.layouts import FILE_FOLLOWED_TO_EARLIER_DATE
from stagesurv.reading.checks.levels import LevelOrigins, check_levels
from stagesurv.reading.checks.log import (
    InvalidRows,
    SourceColumn,
    ValueCounts,
    describe_counts,
    merge_across_files,
)
from stagesurv.reading.checks.placeholders import USUAL_NUMBERS, placeholder_numbers
from stagesurv.reading.timeline import FIRST_REGISTRY_DAY, days_since_1970, sample_of_rows

# Fewer rows than this show nothing about a column as a whole, and fewer deaths about the causes.
ENOUGH_ROWS = 20
ENOUGH_DEATHS = 10
# The last rows of Excel's old and new formats.
LAST_ROWS_OF_SHEETS = (65_536, 1_048_576)
# A diagnosis is very early if it is this many years before the 5th percentile.
VERY_EARLY_YEARS = 30

# The closing date is this quantile of the exits, and exits within so many days are close to it.
CLOSING_QUANTILE = 0.98
CLOSE_DAYS = 45
# The status seems swapped if at least MOSTLY_DEAD of those who leave close to the closing date are
# dead, and at most HALF_DEAD of the others. It is surely swapped if more than NEARLY_ALL_DEAD of
# those who leave on the very day are dead.
MOSTLY_DEAD = 0.8
HALF_DEAD = 0.5
NEARLY_ALL_DEAD = 0.95

# The living may be followed for this many days after the last death without a warning.
MAX_DAYS_WITHOUT_DEATH = 92
# If a stretch of time has deaths on this many days, it is no chance that the next has none.
MANY_DAYS_WITH_DEATHS = 20

# One file's follow-up may close this many days before another's without a warning.
MAX_DAYS_BETWEEN_CLOSINGS = 183

# Copies of rows get a warning from this number and this share of the deaths, and only if there
# are this many times as many as chance would give.
MIN_COPIES = 5
MIN_SHARE_OF_COPIES = 0.01
TIMES_CHANCE = 5
MAX_DEATHS_COMPARED = 20_000


@dataclass(frozen=True)
class PatientSource:
    """One case file or one data frame, with its patients as they were read."""

    name: str
    # All its rows, with the columns of stagesurv.columns, before any rule has changed them.
    patients: pd.DataFrame
    # Where `dead` and `diagnosis_date` came from, and each variable that is a number.
    status_column: SourceColumn
    diagnosis_column: SourceColumn
    number_columns: Mapping[str, SourceColumn]
    # These rows are reported already.
    invalid: Sequence[InvalidRows]
    # The number that the last row has in a spreadsheet.
    last_row_number: int


def validate(
    patients: pd.DataFrame,
    sources: Sequence[PatientSource],
    variables: Mapping[str, LevelOrigins],
    *,
    kept: Mask | None = None,
    has_identifiers: bool = False,
    further_columns: pd.DataFrame | None = None,
    other_causes: ValueCounts = (),
) -> list[Finding]:
    """Return the warnings about a table of patients, or raise an InputError if it must be wrong.

    Args:
        patients: The rows of all the sources, with the columns of stagesurv.columns, after any
            rule has cut their follow-up.
        sources: The files or the data frame that the rows came from.
        variables: The categorical variables whose levels are to be checked.
        kept: The rows that the registry's rules keep. By default all are kept.
        has_identifiers: Whether identifiers show that no two rows are the same tumour.
        further_columns: Columns of the same rows that are not analysed. Rows that differ in them
            are not copies.
        other_causes: The file's codes that count as another cause of death, to show in a warning.
    """
    problems = Problems()
    source_warnings: list[Finding] = []
    for source in sources:
        with problems.collected():
            source_warnings += _check_source(source)
    problems.raise_any()

    warnings = merge_across_files(source_warnings)
    warnings += _check_outcomes(sources, other_causes)
    for name, origins in variables.items():
        warnings += check_levels(name, patients[name], origins)

    if kept is None:
        kept = np.ones(len(patients), dtype=bool)
    dead = patients["dead"].to_numpy()
    exit_day = exit_days(patients)
    warnings += _check_last_death(exit_day[kept & dead], exit_day[kept & ~dead])
    warnings += _check_closing_dates(patients, exit_day, kept & ~dead, sources)
    if not has_identifiers:
        warnings += _check_repeated_rows(patients, np.flatnonzero(kept & dead), further_columns)
    return warnings


def exit_days(patients: pd.DataFrame) -> Floats:
    """Return the day on which each patient's follow-up ends, counted from 1970."""
    follow_up_days = patients["follow_up"].to_numpy() * DAYS_PER_YEAR
    return np.round(days_since_1970(patients["diagnosis_date"]) + follow_up_days)


def _check_source(source: PatientSource) -> Iterator[Finding]:
    """Yield the warnings that can be found from one source alone."""
    if source.last_row_number in LAST_ROWS_OF_SHEETS:
        # A spreadsheet may have cut the file short.
        yield Finding(source.name, ENDS_AT_SPREADSHEET_LIMIT())
    yield from _check_early_diagnoses(source)
    yield from _check_swapped_status(source)
    for name, column in source.number_columns.items():
        yield from _check_placeholders(name, source.patients[name].to_numpy(), column)


def _check_early_diagnoses(source: PatientSource) -> Iterator[Finding]:
    """Warn of a mistyped century, which an age and a follow-up time would not contradict."""
    days = days_since_1970(source.patients["diagnosis_date"])
    sample = days[sample_of_rows(len(days))]
    sample = sample[~np.isnan(sample)]
    if not len(sample):
        return
    day_long_before_others = float(np.quantile(sample, 0.05)) - VERY_EARLY_YEARS * DAYS_PER_YEAR
    is_early = days < max(FIRST_REGISTRY_DAY, day_long_before_others)
    # Invalid rows have been reported already.
    for invalid in source.invalid:
        is_early &= ~invalid.rows
    if is_early.any():
        yield source.diagnosis_column.warning(VERY_EARLY_DIAGNOSES(), is_early)


def _check_swapped_status(source: PatientSource) -> Iterator[Finding]:
    """Stop or warn if the codes for dead and alive seem to be swapped.

    The follow-up of the living ends together at a closing date, the last linkage with the death
    register. Deaths are spread over time. So it is suspect if the dead end together.
    """
    sample = source.patients.iloc[sample_of_rows(len(source.patients))]
    exit_day = exit_days(sample)
    dead = sample["dead"].to_numpy()[~np.isnan(exit_day)]
    exit_day = exit_day[~np.isnan(exit_day)]
    if len(exit_day) < ENOUGH_ROWS:
        return
    closing_day = np.quantile(exit_day, CLOSING_QUANTILE, method="lower")
    is_close = exit_day > closing_day - CLOSE_DAYS
    close_count = np.count_nonzero(is_close)
    earlier_count = len(exit_day) - close_count
    count_in_year_before = np.count_nonzero(~is_close & (exit_day > closing_day - CLOSE_DAYS - 365))
    if min(close_count, earlier_count) < ENOUGH_ROWS / 2 or close_count < count_in_year_before / 2:
        # There are too few exits, or they do not gather at the end: no closing date shows.
        return
    if dead[is_close].mean() < MOSTLY_DEAD or dead[~is_close].mean() > HALF_DEAD:
        return
    place = source.status_column.place()
    on_closing_day = exit_day == closing_day
    many_end_on_closing_day = on_closing_day.sum() >= max(ENOUGH_ROWS, close_count / 2)
    if many_end_on_closing_day and dead[on_closing_day].mean() > NEARLY_ALL_DEAD:
        raise InputError(Finding(place, STATUS_SWAPPED()))
    yield Finding(place, STATUS_SEEMS_SWAPPED())


def _check_placeholders(name: str, numbers: Floats, column: SourceColumn) -> Iterator[Finding]:
    """Warn of a number such as 999 in a variable, which would be taken as a real value."""
    if not np.isin(numbers, USUAL_NUMBERS).any():
        return
    value_of_row, values = pd.factorize(numbers, use_na_sentinel=False)
    is_placeholder = placeholder_numbers(values, np.bincount(value_of_row))
    if is_placeholder.any():
        yield column.warning(PLACEHOLDER_NUMBER(name=name), is_placeholder[value_of_row])


def _check_outcomes(
    sources: Sequence[PatientSource], other_causes: ValueCounts
) -> Iterator[Finding]:
    """Warn if, in all the sources together, a vital status or a cause of death never occurs.

    `other_causes` are the codes that were taken as another cause of death, with their row counts.
    """
    tables = [source.patients for source in sources]
    row_count = sum(len(table) for table in tables)
    death_count = sum(int(table["dead"].sum()) for table in tables)
    if row_count >= ENOUGH_ROWS and death_count == row_count:
        yield Finding("registry.status", EVERY_PATIENT_DEAD())
    if row_count >= ENOUGH_ROWS and death_count == 0:
        yield Finding("registry.status", NO_PATIENT_DEAD())
    if "cause" not in tables[0]:
        return

    cancer_deaths = sum(int((table["cause"] == "cancer").sum()) for table in tables)
    other_deaths = sum(int((table["cause"] == "other").sum()) for table in tables)
    if not cancer_deaths and death_count >= ENOUGH_DEATHS:
        detail = describe_counts(other_causes)
        yield Finding("registry.cause.cancer", NO_DEATH_FROM_CANCER(), detail)
    if cancer_deaths and not other_deaths and death_count - cancer_deaths >= ENOUGH_DEATHS:
        yield Finding("registry.cause", NO_DEATH_FROM_OTHER_CAUSE())


def _check_last_death(death_days: Floats, exit_days_of_living: Floats) -> Iterator[Finding]:
    """Warn if the living are followed long after the last death.

    That happens when their follow-up ends on the day of the export, long after the last linkage.
    """
    if not (len(death_days) and len(exit_days_of_living)):
        return
    last_death_day = death_days.max()
    # A quarter of the living are followed for at least this many days after the last death.
    days_without_death = np.quantile(exit_days_of_living, 0.75) - last_death_day
    if days_without_death <= MAX_DAYS_WITHOUT_DEATH:
        return
    # The deaths in a stretch of the same length before the last death show if that can be chance.
    recent_death_days = death_days[death_days > last_death_day - days_without_death]
    if len(np.unique(recent_death_days)) >= MANY_DAYS_WITH_DEATHS:
        detail = f"The last death is on {np.datetime64(int(last_death_day), 'D')}."
        yield Finding("registry", LIVING_FOLLOWED_AFTER_LAST_DEATH(), detail)


def _check_closing_dates(
    patients: pd.DataFrame, exit_day: Floats, alive: Mask, sources: Sequence[PatientSource]
) -> Iterator[Finding]:
    """Warn if the living of some files are followed to an earlier date than those of another.

    That happens when each year's file is exported once, and never brought up to date. `patients`,
    `exit_day` and `alive` have the rows of all the `sources`, one source after another.
    """
    if len(sources) == 1:
        return
    follow_up_days = patients["follow_up"].to_numpy() * DAYS_PER_YEAR
    closing_days = {}
    end = 0
    for source in sources:
        start, end = end, end + len(source.patients)
        living = start + np.flatnonzero(alive[start:end])
        if len(living) < ENOUGH_ROWS:
            continue
        # If all are followed for the same time, such as five years, there is no closing date.
        if np.ptp(np.quantile(follow_up_days[living], [0.5, CLOSING_QUANTILE])) > CLOSE_DAYS:
            closing_days[source.name] = np.quantile(exit_day[living], CLOSING_QUANTILE)
    last_day = max(closing_days.values(), default=0)
    early_sources = [
        name for name, day in closing_days.items() if day < last_day - MAX_DAYS_BETWEEN_CLOSINGS
    ]
    if early_sources:
        first_day = min(closing_days.values())
        first_date, last_date = (np.datetime64(int(day), "D") for day in (first_day, last_day))
        detail = f"The files close between {first_date} and {last_date}."
        yield Finding(listed(early_sources), FILE_FOLLOWED_TO_EARLIER_DATE(), detail)


def _check_repeated_rows(
    patients: pd.DataFrame, rows_of_deaths: Integers, further_columns: pd.DataFrame | None
) -> Iterator[Finding]:
    """Warn if many deaths are copies of others, as after a join with a table of treatments.

    Only deaths are compared, as the living share their day of exit and are often alike by chance.

    `further_columns` are columns of the same rows that are not analysed. Rows that differ in them
    are not copies.
    """
    # Copies share their day of diagnosis, so a sample of days keeps them together.
    every_nth_day = len(rows_of_deaths) // MAX_DEATHS_COMPARED + 1
    days = patients["diagnosis_date"].to_numpy()[rows_of_deaths].astype("M8[D]").astype(np.int64)
    rows = rows_of_deaths[days % every_nth_day == 0]
    deaths = patients.iloc[rows]

    least_copies_to_warn = max(MIN_COPIES, MIN_SHARE_OF_COPIES * len(deaths))
    copy_count = int(deaths.duplicated().sum())
    if copy_count >= least_copies_to_warn and further_columns is not None:
        # As text, since a cell may hold something that cannot be hashed, such as a list.
        further_values = further_columns.iloc[rows].astype(str).set_axis(deaths.index)
        copy_count = int(
            pd.concat([deaths, further_values], axis=1, ignore_index=True).duplicated().sum()
        )
    if copy_count < least_copies_to_warn:
        return
    # Shuffled follow-up times show how many rows chance makes alike.
    shuffled_follow_up = np.random.default_rng(0).permutation(np.sort(deaths["follow_up"]))
    copies_by_chance = deaths.assign(follow_up=shuffled_follow_up).duplicated().sum()
    if copy_count > TIMES_CHANCE * (copies_by_chance + 1):
        detail = f"{copy_count / len(deaths):.0%} of the deaths"
        yield Finding("registry.columns", REPEATED_ROWS(), detail)
