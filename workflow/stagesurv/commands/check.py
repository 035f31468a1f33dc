"""`stagesurv check`: read and check everything, and show what a run would work with."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.planning import make_plan
from stagesurv.commands.column_warnings import (
    stage_variable_of,
    unused_column_warnings,
    years_without_stage_warnings,
)
from stagesurv.commands.data_summary import data_summary_lines
from stagesurv.commands.run_warnings import refuse_any_warning, warning_lines, warnings_of_run
from stagesurv.commands.terminal import join_first_few, printable
from stagesurv.errors import problems_at
from stagesurv.pipeline.ingesting import read_counts, read_inputs
from stagesurv.pipeline.run import Run
from stagesurv.reporting.comparison import Edition
from stagesurv.reporting.logo import copy_logo

# A line of a config that still has a draft's mark, and has not been commented out.
MARKED_LINE = re.compile(rb"\s*([^#\s].*)?# CHECK\b")
MAX_LINE_NUMBERS = 12


def check(run: Run, config_files: Sequence[Path] = (), *, strict: bool = False) -> int:
    """Do all that a run does before it estimates, and print the data summary and the warnings.

    Nothing is written. With `strict`, any warning is an error. Return the exit status.
    """
    ingested = read_inputs(run.sources, Path(run.config_folder))
    cohorts = form_cohorts(run.selections, ingested, run.seed_for_removing_values)
    plan = make_plan(run.config, cohorts, Path(run.config_folder))
    counts = read_counts(run.count_sources, Path(run.config_folder), ingested)
    if counts:
        plan = counts.added_to(plan)
    if run.config.validation:
        from stagesurv.studies.resampling import design_studies

        # The designs are not needed here. Making them raises an error if a study is impossible.
        design_studies(run.config.validation, plan, cohorts)
    _check_report_files(run)

    summary_lines = data_summary_lines(run.config, ingested, cohorts, plan)
    if counts:
        summary_lines += counts.summary_lines()
    print(*summary_lines, "", sep="\n")
    reminders = list(_reminders_of_marks(config_files))
    for reminder in reminders:
        print(reminder)
    warnings = warnings_of_run(run, plan)
    stage = stage_variable_of(run.config)
    if not run.sources.simulate:
        warnings += unused_column_warnings(run.sources.registry, stage, Path(run.config_folder))
    warnings += years_without_stage_warnings(ingested.cases, stage)
    if strict:
        refuse_any_warning(warnings)
    if warnings:
        print(*warning_lines(warnings), sep="\n")
    elif not reminders:
        print("No problems found.")
    return 0


def _check_report_files(run: Run) -> None:
    """Raise an InputError if the report's logo, or the edition to compare with, cannot be read.

    An edition is the results folder of an earlier run.
    """
    report = run.config.report
    if report.logo:
        with tempfile.TemporaryDirectory() as folder:
            copy_logo(Path(run.config_folder, report.logo), Path(folder))
    if report.compare_with:
        with problems_at("report.compare_with: "):
            Edition.load(Path(run.config_folder, report.compare_with))


def _reminders_of_marks(config_files: Sequence[Path]) -> Iterator[str]:
    """Yield a sentence for each file that still has guesses that `stagesurv init` marked."""
    for path in config_files:
        lines = enumerate(path.read_bytes().splitlines(), start=1)
        line_numbers = [str(number) for number, line in lines if MARKED_LINE.match(line)]
        if not line_numbers:
            continue
        noun = "line" if len(line_numbers) == 1 else "lines"
        numbers_text = join_first_few(line_numbers, MAX_LINE_NUMBERS)
        yield printable(
            f"{path.name} has guesses marked CHECK on {noun} "
            f"{numbers_text}. Delete each mark once it is settled."
        )
