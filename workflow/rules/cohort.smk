# Give each analysis of a unit its patients, and join them to the life table.

WINDOWS = UNIT / "windows.parquet"
MERGED = UNIT / "merged.parquet"


def imputation_samples(wildcards):
    """Return the samples of a site's shared imputation. Any other unit has none."""
    return UNITS[wildcards.unit].imputation_samples


def horizons(wildcards):
    """Return the time at which follow-up is cut in each of a unit's analyses."""
    return {analysis.name: analysis.settings.horizon for analysis in UNITS[wildcards.unit].analyses}


def windows_origin(wildcards):
    """Return a digest of all that a unit's WINDOWS depend on."""
    unit = UNITS[wildcards.unit]
    code = RUN.code["computing"]
    return key_of(code, unit.cohort_digest, unit.analysis_dates, unit.imputation_samples)


def merged_origin(wildcards):
    """Return a digest of all that a unit's MERGED patients depend on."""
    return key_of(windows_origin(wildcards), PLAN.life_table_digest, horizons(wildcards))


rule select_window:
    input:
        cohorts,
    output:
        WINDOWS,
    log:
        LOGS / "{unit}" / "select_window.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        # The resampling study needs no later step of the unit.
        **requests(has_base_time=TARGET == "validate"),
    params:
        analysis_dates=lambda wildcards: UNITS[wildcards.unit].analysis_dates,
        samples=imputation_samples,
        made_from=windows_origin,
    message:
        "{wildcards.unit}: selecting the window"
    script:
        "../scripts/select_window.py"


rule merge_life_table:
    input:
        cohorts,
        windows=WINDOWS,
    output:
        MERGED,
    log:
        LOGS / "{unit}" / "merge_life_table.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(),
    params:
        horizons=horizons,
        made_from=merged_origin,
    message:
        "{wildcards.unit}: merging the life table"
    script:
        "../scripts/merge_life_table.py"


rule write_life_table:
    input:
        cohorts,
    output:
        RESULTS / SMOOTHED,
    log:
        LOGS / "write_life_table.log",
    localrule: True
    conda:
        conda_environment
    params:
        by=list(RUN.config.life_table.by),
        made_from=lambda wildcards: key_of(RUN.code["computing"], PLAN.life_table_digest),
    message:
        "writing the smoothed life table"
    script:
        "../scripts/write_life_table.py"
