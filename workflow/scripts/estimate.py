from typing import TYPE_CHECKING

from stagesurv.pipeline.estimating import curves_table, data_set, load_estimator
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    estimator = load_estimator(job, job.read_json("records", "shared"))
    folder, patients = job.folders("imputations")[0], estimator.analysis.cohort.patients
    for number in job.numbers_to_make():
        filled = data_set(folder, number, patients, job.settings["override"])
        job.write(str(number), curves_table(estimator.estimate(filled)))
