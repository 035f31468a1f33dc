from functools import cache, partial
from typing import TYPE_CHECKING

from stagesurv.analysis.windows import windows_of
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    frame_parts,
    parquet_bytes,
    read_cohort,
)

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    params, cohorts = snakemake.params, cache(partial(read_cohort, job.folder))
    windows = windows_of(snakemake.wildcards.unit, params.periods, params.sources, cohorts)
    job.write(snakemake.output[0], parquet_bytes(frame_parts(windows)))
