CHECKS = UNIT / "cause_checks" / "{check}" / "{batch}.parquet"
POOLED, JOINED = UNIT / "tables.zip", WORK / "entries" / "{entry}" / "tables.zip"


def cause_checks(wildcards):
    return {
        own.name: (own.for_cause_checks(), check, sizes.numbers_in(wildcards.batch, own.m))
        for own in UNITS[wildcards.unit].analyses
        for check in own.cause_checks
        if check.key == wildcards.check and sizes.numbers_in(wildcards.batch, own.m)
    }


def check_files(wildcards):
    files = {}
    for own in UNITS[wildcards.unit].analyses:
        for check in own.cause_checks:
            m = max(other.m for other in UNITS[wildcards.unit].analyses)
            batches = ["1-1"] if check.share else sizes.batches(m, sizes.LEAST_BATCH)
            batches = [batch for batch in batches if sizes.numbers_in(batch, own.m)]
            files |= dict.fromkeys(of_unit(CHECKS, wildcards, check=check.key, batch=batches))
    return list(files)


def series(wildcards):
    """The files of each scenario's imputations, and of each estimator's curves."""
    unit = UNITS[wildcards.unit]
    scenarios = {own.key: own for analysis in unit.analyses for own in analysis.scenarios}
    files = {
        ("imputations", key): imputation_files(wildcards, key)
        for key, own in scenarios.items()
        if key == own.imputations
    }
    for estimator in unit.efforts:
        files |= {(estimator, key): estimate_files(wildcards, estimator, key) for key in scenarios}
        files[estimator, MAIN] = records_file(wildcards, estimator) + files.get(
            (estimator, MAIN), []
        )
    return {key: list(map(str, own)) for key, own in files.items()}


def results_origin(wildcards):
    unit = UNITS[wildcards.unit]
    seed = RUN.config.seed * any(own.m for own in unit.analyses)
    return key_of(merged_origin(wildcards), unit, seed)


rule check_causes:
    input:
        cohorts,
        merged=MERGED,
        imputations=lambda w: imputation_files(w, MAIN, sizes.numbers_in(w.batch)),
    output:
        CHECKS,
    log:
        LOGS / "{unit}" / "check_causes.{check}.{batch}.log",
    group:
        slurm_group
    resources:
        **requests(
            lambda w: max(own.m for own in UNITS[w.unit].analyses)
            * max(sizes.imputing_effort(UNITS[w.unit]), len(sizes.numbers_in(w.batch)))
        ),
    params:
        checks=cause_checks,
        seed=RUN.config.seed,
        made_from=merged_origin,
    message:
        "{wildcards.unit}: checking imputed causes of death"
    script:
        "../scripts/check_causes.py"


rule pool:
    input:
        cohorts,
        windows=WINDOWS,
        merged=MERGED,
        series=lambda w: [file for files in series(w).values() for file in files],
        checks=check_files,
    output:
        POOLED,
    log:
        LOGS / "{unit}" / "pool.log",
    group:
        slurm_group
    resources:
        **requests(lambda w: 1 + max(own.m for own in UNITS[w.unit].analyses)),
    params:
        planned=lambda w: [UNITS[w.unit]],
        series=series,
        seed=lambda w: RUN.config.seed * any(own.m for own in UNITS[w.unit].analyses),
        made_from=results_origin,
    message:
        "{wildcards.unit}: pooling"
    script:
        "../scripts/pool.py"


def joined_origin(wildcards):
    own = GATHERED[wildcards.entry]
    return key_of(own, [results_origin(SimpleNamespace(unit=name)) for name in own.units])


rule join_sites:
    input:
        cohorts,
        sites=lambda w: expand(str(POOLED), unit=GATHERED[w.entry].units),
    output:
        JOINED,
    log:
        LOGS / "{entry}" / "join_sites.log",
    localrule: True
    params:
        gathered=lambda w: [GATHERED[w.entry]],
        sites=lambda w: [UNITS[name].stem for name in GATHERED[w.entry].units],
        made_from=joined_origin,
    message:
        "{wildcards.entry}: joining the sites"
    script:
        "../scripts/join_sites.py"
