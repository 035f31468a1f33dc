from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.studying import load_resampling

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    job.write("truth", load_resampling(job).truth())
