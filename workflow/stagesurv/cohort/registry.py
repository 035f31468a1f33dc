"""Ingestion: reads the case files and the life table, checks them, and applies the rules."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.cohort.rules import AppliedRules, apply_rules, tumour_order
from stagesurv.cohort.selection import CHANGED, EXCLUDED, IN_WRONG_RATES, REASONS, TUMOUR, Ingested
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.errors import InputError, Problems, suggest
from stagesurv.life_tables.checking import load_life_table
from stagesurv.life_tables.matching import Coding
from stagesurv.life_tables.mortality import mortality_for
from stagesurv.messages import Message
from stagesurv.reading.cases import OTHER_CAUSES_KEY, Cases, read_cases
from stagesurv.reading.checks.patients import validate
from stagesurv.reading.codes import match_level, normalised, trimmed
from stagesurv.reading.levels import Aliases
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.registry import Registry


def ingest(registry: Registry, life_table: LifeTableSettings, base: Path) -> Ingested:
    """Return every row of the case files, marked by the rules, with the life table and a summary.

    Paths are relative to `base`. An InputError has the problems of both kinds of file. If only some
    patients live through rates of the life table that cannot be right, those patients are marked,
    and only an analysis that selects them is stopped.
    """
    problems = Problems()
    with problems.collected():
        cases, applied_rules = read_and_check_cases(registry, life_table.by, base)
    with problems.collected():
        checked_table, counts_fit = load_life_table(life_table, base)
    problems.raise_any()

    frame = cases.frame
    if (tumour_numbers := tumour_order(cases)) is not None:
        frame[TUMOUR] = tumour_numbers
    # Match the life table's strata to the patients' levels, and check it against their follow-up.
    mortality = mortality_for(
        checked_table,
        frame.loc[applied_rules.kept, [*life_table.by, "age", "diagnosis_date", "follow_up"]],
        {name: _coding(cases, name) for name in life_table.by},
        # Each analysis selects its patients later, and refuses the wrong rates then.
        will_select=True,
    )
    if mortality.errors:
        reaches_wrong_rates = np.zeros(len(frame), dtype=bool)
        reaches_wrong_rates[applied_rules.kept] = mortality.reaches_wrong_rates
        # Nothing is changed in these rows. The mark is what `take_patients` stops at.
        applied_rules.changed[IN_WRONG_RATES] = reaches_wrong_rates
    _add_reason_columns(frame, applied_rules)
    frame[REASONS], reason_sets = _reason_sets(applied_rules)

    aliases = {name: _aliases_by_level(cases, name) for name in cases.aliases}
    variables_with_listed_levels = [
        name for name, variable in cases.settings.variables.items() if variable.levels
    ]
    summary = IngestionSummary(
        rows=len(frame),
        set_aside=len(applied_rules.set_aside),
        notes=(*cases.notes, *mortality.notes),
        warnings=(*cases.warnings, *mortality.warnings),
        life_expectancy=tuple(mortality.life_expectancy),
        life_table=mortality.span,
        counts_fit=counts_fit,
        excluded=tuple(applied_rules.excluded),
        changed=tuple(applied_rules.changed),
        reason_sets=reason_sets,
        has_ages_in_days=bool(registry.columns.birth_date) or registry.units.age == "days",
        aliases={
            name: {level: spellings for level, spellings in by_level.items() if spellings}
            for name, by_level in aliases.items()
        },
        levels={name: list(by_level) for name, by_level in aliases.items()},
        declared=("cause", *variables_with_listed_levels),
        life_table_errors=tuple(mortality.errors),
        remainders=cases.remainders,
        verified=_verified_levels(cases),
    )
    return Ingested(frame, mortality.rates, applied_rules.set_aside, summary)


def read_and_check_cases(
    registry: Registry, life_table_by: Sequence[str], base: Path
) -> tuple[Cases, AppliedRules]:
    """Read the case files, apply the registry's rules, and validate the patients.

    `life_table_by` are the life table's variables besides age and year, such as sex. Paths are
    relative to `base`. All the warnings are then in `Cases.warnings`.
    """
    cases = read_cases(registry, life_table_by, base)
    applied_rules = apply_rules(cases)
    # Identifiers that start again in each file cannot show a tumour that is in two files.
    files_identify_tumours = not registry.ids_restart and all(
        "id" in file.identifiers or "sequence" in file.identifiers for file in cases.files
    )
    cases.warnings += validate(
        cases.frame,
        [file.source for file in cases.files],
        cases.level_origins,
        kept=applied_rules.kept,
        has_identifiers=files_identify_tumours or bool(registry.rules.first_tumour),
        # The unlisted codes that count as another cause of death, with their numbers of rows.
        other_causes=cases.remainders.get(OTHER_CAUSES_KEY, ()),
    )
    return cases, applied_rules


def _add_reason_columns(frame: pd.DataFrame, applied_rules: AppliedRules) -> None:
    """Add the two columns that record what the rules did to each row.

    EXCLUDED has the number of the reason for excluding the row, or -1 if it is kept. CHANGED has
    one bit for each reason for changing the row.
    """
    reason_number = np.full(len(frame), -1, dtype=np.int16)
    for number, rows in enumerate(applied_rules.excluded.values()):
        reason_number[rows] = number
    change_bits = np.zeros(len(frame), dtype=np.int32)
    for bit, rows in enumerate(applied_rules.changed.values()):
        change_bits[rows] |= 1 << bit
    frame[EXCLUDED] = reason_number
    frame[CHANGED] = change_bits


def _reason_sets(applied_rules: AppliedRules) -> tuple[Integers, tuple[tuple[Message, ...], ...]]:
    """Return for each row the number of its set of reasons, or -1 if it is kept, and those sets.

    Survival needs only a row's first reason. Incidence must know whether any of them applies to it.
    """
    excluded_rows = np.flatnonzero(~applied_rules.kept)
    reason_sets: list[tuple[Message, ...]] = [()]
    set_of_row = np.zeros(len(excluded_rows), dtype=np.int64)
    for reason, rows in applied_rules.concerned.items():
        # Each set so far is split in two: its rows without this reason, and those with it.
        splits, set_of_row = np.unique(2 * set_of_row + rows[excluded_rows], return_inverse=True)
        reason_sets = [
            (*reason_sets[split // 2], reason) if split % 2 else reason_sets[split // 2]
            for split in splits
        ]
    numbers = np.full(len(applied_rules.kept), -1, dtype=np.int32)
    numbers[excluded_rows] = set_of_row
    return numbers, tuple(reason_sets)


def _verified_levels(cases: Cases) -> dict[str, tuple[str, ...]]:
    """Return the variable that `microscopically_verified` names, with its levels, if any."""
    verified, place = cases.settings.microscopically_verified, "registry.microscopically_verified"
    if not verified:
        return {}
    if verified.variable not in cases.aliases:
        raise InputError(
            f"{place}.variable: {verified.variable!r} is no variable with levels. List it under "
            f"registry.variables. {suggest(verified.variable, cases.aliases)}"
        )
    aliases = _aliases_by_level(cases, verified.variable)
    levels = [
        match_level(list(aliases), level, f"{place}.levels", aliases) for level in verified.levels
    ]
    return {verified.variable: tuple(levels)}


def _aliases_by_level(cases: Cases, name: str) -> Aliases:
    """Return every level of a variable in order, each with its other spellings, if it has any."""
    return {level: cases.aliases[name].get(level, []) for level in cases.frame[name].cat.categories}


def _coding(cases: Cases, name: str) -> Coding:
    """Return how the case files write one of the life table's variables.

    That is its levels with their other spellings, and its value labels by code. A label in the
    config replaces one in a file.
    """
    variable = cases.settings.variables[name]
    column_names = cases.settings.columns.sex if name == "sex" else variable.column
    labels: dict[str, str] = {}
    for file in cases.files:
        labels |= dict(file.table.column(column_names or name, name).labels)
    labels |= {normalised(code): trimmed(label) for code, label in variable.labels.items()}
    missing_or_excluded = set(map(normalised, (*variable.missing, *variable.exclude)))
    labels_of_levels = {
        code: label
        for code, label in labels.items()
        if code not in missing_or_excluded and normalised(label) not in missing_or_excluded
    }
    return Coding(_aliases_by_level(cases, name), labels_of_levels)
