"""`stagesurv run` and `stagesurv validate`: check the data, run what is due, say how it went."""

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from stagesurv.commands.headline import print_ending
from stagesurv.commands.progress import captured_output, showing_progress
from stagesurv.commands.steps import step_name
from stagesurv.pipeline import folder, store
from stagesurv.pipeline.changes import remember
from stagesurv.pipeline.failures import FAILED
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.schedule import Schedule
from stagesurv.pipeline.tasks import Order, Task

ENGINE_LINES_SHOWN = 15


def execute(run: Run, engine: Callable[[Path], bool], *, show_engine: bool = False) -> int:
    """`engine` runs the workflow for a frozen run, and says whether it ended well."""
    folder.claim(run)
    # Whatever else is made from here on, such as Snakemake's own files, is as private as the work.
    os.umask(0o777 & ~store.folder_mode(run.private_mode))
    try:
        return _execute(run, engine, show_engine)
    finally:
        os.umask(run.umask)


def _execute(run: Run, engine: Callable[[Path], bool], show_engine: bool) -> int:
    schedule = Schedule(run)
    _prepare(schedule)
    due = schedule.reopen_tasks()
    if due or show_engine:
        frozen = run.work / "runs" / f"{store.key_of(run.frozen().decode())}.json"
        store.write_atomically(frozen, run.frozen(), run.private_mode)
        succeeded, said = _run_engine(run, due, lambda: engine(frozen), show_engine)
        folder.set_privacy(run, run.work / ".snakemake")
        unfinished = [task for task in schedule.tasks if not (run.work / task.receipt).exists()]
        if not succeeded or (unfinished and not show_engine):
            _print_failures(run, unfinished, said)
            return 1
        if unfinished:
            return 0
    else:
        print("Everything is up to date.")
    remember(schedule)
    print_ending(schedule)
    return 0


def _prepare(schedule: Schedule) -> None:
    """The first two rules, run here so that bad input is refused before any job starts."""
    due = schedule.reopen_preparation()
    if not due:
        return
    import pyarrow

    from stagesurv.pipeline.ingesting import form_cohorts, ingest_files
    from stagesurv.pipeline.job import logged

    ingested = None
    if schedule.ingest in due:
        print("Reading the files ...")
        with logged(Order(schedule.run, schedule.ingest)) as job:
            ingested = ingest_files(job)
    print("Checking the analyses ...")
    with logged(Order(schedule.run, schedule.checkpoint)) as job:
        form_cohorts(job, ingested)
    del ingested
    pyarrow.default_memory_pool().release_unused()


def _run_engine(
    run: Run, due: list[Task], engine: Callable[[], bool], show_engine: bool
) -> tuple[bool, str]:
    folder.remove([run.work / ".snakemake" / "incomplete"])
    if show_engine:
        return engine(), ""
    with tempfile.TemporaryFile() as said:
        with captured_output(said) as terminal, showing_progress(run, due, terminal):
            try:
                succeeded = engine()
            except SystemExit as stopped:
                succeeded = not stopped.code
        said.seek(0)
        return succeeded, said.read().decode(errors="replace")


def _print_failures(run: Run, unfinished: list[Task], said: str) -> None:
    causes: dict[tuple[str, str, str], list[Task]] = defaultdict(list)
    for task in unfinished:
        log = run.work / task.log
        text = log.read_text(errors="replace") if log.is_file() else ""
        if FAILED in text:
            causes[task.analysis, step_name(task), text.rpartition(FAILED)[2].strip()].append(task)
    lines = [
        f"Error: {f'analysis {analysis!r}' if analysis else 'the run'} failed while {step}: {cause}"
        f"\n  Log: {run.work / tasks[0].log}"
        for (analysis, step, cause), tasks in causes.items()
    ]
    if not causes and said:
        # A job that was killed, or could not write, leaves no log of its own.
        lines += ["Error: the workflow stopped. Snakemake's last words:", *_last_words(said)]
    if names := list(dict.fromkeys(task.analysis for task in unfinished if task.analysis)):
        lines.append(f"Not finished: {', '.join(names)}.")
    lines.append("The report was not rewritten. The same command goes on from what is done.")
    print("\n".join(lines), file=sys.stderr)


def _last_words(said: str) -> list[str]:
    lines = [line for line in said.splitlines() if line.strip()]
    telling = [line for line in lines if any(w in line for w in (FAILED, "rror", "illed", "died"))]
    return [
        f"  {line[:300]}" for line in list(dict.fromkeys(telling or lines))[-ENGINE_LINES_SHOWN:]
    ]
