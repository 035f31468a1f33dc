from typing import TYPE_CHECKING

from stagesurv.imputation.imputer import Imputer
from stagesurv.pipeline.job import running
from stagesurv.randomness import random_stream

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    settings, patients = job.settings, job.read("window", "patients")
    imputer = Imputer(patients, settings["specification"], job.read_json("model", "model"))
    for number in job.numbers_to_make():
        rng = random_stream(settings["seed"], settings["analysis"], number)
        imputation = imputer.draw(rng, settings["shifts"])
        job.write(str(number), imputation.cells())
        if settings["specification"]["chained"]:
            job.write(f"{number}-trace", imputation.trace().assign(imputation=number))
        job.write_json(f"{number}-notes", list(imputation.notes))
