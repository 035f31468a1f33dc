"""A life table in any usual layout, as one row per stratum, year and single age."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError, Problems, suggest
from stagesurv.reading.codes import fold
from stagesurv.reading.formats import read_table
from stagesurv.reading.inputs import find_files
from stagesurv.reading.numbers import has_no_value, read_numbers
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.life_table import LifeTableSettings

KINDS = ("rate", "survival", "death")
SPAN = re.compile(
    r"(<|under )?(\d{1,4})(?: ?(?:-|to) ?(\d{1,4}))? ?(\+|-|and over|or more)?(?: years?)?"
)
RANGES = {"age": (0, 130), "year": (1700, 2200)}
# From this age on, a table may have holes where nobody was left to count.
VERY_OLD = 95


@dataclass
class RawLifeTable:
    """`frame` has age, ages (the band's width), year, years, value and the `by` variables.

    A `by` value is the tuple of its spellings: its label, if it has one, and its code.
    """

    settings: LifeTableSettings
    kind: str
    frame: pd.DataFrame
    place: str
    notes: list[str]


def read_life_table(settings: LifeTableSettings, base: Path) -> RawLifeTable:
    columns, by, paths = settings.columns, settings.by, settings.path
    Problems(_setting_problems(settings)).raise_any()
    kind = next(kind for kind in KINDS if kind in columns)
    given = columns[kind]
    values: dict[Any, Any] = given if isinstance(given, dict) else {None: given}
    named = [columns["age"], columns["year"], *values.values(), *(columns.get(v, v) for v in by)]
    wanted = [name for own in named for name in ([own] if isinstance(own, str) else own)]
    request = Request(wanted, "life_table", settings)
    parts, notes, places = [], [], []
    for file_sex, own in paths.items() if isinstance(paths, dict) else [(None, paths)]:
        for path in find_files(own, base, "life_table.path"):
            table = read_table(path, request)
            notes += table.notes
            for column_sex, name in values.items():
                column = table.column(name, f"life_table.columns.{kind}")
                parts.append(_rows(table, column, kind, file_sex or column_sex, settings))
                places.append(table.place(column))
    frame = pd.concat(parts, ignore_index=True)
    twice = frame.duplicated([*by, "age", "year"]) & (frame["year"] >= 0)
    if twice.any():
        raise InputError(
            f"{frame['file'][twice].iloc[0]}, row {frame['row'][twice].iloc[0]}: repeats an age "
            "and "
            "year. Add the variable that tells such rows apart to life_table.by, or remove them."
        )
    return RawLifeTable(settings, kind, _with_band_widths(frame), places[0], notes)


def yearly_rates(
    frame: pd.DataFrame, kind: str, per: float = 1.0, time_unit: str = "years"
) -> Floats:
    """Deaths per person-year. A probability is over its whole band; certain death gives inf."""
    values = frame["value"].to_numpy() / per
    daily = DAYS_PER_YEAR if time_unit == "days" else 1.0
    if kind == "rate":
        return values * daily
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = -np.log(values) if kind == "survival" else -np.log1p(-values)
    return (hazard + 0.0) * (daily if time_unit == "days" else 1 / frame["ages"].to_numpy())


def single_years(frame: pd.DataFrame, rates: Floats, by: Sequence[str]) -> pd.DataFrame:
    """One row per age and year. Where a very old age has no finite rate, the last carries on."""
    frame = frame.assign(rate=np.where(np.isfinite(rates), rates, np.nan)).sort_values(
        "age", kind="stable"
    )
    groups = frame.groupby([*by, "year"], sort=False)
    is_last = frame["age"] == groups["age"].transform("max")
    frame["rate"] = frame["rate"].mask((frame["age"] >= VERY_OLD) | is_last, groups["rate"].ffill())
    for start, width in (("age", "ages"), ("year", "years")):
        frame = frame.reset_index(drop=True)
        frame = frame.loc[frame.index.repeat(frame[width])]
        frame[start] += frame.groupby(level=0).cumcount().to_numpy()
    return frame.reset_index(drop=True)


def _setting_problems(settings: LifeTableSettings) -> Iterator[str]:
    columns, by = settings.columns, settings.by
    known = ["age", "year", *KINDS, *by]
    if stray := [key for key in columns if key not in known]:
        yield f"life_table.columns: unknown key {stray[0]!r}. {suggest(stray[0], known)}"
        return
    yield from (
        f"life_table.columns: the key {k!r} is missing. Add it."
        for k in ("age", "year")
        if k not in columns
    )
    for key, own in columns.items():
        if isinstance(own, dict) and key not in KINDS:
            yield f"life_table.columns.{key}: is one column for both sexes. Give its name."
    if sum(kind in columns for kind in KINDS) != 1:
        yield "life_table.columns: give exactly one of rate, survival and death."
    if taken := {"age", "ages", "year", "years", "rate", "value", "file", "row"} & set(by):
        yield f"life_table.by: {min(taken)!r} cannot be listed here. Age and year are always used."
    if "sex" not in by and any(isinstance(v, dict) for v in (settings.path, *columns.values())):
        yield "life_table.by: the table has a file or a column for each sex. Add sex."
    for name in settings.recode.keys() - set(by):
        yield f"life_table.recode: {name!r} is not in life_table.by. {suggest(name, by)}"


def _rows(
    table: Table, column: Column, kind: str, sex: str | None, settings: LifeTableSettings
) -> pd.DataFrame:
    problems, request = Problems(), Request(None, "life_table", settings)
    columns: dict[str, Any] = settings.columns
    found: dict[str, Any] = {"file": table.name, "row": table.rows}
    for role in RANGES:
        with problems.collected():
            own = table.column(columns[role], f"life_table.columns.{role}")
            found[role], found[f"{role}s"] = _spans(table, own, role)
    for name in settings.by:
        with problems.collected():
            if name == "sex" and sex is not None:
                found[name] = pd.Series([(sex,)] * len(table.rows))
                continue
            own = table.column(columns.get(name, name), "life_table.by")
            found[name] = pd.Series(own.spellings(table.place(own))).take(own.codes).to_numpy()
    with problems.collected():
        found["value"] = values = read_numbers(table, column, request)
        highest = np.inf if kind == "rate" else settings.per
        wrong = (np.isnan(values) & ~has_no_value(column)) | (values < 0) | (values > highest)
        if wrong.any():
            shown = column.text.iloc[column.codes[wrong.argmax()]]
            raise InputError(
                f"{table.place(column, wrong)}: {shown!r} cannot be a "
                f"{kind}{'' if kind == 'rate' else ' probability'}. "
                "Correct it; or say what the column holds with life_table.columns (rate, survival "
                "or death) and life_table.per."
            )
    problems.raise_any()
    return pd.DataFrame(found)


def _spans(table: Table, column: Column, role: str) -> tuple[Floats, Floats]:
    """Each row's first age or year, and how many it covers: 0 where that is not stated."""
    low, high = RANGES[role]
    spans = np.full((len(column.text), 2), -1)
    for k, text in enumerate(column.text):
        if span := SPAN.fullmatch(fold(text)):
            first, last = (
                (0, int(span[2]) - 1) if span[1] else (int(span[2]), int(span[3] or span[2]))
            )
            # In a year of new borders the Human Mortality Database has 1959- and then 1959+.
            superseded = role == "year" and span[4] == "-"
            if low <= first <= last <= high:
                spans[k] = (
                    first,
                    -1 if superseded else (last - first + 1) * bool(span[1] or span[3]),
                )
    first, width = column.by_row(spans).T
    if (wrong := first < 0).any():
        shown = column.text.iloc[column.codes[wrong.argmax()]]
        example = "67, 1-4 or 110+" if role == "age" else "2010 or 2010-2014"
        raise InputError(
            f"{table.place(column, wrong)}: {shown!r} is no {role}. Write it as {example}."
        )
    return np.where(width < 0, -1, first), np.maximum(width, role == "year")


def _with_band_widths(frame: pd.DataFrame) -> pd.DataFrame:
    """An abridged table may give only each band's first age: 0, 1, 5, 10, ..."""
    frame = frame[frame["year"] >= 0]
    starts = np.unique(frame["age"])
    is_abridged = len(starts) > 2 and (starts[starts > 1] % 5 == 0).all()
    widths = np.append(np.diff(starts), 5) if is_abridged else np.ones(len(starts), dtype=int)
    implied = widths[np.searchsorted(starts, frame["age"])]
    return frame.assign(ages=np.where(frame["ages"] > 0, frame["ages"], implied)).reset_index(
        drop=True
    )
