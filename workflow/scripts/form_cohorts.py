"""Form the cohort of every unit, and store each with the life table and an index of them all."""

from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import pandas as pd

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.cohort.selection import Ingested
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.pipeline.folder import INDEX, KEY, RATES, TUMOURS
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import Stored, frame_part, parquet_bytes
from stagesurv.pipeline.store import record_bytes

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake


def read_ingested() -> Ingested:
    """Return what the rule `ingest` stored. The records that it set aside are not needed here."""
    cases = Stored(snakemake.input.cases)
    # The summary is stored beside the file's only table, whose name is empty.
    summary = msgspec.convert(cases.about[""], IngestionSummary)
    life_table = Stored(snakemake.input.life_table).frame()
    return Ingested(cases.frame(), life_table, pd.DataFrame(), summary)


with running(snakemake) as job:
    cohorts = form_cohorts(snakemake.params.entries, read_ingested(), snakemake.params.seed)
    folder = job.folder.cohorts
    for unit, patients in cohorts.patients.items():
        job.write(folder / f"{unit}.parquet", parquet_bytes([frame_part(patients)]))
    for unit, tumours in cohorts.tumours.items():
        job.write(folder / TUMOURS.format(unit=unit), parquet_bytes([frame_part(tumours)]))
    job.write(folder / RATES, parquet_bytes([frame_part(cohorts.rates)]))
    job.write(folder / INDEX, record_bytes(cohorts.index))
    # A later run compares this digest with its own, to see whether the cohorts are still current.
    job.write(folder / KEY, record_bytes(snakemake.params.made_from))
    # This file comes last, as it says that all the others are there.
    job.write(snakemake.output.formed, Path(snakemake.input.origin).read_bytes())
