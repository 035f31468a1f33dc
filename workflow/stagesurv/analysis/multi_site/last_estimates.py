"""The net survival with which a group ran out of patients, which the index may carry forward."""

import numpy as np
import pandas as pd

from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.arrays import Integers
from stagesurv.cohort.follow_up import Cohort
from stagesurv.columns import EVERYONE
from stagesurv.estimation.analysis import make_analysis
from stagesurv.estimation.versions import CurveVersions
from stagesurv.measures import NET_SURVIVAL
from stagesurv.results import mapped


def with_last_estimates(table: pd.DataFrame, fitted: FittedAnalysis) -> pd.DataFrame:
    """Add the column `last_estimate` to one view's long table.

    The index is made from views with at most one grouping variable. In those, the column is filled
    in where net survival has no estimate, from the curve of the complete records.
    """
    settings = fitted.plan.settings
    lacks_estimate = (table["measure"] == NET_SURVIVAL.name) & table["estimate"].isna()
    last_estimates = np.full(len(table), np.nan)
    if len(settings.by) > 1 or not lacks_estimate.any():
        return table.assign(last_estimate=last_estimates)

    levels = mapped(table["group"], lambda group: next(iter(group.levels.values()), EVERYONE))
    groups = make_analysis(fitted.cohort, settings, fitted.diagnosed).complete_record_groups
    for estimator, curves in fitted.curves.items():
        for curve in curves.complete_records:
            if curve.measure != NET_SURVIVAL.name or not np.isnan(curve.estimate).any():
                continue
            is_of_curve = (
                (table["estimator"] == estimator)
                & (table["standard"] == curve.standard)
                & (levels == (curve.labels[0] if curve.labels else EVERYONE))
            )
            last_estimate = _last_estimate(curve, fitted.cohort, groups[curve.labels].rows)
            last_estimates[lacks_estimate & is_of_curve] = last_estimate
    return table.assign(last_estimate=last_estimates)


def _last_estimate(curve: CurveVersions, cohort: Cohort, patients: Integers) -> float:
    """Return the last value of a curve that ends early, or NaN if it never had one.

    The value is 0 if the last patient at risk died. The curve does not show that, as it has no
    estimate at its next time. `patients` are the rows of the cohort that the curve is of.
    """
    # The complete records are the only data set.
    [survival] = curve.estimate
    first_missing = int(np.isnan(survival).argmax())
    if first_missing == 0:
        return np.nan
    last_time, next_time = curve.times[first_missing - 1 : first_missing + 1]
    entered = patients[(cohort.entry[patients] <= last_time) & cohort.followed[patients]]
    last_exit = cohort.exit[entered].max(initial=0.0)
    last_patients = entered[cohort.exit[entered] == last_exit]
    if last_exit < next_time and cohort.died[last_patients].all():
        return 0.0
    return float(survival[first_missing - 1])
