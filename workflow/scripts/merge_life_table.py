from typing import TYPE_CHECKING

from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Stored,
    frame_part,
    parquet_bytes,
    read_life_table,
)

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    windows, life_table = Stored(snakemake.input.windows), read_life_table(job.folder)
    merged = (
        frame_part(merge_life_table(windows.frame(name), life_table, horizon).patients, name)
        for name, horizon in snakemake.params.horizons.items()
    )
    job.write(snakemake.output[0], parquet_bytes(merged))
