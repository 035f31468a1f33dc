FIT_IMPUTATION = Step("fit_imputation")
IMPUTE = Step("impute", part="{part}")
DIAGNOSE = Step("diagnose")


rule fit_imputation:
    """Fit what all imputations share."""
    input:
        patients=FIT_IMPUTATION.need("window", "patients.parquet"),
        receipts=FIT_IMPUTATION.needs,
    output:
        model=FIT_IMPUTATION.folder / "model.json",
        receipt=FIT_IMPUTATION.receipt,
    log:
        FIT_IMPUTATION.log,
    group:
        "models"
    threads: 1
    resources:
        **SLURM,
        mem_mb=FIT_IMPUTATION.megabytes,
        runtime=FIT_IMPUTATION.minutes,
    params:
        order=FIT_IMPUTATION.job,
    script:
        "../scripts/fit_imputation.py"


rule impute:
    """Draw a batch of imputations. Each is cached on its own, as <number>.parquet."""
    input:
        patients=IMPUTE.need("window", "patients.parquet"),
        model=IMPUTE.need("model", "model.json"),
        receipts=IMPUTE.needs,
    output:
        receipt=IMPUTE.receipt,
    log:
        IMPUTE.log,
    group:
        "imputations"
    threads: 1
    resources:
        **SLURM,
        mem_mb=IMPUTE.megabytes,
        runtime=IMPUTE.minutes,
    params:
        order=IMPUTE.job,
    script:
        "../scripts/impute.py"


rule diagnose:
    """Compare observed with imputed values, and check that the chains converged."""
    input:
        patients=DIAGNOSE.need("window", "patients.parquet"),
        receipts=DIAGNOSE.needs,
    output:
        summary=DIAGNOSE.folder / "summary.json",
        receipt=DIAGNOSE.receipt,
    log:
        DIAGNOSE.log,
    group:
        "diagnostics"
    threads: 1
    resources:
        **SLURM,
        mem_mb=DIAGNOSE.megabytes,
        runtime=DIAGNOSE.minutes,
    params:
        order=DIAGNOSE.job,
    script:
        "../scripts/diagnose.py"
