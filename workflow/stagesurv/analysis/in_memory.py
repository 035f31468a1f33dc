"""Run the steps of the Snakemake rules one after another in this process, with the same results.

`plan.m` is an analysis's number of imputations. A scenario's `key` names its results, and its
`imputations` is the key of the scenario whose imputations it uses.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from stagesurv.analysis.cohorts import Cohorts, form_cohorts
from stagesurv.analysis.estimating import EstimatorCurves, estimate_imputed, make_estimator
from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.analysis.imputing import SiteImputer, fit_site_models, impute
from stagesurv.analysis.multi_site.entry_results import join_sites
from stagesurv.analysis.multi_site.site_results import FittedSite, site_results
from stagesurv.analysis.plan import AnalysisPlan, WorkUnit
from stagesurv.analysis.planning import make_plan
from stagesurv.analysis.sensitivity.cause_checks import CauseChecker
from stagesurv.analysis.tabulating import analysis_results
from stagesurv.analysis.windows import imputations_for, patient_tables
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.selection import Ingested
from stagesurv.cohort.window import select_window
from stagesurv.estimation.versions import stack_versions
from stagesurv.imputation.imputation import Imputation
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.messages import Finding
from stagesurv.metadata import MAIN, Scenario
from stagesurv.population.counts import YearbookCounts
from stagesurv.rates.records import RateSettings
from stagesurv.rates.site import site_rate_tables
from stagesurv.results import Results
from stagesurv.settings.config import Config

# Takes some steps, a word for them and their number, and passes the steps on. It can show a bar.
Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]


def no_progress(steps: Iterable[Any], description: str, total: int) -> Iterable[Any]:
    """Pass the steps on, and show nothing."""
    return steps


def analyse_all(
    config: Config,
    ingested: Ingested,
    progress: Progress = no_progress,
    warn: Callable[[list[Finding]], None] | None = None,
    base: Path | None = None,
    counts: YearbookCounts | None = None,
) -> Iterator[Results]:
    """Yield the results of each analysis and each site, and then of each multi-site entry.

    Args:
        config: The whole config.
        ingested: Its cases and its life table.
        progress: A function that passes on some steps, and can show a bar for them.
        warn: A function that is called with the plan's warnings, before anything is estimated.
        base: The config's folder. Without it, no reference life table is read.
        counts: The population and the deaths. Without them, the annual report has no rates.
    """
    cohorts = form_cohorts(config.analyses, ingested, config.seed)
    life_table = LifeTable.from_frame(cohorts.rates)
    plan = make_plan(config, cohorts, base)
    if counts:
        plan = counts.added_to(plan)
    if warn:
        warn(plan.warnings)
    sites, site_rates = {}, {}

    def count_site(name: str, imputations: Iterable[Imputation]) -> None:
        """Keep the incidence, mortality and prevalence of a site of the annual report."""
        site, stages = plan.rate_sites[name], plan.stage_plan(name)
        site_rates[name] = site_rate_tables(
            site, cohorts.tumours[name], stages, imputations, counts, RateSettings.of(config)
        )

    for name, unit in progress(plan.units.items(), "sites", len(plan.units)):
        # Only a unit of a multi-site entry has a `site`. Its analyses give one set of results.
        if unit.site:
            sites[name], imputations = _analyse_site(name, unit, cohorts, life_table, config.seed)
            if name in plan.rate_sites:
                count_site(name, imputations)
            yield sites[name]
            continue
        for analysis in unit.analyses:
            yield run_analysis(analysis, cohorts.patients[name], life_table, config.seed, progress)
    for name in plan.rate_sites.keys() - plan.units.keys():
        count_site(name, ())
    for name, entry in plan.multi_site_entries.items():
        rates = [site_rates[unit] for unit in entry.rate_sites]
        yield join_sites(name, entry, [sites[unit] for unit in entry.units], rates)


def run_analysis(
    plan: AnalysisPlan,
    diagnosed: pd.DataFrame,
    life_table: LifeTable,
    seed: int,
    progress: Progress = no_progress,
) -> Results:
    """Return the results of an analysis outside a multi-site entry. `diagnosed` is its cohort."""
    fitted = fit_analysis(plan, diagnosed, life_table, seed, progress)
    cause_checks = []
    for check in plan.cause_checks:
        checker = CauseChecker(plan, fitted.cohort.patients, life_table, seed, check)
        cause_checks.append(checker.rows(enumerate(fitted.imputations(MAIN), start=1)))
    return analysis_results(fitted, seed, cause_checks)


def fit_analysis(
    plan: AnalysisPlan,
    diagnosed: pd.DataFrame,
    life_table: LifeTable,
    seed: int,
    progress: Progress = no_progress,
) -> FittedAnalysis:
    """Impute and estimate an analysis outside a multi-site entry. `diagnosed` is its cohort."""
    in_window = select_window(diagnosed, plan.settings.window, plan.settings.diagnosis_period)
    numbers = range(1, plan.m + 1)
    imputations = {}
    for scenario in _scenarios_to_draw([plan]):
        assert plan.imputation
        draws = impute(in_window, plan.imputation, (seed, plan.name), numbers, scenario.shifts)
        imputations[scenario.key] = list(progress(draws, "imputing", plan.m))
    return _estimate_all(plan, diagnosed, in_window, life_table, imputations, progress)


def _analyse_site(
    name: str, unit: WorkUnit, cohorts: Cohorts, life_table: LifeTable, seed: int
) -> tuple[Results, list[Imputation]]:
    """Impute a site of a multi-site entry once, and return the results of all its analyses.

    `name` is the name of the site's unit. Its main imputations are returned too.
    """
    patients = cohorts.patients[name]
    cohort_of = cohorts.patients.__getitem__
    # The patients of each analysis and of each imputation sample, by its name.
    patients_by_name = dict(
        patient_tables(name, unit.analysis_dates, unit.imputation_samples, cohort_of)
    )
    samples = {sample: patients_by_name[sample.name] for sample in unit.imputation_samples}
    numbers = range(1, unit.most_imputations + 1)
    models = fit_site_models(samples, unit.specifications)
    imputer = SiteImputer(patients, samples, unit.specifications, seed, models)
    site_imputations = {
        scenario.key: list(imputer.draw(numbers, scenario.shifts))
        for scenario in _scenarios_to_draw(unit.analyses)
    }
    # This frees the models' matrices.
    del imputer

    def fitted_analysis(plan: AnalysisPlan) -> FittedAnalysis:
        """Estimate one of the site's analyses, with its patients' part of the imputations."""
        in_window = patients_by_name[plan.name]
        imputations = {
            scenario.key: list(imputations_for(in_window, site_imputations[scenario.key]))
            for scenario in _scenarios_to_draw([plan])
        }
        return _estimate_all(plan, patients, in_window, life_table, imputations)

    fitted = FittedSite(
        unit=unit,
        patients=patients,
        life_table=life_table,
        patients_of_sample=patients_by_name.__getitem__,
        imputations=lambda: site_imputations[MAIN],
        imputation_models=lambda: models,
        fitted_analysis=fitted_analysis,
    )
    return site_results(fitted, seed), site_imputations.get(MAIN, [])


def _scenarios_to_draw(plans: Iterable[AnalysisPlan]) -> list[Scenario]:
    """Return the distinct scenarios that need new imputations. The others use the main one's."""
    by_key = {
        scenario.key: scenario
        for plan in plans
        for scenario in plan.scenarios
        if scenario.key == scenario.imputations
    }
    return list(by_key.values())


def _estimate_all(
    plan: AnalysisPlan,
    diagnosed: pd.DataFrame,
    in_window: pd.DataFrame,
    life_table: LifeTable,
    imputations: Mapping[str, list[Imputation]],
    progress: Progress = no_progress,
) -> FittedAnalysis:
    """Run each estimator on the complete records and on the imputations of each scenario.

    `diagnosed` are all the unit's patients, and `in_window` those who are followed in the
    analysis's window. `imputations` are by the key of the scenario that drew them.
    """
    cohort = merge_life_table(in_window, life_table, plan.settings.horizon)
    # Scenarios that change nothing have the main one's key, and are estimated once.
    scenarios = {scenario.key: scenario for scenario in plan.scenarios}
    curves = {}
    for name in plan.settings.estimators:
        estimator = make_estimator(plan.settings, name, cohort, diagnosed)
        curves_by_scenario = {}
        for key, scenario in scenarios.items():
            draws = progress(imputations[scenario.imputations], name, plan.m)
            curves_by_scenario[key] = stack_versions(
                estimate_imputed(estimator, draws, scenario.override)
            )
        complete_records = stack_versions([estimator.estimate({})])
        curves[name] = EstimatorCurves(
            estimator.model_choices, complete_records, curves_by_scenario
        )
    return FittedAnalysis(plan, diagnosed, cohort, curves, imputations.__getitem__)
