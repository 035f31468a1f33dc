"""The rules' steps one after another in this process, with the same results."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.combining import Worked
from stagesurv.analysis.estimating import Estimates, estimate_imputed, make_estimator
from stagesurv.analysis.imputing import impute
from stagesurv.analysis.plan import MAIN, AnalysisPlan
from stagesurv.analysis.planning import make_plan
from stagesurv.analysis.sensitivity.cause_checks import CauseCheck
from stagesurv.analysis.tabulating import tabulate
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.selection import Ingested
from stagesurv.cohort.window import select_window
from stagesurv.errors import Doubt
from stagesurv.results import AnalysisResults
from stagesurv.settings.config import Config

# Is given some steps, what they are and their number, and passes them on: to show progress.
Watch = Callable[[Iterable[Any], str, int], Iterable[Any]]


def unwatched(steps: Iterable[Any], what: str, total: int) -> Iterable[Any]:
    return steps


def work_out(
    plan: AnalysisPlan,
    diagnosed: pd.DataFrame,
    life_table: LifeTable,
    seed: int,
    watch: Watch = unwatched,
) -> Worked:
    settings, numbers = plan.settings, range(1, plan.m + 1)
    in_window = select_window(diagnosed, settings.window, settings.diagnosis_period)
    cohort = merge_life_table(in_window, life_table, settings.horizon)
    scenarios = {scenario.key: scenario for scenario in plan.scenarios}
    imputations = {
        key: list(
            watch(
                impute(in_window, plan.imputation, (seed, plan.name), numbers, own.shifts),
                "imputing",
                plan.m,
            )
        )
        for key, own in scenarios.items()
        if plan.imputation and key == own.imputations
    }
    estimates = {}
    for name in settings.estimators:
        estimator = make_estimator(settings, name, cohort, diagnosed)
        imputed = {
            key: list(
                estimate_imputed(
                    estimator, watch(imputations[own.imputations], name, plan.m), own.override
                )
            )
            for key, own in scenarios.items()
        }
        estimates[name] = Estimates(estimator.shared, estimator.estimate({}), imputed)
    return Worked(plan, diagnosed, cohort, estimates, imputations.__getitem__)


def analyse(
    plan: AnalysisPlan,
    diagnosed: pd.DataFrame,
    life_table: LifeTable,
    seed: int,
    watch: Watch = unwatched,
) -> AnalysisResults:
    worked, checks = work_out(plan, diagnosed, life_table, seed, watch), []
    for check in plan.cause_checks:
        own = CauseCheck(plan, worked.cohort.patients, life_table, seed, check)
        checks.append(own.rows(enumerate(worked.imputations(MAIN), start=1)))
    return tabulate(worked, seed, checks)


def analyse_all(
    config: Config,
    ingested: Ingested,
    watch: Watch = unwatched,
    tell: Callable[[list[Doubt]], None] | None = None,
    base: Path = Path(),
) -> Iterator[AnalysisResults]:
    cohorts = form_cohorts(config.analyses, ingested, config.seed)
    life_table = LifeTable.from_frame(cohorts.rates)
    whole = make_plan(config, cohorts, base)
    if tell:
        tell(whole.doubts)
    plans = [(name, plan) for name, unit in whole.units.items() for plan in unit.analyses]
    for name, plan in watch(plans, "analyses", len(plans)):
        yield analyse(plan, cohorts.patients[name], life_table, config.seed, watch)
