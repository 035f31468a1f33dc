from typing import TYPE_CHECKING

from stagesurv.imputation.imputer import fit
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    job.write_json("model", fit(job.read("window", "patients"), job.settings))
