# Pool each unit's curves into its results, and join the sites of each multi-site entry.

CHECKS = UNIT / "cause_checks" / "{check}" / "{batch}.parquet"
POOLED = UNIT / "tables.zip"
JOINED = WORK / "entries" / "{entry}" / "tables.zip"


def cause_checks(wildcards):
    """Return the name of each analysis that has this job's check of imputed causes of death.

    Each name maps to the analysis's plan, the check, and the numbers of its imputations that are in
    this job's batch.
    """
    checks = {}
    for analysis in UNITS[wildcards.unit].analyses:
        numbers = sizes.numbers_in(wildcards.batch, analysis.m)
        for check in analysis.cause_checks:
            if check.key == wildcards.check and numbers:
                checks[analysis.name] = (analysis.for_cause_checks(), check, numbers)
    return checks


def cause_check_passes(wildcards):
    """Return how many passes over its patients this job's check is worth.

    A check hides some causes, and draws a whole new set of imputations for them.
    """
    unit = UNITS[wildcards.unit]
    return unit.most_imputations * max(sizes.imputing_effort(unit), batch_length(wildcards))


def cause_check_files(wildcards):
    """Return the files of all a unit's checks of imputed causes of death."""
    unit = UNITS[wildcards.unit]
    files = []
    for analysis in unit.analyses:
        for check in analysis.cause_checks:
            # A check that hides a share of the causes is made once, not in each imputation.
            count = 1 if check.share else unit.most_imputations
            all_batches = sizes.batches(count, sizes.MIN_BATCH)
            batches = [batch for batch in all_batches if sizes.numbers_in(batch, analysis.m)]
            files += unit_files(CHECKS, wildcards, check=check.key, batch=batches)
    return list(dict.fromkeys(files))


def files_by_series(wildcards):
    """Return the files of a unit's imputations and curves.

    The keys are ("imputations", scenario) and (estimator, scenario). An estimator's main scenario
    has the complete records too.
    """
    unit = UNITS[wildcards.unit]
    scenarios = {
        scenario.key: scenario for analysis in unit.analyses for scenario in analysis.scenarios
    }
    files = {}
    for key, scenario in scenarios.items():
        # Only some scenarios draw imputations. The others use those of the main scenario.
        if key == scenario.imputations:
            files["imputations", key] = imputation_files(wildcards, key)
    # The keys of `efforts` are all the unit's estimators.
    for estimator in unit.efforts:
        files[estimator, MAIN] = records_files(wildcards, estimator)
        for key in scenarios:
            series = files.setdefault((estimator, key), [])
            series += estimate_files(wildcards, estimator, key)
    return {key: [str(path) for path in paths] for key, paths in files.items()}


def files_to_pool(wildcards):
    """Return the files of all a unit's imputations and curves as one list."""
    return [path for paths in files_by_series(wildcards).values() for path in paths]


def real_files_by_series(wildcards):
    """Return `files_by_series` for the script. Snakemake adds a module's prefix only to inputs."""
    files = files_by_series(wildcards)
    return {key: [with_module_prefix(path) for path in paths] for key, paths in files.items()}


def seed_if_imputed(wildcards):
    """Return the seed, or 0 for a unit without imputations, which a new seed must not rerun."""
    return RUN.config.seed if UNITS[wildcards.unit].most_imputations else 0


def results_origin(wildcards):
    """Return a digest of all that a unit's results depend on."""
    return key_of(merged_origin(wildcards), UNITS[wildcards.unit], seed_if_imputed(wildcards))


def units_of_entry(wildcards):
    """Return the names of the units of this job's multi-site entry."""
    return MULTI_SITE_ENTRIES[wildcards.entry].units


def joined_origin(wildcards):
    """Return a digest of all that the results of a multi-site entry depend on."""
    sites = [results_origin(for_unit(name)) for name in units_of_entry(wildcards)]
    entry = MULTI_SITE_ENTRIES[wildcards.entry]
    rates = [site_rates_origin(for_unit(name)) for name in entry.rate_sites]
    return key_of(entry, sites, rates)


rule check_causes:
    input:
        cohorts,
        merged=MERGED,
        imputations=lambda wildcards: imputation_files(
            wildcards, MAIN, sizes.numbers_in(wildcards.batch)
        ),
    output:
        CHECKS,
    log:
        LOGS / "{unit}" / "check_causes.{check}.{batch}.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(cause_check_passes),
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
        series=files_to_pool,
        checks=cause_check_files,
    output:
        POOLED,
    log:
        LOGS / "{unit}" / "pool.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(lambda wildcards: 1 + UNITS[wildcards.unit].most_imputations),
    params:
        unit=lambda wildcards: [UNITS[wildcards.unit]],
        series=real_files_by_series,
        seed=seed_if_imputed,
        made_from=results_origin,
    message:
        "{wildcards.unit}: pooling"
    script:
        "../scripts/pool.py"


rule join_sites:
    input:
        cohorts,
        sites=lambda wildcards: expand(str(POOLED), unit=units_of_entry(wildcards)),
        rates=lambda wildcards: expand(
            str(SITE_RATES), unit=MULTI_SITE_ENTRIES[wildcards.entry].rate_sites
        ),
    output:
        JOINED,
    log:
        LOGS / "{entry}" / "join_sites.log",
    localrule: True
    conda:
        conda_environment
    params:
        entry=lambda wildcards: [MULTI_SITE_ENTRIES[wildcards.entry]],
        sites=lambda wildcards: [UNITS[name].stem for name in units_of_entry(wildcards)],
        made_from=joined_origin,
    message:
        "{wildcards.entry}: joining the sites"
    script:
        "../scripts/join_sites.py"
