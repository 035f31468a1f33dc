from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import pandas as pd

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.cohort.selection import Ingested
from stagesurv.cohort.summary import Summary
from stagesurv.pipeline.folder import INDEX, KEY, RATES
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Stored,
    frame_part,
    parquet_bytes,
)
from stagesurv.pipeline.store import record_bytes

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    stored, folder = Stored(snakemake.input.cases), job.folder.cohorts
    summary = msgspec.convert(stored.about[""], Summary)
    ingested = Ingested(
        stored.frame(), Stored(snakemake.input.life_table).frame(), pd.DataFrame(), summary
    )
    del stored
    cohorts = form_cohorts(snakemake.params.entries, ingested, snakemake.params.seed)
    del ingested
    for unit, patients in cohorts.patients.items():
        job.write(folder / f"{unit}.parquet", parquet_bytes([frame_part(patients)]))
    job.write(folder / RATES, parquet_bytes([frame_part(cohorts.rates)]))
    job.write(folder / INDEX, record_bytes(cohorts.index))
    job.write(folder / KEY, record_bytes(snakemake.params.made_from))
    job.write(snakemake.output.formed, Path(snakemake.input.origin).read_bytes())
