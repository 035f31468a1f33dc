"""What a step can do while it runs: read what it needs, and write into its own folder."""

import atexit
import gc
import io
import re
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stagesurv.pipeline import store
from stagesurv.pipeline.failures import FAILED, describe_failure
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.tasks import Order, Task

# Collecting pandas' objects at exit would take a sixth of a short job's time.
atexit.register(gc.freeze)


@dataclass
class Job:
    run: Run
    task: Task
    made: list[Path] = field(default_factory=list)

    @property
    def settings(self) -> Any:
        return self.task.settings

    @property
    def folder(self) -> Path:
        return self.run.work / self.task.folder

    def folders(self, need: str) -> list[Path]:
        tasks = self.task.needs.get(need, [])
        return list(dict.fromkeys(self.run.work / task.folder for task in tasks))

    def read(self, need: str, name: str) -> pd.DataFrame:
        return read_frame(self.folders(need)[0] / f"{name}.parquet")

    def read_json(self, need: str, name: str) -> Any:
        return store.read_json(self.folders(need)[0] / f"{name}.json")

    def write(self, name: str, table: pd.DataFrame | pa.Table) -> None:
        if isinstance(table, pd.DataFrame):
            table = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
        buffer = io.BytesIO()
        pq.write_table(table, buffer)
        self.write_bytes(self.folder / f"{name}.parquet", buffer.getvalue())

    def write_json(self, name: str, content: Any) -> None:
        self.write_bytes(self.folder / f"{name}.json", store.json_bytes(content))

    def write_bytes(self, path: Path, content: bytes) -> None:
        store.write_atomically(path, content, self.run.private_mode)
        self.made.append(path)

    def numbers_to_make(self) -> Iterator[int]:
        """The batch's numbers that are not cached yet. Each gets a receipt of its own."""
        for number in self.task.batch or ():
            receipt = self.folder / f"{number}.json"
            if not store.is_whole(receipt):
                before = len(self.made)
                yield number
                store.write_receipt(receipt, self.made[before:], self.run.private_mode)
                print(f"made number {number}")
            listed = store.read_json(receipt)["files"]
            self.made += [receipt, *(self.folder / name for name in listed)]

    def finish(self) -> None:
        receipt = self.run.work / self.task.receipt
        store.write_receipt(receipt, dict.fromkeys(self.made), self.run.private_mode)


def read_table(path: Path) -> pa.Table:
    # pq.read_table would import pyarrow.dataset, which is slow to load.
    with pq.ParquetFile(path) as file:
        return file.read(use_threads=False)


def read_frame(path: Path) -> pd.DataFrame:
    return read_table(path).to_pandas(use_threads=False)


@contextmanager
def running(order: Order) -> Iterator[Job]:
    """As `logged`, for a job's own process: a failure ends it with its cause, not a traceback."""
    try:
        with logged(order) as job:
            yield job
    except Exception as error:
        sys.exit(f"Error: {describe_failure(error)}")


@contextmanager
def logged(order: Order) -> Iterator[Job]:
    """Run a step: its output goes to its log, and it gets a receipt only if it ends well."""
    run, task = order.run, order.task
    job, log, start = Job(run, task), io.StringIO(), time.monotonic()
    stdout, sys.stdout = sys.stdout, log
    try:
        print(f"{task.rule} {task.analysis} {task.part}")
        yield job
        job.finish()
        print(f"took {time.monotonic() - start:.2f} s{_peak_memory()}")
    except Exception as error:
        print(traceback.format_exc())
        print(FAILED + describe_failure(error))
        raise
    finally:
        sys.stdout = stdout
        # With a full disk, the step's own error is the one to show.
        with suppress(OSError):
            store.write_atomically(run.work / task.log, log.getvalue().encode(), run.private_mode)


def _peak_memory() -> str:
    """Linux only: getrusage would count the memory of the process that started this one."""
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return f", peak memory {int(peak[1]) // 1000} MB"
    return ""
