from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.analysis.imputing import impute, impute_site
from stagesurv.imputation.imputer import Fitted
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    Part,
    Stored,
    imputation_part,
    parquet_bytes,
)
from stagesurv.pipeline.store import read_record

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake


def imputations() -> Iterator[Part]:
    windows, params = Stored(snakemake.input.windows), snakemake.params
    models: dict[str, Fitted] = {}
    for path in snakemake.input.model:
        models = read_record(Path(path), dict[str, Fitted])
    for name, (shifts, numbers) in params.parts.items():
        if params.sources:
            modelled = {source: windows.frame(source.name) for source in params.sources}
            site = windows.frame(next(iter(windows.about)))
            drawn = impute_site(
                site, modelled, params.specifications, params.seed, numbers, shifts, models
            )
        else:
            own, stream = params.specifications[name], (params.seed, name)
            drawn = impute(windows.frame(name), own, stream, numbers, shifts, models.get(name))
        for number, imputation in zip(numbers, drawn, strict=True):
            yield imputation_part(name, number, imputation)


with running(snakemake) as job:
    job.write(snakemake.output[0], parquet_bytes(imputations()))
