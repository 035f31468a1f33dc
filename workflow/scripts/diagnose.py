from typing import TYPE_CHECKING

import pandas as pd

from stagesurv.imputation.diagnostics import diagnose
from stagesurv.pipeline.estimating import read_imputation
from stagesurv.pipeline.job import running
from stagesurv.randomness import random_stream

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    settings, folder = job.settings, job.folders("imputations")[0]
    numbers = range(1, settings["m"] + 1)
    traces = pd.DataFrame(columns=["variable", "iteration", "mean", "variance", "imputation"])
    if settings["specification"]["chained"]:
        traces = pd.concat(
            [job.read("imputations", f"{number}-trace") for number in numbers], ignore_index=True
        )
    tables = diagnose(
        job.read("window", "patients"),
        settings["specification"],
        (read_imputation(folder, number) for number in numbers),
        traces,
        random_stream(settings["seed"], settings["analysis"], "diagnostics"),
    )
    for name, table in tables.items():
        job.write(name, table)
    notes = [note for number in numbers for note in job.read_json("imputations", f"{number}-notes")]
    job.write_json("summary", {"tables": list(tables), "notes": list(dict.fromkeys(notes))})
