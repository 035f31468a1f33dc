"""A Snakemake user's habits, each as Snakemake's manual describes it."""

import re
import shutil
import zipfile

import pandas as pd
import pytest

from stagesurv import paths
from tests.recipes import code_of_recipe
from tests.workflow.commands import contents, snakemake, stagesurv, table

pytestmark = pytest.mark.slow
PER_UNIT = {"select_window", "merge_life_table", "pool", "write_tables", "draw_figures"}


def rules(ran, unit):
    return {rule for owner, rule in ran if owner == unit}


def due(printed):
    """The rules in a dry run's table of jobs."""
    return set(re.findall(r"^(\w+) +\d+$", printed, re.MULTILINE)) - {"all", "total"}


def test_a_fresh_run_a_second_one_and_its_report(new, original):
    new.snakemake(shares_server=False)
    assert new.tables() == original.tables()
    assert not new.snakemake()
    assert "Nothing to be done" in new.printed
    assert not new.run()
    new.snakemake("--report", "workflow.zip")
    names = zipfile.ZipFile(new.folder / "workflow.zip").namelist()
    assert any(name.endswith("/report.pdf") for name in names)
    # The pages lie with their figures and scripts, as in the report's folder.
    (index,) = (name for name in names if name.endswith("/index.html"))
    pages = {name for name in new.report() if not name.endswith(".snakemake_timestamp")}
    assert {index.removesuffix("index.html") + name for name in pages} <= set(names)


def test_a_dry_run_says_what_and_why_and_changes_nothing(finished):
    with finished.editing_config() as config:
        config["analyses"]["colon"]["times"] = [1, 3, 5]
    (finished.results / "tables" / "lung" / "curves.csv").unlink()
    before = contents(finished.results)
    finished.snakemake("--dag")
    finished.snakemake("-n")
    expected = {
        "estimate",
        "pool",
        "write_tables",
        "draw_figures",
        "write_report",
        "publish_report",
    }
    assert due(finished.printed) == expected
    assert "Params have changed" in finished.printed
    finished.run("--", "-n")
    assert due(finished.done.stdout + finished.done.stderr) == expected
    assert contents(finished.results) == before


def test_a_forced_rule_runs_again_with_all_that_follows(finished, original):
    ran = finished.snakemake("-R", "impute")
    assert rules(ran, "colon") == {"impute", "estimate", "pool", "write_tables", "draw_figures"}
    assert ("", "publish_report") in ran
    assert not rules(ran, "lung")
    assert finished.tables() == original.tables()
    assert finished.report() == original.report()


def test_new_records_of_one_site_rerun_only_that_site(finished):
    finished.edit_file("cases.csv", lambda cases: cases.drop(cases.index[cases.site == "Lung"][0]))
    ran = finished.snakemake()
    assert rules(ran, "lung") == PER_UNIT | {"estimate_records"}
    assert not rules(ran, "colon")


def test_until_the_rule_graph_and_a_target_by_its_path(new, original):
    new.snakemake("--rulegraph")
    drawn = set(re.findall(r'label = "(\w+)"', new.printed))
    assert drawn >= PER_UNIT | {"ingest", "form_cohorts", "impute", "estimate", "write_report"}
    assert not new.results.exists()

    assert rules(new.snakemake("--until", "impute"), "colon") == {"select_window", "impute"}
    assert not rules(new.snakemake("results/tables/lung.csv"), "colon")
    assert new.tables()["lung.csv"] == original.tables()["lung.csv"]
    new.snakemake("results/report/index.html")
    assert new.report() == original.report()


def test_all_output_is_deleted(finished):
    finished.snakemake("--delete-all-output")
    left = {name for name in contents(finished.results) if not name.endswith(".log")}
    assert left <= {".lock", "stagesurv.json", "work/plan.json", "work/run.json", "work/turn"}


def test_configs_are_merged(finished, original):
    (finished.folder / "over.yaml").write_text("analyses: {lung: {times: [2]}}")
    files = ("--configfile", "config.yaml", "over.yaml")
    snakemake(*files, "--config", "seed=99", cwd=finished.folder)
    assert table(finished.results, "lung").time.tolist() == [2]
    assert finished.tables()["colon.csv"] != original.tables()["colon.csv"]
    assert not finished.run(
        "--", "--configfile", finished.folder / "over.yaml", "--config", "seed=99"
    )


def test_codes_keep_their_spelling(new):
    new.edit_file("cases.csv", lambda t: t.replace({"Alive": "no", "Colon": "1.10", "Lung": "1.1"}))
    text = new.config.read_text().replace("- Alive", "- no").replace("site: Colon", "site: 1.10")
    new.config.write_text(text.replace("site: Lung", "site: 1.1"))
    new.snakemake("--until", "form_cohorts")
    assert "forming the cohorts" not in stagesurv("run", new.config, "-n").stdout


@pytest.mark.parametrize(("prefix", "names"), [("", ""), ("surv/", " as surv_*")])
def test_as_a_module(finished, original, prefix, names):
    """With a prefix, every step up to the table runs. Without one, the finished work is kept."""
    (finished.results / "tables" / "lung.csv").unlink()
    module = f"module surv:\n    snakefile: {str(paths.SNAKEFILE)!r}\n    config: config\n"
    if prefix:
        module += f"    prefix: {prefix!r}\n"
    text = f'configfile: "config.yaml"\n{module}use rule * from surv{names}\n'
    (finished.folder / "Snakefile").write_text(text)
    options = {"cwd": finished.folder, "snakefile": "Snakefile"}
    target = f"{prefix}results/tables/lung.csv"
    snakemake(target, **options)
    assert (finished.folder / target).read_bytes() == original.tables()["lung.csv"]
    assert ("lung.csv" in finished.tables()) == (not prefix)
    assert "Nothing to be done" in snakemake(target, **options)


def test_the_only_lint_is_the_one_that_the_manual_explains(finished):
    finished.snakemake("--lint", succeeds=False)
    titles = set(re.findall(r"^ +\* (.+):$", finished.printed, re.MULTILINE))
    assert titles == {"Mixed rules and functions in same snakefile."}
    assert "Mixed rules and functions" in (paths.ROOT / "docs" / "running.md").read_text()


def test_bad_input_is_named_without_a_traceback(new):
    new.edit_file("cases.csv", lambda cases: cases.replace("Regional", "In situ"))
    new.snakemake(succeeds=False)
    assert "'In situ' is not listed" in new.printed


def test_the_other_libraries_work_too(new, original):
    """Stata and Excel files and the flexible model need libraries that the tests above do not."""
    cases, rates = (pd.read_csv(new.folder / f"{name}.csv") for name in ("cases", "life_table"))
    cases.fillna("").to_stata(new.folder / "cases.dta", write_index=False)
    rates.to_excel(new.folder / "life_table.xlsx", index=False)
    with new.editing_config() as config:
        config["registry"]["path"], config["life_table"]["path"] = "cases.dta", "life_table.xlsx"
        config["analyses"]["lung"]["estimators"] = {"pohar_perme": {}, "flexible_parametric": {}}
    new.run()
    assert new.tables()["colon.csv"] == original.tables()["colon.csv"]
    assert table(new.results, "lung").estimate.notna().all()


def test_a_step_is_added_as_the_manual_says(finished):
    rule, script = code_of_recipe("A step")
    checkout = finished.folder / "checkout"
    for part in ("rules", "scripts"):
        shutil.copytree(paths.ROOT / "workflow" / part, checkout / "workflow" / part)
    with (checkout / "workflow" / "rules" / "cohort.smk").open("a") as rules_file:
        rules_file.write(rule)
    (checkout / "workflow" / "scripts" / "count_deaths.py").write_text(script)
    target = "results/work/units/lung/deaths.txt"
    finished.snakemake(target, snakefile=shutil.copy(paths.SNAKEFILE, checkout))
    cases = pd.read_csv(finished.folder / "cases.csv").query("site == 'Lung' and status == 'Dead'")
    assert (finished.folder / target).read_text() == f"lung {len(cases)}\n"
