WINDOWS, MERGED = UNIT / "windows.parquet", UNIT / "merged.parquet"


def periods(wildcards):
    return UNITS[wildcards.unit].periods


def sources(wildcards):
    return UNITS[wildcards.unit].sources


def horizons(wildcards):
    return {own.name: own.settings.horizon for own in UNITS[wildcards.unit].analyses}


def windows_origin(wildcards):
    unit = UNITS[wildcards.unit]
    return key_of(RUN.code["computing"], unit.cohort, unit.periods, unit.sources)


def merged_origin(wildcards):
    return key_of(windows_origin(wildcards), PLAN.life_table, horizons(wildcards))


rule select_window:
    input:
        cohorts,
    output:
        WINDOWS,
    log:
        LOGS / "{unit}" / "select_window.log",
    group:
        slurm_group
    resources:
        **requests(),
    params:
        periods=periods,
        sources=sources,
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
    params:
        by=list(RUN.config.life_table.by),
        made_from=lambda wildcards: key_of(RUN.code["computing"], PLAN.life_table),
    message:
        "writing the smoothed life table"
    script:
        "../scripts/write_life_table.py"
