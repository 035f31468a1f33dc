from functools import lru_cache
from typing import TYPE_CHECKING

import pandas as pd

from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Stored,
    frame_parts,
    parquet_bytes,
    read_life_table,
)

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    windows, life_table = Stored(snakemake.input.windows), read_life_table(job.folder)
    names = {place: name for name, place in windows.places.items()}

    @lru_cache(maxsize=1)
    def merged(place: int, horizon: float) -> pd.DataFrame:
        return merge_life_table(windows.frame(names[place]), life_table, horizon).patients

    horizons = snakemake.params.horizons.items()
    frames = ((name, merged(windows.places[name], horizon)) for name, horizon in horizons)
    job.write(snakemake.output[0], parquet_bytes(frame_parts(frames)))
