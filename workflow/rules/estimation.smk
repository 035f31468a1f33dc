# Run each estimator on the complete records, and on each batch of each scenario's imputations.

RECORDS = UNIT / "estimates" / "{estimator}" / "records.parquet"
ESTIMATES = UNIT / "estimates" / "{estimator}" / "{scenario}" / "{batch}.parquet"


def estimation_settings(wildcards):
    """Return what this job's estimator depends on, for each analysis that has it."""
    return {
        analysis.name: analysis.settings.for_estimator(wildcards.estimator)
        for analysis in UNITS[wildcards.unit].analyses
        if wildcards.estimator in analysis.settings.estimators
    }


def imputations_needed(unit, estimator, scenario):
    """Return how many of a scenario's imputations an estimator is run on.

    The number may be 0, because a unit's views can have different estimators and scenarios.
    """
    counts = [
        analysis.m
        for analysis in unit.analyses
        if estimator in analysis.settings.estimators and scenario_of(analysis, scenario)
    ]
    return max(counts, default=0)


def records_files(wildcards, estimator):
    """Return the file of an estimator's curves in the complete records, if they have a job.

    In a small cohort with imputations, the complete records have no job and the list is empty. The
    job of the first batch of imputations estimates them too.
    """
    unit = UNITS[wildcards.unit]
    if imputations_needed(unit, estimator, MAIN) and sizes.is_small(unit, unit.efforts[estimator]):
        return []
    return unit_files(RECORDS, wildcards, estimator=estimator)


def estimates_complete_records(wildcards):
    """Return whether this job on imputations estimates the complete records too."""
    is_first_batch = wildcards.scenario == MAIN and sizes.numbers_in(wildcards.batch)[0] == 1
    return is_first_batch and not records_files(wildcards, wildcards.estimator)


def estimate_files(wildcards, estimator, scenario):
    """Return the files of an estimator's curves in all the imputations of a scenario."""
    unit = UNITS[wildcards.unit]
    m = imputations_needed(unit, estimator, scenario)
    all_batches = batches_of(unit, unit.efforts[estimator])
    # Only the batches that have some of the imputations 1 to m are needed.
    batches = [batch for batch in all_batches if sizes.numbers_in(batch, m)]
    return unit_files(ESTIMATES, wildcards, estimator=estimator, scenario=scenario, batch=batches)


def imputations_to_estimate(wildcards):
    """Return the files of the imputations that this job runs its estimator on."""
    # The job has one scenario, so any of its analyses will do. `scenario.imputations` is the key of
    # the scenario whose imputations it uses.
    scenario, _numbers = next(iter(work_in_batch(wildcards).values()))
    return imputation_files(wildcards, scenario.imputations, sizes.numbers_in(wildcards.batch))


def estimator_effort(wildcards):
    """Return how many passes over its patients this job's estimator needs for one data set."""
    return UNITS[wildcards.unit].efforts[wildcards.estimator]


def estimates_origin(wildcards):
    """Return a digest of all that a unit's patients and their imputations depend on."""
    return key_of(merged_origin(wildcards), specifications(wildcards), RUN.config.seed)


rule estimate_records:
    input:
        cohorts,
        merged=MERGED,
    output:
        RECORDS,
    log:
        LOGS / "{unit}" / "estimate_records.{estimator}.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(estimator_effort),
    params:
        settings=estimation_settings,
        imputation_work={},
        with_complete_records=True,
        made_from=merged_origin,
    message:
        "{wildcards.unit}: estimating {wildcards.estimator} on the complete records"
    script:
        "../scripts/estimate.py"


rule estimate:
    input:
        cohorts,
        merged=MERGED,
        records=lambda wildcards: records_files(wildcards, wildcards.estimator),
        imputations=imputations_to_estimate,
    output:
        ESTIMATES,
    log:
        LOGS / "{unit}" / "estimate.{estimator}.{scenario}.{batch}.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(lambda wildcards: batch_length(wildcards) * estimator_effort(wildcards)),
    params:
        settings=estimation_settings,
        imputation_work=work_in_batch,
        with_complete_records=estimates_complete_records,
        made_from=estimates_origin,
    message:
        "{wildcards.unit}: estimating {wildcards.estimator} on imputations {wildcards.batch}"
    script:
        "../scripts/estimate.py"
