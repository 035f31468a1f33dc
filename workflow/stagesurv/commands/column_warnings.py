"""The warnings that only `stagesurv check` gives, from all the columns of the case files.

A run reads only the columns that the config names, and so cannot know of a better one.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from stagesurv.commands.choice_text import (
    Comparison,
    compare_ages,
    compare_outcomes,
    compare_stages,
)
from stagesurv.commands.terminal import join_first_few
from stagesurv.errors import InputError
from stagesurv.messages import Finding
from stagesurv.messages.columns import UNUSED_COLUMN_FITS_BETTER, YEARS_WITHOUT_STAGE
from stagesurv.profiling.ages import Age
from stagesurv.profiling.choice import Choice, Option
from stagesurv.profiling.roles import FileProfile
from stagesurv.reading.case_tables import names_by_key, read_case_tables, stacked
from stagesurv.reading.table import Request, Table
from stagesurv.settings.config import Config
from stagesurv.settings.registry import Registry

# A column that says the same is better only if it is filled in this much more of the rows, or if
# its ages are more exact by this many days on average. Completed years are exact enough.
MIN_GAIN_IN_FULLNESS = 0.1
MAX_HARMLESS_WIDTH_OF_AGES = 400
# Fewer patients than this may all lack a stage by chance.
MIN_PATIENTS_IN_YEAR = 20
MAX_YEARS_NAMED = 12


def stage_variable_of(config: Config) -> str:
    """Return the name of the variable that holds stage."""
    stages = (entry.stage_standardised for entry in config.analyses.values())
    return next(filter(None, stages), "stage")


def unused_column_warnings(registry: Registry, stage: str, folder: Path) -> Iterator[Finding]:
    """Warn of each role that a column which the config does not use would fit better.

    `stage` is the name of the variable that holds stage, and `folder` is the config's.
    """
    try:
        tables = read_case_tables(registry, Request(None, "registry", registry), folder)
        # Files with other headers would leave each other's columns half empty.
        table = stacked([table for table in tables if table.header == tables[0].header])
        names = {key: _names_in_file(table, names) for key, names in names_by_key(registry).items()}
    except InputError:
        # The fault is in a column that the config does not use, so it does no harm.
        return
    used_names = set().union(*names.values())
    if len(used_names) >= len(table.columns):
        return
    profile = FileProfile(table)
    timeline = profile.timeline
    roles: list[tuple[list[str], Choice[Any] | None, Comparison | None]] = [
        (["columns.diagnosis_date"], timeline.diagnosis, compare_outcomes),
        (
            ["columns.exit_date", "columns.follow_up", "columns.death_date"],
            timeline.ending,
            compare_outcomes,
        ),
        (["columns.status"], timeline.status, compare_outcomes),
        (["columns.age", "columns.birth_date"], timeline.age, compare_ages),
        (["columns.sex"], profile.sex, None),
        (
            [f"variables.{stage}.column"],
            profile.stage,
            partial(compare_stages, outcome=timeline.outcome),
        ),
    ]
    for keys, choice, compare in roles:
        keys = [key for key in keys if names.get(key)]
        if not keys or not choice or not choice.is_confirmed:
            continue
        names_for_role = set().union(*(names[key] for key in keys))
        named = [option for option in choice.options if names_for_role.issuperset(option.names)]
        is_unused = not used_names.issuperset(choice.chosen.names)
        if is_unused and not any(_is_as_good(option, choice) for option in named):
            # A stage whose values the profile does not understand may be the better one.
            if choice is profile.stage and not named:
                continue
            best_named = sorted(named, key=lambda option: -option.fit)[:1]
            detail = compare([choice.chosen, *best_named]) if compare else ""
            message = UNUSED_COLUMN_FITS_BETTER(column=repr(choice.chosen.label))
            yield Finding(f"registry.{keys[0]}", message, detail)


def _names_in_file(table: Table, names: list[str]) -> set[str]:
    """Return the file's spelling of each of these names that it has."""
    return {column.name for column in filter(None, map(table.find, names))}


def _is_as_good(option: Option[Any], choice: Choice[Any]) -> bool:
    """Return whether the option that a config names is about as good as the profile's choice."""
    chosen = choice.chosen
    if (
        option.share_known < chosen.share_known - MIN_GAIN_IN_FULLNESS
        and option in choice.equivalents
    ):
        return False
    if isinstance(option.value, Age) and option.coarseness > max(
        MAX_HARMLESS_WIDTH_OF_AGES, chosen.coarseness
    ):
        return False
    return option in choice.equivalents or option in choice.tied


def years_without_stage_warnings(patients: pd.DataFrame, stage: str) -> Iterator[Finding]:
    """Warn of the years of diagnosis in which nobody has a stage, though others have."""
    if stage not in patients or patients[stage].isna().all():
        return
    by_year = patients[stage].notna().groupby(patients["diagnosis_year"])
    has_no_stage = (by_year.sum() == 0) & (by_year.size() >= MIN_PATIENTS_IN_YEAR)
    if years := [str(year) for year in has_no_stage.index[has_no_stage]]:
        message = YEARS_WITHOUT_STAGE(years=join_first_few(years, MAX_YEARS_NAMED))
        yield Finding(f"registry.variables.{stage}", message)
