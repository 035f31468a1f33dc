"""Sensitivity settings, checked and written out as named scenarios."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from stagesurv.analysis.expansion import file_safe_names, short_digest
from stagesurv.analysis.plan import MAIN, Override, Scenario, SensitivityPlan
from stagesurv.cohort.standards import standard_name
from stagesurv.columns import EVERYONE
from stagesurv.errors import InputError, listed, suggest
from stagesurv.estimation.checks import levels_of
from stagesurv.estimation.estimators import find_estimator
from stagesurv.imputation.derived import sources_of
from stagesurv.imputation.specification import Derived, Specification
from stagesurv.reading.codes import match_level
from stagesurv.settings.analyses import AnalysisSettings, Period
from stagesurv.settings.sensitivity import Conclusion, HistoricalStage, NotAtRandom, Sensitivity

PRE_WINDOW_YEARS = 3


def resolve_sensitivity(
    settings: AnalysisSettings,
    specification: Specification | None,
    patients: pd.DataFrame,
    ordered: Collection[str],
    where: str,
) -> SensitivityPlan:
    asked, where = settings.sensitivity, f"{where}.sensitivity"
    if asked != Sensitivity() and specification is None:
        raise InputError(f"{where}: needs imputation. Add `imputation: {{}}` to the analysis.")
    imputed = specification.variables if specification else []
    derived = specification.derived if specification else {}

    def is_imputed(variable: str, place: str) -> bool:
        """False where nothing is missing, as in one site of many: no scenario could differ."""
        levels_of(patients, variable, place)
        missing = patients[variable].isna() & (patients["dead"] | (variable != "cause"))
        if variable in derived and missing.any():
            inputs = listed(sources_of([variable], derived))
            raise InputError(f"{place}: {variable!r} is derived. Name its input, from {inputs}.")
        if variable not in imputed and missing.any():
            raise InputError(
                f"{place}: {variable!r} is not imputed. Add it to the imputed variables."
            )
        return variable in imputed

    scenarios: list[Scenario] = []
    conclusions: list[tuple[str, Conclusion]] = []
    historical, place = asked.historical_stage, f"{where}.historical_stage"
    if historical and is_imputed(historical.variable, place):
        scenarios += _historical(historical, settings.window, patients, ordered, derived, place)
    place = f"{where}.not_at_random"
    for own in asked.not_at_random or ():
        if is_imputed(own.variable, place):
            series, shifted = _shifted(own, patients, place)
            scenarios += shifted
            conclusions += [
                (series, _conclusion(stated, settings, patients, f"{place}.conclusions"))
                for stated in own.conclusions
            ]
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError(f"{place}: the same shift is asked for twice. Keep one.")
    checks_causes = asked.cause_of_death and is_imputed("cause", f"{where}.cause_of_death")
    return SensitivityPlan(
        scenarios=scenarios,
        conclusions=conclusions,
        cause_of_death=asked.cause_of_death if checks_causes else None,
    )


def _historical(
    own: HistoricalStage,
    window: Period | None,
    patients: pd.DataFrame,
    ordered: Collection[str],
    derived: dict[str, Derived],
    where: str,
) -> list[Scenario]:
    if window is None:
        raise InputError(f"{where}: is about diagnoses before a period window. Add a `window`.")
    variable, start = own.variable, window.start
    default = (pd.Timestamp(start) - pd.DateOffset(years=PRE_WINDOW_YEARS)).date().isoformat()
    pre_window = own.pre_window_start or default
    if pre_window >= start:
        raise InputError(f"{where}: pre_window_start must be before the window's start, {start}.")
    levels = levels_of(patients, variable, where)
    assumed: dict[str, str | None] = {"complete_cases": None}
    for end, given, position in (("lowest", own.lowest, 0), ("highest", own.highest, -1)):
        if f"all_{end}" in own.conditions and given is None and variable not in ordered:
            raise InputError(
                f"{where}: cannot tell which of {listed(levels)} is {end}. Give `{end}` here, or "
                f"list the levels in order under registry.variables.{variable}."
            )
        level = levels[position] if given is None else given
        assumed[f"all_{end}"] = match_level(levels, level, where)

    def scenario(condition: str, before: str) -> Scenario:
        name = f"{condition}_{'with' if before == pre_window else 'without'}_pre_window"
        imputing = Scenario(
            name=name,
            kind="historical_stage",
            condition=condition,
            pre_window=before == pre_window,
            before=before,
        )
        if condition == "impute":
            return imputing
        override = Override(
            variable=variable, before=before, level=assumed[condition], derived=derived
        )
        return imputing.but(key=name, override=override)

    return [scenario(one, before) for before in (pre_window, start) for one in own.conditions]


def _shifted(own: NotAtRandom, patients: pd.DataFrame, where: str) -> tuple[str, list[Scenario]]:
    known = levels_of(patients, own.variable, where)
    levels = list(dict.fromkeys(match_level(known, value, where) for value in own.levels))
    if len(levels) == len(known):
        raise InputError(f"{where}: shifting every level alike changes nothing. Leave one out.")
    series = "_".join([own.variable, *levels])
    safe = f"{file_safe_names([series])[series]}-{short_digest(series)}"
    return series, [
        Scenario(
            name=f"{series}_delta_{delta:+g}",
            kind="not_at_random",
            key=f"{safe}_delta_{delta:+g}" if delta else MAIN,
            series=series,
            variable=own.variable,
            levels=levels,
            delta=delta,
            shifts={own.variable: dict.fromkeys(levels, delta)} if delta else None,
        )
        for delta in sorted(map(float, set(own.deltas)))
    ]


def _conclusion(
    stated: Conclusion, settings: AnalysisSettings, patients: pd.DataFrame, where: str
) -> Conclusion:
    def one_of(key: str, choices: Sequence[Any]) -> Any:
        value = getattr(stated, key)
        value = choices[0] if value is None and choices else value
        if value not in choices:
            raise InputError(
                f"{where}: the analysis has no {key} {value!r}. {suggest(value, choices)}"
            )
        return value

    group = dict.fromkeys(settings.by, EVERYONE)
    for variable, value in stated.group.items():
        if variable not in group:
            raise InputError(f"{where}: {variable!r} is not in `by`. {suggest(variable, group)}")
        group[variable] = match_level(levels_of(patients, variable, where), value, where)
    if stated.group and EVERYONE in group.values() and not settings.margins:
        raise InputError(f"{where}: give a level for each of {listed(group)}, or set `margins`.")
    estimators = [name for name in settings.estimators if find_estimator(name).survival_measure]
    estimator = one_of("estimator", estimators)
    method = find_estimator(estimator)
    measures = [method.survival_measure, *method.other_measures]
    if any(group[v] not in (EVERYONE, level) for v, level in settings.differences.items()):
        measures.append(f"{method.survival_measure}_difference")
    return stated.but(
        group=group,
        time=one_of("time", settings.times),
        estimator=estimator,
        measure=one_of("measure", measures),
        standard=one_of("standard", [standard_name(entry) for entry in settings.standards]),
    )
