from typing import TYPE_CHECKING

from stagesurv.pipeline.folder import RATES
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import Stored
from stagesurv.results import NUMBER_FORMAT

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    rates, keys = Stored(job.folder.cohorts / RATES).frame(), [*snakemake.params.by, "year", "age"]
    table = rates.sort_values(keys)[[*keys, "rate"]]
    text = table.to_csv(index=False, float_format=NUMBER_FORMAT, lineterminator="\n")
    job.write(snakemake.output[0], text.encode())
