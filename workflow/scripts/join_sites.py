from typing import TYPE_CHECKING

from stagesurv.analysis.gathering.entry import JOINED, join_sites
from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import packed, scratch, unpack
from stagesurv.results import AnalysisResults

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job, scratch(job.folder.work) as folder:
    tables, params = folder / "sites", snakemake.params
    for path in snakemake.input.sites:
        unpack(path, tables, without="curves.csv")
    sites = [AnalysisResults.load(tables, name, only=JOINED) for name in params.sites]
    join_sites(snakemake.wildcards.entry, params.gathered[0], sites).save(folder / "joined")
    job.write(snakemake.output[0], packed(folder / "joined"))
