"""The survival of a site's patients who have no recorded stage.

It shows how unlike the others they are, and so how much the imputation has to do. They are no
stage, so they have a table to themselves, and no rows among the estimates.
"""

from dataclasses import replace

import pandas as pd

from stagesurv.analysis.estimating import EstimatorCurves, make_estimator
from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.analysis.plan import SensitivityPlan
from stagesurv.analysis.tabulating import estimate_tables
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.versions import stack_versions
from stagesurv.results import ESTIMATES
from stagesurv.settings.analyses import AnalysisSettings

# The name of the table.
UNSTAGED = "unstaged"
POHAR_PERME = "pohar_perme"


def plain_net_survival(settings: AnalysisSettings, by: tuple[str, ...]) -> AnalysisSettings:
    """Return a view's settings for only Pohar Perme's estimates, by the view's first standard."""
    return settings.but(
        by=by,
        estimators={POHAR_PERME: {}},
        standards=settings.standards[:1],
        conditional=(),
        differences={},
    )


def unstaged_survival(by_stage: FittedAnalysis, stage: str, keys: dict[str, str]) -> pd.DataFrame:
    """Return the table `unstaged`, which has the columns of the estimates but no groups.

    Args:
        by_stage: An analysis by stage, whose period, times and age standard are used. Some of its
            patients must lack a stage.
        stage: The variable that holds stage.
        keys: The site, period, approach and view of the rows.
    """
    patients = by_stage.cohort.patients
    cohort = Cohort(
        patients[patients[stage].isna()].reset_index(drop=True), by_stage.cohort.life_table
    )
    settings = plain_net_survival(by_stage.plan.settings, by=()).but(imputation=None)
    plan = by_stage.plan.but(
        settings=settings,
        imputation=None,
        sensitivity=SensitivityPlan(),
        incomplete_by_estimator={},
    )
    estimator = make_estimator(settings, POHAR_PERME, cohort, by_stage.diagnosed)
    complete_records = stack_versions([estimator.estimate({})])
    curves = {POHAR_PERME: EstimatorCurves(estimator.model_choices, complete_records)}
    fitted = replace(by_stage, plan=plan, cohort=cohort, curves=curves, curves_to_pool=list)
    estimates = estimate_tables(fitted, keys, {}, with_curves=False)[ESTIMATES]
    return estimates.drop(columns=["group", "versus"])
