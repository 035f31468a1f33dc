"""A column of codes as a variable's levels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.errors import InputError, suggest
from stagesurv.reading.coded import MISSING, RESPELT, UNLISTED, Coded
from stagesurv.reading.codes import WHOLE_NUMBER, fold, natural_order, tidy
from stagesurv.reading.findings import Findings
from stagesurv.reading.spelling import has_roman_numerals, level_key
from stagesurv.reading.table import Column, Table
from stagesurv.settings.base import Code
from stagesurv.settings.registry import Variable

# For each level, the other spellings that mean it: a label's code, or recoded values.
Aliases = dict[str, list[str]]


def read_levels(
    name: str, coded: Coded, settings: Variable, findings: Findings
) -> tuple[pd.Categorical, Aliases]:
    key, column = f"registry.variables.{name}", coded.column
    _refuse_crossed_labels(coded, settings, key)
    declared, groups = [tidy(level) for level in settings.levels], _groups(settings, key)
    found = coded.sort(groups, key)
    as_level = coded.closeness(code for codes in groups.values() for code in codes)

    def taken_by(codes: Sequence[Code]) -> Mask:
        """`missing` and `exclude` come before the levels, unless they match only respelt."""
        close = coded.closeness(codes)
        return (close > RESPELT) | (close > as_level)

    for code in settings.exclude:
        findings.exclude(f"{name} is {code}", column.by_row(taken_by([code])))
    is_listed_missing = taken_by([*settings.missing, *settings.exclude])
    unclaimed = (found == MISSING) & ~is_listed_missing
    found[is_listed_missing] = MISSING
    findings.reject_errors(column, unclaimed, f"{key}.missing")
    if declared and settings.other is None:
        # They have no place in an order.
        for level in map(tidy, () if settings.ordinal else settings.further_levels):
            if (values := (found == UNLISTED) & (coded.closeness([level]) > 0)).any():
                found[values], groups[level] = len(declared), [level]
                declared.append(level)
        cure = f"Add to {key}: levels, missing, recode or exclude."
        coded.refuse_unlisted(found, [*declared, *settings.missing], cure)

    ledger = findings.ledger
    ledger.note_no_values(name, coded, unclaimed)
    if (as_level[(found >= 0) & (column.counts > 0)] == RESPELT).any():
        ledger.notes.append(joined_note(name))
    for part in ("missing", "exclude", "labels"):
        ledger.look_up(f"{key}.{part}", getattr(settings, part), coded)
    for level, codes in settings.recode.items():
        ledger.look_up(f"{key}.recode.{level}", codes, coded)
    ledger.count(key, coded, found == UNLISTED)
    is_bare = np.array([len(own) == 1 for own in coded.spellings], dtype=bool)
    ledger.count(f"{key}.labels", coded, (found == UNLISTED) & is_bare)

    names = list(groups)
    level_of = [
        None if k == MISSING else names[k] if k >= 0 else [*_other(settings), _shown(value)][0]
        for k, value in zip(found, coded.shown, strict=True)
    ]
    aliases: Aliases = {}
    for own_level, spellings in zip(level_of, coded.spellings, strict=True):
        if own_level is not None:
            aliases.setdefault(own_level, []).extend(spellings)
    levels = pd.Categorical(level_of, categories=declared or list(aliases))
    return pd.Categorical.from_codes(column.by_row(levels.codes), dtype=levels.dtype), aliases


def first_with_value(
    table: Table, columns: Sequence[Column], passed_over: Sequence[Code]
) -> tuple[Column, Mask]:
    """Each row's value from the first column that has one, and the rows not from the first."""

    def lacks(coded: Coded) -> Mask:
        return coded.column.by_row(coded.no_value | (coded.closeness(passed_over) > 0))

    first = Coded(table, columns[0])
    text, codes, open_ = list(first.column.text), first.column.codes, lacks(first)
    at_first = open_
    for later in (Coded(table, column) for column in columns[1:]):
        rows = open_ & ~lacks(later)
        codes = np.where(rows, later.column.codes + len(text), codes)
        # By label, since the columns' codes may differ.
        text, open_ = text + later.shown, open_ & ~rows
    joined = replace(first.column, codes=codes, text=pd.Series(text, dtype=first.column.text.dtype))
    return joined.compact(), at_first & ~open_


def one_spelling_each(
    levels: pd.Categorical, named: Sequence[Code], is_sex: bool
) -> tuple[pd.Categorical, dict[str, str]]:
    """Levels taken from the data, in natural order, each under its commonest spelling.

    Those that the config has `named` keep their spelling, and stay apart from each other.
    """
    counts = np.bincount(levels.codes + 1, minlength=len(levels.categories) + 1)[1:]
    is_roman, kept = has_roman_numerals(levels.categories), set(map(tidy, named))
    commonest: dict[str, str] = {}
    spelt = dict.fromkeys(levels.categories, "")
    for *_, level in sorted((k not in kept, -n, k) for k, n in zip(spelt, counts, strict=True)):
        usual = commonest.setdefault(level_key(level, is_roman, is_sex), level)
        spelt[level] = level if level in kept else usual
    merged = pd.Categorical(list(spelt.values()), sorted(dict.fromkeys(spelt.values()), key=_rank))
    codes = np.append(merged.codes, -1)[levels.codes]
    return pd.Categorical.from_codes(codes, dtype=merged.dtype), spelt


def joined_note(name: str) -> str:
    return f"Values of {name} that differ only in spelling were taken as one."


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


def _groups(settings: Variable, key: str) -> dict[str, list[Code]]:
    """Each level that the config names, with the codes that mean it."""
    declared = [tidy(level) for level in settings.levels]
    recode = {tidy(level): values for level, values in settings.recode.items()}
    for level in [*recode, *_other(settings)] if declared else ():
        if level not in declared:
            raise InputError(
                f"{key}: {level!r} is not among its levels. {suggest(level, declared)}"
            )
    # A recoded value goes to its new level, even if another level has its old name.
    moved = {fold(value) for values in recode.values() for value in values}
    return {
        level: [level, *recode.get(level, [])][fold(level) in moved :]
        for level in declared or recode
    }


def _refuse_crossed_labels(coded: Coded, settings: Variable, key: str) -> None:
    """The config may rename the file's labels, but not give one code another's."""
    stated = {
        code: level_key(own, is_sex=coded.is_sex) for code, own in coded.column.labels.items()
    }
    given = {fold(c): level_key(own, is_sex=coded.is_sex) for c, own in settings.labels.items()}
    for code in sorted(given.keys() & stated.keys()):
        # Two codes under one label are joined, which is no conflict.
        if given[code] != stated[code] and any(
            own == given[code] != given.get(other, own) for other, own in stated.items()
        ):
            raise InputError(
                f"{coded.place}: the file labels {code} as {coded.column.labels[code]!r}, and "
                f"{key}.labels gives it another code's label. Remove that key."
            )


def _rank(level: str) -> tuple[list[tuple[int, str]], str]:
    return natural_order(level), level


def _other(settings: Variable) -> list[str]:
    return [] if settings.other is None else [tidy(settings.other)]


def _shown(code: str) -> str:
    """1.0 is shown as 1, but 01 stays as it is."""
    return fold(code) if WHOLE_NUMBER.fullmatch(code) and not code.isdecimal() else code
