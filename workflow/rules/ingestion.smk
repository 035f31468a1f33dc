INGEST = Step("ingest", SCHEDULE.ingest.folder)
FORM_COHORTS = Step("form_cohorts", SCHEDULE.checkpoint.folder)


rule ingest:
    """Read the case files and the life table into typed tables."""
    output:
        cases=INGEST.folder / "cases.parquet",
        life_table=INGEST.folder / "life_table.parquet",
        receipt=INGEST.receipt,
    log:
        INGEST.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=INGEST.megabytes,
        runtime=INGEST.minutes,
    params:
        order=INGEST.job,
    script:
        "../scripts/ingest.py"


checkpoint form_cohorts:
    """Select and check each analysis's patients. Their content keys all later work."""
    input:
        cases=FORM_COHORTS.need("ingest", "cases.parquet"),
        receipts=FORM_COHORTS.needs,
    output:
        manifest=FORM_COHORTS.folder / "manifest.json",
        receipt=FORM_COHORTS.receipt,
    log:
        FORM_COHORTS.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=FORM_COHORTS.megabytes,
        runtime=FORM_COHORTS.minutes,
    params:
        order=FORM_COHORTS.job,
    script:
        "../scripts/form_cohorts.py"
