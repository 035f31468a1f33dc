SELECT_WINDOW = Step("select_window")
MERGE_LIFE_TABLE = Step("merge_life_table")


rule select_window:
    """Keep the follow-up that lies in the period window."""
    input:
        patients=SELECT_WINDOW.need("cohort", "patients.parquet"),
        receipts=SELECT_WINDOW.needs,
    output:
        patients=SELECT_WINDOW.folder / "patients.parquet",
        receipt=SELECT_WINDOW.receipt,
    log:
        SELECT_WINDOW.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=SELECT_WINDOW.megabytes,
        runtime=SELECT_WINDOW.minutes,
    params:
        order=SELECT_WINDOW.job,
    script:
        "../scripts/select_window.py"


rule merge_life_table:
    """Cut follow-up at the horizon and place each patient in the life table."""
    input:
        patients=MERGE_LIFE_TABLE.need("window", "patients.parquet"),
        rates=MERGE_LIFE_TABLE.need("life_table", "rates.parquet"),
        receipts=MERGE_LIFE_TABLE.needs,
    output:
        patients=MERGE_LIFE_TABLE.folder / "patients.parquet",
        receipt=MERGE_LIFE_TABLE.receipt,
    log:
        MERGE_LIFE_TABLE.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=MERGE_LIFE_TABLE.megabytes,
        runtime=MERGE_LIFE_TABLE.minutes,
    params:
        order=MERGE_LIFE_TABLE.job,
    script:
        "../scripts/merge_life_table.py"
