from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import new_folder, publish
from stagesurv.reporting.report import write_report
from stagesurv.results import AnalysisResults

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    edition = job.settings["edition"]
    tables = zip(job.folders("tables"), edition["analyses"], strict=True)
    analyses = [AnalysisResults.load(folder / "tables", name) for folder, name in tables]
    chapters = [folder / "chapter" for folder in job.folders("chapters")]
    with new_folder(job, "report") as folder:
        write_report(edition, analyses, chapters, job.run.base, folder)
    job.write_json("edition", edition)
    for name in ("report", "edition.json"):
        publish(job, job.folder / name, job.run.results / name)
