from typing import TYPE_CHECKING

from stagesurv.pipeline.ingesting import form_cohorts
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    form_cohorts(job)
