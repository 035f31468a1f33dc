"""Turns a column of codes into the levels of a variable.

A `Column` holds each distinct value once, in `text`. Its `counts` are the rows with each value, its
`codes` give each row the position of its value, and `by_row` turns an array by value into one by
row.

A `CodedColumn` matches codes of the config to those values. Its "closeness" says how well:
OTHER_SPELLING, as `Stage II` for `2`, is the weakest match. Its `spellings` are (label, code) for
each value, or (code,) without a label. `level_key` gives all the spellings of one level the same
text. A `key` is a key of the config, such as "registry.variables.stage".
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Mask
from stagesurv.errors import InputError, listed, suggest
from stagesurv.messages import Finding
from stagesurv.messages.case_decoding import CODES_BESIDE_WORDS
from stagesurv.messages.case_file import HAS_EXCLUDED_CODE, SPELLINGS_JOINED
from stagesurv.messages.codes import JOINED_TO_MAIN_STAGE, NA_AMONG_TWO_LETTER_CODES
from stagesurv.reading.checks.log import SourceLog
from stagesurv.reading.code_audit import CodeAudit, notes_on_missing_values
from stagesurv.reading.coded_column import MISSING, OTHER_SPELLING, UNLISTED, CodedColumn
from stagesurv.reading.codes import WHOLE_NUMBER, natural_order, normalised, trimmed
from stagesurv.reading.spelling import has_roman_numerals, level_key
from stagesurv.reading.stages import StageSystem, is_named_stage, stage_of, stages_of, tnm_category
from stagesurv.reading.table import Column, Table
from stagesurv.settings.base import Code
from stagesurv.settings.registry import Variable

# For each level, the other spellings that mean it: a label's code, or recoded values.
Aliases = dict[str, list[str]]
USUAL_CODES_OF_SEX = ({"1", "2"}, {"0", "1"})


def read_levels(
    name: str, coded: CodedColumn, settings: Variable, log: SourceLog, audit: CodeAudit
) -> tuple[pd.Categorical, Aliases]:
    """Return each row's level of a variable, and the spellings that each level has in the file."""
    key = f"registry.variables.{name}"
    column = coded.column
    _refuse_crossed_labels(coded, settings, key)
    codes_by_level = _codes_by_level(settings, key)
    # By value, its position among the levels that the config names, or MISSING or UNLISTED.
    level_number = coded.assign_groups(codes_by_level, key)
    named_levels = list(codes_by_level)
    closeness_to_level = coded.closeness(
        code for codes in codes_by_level.values() for code in codes
    )

    def is_taken_by(codes: Sequence[Code]) -> Mask:
        """Return which values these codes of `missing` or `exclude` take away from the levels."""
        # They win over a level, unless they match only by another spelling and a level matches too.
        closeness = coded.closeness(codes)
        return (closeness > OTHER_SPELLING) | (closeness > closeness_to_level)

    for code in settings.exclude:
        reason = HAS_EXCLUDED_CODE(name=name, code=str(code))
        log.mark_excluded(reason, column.by_row(is_taken_by([code])))
    is_listed_missing = is_taken_by([*settings.missing, *settings.exclude])
    is_missing_but_not_listed = (level_number == MISSING) & ~is_listed_missing
    level_number[is_listed_missing] = MISSING
    coded.mark_spreadsheet_errors(is_missing_but_not_listed, f"{key}.missing", log)
    # With listed levels and no level for all the rest (`other`), every value must be listed.
    if settings.levels and settings.other is None:
        _add_further_levels(coded, settings, named_levels, level_number)
        is_joined = _join_to_listed_stages(name, coded, named_levels, level_number)
        log.mark_changed(JOINED_TO_MAIN_STAGE(name=name), column.by_row(is_joined))
        hint = f"Add to {key}: levels, missing, recode or exclude."
        coded.refuse_unlisted(level_number, [*named_levels, *settings.missing], hint)

    log.notes += notes_on_missing_values(name, coded, is_missing_but_not_listed)
    if _may_have_code_na(coded, is_missing_but_not_listed):
        log.warn(coded.source_column, NA_AMONG_TWO_LETTER_CODES(name=name))
    has_named_level = (level_number >= 0) & (column.counts > 0)
    if (closeness_to_level[has_named_level] == OTHER_SPELLING).any():
        log.notes.append(SPELLINGS_JOINED(name=name))
    _audit_codes(key, coded, settings, level_number == UNLISTED, audit)
    return _as_categorical(coded, settings, named_levels, level_number)


def first_with_value(
    table: Table, columns: Sequence[Column], codes_passed_over: Sequence[Code]
) -> tuple[Column, Mask]:
    """Join columns into one, in which each row has its value from the first column that has one.

    A code in `codes_passed_over` counts as no value. Also return the rows that took their value
    from a later column.
    """

    def lacks_value(coded: CodedColumn) -> Mask:
        return coded.column.by_row(coded.no_value | coded.matches(codes_passed_over))

    first_column, *later_columns = columns
    text = list(first_column.text)
    codes = first_column.codes
    lacks_in_first = lacks_value(CodedColumn(table, first_column))
    still_lacks = lacks_in_first
    for column in later_columns:
        later_coded = CodedColumn(table, column)
        rows = still_lacks & ~lacks_value(later_coded)
        codes = np.where(rows, column.codes + len(text), codes)
        # The later column's values are appended by their labels, since the columns' codes may
        # differ.
        text += later_coded.names
        still_lacks = still_lacks & ~rows
    joined_column = replace(
        first_column, codes=codes, text=pd.Series(text, dtype=first_column.text.dtype)
    )
    return joined_column.without_unused_values(), lacks_in_first & ~still_lacks


def join_spellings(
    values: pd.Categorical, named: Sequence[Code], is_sex: bool
) -> tuple[pd.Categorical, dict[str, str]]:
    """Join the levels that are spellings of one level, and put the levels in natural order.

    A joined level takes its commonest spelling. But the levels in `named`, which the config names,
    keep their spelling and stay apart from each other. Also return the new spelling of each old
    level. With `is_sex`, M and man are spellings of male.
    """
    old_levels = list(values.categories)
    counts = np.bincount(values.codes + 1, minlength=len(old_levels) + 1)[1:]
    rows_by_level = dict(zip(old_levels, counts, strict=True))
    named_levels = set(map(trimmed, named))
    reads_roman_numerals = has_roman_numerals(old_levels)

    def preference(level: str) -> tuple[bool, int, str]:
        """Return a sort key that puts named levels first, and then the commonest."""
        return level not in named_levels, -rows_by_level[level], level

    preferred_by_key: dict[str, str] = {}
    new_spelling = dict.fromkeys(old_levels, "")
    for level in sorted(old_levels, key=preference):
        preferred_spelling = preferred_by_key.setdefault(
            level_key(level, reads_roman_numerals, is_sex), level
        )
        new_spelling[level] = level if level in named_levels else preferred_spelling
    new_levels = sorted(set(new_spelling.values()), key=lambda level: (natural_order(level), level))
    by_old_level = pd.Categorical(list(new_spelling.values()), new_levels)
    # A missing value has the code -1, and so takes the -1 at the end.
    codes = np.append(by_old_level.codes, -1)[values.codes]
    return pd.Categorical.from_codes(codes, dtype=by_old_level.dtype), new_spelling


def refuse_codes_beside_words(
    name: str, levels: Sequence[str], aliases_by_file: Iterable[Aliases] = ()
) -> None:
    """Stop if some rows have a bare code and others its label, as one level would become two.

    A code is known to have a label if some file gives it one, or if it is a usual code of sex.
    `aliases_by_file` has, for each file, the other spellings of each level.
    """
    bare_codes = {normalised(level): level for level in levels if normalised(level).isdecimal()}
    codes_with_label: set[str] = set()
    for aliases in aliases_by_file:
        for level, spellings in aliases.items():
            if normalised(level) not in bare_codes:
                codes_with_label |= bare_codes.keys() & set(map(normalised, spellings))
    if name == "sex" and {"male", "female"} <= {level_key(level, is_sex=True) for level in levels}:
        for codes_of_sex in USUAL_CODES_OF_SEX:
            if codes_of_sex <= bare_codes.keys():
                codes_with_label |= codes_of_sex
    if codes_with_label:
        codes = sorted(bare_codes[code] for code in codes_with_label)
        words = [level for level in levels if normalised(level) not in bare_codes]
        message = CODES_BESIDE_WORDS(name=name, codes=listed(codes), words=listed(words))
        raise InputError(Finding(f"registry.variables.{name}", message))


def cut_into_bands(values: pd.Series, starts: Sequence[float]) -> pd.Categorical:
    """Return the band of each number. The starts 55 and 70 give "<55", "55-69" and "70+"."""
    are_whole = all(float(start).is_integer() for start in starts)
    labels = [f"<{starts[0]:g}"]
    for start, next_start in pairwise(starts):
        if not are_whole:
            labels.append(f"{start:g} to <{next_start:g}")
        elif next_start == start + 1:
            labels.append(f"{start:g}")
        else:
            labels.append(f"{start:g}-{next_start - 1:g}")
    labels.append(f"{starts[-1]:g}+")
    codes = np.where(values.isna(), -1, np.searchsorted(starts, values, side="right"))
    return pd.Categorical.from_codes(codes, labels)


def _codes_by_level(settings: Variable, key: str) -> dict[str, list[Code]]:
    """Return each level that the config names, with the codes that mean it.

    The levels are those under `levels`, or else those that `recode` makes.
    """
    listed_levels = [trimmed(level) for level in settings.levels]
    recode = {trimmed(level): codes for level, codes in settings.recode.items()}
    target_levels = list(recode)
    if settings.other is not None:
        target_levels.append(trimmed(settings.other))
    for level in target_levels:
        if listed_levels and level not in listed_levels:
            raise InputError(
                f"{key}: {level!r} is not among its levels. {suggest(level, listed_levels)}"
            )

    recoded_codes = {normalised(code) for codes in recode.values() for code in codes}
    codes_by_level: dict[str, list[Code]] = {}
    for level in listed_levels or recode:
        # A level's name is one of its codes, unless `recode` lists that name, perhaps under another
        # level.
        codes_by_level[level] = [] if normalised(level) in recoded_codes else [level]
        codes_by_level[level] += recode.get(level, [])
    return codes_by_level


def _add_further_levels(
    coded: CodedColumn, settings: Variable, named_levels: list[str], level_number: Integers
) -> None:
    """Add the levels under `further_levels` that the file has, and that no other key lists.

    Both arguments are changed in place: `named_levels`, and `level_number`, which has each distinct
    value's position in that list.
    """
    if settings.ordinal:
        # The levels are ordered, and a further level has no place in that order.
        return
    for level in map(trimmed, settings.further_levels):
        is_level = (level_number == UNLISTED) & coded.matches([level])
        if is_level.any():
            level_number[is_level] = len(named_levels)
            named_levels.append(level)


def _join_to_listed_stages(
    name: str, coded: CodedColumn, named_levels: list[str], level_number: Integers
) -> Mask:
    """Give each unlisted stage, such as pIIB, to the listed level that has it, such as II.

    `level_number` has each distinct value's position in `named_levels`, and is changed in place.
    Return which values were joined. A main stage takes no subgroup if another of them is listed.
    """
    is_joined = np.zeros(len(level_number), dtype=bool)
    listed_stages = {
        level: stage
        for level, stage in stages_of(named_levels).items()
        # A bare code may stand for another stage than its number, as SEER's 3 does.
        if stage == stage_of(level) and stage.system is not StageSystem.SUMMARY
    }
    if not (is_named_stage(name) or any(stage.is_certain for stage in listed_stages.values())):
        return is_joined
    for position in np.flatnonzero(level_number == UNLISTED):
        stage = stage_of(coded.names[position])
        if stage is None:
            continue
        subgroups = {
            level: listed_stage.subgroup
            for level, listed_stage in listed_stages.items()
            if listed_stage.level == stage.level
        }
        wanted_subgroup = stage.subgroup if any(subgroups.values()) else ""
        levels = [level for level, subgroup in subgroups.items() if subgroup == wanted_subgroup]
        if len(levels) == 1:
            level_number[position] = named_levels.index(levels[0])
            is_joined[position] = True
    return is_joined


def _may_have_code_na(coded: CodedColumn, is_taken_as_missing: Mask) -> bool:
    """Return whether NA was taken as missing among codes like it, as Naples is among provinces."""
    codes = np.array([code for *_, code in coded.spellings], dtype=object)
    is_in_file = coded.column.counts > 0
    if "NA" not in codes[is_taken_as_missing & is_in_file]:
        return False
    other_codes = codes[coded.has_value() & is_in_file]
    is_like_na = [
        bool(re.fullmatch("[A-Z]{2}", code) and not stage_of(code) and not tnm_category(code))
        for code in other_codes
    ]
    # One code of two letters among longer ones may be a word, such as NO.
    return any(is_like_na) and sum(is_like_na) >= min(2, len(other_codes))


def _audit_codes(
    key: str, coded: CodedColumn, settings: Variable, is_unlisted: Mask, audit: CodeAudit
) -> None:
    """Record which of a variable's codes the file has, and which of its values are not listed."""
    audit.record_codes(f"{key}.missing", settings.missing, coded)
    audit.record_codes(f"{key}.exclude", settings.exclude, coded)
    audit.record_codes(f"{key}.labels", settings.labels, coded)
    for level, codes in settings.recode.items():
        audit.record_codes(f"{key}.recode.{level}", codes, coded)
    audit.record_unlisted(key, coded, is_unlisted)
    has_no_label = np.array([len(spellings) == 1 for spellings in coded.spellings], dtype=bool)
    audit.record_unlisted(f"{key}.labels", coded, is_unlisted & has_no_label)


def _as_categorical(
    coded: CodedColumn, settings: Variable, named_levels: list[str], level_number: Integers
) -> tuple[pd.Categorical, Aliases]:
    """Return each row's level, and each level's spellings, from the level of each distinct value.

    `level_number` has each value's position in `named_levels`, or MISSING or UNLISTED. An unlisted
    value goes to the level `other`, or else becomes a level of its own.
    """
    level_of_value: list[str | None] = []
    aliases: Aliases = {}
    for number, spellings in zip(level_number, coded.spellings, strict=True):
        if number == MISSING:
            level_of_value.append(None)
            continue
        if number != UNLISTED:
            level = named_levels[number]
        elif settings.other is not None:
            level = trimmed(settings.other)
        else:
            level = _as_level_name(spellings[0])
        level_of_value.append(level)
        aliases.setdefault(level, []).extend(spellings)
    by_value = pd.Categorical(level_of_value, named_levels if settings.levels else list(aliases))
    by_row = pd.Categorical.from_codes(coded.column.by_row(by_value.codes), dtype=by_value.dtype)
    return by_row, aliases


def _as_level_name(value: str) -> str:
    """Return the name of the level that a value becomes. 1.0 is called 1, but 01 stays 01."""
    return normalised(value) if WHOLE_NUMBER.fullmatch(value) and not value.isdecimal() else value


def _refuse_crossed_labels(coded: CodedColumn, settings: Variable, key: str) -> None:
    """Stop if the config gives one code the label that the file gives another.

    For example, the file has 1 for male and 2 for female, and the config has the reverse. The
    config may still rename the file's labels, and may join two codes under one label.
    """
    file_label_by_code = {
        code: level_key(label, is_sex=coded.is_sex) for code, label in coded.column.labels.items()
    }
    config_label_by_code = {
        normalised(code): level_key(label, is_sex=coded.is_sex)
        for code, label in settings.labels.items()
    }
    for code in sorted(config_label_by_code.keys() & file_label_by_code.keys()):
        label = config_label_by_code[code]
        if label == file_label_by_code[code]:
            continue
        codes_with_label_in_file = [
            other_code
            for other_code in file_label_by_code
            if file_label_by_code[other_code] == label
        ]
        # The labels are crossed only if the config calls that other code something else.
        if any(
            config_label_by_code.get(other_code, label) != label
            for other_code in codes_with_label_in_file
        ):
            raise InputError(
                f"{coded.place}: the file labels {code} as {coded.column.labels[code]!r}, and "
                f"{key}.labels gives it another code's label. Remove that key."
            )
