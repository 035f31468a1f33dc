# Read the residents and the deaths by cause. Only the rates depend on them.

if RUN.count_sources:

    rule read_population:
        input:
            cohorts,
            cases=ancient(WORK / "cases.parquet"),
            life_table=ancient(WORK / "life_table.parquet"),
            files=users_files(RUN.count_sources.digests),
        output:
            WORK / "population.parquet",
        log:
            LOGS / "read_population.log",
        localrule: True
        conda:
            conda_environment
        params:
            sources=[RUN.count_sources],
            base=config_folder,
            made_from=PLAN.counts_digest if PLAN else None,
        message:
            "reading the population"
        script:
            "../scripts/read_population.py"
