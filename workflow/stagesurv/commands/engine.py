"""Call Snakemake by its command line, and follow its jobs through its log records."""

import importlib.util
import logging
import os
import re
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import IO, Any, TextIO

from stagesurv import paths
from stagesurv.commands.terminal import printable
from stagesurv.errors import InputError
from stagesurv.pipeline import store
from stagesurv.pipeline.run import Run

# The options of every call.
FIXED_OPTIONS = (
    # The results folder has a lock of stagesurv's, which is not left behind if a run is killed.
    "--nolock",
    "--rerun-incomplete",
    # Snakemake need not watch the code, because the code's digest is one of the params.
    "--rerun-triggers",
    "mtime",
    "params",
    "input",
    "--max-checksum-file-size=4GB",
    # This is all but Snakemake's caches. They lie in the user's home folder, which a cluster's
    # nodes may not have.
    "--shared-fs-usage",
    *("persistence", "input-output", "software-deployment", "sources", "storage-local-copies"),
    "--keep-going",
    "--scheduler=greedy",
    "--workflow-profile=none",
)
# The file descriptors of standard output and standard error.
STDOUT, STDERR = 1, 2

# A rule names what its job is for by one of these wildcards.
UNIT_WILDCARDS = ("unit", "entry", "stem", "analysis")

# Ctrl-C, and what `kill` sends.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# Those that have arrived. Snakemake catches the KeyboardInterrupt, and only reports a failure.
_received_signals: list[int] = []


class Output(Enum):
    """What the terminal shows while Snakemake runs."""

    NOTHING = auto()
    # A line for each job that finishes.
    PROGRESS = auto()
    # All that Snakemake itself prints.
    SNAKEMAKE = auto()


@dataclass(frozen=True)
class AnnouncedJob:
    """One job, as Snakemake announced it."""

    rule: str
    # The rule's message. It begins with the name of the job's unit, if the job has one.
    message: str
    outputs: list[str]
    logs: list[str]
    wildcards: dict[str, str]

    @property
    def unit(self) -> str:
        """The unit of work or the entry that the job is for, or "" if it is for the whole run."""
        return next((self.wildcards[name] for name in UNIT_WILDCARDS if name in self.wildcards), "")

    @property
    def activity(self) -> str:
        """What the job does, such as "fitting the imputation model"."""
        return self.message.removeprefix(f"{self.unit}: ")

    @property
    def activity_without_batch(self) -> str:
        """What the job does, without the numbers of its imputations or samples."""
        return self.activity.removesuffix(f" {self.wildcards.get('batch', '')}")


@dataclass
class Outcome:
    """How one call of Snakemake went."""

    succeeded: bool = False
    # The jobs that were started, or in a dry run would be, by Snakemake's id.
    jobs: dict[int, AnnouncedJob] = field(default_factory=dict)
    finished_ids: set[int] = field(default_factory=set)
    # The number of jobs that were due.
    total: int = 0
    # All that Snakemake and its jobs printed, unless that went to the terminal.
    captured_output: str = ""
    # The message of each Slurm job whose last attempt failed, by Snakemake's id.
    slurm_failures: dict[str, str] = field(default_factory=dict)

    @property
    def unfinished_jobs(self) -> list[AnnouncedJob]:
        """The jobs that were started and did not finish."""
        return [job for job_id, job in self.jobs.items() if job_id not in self.finished_ids]


def refuse_system_without_snakemake(command: str) -> None:
    """Raise an error if this system is no Unix, which Snakemake's jobs need."""
    # Python has the module fcntl on every Unix, and nowhere else.
    if sys.platform == "win32" or importlib.util.find_spec("fcntl") is None:
        raise InputError(
            f"`stagesurv {command}` needs Linux or another Unix. On Windows, install stagesurv in "
            "WSL (the Windows Subsystem for Linux), and run it there. `init`, `check`, `compare` "
            "and the notebook's functions need no WSL."
        )


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Make SIGTERM stop the command as Ctrl-C does. KeyboardInterrupt gets the signal's number."""
    _received_signals.clear()
    # A signal that the caller ignores, as a shell does for a background command, stays ignored.
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    for number, handler in handlers.items():
        if handler is not signal.SIG_IGN:
            signal.signal(number, _stop)
    try:
        yield
    finally:
        _received_signals.clear()
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _stop(signal_number: int, _frame: object) -> None:
    _received_signals.append(signal_number)
    raise KeyboardInterrupt(signal_number)


def working_directory(results: Path, config: Path) -> tuple[Path, Path]:
    """Return Snakemake's working directory, and the path of the results folder from there.

    Snakemake keeps its record of past jobs in its working directory. That is the parent of the
    results folder if a plain `snakemake` would be started there, so that both commands share the
    record. Otherwise it is the results folder itself.
    """
    results = Path(os.path.normpath(results.absolute()))
    config_folder = Path(os.path.normpath(config.parent.absolute()))
    is_in_usual_place = results.parent in (Path.cwd(), config_folder)
    has_plain_name = re.fullmatch(r"\w[\w.-]*", results.name)
    if is_in_usual_place and has_plain_name and os.access(results.parent, os.W_OK):
        return results.parent, Path(results.name)
    return results, Path()


def write_run_file(run: Run, path: Path) -> Path:
    """Store the run in a file, and return its path.

    Jobs read this file and not the config, so that all see the run as it was when it began.
    """
    store.write_atomically(path, store.record_bytes(run), run.folder.file_mode)
    return path


def run_snakemake(run_file: Path, target: str, options: Sequence[str], output: Output) -> Outcome:
    """Have Snakemake make a target, such as "run" or "cohorts", for the run in `run_file`.

    Snakemake runs in this process, so that killing the command leaves no scheduler behind.
    """
    from snakemake.cli import main

    from stagesurv.commands.slurm_executor import slurm_reporting_to

    words = ["--snakefile", str(paths.SNAKEFILE), *FIXED_OPTIONS, *options]
    words += ["--config", f"frozen_run={run_file}", f"target={target}"]
    outcome = Outcome()
    logger = logging.getLogger("snakemake.logging")
    with tempfile.TemporaryFile() as capture_file:
        with _output_redirected(None if output is Output.SNAKEMAKE else capture_file) as terminal:

            def show(line: str) -> None:
                # One write keeps the lines of several threads apart.
                terminal.write(f"{printable(line)}\n")

            tracker = _JobTracker(outcome, show if output is Output.PROGRESS else None)
            logger.addFilter(tracker)
            try:
                with slurm_reporting_to(show, outcome.slurm_failures):
                    main(words)
            except SystemExit as system_exit:
                outcome.succeeded = not system_exit.code
                if isinstance(system_exit.code, str):
                    print(system_exit.code, file=sys.stderr)
            finally:
                logger.removeFilter(tracker)
                tracker.restore_sigterm_handler()
        capture_file.seek(0)
        outcome.captured_output = capture_file.read().decode(errors="replace")
    if _received_signals:
        raise KeyboardInterrupt(_received_signals[0])
    return outcome


def jobs_due(run: Run, target: str, options: Sequence[str] = ()) -> list[AnnouncedJob]:
    """Return the jobs that Snakemake would run for a target. None of them is run."""
    with tempfile.TemporaryDirectory() as folder:
        run_file = write_run_file(run, Path(folder, "run.json"))
        outcome = run_snakemake(run_file, target, ["--dry-run", *options], Output.NOTHING)
    if not outcome.succeeded:
        last_error = outcome.captured_output.strip().rpartition("Error: ")[2]
        raise InputError(last_error)
    return list(outcome.jobs.values())


def prefix_commands(prefix: str) -> None:
    """Put a prefix before the command of each job that runs on this machine."""
    from snakemake.shell import shell

    # Snakemake reads single braces as placeholders.
    shell.prefix(prefix.replace("{", "{{").replace("}", "}}"))


class _JobTracker(logging.Filter):
    """Fills in an `Outcome` from Snakemake's log records, and may `show` each finished job."""

    def __init__(self, outcome: Outcome, show: Callable[[str], None] | None) -> None:
        super().__init__()
        self.outcome = outcome
        self.show = show
        self.sigterm_handler = signal.getsignal(signal.SIGTERM)

    def restore_sigterm_handler(self) -> None:
        """Replace the handler that Snakemake's scheduler sets, which waits for all queued jobs."""
        signal.signal(signal.SIGTERM, self.sigterm_handler)

    def filter(self, record: Any) -> bool:
        """Note what the record says about jobs. Every record is let through."""
        outcome = self.outcome
        event = str(getattr(record, "event", ""))
        # The rule "all" only names the target, and does no work.
        if event == "run_info":
            outcome.total = record.stats["total"] - record.stats.get("all", 0)
        elif event == "job_started":
            self.restore_sigterm_handler()
        elif event == "job_info" and record.rule_name != "all":
            outcome.jobs[record.jobid] = AnnouncedJob(
                record.rule_name,
                record.rule_msg,
                _paths_in(record.output),
                _paths_in(record.log),
                dict(record.wildcards),
            )
        elif event == "job_finished" and record.job_id in outcome.jobs:
            outcome.finished_ids.add(record.job_id)
            if self.show:
                finished_count = str(len(outcome.finished_ids)).rjust(len(str(outcome.total)))
                message = outcome.jobs[record.job_id].message
                self.show(f"[{finished_count}/{outcome.total}] {message}")
        return True


def _paths_in(logged_files: Sequence[str]) -> list[str]:
    """Return the files of a log record without the remarks that Snakemake adds in brackets."""
    return [file.partition(" (")[0] for file in logged_files]


@contextmanager
def _output_redirected(file: IO[bytes] | None) -> Iterator[TextIO]:
    """Send all that this process and its children print to `file`, and yield the terminal.

    Without a file, nothing is redirected.
    """
    original_descriptors = {descriptor: os.dup(descriptor) for descriptor in (STDOUT, STDERR)}
    try:
        with os.fdopen(os.dup(STDOUT), "w", buffering=1, errors="replace") as terminal:
            if file:
                for descriptor in original_descriptors:
                    os.dup2(file.fileno(), descriptor)
            yield terminal
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        for descriptor, original in original_descriptors.items():
            os.dup2(original, descriptor)
            os.close(original)
