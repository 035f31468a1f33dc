ESTIMATE_RECORDS = Step("estimate_records")
ESTIMATE = Step("estimate", part="{part}")


rule estimate_records:
    """Run one estimator on the complete records, and fix what the imputations share."""
    input:
        patients=ESTIMATE_RECORDS.need("merged", "patients.parquet"),
        rates=ESTIMATE_RECORDS.need("life_table", "rates.parquet"),
        receipts=ESTIMATE_RECORDS.needs,
    output:
        curves=ESTIMATE_RECORDS.folder / "curves.parquet",
        shared=ESTIMATE_RECORDS.folder / "shared.json",
        receipt=ESTIMATE_RECORDS.receipt,
    log:
        ESTIMATE_RECORDS.log,
    group:
        "models"
    threads: 1
    resources:
        **SLURM,
        mem_mb=ESTIMATE_RECORDS.megabytes,
        runtime=ESTIMATE_RECORDS.minutes,
    params:
        order=ESTIMATE_RECORDS.job,
    script:
        "../scripts/estimate_records.py"


rule estimate:
    """Run one estimator on a batch of imputations. Each is cached as <number>.parquet."""
    input:
        patients=ESTIMATE.need("merged", "patients.parquet"),
        rates=ESTIMATE.need("life_table", "rates.parquet"),
        shared=ESTIMATE.need("records", "shared.json"),
        receipts=ESTIMATE.needs,
    output:
        receipt=ESTIMATE.receipt,
    log:
        ESTIMATE.log,
    group:
        "imputations"
    threads: 1
    resources:
        **SLURM,
        mem_mb=ESTIMATE.megabytes,
        runtime=ESTIMATE.minutes,
    params:
        order=ESTIMATE.job,
    script:
        "../scripts/estimate.py"
