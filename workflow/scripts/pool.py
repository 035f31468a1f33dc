from typing import TYPE_CHECKING

import pandas as pd

from stagesurv.analysis.combining import Worked
from stagesurv.analysis.estimating import Estimates
from stagesurv.analysis.plan import MAIN, AnalysisPlan
from stagesurv.analysis.tabulating import tabulate
from stagesurv.cohort.follow_up import Cohort
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    RECORDS,
    Batches,
    Stored,
    read_cohort,
    read_life_table,
)
from stagesurv.pipeline.publishing import packed, scratch

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake


def worked(plan: AnalysisPlan, diagnosed: pd.DataFrame, cohort: Cohort) -> Worked:
    name, numbers = plan.name, range(1, plan.m + 1)
    estimates = {
        estimator: Estimates(
            series[estimator, MAIN].about(f"{name}/{RECORDS}"),
            series[estimator, MAIN].curves(name, RECORDS),
            {
                key: [series[estimator, key].curves(name, number) for number in numbers]
                for key in dict.fromkeys(scenario.key for scenario in plan.scenarios)
            },
        )
        for estimator in plan.settings.estimators
    }
    return Worked(
        plan,
        diagnosed,
        cohort,
        estimates,
        lambda key: series["imputations", key].imputations(name, numbers),
    )


with running(snakemake) as job, scratch(job.folder.work) as folder:
    series = {key: Batches(files) for key, files in snakemake.params.series.items()}
    merged, life_table = Stored(snakemake.input.merged), read_life_table(job.folder)
    diagnosed = read_cohort(job.folder, snakemake.wildcards.unit)
    checked = list(map(Stored, snakemake.input.checks))
    for plan in snakemake.params.analyses:
        own = worked(plan, diagnosed, Cohort(merged.frame(plan.name), life_table))
        checks = [file.frame(plan.name) for file in checked if plan.name in file.about]
        tabulate(own, snakemake.params.seed, checks).save(folder)
    job.write(snakemake.output[0], packed(folder))
