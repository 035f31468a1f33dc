"""Join the results of a multi-site entry's sites, and add their index and their rates."""

from typing import TYPE_CHECKING

from stagesurv.analysis.multi_site.entry_results import JOINED_TABLES, join_sites
from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import packed, scratch, unpack
from stagesurv.rates.storage import read_rate_tables
from stagesurv.results import Results

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job, scratch(job.folder.work) as folder:
    tables = folder / "sites"
    for path in snakemake.input.sites:
        unpack(path, tables, without="curves.csv")
    sites = [Results.load(tables, name, only=JOINED_TABLES) for name in snakemake.params.sites]
    rates = [read_rate_tables(path) for path in snakemake.input.rates]
    results = join_sites(snakemake.wildcards.entry, snakemake.params.entry[0], sites, rates)
    results.save(folder / "joined")
    job.write(snakemake.output[0], packed(folder / "joined"))
