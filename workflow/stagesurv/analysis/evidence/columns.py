"""Add to pooled rows the evidence that comes from the patients and from the other rows.

These are the CONTEXT_COLUMNS of `stagesurv.columns`, which says what each of them means.

A row's group is in its column for each grouping variable, where "all" stands for every level.
`fitted.diagnosed` are all the unit's patients, and `fitted.cohort` has those who are followed in
the window. `resolution` is 1 if follow-up is in completed years, 1/12 if it is in completed months,
and else None. `times` has each row's years since diagnosis.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from stagesurv.analysis.evidence.benchmark import matching_rows, with_benchmark_evidence
from stagesurv.analysis.evidence.closing_date import EndOfData
from stagesurv.analysis.evidence.flaws import possible_biases, with_notes_on_absent_years
from stagesurv.analysis.evidence.rounding import (
    WHOLE_YEARS,
    follow_up_resolution,
    rounding_error,
    with_rises_between_whole_years,
)
from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.analysis.incomplete_selection import names_cancer_type
from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.standards import make_standard
from stagesurv.columns import EVERYONE, IMPUTED
from stagesurv.estimation.analysis import make_analysis
from stagesurv.estimation.estimators import find_estimator
from stagesurv.imputation.derived import source_variables
from stagesurv.measures import Kind, Measure, measure_named
from stagesurv.results import combination_numbers, with_new_columns

# Follow-up in whole years shrinks a log hazard ratio by 1% to 20%, and whole months a twelfth as
# much.
SHRINKAGE_PER_YEAR = 0.1
# These estimators can use the cause of death, which only the dead can lack.
ESTIMATORS_BY_CAUSE = ("cause_specific", "cox")


def with_evidence(rows: pd.DataFrame, fitted: FittedAnalysis) -> pd.DataFrame:
    """Return an analysis's pooled rows of curves with all the columns that they are judged by."""
    settings = fitted.plan.settings
    resolution = follow_up_resolution(fitted.diagnosed)
    if resolution == WHOLE_YEARS:
        rows = with_rises_between_whole_years(rows, settings.by)

    # A value that has no time, such as a hazard ratio, uses all the follow-up.
    times = rows["time"].fillna(settings.horizon).to_numpy(float)
    curve_keys = ["estimator", "measure", "standard", *settings.by, "term", "versus"]
    end_of_data = EndOfData(fitted.diagnosed, fitted.plan.data_dates)
    patients = fitted.cohort.patients
    # If only recent patients have a value recorded, the later times rest on imputation alone.
    [recorded_at_risk] = _of_complete_records(rows, [*curve_keys, "time"], ["at_risk"])
    evidence = _recorded_shares(rows, curve_keys) | {
        "recorded_at_risk": recorded_at_risk / rows["at_risk"],
        "left_out": _left_out_shares(rows, fitted),
        "uneven_deaths": 0.0,
        "rounding_error": _rounding_errors(rows, fitted, times, resolution),
        "outside_standard": _weight_outside_standard(rows, fitted),
        "late_deaths": end_of_data.late_death_share(patients, times),
        "window_filled": end_of_data.share_covered(settings.window),
        "model_gap": np.nan,
        "model_gap_se": np.nan,
        "reached_share": end_of_data.reached_share(patients, settings.window, times),
        # These two compare several views, so a multi-site entry fills them in later.
        "missing_region_bias": np.nan,
        "stage_migration": np.nan,
    }
    rows = with_new_columns(rows, evidence | possible_biases(rows, fitted, times))
    rows = with_notes_on_absent_years(rows, fitted)
    rows = _with_evidence_on_terms(rows, fitted, resolution)
    return with_benchmark_evidence(rows, fitted, resolution)


def with_recorded_share(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Add `recorded_patients` and `recorded_share` to the imputed rows of curves or of tests.

    `recorded_patients` is the number of patients in the complete records' row with the same `keys`.
    `recorded_share` is their share of the imputed row's patients. For an estimator that uses the
    cause of death, it is their share of the deaths if that is less.
    """
    return with_new_columns(rows, _recorded_shares(rows, keys))


def _recorded_shares(rows: pd.DataFrame, keys: list[str]) -> dict[str, Any]:
    """Return the two columns that `with_recorded_share` adds."""
    patients, deaths = _of_complete_records(rows, keys, ["n", "deaths"])
    is_by_cause = rows["estimator"].isin(ESTIMATORS_BY_CAUSE)
    share_of_deaths = np.where(is_by_cause, deaths / rows["deaths"], np.nan)
    return {
        "recorded_patients": patients,
        "recorded_share": np.fmin(patients / rows["n"], share_of_deaths),
    }


def _of_complete_records(rows: pd.DataFrame, keys: list[str], columns: list[str]) -> list[Floats]:
    """Return for each imputed row some columns of the complete records' row with the same `keys`.

    Other rows get NaN. The rows of the complete records must come before the imputed ones.
    """
    is_imputed = (rows["missing_data"] == IMPUTED).to_numpy()
    if not is_imputed.any():
        return [np.full(len(rows), np.nan) for _column in columns]
    numbers, first_rows = combination_numbers(rows, keys)
    matches = first_rows[numbers]
    has_match = is_imputed & ~is_imputed[matches]
    return [np.where(has_match, rows[name].to_numpy(float)[matches], np.nan) for name in columns]


def _left_out_shares(rows: pd.DataFrame, fitted: FittedAnalysis) -> Floats:
    """Return for each row the share of its patients who are left out for lack of a value.

    The share is the largest of three: the patients who lack a variable of the selection, those who
    lack a grouping variable, and for cause-specific survival the deaths without a cause. Only
    variables that are not imputed count. So complete records that stand beside imputed rows, for
    comparison, get no share for an imputed variable.
    """
    plan = fitted.plan
    unselectable_count = sum(
        step.patients
        for step in plan.metadata.flow.excluded
        if step.lacking in plan.incomplete_selection
    )
    shares = np.full(len(rows), unselectable_count / (unselectable_count + len(fitted.diagnosed)))

    incomplete_variables = [
        variable for variable in plan.settings.by if _stays_incomplete(variable, fitted)
    ]
    is_cause_specific = (rows["estimator"] == "cause_specific").to_numpy()
    lacks_causes = is_cause_specific & _stays_incomplete("cause", fitted)
    if not incomplete_variables and not lacks_causes.any():
        return shares

    patients = fitted.selected_cohort.patients
    for levels, positions in _rows_by_group(rows, plan.settings.by):
        restricting_variables = [
            variable for variable, level in levels.items() if level != EVERYONE
        ]
        # The patients who could be in the group, going by the variables that all of them have.
        could_be_in_group = np.ones(len(patients), dtype=bool)
        for variable in restricting_variables:
            if variable not in incomplete_variables:
                could_be_in_group &= (patients[variable] == levels[variable]).to_numpy()
        candidates = patients[could_be_in_group]
        if candidates.empty:
            continue
        needed_variables = [
            variable for variable in restricting_variables if variable in incomplete_variables
        ]
        share_without_level = candidates[needed_variables].isna().any(axis=1).mean()
        shares[positions] = np.maximum(shares[positions], share_without_level)
        positions_by_cause = positions[lacks_causes[positions]]
        if len(positions_by_cause):
            shares[positions_by_cause] = np.fmax(
                shares[positions_by_cause], _share_without_cause(candidates)
            )
    return shares


def _rounding_errors(
    rows: pd.DataFrame, fitted: FittedAnalysis, times: Floats, resolution: float | None
) -> Floats:
    """Return for each row how far coarse follow-up moves the survival of its complete records."""
    errors = np.zeros(len(rows))
    if not resolution:
        return errors
    settings = fitted.plan.settings
    groups = make_analysis(fitted.cohort, settings, fitted.diagnosed).complete_record_groups
    for levels, positions in _rows_by_group(rows, settings.by):
        patient_rows = groups[tuple(levels.values())].rows
        errors[positions] = rounding_error(
            fitted.cohort, patient_rows, resolution, times[positions], settings.window
        )
    return errors


def _weight_outside_standard(rows: pd.DataFrame, fitted: FittedAnalysis) -> pd.Series | float:
    """Return for each row the share of its standard's weight on ages that it was not made for.

    The share is taken among the complete records of the row's group. Only a published standard,
    which the config gives by its name, has such ages.
    """
    settings, ages = fitted.plan.settings, fitted.cohort.age
    published_standards = [
        make_standard(name, fitted.diagnosed)
        for name in settings.standards
        if isinstance(name, str)
    ]
    if not any(standard.weight_outside(ages) for standard in published_standards):
        return 0.0
    groups = make_analysis(fitted.cohort, settings, fitted.diagnosed).complete_record_groups
    weights = [
        (standard.name, *levels, standard.weight_outside(ages[group.rows]))
        for standard in published_standards
        for levels, group in groups.items()
    ]
    keys = ["standard", *settings.by]
    table = pd.DataFrame(weights, columns=[*keys, "outside_standard"])
    return matching_rows(rows, table, keys)["outside_standard"].fillna(0.0)


def _with_evidence_on_terms(
    rows: pd.DataFrame, fitted: FittedAnalysis, resolution: float | None
) -> pd.DataFrame:
    """Correct `left_out` and `rounding_error` for actuarial tables, ratios and their tests.

    Both were worked out as for a survival curve. A hazard ratio, or a test of proportional hazards,
    also loses the patients who lack a covariate. Coarse follow-up shrinks the log of a ratio, and
    is not counted against a test.
    """
    if not resolution and (rows["term"] == "").all():
        return rows
    left_out = rows["left_out"].to_numpy(float, copy=True)
    rounding_errors = rows["rounding_error"].to_numpy(float, copy=True)
    for (estimator, measure_name), positions in rows.groupby(
        ["estimator", "measure"]
    ).indices.items():
        interval_months = fitted.plan.settings.estimators[estimator].get("actuarial_months")
        if interval_months and resolution and interval_months % round(12 * resolution) == 0:
            # An actuarial table's intervals are made for times that are known no better.
            rounding_errors[positions] = 0.0

        measure = measure_named(measure_name)
        is_ratio = measure.kind is Kind.RATIO
        if is_ratio or measure.tests_proportionality:
            share = _share_left_out_of_model(fitted, estimator, measure)
            left_out[positions] = np.maximum(left_out[positions], share)
            rounding_errors[positions] = 0.0
        if is_ratio and resolution:
            ratios = rows["estimate"].to_numpy(float)[positions]
            rounding_errors[positions] = (
                SHRINKAGE_PER_YEAR * resolution * np.abs(ratios * np.log(ratios))
            )
    return rows.assign(left_out=left_out, rounding_error=rounding_errors)


def _share_left_out_of_model(fitted: FittedAnalysis, estimator: str, measure: Measure) -> float:
    """Return the share of patients without a covariate or, if more, of deaths without a cause."""
    settings, patients = fitted.plan.settings, fitted.selected_cohort.patients
    estimator_type = find_estimator(estimator)
    options = msgspec.convert(settings.estimators[estimator], estimator_type.options_type)
    # `check` returns the variables that the estimator uses besides the grouping variables.
    covariates = list(estimator_type.check(options, patients, settings.by))
    if settings.estimators[estimator]["one_model"]:
        # One model is fitted to all the groups, with the grouping variables as covariates.
        covariates += settings.by
    incomplete_covariates = [
        name for name in covariates if name != "cause" and _stays_incomplete(name, fitted)
    ]
    share = float(patients[incomplete_covariates].isna().any(axis=1).to_numpy().mean())
    if measure.cause and _stays_incomplete("cause", fitted):
        return float(np.fmax(share, _share_without_cause(patients)))
    return share


def _stays_incomplete(variable: str, fitted: FittedAnalysis) -> bool:
    """Return whether some patients lack a variable, and it is not imputed.

    A variable such as site does not count: a patient of unknown site is no site's missing case.
    """
    patients, specification = fitted.cohort.patients, fitted.plan.imputation
    if variable not in patients or names_cancer_type(variable):
        return False
    if not patients[variable].isna().any():
        return False
    if not specification:
        return True
    # A derived variable counts as imputed if a variable that it is made from is imputed.
    return set(specification.variables).isdisjoint(
        source_variables([variable], specification.derived)
    )


def _share_without_cause(patients: pd.DataFrame) -> float:
    """Return the share of the deaths whose cause is missing, or NaN if there are no deaths."""
    return float(patients.loc[patients["risk_death"], "cause"].isna().mean())


def _rows_by_group(
    rows: pd.DataFrame, by: Sequence[str]
) -> Iterator[tuple[dict[str, str], Integers]]:
    """Yield each group's level of the `by` variables, and the positions of its rows."""
    if not by:
        yield {}, np.arange(len(rows))
        return
    for key, positions in rows.groupby(list(by)).indices.items():
        levels = key if isinstance(key, tuple) else (key,)
        yield dict(zip(by, levels, strict=True)), np.asarray(positions)
