from typing import TYPE_CHECKING

from stagesurv.imputation.imputer import fit
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Stored,
)
from stagesurv.pipeline.store import record_bytes

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    windows, asked = Stored(snakemake.input.windows), snakemake.params.specifications
    models = {name: fit(windows.frame(name), own) for name, own in asked.items()}
    job.write(snakemake.output[0], record_bytes(models))
