"""A line on the terminal for each job that finishes, in place of Snakemake's own output."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, TextIO

from stagesurv.commands.steps import step_name
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.tasks import Task

SECONDS_BETWEEN_LOOKS = 0.5


@contextmanager
def captured_output(file: IO[bytes]) -> Iterator[TextIO]:
    """Send all that this process and its children print to `file`, and yield the terminal."""
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with os.fdopen(os.dup(1), "w", buffering=1, errors="replace") as terminal:
            for descriptor in saved:
                os.dup2(file.fileno(), descriptor)
            yield terminal
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


@contextmanager
def showing_progress(run: Run, due: list[Task], terminal: TextIO) -> Iterator[None]:
    """Watches for receipts, so it works the same wherever the jobs run."""
    waiting, ended = {task: run.work / task.receipt for task in due}, threading.Event()

    def look() -> None:
        for task in [task for task, receipt in waiting.items() if receipt.exists()]:
            del waiting[task]
            count = f"[{len(due) - len(waiting):>{len(str(len(due)))}}/{len(due)}]"
            owner = f"{task.analysis}: " if task.analysis else ""
            batch = f" {task.part}" if task.batch else ""
            print(f"{count} {owner}{step_name(task)}{batch}", file=terminal)

    def watch() -> None:
        while not ended.wait(SECONDS_BETWEEN_LOOKS):
            look()

    print(f"Running {len(due)} {'job' if len(due) == 1 else 'jobs'} ...", file=terminal)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
        look()
