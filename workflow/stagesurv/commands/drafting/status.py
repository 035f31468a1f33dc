"""Draft the lines that say who died, and of what.

A "check" is the text of a CHECK comment, which tells the user what to settle. `yaml_line` takes the
depth of indentation, the key, its value and any check.
"""

from collections.abc import Iterator

import numpy as np

from stagesurv.commands.choice_text import checks_of_choice, compare_outcomes
from stagesurv.commands.drafting.case_files import CaseFiles
from stagesurv.commands.drafting.lines import checks_in_column, inline_yaml, yaml_line
from stagesurv.commands.drafting.times import checks_of_coarse_ending
from stagesurv.profiling.choice import named_for
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.profiling.outcomes import MAX_STATUS_CODES, Outcome
from stagesurv.profiling.people import MAX_CHANCE
from stagesurv.profiling.roles import FileProfile
from stagesurv.profiling.status import ALIVE, DEAD, UNKNOWN, status_codes
from stagesurv.reading.outcomes import NO_CAUSE
from stagesurv.reading.stages import means_unknown
from stagesurv.settings.schema import PLACEHOLDER

# These patterns are for a column's values, in lower case.
CANCER_CAUSE = r".*\b(cancer|tumou?r|neoplasm)s?\b.*"
OTHER_CAUSE = r".*\b(not?|non|other|cardio\w*|cvd|accident\w*)\b.*|noncancer"
UNMISTAKABLE_CAUSE = r"((dead|died)[:,]? (of )?)?(cancer|other( causes?)?|non.?cancer|unknown)"
# A draft lists the causes of death only if there are no more than this many.
MAX_CAUSES = 30
# In a column of causes, no more than this share of the living have the cancer.
MAX_SHARE_OF_LIVING_WITH_CAUSE = 0.05


def status_column_lines(profile: FileProfile, files: CaseFiles) -> Iterator[str]:
    """Yield the line of `registry.columns.status`, unless the date of death stands for it."""
    choice = profile.timeline.status
    if not choice:
        yield yaml_line(2, "status", PLACEHOLDER, "no column found for status")
    elif column := choice.value.status:
        checks = checks_of_choice(choice, compare_outcomes)
        checks = checks or checks_of_coarse_ending(profile.timeline)
        checks += files.checks_of_names(column)
        if other_deaths := named_for(profile.unused, "other_death"):
            checks.append(f"it must count every death, also those in {other_deaths[0].name}")
        elif not checks and (wider_status := _wider_status(profile, choice.value)):
            checks.append(f"it must count every death; does {wider_status.name} have more of them?")
        yield yaml_line(2, "status", files.name_in_config(column), "; ".join(checks))


def _wider_status(profile: FileProfile, outcome: Outcome) -> ColumnProfile | None:
    """Return an unused column with one code for all the dead, and for others who leave early.

    It may count all deaths, where the chosen status counts only those from the cancer.
    """
    assert outcome.status
    if len(outcome.status.levels) > MAX_STATUS_CODES or not outcome.ending.share_possible:
        return None
    meanings = status_codes(outcome, profile.ages, profile.stages, profile.columns).meanings
    is_dead = outcome.status.rows_with(*(code for code in meanings if meanings[code] == DEAD))
    is_alive = outcome.status.rows_with(*(code for code in meanings if meanings[code] == ALIVE))
    for column in profile.unused:
        if column.distinct_count != 2:
            continue
        for code in column.levels:
            has_code = column.rows_with(code)
            is_no_chance = has_code.mean() ** is_dead.sum() <= MAX_CHANCE
            has_all_the_dead = has_code[is_dead].all() and is_no_chance
            further_rows = has_code & is_alive
            # Those who are alive with a recurrence reach the closing day.
            leave_early = further_rows & ~outcome.ending.is_at_closing
            if has_all_the_dead and leave_early.sum() > further_rows.sum() / 2:
                return column
    return None


def status_code_lines(profile: FileProfile) -> Iterator[str]:
    """Yield the line of `registry.status`, unless the date of death stands for it."""
    choice = profile.timeline.status
    column = choice.value.status if choice else None
    if choice and not column:
        yield from _placeholder_date_lines(choice.value)
        return
    if not choice or not column or not 0 < len(column.levels) <= MAX_STATUS_CODES:
        check = f"list the codes in {column.name} for each" if column else "list the codes for each"
        yield yaml_line(1, "status", {DEAD: [PLACEHOLDER], ALIVE: [PLACEHOLDER]}, check)
        return

    found = status_codes(choice.value, profile.ages, profile.stages, profile.columns)
    codes = {
        meaning: [code for code in column.levels if found.meanings.get(code) == meaning]
        for meaning in (DEAD, ALIVE, UNKNOWN)
    }
    checks = []
    for code in found.contradicted:
        checks.append(f"{code} reads as dead, yet reaches the end of follow-up")
    for code in found.guessed:
        consequence = ", and excluded" if found.meanings[code] == UNKNOWN else ""
        rows = f"{column.levels[code]:,} rows"
        checks.append(f"{code} ({rows}) is taken as {found.meanings[code]}{consequence}")
    meanings_without_codes = [meaning for meaning in (DEAD, ALIVE) if not codes[meaning]]
    if unexplained := [code for code in column.levels if code not in found.meanings]:
        with_counts = ", ".join(f"{code} ({column.levels[code]:,} rows)" for code in unexplained)
        checks.append(f"list {with_counts} under dead, alive or unknown")
        for meaning in meanings_without_codes or [DEAD]:
            codes[meaning].append(PLACEHOLDER)
    elif meanings_without_codes:
        checks.append(f"no code means {meanings_without_codes[0]}")
    if not codes[UNKNOWN]:
        del codes[UNKNOWN]
    yield yaml_line(1, "status", codes, checks_in_column(column.name, checks))


def _placeholder_date_lines(outcome: Outcome) -> Iterator[str]:
    """Yield the status, if the living have a value such as 9999-12-31 for a date of death."""
    assert outcome.ending.death_date
    [column] = outcome.ending.death_date.columns
    values, counts = np.unique(
        column.sample.codes[column.has_value & ~outcome.is_dead], return_counts=True
    )
    if counts.max(initial=0) > np.sum(~outcome.is_dead) / 2:
        yield yaml_line(1, "status", {ALIVE: [column.sample.text.iloc[values[np.argmax(counts)]]]})


def blank_status_lines(profile: FileProfile) -> Iterator[str]:
    """Yield the rule that takes a blank status as alive, if most of the living have one."""
    choice = profile.timeline.status
    if not choice or not choice.is_confirmed or not choice.value.status:
        return
    column = choice.value.status
    if column.has_value[~choice.value.is_dead].mean() < 1 / 2:
        check = f"a blank in {column.name} is taken as alive, as it reaches the end of follow-up"
        yield yaml_line(2, "unknown_status", "censor", check)


def cause_lines(profile: FileProfile, files: CaseFiles) -> Iterator[str]:
    """Yield the line of `registry.cause`, from a column in which only the dead have "cancer".

    That may be the status, if it has values such as "Dead: cancer". If no column reads so, but one
    is named as the cause, the line is only a comment.
    """
    named_columns = named_for(profile.unused, "cause")
    for column in [*named_columns, *profile.unused, *profile.used.get("status", [])]:
        if line := _cause_line(column, column in named_columns, profile, files):
            yield line
            return
    if named_columns:
        example = inline_yaml({"column": named_columns[0].name, "cancer": [PLACEHOLDER]})
        yield f"  # cause: {example}   # for cause-specific survival; ICD ranges work"


def _cause_line(
    column: ColumnProfile, is_named: bool, profile: FileProfile, files: CaseFiles
) -> str | None:
    """Return the line that reads a column as the cause of death, or None if it is not one."""
    is_dead = profile.is_dead
    if len(column.levels) > MAX_CAUSES or not is_dead.any():
        return None
    # A value that the sample has only for the living is no cause.
    values = [
        value
        for value in column.levels
        if (column.rows_with(value) & is_dead).any() or not column.rows_with(value).any()
    ]
    missing = [
        value
        for value in values
        if means_unknown(value) or value in column.levels_like(NO_CAUSE.pattern)
    ]
    named_other = [value for value in column.levels_like(OTHER_CAUSE) if value not in missing]
    cancer = [
        value
        for value in column.levels_like(CANCER_CAUSE)
        if value in values and value not in missing + named_other
    ]
    living_with_cancer = (column.rows_with(*cancer) & ~is_dead).sum()
    is_of_the_dead = living_with_cancer <= MAX_SHARE_OF_LIVING_WITH_CAUSE * (~is_dead).sum()
    other = [value for value in values if value not in missing + cancer]
    if not cancer or not (is_named or (is_of_the_dead and other)):
        return None
    name = files.name_in_config(column)
    settings = {"column": name, "cancer": cancer, "other": other, "missing": missing}
    is_certain = set(values) <= set(column.levels_like(UNMISTAKABLE_CAUSE))
    check = f"in {column.name}, is cancer the patient's own, and other every other known cause?"
    return yaml_line(1, "cause", settings, "" if is_certain else check)
