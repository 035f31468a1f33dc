POOL = Step("pool")


rule pool:
    """Pool one estimator over the imputations, for each scenario."""
    input:
        records=POOL.need("records", "curves.parquet"),
        receipts=POOL.needs,
    output:
        rows=POOL.folder / "rows.parquet",
        tests=POOL.folder / "tests.parquet",
        receipt=POOL.receipt,
    log:
        POOL.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=POOL.megabytes,
        runtime=POOL.minutes,
    params:
        order=POOL.job,
    script:
        "../scripts/pool.py"
