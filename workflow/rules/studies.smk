CHECK_CAUSES = Step("check_causes", part="{part}")
DEFINE_STUDY = Step("define_study")
REPLICATE = Step("replicate", part="{part}")
SUMMARISE_STUDY = Step("summarise_study", "summarise_study/{key}")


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
        **SLURM,
        mem_mb=CHECK_CAUSES.megabytes,
        runtime=CHECK_CAUSES.minutes,
    params:
        order=CHECK_CAUSES.job,
    script:
        "../scripts/check_causes.py"


rule define_study:
    """Estimate on all the complete records: the truth that the samples are judged by."""
    input:
        patients=DEFINE_STUDY.need("window", "patients.parquet"),
        receipts=DEFINE_STUDY.needs,
    output:
        truth=DEFINE_STUDY.folder / "truth.parquet",
        receipt=DEFINE_STUDY.receipt,
    log:
        DEFINE_STUDY.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=DEFINE_STUDY.megabytes,
        runtime=DEFINE_STUDY.minutes,
    params:
        order=DEFINE_STUDY.job,
    script:
        "../scripts/define_study.py"


rule replicate:
    """Draw and analyse a batch of samples. Each is cached as <number>.parquet."""
    input:
        patients=REPLICATE.need("window", "patients.parquet"),
        receipts=REPLICATE.needs,
    output:
        receipt=REPLICATE.receipt,
    log:
        REPLICATE.log,
    group:
        "studies"
    threads: 1
    resources:
        **SLURM,
        mem_mb=REPLICATE.megabytes,
        runtime=REPLICATE.minutes,
    params:
        order=REPLICATE.job,
    script:
        "../scripts/replicate.py"


rule summarise_study:
    """Write results/validation."""
    input:
        receipts=SUMMARISE_STUDY.needs,
    output:
        receipt=SUMMARISE_STUDY.receipt,
    log:
        SUMMARISE_STUDY.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=SUMMARISE_STUDY.megabytes,
        runtime=SUMMARISE_STUDY.minutes,
    params:
        order=SUMMARISE_STUDY.job,
    script:
        "../scripts/summarise_study.py"
