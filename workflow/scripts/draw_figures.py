"""Draw the figures of one unit, and write its chapter of the report."""

from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import packed, scratch, unpack
from stagesurv.rates.storage import read_rate_tables
from stagesurv.reporting.chapter import write_chapter
from stagesurv.reporting.site_rates import with_rates
from stagesurv.results import Results

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job, scratch(job.folder.work) as folder:
    tables = unpack(snakemake.input.tables, folder / "tables")
    analyses = [Results.load(tables, name) for name in snakemake.params.analyses]
    # Only a site of the annual report has a file of rates.
    for path in snakemake.input.rates:
        analyses = [with_rates(site, read_rate_tables(path)) for site in analyses]
    report = snakemake.params.report[0]
    write_chapter(analyses, report, folder / "chapter", Path(snakemake.params.base))
    job.write(snakemake.output[0], packed(folder / "chapter"))
