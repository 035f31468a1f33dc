"""`stagesurv check`: read and check everything, and say what a run would work with."""

import tempfile
from pathlib import Path

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.plan import AnalysisPlan
from stagesurv.analysis.planning import make_plan
from stagesurv.commands.headline import aligned, printable
from stagesurv.errors import problems_at
from stagesurv.pipeline.ingesting import read_inputs
from stagesurv.pipeline.run import Run
from stagesurv.reporting.comparison import Edition
from stagesurv.reporting.logo import copy_logo

MOST_SET_ASIDE_SHOWN = 10


def check(run: Run) -> int:
    ingested = read_inputs(run.sources, Path(run.base))
    cohorts = form_cohorts(run.selections, ingested, run.removal_seed)
    plan = make_plan(run.config, cohorts)
    if run.config.validation:
        from stagesurv.studies.resampling import design_studies

        design_studies(run.config.validation, plan, cohorts)
    _check_report_files(run)
    print(f"Read {ingested.summary.rows:,} rows.")
    for note in ingested.summary.notes:
        print(f"  {printable(note)}")
    if len(ingested.set_aside):
        print(f"\nSet aside, {len(ingested.set_aside):,} in all:")
        first = ingested.set_aside.head(MOST_SET_ASIDE_SHOWN).astype(str)
        print(*aligned([list(first), *first.to_numpy().tolist()]), sep="\n")

    print("\nLife expectancy that the life table implies, in years:")
    rows = [
        [row["group"], str(row["year"]), *(_years(row[age]) for age in ("at_birth", "at_65"))]
        for row in ingested.summary.life_expectancy
    ]
    print(*aligned([["", "year", "at birth", "at 65"], *rows]), sep="\n")

    for name, about in plan.analyses.items():
        print(f"\n{name}:", *aligned(_flow(about)), sep="\n")
    for skipped in plan.skipped:
        print(f"\nLeft out: {printable(skipped.what)} ({skipped.patients:,} patients).")
    print("\nNo problems found.")
    return 0


def _check_report_files(run: Run) -> None:
    report = run.config.report
    if report.logo:
        with tempfile.TemporaryDirectory() as folder:
            copy_logo(Path(run.base, report.logo), Path(folder))
    if report.compare_with:
        with problems_at("report.compare_with: "):
            Edition.load(Path(run.base, report.compare_with))


def _years(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


def _flow(about: AnalysisPlan) -> list[list[str]]:
    facts, imputation = about.facts, about.imputation
    counts = [
        (facts["selected"], "selected"),
        *((row["patients"], f"excluded: {row['reason']}") for row in facts["excluded"]),
        *((row["patients"], f"changed: {row['reason']}") for row in facts["adjusted"]),
        (facts["diagnosed"] - facts["in_window"], "outside the period"),
        (facts["in_window"], "with follow-up to analyse"),
    ]
    if imputation and imputation.variables:
        what = f"{', '.join(imputation.variables)} imputed {imputation.m} times"
        counts.append((imputation.incomplete, f"incomplete; {what}"))
    return [[f"{count:>9,}", label] for count, label in counts if count]
