"""Matches the codes in the config to the values in one column of a file.

A `Column` holds each distinct value once, in `text`. Its `counts` are the rows with each value, its
`codes` give each row the position of its value, and `by_row` turns an array by value into one by
row.

A "group" is one list of codes in the config, such as those that mean dead. Text is `normalised` so
that letter case and the spelling of a whole number make no difference. Its `level_key` is the same
for further spellings too, such as `Stage II` and `2`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import chain

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Mask
from stagesurv.errors import InputError, listed, suggest
from stagesurv.messages.case_file import SPREADSHEET_ERROR_IN_CELL
from stagesurv.reading.checks.log import SourceLog
from stagesurv.reading.codes import WHOLE_NUMBER, icd_range_test, normalised, trimmed
from stagesurv.reading.spelling import has_roman_numerals, level_key
from stagesurv.reading.table import Column, Table
from stagesurv.settings.base import Code
from stagesurv.settings.registry import Variable

# Groups are numbered from 0. These stand for a value that is in no group.
MISSING = -1
UNLISTED = -2

# How closely a code of the config matches a value, from worst to best.
NO_MATCH = 0
# `Stage II` for `2`.
OTHER_SPELLING = 1
# `C18-C20` for `C18.7`.
IN_ICD_RANGE = 2
# `dead` for `Dead`, or `1` for `01`.
SAME_NORMALISED = 3
EXACT = 4

# A number such as 1539 is a tumour's code in ICD-9. With a letter it would pass for C15.3.
ICD9_WITH_SUBSITE = re.compile(r"(1[4-9]|2[0-3])\d\d")


class CodedColumn:
    """A column of codes, with the labels that the file and the config give them.

    Every array here has one element for each distinct value unless it says otherwise, so the cost
    does not grow with the rows.
    """

    def __init__(
        self, table: Table, column: Column, settings: Variable | None = None, is_sex: bool = False
    ) -> None:
        settings = settings or Variable()
        self.column = column
        self.source_column = table.locate(column)
        self.place = self.source_column.place()
        self.is_sex = is_sex

        # Each value is (label, code), or (code,) if it has no label. A label in the config replaces
        # the file's.
        self.spellings = column.spellings(self.place)
        config_labels = {
            normalised(code): trimmed(label) for code, label in settings.labels.items()
        }
        has_config_label = np.zeros(len(self.spellings), dtype=bool)
        for position, (*_, code) in enumerate(self.spellings):
            if normalised(code) in config_labels:
                self.spellings[position] = (config_labels[normalised(code)], code)
                has_config_label[position] = True
        # A spelling such as NA is a real value if the config gives it a label. A code that the file
        # declares missing never is.
        self.no_value = column.is_declared_missing | (column.no_value & ~has_config_label)
        if settings.icd_letter:
            self.spellings = _spellings_with_icd_letter(self.spellings, settings.icd_letter)
        # What each value is called: its label, or else its code.
        self.names = [name for name, *_ in self.spellings]

        # The config's codes count together, so that its I is 1 wherever its II is 2.
        config_codes = [*settings.levels, *settings.recode, *chain(*settings.recode.values())]
        self._has_roman_numerals = has_roman_numerals([*self.names, *config_codes])
        self._indexes: dict[bool, dict[tuple[int, str], list[int]]] = {}
        self._closeness_by_code: dict[str, Integers] = {}

    def closeness(self, codes: Iterable[Code]) -> Integers:
        """Return how closely the best of these codes matches each value, from NO_MATCH to EXACT."""
        best_closeness = np.full(len(self.spellings), NO_MATCH, dtype=np.int8)
        for code in map(trimmed, codes):
            if code not in self._closeness_by_code:
                self._closeness_by_code[code] = self._match_code(code)
            best_closeness = np.maximum(best_closeness, self._closeness_by_code[code])
        return best_closeness

    def matches(self, codes: Iterable[Code]) -> Mask:
        """Return whether any of these codes matches each value, however closely."""
        return self.closeness(codes) > NO_MATCH

    def rows_with(self, codes: Iterable[Code]) -> Mask:
        """Return, by row, whether any of these codes matches its value."""
        return self.column.by_row(self.matches(codes))

    def has_value(self) -> Mask:
        """Return whether each value is a real one: neither missing nor a spreadsheet's error."""
        return ~(self.no_value | self.column.is_error)

    def ungrouped(self) -> Integers:
        """Return each value's group before any code is matched.

        It is UNLISTED for a real value, and MISSING for any other.
        """
        return np.where(self.has_value(), UNLISTED, MISSING)

    def assign_groups(self, groups: Mapping[str, Sequence[Code]], key: str) -> Integers:
        """Return the number of the group whose codes match each value best, or MISSING or UNLISTED.

        Stop if two groups match a value equally well. `key` is where the config lists them.
        """
        if not groups:
            return self.ungrouped()
        # This has a row for each group, and a column for each value.
        closeness = np.array([self.closeness(codes) for codes in groups.values()])
        is_best = (closeness == closeness.max(axis=0)) & (closeness > NO_MATCH)
        tied_positions = np.flatnonzero(is_best.sum(axis=0) > 1)
        if len(tied_positions):
            position = tied_positions[0]
            tied_groups = [list(groups)[number] for number in np.flatnonzero(is_best[:, position])]
            raise InputError(
                f"{self.place}: {self.names[position]!r} is under both {tied_groups[0]!r} and "
                f"{tied_groups[1]!r} in {key}. Keep it under one."
            )
        return np.where(is_best.any(axis=0), is_best.argmax(axis=0), self.ungrouped())

    def refuse_unlisted(self, group: Integers, listed_codes: Sequence[Code], hint: str) -> None:
        """Stop if any row has a value whose `group` is UNLISTED.

        `group` is by distinct value. The error shows the `listed_codes`, and ends with the `hint`.
        """
        if not self.column.counts[group == UNLISTED].any():
            return
        rows = self.column.by_row(group == UNLISTED)
        positions_in_row_order = pd.unique(self.column.codes[rows])
        unlisted_names = list(
            dict.fromkeys(self.names[position] for position in positions_in_row_order)
        )
        advice = f"Listed are {listed(listed_codes)}."
        if get_close_matches(
            unlisted_names[0].casefold(), [str(code).casefold() for code in listed_codes]
        ):
            advice = suggest(unlisted_names[0], listed_codes)
        verb = "is" if len(unlisted_names) == 1 else "are"
        raise InputError(
            f"{self.source_column.place(rows)}: {listed(unlisted_names)} {verb} not listed. "
            f"{advice} {hint}"
        )

    def mark_spreadsheet_errors(
        self, is_unlisted: Mask, key: str, log: SourceLog, among_rows: Mask | None = None
    ) -> None:
        """Log as invalid the rows with a value such as #REF! that the config does not list.

        A failed formula hides a value that may well be known. The user can list it under `key`. If
        `among_rows` is given, only those rows are logged.
        """
        is_error = self.column.is_error & is_unlisted
        if is_error.any():
            rows = self.column.by_row(is_error)
            if among_rows is not None:
                rows &= among_rows
            remedy = f"list it under {key}"
            log.mark_invalid(SPREADSHEET_ERROR_IN_CELL(), self.source_column, rows, remedy)

    def _match_code(self, code: str) -> Integers:
        """Return how closely one code matches each value. A better match overwrites a worse."""
        closeness = np.full(len(self.spellings), NO_MATCH, dtype=np.int8)
        reads_roman_numerals = self._has_roman_numerals or has_roman_numerals([code])
        index = self._index(reads_roman_numerals)
        respelt_positions = index.get(
            (OTHER_SPELLING, level_key(code, reads_roman_numerals, self.is_sex)), []
        )
        closeness[respelt_positions] = OTHER_SPELLING
        if is_in_range := icd_range_test(code):
            is_value_in_range = [any(map(is_in_range, spellings)) for spellings in self.spellings]
            closeness[np.array(is_value_in_range, dtype=bool)] = IN_ICD_RANGE
        # A value such as NA is matched only by a code that is spelt the same, in the two steps
        # below.
        closeness[self.no_value] = NO_MATCH
        closeness[index.get((SAME_NORMALISED, normalised(code)), [])] = SAME_NORMALISED
        closeness[index.get((EXACT, code), [])] = EXACT
        return closeness

    def _index(self, reads_roman_numerals: bool) -> dict[tuple[int, str], list[int]]:
        """Return a table in which a code can be looked up, to find the values that it matches.

        A key is a closeness with the text that a code must have to match so closely, such as
        (SAME_NORMALISED, "dead"). It gives the positions of the values. If `reads_roman_numerals`,
        II is another spelling of 2.
        """
        if reads_roman_numerals in self._indexes:
            return self._indexes[reads_roman_numerals]
        index: dict[tuple[int, str], list[int]] = {}
        for position, spellings in enumerate(self.spellings):
            if not spellings[-1]:
                # No code matches a blank.
                continue
            # Only a value's name (its label, if it has one) may be matched in another spelling. The
            # code behind a label may not: the code 1 may stand for stage 0, and must not match
            # `Stage I`.
            keys = [(OTHER_SPELLING, level_key(spellings[0], reads_roman_numerals, self.is_sex))]
            keys += [(SAME_NORMALISED, normalised(text)) for text in spellings]
            keys += [(EXACT, text) for text in spellings]
            for key in keys:
                index.setdefault(key, []).append(position)
        self._indexes[reads_roman_numerals] = index
        return index


def _spellings_with_icd_letter(
    spellings_by_value: list[tuple[str, ...]], letter: str
) -> list[tuple[str, ...]]:
    """Return each value's spellings, with a bare number written as an ICD code with this letter.

    187 and 18.7 are both C18.7. So 18 is C01.8, unless some of the column's codes have dots.
    """

    def site_and_subsite(code: str) -> tuple[str, str] | None:
        site, _, subsite = code.replace(",", ".").partition(".")
        return (site, subsite) if len(site) <= 2 and (site + subsite).isdecimal() else None

    split_codes = [site_and_subsite(code) for *_, code in spellings_by_value]
    has_dots = any(subsite.strip("0") for _, subsite in filter(None, split_codes))
    new_spellings: list[tuple[str, ...]] = []
    for spellings, split_code in zip(spellings_by_value, split_codes, strict=True):
        code = spellings[-1]
        site, subsite = split_code or ("", "")
        if has_dots and site:
            new_spellings.append((f"{letter}{site.zfill(2)}{subsite}",))
        elif WHOLE_NUMBER.fullmatch(code) and not ICD9_WITH_SUBSITE.fullmatch(normalised(code)):
            new_spellings.append((f"{letter}{normalised(code).zfill(3)}",))
        else:
            new_spellings.append(spellings)
    return new_spellings
