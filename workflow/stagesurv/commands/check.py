"""`stagesurv check`: read and check everything, and show what a run would work with."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.planning import make_plan
from stagesurv.commands.doubts import doubt_lines, doubts_of, refuse_doubts
from stagesurv.commands.portrait import portrait
from stagesurv.commands.terminal import first_few, printable
from stagesurv.errors import problems_at
from stagesurv.pipeline.ingesting import read_inputs
from stagesurv.pipeline.run import Run
from stagesurv.reporting.comparison import Edition
from stagesurv.reporting.logo import copy_logo

# On a line that is more than a comment.
MARK = re.compile(rb"\s*[^#\s].*# CHECK\b")


def check(run: Run, files: Sequence[Path] = (), *, strict: bool = False) -> int:
    """`files` are the config's."""
    ingested = read_inputs(run.sources, Path(run.base))
    cohorts = form_cohorts(run.selections, ingested, run.removal_seed)
    plan = make_plan(run.config, cohorts, Path(run.base))
    if run.config.validation:
        from stagesurv.studies.resampling import design_studies

        design_studies(run.config.validation, plan, cohorts)
    _check_report_files(run)
    print(*portrait(run.config, ingested, cohorts, plan), "", *_marks_left(files), sep="\n")
    doubts = doubts_of(run, plan)
    if strict:
        refuse_doubts(doubts)
    print(*doubt_lines(doubts) or ["No problems found."], sep="\n")
    return 0


def _check_report_files(run: Run) -> None:
    report = run.config.report
    if report.logo:
        with tempfile.TemporaryDirectory() as folder:
            copy_logo(Path(run.base, report.logo), Path(folder))
    if report.compare_with:
        with problems_at("report.compare_with: "):
            Edition.load(Path(run.base, report.compare_with))


def _marks_left(files: Sequence[Path]) -> Iterator[str]:
    for path in files:
        lines = enumerate(path.read_bytes().splitlines(), start=1)
        if marked := [str(number) for number, text in lines if MARK.match(text)]:
            yield printable(
                f"{path.name} has guesses marked CHECK on line{'s' * (len(marked) > 1)} "
                f"{first_few(marked, 12)}. Delete each mark once it is settled."
            )
