"""Run one estimator on a unit's complete records, on one batch of imputations, or on both."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from stagesurv.analysis.estimating import estimate_imputed, make_estimator
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.versions import stack_versions
from stagesurv.pipeline.folder import Folder
from stagesurv.pipeline.job import running
from stagesurv.pipeline.parquet import (
    COMPLETE_RECORDS,
    Batches,
    NamedTable,
    Stored,
    curves_part,
    parquet_bytes,
    read_cohort,
    read_life_table,
)

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake


def curve_parts(folder: Folder) -> Iterator[NamedTable]:
    """Yield the curves of the job's data sets, one analysis after another.

    `params.imputation_work` has each analysis that has imputations in this batch, with its scenario
    and the numbers of those imputations. An analysis's curves in them are one table of the output
    file, in which the number COMPLETE_RECORDS stands for the complete records.
    """
    params, wildcards = snakemake.params, snakemake.wildcards
    merged_patients = Stored(snakemake.input.merged)
    life_table = read_life_table(folder)
    complete_record_curves = Batches(snakemake.input.get("records", []))
    imputation_batches = Batches(snakemake.input.get("imputations", []))
    for name, settings in params.settings.items():
        if name not in params.imputation_work and not params.with_complete_records:
            continue
        cohort = Cohort(merged_patients.frame(name), life_table)
        # Only an internal standard needs the patients outside the window.
        if settings.has_internal_standard:
            diagnosed = read_cohort(folder, wildcards.unit)
        else:
            diagnosed = cohort.patients
        # If another job estimated the complete records, its choices of model are used here too.
        model_choices = None
        if complete_record_curves.files:
            model_choices = complete_record_curves.about(f"{name}/{COMPLETE_RECORDS}")
        estimator = make_estimator(settings, wildcards.estimator, cohort, diagnosed, model_choices)
        # This frees the memory of the patients outside the window.
        del diagnosed

        if params.with_complete_records:
            # An empty mapping of imputed columns stands for the complete records.
            curves = stack_versions([estimator.estimate({})])
            yield curves_part(name, COMPLETE_RECORDS, curves, estimator.model_choices)
        if name in params.imputation_work:
            scenario, numbers = params.imputation_work[name]
            imputations = imputation_batches.of_window(name, cohort.patients, numbers)
            data_sets = estimate_imputed(estimator, imputations, scenario.override)
            yield curves_part(name, numbers[0], stack_versions(data_sets))


with running(snakemake) as job:
    job.write(snakemake.output[0], parquet_bytes(curve_parts(job.folder)))
