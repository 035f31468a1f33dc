"""Sensitivity settings, checked and written out as named scenarios.

A scenario has a `name` and a `kind`. One of kind historical_stage has an `override` (None for the
condition that imputes), applied to the main run's imputations. One of kind not_at_random has
`shifts` for the imputation, and the `series` of deltas that it belongs to.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from stagesurv.cohort.standards import standard_name
from stagesurv.columns import EVERYONE
from stagesurv.errors import InputError, listed, suggest
from stagesurv.estimation.estimators import find_estimator
from stagesurv.reading.codes import match_level
from stagesurv.studies.levels import levels_of

Settings = Mapping[str, Any]
PRE_WINDOW_YEARS = 3


def resolve_sensitivity(
    settings: Settings,
    specification: Settings | None,
    patients: pd.DataFrame,
    registry: Settings,
    where: str,
) -> dict[str, Any]:
    asked, where = settings["sensitivity"], f"{where}.sensitivity"
    resolved: dict[str, Any] = {"scenarios": [], "conclusions": [], "cause_of_death": None}
    if asked and specification is None:
        raise InputError(f"{where}: needs imputation. Add `imputation: {{}}` to the analysis.")
    imputed = specification["variables"] if specification else []

    def is_imputed(variable: str, place: str) -> bool:
        """False where nothing is missing, as in one site of many: no scenario could differ."""
        levels_of(patients, variable, place)
        missing = patients[variable].isna() & (patients["dead"] | (variable != "cause"))
        if variable not in imputed and missing.any():
            raise InputError(
                f"{place}: {variable!r} is not imputed. Add it to the imputed variables."
            )
        return variable in imputed

    if own := asked.get("historical_stage"):
        place = f"{where}.historical_stage"
        if is_imputed(own["variable"], place):
            resolved["scenarios"] += _historical(own, settings, patients, registry, place)
    for own in asked.get("not_at_random", []):
        place = f"{where}.not_at_random"
        if is_imputed(own["variable"], place):
            series, scenarios = _shifted(own, patients, place)
            resolved["scenarios"] += scenarios
            resolved["conclusions"] += [
                _conclusion(stated, settings, patients, f"{place}.conclusions") | {"series": series}
                for stated in own["conclusions"]
            ]
    if "cause_of_death" in asked and is_imputed("cause", f"{where}.cause_of_death"):
        resolved["cause_of_death"] = asked["cause_of_death"]
    names = [scenario["name"] for scenario in resolved["scenarios"]]
    if len(set(names)) < len(names):
        raise InputError(f"{where}.not_at_random: the same shift is asked for twice. Keep one.")
    return resolved


def _historical(
    own: Settings, settings: Settings, patients: pd.DataFrame, registry: Settings, where: str
) -> list[dict[str, Any]]:
    if "window" not in settings:
        raise InputError(f"{where}: is about diagnoses before a period window. Add a `window`.")
    variable, start = own["variable"], settings["window"]["start"]
    default = (pd.Timestamp(start) - pd.DateOffset(years=PRE_WINDOW_YEARS)).date().isoformat()
    pre_window = own.get("pre_window_start", default)
    if pre_window >= start:
        raise InputError(f"{where}: pre_window_start must be before the window's start, {start}.")
    levels = levels_of(patients, variable, where)
    is_ordered = "levels" in registry.get("variables", {}).get(variable, {})
    assumed: dict[str, str | None] = {"complete_cases": None}
    for end, position in (("lowest", 0), ("highest", -1)):
        if f"all_{end}" in own["conditions"] and end not in own and not is_ordered:
            raise InputError(
                f"{where}: cannot tell which of {listed(levels)} is {end}. Give `{end}` here, or "
                f"list the levels in order under registry.variables.{variable}."
            )
        assumed[f"all_{end}"] = match_level(levels, own.get(end, levels[position]), where)
    return [
        {
            "name": f"{condition}_{'with' if before == pre_window else 'without'}_pre_window",
            "kind": "historical_stage",
            "condition": condition,
            "pre_window": before == pre_window,
            "before": before,
            "override": None
            if condition == "impute"
            else {"variable": variable, "before": before, "level": assumed[condition]},
        }
        for before in (pre_window, start)
        for condition in own["conditions"]
    ]


def _shifted(own: Settings, patients: pd.DataFrame, where: str) -> tuple[str, list[dict[str, Any]]]:
    variable = own["variable"]
    known = levels_of(patients, variable, where)
    levels = list(dict.fromkeys(match_level(known, value, where) for value in own["levels"]))
    if len(levels) == len(known):
        raise InputError(f"{where}: shifting every level alike changes nothing. Leave one out.")
    series = "_".join([variable, *levels])
    return series, [
        {
            "name": f"{series}_delta_{delta:+g}",
            "kind": "not_at_random",
            "series": series,
            "variable": variable,
            "levels": levels,
            "delta": delta,
            "shifts": {variable: dict.fromkeys(levels, delta)} if delta else None,
        }
        for delta in sorted(set(own["deltas"]))
    ]


def _conclusion(
    stated: Settings, settings: Settings, patients: pd.DataFrame, where: str
) -> dict[str, Any]:
    def one_of(key: str, choices: list[Any]) -> Any:
        value = stated.get(key, choices[0] if choices else None)
        if value not in choices:
            raise InputError(
                f"{where}: the analysis has no {key} {value!r}. {suggest(value, choices)}"
            )
        return value

    group = dict.fromkeys(settings["by"], EVERYONE)
    for variable, value in stated["group"].items():
        if variable not in group:
            raise InputError(f"{where}: {variable!r} is not in `by`. {suggest(variable, group)}")
        group[variable] = match_level(levels_of(patients, variable, where), value, where)
    if stated["group"] and EVERYONE in group.values() and not settings["margins"]:
        raise InputError(f"{where}: give a level for each of {listed(group)}, or set `margins`.")
    own_standard = [standard_name(entry) for entry in settings["standards"]]
    estimators = [name for name in settings["estimators"] if find_estimator(name).survival_measure]
    estimator = one_of("estimator", estimators)
    method = find_estimator(estimator)
    measures = [method.survival_measure, *method.other_measures]
    if any(group[v] not in (EVERYONE, level) for v, level in settings["differences"].items()):
        measures.append(f"{method.survival_measure}_difference")
    return {
        **stated,
        "group": group,
        "time": one_of("time", settings["times"]),
        "estimator": estimator,
        "measure": one_of("measure", measures),
        "standard": one_of("standard", own_standard),
    }
