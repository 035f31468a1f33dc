# Read the files, and form the cohort of each unit.

# The file of the impossible records is an output only if the config sets them aside.
SET_ASIDE_OUTPUT = {}
if RUN.config.registry.rules.invalid_records == "set_aside":
    SET_ASIDE_OUTPUT["set_aside"] = RESULTS / SET_ASIDE


rule ingest:
    input:
        origin=ORIGIN,
        files=users_files(RUN.sources.digests),
    output:
        **SET_ASIDE_OUTPUT,
        cases=WORK / "cases.parquet",
        life_table=WORK / "life_table.parquet",
    log:
        LOGS / "ingest.log",
    localrule: True
    conda:
        conda_environment
    params:
        sources=[RUN.sources],
        base=config_folder,
    message:
        "reading the files"
    script:
        "../scripts/ingest.py"


rule form_cohorts:
    input:
        origin=ORIGIN,
        cases=rules.ingest.output.cases,
        life_table=rules.ingest.output.life_table,
    output:
        folder=directory(COHORTS),
        formed=COHORTS / FORMED,
    log:
        LOGS / "form_cohorts.log",
    localrule: True
    conda:
        conda_environment
    params:
        entries=RUN.selections,
        seed=RUN.seed_for_removing_values,
        made_from=RUN.cohorts_key,
    message:
        "forming the cohorts"
    script:
        "../scripts/form_cohorts.py"


# This makes Snakemake look again at what is due, so that unchanged cohorts rerun nothing. It is
# apart from form_cohorts because `--until` stops at a checkpoint, even in a first run.
checkpoint compare_cohorts:
    input:
        rules.form_cohorts.output.formed,
    output:
        touch(local(f"{ORIGIN}.compared")),
    localrule: True
