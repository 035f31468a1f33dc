"""One estimator's curves, for the complete records and for each imputation.

`filled` is always one imputation's columns: each imputed variable, with its recorded and its
imputed values. `within` is the part of the selection that is on imputed variables.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.follow_up import Cohort, codes_or_numbers
from stagesurv.cohort.selection import patients_known_to_meet
from stagesurv.cohort.standards import Standard, make_standard
from stagesurv.estimation.analysis import AnalysisSetup, GroupLabels, ImputedColumns, make_analysis
from stagesurv.estimation.estimator import Curve, Estimator, ModelChoices
from stagesurv.estimation.estimators import find_estimator
from stagesurv.estimation.versions import CurveVersions, stack_versions
from stagesurv.imputation.derived import update_derived
from stagesurv.imputation.imputation import Imputation, completed_data
from stagesurv.metadata import Override
from stagesurv.settings.analyses import AnalysisSettings, CustomStandard

# The code of a missing value in a categorical column.
MISSING_CODE = -1


@dataclass(frozen=True)
class EstimatorCurves:
    """All that one estimator gave for one analysis."""

    # The choices that it made once, such as a model's knots, and used for every data set.
    model_choices: ModelChoices
    complete_records: list[CurveVersions]
    # By a scenario's key, the curves in all its imputations.
    imputed: dict[str, list[CurveVersions]] = field(default_factory=dict)


def make_estimator(
    settings: AnalysisSettings,
    name: str,
    cohort: Cohort,
    diagnosed: pd.DataFrame,
    model_choices: ModelChoices | None = None,
) -> Estimator:
    """Return one of an analysis's estimators, ready to be asked about its data sets.

    Args:
        settings: The settings of the analysis.
        name: The name of the estimator.
        cohort: The patients who are followed in the analysis's window.
        diagnosed: All the analysis's patients, from whom an internal age standard is taken.
        model_choices: The choices, such as a model's knots, that the estimator made in another
            job. Without them it chooses anew.
    """
    estimator_type = find_estimator(name)
    options = msgspec.convert(settings.estimators[name], estimator_type.options_type)
    selected = patients_known_to_meet(diagnosed, settings.within)
    return estimator_type(make_analysis(cohort, settings, selected), options, model_choices)


def estimate_imputed(
    estimator: Estimator, imputations: Iterable[Imputation], override: Override | None = None
) -> Iterator[list[Curve]]:
    """Yield the estimator's curves in each imputation, under a scenario's `override` if given.

    An internal age standard is the age distribution of the selected patients of one year. If the
    selection is on an imputed variable, each imputation selects other patients, and so gets a new
    standard and a new estimator.
    """
    setup = estimator.analysis
    patients = setup.cohort.patients
    # Only an internal standard keeps the patients whom it was made from.
    has_internal_standard = any(standard.patients is not None for standard in setup.standards)
    data_sets = (
        apply_override(imputation.filled(patients), patients, override)
        for imputation in imputations
    )
    if not (setup.within and has_internal_standard):
        yield from estimator.estimate_each(data_sets)
        return
    for filled in data_sets:
        standards = tuple(
            _standard_of_selected(standard, setup, filled) for standard in setup.standards
        )
        new_setup = replace(setup, standards=standards)
        new_estimator = type(estimator)(new_setup, estimator.options, estimator.model_choices)
        yield new_estimator.estimate(filled)


def apply_override(
    filled: ImputedColumns, patients: pd.DataFrame, override: Override | None
) -> ImputedColumns:
    """Return one imputation's columns with a scenario's assumption in place of some imputed values.

    The assumed level goes to the patients who lack the variable and were diagnosed before the
    override's date. The variables that are derived from it are then worked out again.
    """
    if override is None:
        return filled
    variable = override.variable
    recorded_values = patients[variable]
    is_assumed = (
        recorded_values.isna() & (patients["diagnosis_date"] < override.before)
    ).to_numpy()
    if override.level is None:
        assumed_code = MISSING_CODE
    else:
        assumed_code = recorded_values.cat.categories.get_loc(override.level)

    inputs = {name for derived in override.derived.values() for name in derived.inputs}
    columns = {name: codes_or_numbers(patients[name]) for name in inputs} | dict(filled)
    columns[variable] = np.where(is_assumed, assumed_code, filled[variable])
    update_derived(override.derived, columns, variable)
    return {name: columns[name] for name in filled}


def _standard_of_selected(
    standard: Standard, setup: AnalysisSetup, filled: ImputedColumns
) -> Standard:
    """Return an internal standard made again from the patients whom one imputation selects.

    Any other standard is returned as it is. Only the patients in the window are imputed. So if some
    patients of the standard's year are outside the window, the standard stays the one that was made
    from the recorded values.
    """
    if standard.patients is None:
        return standard
    patients = setup.cohort.patients
    year = int(standard.patients["diagnosis_year"].iloc[0])
    is_of_year = (patients["diagnosis_year"] == year).to_numpy()
    if len(patients_known_to_meet(patients[is_of_year], setup.within)) < len(standard.patients):
        return standard
    selected = patients_known_to_meet(completed_data(patients, filled)[is_of_year], setup.within)
    return make_standard(CustomStandard(diagnosed_in=year, age_groups=standard.cuts), selected)


def simplify_failed_models(
    curves: list[CurveVersions],
    model_choices: ModelChoices,
    estimator_with: Callable[[ModelChoices], Estimator],
    imputations: Callable[[], Iterable[Imputation]],
    override: Override | None = None,
) -> list[CurveVersions]:
    """Return the curves of all imputations, from a simpler model wherever a fit failed in any.

    Rubin's rules need the same model in every imputation, so all of them are estimated again. That
    is repeated until no fit fails, or no simpler model is left.

    Args:
        curves: The curves in all the imputations, from the first choice of model.
        model_choices: That first choice. It is empty for an estimator that has no model.
        estimator_with: Returns the estimator that uses a given choice.
        imputations: Returns the imputations again.
        override: The scenario's assumption, if it has one.
    """
    while model_choices:
        failed_groups = _groups_without_estimates(curves)
        if not failed_groups:
            break
        simpler_choices = estimator_with(model_choices).simplify(failed_groups)
        if simpler_choices is None:
            break
        model_choices = simpler_choices
        estimator = estimator_with(model_choices)
        curves = stack_versions(estimate_imputed(estimator, imputations(), override))
    return curves


def _groups_without_estimates(curves: Sequence[CurveVersions]) -> list[GroupLabels]:
    """Return the groups that have patients, but no estimate at all, in some data set.

    A group is given by its `labels`, which are its levels of the grouping variables.
    """
    # Both have a group's mask of the data sets.
    has_patients: dict[GroupLabels, Mask] = {}
    has_estimates: dict[GroupLabels, Mask] = {}
    for curve in curves:
        # A curve with a term is a detail of the model, such as a coefficient.
        if not curve.term:
            group, is_estimated = curve.labels, np.asarray(~np.isnan(curve.estimate).all(axis=1))
            has_patients[group] = has_patients.get(group, False) | (curve.n > 0)
            has_estimates[group] = has_estimates.get(group, False) | is_estimated
    return sorted(
        group for group in has_patients if (has_patients[group] & ~has_estimates[group]).any()
    )
