from typing import TYPE_CHECKING

from stagesurv.pipeline.estimating import curves_table, load_estimator
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    estimator = load_estimator(job)
    job.write_json("shared", estimator.shared)
    job.write("curves", curves_table(estimator.estimate({})))
