CHECK_CAUSES = Step("check_causes", part="{part}")


rule check_causes:
    """Hide causes of death that are known, impute them, and compare."""
    input:
        patients=CHECK_CAUSES.need("window", "patients.parquet"),
        receipts=CHECK_CAUSES.needs,
    output:
        receipt=CHECK_CAUSES.receipt,
    log:
        CHECK_CAUSES.log,
    group:
        "studies"
    threads: 1
    resources:
        mem_mb=CHECK_CAUSES.megabytes,
        runtime=CHECK_CAUSES.minutes,
    params:
        order=CHECK_CAUSES.job,
    script:
        "../scripts/check_causes.py"
