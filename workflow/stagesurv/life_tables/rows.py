"""Read a table by age and year in any usual layout, as one row for each of its values.

A life table, a population and a table of deaths are all read here. `settings.key` is the config's
key for the table, and `settings.title` is what messages call it.

A `Column` keeps each distinct value once, in `text`. Its `codes` have each row's position in
`text`, and `by_row` turns an array by distinct value into one by row. A value's spellings are its
label, if it has one, and its code.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.errors import InputError, Problems, listed, suggest
from stagesurv.life_tables.labels import (
    Span,
    age_spans,
    code_and_label,
    is_no_age,
    spans_around_middles,
    year_in_title,
    year_span,
)
from stagesurv.life_tables.layouts import read_tables
from stagesurv.messages import Finding, Message
from stagesurv.messages import life_table as messages
from stagesurv.reading.codes import normalised, trimmed
from stagesurv.reading.inputs import find_files
from stagesurv.reading.numbers import read_numbers, rows_without_value
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.base import Codes
from stagesurv.settings.life_table import TableSettings

# Eurostat's letters after a value, such as p for provisional.
FLAGS = r" +[bcdefimnprsuz]{1,3}$"
PERCENT_SIGN = "[ \xa0\u202f]?%$"
# The statistics offices' signs for a figure that is not available.
NO_FIGURE = r"^(:|\.{2,3}|…|-|–)$"
# A column that tells strata apart has no more levels than this, with this many rows for each.
MAX_LEVELS, MIN_ROWS_PER_LEVEL = 500, 5
NO_SPAN = Span(-1)
# These end the error about a label that cannot be read.
EXPECTED_AGE = "age. Write it as 67, 1-4 or 110+"
EXPECTED_YEAR = "year. Write it as 2010 or 2010-2014"

# The folder that the config's paths start from, or else tables that are in memory already.
TableSource = Path | list[Table]


@dataclass(frozen=True)
class TableRows:
    """The rows of a table's files, as their labels state them.

    The columns of `frame` are:
        year, last_year  the first and the last year in its label
        age, last_age    the first and the last age in its label. The last is -1 if only one is
                         stated, and both are -1 for a total, an unknown age or a remark
        age_label        that label
        is_open          whether the label includes all older ages
        value            the number, or NaN
        text             what its cell holds if it has no number, and else ""
        invalid_text     the same, but "" for a usual sign that there is no figure
        by0, by1, ...    the spellings of its level of each variable
        file, row        where it was read
    """

    frame: pd.DataFrame
    # The file and column of the values, and that column's name.
    place: str | Message
    column: str
    notes: list[Message]
    # What was asked of the files, and each table's file if it has one.
    request: Request
    paths: Mapping[str, Path | None]


@dataclass(frozen=True)
class _SourceTable:
    """One table, with the file that it came from, if there is one."""

    table: Table
    path: Path | None = None
    # This is given if the config names a file for each sex.
    sex: str | None = None


def read_rows(
    settings: TableSettings, source: TableSource, role: str, variables: Sequence[str], key: str
) -> TableRows:
    """Read the values that `settings.columns` has under `role`, with their levels of `variables`.

    `key` is what errors call the key of the column of values.
    """
    names = _names_of(settings, role)
    # One column for all has no sex.
    names_by_sex: dict[Any, Any] = names if isinstance(names, dict) else {None: names}
    wanted_names: list[str] = []
    axes = [_names_of(settings, name) for name in ("age", "year", *variables)]
    for names in (*axes, *names_by_sex.values()):
        wanted_names += [names] if isinstance(names, str) else names
    request = Request([*wanted_names, *settings.select], settings.key, settings)

    notes: list[Message] = []
    parts: list[pd.DataFrame] = []
    value_columns: list[tuple[Table, Column]] = []
    paths: dict[str, Path | None] = {}
    for source_table in _source_tables(source, request, settings):
        table = source_table.table
        paths[table.name] = source_table.path
        notes += table.notes
        for column_sex, name in names_by_sex.items():
            column = table.column(name, key)
            sex = source_table.sex or column_sex
            parts.append(_rows(table, column, sex, settings, variables, notes))
            value_columns.append((table, column))
    first_table, first_column = value_columns[0]
    place = first_table.place(first_column)
    frame = pd.concat(parts, ignore_index=True)
    if frame["value"].isna().all():
        raise InputError(Finding(place, messages.LIFE_TABLE_HAS_NO_NUMBERS(key=key)))
    return TableRows(frame, place, first_column.name, notes, request, paths)


def layout_problems(
    settings: TableSettings, value_roles: Sequence[str], variables: Sequence[str]
) -> Iterator[str]:
    """Yield what is wrong with the keys that all tables have, taken together.

    `value_roles` are the keys under `columns` that may name the values, and `variables` are those
    that may name a column of levels.
    """
    key, columns = settings.key, settings.columns
    known_roles = ["age", "year", *value_roles, *variables]
    for role, names in columns.items():
        if role not in known_roles:
            yield f"{key}.columns: unknown key {role!r}. {suggest(role, known_roles)}"
        elif isinstance(names, dict) and role not in value_roles:
            yield f"{key}.columns.{role}: is one column for both sexes. Give its name."
    if reserved_names := {"age", "year", *value_roles} & set(settings.by):
        name = min(reserved_names)
        yield f"{key}.by: {name!r} cannot be listed here. Age and year are always used."
    is_given_by_sex = any(
        isinstance(setting, dict) for setting in (settings.path, *columns.values())
    )
    if is_given_by_sex and "sex" not in settings.by:
        yield f"{key}.by: the table has a file or a column for each sex. Add sex."
    if settings.years_in == settings.ages_in == "columns":
        yield f"{key}.ages_in: the ages and the years cannot both be columns. Correct one key."
    for name in settings.recode.keys() - set(variables):
        yield f"{key}.recode: {name!r} is not in {key}.by. {suggest(name, variables)}"


def _names_of(settings: TableSettings, role: str) -> Any:
    """Return the name, or the possible names, of a role's column. By default it is the role's."""
    return settings.columns.get(role, role)


def _source_tables(
    source: TableSource, request: Request, settings: TableSettings
) -> Iterator[_SourceTable]:
    """Yield the tables that are in memory already, or else those of each file in the settings."""
    if not isinstance(source, Path):
        yield from map(_SourceTable, source)
        return
    paths = settings.path
    for sex, patterns in paths.items() if isinstance(paths, dict) else [(None, paths)]:
        for path in find_files(patterns, source, f"{settings.key}.path"):
            for table in _tables_in_file(path, request, settings):
                yield _SourceTable(table, path, sex)


def _tables_in_file(path: Path, request: Request, settings: TableSettings) -> list[Table]:
    """Return a file's tables, with only the rows that the key `select` asks for."""
    try:
        tables = read_tables(path, request, settings.years_in, settings.ages_in)
        # This raises an error if a column is lacking, which may be due to another layout.
        for role in ("year", "age"):
            tables[0].column(_names_of(settings, role), f"{settings.key}.columns.{role}")
    except InputError:
        if settings.years_in == settings.ages_in == "rows":
            _refuse_other_layout(path, request)
        raise
    return [_selected_rows(table, settings) for table in tables]


def _refuse_other_layout(path: Path, request: Request) -> None:
    """Raise an error that names the file's layout, if its years or its ages are not in rows."""
    for role, layout in (("year", "columns"), ("age", "columns"), ("year", "sheets")):
        layout_key = f"{role}s_in"
        try:
            tables = read_tables(path, request, **{layout_key: layout})
        except InputError:
            continue
        labels = {label for table in tables for label in table.column(role, "").text}
        if len(labels) > 1:
            raise InputError(
                f"{path.name}: its {role}s are {layout}. Set {request.key}.{layout_key} to "
                f"{layout}; {request.key}.columns can then name {listed(tables[0].header)}."
            ) from None


def _selected_rows(table: Table, settings: TableSettings) -> Table:
    """Return the table with only the rows that have one of the selected codes in each column."""
    is_kept = np.ones(len(table.rows), dtype=bool)
    notes = list(table.notes)
    for name, codes in settings.select.items():
        is_kept &= _rows_with_codes(table, name, codes, is_kept, f"{settings.key}.select")
        notes.append(
            messages.LIFE_TABLE_ROWS_SELECTED(table=settings.title, name=name, codes=listed(codes))
        )
    columns = [replace(column, codes=column.codes[is_kept]) for column in table.columns]
    return replace(table, columns=columns, rows=table.rows[is_kept], notes=notes)


def _rows_with_codes(table: Table, name: str, codes: Codes, is_candidate: Mask, key: str) -> Mask:
    """Return which rows have one of these codes in the column `name`.

    `is_candidate` marks the rows that the selection has kept so far. It is an error if none of them
    has one of the codes. A code also matches either half of a value such as `F:Females`. `key` is
    the config's key that lists the codes.
    """
    column = table.column(name, key)
    spellings_by_value = column.spellings(table.place(column))
    meanings_by_value = [
        {normalised(part) for spelling in spellings for part in code_and_label(spelling)}
        for spellings in spellings_by_value
    ]
    has_any_code = np.zeros(len(is_candidate), dtype=bool)
    for code in codes:
        means_code = np.array([normalised(code) in meanings for meanings in meanings_by_value])
        has_code = column.by_row(means_code)
        if not (has_code & is_candidate).any():
            present_values = [
                spellings_by_value[value][0] for value in np.unique(column.codes[is_candidate])
            ]
            raise InputError(
                f"{key}.{name}: no row of {table.name} has {trimmed(code)!r}. "
                f"{suggest(code, present_values)}"
            )
        has_any_code |= has_code
    return has_any_code


def read_values(table: Table, column: Column, request: Request) -> tuple[Floats, Mask, bool]:
    """Return a column's numbers, the rows that hold other text, and whether any is flagged.

    A flag is one of Eurostat's letters after a number, as in `0.0123 p`. `1.23%` is 0.0123.
    `request` has the settings of the file, which decide the decimal mark.
    """
    unflagged_text = column.text.str.replace(FLAGS, "", regex=True)
    bare_text = unflagged_text.str.replace(PERCENT_SIGN, "", regex=True)
    cleaned_column = replace(column, text=bare_text.str.replace(NO_FIGURE, "", regex=True))
    values = read_numbers(table, cleaned_column, request)
    is_percent = column.by_row((bare_text != unflagged_text).to_numpy(bool))
    values = np.where(is_percent, values / 100, values)
    is_flagged = column.by_row((unflagged_text != column.text).to_numpy(bool)) & ~np.isnan(values)
    is_invalid = np.isnan(values) & ~rows_without_value(cleaned_column)
    return values, is_invalid, bool(is_flagged.any())


def _rows(
    table: Table,
    column: Column,
    sex: str | None,
    settings: TableSettings,
    variables: Sequence[str],
    notes: list[Message],
) -> pd.DataFrame:
    """Return a row for each value of one column, with its ages, years and levels. Adds to `notes`.

    `sex` is given if the whole file or column is of one sex.
    """
    key = settings.key
    values, is_invalid, has_flags = read_values(table, column, Request(None, key, settings))
    if has_flags:
        notes.append(messages.FLAGGED_RATES_USED(table=settings.title))
    is_empty = np.isnan(values)
    text = column.by_row(column.text.to_numpy(object))
    cells: dict[str, Any] = {"file": table.name, "row": table.rows, "value": values}
    cells |= {"text": np.where(is_empty, text, ""), "invalid_text": np.where(is_invalid, text, "")}

    problems = Problems()
    is_used = ~is_empty
    with problems.collected():
        ages = table.column(_names_of(settings, "age"), f"{key}.columns.age")
        first, last, is_open = _ages(table, ages, is_empty, settings.title, notes)
        cells |= {"age": first, "last_age": last, "is_open": is_open == 1}
        cells["age_label"] = ages.by_row(ages.text.to_numpy(object))
        is_used &= first >= 0
    with problems.collected():
        years = table.column(_names_of(settings, "year"), f"{key}.columns.year")
        first, last, is_replaced = _years(table, years, is_used)
        cells |= {"year": first, "last_year": last}
    for number, name in enumerate(variables):
        with problems.collected():
            if name == "sex" and sex is not None:
                cells[f"by{number}"] = pd.Series([(sex,)] * len(table.rows))
            else:
                naming_key = f"{key}.by" if name in settings.by else f"{key}.columns.{name}"
                labels = table.column(_names_of(settings, name), naming_key)
                cells[f"by{number}"] = _spellings(table, labels, name, is_used)
    problems.raise_any()

    # A row without a year is a remark. A year such as "1959-" is replaced by another row.
    cells["age"] = np.where(cells["year"] < 0, -1, cells["age"])
    return pd.DataFrame(cells)[is_replaced == 0]


def _ages(
    table: Table, column: Column, is_empty: Mask, title: str, notes: list[Message]
) -> Integers:
    """Return each row's ages as three arrays: the first, the last, and 1 for an open band.

    The first is -1 for a total, an unknown age or a remark. `is_empty` marks the rows without a
    value. `title` names the table in a note, which is added to `notes`.
    """
    column = column.without_unused_values()
    labels = [column.labels.get(normalised(text), text) for text in column.text]
    spans = spans_around_middles(labels)
    if spans:
        notes.append(messages.AGES_TAKEN_AS_MIDDLES(table=title))
    else:
        spans = age_spans(labels)
    is_no_age_by_value = np.array([is_no_age(label) for label in labels])
    needs_age = ~is_empty & ~column.by_row(is_no_age_by_value)
    if not any(spans):
        needs_age = ~is_empty
    return _spans_by_row(table, column, spans, needs_age, EXPECTED_AGE)


def _years(table: Table, column: Column, is_used: Mask) -> Integers:
    """Return each row's years as three arrays: the first, the last, and 1 if another replaces it.

    The first is -1 for a row that has no year, which is allowed only if it is not used.
    """
    # A date, such as 1 July 2010, stands for its year.
    spans = [year_span(text) or year_span(year_in_title(text) or "") for text in column.text]
    return _spans_by_row(table, column, spans, is_used, EXPECTED_YEAR)


def _spans_by_row(
    table: Table, column: Column, spans: Sequence[Span | None], needs_span: Mask, expected: str
) -> Integers:
    """Turn the span of each distinct label into three arrays by row, with -1 first for none.

    It is an error if a row that needs a span has none. `expected` ends that error's text.
    """
    by_row = column.by_row(np.array([span or NO_SPAN for span in spans], int)).T
    is_unreadable = (by_row[0] < 0) & needs_span
    if is_unreadable.any():
        label = column.text_in_row(int(is_unreadable.argmax()))
        raise InputError(f"{table.place(column, is_unreadable)}: {label!r} is no {expected}.")
    return by_row


def _spellings(table: Table, column: Column, variable: str, is_used: Mask) -> np.ndarray:
    """Return each row's spellings of its level of a variable. A row that is used must have one."""
    spellings = column.by_row(pd.Series(column.spellings(table.place(column))).to_numpy())
    is_blank = column.blank & is_used
    if is_blank.any():
        raise InputError(
            f"{table.place(column, is_blank)}: is blank. Fill in every row's {variable}."
        )
    return spellings


def place_of(rows: pd.DataFrame, column: str) -> str:
    """Return the file, column and row of the first of these rows, and how many more there are."""
    first = rows.iloc[0]
    place = f"{first['file']}, column {column!r}, row {first['row']}"
    if len(rows) > 1:
        place += f" and {len(rows) - 1:,} more"
    return place


def other_row_and_columns(
    rows: TableRows, settings: TableSettings, first: pd.Series, second: pd.Series
) -> tuple[str, list[str]]:
    """Return where a repeated row was first read, and the columns that tell the two rows apart.

    `first` and `second` are rows of `rows.frame`. The columns are not among those that were read.
    """
    other_row = f"row {first['row']}"
    if first["file"] != second["file"]:
        return f"{other_row} of {first['file']}", []
    path = rows.paths[first["file"]]
    if not path:
        return other_row, []
    request = replace(rows.request, wanted=None)
    try:
        tables = read_tables(path, request, settings.years_in, settings.ages_in)
    except InputError:
        return other_row, []
    names = []
    for table in tables:
        if table.name == first["file"]:
            positions = [np.argmax(table.rows == row["row"]) for row in (first, second)]
            names += [
                column.name
                for column in table.columns
                if len(set(column.codes[positions])) > 1
                and could_define_strata(column)
                and not rows.request.wants([column.name])
            ]
    return other_row, list(dict.fromkeys(names))


def could_define_strata(column: Column) -> bool:
    """Return whether a column could tell strata apart: it has few values, and no fractions."""
    most_levels = min(MAX_LEVELS, len(column.codes) / MIN_ROWS_PER_LEVEL)
    if len(column.text) > most_levels:
        return False
    return not column.text.str.fullmatch(r"\d*[.,]\d*[1-9]\d*").any()
