# Draw the imputations of each scenario, in batches.

MODEL = UNIT / "imputation_model.json"
IMPUTATIONS = UNIT / "imputations" / "{scenario}" / "{batch}.parquet"


def specifications(wildcards):
    """Return a unit's imputation models, with only what one imputation depends on."""
    models = UNITS[wildcards.unit].specifications
    return {name: model.for_drawing() for name, model in models.items()}


def fitted_model_files(wildcards):
    """Return the file of a unit's fitted model, or none if each batch fits the model itself.

    Only a large cohort's model is worth a separate job, and chained equations have none to share.
    """
    unit = UNITS[wildcards.unit]
    effort = sizes.imputing_effort(unit)
    # Chained equations fit their models in every imputation, so their effort is more than a draw.
    is_fitted_apart = effort == sizes.DRAW and not sizes.is_small(unit, effort)
    return unit_files(MODEL, wildcards) if is_fitted_apart else []


def scenario_of(analysis, key):
    """Return an analysis's first scenario that has this key, or None."""
    return next((scenario for scenario in analysis.scenarios if scenario.key == key), None)


def work_in_batch(wildcards):
    """Return the name of each analysis that has imputations in this job's scenario and batch.

    Each name maps to the scenario, and to the numbers of those imputations.
    """
    work = {}
    for analysis in UNITS[wildcards.unit].analyses:
        scenario = scenario_of(analysis, wildcards.scenario)
        numbers = sizes.numbers_in(wildcards.batch, analysis.m)
        if scenario and numbers:
            work[analysis.name] = (scenario, numbers)
    return work


def draws_in_batch(wildcards):
    """Return the scenario's shifts of the log-odds, and the numbers of the imputations to draw.

    They are given by the name of each analysis. But all the analyses of a multi-site entry's site
    share one series of imputations, which has the name SITE_IMPUTATIONS.
    """
    draws = {}
    for analysis, (scenario, numbers) in work_in_batch(wildcards).items():
        name = SITE_IMPUTATIONS if imputation_samples(wildcards) else analysis
        draws[name] = (scenario.shifts, numbers)
    return draws


def imputation_files(wildcards, scenario, numbers=None):
    """Return the files of a scenario's imputations: all, or those that have some numbers."""
    unit = UNITS[wildcards.unit]
    m = max(analysis.m for analysis in unit.analyses if scenario_of(analysis, scenario))
    wanted_numbers = set(numbers or range(1, m + 1))
    batches = [
        batch
        for batch in batches_of(unit, sizes.imputing_effort(unit))
        if wanted_numbers.intersection(sizes.numbers_in(batch, m))
    ]
    return unit_files(IMPUTATIONS, wildcards, scenario=scenario, batch=batches)


def imputing_passes(wildcards):
    """Return how many passes over its patients this job's imputations are worth."""
    return batch_length(wildcards) * sizes.imputing_effort(UNITS[wildcards.unit])


rule fit_imputation:
    input:
        cohorts,
        windows=WINDOWS,
    output:
        MODEL,
    log:
        LOGS / "{unit}" / "fit_imputation.log",
    conda:
        conda_environment
    resources:
        **requests(lambda wildcards: sizes.FIT, has_base_time=True),
    params:
        specifications=specifications,
        made_from=windows_origin,
    message:
        "{wildcards.unit}: fitting the imputation model"
    script:
        "../scripts/fit_imputation.py"


rule impute:
    input:
        cohorts,
        windows=WINDOWS,
        model=fitted_model_files,
    output:
        IMPUTATIONS,
    log:
        LOGS / "{unit}" / "impute.{scenario}.{batch}.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(imputing_passes),
    params:
        specifications=specifications,
        samples=imputation_samples,
        draws=draws_in_batch,
        seed=RUN.config.seed,
        made_from=windows_origin,
    message:
        "{wildcards.unit}: imputing {wildcards.batch}"
    script:
        "../scripts/impute.py"
