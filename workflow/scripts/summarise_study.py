from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import new_folder, publish
from stagesurv.pipeline.studying import study_performance
from stagesurv.reporting.validation import write_validation

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    with new_folder(job, "validation") as folder:
        write_validation(study_performance(job), job.settings, folder)
    publish(job, job.folder / "validation", job.run.results / "validation")
