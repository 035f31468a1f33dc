"""Find which of the life table's levels each of the cases' levels means.

A wrong match gives patients another group's rates and shows nowhere in the results. So levels are
matched by their codes only where nothing speaks against it.

A `Level` is one value of a variable, such as a region, in the cases or in the life table:

    name           its label, such as "North", or its code, such as "1", if it has no label
    spelling_keys  its name and its codes, each as `spelling_key` gives it: in lower case, and
                   without the spaces and hyphens after a word
    sex            MALE, FEMALE or BOTH_SEXES if the variable is sex and the level is a word for a
                   sex, such as "Hommes". Otherwise it is None
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NoReturn

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.errors import InputError, listed
from stagesurv.life_tables.checking import CheckedTable
from stagesurv.life_tables.grid import STRATUM_AXIS, RateGrid, nan_median
from stagesurv.life_tables.labels import (
    BOTH_SEXES,
    FEMALE,
    MALE,
    Level,
    is_number,
    make_level,
    spelling_key,
)
from stagesurv.messages import Finding, Message
from stagesurv.messages import mortality as messages
from stagesurv.messages.cohort import quoted_list
from stagesurv.messages.population import FILE_LACKS_CODE
from stagesurv.settings.base import Codes
from stagesurv.settings.life_table import LifeTableSettings, TableSettings
from stagesurv.settings.sources import Recode

# Codes for "unknown", which no life table has.
UNKNOWN_CODES = {"9", "99", "999", "-1", "-9"}
# At these ages, men's death rates are above women's by more than this log ratio.
ADULT_AGES, MIN_SEX_GAP = slice(40, 90), 0.1
WHOSE_RATES = {
    MALE: messages.RATES_OF_MEN(),
    FEMALE: messages.RATES_OF_WOMEN(),
    BOTH_SEXES: messages.RATES_OF_BOTH_SEXES(),
}
# With this many patients for each level, and no more levels than this, none stays empty by chance.
PATIENTS_PER_LEVEL, MAX_LEVELS_ALL_USED = 30, 10
# An error shows how to write a recode with this many of the cases' levels.
LEVELS_IN_EXAMPLE = 3


@dataclass(frozen=True)
class Coding:
    """How the cases write a variable."""

    # Each level with its other spellings.
    levels: Mapping[str, Sequence[str]]
    # Labels by code, also of the codes that no patient has.
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass
class Matching:
    """How the cases' levels of one variable were matched to the life table's."""

    variable: str
    # The table's level, by the name of the cases' level. One that found no match is absent.
    levels: dict[str, Level] = field(default_factory=dict)
    # The names of the cases' levels that were matched by their code alone.
    names_matched_by_code: list[str] = field(default_factory=list)
    notes: list[Message] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)


def match_variable(table: CheckedTable, variable: str, coding: Coding) -> Matching:
    """Match the cases' levels of a variable: by `life_table.recode`, else by label, else by code.

    A level that finds no match is left without one. A match that is unclear is an error.
    """
    grid = table.grid
    apparent_sexes = sexes_by_rates(grid, table.rates) if variable == "sex" else {}
    levels = table_levels(grid, variable)
    return match_levels(grid.raw.settings, variable, coding, levels, apparent_sexes)


def match_levels(
    settings: TableSettings,
    variable: str,
    coding: Coding,
    levels: Sequence[Level],
    apparent_sexes: Mapping[Level, str],
) -> Matching:
    """Match the cases' levels to the `levels` of any table, as `match_variable` does.

    `apparent_sexes` is from `sexes_by_rates`, and is empty unless the table is a life table.
    """
    matcher = _Matcher(settings, variable, coding, levels, apparent_sexes)
    return matcher.match(settings.recode.get(variable, {}))


def table_levels(grid: RateGrid, variable: str) -> list[Level]:
    """Return the distinct levels that the life table has of one of its variables."""
    return list(dict.fromkeys(grid.level_by_stratum(variable)))


def sexes_by_rates(grid: RateGrid, rates: Floats) -> dict[Level, str]:
    """Return whose rates each level of sex seems to have, or nothing if the rates do not tell.

    Men die soonest, and a total lies between the sexes. `rates` is [stratum, period, age].
    """
    if "sex" not in grid.raw.settings.by:
        return {}
    level_by_stratum = grid.level_by_stratum("sex")
    log_rates = np.log(np.where(rates > 0, rates, np.nan))[..., ADULT_AGES]
    # Each stratum is measured against the median stratum of the same period and age.
    log_rates = log_rates - nan_median(log_rates, STRATUM_AXIS)
    median_log_ratio = {}
    for level in table_levels(grid, "sex"):
        has_level = [other == level for other in level_by_stratum]
        median_log_ratio[level] = float(nan_median(log_rates[has_level]))
    lowest_rates_first = sorted(median_log_ratio, key=median_log_ratio.__getitem__)
    lowest, highest = lowest_rates_first[0], lowest_rates_first[-1]
    has_clear_gap = median_log_ratio[highest] - median_log_ratio[lowest] > MIN_SEX_GAP
    if len(lowest_rates_first) > len(WHOSE_RATES) or not has_clear_gap:
        return {}
    return dict.fromkeys(lowest_rates_first, BOTH_SEXES) | {lowest: FEMALE, highest: MALE}


def describe_levels(levels: Sequence[Level], apparent_sexes: Mapping[Level, str]) -> str:
    """Return the table's levels in English, with the sex that the rates of each suggest.

    `apparent_sexes` is from `sexes_by_rates`, and is empty for any variable but sex.
    """
    names = listed(level.name for level in levels)
    likenesses = [
        f"{level.name}'s are like {WHOSE_RATES[apparent_sexes[level]]}"
        for level in levels
        if level in apparent_sexes
    ]
    if not likenesses:
        return names
    return f"{names} (of their rates, {' and '.join(likenesses)})"


def numbering_warnings(grid: RateGrid, matching: Matching, patient_count: int) -> Iterator[Finding]:
    """Warn if levels were matched by number, and a few of the table's have no patients.

    Quarters numbered 1 to 4 find a match among fifths, but the wrong one.
    """
    variable = matching.variable
    if variable == "sex" or not matching.names_matched_by_code:
        return
    levels = table_levels(grid, variable)
    if patient_count < PATIENTS_PER_LEVEL * len(levels) or len(levels) > MAX_LEVELS_ALL_USED:
        return
    used_levels = set(matching.levels.values())
    unused_names = [level.name for level in levels if level not in used_levels]
    if 0 < len(unused_names) < len(used_levels):
        message = messages.LEVELS_MAY_BE_NUMBERED_DIFFERENTLY(
            levels=quoted_list(unused_names), name=variable
        )
        yield Finding(f"life_table, {variable}", message)


class _Matcher:
    """Matches the levels of one variable. `apparent_sexes` is from `sexes_by_rates`."""

    def __init__(
        self,
        settings: TableSettings,
        variable: str,
        coding: Coding,
        table_levels: Sequence[Level],
        apparent_sexes: Mapping[Level, str],
    ) -> None:
        self.variable = variable
        self.coding = coding
        self.table_levels = table_levels
        self.apparent_sexes = apparent_sexes
        self.recode_key = f"{settings.key}.recode.{variable}"
        self.settings = settings
        self.is_life_table = isinstance(settings, LifeTableSettings)
        # What the table gives a level.
        self.content = "rates" if self.is_life_table else "rows"
        spellings_by_level = [(name, *others) for name, others in coding.levels.items()]
        all_spellings = [spelling for spellings in spellings_by_level for spelling in spellings]
        self.case_levels = [
            make_level(variable, spellings, all_spellings) for spellings in spellings_by_level
        ]
        self.matching = Matching(variable)

    def match(self, recode: Recode) -> Matching:
        """Match by the recode, then by label, then by code, and return the matching.

        `recode` is the config's `life_table.recode` for this variable. It has the life table's
        codes for some levels of the cases.
        """
        matching = self.matching
        taken_levels: set[Level] = set()
        for name, codes in recode.items():
            taken_levels.update(self._apply_recode(name, codes))
        for case_level in self._unmatched_case_levels():
            if table_level := self._table_level_by_label(case_level):
                matching.levels[case_level.name] = table_level
        taken_levels.update(matching.levels.values())
        for case_level in self._unmatched_case_levels():
            if table_level := self._table_level_by_code(case_level, taken_levels):
                matching.levels[case_level.name] = table_level
                matching.names_matched_by_code.append(case_level.name)
        if self.case_levels and not matching.levels:
            first_name = self.case_levels[0].name
            self._refuse(
                f"The {self.settings.title} has no {self.content} for {self.variable} = "
                f"{first_name!r}."
            )
        if self.variable == "sex":
            self._check_sexes()
        return matching

    def _unmatched_case_levels(self) -> list[Level]:
        return [level for level in self.case_levels if level.name not in self.matching.levels]

    def _apply_recode(self, name: str, codes: Codes) -> list[Level]:
        """Give the cases' level `name` the table's level that has these codes.

        Return that level in a list, which is empty if the table has none of the codes.
        """
        key = spelling_key(name)
        case_levels = [level for level in self.case_levels if spelling_key(level.name) == key]
        if not case_levels:
            case_levels = [level for level in self.case_levels if key in level.spelling_keys]
        code_keys = set(map(spelling_key, codes))
        levels_with_codes = [
            level for level in self.table_levels if level.spelling_keys & code_keys
        ]
        if len(levels_with_codes) > 1:
            self._refuse(
                f"{self.recode_key}: {name!r} is given several of the "
                f"{self.settings.title}'s levels."
            )
        if not case_levels:
            note = messages.RECODED_LEVEL_HAS_NO_PATIENTS(key=self.recode_key, level=repr(name))
            self.matching.notes.append(note)
            return levels_with_codes

        keys_in_table = {key for level in self.table_levels for key in level.spelling_keys}
        if absent_codes := [code for code in codes if spelling_key(code) not in keys_in_table]:
            warning = Finding(f"{self.recode_key}.{name}", self._absent_codes_message(absent_codes))
            # A recode that finds nothing is only a warning if the labels match without it.
            if not levels_with_codes and not all(map(self._table_level_by_label, case_levels)):
                self._refuse(f"{warning.place}: {warning.message}")
            self.matching.warnings.append(warning)
        if levels_with_codes:
            self.matching.levels |= {level.name: levels_with_codes[0] for level in case_levels}
        return levels_with_codes

    def _absent_codes_message(self, codes: Sequence[object]) -> Message:
        """Return the warning about codes that the table lacks, with the level most likely meant."""
        names = {level.name.casefold(): level.name for level in self.table_levels}
        if not self.is_life_table:
            return FILE_LACKS_CODE(codes=quoted_list(codes), levels=quoted_list(names.values()))
        if close_names := get_close_matches(str(codes[0]).casefold(), names, n=1):
            return messages.LIFE_TABLE_CODE_MISSPELT(
                name=self.variable, codes=quoted_list(codes), level=repr(names[close_names[0]])
            )
        return messages.LIFE_TABLE_LACKS_CODE(
            name=self.variable, codes=quoted_list(codes), levels=quoted_list(names.values())
        )

    def _table_level_by_label(self, case_level: Level) -> Level | None:
        """Return the life table's level that has the same label as a level of the cases, or None.

        A word for a sex matches any word for the same sex, so "Male" matches "Hommes". Any other
        label must be a spelling of the table's level, apart from letter case, spaces and hyphens. A
        level that is only a number has no label, and is left to `_table_level_by_code`.
        """
        if case_level.sex:
            return next((level for level in self.table_levels if level.sex == case_level.sex), None)
        if not case_level.is_named_in_words:
            return None
        label_key = spelling_key(case_level.name)
        same_label = (level for level in self.table_levels if label_key in level.spelling_keys)
        return next(same_label, None)

    def _table_level_by_code(self, case_level: Level, taken_levels: set[Level]) -> Level | None:
        """Return the table's level that has the same code, unless something speaks against it.

        `taken_levels` are the table's levels that a recode or a label has matched already.
        """
        codes = _codes_of(case_level)
        candidates = [level for level in self.table_levels if level.spelling_keys & codes]
        if not candidates:
            spellings = case_level.spelling_keys
            candidates = [level for level in self.table_levels if level.spelling_keys & spellings]
        if not candidates:
            return None
        subject = f"The cases' {self.variable} {case_level.name!r}"
        if len(candidates) > 1:
            self._refuse(f"{subject} could be any of {listed(level.name for level in candidates)}.")
        table_level = candidates[0]
        code = min(table_level.spelling_keys & case_level.spelling_keys)
        # The shared code is a word, and is the very name of the table's level, so the match is
        # safe.
        if not is_number(code) and spelling_key(table_level.name) == code:
            return table_level

        # If both levels have labels, the labels differ, or they would have been matched already.
        if table_level in taken_levels or (
            case_level.is_named_in_words and table_level.is_named_in_words
        ):
            if not case_level.sex and any(level.sex for level in self.case_levels):
                # This is neither a man nor a woman, so must not get either's rates by accident.
                return None
            if table_level in taken_levels:
                conflict = "is taken by another level"
            else:
                conflict = f"is {table_level.name!r}"
            self._refuse(
                f"{subject} has the code {code}, which in the {self.settings.title} {conflict}."
            )
        self._refuse_other_numbering()
        table_sex = self._sex_of_rates(table_level)
        if case_level.sex and table_sex and table_sex != case_level.sex:
            whose = WHOSE_RATES[case_level.sex]
            self._refuse(f"{subject} has the code {code}, but those rates are not {whose}.")
        return table_level

    def _sex_of_rates(self, table_level: Level) -> str | None:
        """Return the sex that a level's words say, or else the one that its rates suggest."""
        return table_level.sex or self.apparent_sexes.get(table_level)

    def _refuse_other_numbering(self) -> None:
        """Raise an error if the two files number the variable differently, as 0, 1 and 1, 2.

        The sign is that each file has a number that the other lacks. The codes for unknown and for
        both sexes together do not count.
        """
        # The case file's value labels also show the codes that no patient has.
        levels_of_value_labels = [
            make_level(self.variable, (label, code), ())
            for code, label in self.coding.labels.items()
        ]
        case_levels = [*self.case_levels, *levels_of_value_labels]
        if any(level.sex for level in case_levels):
            # Beside men and women, a label such as "Other" has no rates in any life table.
            case_levels = [
                level for level in case_levels if level.sex or not level.is_named_in_words
            ]
        table_codes = {
            code
            for level in self.table_levels
            if level.sex != BOTH_SEXES
            for code in level.spelling_keys
        }
        case_codes = {code for level in case_levels for code in _codes_of(level)}
        table_numbers = set(filter(is_number, table_codes))
        case_numbers = set(filter(is_number, case_codes)) - (UNKNOWN_CODES - table_codes)
        if case_numbers - table_numbers and table_numbers - case_numbers:
            self._refuse(
                f"The cases code {self.variable} as {listed(sorted(case_numbers))}, which is not "
                f"how the {self.settings.title} does."
            )

    def _check_sexes(self) -> None:
        """Check that each sex of the cases was given rates that look like that sex's."""
        for case_level in self.case_levels:
            table_level = self.matching.levels.get(case_level.name)
            if not table_level:
                continue
            if case_level.name in self.matching.names_matched_by_code:
                self._check_sex_matched_by_code(case_level, table_level)
            else:
                self._check_sex_matched_by_name(case_level, table_level)

    def _check_sex_matched_by_code(self, case_level: Level, table_level: Level) -> None:
        """Refuse the rates of both sexes together, and note whose rates a bare code was given.

        The rates of both sexes are refused only if some level of the table is left unused.
        """
        table_sex = self._sex_of_rates(table_level)
        has_unused_levels = len(set(self.matching.levels.values())) < len(self.table_levels)
        if table_sex == BOTH_SEXES and has_unused_levels:
            self._refuse(f"The cases' sex {case_level.name!r} has the code of both sexes together.")
        if table_sex and not case_level.sex and self.is_life_table:
            if table_level.sex:
                note = messages.SEX_MATCHED_BY_CODE
            else:
                note = messages.SEX_MATCHED_BY_CODE_ALONE
            whose = WHOSE_RATES[table_sex]
            self.matching.notes.append(
                note(level=case_level.name, table_level=table_level.name, whose=whose)
            )

    def _check_sex_matched_by_name(self, case_level: Level, table_level: Level) -> None:
        """Refuse a recode that swaps the sexes, and warn of rates that look like another sex's."""
        apparent_sex = self.apparent_sexes.get(table_level)
        if not case_level.sex or apparent_sex == case_level.sex:
            return
        if {case_level.sex, table_level.sex} == {MALE, FEMALE}:
            self._refuse(
                f"{self.recode_key}: {case_level.name!r} is given the {self.content} of "
                f"{table_level.name!r}."
            )
        if apparent_sex == BOTH_SEXES:
            message = messages.SEX_GIVEN_RATES_OF_BOTH(level=case_level.name)
            self.matching.warnings.append(Finding("life_table, sex", message))
        elif apparent_sex:
            self.matching.warnings.append(Finding("life_table, sex", messages.MEN_OUTLIVE_WOMEN()))

    def _refuse(self, problem: str) -> NoReturn:
        """Raise an error that states the problem and the table's levels, and asks for a recode."""
        entries = [f"{level.name}: [...]" for level in self.case_levels[:LEVELS_IN_EXAMPLE]]
        if len(self.case_levels) > LEVELS_IN_EXAMPLE:
            entries.append("...")
        message = messages.LIFE_TABLE_LEVELS_UNCLEAR(
            problem=problem,
            table=self.settings.title,
            key=self.settings.key,
            levels=describe_levels(self.table_levels, self.apparent_sexes),
            example="{" + self.variable + ": {" + ", ".join(entries) + "}}",
        )
        raise InputError(Finding("", message))


def _codes_of(case_level: Level) -> frozenset[str]:
    """Return the spellings by which a level of the cases is first looked for in the life table.

    For a level that is named by a number, that is only its name, and not the codes recoded to it.
    """
    if case_level.is_named_in_words:
        return case_level.spelling_keys
    return frozenset([spelling_key(case_level.name)])
