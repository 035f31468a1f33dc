from typing import TYPE_CHECKING

from stagesurv.cohort.window import select_window
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    job.write("patients", select_window(job.read("cohort", "patients"), **job.settings))
