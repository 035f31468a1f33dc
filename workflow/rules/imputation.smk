MODEL = UNIT / "imputation_model.json"
IMPUTATIONS = UNIT / "imputations" / "{scenario}" / "{batch}.parquet"


def specifications(wildcards):
    return {name: own.for_drawing() for name, own in UNITS[wildcards.unit].specifications.items()}


def shared_model(wildcards):
    """Only a large cohort's model is worth a job of its own, and chains have none."""
    unit = UNITS[wildcards.unit]
    effort = sizes.imputing_effort(unit)
    is_fitted_apart = effort == sizes.DRAW and not sizes.is_small(unit, effort)
    return of_unit(MODEL, wildcards) if is_fitted_apart else []


def parts_of(wildcards):
    """Each analysis that has a part in this job, with its scenario and its imputations' numbers."""
    return {
        own.name: (scenario, numbers)
        for own in UNITS[wildcards.unit].analyses
        for scenario in [next((s for s in own.scenarios if s.key == wildcards.scenario), None)]
        if scenario and (numbers := sizes.numbers_in(wildcards.batch, own.m))
    }


def imputation_files(wildcards, scenario, numbers=None):
    unit = UNITS[wildcards.unit]
    m = max(own.m for own in unit.analyses if scenario in (s.key for s in own.scenarios))
    wanted = set(numbers or range(1, m + 1))
    batches = batches_of(unit, sizes.imputing_effort(unit))
    own = [batch for batch in batches if wanted.intersection(sizes.numbers_in(batch, m))]
    return of_unit(IMPUTATIONS, wildcards, scenario=scenario, batch=own)


rule fit_imputation:
    input:
        cohorts,
        windows=WINDOWS,
    output:
        MODEL,
    log:
        LOGS / "{unit}" / "fit_imputation.log",
    resources:
        **requests(lambda wildcards: sizes.FIT),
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
        model=shared_model,
    output:
        IMPUTATIONS,
    log:
        LOGS / "{unit}" / "impute.{scenario}.{batch}.log",
    group:
        slurm_group
    resources:
        **requests(lambda w: len(sizes.numbers_in(w.batch)) * sizes.imputing_effort(UNITS[w.unit])),
    params:
        specifications=specifications,
        sources=sources,
        parts=lambda w: {
            SITE if sources(w) else name: (scenario.shifts, numbers)
            for name, (scenario, numbers) in parts_of(w).items()
        },
        seed=RUN.config.seed,
        made_from=windows_origin,
    message:
        "{wildcards.unit}: imputing {wildcards.batch}"
    script:
        "../scripts/impute.py"
