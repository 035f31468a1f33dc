from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.studying import load_resampling

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    resampling, settings = load_resampling(job), job.settings
    for number in job.numbers_to_make():
        job.write(
            str(number), resampling.replicate(number, settings["mechanism"], settings["outcome"])
        )
