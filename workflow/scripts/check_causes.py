from typing import TYPE_CHECKING

from stagesurv.analysis.sensitivity.cause_checks import CauseCheck
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Batches,
    Stored,
    frame_part,
    parquet_bytes,
    read_life_table,
)

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    merged, life_table = Stored(snakemake.input.merged), read_life_table(job.folder)
    imputations, parts = Batches(snakemake.input.imputations), []
    for name, (plan, check, numbers) in snakemake.params.checks.items():
        own = CauseCheck(plan, merged.frame(name), life_table, snakemake.params.seed, check)
        rows = own.rows(zip(numbers, imputations.imputations(name, numbers), strict=True))
        parts.append(frame_part(rows, name))
    job.write(snakemake.output[0], parquet_bytes(parts))
