"""Warns where the config's codes seem to miss what the files mean, once every file is read.

These warnings come from the code audit, so they need a config. The checks that need only the levels
themselves are in `checks/levels.py`.

A `key` is a key of the config, such as "registry.cause". The audit's "unlisted" values are those
that the files have and the key does not list. `ValueCounts` are such values, each with its number
of rows. A "code of nines" is one such as 9, 99 or -1, which often means unknown.
"""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from stagesurv.errors import listed
from stagesurv.messages import Finding, Message
from stagesurv.messages.case_decoding import (
    CODES_OF_OTHER_FORM,
    CODES_OF_OTHER_ICD_REVISION,
    COUNTS_AS_OTHER_CAUSE,
    COUNTS_AS_OTHER_LEVEL,
    EXCLUDE_MATCHES_NO_ROW,
    FLAG_CODED_DIFFERENTLY,
    ILL_DEFINED_CAUSES,
    IS_SEPARATE_LEVEL,
    LABEL_MATCHES_NO_ROW,
    NINES_AS_OTHER_CAUSE,
    NINES_AS_OTHER_LEVEL,
    RECODE_MATCHES_NO_ROW,
    UNKNOWN_AMONG_THE_REST,
    VALUE_NEARLY_LISTED,
)
from stagesurv.messages.case_file import one_of
from stagesurv.messages.codes import LEVEL_IS_NO_STAGE
from stagesurv.reading.checks.levels import (
    LevelOrigins,
    codes_of_nines,
    levels_that_are_no_stage,
    values_meaning_unknown,
)
from stagesurv.reading.checks.log import ValueCounts, describe_counts
from stagesurv.reading.code_audit import CodeAudit
from stagesurv.reading.codes import is_icd_code_or_range, normalised, trimmed
from stagesurv.reading.conditions import REASON_BY_FLAG_RULE
from stagesurv.reading.outcomes import NO_CAUSE
from stagesurv.reading.spelling import YES, differ_by_typo
from stagesurv.reading.stages import is_named_stage, means_unknown, stage_of
from stagesurv.settings.base import Code
from stagesurv.settings.registry import Cause, Registry, Variable

ICD_10 = re.compile(r"[a-z] ?\d\d")
ICD_9 = re.compile(r"[ev]?\d{3}")
SAYS_OTHER = re.compile(r"other\b|non.?cancer")
# Only this many of the commonest unlisted values are compared with the config's codes.
MAX_VALUES_COMPARED = 200
# Ill-defined causes get a warning above this share of the deaths, and above this number.
USUAL_SHARE_ILL_DEFINED = 0.05
USUAL_NUMBER_ILL_DEFINED = 4
# The values of a flag are no longer than "false".
LONGEST_FLAG_VALUE = 5


def check_cause_codes(cause: Cause, death_count: int, audit: CodeAudit) -> Iterator[Finding]:
    """Yield warnings about the codes that count as another cause only because they are unlisted."""
    key = "registry.cause"
    unlisted_values = audit.unlisted_values(key)
    treatment = COUNTS_AS_OTHER_CAUSE()
    yield from _check_unknown_values(key, unlisted_values, treatment)
    keys_to_list_under = one_of([f"{key}.cancer", "missing"])
    yield from _check_near_misses(key, unlisted_values, cause.cancer, treatment, keys_to_list_under)
    if nines := codes_of_nines(unlisted_values, cause.cancer):
        yield Finding(key, NINES_AS_OTHER_CAUSE(), describe_counts(nines))
    ill_defined = [
        (code, rows) for code, rows in unlisted_values if NO_CAUSE.fullmatch(normalised(code))
    ]
    usual_count = max(USUAL_SHARE_ILL_DEFINED * death_count, USUAL_NUMBER_ILL_DEFINED)
    if sum(rows for _, rows in ill_defined) > usual_count:
        yield Finding(key, ILL_DEFINED_CAUSES(), describe_counts(ill_defined))


def check_flag_codes(settings: Registry, audit: CodeAudit) -> Iterator[Finding]:
    """Yield a warning for each flag, such as autopsy, that the files seem to write another way."""
    for rule in REASON_BY_FLAG_RULE:
        key = f"registry.rules.{rule}"
        flag = getattr(settings.rules, rule)
        unlisted_values = audit.unlisted_values(key)
        if flag is None or not unlisted_values:
            continue
        codes = set(map(normalised, flag.values))
        values = {normalised(value) for value, _ in unlisted_values}
        has_typo = any(differ_by_typo(code, value) for code in codes for value in values)
        has_other_word_for_yes = bool(codes & set(YES) and values & set(YES))
        # A column of two values is a flag, and one of them is the one to list.
        is_yes_or_no = len(values) == 2 and max(map(len, values)) <= LONGEST_FLAG_VALUE
        # `optional` has the keys that only the preset asks for, and not the user.
        is_from_preset = f"rules.{rule}" in settings.optional
        # It is often right that no row has the flag. In these two cases it is suspect.
        should_have_match = _are_numbers_against_words(codes, values) or (
            is_yes_or_no and not is_from_preset
        )
        if (
            has_typo
            or has_other_word_for_yes
            or (should_have_match and audit.matches_no_row(f"{key}.values"))
        ):
            yield Finding(key, FLAG_CODED_DIFFERENTLY(key=key), describe_counts(unlisted_values))


def check_variable_codes(
    name: str, settings: Variable, column: pd.Series, audit: CodeAudit
) -> tuple[list[Finding], LevelOrigins]:
    """Return the warnings about a variable's codes, and where its levels came from.

    `column` has each row's final level. The levels of the config that no row has are recorded in
    the audit.
    """
    key = f"registry.variables.{name}"
    rows_by_level = column.value_counts(sort=False)
    named_levels = list(map(trimmed, settings.levels or settings.recode))
    empty_levels = [level for level in named_levels if not rows_by_level.get(level, 0)]
    for level in empty_levels:
        audit.record_code(f"{key}.levels" if settings.levels else f"{key}.recode", level, False)

    unlisted_values = audit.unlisted_values(key)
    recoded_codes = tuple(code for codes in settings.recode.values() for code in codes)
    warnings: list[Finding] = []
    levels_from_data: ValueCounts = ()
    if unlisted_values:
        # Either the recode has matched no row, or the unlisted values went to the level `other`, or
        # each of them became a level.
        if settings.recode and set(map(trimmed, settings.recode)) <= set(empty_levels):
            warnings = [
                Finding(f"{key}.recode", RECODE_MATCHES_NO_ROW(), describe_counts(unlisted_values))
            ]
        elif settings.other is not None:
            warnings = list(
                _check_values_in_other_level(key, settings, unlisted_values, recoded_codes)
            )
        else:
            warnings = list(
                _check_levels_from_data(key, settings, unlisted_values, recoded_codes, audit)
            )
            levels_from_data = unlisted_values
    origins = LevelOrigins(
        are_listed=bool(settings.levels),
        from_data=levels_from_data,
        recoded=recoded_codes,
        made_of_stages=_levels_made_of_stages(settings),
    )
    return warnings, origins


def check_reported_stage(name: str, settings: Variable, levels: Sequence[str]) -> Iterator[Finding]:
    """Warn if the variable that a report takes as its stage has a level that is no stage.

    `levels` are those that some row has. A variable that is called stage was checked when read.
    """
    if is_named_stage(name):
        return
    made_of_stages = _levels_made_of_stages(settings)
    no_stages = [level for level in levels_that_are_no_stage(levels) if level not in made_of_stages]
    if no_stages:
        detail = f"That is {listed(no_stages)}."
        yield Finding(f"registry.variables.{name}", LEVEL_IS_NO_STAGE(name=name), detail)


def _levels_made_of_stages(settings: Variable) -> tuple[str, ...]:
    """Return the levels into which a variable recodes some stage, such as Early for I and II."""
    return tuple(
        trimmed(level)
        for level, codes in settings.recode.items()
        if any(map(stage_of, codes)) and not means_unknown(level)
    )


def _check_values_in_other_level(
    key: str, settings: Variable, unlisted_values: ValueCounts, recoded_codes: Sequence[Code]
) -> Iterator[Finding]:
    """Yield warnings about the values that fall into the level for all the rest, `other`."""
    level = repr(trimmed(settings.other))
    treatment = COUNTS_AS_OTHER_LEVEL(level=level)
    values = [
        (value, rows)
        for value, rows in unlisted_values
        if normalised(value) != normalised(settings.other)
    ]
    # A listed level that no recode makes is itself a code to be matched.
    levels_as_codes = [
        code for code in settings.levels if code != settings.other and code not in settings.recode
    ]
    codes = [*recoded_codes, *levels_as_codes]
    yield from _check_unknown_values(key, values, treatment)
    yield from _check_near_misses(key, values, codes, treatment, f"{key}.recode")
    if nines := codes_of_nines(values, codes):
        yield Finding(key, NINES_AS_OTHER_LEVEL(level=level, key=key), describe_counts(nines))


def _check_levels_from_data(
    key: str,
    settings: Variable,
    unlisted_values: ValueCounts,
    recoded_codes: Sequence[Code],
    audit: CodeAudit,
) -> Iterator[Finding]:
    """Yield warnings if values became levels of their own because the config's codes miss them."""
    codes = [*settings.missing, *settings.exclude, *recoded_codes]
    keys_to_list_under = one_of([f"{key}.recode, missing", "exclude"])
    near_misses = list(
        _check_near_misses(key, unlisted_values, codes, IS_SEPARATE_LEVEL(), keys_to_list_under)
    )
    yield from near_misses

    # Words for unknown and codes of nines get their warnings from `check_levels`. They would also
    # explain a label or an exclusion that matches no row, so those two are then not warned of.
    has_nines = bool(codes_of_nines(unlisted_values, recoded_codes))
    unlabelled_values = audit.unlisted_values(f"{key}.labels")
    bare_codes = [
        (value, rows) for value, rows in unlabelled_values if normalised(value).isdecimal()
    ]
    if bare_codes and audit.unused_codes(f"{key}.labels") and not has_nines:
        yield Finding(f"{key}.labels", LABEL_MATCHES_NO_ROW(), describe_counts(bare_codes))
    if near_misses or has_nines or values_meaning_unknown(unlisted_values):
        return
    excluded_codes = set(map(normalised, settings.exclude))
    values = {normalised(value) for value, _ in unlisted_values}
    if audit.matches_no_row(f"{key}.exclude") and _are_numbers_against_words(
        excluded_codes, values
    ):
        yield Finding(f"{key}.exclude", EXCLUDE_MATCHES_NO_ROW(), describe_counts(unlisted_values))


def _check_unknown_values(
    key: str, unlisted_values: ValueCounts, treatment: Message
) -> Iterator[Finding]:
    """Warn of unlisted values that mean unknown. `treatment` says what becomes of them."""
    if unknowns := values_meaning_unknown(unlisted_values):
        message = UNKNOWN_AMONG_THE_REST(treatment=treatment, key=key)
        yield Finding(key, message, describe_counts(unknowns))


def _check_near_misses(
    key: str,
    unlisted_values: ValueCounts,
    codes: Sequence[Code],
    treatment: Message,
    keys_to_list_under: str | Message,
) -> Iterator[Finding]:
    """Warn of unlisted values that the config's `codes` were probably meant to match.

    `treatment` says what becomes of such a value. `keys_to_list_under` are the keys of the config
    under which the user could list it.
    """
    values = [(value, rows) for value, rows in unlisted_values if not means_unknown(value)]
    if values_of_other_form := _values_of_other_form(values, codes):
        are_icd_9 = all(ICD_9.match(normalised(value)) for value, _ in values_of_other_form)
        message_type = CODES_OF_OTHER_ICD_REVISION if are_icd_9 else CODES_OF_OTHER_FORM
        message = message_type(treatment=treatment, keys=keys_to_list_under)
        yield Finding(key, message, describe_counts(values_of_other_form))
        return
    nearly_listed = [
        (value, rows)
        for value, rows in values[:MAX_VALUES_COMPARED]
        if any(_is_nearly(value, code) for code in codes)
    ]
    if nearly_listed:
        message = VALUE_NEARLY_LISTED(treatment=treatment, keys=keys_to_list_under)
        yield Finding(key, message, describe_counts(nearly_listed))


def _values_of_other_form(values: ValueCounts, codes: Sequence[Code]) -> ValueCounts:
    """Return the values that are not written like the config's ICD codes.

    For example, the config has C18 and the file has 153. Return none unless all the config's codes
    are written like ICD codes.
    """
    forms = {_icd_form(code) for code in codes}
    if None in forms or not any(map(is_icd_code_or_range, codes)):
        return []
    # If no unlisted value is a bare code, then the file writes labels for its codes, and a word is
    # no mistake. Beside bare codes, only a word such as "other" is expected.
    has_bare_codes = any(_icd_form(value) in forms for value, _ in values)

    def is_out_of_place(value: str) -> bool:
        if _icd_form(value) in forms:
            return False
        has_digit = bool(re.search(r"\d", value))
        return has_digit or (has_bare_codes and not SAYS_OTHER.match(normalised(value)))

    return [(value, rows) for value, rows in values if is_out_of_place(value)]


def _icd_form(code: Code) -> str | None:
    """Return "letter" for a code like C18, "digits" for one like 153, and None for any other."""
    text = trimmed(code).casefold()
    if ICD_10.match(text):
        return "letter"
    return "digits" if re.match(r"\d{3}", text) else None


def _is_nearly(value: str, code: Code) -> bool:
    """Return whether a value is a code mistyped, or differs from it only by having a subsite."""
    in_file = normalised(value)
    in_config = normalised(code)
    # 153.9 for 153.
    is_subsite_of_code = re.fullmatch(r"\d{3,4}", in_config) and re.fullmatch(
        rf"{in_config}[.,/]?\d", in_file
    )
    # C18 for C18.7.
    is_site_of_code = (
        ICD_10.fullmatch(in_file) and is_icd_code_or_range(code) and in_config.startswith(in_file)
    )
    return bool(is_subsite_of_code or is_site_of_code) or differ_by_typo(in_file, in_config)


def _are_numbers_against_words(codes: set[str], values: set[str]) -> bool:
    """Return whether one of these two sets has only numbers, and the other only words."""
    return {code.isdecimal() for code in codes}.isdisjoint(value.isdecimal() for value in values)
