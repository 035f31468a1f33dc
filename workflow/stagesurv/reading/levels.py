"""A column of codes as a variable's levels."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.errors import InputError, listed, suggest
from stagesurv.reading.codes import WHOLE_NUMBER, fold, matching, natural_order, tidy
from stagesurv.reading.table import Column, Table
from stagesurv.settings.registry import Variable

# For each level, the other spellings that mean it: a label's code, or recoded values.
Aliases = dict[str, list[str]]
UNLISTED = -2


def spellings_of(table: Table, column: Column, settings: Variable) -> list[tuple[str, ...]]:
    labels = {fold(code): tidy(label) for code, label in settings.labels.items()}
    spellings = column.spellings(table.place(column))
    spellings = [(labels[fold(s[-1])], s[-1]) if fold(s[-1]) in labels else s for s in spellings]
    if letter := settings.icd_letter:
        return [(f"{letter}{s[-1].zfill(3)}",) if s[-1].isdecimal() else s for s in spellings]
    return spellings


def sort_codes(
    table: Table,
    column: Column,
    spellings: list[tuple[str, ...]],
    groups: Mapping[str, Sequence[Any]],
    key: str,
) -> Integers:
    """Each distinct value's group, by number: -1 for a blank, UNLISTED where it is in none."""
    found = np.array([UNLISTED if own[-1] else -1 for own in spellings], dtype=np.int32)
    # How closely a group names a value: by its very spelling, in another, or by an ICD range.
    closeness = np.zeros(len(found), dtype=int)
    names = list(groups)
    for number, name in enumerate(names):
        for wanted in groups[name]:
            for k in matching(wanted, spellings):
                close = (
                    1 + (fold(wanted) in map(fold, spellings[k])) + (tidy(wanted) in spellings[k])
                )
                if close == closeness[k] and found[k] != number:
                    raise InputError(
                        f"{table.place(column)}: {spellings[k][0]!r} is under both "
                        f"{names[found[k]]!r} and {name!r} in {key}. Keep it under one."
                    )
                if close > closeness[k] and found[k] != -1:
                    found[k], closeness[k] = number, close
    return found


def refuse_unlisted(
    table: Table,
    column: Column,
    spellings: list[tuple[str, ...]],
    found: Integers,
    known: Sequence[Any],
    cure: str,
) -> None:
    rows = column.by_row(found == UNLISTED)
    if rows.any():
        values = [spellings[k][0] for k in pd.unique(column.codes[rows])]
        close = suggest(values[0], known)
        hint = close if close.startswith("Did") else f"Listed are {listed(known)}."
        verb = "is" if len(values) == 1 else "are"
        raise InputError(
            f"{table.place(column, rows)}: {listed(values)} {verb} not listed. {hint} {cure}"
        )


def read_levels(
    table: Table, column: Column, settings: Variable, key: str
) -> tuple[pd.Categorical, Aliases]:
    spellings = spellings_of(table, column, settings)
    declared = [tidy(level) for level in settings.levels]
    recode = {tidy(level): values for level, values in settings.recode.items()}
    groups = {level: [level, *recode.get(level, [])] for level in declared or recode}
    # A recoded value goes to its new level, even if another level has its old name.
    moved = {fold(value) for values in recode.values() for value in values}
    groups = {level: own[fold(level) in moved :] for level, own in groups.items()}
    if stray := [
        level for level in [*recode, *_other(settings)] if declared and level not in declared
    ]:
        raise InputError(
            f"{key}: {stray[0]!r} is not among its levels. {suggest(stray[0], declared)}"
        )
    missing = (
        sort_codes(
            table,
            column,
            spellings,
            {"missing": [*settings.missing, *settings.exclude]},
            key,
        )
        >= -1
    )
    found = np.where(missing, -1, sort_codes(table, column, spellings, groups, key))
    if declared and settings.other is None:
        known = [*declared, *settings.missing]
        refuse_unlisted(
            table,
            column,
            spellings,
            found,
            known,
            f"Add to {key}: levels, missing, recode or exclude.",
        )

    names = list(groups)
    level_of = [
        None if code == -1 else names[code] if code >= 0 else [*_other(settings), _shown(own[0])][0]
        for code, own in zip(found, spellings, strict=True)
    ]
    aliases: Aliases = {}
    for level, own in zip(level_of, spellings, strict=True):
        if level is not None:
            aliases.setdefault(level, []).extend(own)
    levels = pd.Categorical(level_of, categories=declared or list(aliases))
    return pd.Categorical.from_codes(column.by_row(levels.codes), dtype=levels.dtype), aliases


def one_spelling_each(levels: pd.Categorical) -> tuple[pd.Categorical, dict[str, str]]:
    """Levels taken from the data, in natural order, each under its commonest spelling."""
    counts = np.bincount(levels.codes + 1, minlength=len(levels.categories) + 1)[1:]
    commonest: dict[str, str] = {}
    for _, level in sorted(zip(-counts, levels.categories, strict=True)):
        commonest.setdefault(fold(level), level)
    spelt = {level: commonest[fold(level)] for level in levels.categories}
    merged = pd.Categorical(list(spelt.values()), sorted(commonest.values(), key=natural_order))
    codes = np.append(merged.codes, -1)[levels.codes]
    return pd.Categorical.from_codes(codes, dtype=merged.dtype), spelt


def banded(values: pd.Series, starts: Sequence[float]) -> pd.Categorical:
    whole = all(float(start).is_integer() for start in starts)
    inner = [
        f"{low:g} to <{high:g}"
        if not whole
        else f"{low:g}"
        if high == low + 1
        else f"{low:g}-{high - 1:g}"
        for low, high in pairwise(starts)
    ]
    codes = np.where(values.isna(), -1, np.searchsorted(starts, values, side="right"))
    return pd.Categorical.from_codes(codes, [f"<{starts[0]:g}", *inner, f"{starts[-1]:g}+"])


def _other(settings: Variable) -> list[str]:
    return [] if settings.other is None else [tidy(settings.other)]


def _shown(code: str) -> str:
    """1.0 is shown as 1, but 01 stays as it is."""
    return fold(code) if WHOLE_NUMBER.fullmatch(code) and not code.isdecimal() else code
