from typing import TYPE_CHECKING

from stagesurv.cohort.window import select_window
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    frame_part,
    parquet_bytes,
    read_cohort,
)

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    diagnosed = read_cohort(job.folder, snakemake.wildcards.unit)
    windows = (
        frame_part(select_window(diagnosed, *period), name)
        for name, period in snakemake.params.periods.items()
    )
    job.write(snakemake.output[0], parquet_bytes(windows))
