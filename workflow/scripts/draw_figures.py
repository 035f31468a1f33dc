from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import packed, scratch, unpack
from stagesurv.reporting.chapter import write_chapter
from stagesurv.results import AnalysisResults

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job, scratch(job.folder.work) as folder:
    tables = unpack(snakemake.input.tables, folder / "tables")
    analyses = [AnalysisResults.load(tables, name) for name in snakemake.params.analyses]
    report, base = snakemake.params.report[0], Path(snakemake.params.base)
    write_chapter(analyses, report, folder / "chapter", base)
    job.write(snakemake.output[0], packed(folder / "chapter"))
