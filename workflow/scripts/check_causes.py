from typing import TYPE_CHECKING

from stagesurv.cohort.life_table import LifeTable
from stagesurv.pipeline.estimating import data_set
from stagesurv.pipeline.job import running
from stagesurv.studies.cause_checks import CauseCheck

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    patients = job.read("window", "patients")
    check = CauseCheck(
        patients, LifeTable.from_frame(job.read("life_table", "rates")), job.settings
    )
    if "share" in job.settings:
        job.write("rows", check.remove_known(job.settings["share"]))
    for number in job.numbers_to_make():
        filled = data_set(job.folders("imputations")[0], number, patients)
        job.write(str(number), check.reimpute(filled, number))
