"""Puts a data frame of patients through the checks that it shares with case files.

The checks themselves are in `stagesurv.reading.checks`. This module adds only what differs for a
data frame: its levels are never respelt, and its follow-up may be simulated.
"""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from stagesurv.columns import PATIENT_COLUMNS
from stagesurv.errors import InputError, Problems
from stagesurv.messages import Finding
from stagesurv.messages.case_checks import (
    DATES_WITHOUT_DAY,
    MUCH_FOLLOW_UP_IN_FUTURE,
    RISK_ENTRY_NOT_READ,
    SOME_DIAGNOSES_IN_FUTURE,
    SOME_FOLLOW_UP_IN_FUTURE,
    SOME_FOLLOW_UP_PAST_ANY_AGE,
    SPELLINGS_KEPT_APART,
)
from stagesurv.messages.case_file import (
    DIAGNOSIS_IN_FUTURE,
    EXIT_IN_FUTURE,
    FILE_COLUMN,
    NOT_A_DATE,
    NUMBER_EXPECTED,
    ROLE_NAMES,
    SPREADSHEET_ERROR_IN_CELL,
    TOO_OLD_AT_EXIT,
)
from stagesurv.notebook.patients import FRAME_NAME, Patients
from stagesurv.reading.checks.durations import Durations
from stagesurv.reading.checks.levels import LevelOrigins
from stagesurv.reading.checks.log import SourceColumn, SourceLog
from stagesurv.reading.checks.patients import PatientSource, validate
from stagesurv.reading.checks.times import RecordedTimes, check_placeholder_dates, check_times
from stagesurv.reading.date_text import FIRST_YEAR, LAST_YEAR
from stagesurv.reading.levels import join_spellings, refuse_codes_beside_words
from stagesurv.reading.stages import means_unknown
from stagesurv.reading.table import Column
from stagesurv.reading.timeline import LONGEST_MONTH, OLDEST_AGE, DateRange, days_since_1970

# These reasons make a file's row invalid. Simulated follow-up may well run on, so in a data frame
# each gives a warning instead.
WARNINGS_IF_SIMULATED = {
    DIAGNOSIS_IN_FUTURE(): SOME_DIAGNOSES_IN_FUTURE(),
    EXIT_IN_FUTURE(): SOME_FOLLOW_UP_IN_FUTURE(),
    TOO_OLD_AT_EXIT(age=OLDEST_AGE): SOME_FOLLOW_UP_PAST_ANY_AGE(age=OLDEST_AGE),
}


def check_patients(
    patients: Patients,
    frame: pd.DataFrame,
    words_in_settings: Collection[str],
    variables_to_impute: Collection[str],
) -> list[Finding]:
    """Return the warnings about the patients of a data frame, or raise an InputError.

    Args:
        patients: The typed table that was made from the data frame.
        frame: The data frame as the user gave it.
        words_in_settings: The keys and texts of the call's settings. Only the variables among them
            are checked.
        variables_to_impute: The variables whose missing values the call imputes.
    """
    table = _columns_to_check(patients.table, words_in_settings)
    # The checks add their warnings and the invalid rows to this log.
    log = SourceLog()
    _check_times(table, frame.index, log)

    number_columns = {}
    level_origins = {}
    for name in table:
        is_variable = name == "sex" or name not in PATIENT_COLUMNS
        if not is_variable or name not in words_in_settings:
            continue
        column = _source_column(table[name], frame.index)
        if table[name].dtype == "category":
            user_chose_levels = _did_user_choose_levels(
                table[name], name in patients.declared, name in variables_to_impute
            )
            table[name], level_origins[name] = _check_spellings(
                table[name], column, user_chose_levels, log
            )
        else:
            number_columns[name] = column
            log.mark_invalid(NUMBER_EXPECTED(), column, np.isinf(table[name].to_numpy()))
    warnings = [*_judge_invalid_rows(log), *log.warnings]

    source = PatientSource(
        FRAME_NAME,
        table,
        status_column=_source_column(table["dead"], frame.index),
        diagnosis_column=_source_column(table["diagnosis_date"], frame.index),
        number_columns=number_columns,
        invalid=log.invalid,
        # In a spreadsheet, the header would be the first row.
        last_row_number=len(table) + 1,
    )
    # An index that has a name and no repeats is taken as the patients' identifiers.
    has_named_index = any(name is not None for name in frame.index.names)
    return warnings + validate(
        table,
        [source],
        level_origins,
        has_identifiers=has_named_index and frame.index.is_unique,
        further_columns=frame[[name for name in frame if name not in table]],
    )


def check_partial_dates(
    patients: Patients, row_labels: pd.Index, are_dates_used: bool
) -> Iterator[Finding]:
    """Warn of dates of diagnosis that have no day, and stop if one that is used is only a year.

    An error of half a month is slight, but one of half a year is not. `are_dates_used` says whether
    the call has a life table or a window, which depend on the dates.
    """
    place = FILE_COLUMN(file=FRAME_NAME, column=repr("diagnosis_date"))
    is_only_year = patients.days_per_date > LONGEST_MONTH
    if are_dates_used and is_only_year.any():
        raise InputError(
            f"{place}, row {row_labels[is_only_year.argmax()]}: is only a year. Give whole dates, "
            f"such as 1 July of that year ({is_only_year.sum():,} such rows)."
        )
    if partial_date_count := np.count_nonzero(patients.days_per_date > 1):
        yield Finding(place, DATES_WITHOUT_DAY(), f"{partial_date_count:,} rows")


def check_late_entries(frame: pd.DataFrame) -> Iterator[Finding]:
    """Warn if patients have late entry times, as in a data set that `impute` made for a window."""
    if "risk_entry" in frame and (pd.to_numeric(frame["risk_entry"], errors="coerce") > 0).any():
        place = FILE_COLUMN(file=FRAME_NAME, column=repr("risk_entry"))
        yield Finding(place, RISK_ENTRY_NOT_READ())


def _columns_to_check(table: pd.DataFrame, words_in_settings: Collection[str]) -> pd.DataFrame:
    """Return the table without the columns that a config for the same call would not read.

    Those are the cause of death and the further numbers, unless the call uses them. The check for
    repeated rows counts the rows that would be alike by chance, by shuffling the follow-up times.
    An unused number may be that time in another unit, and would spoil the count.
    """
    uses_cause = "cause" in words_in_settings or "cause_specific" in words_in_settings
    names = []
    for name in table:
        if name == "cause":
            is_kept = uses_cause
        else:
            is_kept = (
                name in PATIENT_COLUMNS
                or name in words_in_settings
                or table[name].dtype == "category"
            )
        if is_kept:
            names.append(name)
    return pd.DataFrame({name: table[name] for name in names}, copy=False)


def _source_column(values: pd.Series, row_labels: pd.Index) -> SourceColumn:
    """Return what a message needs in order to point at a column of the data frame."""

    def text_in_row(position: int) -> str:
        value = values.iloc[position]
        if isinstance(value, pd.Timestamp):
            return value.date().isoformat()
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    return SourceColumn(FRAME_NAME, str(values.name), row_labels, text_in_row)


def _check_times(table: pd.DataFrame, row_labels: pd.Index, log: SourceLog) -> None:
    """Check the ages, dates and follow-up times, which a data frame must give in years."""
    columns = {
        role: _source_column(table[role], row_labels)
        for role in ("diagnosis_date", "age", "follow_up")
    }
    years = {role: table[role].to_numpy() for role in ("age", "follow_up")}
    durations = {}
    for role, numbers in years.items():
        # The checks take the distinct values, and each row's position among them.
        value_index_of_row, distinct_values = pd.factorize(numbers)
        durations[role] = Durations(
            role, columns[role], distinct_values, value_index_of_row, stated_unit="years"
        )

    is_no_date = ~table["diagnosis_year"].between(FIRST_YEAR, LAST_YEAR).to_numpy()
    reason = NOT_A_DATE(role=ROLE_NAMES["diagnosis_date"])
    log.mark_invalid(reason, columns["diagnosis_date"], is_no_date)
    days = np.where(is_no_date, np.nan, days_since_1970(table["diagnosis_date"]))
    dead = table["dead"].to_numpy()
    times = RecordedTimes(
        columns,
        dates={"diagnosis_date": DateRange(first=days, last=days)},
        durations=durations,
        years=years,
        alive=~dead,
        dead=dead,
        may_be_simulated=True,
    )
    check_placeholder_dates(times, "diagnosis_date", log)
    check_times(times, log)


def _did_user_choose_levels(values: pd.Series, is_declared: bool, is_imputed: bool) -> bool:
    """Return whether the user surely chose a category's levels, as listing them in a config does.

    `is_declared` means that the column came as a category. That is not enough, since
    `astype("category")` makes a level of every typing error, so the levels must also be ordered.
    But pandas orders all of Stata's labels. So if a variable to impute has a level such as
    "Unknown", its levels do not count as chosen.
    """
    if not (is_declared and values.cat.ordered):
        return False
    return not (is_imputed and any(map(means_unknown, values.dropna().unique())))


def _check_spellings(
    values: pd.Series, column: SourceColumn, user_chose_levels: bool, log: SourceLog
) -> tuple[pd.Series, LevelOrigins]:
    """Warn of levels that a file's reader would have joined, or would have taken as missing.

    Levels that the user chose are not checked.

    Returns:
        The variable without the levels that mean "no value" or are a spreadsheet's errors; and
        whether its other levels were chosen by the user or came from the data.
    """
    counts = values.value_counts(sort=False)
    counts = counts[counts > 0]
    if user_chose_levels or counts.empty:
        return values, LevelOrigins(are_listed=user_chose_levels)
    # The levels are read as a file's column would be, with one row for each level. `by_row` puts
    # that column's findings in the order of `counts`.
    level_column = Column.of(column.name, pa.array(list(counts.index), pa.string()))
    level_names = np.array(
        [name for name, *_ in level_column.spellings(column.place())], dtype=object
    )
    error_levels = counts.index[level_column.by_row(level_column.is_error)]
    if len(error_levels):
        log.mark_invalid(SPREADSHEET_ERROR_IN_CELL(), column, values.isin(error_levels).to_numpy())

    is_real_level = level_column.by_row(~level_column.no_value & ~level_column.is_error)
    real_names = level_column.by_row(level_names)[is_real_level]
    joined_levels, _ = join_spellings(
        pd.Categorical(real_names), named=(), is_sex=column.name == "sex"
    )
    refuse_codes_beside_words(column.name, list(joined_levels.categories))
    if len(joined_levels.categories) < len(counts):
        log.warn(column, SPELLINGS_KEPT_APART())
    if not is_real_level.all():
        values = values.cat.remove_categories(list(counts.index[~is_real_level]))
    names_and_counts = zip(real_names, map(int, counts[is_real_level]), strict=True)
    commonest_first = sorted(
        names_and_counts, key=lambda name_and_count: (-name_and_count[1], name_and_count[0])
    )
    return values, LevelOrigins(from_data=commonest_first)


def _judge_invalid_rows(log: SourceLog) -> list[Finding]:
    """Stop at invalid rows, but return warnings for those that simulated data could have."""
    # If there is a warning of much follow-up in the future, the milder ones would repeat it.
    is_future_reported = any(
        warning.message.is_a(MUCH_FOLLOW_UP_IN_FUTURE) for warning in log.warnings
    )
    problems = Problems()
    warnings = []
    for invalid_rows in log.invalid:
        place = invalid_rows.column.place(invalid_rows.rows)
        if invalid_rows.reason not in WARNINGS_IF_SIMULATED:
            problems.append(
                f"{place}: {invalid_rows.reason}. Correct those rows, or leave them out."
            )
        elif not (
            is_future_reported and invalid_rows.reason.is_a(DIAGNOSIS_IN_FUTURE, EXIT_IN_FUTURE)
        ):
            warnings.append(Finding(place, WARNINGS_IF_SIMULATED[invalid_rows.reason]))
    problems.raise_any()
    return warnings
