"""Check an analysis's settings against its patients, before anything is estimated."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from stagesurv.cohort.standards import make_standard
from stagesurv.columns import (
    DIAGNOSIS_PERIOD,
    ESTIMATE_COLUMNS,
    EVERYONE,
    METHOD_COLUMNS,
    WORKING_COLUMNS,
)
from stagesurv.errors import InputError, Problems, listed, problems_at, suggest
from stagesurv.estimation.estimators import find_estimator
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import as_written
from stagesurv.settings.schema import parse

MAX_GROUPS = 2000


def check_estimation(
    settings: AnalysisSettings,
    patients: pd.DataFrame,
    place: str,
    places_of_keys: Mapping[str, str] | None = None,
) -> tuple[AnalysisSettings, list[str]]:
    """Raise InputError if the analysis cannot be estimated on these patients.

    Otherwise return the settings with the estimators' defaults filled in, and every variable that
    the analysis uses.

    Each error begins with a path of keys in the config. That path is `place`, such as
    "analyses.colon". `places_of_keys` has another path for each key that stands elsewhere, as in a
    view.
    """

    def place_of(key: str) -> str:
        return (places_of_keys or {}).get(key, place)

    problems = Problems()
    with problems.collected():
        _refuse_too_many_groups(settings, patients, place_of("by"))
    problems.extend(
        f"{place_of('by')}.{problem}" for problem in _grouping_problems(settings, patients)
    )
    problems.extend(
        f"{place_of('differences')}.{problem}"
        for problem in _difference_problems(settings, patients)
    )
    problems.extend(f"{place}.{problem}" for problem in _time_problems(settings))
    # `collected` keeps an InputError for later, and `problems_at` puts a prefix before its text.
    with problems.collected(), problems_at(f"{place_of('standards')}.standards: "):
        names = [make_standard(entry, patients).name for entry in settings.standards]
        if len(set(names)) < len(names):
            raise InputError("two standards have the same name. Keep one, or rename one.")
    problems.raise_any()

    options_by_estimator = {}
    variables = list(settings.by)
    estimators_key = f"{place_of('estimators')}.estimators"
    for name, written_options in settings.estimators.items():
        options_key = f"{estimators_key}.{name}"
        with problems.collected():
            with problems_at(f"{estimators_key}: "):
                estimator = find_estimator(name)
            options = parse(estimator.options_type, written_options, options_key)
            options_by_estimator[name] = as_written(options)
            with problems_at(f"{options_key}: "):
                estimator.check_settings(options, settings)
                variables += estimator.check(options, patients, settings.by)
    problems.raise_any()
    return settings.but(estimators=options_by_estimator), list(dict.fromkeys(variables))


def is_categorical(column: pd.Series) -> bool:
    """Return whether a column has levels, as opposed to numbers."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def categorical_variables(patients: pd.DataFrame) -> list[str]:
    """Return the names of the columns that have levels."""
    return [name for name in patients if is_categorical(patients[name])]


def grouping_variables(patients: pd.DataFrame) -> list[str]:
    """Return the variables that can form groups. The cause of death is an outcome, and cannot."""
    return [name for name in categorical_variables(patients) if name != "cause"]


def levels_of(patients: pd.DataFrame, variable: str, place: str) -> list[str]:
    """Return a variable's levels, or raise InputError if it has none.

    `place` is the path of the key in the config, with which the error begins.
    """
    choices = categorical_variables(patients)
    if variable not in choices:
        raise InputError(
            f"{place}: no variable {variable!r} has levels. {suggest(variable, choices)}"
        )
    return list(patients[variable].cat.categories)


def _refuse_too_many_groups(settings: AnalysisSettings, patients: pd.DataFrame, place: str) -> None:
    """Stop if `by` makes too many groups, and name the variable that has the most levels."""
    choices = grouping_variables(patients)
    levels = {name: patients[name].cat.categories for name in settings.by if name in choices}
    group_count = math.prod(map(len, levels.values()))
    if group_count > MAX_GROUPS:
        name = max(levels, key=lambda name: len(levels[name]))
        raise InputError(
            f"{place}: {name!r} has {len(levels[name]):,} different values, such as "
            f"{listed(levels[name][:3])}. That makes {group_count:,} groups; the limit is "
            f"{MAX_GROUPS:,}. Check the `column` of registry.variables.{name}, `recode` it into "
            "fewer levels, or group by fewer variables."
        )


def _grouping_problems(settings: AnalysisSettings, patients: pd.DataFrame) -> Iterator[str]:
    """Yield what is wrong with the key `by`."""
    choices = grouping_variables(patients)
    for name in settings.by:
        if name in (*METHOD_COLUMNS, *ESTIMATE_COLUMNS, *WORKING_COLUMNS):
            yield (
                f"by: {name!r} is also a column of the table of estimates. Give the variable "
                f"another name, as in variables: {{my_{name}: {{column: {name}}}}}."
            )
        elif name == "cause":
            yield "by: groups cannot be formed by cause of death. Use the estimator cause_specific."
        elif name in patients and name not in choices:
            yield f"by: {name!r} is a number. Derive groups from it under registry.variables."
        elif name not in patients:
            of_registry = [choice for choice in choices if choice != DIAGNOSIS_PERIOD]
            yield (
                f"by: there is no variable {name!r}. {suggest(name, of_registry)} "
                "A column of the file must be listed under registry.variables."
            )
        elif EVERYONE in patients[name].cat.categories:
            yield f"by: {name!r} has the level {EVERYONE!r}, which means everyone. Recode it."


def _difference_problems(settings: AnalysisSettings, patients: pd.DataFrame) -> Iterator[str]:
    """Yield what is wrong with the key `differences`."""
    for name, level in settings.differences.items():
        if name not in settings.by:
            yield f"differences: {name!r} is not in `by`. {suggest(name, settings.by)}"
        elif name in grouping_variables(patients):
            levels = patients[name].cat.categories
            if level not in levels:
                yield f"differences: {name!r} has no level {level!r}. {suggest(level, levels)}"


def _time_problems(settings: AnalysisSettings) -> Iterator[str]:
    """Yield what is wrong with the keys `max_follow_up` and `window`."""
    # The horizon is the time at which follow-up is cut: `max_follow_up`, if that is given.
    if settings.last_time > settings.horizon:
        yield (
            f"max_follow_up: {settings.max_follow_up:g} is before the last time asked for, "
            f"{settings.last_time:g}. Raise it, or remove it."
        )
    window = settings.window
    if window and window.start > window.end:
        yield f"window: starts on {window.start}, after its end, {window.end}. Swap them."
