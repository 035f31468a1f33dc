"""Checks the levels of a variable for unknowns, slips and a spreadsheet's damage.

`ValueCounts` are values of a column, each with its number of rows.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, combinations

import pandas as pd

from stagesurv.messages import Finding
from stagesurv.messages.case_checks import (
    LEVEL_LISTED_TWICE,
    LEVEL_SEEMS_UNKNOWN,
    LEVELS_ARE_DATES,
    LEVELS_LOOK_ALIKE,
    NINES_AS_LEVEL,
    VARIABLE_HAS_NO_VALUE,
)
from stagesurv.messages.codes import (
    LEVEL_IS_NO_STAGE,
    STAGE_BESIDE_ITS_SUBGROUP,
    STAGE_IS_FREE_TEXT,
)
from stagesurv.reading.checks.log import ValueCounts, describe_counts
from stagesurv.reading.codes import normalised
from stagesurv.reading.spelling import (
    differ_by_typo,
    has_roman_numerals,
    level_key,
    transliterated_pairs,
)
from stagesurv.reading.stages import (
    Stage,
    StageSystem,
    is_named_stage,
    means_unknown,
    stage_of,
    stages_of,
)
from stagesurv.settings.base import Code

# With more levels than this, such as places, some are bound to look alike.
MAX_LEVELS_COMPARED = 30
CODE_OF_NINES = re.compile(r"9+|-9+|-1")
# A code of nines stands apart if every other code is below this part of it: 9 among 1 to 6.
BELOW_NINES = 0.7
# 2020-03-04 or 4-Mar.
DATE_FROM_SPREADSHEET = re.compile(r"\d{4}-\d\d-\d\d|\d\d?-[A-Z][a-z]{2}")
SHORTEST_WORD_WITH_INITIAL = 4


@dataclass(frozen=True)
class LevelOrigins:
    """Which levels of a variable the user chose, and which came from the data."""

    # Whether the user listed all the levels.
    are_listed: bool = False
    # The values that are levels only because the data have them, commonest first.
    from_data: ValueCounts = ()
    # The codes that the config recodes into other levels.
    recoded: tuple[Code, ...] = ()
    # The levels into which the config recodes some stage, whatever it calls them.
    made_of_stages: tuple[str, ...] = ()


def check_levels(name: str, column: pd.Series, origins: LevelOrigins) -> Iterator[Finding]:
    """Yield the warnings about the levels of one categorical variable."""
    key = f"registry.variables.{name}"
    rows_by_level = {
        str(level): int(rows) for level, rows in column.value_counts(sort=False).items() if rows
    }
    if not rows_by_level:
        yield Finding(key, VARIABLE_HAS_NO_VALUE(name=name))
        return
    if origins.are_listed and (listed_twice := _spellings_of_one_level(rows_by_level)):
        yield Finding(f"{key}.levels", LEVEL_LISTED_TWICE(name=name), describe_counts(listed_twice))

    levels_from_data = origins.from_data
    if unknowns := values_meaning_unknown(levels_from_data):
        yield Finding(key, LEVEL_SEEMS_UNKNOWN(name=name), describe_counts(unknowns))
    if nines := codes_of_nines(levels_from_data, origins.recoded):
        yield Finding(key, NINES_AS_LEVEL(name=name), describe_counts(nines))
    if is_named_stage(name):
        passed_over = [*origins.made_of_stages, *(value for value, _ in (*unknowns, *nines))]
        yield from _check_stages(name, rows_by_level, origins.are_listed, passed_over)
    # Otherwise a level that the user chose is meant, whatever it looks like.
    if not levels_from_data:
        return
    dates = [
        (value, rows) for value, rows in levels_from_data if DATE_FROM_SPREADSHEET.fullmatch(value)
    ]
    # A spreadsheet turns a level such as 3-4 into a date. If all the levels are dates, they are
    # meant.
    if 0 < len(dates) < len(levels_from_data):
        yield Finding(key, LEVELS_ARE_DATES(name=name), describe_counts(dates))
    transliterated = dict.fromkeys(chain(*transliterated_pairs(rows_by_level)))
    lookalikes = [(level, rows_by_level[level]) for level in transliterated]
    if len(rows_by_level) <= MAX_LEVELS_COMPARED:
        lookalikes += [pair for pair in _first_lookalikes(rows_by_level) if pair not in lookalikes]
    if lookalikes:
        yield Finding(key, LEVELS_LOOK_ALIKE(name=name), describe_counts(lookalikes))


def _check_stages(
    name: str, rows_by_level: Mapping[str, int], are_listed: bool, passed_over: Collection[str]
) -> Iterator[Finding]:
    """Yield the warnings about the levels of a variable that is the stage.

    `are_listed` says that the user listed the levels. Those in `passed_over` may be no stages.
    """
    key = f"registry.variables.{name}"
    stages = stages_of(rows_by_level)
    if not stages and len(rows_by_level) > MAX_LEVELS_COMPARED:
        detail = f"There are {len(rows_by_level):,}: {describe_counts([*rows_by_level.items()])}"
        yield Finding(key, STAGE_IS_FREE_TEXT(name=name), detail)
        return
    no_stages = [
        (level, rows_by_level[level])
        for level in levels_that_are_no_stage(rows_by_level)
        if level not in passed_over
    ]
    if no_stages:
        yield Finding(key, LEVEL_IS_NO_STAGE(name=name), describe_counts(no_stages))
    if not are_listed and (split_levels := _levels_of_a_split_stage(stages)):
        counts = [(level, rows_by_level[level]) for level in split_levels]
        yield Finding(key, STAGE_BESIDE_ITS_SUBGROUP(name=name), describe_counts(counts))


def levels_that_are_no_stage(levels: Collection[str]) -> list[str]:
    """Return the levels that mean unknown, or are no stage among recognised ones."""
    stages = stages_of(levels)
    return [
        level
        for level in levels
        if means_unknown(level) or (stages and level not in stages and not _spans_stages(level))
    ]


def _spans_stages(level: str) -> bool:
    """Return whether a level joins several stages, as I-II and III/IV do."""
    return all(map(stage_of, re.split(r"[-/+&,]| or | and ", normalised(level))))


def _levels_of_a_split_stage(stages: Mapping[str, Stage]) -> list[str]:
    """Return the levels of the first main stage that is a level itself, and has further ones."""
    for stage in stages.values():
        levels = [level for level, other in stages.items() if other.level == stage.level]
        if stage.system is not StageSystem.SUMMARY and not stage.subgroup and len(levels) > 1:
            return levels
    return []


def values_meaning_unknown(values: ValueCounts) -> ValueCounts:
    """Return the values that are a usual word for unknown."""
    return [(value, rows) for value, rows in values if means_unknown(value)]


def codes_of_nines(values: ValueCounts, other_codes: Iterable[Code]) -> ValueCounts:
    """Return the values such as 9, 99 or -1 that stand apart from the column's other numbers.

    `other_codes` are codes of the same column that are not among the values.
    """
    codes = {normalised(value) for value, _ in values} | set(map(normalised, other_codes))
    numbers = [int(code) for code in codes if re.fullmatch(r"-?\d{1,9}", code)]
    if len(numbers) <= 2:
        return []
    # These have some digit other than 9.
    ordinary_numbers = [number for number in numbers if not set(str(number)) <= set("-9")]

    def stands_apart(code: str) -> bool:
        """Return whether every ordinary number lies from 0 to well below this code's size."""
        return all(0 <= number < BELOW_NINES * abs(int(code)) for number in ordinary_numbers)

    return [
        (value, rows)
        for value, rows in values
        if CODE_OF_NINES.fullmatch(normalised(value)) and stands_apart(normalised(value))
    ]


def _spellings_of_one_level(rows_by_level: Mapping[str, int]) -> ValueCounts:
    """Return the levels that are another spelling of some other level, such as II and Stage 2."""
    reads_roman_numerals = has_roman_numerals(rows_by_level)
    spellings_by_key = defaultdict(list)
    for level, rows in rows_by_level.items():
        # All the spellings of one level have the same key.
        spellings_by_key[level_key(level, reads_roman_numerals)].append((level, rows))
    return [
        spelling
        for spellings in spellings_by_key.values()
        if len(spellings) > 1
        for spelling in spellings
    ]


def _first_lookalikes(rows_by_level: Mapping[str, int]) -> ValueCounts:
    """Return the first two levels of which one is the other mistyped, or is its initial."""
    for pair in combinations(rows_by_level, 2):
        if differ_by_typo(*pair) or _is_initial_of(*sorted(pair, key=len)):
            return [(level, rows_by_level[level]) for level in pair]
    return []


def _is_initial_of(letter: str, word: str) -> bool:
    # I, V and X may be Roman numerals.
    is_letter = len(letter) == 1 and letter.isalpha() and letter not in "IVXivx"
    is_word = len(word) >= SHORTEST_WORD_WITH_INITIAL and word.isalpha()
    return is_letter and is_word and normalised(word[0]) == normalised(letter)
