"""Make one site's tables of incidence, mortality and prevalence, and pack them."""

from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.analysis.plan import SITE_IMPUTATIONS
from stagesurv.pipeline.folder import TUMOURS
from stagesurv.pipeline.ingesting import stored_counts
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import Batches, Stored
from stagesurv.rates.site import site_rate_tables
from stagesurv.rates.storage import rate_tables_bytes

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    params = snakemake.params
    site, stages, settings = params.site[0], params.stages[0], params.settings[0]
    tumours = Stored(job.folder.cohorts / TUMOURS.format(unit=snakemake.wildcards.unit)).frame()
    numbers = range(1, stages.m + 1) if stages else ()
    imputations = Batches(snakemake.input.imputations).imputations(SITE_IMPUTATIONS, numbers)
    counts = None
    if snakemake.input.population:
        counts = stored_counts(Path(snakemake.input.population[0]))
    tables = site_rate_tables(site, tumours, stages, imputations, counts, settings)
    job.write(snakemake.output[0], rate_tables_bytes(tables, job.folder.work))
