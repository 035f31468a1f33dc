from typing import TYPE_CHECKING

from stagesurv.pipeline.ingesting import ingest_files
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    ingest_files(job)
