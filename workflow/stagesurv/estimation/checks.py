"""Check an analysis's settings against its patients, before anything is estimated."""

import math
from collections.abc import Iterator

import pandas as pd

from stagesurv.cohort.standards import make_standard
from stagesurv.columns import ESTIMATE_COLUMNS, EVERYONE, KEY_COLUMNS, WORKING_COLUMNS
from stagesurv.errors import InputError, Problems, problems_at, suggest
from stagesurv.estimation.estimators import find_estimator
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import as_written
from stagesurv.settings.schema import parse

MOST_GROUPS = 2000


def check_estimation(
    settings: AnalysisSettings, patients: pd.DataFrame, where: str
) -> tuple[AnalysisSettings, list[str]]:
    """The settings with the estimators' defaults, and every variable that the analysis uses."""
    problems = Problems()
    problems.extend(f"{where}.{problem}" for problem in _grouping_problems(settings, patients))
    problems.extend(f"{where}.{problem}" for problem in _time_problems(settings))
    with problems.collected(), problems_at(f"{where}.standards: "):
        names = [make_standard(entry, patients).name for entry in settings.standards]
        if len(set(names)) < len(names):
            raise InputError("two standards have the same name. Keep one, or rename one.")
    problems.raise_any()

    estimators, used = {}, list(settings.by)
    for name, given in settings.estimators.items():
        place = f"{where}.estimators.{name}"
        with problems.collected():
            with problems_at(f"{where}.estimators: "):
                estimator = find_estimator(name)
            options = parse(estimator.options_type, given, place)
            estimators[name] = as_written(options)
            with problems_at(f"{place}: "):
                estimator.check_settings(options, settings)
                used += estimator.check(options, patients, settings.by)
    problems.raise_any()
    return settings.but(estimators=estimators), list(dict.fromkeys(used))


def categorical_variables(patients: pd.DataFrame) -> list[str]:
    return [name for name in patients if isinstance(patients[name].dtype, pd.CategoricalDtype)]


def levels_of(patients: pd.DataFrame, variable: str, where: str) -> list[str]:
    if variable not in (choices := categorical_variables(patients)):
        raise InputError(
            f"{where}: no variable {variable!r} has levels. {suggest(variable, choices)}"
        )
    return list(patients[variable].cat.categories)


def _grouping_problems(settings: AnalysisSettings, patients: pd.DataFrame) -> Iterator[str]:
    categorical = [name for name in categorical_variables(patients) if name != "cause"]
    for name in settings.by:
        if name in (*KEY_COLUMNS, *ESTIMATE_COLUMNS, *WORKING_COLUMNS):
            yield (
                f"by: {name!r} is also a column of the table of estimates. Give the variable "
                f"another name, as in variables: {{my_{name}: {{column: {name}}}}}."
            )
        elif name == "cause":
            yield "by: groups cannot be formed by cause of death. Use the estimator cause_specific."
        elif name in patients and name not in categorical:
            yield f"by: {name!r} is a number. Derive groups from it under registry.variables."
        elif name not in patients:
            yield (
                f"by: there is no variable {name!r}. {suggest(name, categorical)} "
                "A column of the file must be listed under registry.variables."
            )
        elif EVERYONE in patients[name].cat.categories:
            yield f"by: {name!r} has the level {EVERYONE!r}, which means everyone. Recode it."
    groups = math.prod(len(patients[v].cat.categories) for v in settings.by if v in categorical)
    if groups > MOST_GROUPS:
        yield f"by: makes {groups:,} groups; the limit is {MOST_GROUPS:,}. Use fewer or coarser."
    for name, level in settings.differences.items():
        if name not in settings.by:
            yield f"differences: {name!r} is not in `by`. {suggest(name, settings.by)}"
        elif name in categorical and level not in (levels := patients[name].cat.categories):
            yield f"differences: {name!r} has no level {level!r}. {suggest(level, levels)}"


def _time_problems(settings: AnalysisSettings) -> Iterator[str]:
    if settings.last_time > settings.horizon:
        yield (
            f"max_follow_up: {settings.max_follow_up:g} is before the last time asked for, "
            f"{settings.last_time:g}. Raise it, or remove it."
        )
    window = settings.window
    if window and window.start > window.end:
        yield f"window: starts on {window.start}, after its end, {window.end}. Swap them."
