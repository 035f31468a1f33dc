"""A life table in any usual layout, as one row per stratum, period and band of ages."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.errors import InputError, Problems, listed, suggest
from stagesurv.reading.codes import fold, tidy
from stagesurv.reading.inputs import find_files
from stagesurv.reading.life_table_bands import BLOCK, with_age_bands, with_periods
from stagesurv.reading.life_table_labels import NO_AGE, age_span, code_and_label, year_span
from stagesurv.reading.life_table_layouts import read_tables
from stagesurv.reading.life_table_strata import Level, joined_levels
from stagesurv.reading.numbers import has_no_value, read_numbers
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.life_table import LifeTableSettings

KINDS = ("rate", "survival", "death")
# Eurostat's letters after a value, such as p for provisional; and the offices' signs for none.
FLAGS = r" +[bcdefimnprsuz]{1,3}$"
NO_FIGURE = r"^(:|\.{2,3}|…|-|–)$"
MOST_LEVELS = 500


@dataclass
class RawLifeTable:
    """`frame` has stratum, year, last_year, age, ages (the band's width), is_open, value, file and
    row; and in `wrong` the text of a value that is no number."""

    settings: LifeTableSettings
    kind: str
    frame: pd.DataFrame
    # A level for each variable in `by`.
    strata: list[tuple[Level, ...]]
    # The file and column of the values, and that column's name.
    place: str
    column: str
    notes: list[str]


def read_life_table(settings: LifeTableSettings, base: Path | list[Table]) -> RawLifeTable:
    """From the files under `base`, or from tables that are in memory already."""
    Problems(_setting_problems(settings)).raise_any()
    columns, by = {"year": "year"} | settings.columns, settings.by
    kind = next(kind for kind in KINDS if kind in columns)
    given = columns[kind]
    values: dict[Any, Any] = given if isinstance(given, dict) else {None: given}
    named = [columns["age"], columns["year"], *values.values(), *(columns.get(v, v) for v in by)]
    wanted = [name for own in named for name in ([own] if isinstance(own, str) else own)]
    request = Request([*wanted, *settings.select], "life_table", settings)
    parts, notes, used = [], [], []
    files: dict[str, Path] = {}
    found = (
        _in_files(base, request, settings, files)
        if isinstance(base, Path)
        else [(None, own) for own in base]
    )
    for file_sex, table in found:
        notes += table.notes
        for column_sex, name in values.items():
            column = table.column(name, f"life_table.columns.{kind}")
            parts.append(_rows(table, column, file_sex or column_sex, settings, notes))
            used.append((table.place(column), column.name))
    frame = pd.concat(parts, ignore_index=True)
    if frame["value"].isna().all():
        raise InputError(f"{used[0][0]}: has no numbers. Check life_table.columns.{kind}.")
    frame, strata = _with_strata(frame, settings, notes)
    frame = with_age_bands(_without_copies(frame, notes))
    is_filled = frame["value"].notna() | (frame["wrong"] != "")
    is_filled = is_filled.groupby([frame[key] for key in BLOCK]).transform("any")
    if not is_filled.all():
        notes.append("Years for which the life table has no values at all count as not in it.")
    frame, said = with_periods(frame[is_filled])
    twice = frame.duplicated([*BLOCK, "age"], keep=False)
    if twice.mean() > 0.5:
        raise InputError(_repeated(frame[twice], files, request, settings))
    return RawLifeTable(settings, kind, frame, strata, *used[0], [*dict.fromkeys(notes), *said])


def _setting_problems(settings: LifeTableSettings) -> Iterator[str]:
    columns, by = settings.columns, settings.by
    known = ["age", "year", *KINDS, *by]
    if stray := [key for key in columns if key not in known]:
        yield f"life_table.columns: unknown key {stray[0]!r}. {suggest(stray[0], known)}"
        return
    if "age" not in columns:
        yield "life_table.columns: the key 'age' is missing. Add it."
    if "year" not in columns and settings.years_in == "rows":
        yield (
            "life_table.columns: the key 'year' is missing. Add it, or set life_table.years_in if "
            "the years are columns or sheets."
        )
    for key, own in columns.items():
        if isinstance(own, dict) and key not in KINDS:
            yield f"life_table.columns.{key}: is one column for both sexes. Give its name."
    if sum(kind in columns for kind in KINDS) != 1:
        yield "life_table.columns: give exactly one of rate, survival and death."
    if taken := {"age", "year", *KINDS} & set(by):
        yield f"life_table.by: {min(taken)!r} cannot be listed here. Age and year are always used."
    if "sex" not in by and any(isinstance(v, dict) for v in (settings.path, *columns.values())):
        yield "life_table.by: the table has a file or a column for each sex. Add sex."
    for name in settings.recode.keys() - set(by):
        yield f"life_table.recode: {name!r} is not in life_table.by. {suggest(name, by)}"


def _in_files(
    base: Path, request: Request, settings: LifeTableSettings, files: dict[str, Path]
) -> Iterator[tuple[str | None, Table]]:
    """Each table, with its sex if it has a file of its own. `files` gains each one's path."""
    paths, year = settings.path, settings.columns.get("year", "year")
    for sex, own in paths.items() if isinstance(paths, dict) else [(None, paths)]:
        for path in find_files(own, base, "life_table.path"):
            for table in _tables(path, request, settings, year):
                files[table.name] = path
                yield sex, table


def _tables(path: Path, request: Request, settings: LifeTableSettings, year: Any) -> list[Table]:
    try:
        tables = read_tables(path, request, settings.years_in)
        tables[0].column(year, "life_table.columns.year")
    except InputError:
        if settings.years_in == "rows":
            _advise_layout(path, request)
        raise
    return [selected_rows(table, settings.select) for table in tables]


def _advise_layout(path: Path, request: Request) -> None:
    for years_in in ("columns", "sheets"):
        try:
            tables = read_tables(path, request, years_in)
        except InputError:
            continue
        if len({text for table in tables for text in table.column("year", "").text}) > 1:
            raise InputError(
                f"{path.name}: its years are {years_in}. Set life_table.years_in to {years_in}; "
                f"life_table.columns can then name {listed(tables[0].header)}."
            ) from None


def selected_rows(table: Table, select: dict[str, Any]) -> Table:
    kept, notes = np.ones(len(table.rows), dtype=bool), list(table.notes)
    for name, codes in select.items():
        column = table.column(name, "life_table.select")
        spellings = column.spellings(table.place(column))
        means = [{fold(part) for s in own for part in code_and_label(s)} for own in spellings]
        for code in codes:
            if not (column.by_row(np.array([fold(code) in own for own in means])) & kept).any():
                found = [spellings[k][0] for k in np.unique(column.codes[kept])]
                raise InputError(
                    f"life_table.select.{name}: no row of {table.name} has {tidy(code)!r}. "
                    f"{suggest(code, found)}"
                )
        kept &= column.by_row(np.array([bool(own & set(map(fold, codes))) for own in means]))
        notes.append(f"Of the life table, the rows whose {name} is {listed(codes)} were read.")
    columns = [replace(column, codes=column.codes[kept]) for column in table.columns]
    return replace(table, columns=columns, rows=table.rows[kept], notes=notes)


def read_values(table: Table, column: Column, request: Request) -> tuple[Floats, Mask, bool]:
    """The numbers; the rows with other text; and whether any number is flagged."""
    bare = column.text.str.replace(FLAGS, "", regex=True)
    cleaned = replace(column, text=bare.str.replace(NO_FIGURE, "", regex=True))
    values = read_numbers(table, cleaned, request)
    is_flagged = column.by_row((bare != column.text).to_numpy(bool)) & ~np.isnan(values)
    return values, np.isnan(values) & ~has_no_value(cleaned), bool(is_flagged.any())


def _rows(
    table: Table, column: Column, sex: str | None, settings: LifeTableSettings, notes: list[str]
) -> pd.DataFrame:
    columns: dict[str, Any] = {"year": "year"} | settings.columns
    values, is_text, is_flagged = read_values(table, column, Request(None, "life_table", settings))
    if is_flagged:
        notes.append("Values that the life table flags, as provisional or the like, were used.")
    found: dict[str, Any] = {"file": table.name, "row": table.rows, "value": values}
    found["wrong"] = np.where(is_text, column.by_row(column.text.to_numpy(object)), "")
    problems, skipped = Problems(), np.zeros(len(values), dtype=bool)
    for role, mark in (("age", "is_open"), ("year", "is_replaced")):
        with problems.collected():
            own = table.column(columns[role], f"life_table.columns.{role}")
            found[role], found[f"last_{role}"], marked = _spans(table, own, role, np.isnan(values))
            found[mark] = marked == 1
            skipped |= found[role] < 0
    for number, name in enumerate(settings.by):
        with problems.collected():
            if name == "sex" and sex is not None:
                found[f"by{number}"] = pd.Series([(sex,)] * len(table.rows))
                continue
            own = table.column(columns.get(name, name), "life_table.by")
            found[f"by{number}"] = own.by_row(pd.Series(own.spellings(table.place(own))).to_numpy())
            if (blank := own.blank & ~skipped & ~np.isnan(values)).any():
                raise InputError(
                    f"{table.place(own, blank)}: is blank. Fill in every row's {name}."
                )
    problems.raise_any()
    if skipped.any():
        notes.append("Rows of the life table that are totals over ages, or remarks, were skipped.")
    skipped |= found.pop("is_replaced")
    return pd.DataFrame(found)[~skipped]


def _spans(table: Table, column: Column, role: str, is_empty: Mask) -> Integers:
    """Each row's `Span`, as three arrays. The first is -1 for a total, or for a remark."""
    read = age_span if role == "age" else year_span
    spans = column.by_row(np.array([read(text) or (-1, -1, 0) for text in column.text], int)).T
    is_total = [role == "age" and bool(NO_AGE.fullmatch(fold(text))) for text in column.text]
    if (wrong := (spans[0] < 0) & ~is_empty & ~column.by_row(np.array(is_total))).any():
        shown = column.text.iloc[column.codes[wrong.argmax()]]
        example = "67, 1-4 or 110+" if role == "age" else "2010 or 2010-2014"
        raise InputError(
            f"{table.place(column, wrong)}: {shown!r} is no {role}. Write it as {example}."
        )
    return spans


def _with_strata(
    frame: pd.DataFrame, settings: LifeTableSettings, notes: list[str]
) -> tuple[pd.DataFrame, list[tuple[Level, ...]]]:
    stratum = np.zeros(len(frame), dtype=np.int64)
    strata: list[tuple[Level, ...]] = [()]
    for number, name in enumerate(settings.by):
        codes, values = pd.factorize(frame.pop(f"by{number}"))
        level_of = joined_levels(name, values, settings.recode.get(name, {}))
        levels = list(dict.fromkeys(level_of.values()))
        if len(levels) < len(values):
            notes.append(f"In the life table, different spellings of one {name} were joined.")
        own = np.array([levels.index(level_of[value]) for value in values])[codes]
        pairs, stratum = np.unique(stratum * len(levels) + own, return_inverse=True)
        strata = [(*strata[pair // len(levels)], levels[pair % len(levels)]) for pair in pairs]
    return frame.assign(stratum=stratum), strata


def _without_copies(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    is_copy = frame.duplicated([*BLOCK, "age", "last_age", "is_open", "value", "wrong"])
    if (is_copy & frame["value"].notna()).any():
        notes.append("Rows that the life table has twice, with the same value, count once.")
    return frame[~is_copy]


def _repeated(
    twice: pd.DataFrame, files: dict[str, Path], request: Request, settings: LifeTableSettings
) -> str:
    """Names two such rows, and the columns that tell them apart."""
    first, second = twice.iloc[0], twice.iloc[1]
    apart = []
    with suppress(InputError, KeyError):
        tables = read_tables(files[first["file"]], replace(request, wanted=None), settings.years_in)
        for table in [own for own in tables if own.name == first["file"] == second["file"]][:1]:
            rows = [np.argmax(table.rows == own["row"]) for own in (first, second)]
            apart = [
                own.name
                for own in table.columns
                if own.codes[rows[0]] != own.codes[rows[1]] and is_variable(own)
            ]
    other = f"row {first['row']}" + f" of {first['file']}" * (first["file"] != second["file"])
    return (
        f"{second['file']}, row {second['row']}: repeats an age and year of {other}, as most rows "
        f"do.{f' They differ in {listed(apart)}.' if apart else ''} Add the variable that tells "
        "such rows apart to life_table.by, or keep one of its values with life_table.select."
    )


def is_variable(column: Column) -> bool:
    """It has few values, and they are no measurements."""
    few = len(column.text) <= min(MOST_LEVELS, len(column.codes) / 5)
    return few and not column.text.str.fullmatch(r"\d*[.,]\d*[1-9]\d*").any()
