"""Snakemake, called by its own command line and followed through its log records."""

import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TextIO

from stagesurv import paths
from stagesurv.pipeline import store
from stagesurv.pipeline.run import Run

OPTIONS = (
    # The folder has its own lock, which no kill leaves behind; and the code's digest is a param.
    *("--nolock", "--rerun-incomplete", "--rerun-triggers", "mtime", "params", "input"),
    *("--max-checksum-file-size", "4GB", "--keep-going", "--scheduler", "greedy"),
    *("--workflow-profile", "none"),
)


@dataclass(frozen=True)
class Step:
    """One job, as Snakemake announced it."""

    rule: str
    message: str
    files: list[str]
    logs: list[str]

    @property
    def unit(self) -> str:
        return self.message.rpartition(": ")[0]

    @property
    def doing(self) -> str:
        return self.message.rpartition(": ")[2]


@dataclass
class Outcome:
    succeeded: bool = False
    steps: dict[int, Step] = field(default_factory=dict)
    finished: set[int] = field(default_factory=set)
    total: int = 0
    said: str = ""


def working_directory(results: Path, config: Path) -> tuple[Path, Path]:
    """Where Snakemake works and keeps its record, and the results folder as seen from there.

    Where a plain `snakemake` would be started beside the folder, both then share that record.
    """
    results = Path(os.path.normpath(results.absolute()))
    is_near = results.parent in (Path.cwd(), Path(os.path.normpath(config.parent.absolute())))
    if is_near and re.fullmatch(r"\w[\w.-]*", results.name) and os.access(results.parent, os.W_OK):
        return results.parent, Path(results.name)
    return results, Path()


def snakemake(
    frozen: Path, target: str, options: Sequence[str], *, shown: bool = False, quiet: bool = False
) -> Outcome:
    """In this process, so that killing the command leaves no scheduler behind.

    Snakemake's own output is `shown`, or else a line for each job that finishes, unless `quiet`.
    """
    from snakemake.cli import main

    words = ["--snakefile", str(paths.SNAKEFILE), *OPTIONS, *options]
    words += ["--config", f"frozen_run={frozen}", f"target={target}"]
    outcome, logger = Outcome(), logging.getLogger("snakemake.logging")
    with tempfile.TemporaryFile() as said:
        with _captured(None if shown else said) as terminal:
            follower = _Follower(outcome, None if shown or quiet else terminal)
            logger.addFilter(follower)
            try:
                main(words)
            except SystemExit as stopped:
                outcome.succeeded = not stopped.code
                if isinstance(stopped.code, str):
                    print(stopped.code, file=sys.stderr)
            finally:
                logger.removeFilter(follower)
        said.seek(0)
        outcome.said = said.read().decode(errors="replace")
    return outcome


def prefix_commands(prefix: str) -> None:
    """For the jobs that run on this machine."""
    from snakemake.shell import shell

    shell.prefix(prefix.replace("{", "{{").replace("}", "}}"))


def freeze(run: Run, path: Path) -> Path:
    """All jobs must see the run as it was when it began, wherever they run."""
    store.write_atomically(path, store.record_bytes(run), run.folder.file_mode)
    return path


class _Follower(logging.Filter):
    def __init__(self, outcome: Outcome, terminal: TextIO | None) -> None:
        super().__init__()
        self.outcome, self.terminal = outcome, terminal

    def filter(self, record: Any) -> bool:
        outcome, event = self.outcome, str(getattr(record, "event", ""))
        if event == "run_info":
            outcome.total = record.stats["total"] - record.stats.get("all", 0)
        elif event == "job_info" and record.rule_name != "all":
            files, logs = (
                [own.partition(" (")[0] for own in of] for of in (record.output, record.log)
            )
            outcome.steps[record.jobid] = Step(record.rule_name, record.rule_msg, files, logs)
        elif event == "job_finished" and record.job_id in outcome.steps:
            outcome.finished.add(record.job_id)
            if self.terminal:
                count = f"[{len(outcome.finished):>{len(str(outcome.total))}}/{outcome.total}]"
                print(count, outcome.steps[record.job_id].message, file=self.terminal)
        return True


@contextmanager
def _captured(file: IO[bytes] | None) -> Iterator[TextIO]:
    """Send all that this process and its children print to `file`, and yield the terminal."""
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with os.fdopen(os.dup(1), "w", buffering=1, errors="replace") as terminal:
            for descriptor in saved if file else ():
                os.dup2(file.fileno() if file else descriptor, descriptor)
            yield terminal
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)
