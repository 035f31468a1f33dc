RECORDS = UNIT / "estimates" / "{estimator}" / "records.parquet"
ESTIMATES = UNIT / "estimates" / "{estimator}" / "{scenario}" / "{batch}.parquet"


def estimation_settings(wildcards):
    analyses, name = UNITS[wildcards.unit].analyses, wildcards.estimator
    return {
        a.name: a.settings.for_estimator(name) for a in analyses if name in a.settings.estimators
    }


def most_imputations(unit, estimator, scenario):
    """Views may have estimators and scenarios of their own, so not every pair has any."""
    users = (own for own in unit.analyses if estimator in own.settings.estimators)
    return max((own.m for own in users if scenario in (s.key for s in own.scenarios)), default=0)


def records_file(wildcards, estimator):
    """None for a small cohort with imputations: its first batch takes the complete records too."""
    unit = UNITS[wildcards.unit]
    if most_imputations(unit, estimator, MAIN) and sizes.is_small(unit, unit.efforts[estimator]):
        return []
    return of_unit(RECORDS, wildcards, estimator=estimator)


def estimate_files(wildcards, estimator, scenario):
    unit = UNITS[wildcards.unit]
    m = most_imputations(unit, estimator, scenario)
    own = [b for b in batches_of(unit, unit.efforts[estimator]) if sizes.numbers_in(b, m)]
    return of_unit(ESTIMATES, wildcards, estimator=estimator, scenario=scenario, batch=own)


def imputations_to_estimate(wildcards):
    scenario, _ = next(iter(parts_of(wildcards).values()))
    return imputation_files(wildcards, scenario.imputations, sizes.numbers_in(wildcards.batch))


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
    resources:
        **requests(lambda w: UNITS[w.unit].efforts[w.estimator]),
    params:
        settings=estimation_settings,
        parts={},
        takes_records=True,
        made_from=merged_origin,
    message:
        "{wildcards.unit}: estimating {wildcards.estimator} on the complete records"
    script:
        "../scripts/estimate.py"


rule estimate:
    input:
        cohorts,
        merged=MERGED,
        records=lambda w: records_file(w, w.estimator),
        imputations=imputations_to_estimate,
    output:
        ESTIMATES,
    log:
        LOGS / "{unit}" / "estimate.{estimator}.{scenario}.{batch}.log",
    group:
        slurm_group
    resources:
        **requests(lambda w: len(sizes.numbers_in(w.batch)) * UNITS[w.unit].efforts[w.estimator]),
    params:
        settings=estimation_settings,
        parts=parts_of,
        takes_records=lambda w: (w.scenario, sizes.numbers_in(w.batch)[0]) == (MAIN, 1)
        and not records_file(w, w.estimator),
        made_from=lambda w: key_of(merged_origin(w), specifications(w), RUN.config.seed),
    message:
        "{wildcards.unit}: estimating {wildcards.estimator} on imputations {wildcards.batch}"
    script:
        "../scripts/estimate.py"
