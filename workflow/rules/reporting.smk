WRITE_TABLES = Step("write_tables")
DRAW_FIGURES = Step("draw_figures")
WRITE_REPORT = Step("write_report", "write_report/{key}")


rule write_tables:
    """Write results/tables for one analysis."""
    input:
        receipts=WRITE_TABLES.needs,
    output:
        receipt=WRITE_TABLES.receipt,
    log:
        WRITE_TABLES.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=WRITE_TABLES.megabytes,
        runtime=WRITE_TABLES.minutes,
    params:
        order=WRITE_TABLES.job,
    script:
        "../scripts/write_tables.py"


rule draw_figures:
    """Apply the publication rules to one analysis, and draw its chapter."""
    input:
        receipts=DRAW_FIGURES.needs,
    output:
        receipt=DRAW_FIGURES.receipt,
    log:
        DRAW_FIGURES.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=DRAW_FIGURES.megabytes,
        runtime=DRAW_FIGURES.minutes,
    params:
        order=DRAW_FIGURES.job,
    script:
        "../scripts/draw_figures.py"


rule write_report:
    """Write results/report. The old one stays until the new one is whole."""
    input:
        receipts=WRITE_REPORT.needs,
    output:
        report=report(
            directory(WRITE_REPORT.folder / "report"),
            htmlindex="index.html",
            category="Survival report",
        ),
        receipt=WRITE_REPORT.receipt,
    log:
        WRITE_REPORT.log,
    localrule: True
    threads: 1
    resources:
        mem_mb=WRITE_REPORT.megabytes,
        runtime=WRITE_REPORT.minutes,
    params:
        order=WRITE_REPORT.job,
    script:
        "../scripts/write_report.py"
