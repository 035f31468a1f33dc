from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.pooling import pooled_tables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    rows, tests = pooled_tables(job)
    job.write("rows", rows)
    job.write("tests", tests)
