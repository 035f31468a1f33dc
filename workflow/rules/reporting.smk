# Write the tables, draw each unit's figures, and write and publish the report.

from stagesurv.pipeline.report_files import check_text_and_map

TABLES = RESULTS / "tables"
REPORT = RESULTS / "report"
CHAPTER = UNIT / "chapter.zip"
REPORT_PAGES = ("index.html", "explorer.html", "appendix.html")
# These files need no other to be read.
REPORT_FILES = (
    "report.pdf",
    "appendix.pdf",
    "report.docx",
    "report.xlsx",
    "estimates.csv",
    "provenance.json",
)
if any(entry.settings.is_annual_report for entry in MULTI_SITE_ENTRIES.values()):
    REPORT_FILES += ("rates.csv",)
REPORT_FOLDERS = ("figures", "sites", "appendix", "explorer")
# The heading of these files in Snakemake's own report.
REPORT_CATEGORY = "Survival report"

# The `stagesurv` command has made this check already. A job on a cluster need not repeat it.
if PLAN and "frozen_run" not in config and workflow.is_main_process:
    exit_on_input_error(check_text_and_map, RUN.config, Path(RUN.config_folder), PLAN)


def tables_and_report():
    """Return all the files and folders that a whole run gives the user."""
    files = []
    for name in PLAN.tables:
        files += [TABLES / f"{name}.csv", TABLES / name]
    if RUN.config.life_table.has_counts:
        files.append(RESULTS / SMOOTHED)
    return [*files, *rules.write_report.output, *rules.publish_report.output, *pages_for_zip()]


def pages_for_zip():
    """Return the report's folder, marked for `snakemake --report NAME.zip`, if that is being made.

    The pages need their figures and scripts, so the folder goes in whole. Snakemake refuses a
    folder in a report that is one HTML file, which therefore gets only the files that stand alone.
    """
    makes_report = any(word.startswith("--report") for word in sys.argv)
    names_zip = any(word.endswith(".zip") for word in sys.argv)
    if makes_report and names_zip and (FOLDER.results / "report" / "index.html").exists():
        return [report(str(REPORT), htmlindex="index.html", category=REPORT_CATEGORY)]
    return []


def edition(wildcards):
    """Return the content of edition.json: what the report is of, and what it was made from."""
    config_as_written = RUN.config.written
    return {
        "analyses": PLAN.published,
        "config": {
            key: config_as_written[key]
            for key in config_as_written
            if key not in ("execution", "validation")
        },
        "inputs": RUN.inputs,
        "packages": RUN.packages,
        "registry": PLAN.summary.for_edition([*RUN.warnings, *PLAN.warnings]),
        "skipped": as_written(PLAN.skipped),
        "simulated": bool(RUN.config.simulate),
    }


def chapter_origin(wildcards):
    """Return a digest of all that a unit's figures depend on, besides the report's settings."""
    # The user's catalogue of translations, if the config names one.
    catalogue = RUN.report_files.get("catalogue")
    rates = site_rates_origin(wildcards)
    return key_of(results_origin(wildcards), rates, catalogue, RUN.code["reporting"])


def report_origin(wildcards):
    """Return a digest of all that the report depends on."""
    units = [results_origin(for_unit(name)) for name in UNITS]
    units += [site_rates_origin(for_unit(name)) for name in RATE_SITES]
    code = RUN.code["reporting"]
    return key_of(units, MULTI_SITE_ENTRIES, edition(wildcards), RUN.report_files, code)


def results_by_endings():
    """Return the units and the multi-site entries, grouped by how their results' names end.

    The names of a unit's results are its stem with endings such as "_2018-2022". Each set of
    endings has a dictionary from a stem to the wildcards of the job that packs its results.
    """
    by_endings = {}
    for name, unit in UNITS.items():
        endings = tuple(results.removeprefix(unit.stem) for results in unit.tables)
        by_endings.setdefault(endings, {})[unit.stem] = for_unit(name)
    for name in MULTI_SITE_ENTRIES:
        by_endings.setdefault(("",), {})[name] = SimpleNamespace(entry=name)
    return by_endings


def packed_tables(packer):
    """Return the archive of results that one job writes.

    `packer` has the wildcards of that job: the `unit` that it pools, or the `entry` that it joins.
    """
    pattern = POOLED if hasattr(packer, "unit") else JOINED
    return expand(str(pattern), **vars(packer))


def tables_origin(packer):
    """Return a digest of all that the results of the job with the wildcards `packer` depend on."""
    return results_origin(packer) if hasattr(packer, "unit") else joined_origin(packer)


# A rule has a fixed number of outputs, so each set of endings needs a separate rule.
for number, (endings, packers) in enumerate(sorted(results_by_endings().items()), start=1):

    rule:
        name:
            "write_tables" if number == 1 else f"write_tables_{number}"
        input:
            cohorts,
            packed=lambda wildcards, packers=packers: packed_tables(packers[wildcards.stem]),
        output:
            [TABLES / f"{{stem}}{ending}.csv" for ending in endings],
            [directory(TABLES / f"{{stem}}{ending}") for ending in endings],
        log:
            LOGS / "{stem}" / f"write_tables{endings[-1]}.log",
        wildcard_constraints:
            stem="|".join(map(re.escape, packers)),
        localrule: True
        conda:
            conda_environment
        params:
            made_from=lambda wildcards, packers=packers: tables_origin(packers[wildcards.stem]),
        message:
            "{wildcards.stem}: writing the tables"
        script:
            "../scripts/write_tables.py"


rule draw_figures:
    input:
        cohorts,
        tables=POOLED,
        rates=site_rates_files,
    output:
        CHAPTER,
    log:
        LOGS / "{unit}" / "draw_figures.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(patients=lambda wildcards: 0, has_base_time=True),
    params:
        analyses=lambda wildcards: UNITS[wildcards.unit].tables,
        report=[RUN.config.report.for_chapters()],
        base=config_folder,
        made_from=chapter_origin,
    message:
        "{wildcards.unit}: drawing the figures"
    script:
        "../scripts/draw_figures.py"


rule write_report:
    input:
        cohorts,
        tables=[*expand(str(POOLED), unit=UNITS), *expand(str(JOINED), entry=MULTI_SITE_ENTRIES)],
        chapters=expand(str(CHAPTER), unit=UNITS),
    output:
        packed=WORK / "report.zip",
    log:
        LOGS / "write_report.log",
    localrule: True
    conda:
        conda_environment
    params:
        edition=edition,
        analyses=lambda wildcards: PLAN.tables,
        base=config_folder,
        made_from=report_origin,
    message:
        "writing the report"
    script:
        "../scripts/write_report.py"


# `update` keeps Snakemake from deleting the last report before the new one is whole.
rule publish_report:
    input:
        cohorts,
        packed=rules.write_report.output.packed,
    output:
        [report(update(REPORT / name), category=REPORT_CATEGORY) for name in REPORT_FILES],
        [update(REPORT / name) for name in REPORT_PAGES],
        [update(directory(REPORT / name)) for name in REPORT_FOLDERS],
        update(RESULTS / "edition.json"),
    log:
        LOGS / "publish_report.log",
    localrule: True
    conda:
        conda_environment
    params:
        folders=REPORT_FOLDERS,
        made_from=report_origin,
    message:
        "publishing the report"
    script:
        "../scripts/publish_report.py"
