"""`stagesurv run` and `stagesurv validate`: check the data, run what is due, say how it went."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stagesurv.analysis.plan import Plan
from stagesurv.commands.engine import (
    Outcome,
    Output,
    prefix_commands,
    run_snakemake,
    stopping_on_signals,
    write_run_file,
)
from stagesurv.commands.headline import print_ending
from stagesurv.commands.run_warnings import refuse_any_warning, warnings_of_run
from stagesurv.commands.warm_start import warm_prefix
from stagesurv.errors import InputError
from stagesurv.pipeline import history, plan_cache
from stagesurv.pipeline.failures import FAILED, last_lines_about_failure
from stagesurv.pipeline.folder import remove
from stagesurv.pipeline.publishing import matches
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.store import DamagedFile

# A job removes a damaged file that it finds, and the next attempt may find another.
MAX_ATTEMPTS = 5
# How the traceback in a job's log names the error of a damaged working file.
DAMAGED_FILE_ERROR = f"{DamagedFile.__module__}.{DamagedFile.__name__}:"
# For each target, the rule that completes it.
LAST_RULES = {"run": "publish_report", "validate": "summarise_study"}


@dataclass(frozen=True)
class _Failure:
    """Why a job failed, as its log says. Failures that differ only in their batch are equal."""

    # It is "" for a job of the whole run.
    unit: str
    activity: str
    cause: str
    log: Path = field(compare=False)
    # Whether the job found a damaged working file. It has then removed that file.
    found_damaged_file: bool = field(compare=False)


def execute(
    run: Run,
    target: str,
    options: Sequence[str],
    *,
    output: Output = Output.PROGRESS,
    strict: bool = False,
) -> int:
    """Run all the jobs that are due, print how the run ended, and return the exit status.

    Args:
        run: The config and the results folder.
        target: "run" or "validate".
        options: Options for Snakemake.
        output: What the terminal shows meanwhile.
        strict: Whether any warning is an error, before anything is estimated.
    """
    # The results folder is made if need be, and is locked against other runs.
    run.folder.claim()
    # The prefix hands each job to a process that has already imported the libraries.
    with stopping_on_signals(), warm_prefix() as prefix:
        prefix_commands(prefix)
        return _run_with_retries(run, target, options, output, strict)


def _run_with_retries(
    run: Run, target: str, options: Sequence[str], output: Output, strict: bool
) -> int:
    """Read the files and make the target, and start again whenever a working file is damaged.

    The arguments are those of `execute`. Return the exit status.
    """
    run_file = write_run_file(run, run.folder.work / "run.json")
    for _attempt in range(MAX_ATTEMPTS):
        # The stored cohorts serve if they were formed from this run's files and selections, and
        # Snakemake's record of past jobs is that of this results folder.
        if not (plan_cache.has_current_cohorts(run) and history.is_trusted(run.folder)):
            # The files are read first, so that bad input is refused before any other job starts.
            print("Reading the files ...")
            outcome = run_snakemake(run_file, "cohorts", ["--cores", "1"], Output.NOTHING)
            if _found_damaged_file(outcome):
                continue
            if failures := _failures_in(outcome):
                raise InputError(failures[0].cause)
            if not outcome.succeeded:
                _print_failure(outcome)
                return 1

        plan = _prepare_results_folder(run, target, strict)
        outcome = run_snakemake(run_file, target, options, output)
        if outcome.succeeded:
            _print_success(run, plan, target, outcome, output)
            return 0
        if not _found_damaged_file(outcome):
            _print_failure(outcome, name_unfinished=True)
            return 1
    _print_failure(outcome)
    return 1


def _prepare_results_folder(run: Run, target: str, strict: bool) -> Plan:
    """Plan the run, delete the results that are out of date or altered, and return the plan."""
    plan = plan_cache.current_plan(run)
    # This also refuses a text or a map that does not fit the plan, before any job starts.
    warnings = warnings_of_run(run, plan)
    if strict:
        refuse_any_warning(warnings)
    # This stores the plan for the next run, and removes the tables that it puts out of date.
    plan_cache.adopt(run, plan)
    if target == "validate":
        # A study that cannot be designed is refused here, before any job starts.
        plan_cache.current_studies(run, plan)
    remove(files_to_remake(run, plan))
    return plan


def files_to_remake(run: Run, plan: Plan) -> list[Path]:
    """Return one file for each set of tables, and for the report, that is not as it was written.

    Deleting that file makes Snakemake write the whole set again.
    """
    results = run.folder.results
    work = run.folder.work
    # The work folder of each unit (one site of one entry) and of each multi-site entry, by the name
    # of its first table. That folder has a ZIP file of the tables as they were written.
    work_folders = {unit.tables[0]: work / "units" / name for name, unit in plan.units.items()}
    work_folders |= {entry: work / "entries" / entry for entry in plan.multi_site_entries}
    files = [
        results / "tables" / f"{name}.csv"
        for name, folder in work_folders.items()
        if not matches(folder / "tables.zip", results / "tables")
    ]
    report_archive = work / "report.zip"
    if report_archive.exists() and not matches(report_archive, results):
        files.append(report_archive)
    return [file for file in files if file.exists()]


def _print_success(run: Run, plan: Plan, target: str, outcome: Outcome, output: Output) -> None:
    """Print the main estimates and the warnings, unless Snakemake stopped before the end."""
    if output is Output.SNAKEMAKE:
        # The user gave Snakemake options, and they may have stopped it before the end.
        finished_rules = {outcome.jobs[job_id].rule for job_id in outcome.finished_ids}
        if LAST_RULES[target] not in finished_rules:
            return
    elif not outcome.jobs:
        print("Everything is up to date.")
    print_ending(run.folder.results.absolute(), plan, target, warnings_of_run(run, plan))


def _failures_in(outcome: Outcome) -> list[_Failure]:
    """Return the distinct failures of the jobs that wrote a cause in their logs."""
    failures: dict[_Failure, _Failure] = {}
    for job in outcome.unfinished_jobs:
        log = Path(job.logs[0])
        text = log.read_text("utf-8", errors="replace") if log.is_file() else ""
        traceback, has_failed, cause = text.rpartition(FAILED)
        if not has_failed:
            continue
        failure = _Failure(
            job.unit,
            job.activity_without_batch,
            cause.strip(),
            log.absolute(),
            found_damaged_file=DAMAGED_FILE_ERROR in traceback,
        )
        # Of equal failures, the last one's log is named.
        failures[failure] = failure
    return list(failures.values())


def _found_damaged_file(outcome: Outcome) -> bool:
    return any(failure.found_damaged_file for failure in _failures_in(outcome))


def _print_failure(outcome: Outcome, *, name_unfinished: bool = False) -> None:
    """Print why the workflow stopped.

    With `name_unfinished`, also name the units (the sites of each entry) that were not finished.
    """
    lines = []
    for failure in _failures_in(outcome):
        subject = f"analysis {failure.unit!r}" if failure.unit else "the run"
        lines.append(f"Error: {subject} failed while {failure.activity}: {failure.cause}")
        lines.append(f"  Log: {failure.log}")
    # Slurm refuses every job for the same reason, which is said once.
    lines += [f"Error: {message}" for message in dict.fromkeys(outcome.slurm_failures.values())]
    if not lines and outcome.captured_output:
        # A job that was killed, or could not write, leaves no log.
        lines.append("Error: the workflow stopped. Snakemake's last words:")
        lines += last_lines_about_failure(outcome.captured_output)
    unfinished_units = dict.fromkeys(job.unit for job in outcome.unfinished_jobs if job.unit)
    if name_unfinished and unfinished_units:
        lines.append(f"Not finished: {', '.join(unfinished_units)}.")
    lines.append("The report was not rewritten. The same command goes on from what is done.")
    print("\n".join(lines), file=sys.stderr)
