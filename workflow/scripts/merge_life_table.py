from typing import TYPE_CHECKING

from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.life_table import LifeTable
from stagesurv.pipeline.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    life_table = LifeTable.from_frame(job.read("life_table", "rates"))
    cohort = merge_life_table(job.read("window", "patients"), life_table, job.settings["horizon"])
    job.write("patients", cohort.patients)
    job.write_json("facts", cohort.facts())
