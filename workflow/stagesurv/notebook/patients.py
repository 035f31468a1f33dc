"""Turns a notebook's data frame into the typed table of patients that case files give."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stagesurv.arrays import Floats
from stagesurv.columns import CAUSES, WORKING_COLUMNS
from stagesurv.errors import InputError, listed
from stagesurv.life_tables.life_table import level_text
from stagesurv.reading.dates import read_dates
from stagesurv.reading.levels import Aliases, join_spellings
from stagesurv.reading.table import Column, Table
from stagesurv.reading.timeline import OLDEST_AGE
from stagesurv.settings.registry import Dates

# What messages call the data frame.
FRAME_NAME = "patients"
REQUIRED_COLUMNS = ("age", "diagnosis_date", "follow_up", "dead")
# The key of a data frame's `attrs` under which stagesurv keeps what it knows about that frame.
ATTRS_KEY = "stagesurv"
START_OF_1970 = pd.Timestamp(0)
ONE_SECOND = pd.Timedelta(seconds=1)
# A follow-up time up to this many years is zero, but for rounding.
NO_FOLLOW_UP_YEARS = 1e-9


@dataclass(frozen=True)
class Patients:
    """A data frame's patients as a typed table, with what is known about their variables."""

    # With the columns of stagesurv.columns, in the order of the caller's rows.
    table: pd.DataFrame
    # The variables whose levels the user set. Those levels stand even if no patient has them.
    declared: tuple[str, ...]
    # For a frame that `read` gave: each variable's other spellings of its levels.
    aliases: dict[str, Aliases]
    # The number of days that each date of diagnosis may stand for: 1, or a month's or a year's.
    days_per_date: Floats


def patient_table(
    frame: pd.DataFrame, words_in_settings: Collection[str], grouping_variables: Collection[str]
) -> Patients:
    """Return the typed table, or raise an InputError if a value cannot be what its column is for.

    `words_in_settings` are all the keys and texts of the call's settings. A column that is named
    among them is always kept. In the `grouping_variables`, numbers are the codes of levels.
    """
    _check_columns(frame)
    rows = frame.reset_index(drop=True)
    dates, days_per_date = _read_diagnosis_dates(rows["diagnosis_date"], frame.index)
    columns = _core_columns(rows, dates, frame.index)
    for name in rows:
        if name in (*columns, *WORKING_COLUMNS) or not isinstance(name, str):
            continue
        if name in words_in_settings or _is_variable(rows[name]):
            columns[name] = _as_variable(rows[name], is_grouping=name in grouping_variables)
    table = pd.DataFrame(columns)

    # If `stagesurv.read` made the frame, it noted which variables took their levels from the data.
    from_config = frame.attrs.get(ATTRS_KEY, {})
    levels_from_data = from_config.get("free", ())
    declared_variables = [
        name
        for name in table.select_dtypes("category")
        if name == "cause" or (rows[name].dtype == "category" and name not in levels_from_data)
    ]
    return Patients(table, tuple(declared_variables), from_config.get("aliases", {}), days_per_date)


def as_table(name: str, frame: pd.DataFrame, row_labels: pd.Index) -> Table:
    """Return a data frame's cells as text, so that a reader of files can decode them.

    Messages call the table `name`, and point at its rows by their `row_labels`.
    """

    def as_column(values: pd.Series) -> Column:
        """Return one column for the reader. Python objects are first turned into text."""
        if values.dtype.kind != "O":
            return Column.of(str(values.name), pa.array(values))
        codes, distinct_values = pd.factorize(values)
        # A missing value has the code -1, and so takes the blank at the end.
        texts = np.array([*map(level_text, distinct_values), ""], dtype=object)
        return Column.of(str(values.name), pa.array(texts[codes], pa.string()))

    columns = [as_column(values) for _, values in frame.items()]
    return Table(name, [column.name for column in columns], columns, row_labels.to_numpy())


def without_time_zone(dates: pd.Series) -> pd.Series:
    """Return dates or time stamps, Arrow's too, in NumPy's type and in their local time."""
    if isinstance(dates.dtype, pd.ArrowDtype):
        dates = pa.array(dates).to_pandas(date_as_object=False).set_axis(dates.index)
    return dates.dt.tz_localize(None)


def _check_columns(frame: pd.DataFrame) -> None:
    """Stop unless this is a data frame with rows and with the required columns, each once."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The patients must be a pandas data frame, not {type(frame).__name__}.")
    if absent_columns := [name for name in REQUIRED_COLUMNS if name not in frame]:
        raise InputError(
            f"The patients lack the columns {listed(absent_columns)}. Add or rename them."
        )
    if frame.columns.has_duplicates:
        repeated_names = frame.columns[frame.columns.duplicated()]
        raise InputError(
            f"The patients have two columns named {listed(repeated_names)}. Rename one."
        )
    if frame.empty:
        raise InputError("There are no patients. Check how they were selected.")


def _core_columns(rows: pd.DataFrame, dates: pd.Series, row_labels: pd.Index) -> dict[str, Any]:
    """Return the typed columns that are not variables, or stop at the first invalid one.

    `dates` are the dates of diagnosis, already read. `row_labels` is the caller's index, by which a
    message points at a row.
    """

    def require(
        name: str, is_valid: pd.Series, expected: str, hint: str = "Correct them, or leave them out"
    ) -> None:
        """Stop at the first row of column `name` that is not valid.

        `expected` says what a value must be, such as "an age in years".
        """
        if not is_valid.all():
            row = int(np.argmin(is_valid))
            raise InputError(
                f"Column {name!r}, row {row_labels[row]}: {rows[name][row]} is not {expected} "
                f"({(~is_valid).sum():,} such rows). {hint}."
            )

    age = _as_years(rows["age"])
    follow_up = _as_years(rows["follow_up"])
    dead = rows["dead"]
    require("age", age.between(0, OLDEST_AGE), "an age in years")
    is_possible_time = follow_up.between(NO_FOLLOW_UP_YEARS, OLDEST_AGE, inclusive="neither")
    require("follow_up", is_possible_time, "a time in years, above zero")
    require("diagnosis_date", dates.notna(), "a date")
    if dead.dtype != bool:
        is_status = dead.notna() & (dead.isin([0, 1]) | dead.isin([False, True]))
        require("dead", is_status, "True or False")
    columns = {
        "age": age,
        "follow_up": follow_up,
        "dead": dead.astype(bool),
        "diagnosis_date": dates,
        "diagnosis_year": dates.dt.year,
    }
    if "cause" in rows:
        # Only the distinct values are read. A missing value has the code -1, and takes the blank.
        codes, distinct_values = pd.factorize(rows["cause"])
        causes = pd.Index([*distinct_values, ""], dtype=object, tupleize_cols=False)
        # Leaving out the rows with a cause would leave out the deaths.
        hint = "Recode or rename the column"
        is_cause = pd.Series(causes.isin([*CAUSES, ""])[codes])
        require("cause", is_cause, f"missing or one of {listed(CAUSES)}", hint)
        cause_codes = pd.Index(CAUSES, dtype=object).get_indexer(causes)[codes]
        codes_of_dead = np.where(columns["dead"], cause_codes, -1)
        columns["cause"] = pd.Series(pd.Categorical.from_codes(codes_of_dead, CAUSES))
    return columns


def _as_years(column: pd.Series) -> pd.Series:
    """Return a column as numbers, with NaN for what is no number."""
    # NumPy's kinds m and M are durations and dates.
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {column.name!r}: holds dates or durations. Give a number of years, such as "
            "the days over 365.241."
        )
    return pd.to_numeric(column, errors="coerce").astype(float)


def _read_diagnosis_dates(column: pd.Series, row_labels: pd.Index) -> tuple[pd.Series, Floats]:
    """Return the middle of the days that each date may stand for, and how many days those are."""
    # A column of real dates needs no reading. Any other column is read as a file's would be.
    if column.dtype.kind == "M":
        stamps = without_time_zone(column)
        # pandas takes a number such as 20150131 as nanoseconds, which is under a second into 1970.
        is_first_instant = stamps.between(START_OF_1970 - ONE_SECOND, START_OF_1970 + ONE_SECOND)
        if is_first_instant.all() and (stamps != START_OF_1970).any():
            raise InputError(
                "Column 'diagnosis_date': every date is an instant of 1 January 1970, as when "
                "pandas.to_datetime is given numbers. Give it their `format` or `origin`."
            )
        return stamps.dt.normalize().astype("M8[s]"), np.ones(len(column))
    text = column.astype(str) if isinstance(column.dtype, pd.PeriodDtype) else column
    table = as_table(FRAME_NAME, text.to_frame(), row_labels)
    (dates,) = read_dates(table, table.columns, Dates(partial="midpoint"))
    # `first` and `last` are the ends of the span that each date may stand for, in days since 1970.
    middle = START_OF_1970 + pd.to_timedelta((dates.first + dates.last) // 2, "D")
    return pd.Series(middle).astype("M8[s]"), dates.last - dates.first + 1


def _is_variable(column: pd.Series) -> bool:
    """Return whether a column that the settings do not mention is kept as a variable.

    Identifiers and further dates are not kept, so that having them changes no imputation.
    """
    # NumPy's kinds are f for floats, b for booleans, i and u for integers, and O for text or other.
    kind = column.dtype.kind
    if kind in "fb" or column.dtype == "category":
        return True
    if kind == "O" and "string" not in pd.api.types.infer_dtype(column):
        # True and False with missing values among them.
        return column.dtype == object and column.dropna().isin([0, 1]).all()
    return kind in "iuO" and not column.is_unique


def _as_variable(column: pd.Series, is_grouping: bool) -> pd.Series:
    """Return a column as floats, or as a category whose levels are text. A blank is missing."""
    # NumPy's kinds are f for floats, i and u for integers, b for booleans, and O for text.
    is_number = column.dtype.kind in "fiub"
    if is_number and not is_grouping:
        return column.astype(float)
    categorical = column.astype("category").cat
    texts = [level_text(level) for level in categorical.categories]
    levels = list(dict.fromkeys(text for text in texts if text.strip()))
    if column.dtype.kind == "O" and column.dtype != "category" and levels:
        # Plain text takes the order that a file's levels get.
        levels_as_in_file, _ = join_spellings(pd.Categorical(levels), named=levels, is_sex=False)
        # If a file's reader would join some spellings, its order is not of these levels.
        if set(levels_as_in_file.categories) == set(levels):
            levels = list(levels_as_in_file.categories)
    # A missing value has the code -1, and so takes the -1 at the end.
    codes = np.append(pd.Index(levels).get_indexer(texts), -1).take(categorical.codes.to_numpy())
    return pd.Series(pd.Categorical.from_codes(codes, levels, categorical.ordered))
