from typing import TYPE_CHECKING

import pandas as pd

from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Stored,
    frame_part,
    parquet_bytes,
    read_cohort,
    read_life_table,
)
from stagesurv.pipeline.resources import numbers_in
from stagesurv.studies.resampling import Resampling

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    params, wildcards = snakemake.params, snakemake.wildcards
    patients = Stored(snakemake.input.windows[0]).frame(wildcards.analysis)
    diagnosed, life_table = read_cohort(job.folder, params.unit), read_life_table(job.folder)
    study = Resampling(patients, diagnosed, life_table, params.sampling[0])
    numbers, mechanism = numbers_in(wildcards.batch), params.mechanism[0]
    samples = pd.concat(study.replicate(number, mechanism, wildcards.outcome) for number in numbers)
    job.write(snakemake.output[0], parquet_bytes([frame_part(samples)]))
