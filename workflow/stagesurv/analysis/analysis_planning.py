"""Check one analysis against its patients, and write out what it will do.

`place` is the key of the entry in the config, such as "analyses.survival". Errors and warnings
begin with it.

`settings.within` is the part of the selection that is on imputed variables. Each imputation selects
other patients by it. Here `selected` are the patients whose recorded values meet it.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from stagesurv.analysis.characteristics import check_describe
from stagesurv.analysis.data_warnings import analysis_warnings
from stagesurv.analysis.evidence.closing_date import EndOfData
from stagesurv.analysis.plan import AnalysisPlan, DataSpan, IncompleteVariables, SensitivityPlan
from stagesurv.analysis.sensitivity.scenarios import plan_sensitivity
from stagesurv.cohort.selection import patients_known_to_meet
from stagesurv.cohort.window import is_diagnosed_in, risk_intervals, select_window
from stagesurv.errors import InputError, listed, problems_at
from stagesurv.estimation.checks import categorical_variables, check_estimation
from stagesurv.imputation.derived import source_variables
from stagesurv.imputation.specification import Specification
from stagesurv.imputation.specifying import incomplete_sources, specify_imputation
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.messages import Finding
from stagesurv.messages.analysis import (
    IMPUTATION_NOT_USED,
    IMPUTATION_OMITS_VARIABLES,
    NO_MISSING_VALUES,
    SELECTED_IN_EACH_IMPUTATION,
)
from stagesurv.metadata import Metadata, PatientFlow
from stagesurv.quality.deaths import death_flaws, variables_to_test
from stagesurv.quality.flaw_warnings import flaw_warnings, flaws_of_analysis
from stagesurv.quality.records import Flaw
from stagesurv.settings.analyses import AnalysisSettings, Period


def plan_analysis(
    name: str,
    settings: AnalysisSettings,
    diagnosed: pd.DataFrame,
    life_table: LifeTable,
    place: str,
    *,
    ordered_variables: Collection[str] = (),
    incomplete_selection: Sequence[str] = (),
    shared_imputation: Specification | None = None,
    cohort_flaws: Sequence[Flaw] = (),
    span: DataSpan | None = None,
) -> AnalysisPlan:
    """Return the plan of one analysis, or raise an InputError if it cannot be made.

    Args:
        name: The name of the analysis.
        settings: Its settings, for one site and one period.
        diagnosed: The patients of its cohort, whether they are followed in its window or not.
        life_table: The life table.
        place: The key of its entry in the config, for errors and warnings.
        ordered_variables: The variables whose levels are known to stand in order.
        incomplete_selection: The variables for lack of which patients were left out of the cohort.
        shared_imputation: The site's imputation model, if the analysis is not imputed apart.
        cohort_flaws: The flaws of registration that are already known of its cohort.
        span: The dates of all the sites, in a multi-site entry. Such an entry has already looked
            for flaws in the deaths, and warns of all its flaws itself.
    """
    # The checks look at the patients whose recorded values meet the selection. The imputation model
    # also needs the other patients, so `in_window` has them all.
    selected = patients_known_to_meet(diagnosed, settings.within)
    settings, used_variables = check_estimation(settings, selected, place)
    if settings.describe:
        check_describe(settings.describe, selected, place)
    in_window = select_window(diagnosed, settings.window, settings.diagnosis_period)
    selected_in_window = patients_known_to_meet(in_window, settings.within)
    if selected_in_window.empty:
        raise InputError("No patient has follow-up in the window. Check its dates.")
    with problems_at(f"{place}: "):
        # This raises an InputError if the life table lacks a patient's stratum.
        life_table.stratum_of(in_window)

    imputation = shared_imputation or _specify_imputation(
        settings, in_window, used_variables, life_table, place
    )
    metadata = Metadata(
        entry=name,
        horizon=settings.horizon,
        levels={variable: list(diagnosed[variable].cat.categories) for variable in settings.by},
        flow=PatientFlow(
            selected=len(selected),
            diagnosed=len(selected),
            in_window=len(selected_in_window),
            modelled=len(in_window),
        ),
    )
    data_dates = Period(start=span.opening_date, end=span.closing_date) if span else None
    end_of_data = EndOfData(selected, data_dates)
    flaws = list(cohort_flaws)
    if not span:
        variables = variables_to_test(selected, settings.by)
        for variable in variables:
            flaws += death_flaws(selected, variable)
        if not variables:
            flaws += death_flaws(selected, None)
    flaws = flaws_of_analysis(flaws, selected_in_window, life_table, settings)
    warnings = analysis_warnings(settings, end_of_data, selected_in_window, place)
    if not span:
        warnings += flaw_warnings((None, flaw) for flaw in flaws)
    plan = AnalysisPlan(
        name=name,
        settings=settings,
        metadata=metadata,
        imputation=imputation,
        sensitivity=plan_sensitivity(settings, imputation, in_window, ordered_variables, place),
        warnings=warnings,
        flaws=flaws,
        data_dates=data_dates,
        incomplete_selection=list(incomplete_selection),
    )
    if not settings.imputation:
        return plan
    incomplete = _incomplete_by_estimator(plan, selected, in_window, place)
    return _without_unused_imputation(plan.but(incomplete_by_estimator=incomplete), place)


def has_follow_up(patients: pd.DataFrame, settings: AnalysisSettings) -> bool:
    """Return whether any patient is at risk in the settings' window, before the horizon.

    The answer is also True for a window that ends before it starts. The analysis is then not
    skipped, and its checks report the mistake.
    """
    window = settings.window
    if window and window.start > window.end:
        return True
    entry, exit_ = risk_intervals(patients, window)
    is_at_risk = entry < np.minimum(exit_, settings.horizon)
    return bool((is_at_risk & is_diagnosed_in(patients, settings.diagnosis_period)).any())


def _specify_imputation(
    settings: AnalysisSettings,
    patients: pd.DataFrame,
    used_variables: Sequence[str],
    life_table: LifeTable,
    place: str,
) -> Specification | None:
    """Return the imputation model of one analysis, or None if it asks for no imputation.

    `used_variables` are those that its estimators use. A variable of `settings.within`, by which
    each imputation selects patients, is treated as a grouping variable in the model.
    """
    if not settings.imputation:
        return None
    selected_by = list(settings.within or ())
    categorical = categorical_variables(patients)
    categorical_selected_by = [name for name in selected_by if name in categorical]
    by = list(dict.fromkeys([*settings.by, *categorical_selected_by]))
    model_variables = list(dict.fromkeys([*by, *used_variables, *selected_by]))
    with problems_at(f"{place}."):
        specification = specify_imputation(
            settings.imputation, patients, model_variables, by, life_table.by
        )
    notes = [SELECTED_IN_EACH_IMPUTATION(variable=variable) for variable in selected_by]
    return specification.but(notes=[*notes, *specification.notes])


def _incomplete_by_estimator(
    plan: AnalysisPlan, selected: pd.DataFrame, in_window: pd.DataFrame, place: str
) -> dict[str, IncompleteVariables]:
    """Return for each estimator which of its variables are imputed, and which stay incomplete.

    `selected` are the patients whose recorded values meet the selection. `in_window` are the
    patients of the imputation model. A derived variable counts as the variables that it is made
    from.
    """
    settings, specification = plan.settings, plan.imputation
    assert settings.imputation and specification
    by_estimator = {}
    for name, options in settings.estimators.items():
        _settings, used_variables = check_estimation(
            settings.but(estimators={name: options}), selected, place
        )
        used_variables += settings.within or ()
        inputs = source_variables(used_variables, specification.derived)
        incomplete_inputs = incomplete_sources(settings.imputation, in_window, used_variables)
        by_estimator[name] = IncompleteVariables(
            imputed=[variable for variable in specification.variables if variable in inputs],
            not_imputed=[
                variable
                for variable in incomplete_inputs
                if variable not in specification.variables
            ],
        )
    return by_estimator


def _without_unused_imputation(plan: AnalysisPlan, place: str) -> AnalysisPlan:
    """Return the plan with nothing imputed, if no estimate or check would use imputations.

    The imputation model then has a note that says why. There is also a warning if the estimators
    use incomplete variables that the config does not list for imputation.
    """
    assert plan.imputation
    incomplete = plan.incomplete_by_estimator.values()
    if any(variables.imputed for variables in incomplete) or plan.sensitivity.cause_of_death:
        return plan

    not_imputed = dict.fromkeys(name for variables in incomplete for name in variables.not_imputed)
    warnings = list(plan.warnings)
    if not_imputed:
        message = IMPUTATION_OMITS_VARIABLES(variables=listed(not_imputed))
        warnings.append(Finding(f"{place}.imputation.variables", message))
    has_missing_values = not_imputed or plan.incomplete_selection or plan.imputation.variables
    reason = IMPUTATION_NOT_USED() if has_missing_values else NO_MISSING_VALUES()
    return plan.but(
        imputation=plan.imputation.with_nothing_imputed(reason),
        sensitivity=SensitivityPlan(),
        warnings=warnings,
    )
