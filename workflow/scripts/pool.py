from typing import TYPE_CHECKING

from stagesurv.analysis.combining import Worked
from stagesurv.analysis.estimating import Estimates
from stagesurv.analysis.gathering.site import SiteWork, tabulate_site
from stagesurv.analysis.plan import MAIN, SITE, AnalysisPlan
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


def worked(plan: AnalysisPlan) -> Worked:
    name, numbers = plan.name, range(1, plan.m + 1)
    cohort = Cohort(merged.frame(name), life_table)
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
        lambda key: series["imputations", key].of_window(name, cohort.patients, numbers),
    )


with running(snakemake) as job, scratch(job.folder.work) as folder:
    series = {key: Batches(files) for key, files in snakemake.params.series.items()}
    merged, life_table = Stored(snakemake.input.merged), read_life_table(job.folder)
    diagnosed = read_cohort(job.folder, snakemake.wildcards.unit)
    checked = list(map(Stored, snakemake.input.checks))
    unit, seed = snakemake.params.planned[0], snakemake.params.seed
    if unit.site:
        numbers = range(1, max(own.m for own in unit.analyses) + 1)
        work = SiteWork(
            unit,
            diagnosed,
            life_table,
            Stored(snakemake.input.windows).frame,
            lambda: series["imputations", MAIN].imputations(SITE, numbers),
            worked,
        )
        tabulate_site(work, seed).save(folder)
    for plan in () if unit.site else unit.analyses:
        checks = [file.frame(plan.name) for file in checked if plan.name in file.about]
        tabulate(worked(plan), seed, checks).save(folder)
    job.write(snakemake.output[0], packed(folder))
