# Read the residents and the deaths by cause. Only the rates depend on them.


def count_files(wildcards):
    """Return the user's files. Their checksums are among the params, so their age plays no part."""
    names = RUN.count_sources.digests
    return [ancient(os.path.relpath(Path(RUN.config_folder, name))) for name in names]


if RUN.count_sources:

    rule read_population:
        input:
            cohorts,
            cases=ancient(WORK / "cases.parquet"),
            life_table=ancient(WORK / "life_table.parquet"),
            files=count_files,
        output:
            WORK / "population.parquet",
        log:
            LOGS / "read_population.log",
        localrule: True
        params:
            sources=[RUN.count_sources],
            base=os.path.relpath(RUN.config_folder),
            made_from=PLAN.counts_digest if PLAN else None,
        message:
            "reading the population"
        script:
            "../scripts/read_population.py"
