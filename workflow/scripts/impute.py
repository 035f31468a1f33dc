"""Draw one batch of one scenario's imputations, for each analysis of a unit or for its site."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.analysis.imputing import SiteImputer, fit_site_models, impute
from stagesurv.imputation.imputer import SharedFit
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import NamedTable, Stored, imputation_part, parquet_bytes
from stagesurv.pipeline.store import read_record

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake


def imputation_parts() -> Iterator[NamedTable]:
    """Yield each imputation that the job draws.

    `params.draws` has, for each analysis or for the whole site, the scenario's shifts of the
    log-odds and the numbers of the imputations. Only a site of a multi-site entry has
    `params.samples`.
    """
    params = snakemake.params
    windows = Stored(snakemake.input.windows)
    fitted_models: dict[str, SharedFit] = {}
    # Only a large unit's models are fitted by an earlier job. The others are fitted here.
    if snakemake.input.model:
        fitted_models = read_record(Path(snakemake.input.model[0]), dict[str, SharedFit])

    for name, (shifts, numbers) in params.draws.items():
        if params.samples:
            samples = {sample: windows.frame(sample.name) for sample in params.samples}
            fitted_models = fitted_models or fit_site_models(samples, params.specifications)
            # The file's first table will do, as any analysis has the site's variables and levels.
            site_patients = windows.frame(next(iter(windows.about)))
            imputer = SiteImputer(
                site_patients, samples, params.specifications, params.seed, fitted_models
            )
            imputations = imputer.draw(numbers, shifts)
        else:
            specification, stream = params.specifications[name], (params.seed, name)
            imputations = impute(
                windows.frame(name), specification, stream, numbers, shifts, fitted_models.get(name)
            )
        for number, imputation in zip(numbers, imputations, strict=True):
            # A site's stage ranges draw from its models again, so those are stored once.
            stores_models = params.samples and number == 1
            yield imputation_part(
                name, number, imputation, fitted_models if stores_models else None
            )


with running(snakemake) as job:
    job.write(snakemake.output[0], parquet_bytes(imputation_parts()))
