"""An analysis whose curves are all estimated, and how they are pooled into rows.

Pooled rows have a column for each grouping variable. Their `note` is `Notes`, their `versus` a
`Subgroup`, and the `term` of a hazard ratio a `Message`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from stagesurv.analysis.estimating import EstimatorCurves, make_estimator, simplify_failed_models
from stagesurv.analysis.plan import AnalysisPlan
from stagesurv.arrays import Mask
from stagesurv.cohort.follow_up import Cohort
from stagesurv.cohort.selection import patients_known_to_meet
from stagesurv.columns import COMPLETE_RECORDS, EVERYONE, IMPUTED
from stagesurv.estimation.versions import CurveVersions
from stagesurv.imputation.derived import source_variables
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.limits import Limit, limits_of
from stagesurv.measures import Kind, measure_named
from stagesurv.messages import Message, Notes
from stagesurv.messages.analysis import INCOMPLETE_NOT_IMPUTED, NOTHING_MISSING, UNRECORDED_LEFT_OUT
from stagesurv.metadata import MAIN, Scenario
from stagesurv.pooling.curves import pool_curves, pool_tests
from stagesurv.results import mapped


@dataclass(frozen=True)
class FittedAnalysis:
    """One analysis with its patients and its curves, whether jobs made them or one process did."""

    plan: AnalysisPlan
    # All the patients of its unit, whether they are followed in its window or not.
    diagnosed: pd.DataFrame
    # The patients who are followed in its window, up to its horizon.
    cohort: Cohort
    # By the name of the estimator.
    curves: Mapping[str, EstimatorCurves]
    # Returns the imputations of the scenario with the given key.
    imputations: Callable[[str], Iterable[Imputation]]

    # These are given only for an analysis of a multi-site entry.
    # The weaknesses of the site's shared imputation models, such as too few recorded values.
    shared_limits: list[Limit] | None = None
    # Turns a series' curves into those that are pooled, as by stage standardisation.
    curves_to_pool: Callable[[list[CurveVersions]], list[CurveVersions]] = list

    @property
    def selected_cohort(self) -> Cohort:
        """The patients whose recorded values meet the selection on imputed variables.

        That selection is `settings.within`. The other patients in `cohort` are selected only by
        some imputations, or only inform the imputation model.
        """
        patients = patients_known_to_meet(self.cohort.patients, self.plan.settings.within)
        return Cohort(patients, self.cohort.life_table)

    @cached_property
    def imputation_limits(self) -> list[Limit]:
        """The weaknesses of the imputation model that may move an estimate."""
        if self.shared_limits is not None:
            return self.shared_limits
        specification = self.plan.imputation
        return list(limits_of(self.cohort.patients, specification)) if specification else []


def pooled_rows(fitted: FittedAnalysis, estimator: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of one estimator's curves, and the rows of its tests. Either may be empty.

    The complete records come first, and then each scenario, pooled over its imputations.
    """
    settings, imputation = fitted.plan.settings, fitted.plan.imputation
    pooling_scale = imputation.pooling if imputation else "auto"
    curve_tables, test_tables = [], []
    for missing_data, scenario, curves in _series_to_pool(fitted, estimator):
        keys = {"estimator": estimator, "missing_data": missing_data, "scenario": scenario}
        curves = fitted.curves_to_pool(curves)
        rows = pool_curves(curves, settings.by, pooling_scale, settings.confidence_level)
        curve_tables.append(rows.assign(**keys))
        if len(tests := pool_tests(curves)):
            test_tables.append(tests.assign(**keys)[[*keys, *tests]])
    test_rows = pd.concat(test_tables, ignore_index=True) if test_tables else pd.DataFrame()
    return (
        _with_imputation_notes(pd.concat(curve_tables, ignore_index=True), fitted, estimator),
        _with_imputation_notes(test_rows, fitted, estimator),
    )


def is_hazard_ratio(rows: pd.DataFrame) -> Mask:
    """Return which rows have a hazard ratio or an excess hazard ratio."""
    return mapped(rows["measure"], lambda name: measure_named(name).kind is Kind.RATIO, bool)


def with_note(rows: pd.DataFrame, note: Message, is_for_row: Mask | None = None) -> pd.DataFrame:
    """Return the rows with one more note: in the rows that `is_for_row` marks, or else in all."""
    notes = mapped(rows["note"], lambda earlier: Notes.of(earlier, note))
    if is_for_row is not None:
        notes = np.where(is_for_row, notes, rows["note"])
    return rows.assign(note=notes)


def _series_to_pool(
    fitted: FittedAnalysis, estimator: str
) -> Iterator[tuple[str, str, list[CurveVersions]]]:
    """Yield each series of data sets whose curves are pooled together.

    The complete records are a series of one data set, and each scenario's imputations are another
    series. Each is yielded as its `missing_data`, its `scenario` and the curves of its data sets.
    """
    plan, curves = fitted.plan, fitted.curves[estimator]
    yield COMPLETE_RECORDS, MAIN, curves.complete_records

    incomplete = plan.incomplete_by_estimator.get(estimator)
    if not incomplete:
        # The config asks for no imputation.
        return
    if not incomplete.imputed:
        # If nothing is missing, the complete records are given again as "imputed" rows, because
        # some programs read only those rows.
        if not incomplete.not_imputed and not plan.incomplete_selection:
            for scenario in plan.scenarios or [Scenario()]:
                yield IMPUTED, scenario.name, curves.complete_records
        return

    estimator_with = partial(
        make_estimator, plan.settings, estimator, fitted.cohort, fitted.diagnosed
    )
    for scenario in plan.scenarios:
        imputed_curves = simplify_failed_models(
            curves.imputed[scenario.key],
            curves.model_choices,
            estimator_with,
            # `scenario.imputations` is the key of the scenario whose imputations it uses.
            partial(fitted.imputations, scenario.imputations),
            scenario.override,
        )
        yield IMPUTED, scenario.name, imputed_curves


def _with_imputation_notes(
    rows: pd.DataFrame, fitted: FittedAnalysis, estimator: str
) -> pd.DataFrame:
    """Add the notes on what imputation did not or could not do, to rows of curves or of tests."""
    if rows.empty:
        return rows
    plan = fitted.plan
    # The patients who lack one of these variables could not be selected, and are left out.
    for variable in plan.incomplete_selection:
        rows = with_note(rows, UNRECORDED_LEFT_OUT(variable=variable))

    incomplete = plan.incomplete_by_estimator.get(estimator)
    if not incomplete:
        # The config asks for no imputation.
        return rows
    is_imputed = (rows["missing_data"] == IMPUTED).to_numpy()
    if not incomplete.imputed:
        return with_note(rows, NOTHING_MISSING(), is_imputed)
    for variable in incomplete.not_imputed:
        rows = with_note(rows, INCOMPLETE_NOT_IMPUTED(variable=variable), is_imputed)
    for limit in fitted.imputation_limits:
        if limit.variable in incomplete.imputed:
            rows = with_note(rows, limit.note, is_imputed & _is_affected_by(limit, rows, plan))
    return rows


def _is_affected_by(limit: Limit, rows: pd.DataFrame, plan: AnalysisPlan) -> Mask:
    """Return which rows a weakness of the imputation model can have moved.

    The weakness, `limit`, is about one imputed variable. It bears on the patients who have the
    levels in `limit.group`, or on all patients if that is empty.
    """
    assert plan.imputation
    settings, derived = plan.settings, plan.imputation.derived
    # The part of the selection that is on imputed variables.
    selection = settings.within or {}
    is_affected = np.ones(len(rows), dtype=bool)
    for variable, level in limit.group.items():
        if variable in rows:
            is_affected &= (rows[variable] == level).to_numpy()
        elif variable in settings.by or selection.get(variable) != (level,):
            # The rows have no column for the variable. They are of the limit's group only if the
            # analysis selects exactly that level, and does not group by the variable.
            is_affected[:] = False

    # A variable that only forms groups cannot move the estimate for all its levels together.
    grouping_columns = [
        variable
        for variable in settings.by
        if variable in rows and limit.variable in source_variables([variable], derived)
    ]
    if grouping_columns and limit.variable not in source_variables(selection, derived):
        is_affected &= (rows[grouping_columns] != EVERYONE).any(axis=1).to_numpy()

    if "measure" in rows:
        # A model's ratios compare the groups, though they stand in the row for everyone.
        is_affected |= is_hazard_ratio(rows)
    return is_affected
