"""Read the population and the deaths, match them to the cases, and store them."""

from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.pipeline.ingesting import counts_bytes, read_counts, stored_inputs
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    ingested = stored_inputs(snakemake.input.cases, snakemake.input.life_table)
    counts = read_counts(snakemake.params.sources[0], Path(snakemake.params.base), ingested)
    assert counts
    job.write(snakemake.output[0], counts_bytes(counts))
