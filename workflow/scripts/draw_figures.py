from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import new_folder
from stagesurv.reporting.chapter import write_chapter
from stagesurv.results import AnalysisResults

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    results = AnalysisResults.load(job.folders("tables")[0] / "tables", job.task.analysis)
    with new_folder(job, "chapter") as folder:
        write_chapter(results, job.settings["report"], folder)
