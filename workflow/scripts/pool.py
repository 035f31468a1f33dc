"""Pool the curves of one unit, and pack the tables of its results."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from stagesurv.analysis.estimating import EstimatorCurves
from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.analysis.multi_site.site_results import FittedSite, site_results
from stagesurv.analysis.plan import SITE_IMPUTATIONS, AnalysisPlan, WorkUnit
from stagesurv.analysis.tabulating import analysis_results
from stagesurv.cohort.follow_up import Cohort
from stagesurv.imputation.imputation import Imputation
from stagesurv.metadata import MAIN
from stagesurv.pipeline.folder import Folder
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    COMPLETE_RECORDS,
    Batches,
    Stored,
    read_cohort,
    read_life_table,
)
from stagesurv.pipeline.publishing import packed, scratch

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake


class UnitFiles:
    """The working files of the job's unit."""

    def __init__(self, folder: Folder) -> None:
        # The keys are ("imputations", scenario) for imputations, and (estimator, scenario) for
        # curves.
        self.series = {key: Batches(paths) for key, paths in snakemake.params.series.items()}
        # The patients of each analysis, with the life table's columns added.
        self.merged = Stored(snakemake.input.merged)
        self.life_table = read_life_table(folder)
        self.diagnosed = read_cohort(folder, snakemake.wildcards.unit)
        self.check_files = [Stored(path) for path in snakemake.input.checks]

    def fitted_analysis(self, plan: AnalysisPlan) -> FittedAnalysis:
        """Return one analysis with its patients and its curves."""
        cohort = Cohort(self.merged.frame(plan.name), self.life_table)
        curves = {name: self._curves(plan, name) for name in plan.settings.estimators}

        def imputations(scenario: str) -> Iterator[Imputation]:
            """Read the analysis's imputations of the scenario with this key."""
            batches = self.series["imputations", scenario]
            return batches.of_window(plan.name, cohort.patients, range(1, plan.m + 1))

        return FittedAnalysis(plan, self.diagnosed, cohort, curves, imputations)

    def fitted_site(self, unit: WorkUnit) -> FittedSite:
        """Return a site of a multi-site entry, which reads its analyses when they are needed."""

        def imputations() -> Iterator[Imputation]:
            """Read the main scenario's imputations, which all the site's analyses share."""
            numbers = range(1, unit.most_imputations + 1)
            return self.series["imputations", MAIN].imputations(SITE_IMPUTATIONS, numbers)

        return FittedSite(
            unit=unit,
            patients=self.diagnosed,
            life_table=self.life_table,
            patients_of_sample=Stored(snakemake.input.windows).frame,
            imputations=imputations,
            imputation_models=lambda: self.series["imputations", MAIN].fitted_models(),
            fitted_analysis=self.fitted_analysis,
        )

    def cause_checks(self, plan: AnalysisPlan) -> list[pd.DataFrame]:
        """Return the rows of an analysis's checks of imputed causes of death."""
        # `about` has the names of the analyses that a file has a table for.
        return [file.frame(plan.name) for file in self.check_files if plan.name in file.about]

    def _curves(self, plan: AnalysisPlan, estimator: str) -> EstimatorCurves:
        """Read one estimator's curves in the complete records and in every imputation."""
        curves_by_scenario = {}
        for key in dict.fromkeys(scenario.key for scenario in plan.scenarios):
            batches = self.series[estimator, key]
            curves_by_scenario[key] = batches.curves(plan.name, range(1, plan.m + 1))
        main_batches = self.series[estimator, MAIN]
        # The estimator's choices of model are stored beside its curves of the complete records.
        model_choices = main_batches.about(f"{plan.name}/{COMPLETE_RECORDS}")
        return EstimatorCurves(
            model_choices, main_batches.curves(plan.name, [COMPLETE_RECORDS]), curves_by_scenario
        )


with running(snakemake) as job, scratch(job.folder.work) as folder:
    files = UnitFiles(job.folder)
    unit, seed = snakemake.params.unit[0], snakemake.params.seed
    if unit.site:
        site_results(files.fitted_site(unit), seed).save(folder)
    else:
        for plan in unit.analyses:
            fitted = files.fitted_analysis(plan)
            analysis_results(fitted, seed, files.cause_checks(plan)).save(folder)
            # The next analysis is not read until this one's memory is free.
            del fitted
    job.write(snakemake.output[0], packed(folder))
