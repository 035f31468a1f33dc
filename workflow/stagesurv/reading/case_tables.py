"""Finds the tables of cases that a config names, and makes them fit the config's columns.

A "table" is one file, one sheet of a workbook or one file in a zip archive. The tables are stacked,
and a table of patients may be joined to them. A "role" is what a column holds, by its key under
registry.columns, such as "status".
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.errors import InputError, Problems, listed
from stagesurv.messages import Finding
from stagesurv.messages.layouts import COLUMN_IN_SOME_FILES_ONLY
from stagesurv.reading.conditions import REASON_BY_FLAG_RULE
from stagesurv.reading.date_text import PLACEHOLDER
from stagesurv.reading.formats import read_parts
from stagesurv.reading.inputs import find_files
from stagesurv.reading.joining import join_patients, request_with_keys
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Column, Request, Table, normalised_name
from stagesurv.settings.base import as_written
from stagesurv.settings.registry import Registry

IDENTIFIER_ROLES = ("id", "patient", "sequence")
# The name of the column that is added for the key registry.sex.
STATED_SEX = "(registry.sex)"


def read_case_tables(settings: Registry, request: Request, base: Path) -> list[Table]:
    """Return the requested columns of every table of cases. `base` is the config's folder."""
    join = settings.join
    request_for_tumours = request_with_keys(request, join) if join else request
    problems = Problems()
    tables: list[Table] = []
    for path in find_files(settings.path, base, "registry.path"):
        with problems.collected():
            tables += read_parts(path, request_for_tumours)
        # The limit on rows holds for all the files together too.
        check_shape("registry.path", rows=sum(len(table.rows) for table in tables), columns=0)
    problems.raise_any()
    return join_patients(tables, join, request, base) if join else tables


def all_columns(settings: Registry, base: Path) -> Table:
    """Return every column of the case files as one table of text, stacked and joined.

    The settings need no `columns`. A column that only some files have is blank in the others.
    """
    return stacked(read_case_tables(settings, Request(None, "registry", settings), base))


def stacked(tables: Sequence[Table]) -> Table:
    """Return one table with the rows of all these. Columns are matched by their names."""
    if len(tables) == 1:
        return tables[0]
    name_by_spelling: dict[str, str] = {}
    for table in tables:
        for column in table.columns:
            name_by_spelling.setdefault(normalised_name(column.name), column.name)
    names = list(name_by_spelling.values())
    lacks_patient = [table.lacks_patient for table in tables if table.lacks_patient is not None]
    return Table(
        f"{tables[0].name} and others",
        names,
        [_stacked_column(name, tables) for name in names],
        rows=np.concatenate([table.rows for table in tables]),
        notes=[note for table in tables for note in table.notes],
        delimiter=tables[0].delimiter,
        warnings=[warning for table in tables for warning in table.warnings],
        lacks_patient=np.concatenate(lacks_patient) if lacks_patient else None,
    )


def wanted_columns(settings: Registry) -> list[str]:
    """Return the name of every column that the config mentions."""
    wanted = [name for names in names_by_key(settings).values() for name in names]
    # A column that is plainly that of sex would contradict registry.sex.
    return [*wanted, "sex"] if settings.sex else wanted


def fit_to_tables(settings: Registry, tables: list[Table]) -> tuple[Registry, list[Table]]:
    """Return the settings and the tables, changed so that each table can be decoded alone.

    The settings lose those of a preset's columns that the tables do better without. The tables gain
    a column for registry.sex, and blank columns for what only other tables have.
    """
    _refuse_tables_to_be_joined(settings, tables)
    if settings.columns.age and settings.columns.birth_date:
        settings = _with_age_or_birth_date(settings, tables)
    if settings.sex:
        settings, tables = _with_stated_sex(settings, tables)
    for key, names in names_by_key(settings).items():
        if _may_be_blank(key, settings):
            tables = _with_blank_column(tables, names, key)
    return settings, tables


def names_by_key(settings: Registry) -> dict[str, list[str]]:
    """Return the names of the columns that the config gives, by their key under `registry`."""
    names = {
        f"columns.{role}": list(_names_in(names))
        for role, names in as_written(settings.columns).items()
    }
    for name, variable in settings.variables.items():
        # A variable with the key `from` is cut from another, and sex has its column as a role.
        if not variable.from_ and name != "sex":
            names[f"variables.{name}.column"] = list(_names_in(variable.column or name))
    if settings.cause:
        names["cause.column"] = list(_names_in(settings.cause.column))
    for rule in REASON_BY_FLAG_RULE:
        if flag := getattr(settings.rules, rule):
            names[f"rules.{rule}.column"] = list(_names_in(flag.column))
    return names


def _names_in(names: Any) -> Iterator[str]:
    """Yield the names of columns in a piece of the config, however deeply they are nested."""
    if isinstance(names, str):
        yield names
    elif isinstance(names, dict):
        yield from _names_in(list(names.values()))
    elif names:
        for nested in names:
            yield from _names_in(nested)


def _refuse_tables_to_be_joined(settings: Registry, tables: Sequence[Table]) -> None:
    """Stop if no table has all the roles, and one has no diagnoses but has what the others lack."""
    names_by_role = {
        key: names
        for key, names in names_by_key(settings).items()
        if key.startswith("columns.") and not _may_be_blank(key, settings)
    }
    roles_by_table = [
        {role for role, names in names_by_role.items() if table.first_of(names)} for table in tables
    ]
    tumours, patients = [], []
    for table, roles in zip(tables, roles_by_table, strict=True):
        if "columns.diagnosis_date" in roles:
            tumours.append(table)
        elif roles:
            patients.append(table)
    if not (tumours and patients) or set().union(*roles_by_table) in roles_by_table:
        return
    shared_names = [name for name in patients[0].header if name and name in tumours[0].header]
    key = shared_names[0] if len(shared_names) == 1 else "the column that links them"
    raise InputError(
        f"registry.path: {listed(table.name for table in patients)} has columns that "
        f"{tumours[0].name!r} lacks, and no date of diagnosis. The files under `path` are stacked, "
        "but these must be joined. Keep only the tumours under `path`, and add registry.join: "
        f"{{path: {patients[0].name}, key: {key}}}."
    )


def _with_age_or_birth_date(settings: Registry, tables: Sequence[Table]) -> Registry:
    """Keep one of a preset's columns for the age and the birth date.

    The birth date is the more exact. It is kept if every row has one, or if there is no age.
    """
    names = names_by_key(settings)
    births = [table.first_of(names["columns.birth_date"]) for table in tables]
    ages = [table.first_of(names["columns.age"]) for table in tables]
    if all(births) and (not all(ages) or all(map(_has_every_date, filter(None, births)))):
        return settings.but(columns=settings.columns.but(age=None))
    return settings.but(columns=settings.columns.but(birth_date=None))


def _has_every_date(column: Column) -> bool:
    is_unknown = column.no_value | column.matches(PLACEHOLDER) | column.contains("9999[/.-]|^9999")
    return not column.counts[is_unknown].any()


def _with_stated_sex(settings: Registry, tables: list[Table]) -> tuple[Registry, list[Table]]:
    """Give each table a column in which everyone has the sex that registry.sex states."""
    # Only a preset can name a column for sex beside that key.
    names = [*names_by_key(settings).get("columns.sex", []), "sex"]
    for table in tables:
        if column := table.first_of(names):
            raise InputError(
                f"{table.place(column)}: gives each row's sex. Remove registry.sex, and name this "
                "column as registry.columns.sex."
            )
    sex = str(settings.sex).capitalize()
    tables = [
        table.with_column(Column.constant(STATED_SEX, sex, len(table.rows))) for table in tables
    ]
    return settings.but(columns=settings.columns.but(sex=STATED_SEX)), tables


def _may_be_blank(key: str, settings: Registry) -> bool:
    """Return whether a patient can be analysed without a value in the column that a key names."""
    part, _, name = key.removesuffix(".column").partition(".")
    if part == "columns":
        return name in IDENTIFIER_ROLES
    if part == "variables":
        return not settings.variables[name].in_life_table
    return True


def _with_blank_column(tables: list[Table], names: list[str], key: str) -> list[Table]:
    """Give a blank column, and a warning, to each table that lacks a column which others have.

    `names` are the names that the column may have, and `key` is where the config lists them.
    """
    columns = [table.first_of(names) for table in tables]
    name = next((column.name for column in columns if column), None)
    if name is None:
        return tables
    message = COLUMN_IN_SOME_FILES_ONLY(column=repr(name), key=f"registry.{key}")
    # One warning names all the tables that lack the column.
    warning = Finding(listed(table.name for table in tables if not table.first_of(names)), message)
    filled_tables = []
    for table, column in zip(tables, columns, strict=True):
        if column:
            filled_tables.append(table)
        else:
            filled = table.with_column(Column.constant(name, "", len(table.rows)))
            filled_tables.append(replace(filled, warnings=[*table.warnings, warning]))
    return filled_tables


def _stacked_column(name: str, tables: Sequence[Table]) -> Column:
    """Return one column with the rows of all the tables. It is blank where a table lacks it."""
    found_parts = [table.find(name) for table in tables]
    parts = [
        part or Column.constant(name, "", len(table.rows))
        for part, table in zip(found_parts, tables, strict=True)
    ]
    position_of_value, distinct_texts = pd.factorize(pd.concat([part.text for part in parts]))
    # Each part's values come after those of the parts before it.
    starts = np.cumsum([0, *(len(part.text) for part in parts[:-1])])
    codes = np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=True)])
    real_parts = list(filter(None, found_parts))
    return Column(
        name,
        codes=position_of_value[codes],
        text=pd.Series(distinct_texts),
        labels={code: label for part in parts for code, label in part.labels.items()},
        is_typed=all(part.is_typed for part in real_parts),
        declared_missing=frozenset().union(*(part.declared_missing for part in parts)),
        unit=real_parts[0].unit,
    )
