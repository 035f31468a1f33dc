from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Stored,
)
from stagesurv.pipeline.publishing import replace_folder, scratch
from stagesurv.studies.page import write_validation
from stagesurv.studies.performance import study_performance

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job, scratch(job.folder.work) as folder:
    studies, made = snakemake.params.studies, folder / "validation"
    samples = pd.concat(
        [Stored(path).frame() for path in snakemake.input.samples], ignore_index=True
    )
    truths = {
        name: Stored(own).frame() for name, own in zip(studies, snakemake.input.truths, strict=True)
    }
    made.mkdir()
    cells, count = study_performance(samples, truths), samples["sample"].max()
    write_validation(cells, studies, count, snakemake.params.simulated, made)
    replace_folder(made, Path(snakemake.output[0]))
