from collections.abc import Iterator
from typing import TYPE_CHECKING

from stagesurv.analysis.estimating import estimate_imputed, make_estimator
from stagesurv.cohort.follow_up import Cohort
from stagesurv.pipeline.folder import Folder
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    RECORDS,
    Batches,
    Part,
    Stored,
    curves_part,
    parquet_bytes,
    read_cohort,
    read_life_table,
)

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake


def curves(folder: Folder) -> Iterator[Part]:
    given, params, wildcards = snakemake.input, snakemake.params, snakemake.wildcards
    merged, life_table = Stored(given.merged), read_life_table(folder)
    records, imputations = (Batches(given.get(name, [])) for name in ("records", "imputations"))
    for name, settings in params.settings.items():
        if name not in params.parts and not params.takes_records:
            continue
        cohort = Cohort(merged.frame(name), life_table)
        diagnosed = (
            read_cohort(folder, wildcards.unit)
            if settings.has_internal_standard
            else cohort.patients
        )
        shared = records.about(f"{name}/{RECORDS}") if records.files else None
        estimator = make_estimator(settings, wildcards.estimator, cohort, diagnosed, shared)
        del diagnosed
        if params.takes_records:
            yield curves_part(name, RECORDS, estimator.estimate({}), estimator.shared)
        if name in params.parts:
            scenario, numbers = params.parts[name]
            drawn = imputations.of_window(name, cohort.patients, numbers)
            each = estimate_imputed(estimator, drawn, scenario.override)
            for number, own in zip(numbers, each, strict=True):
                yield curves_part(name, number, own)


with running(snakemake) as job:
    job.write(snakemake.output[0], parquet_bytes(curves(job.folder)))
