"""What every script does alike: keep a log, write privately, and fail in plain words."""

import atexit
import gc
import io
import re
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from stagesurv.errors import InputError
from stagesurv.pipeline import history, store
from stagesurv.pipeline.failures import FAILED, describe_failure
from stagesurv.pipeline.folder import FORMED, Folder

# Collecting pandas' objects at exit would take a sixth of a short job's time.
atexit.register(gc.freeze)


class Job:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.turn = folder, history.turn_of(folder)

    def write(self, path: str | Path, content: bytes | bytearray) -> None:
        """A working file."""
        self.check_turn()
        store.write_atomically(Path(path), content, self.folder.file_mode)
        self.folder.open_up(Path(path).parent)

    def check_turn(self) -> None:
        """A job may outlive a run that was killed, and must not overwrite the next one's work."""
        if history.turn_of(self.folder) != self.turn:
            raise InputError("A later run has taken over the results folder.")


@contextmanager
def running(snakemake: Any) -> Iterator[Job]:
    job, log, start = Job(Folder(**snakemake.config["folder"])), io.StringIO(), time.monotonic()
    try:
        with redirect_stdout(log):
            print(snakemake.rule, *snakemake.wildcards)
            yield job
            print(f"took {time.monotonic() - start:.2f} s{_peak_memory()}")
    except Exception as error:
        if isinstance(error, store.DamagedFile):
            is_cohort = error.path.parent == job.folder.cohorts
            (job.folder.cohorts / FORMED if is_cohort else error.path).unlink(missing_ok=True)
        log.write(f"{traceback.format_exc()}\n{FAILED}{describe_failure(error)}\n")
        sys.exit(f"Error: {describe_failure(error)}")
    finally:
        # With a full disk, the step's own error is the one to show.
        with suppress(OSError, InputError):
            job.write(snakemake.log[0], log.getvalue().encode())


def _peak_memory() -> str:
    """Linux only: getrusage would count the memory of the process that started this one."""
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return f", peak memory {int(peak[1]) // 1000} MB"
    return ""
