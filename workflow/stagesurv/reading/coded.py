"""A column of codes, and which of its values the config's codes mean."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Mask
from stagesurv.errors import InputError, listed, suggest
from stagesurv.reading.codes import WHOLE_NUMBER, fold, icd_test, tidy
from stagesurv.reading.spelling import has_roman_numerals, level_key
from stagesurv.reading.table import Column, Table
from stagesurv.settings.base import Code
from stagesurv.settings.registry import Variable

# A value's group, where it is in none.
MISSING, UNLISTED = -1, -2
# How closely a code names a value.
RESPELT, IN_RANGE, ALIKE, EXACT = 1, 2, 3, 4


class Coded:
    """Everything here is by distinct value, so its cost does not grow with the rows."""

    def __init__(
        self, table: Table, column: Column, settings: Variable | None = None, is_sex: bool = False
    ) -> None:
        self.table, self.column, self.is_sex = table, column, is_sex
        self.place, settings = table.place(column), settings or Variable()
        labels = {fold(code): tidy(label) for code, label in settings.labels.items()}
        # Each value's label, if it has one, and then its code.
        self.spellings = [
            (labels[fold(own[-1])], own[-1]) if fold(own[-1]) in labels else own
            for own in column.spellings(self.place)
        ]
        # A label in the config makes a value of NA, but not of what the file declares missing.
        relabelled = np.array([fold(own[-1]) in labels for own in self.spellings], dtype=bool)
        self.no_value = column.declared | (column.no_value & ~relabelled)
        if settings.icd_letter:
            self.spellings = _lettered(self.spellings, settings.icd_letter)
        self.shown = [own[0] for own in self.spellings]
        self._is_roman = has_roman_numerals(self.shown)
        self._indexes: dict[bool, dict[tuple[int, str], list[int]]] = {}
        self._named: dict[str, Integers] = {}

    def closeness(self, codes: Iterable[Code]) -> Integers:
        """How closely the closest of these codes names each value; 0 for not at all."""
        close = np.zeros(len(self.spellings), dtype=np.int8)
        for code in map(tidy, codes):
            if code not in self._named:
                self._named[code] = self._closeness(code)
            close = np.maximum(close, self._named[code])
        return close

    def has(self, code: Code) -> bool:
        return bool(self.column.counts[self.closeness([code]) > 0].any())

    def rows_with(self, codes: Iterable[Code]) -> Mask:
        return self.column.by_row(self.closeness(codes) > 0)

    def sort(self, groups: Mapping[str, Sequence[Code]], key: str) -> Integers:
        """Each value's group by number, or MISSING or UNLISTED."""
        found = self.unsorted()
        if not groups:
            return found
        close = np.array([self.closeness(codes) for codes in groups.values()])
        is_best = (close == close.max(axis=0)) & (close > 0)
        for k in np.flatnonzero(is_best.sum(axis=0) > 1):
            one, other, *_ = (name for name, own in zip(groups, is_best, strict=True) if own[k])
            raise InputError(
                f"{self.place}: {self.shown[k]!r} is under both {one!r} and {other!r} in {key}. "
                "Keep it under one."
            )
        return np.where(is_best.any(axis=0), is_best.argmax(axis=0), found)

    def unsorted(self) -> Integers:
        return np.where(self.no_value | self.column.is_error, MISSING, UNLISTED)

    def refuse_unlisted(self, found: Integers, known: Sequence[Code], cure: str) -> None:
        if not self.column.counts[found == UNLISTED].any():
            return
        rows = self.column.by_row(found == UNLISTED)
        values = list(dict.fromkeys(self.shown[k] for k in pd.unique(self.column.codes[rows])))
        close = suggest(values[0], known)
        hint = close if close.startswith("Did") else f"Listed are {listed(known)}."
        verb = "is" if len(values) == 1 else "are"
        raise InputError(
            f"{self.table.place(self.column, rows)}: {listed(values)} {verb} not listed. "
            f"{hint} {cure}"
        )

    def _closeness(self, code: str) -> Integers:
        close = np.zeros(len(self.spellings), dtype=np.int8)
        is_roman = self._is_roman or has_roman_numerals([code])
        index = self._index(is_roman)
        close[index.get((RESPELT, level_key(code, is_roman, self.is_sex)), [])] = RESPELT
        if within := icd_test(code):
            close[[k for k, own in enumerate(self.spellings) if any(map(within, own))]] = IN_RANGE
        close[self.no_value] = 0
        close[index.get((ALIKE, fold(code)), [])] = ALIKE
        close[index.get((EXACT, code), [])] = EXACT
        return close

    def _index(self, is_roman: bool) -> dict[tuple[int, str], list[int]]:
        if is_roman not in self._indexes:
            index = self._indexes[is_roman] = {}
            for k, own in enumerate(self.spellings):
                # A label respelt is the same value. Its code need not be: 1 may stand for stage 0.
                keys = [(RESPELT, level_key(own[0], is_roman, self.is_sex))]
                keys += [key for text in own for key in ((ALIKE, fold(text)), (EXACT, text))]
                for key in keys if own[-1] else ():
                    index.setdefault(key, []).append(k)
        return self._indexes[is_roman]


def _lettered(spellings: list[tuple[str, ...]], letter: str) -> list[tuple[str, ...]]:
    """187 and 18.7 are both C18.7. So 18 is C01.8, unless the column's codes have dots."""
    parts = [own[-1].replace(",", ".").partition(".") for own in spellings]
    is_dotted = any(len(a) <= 2 and (a + b).isdecimal() and b.strip("0") for a, _, b in parts)

    def lettered(own: tuple[str, ...], whole: str, tenth: str) -> tuple[str, ...]:
        if is_dotted and 0 < len(whole) <= 2 and (whole + tenth).isdecimal():
            return (f"{letter}{whole.zfill(2)}{tenth}",)
        return (f"{letter}{fold(own[-1]).zfill(3)}",) if WHOLE_NUMBER.fullmatch(own[-1]) else own

    return [lettered(own, a, b) for own, (a, _, b) in zip(spellings, parts, strict=True)]
