"""Put finished files where users look for them, without ever showing half of them."""

import ctypes
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stagesurv.pipeline import store
from stagesurv.pipeline.job import Job

AT_WORKING_DIRECTORY, RENAME_EXCHANGE = -100, 2


@contextmanager
def new_folder(job: Job, name: str) -> Iterator[Path]:
    """A folder to fill. It takes its place in the job's own folder once it is complete."""
    mode = job.run.private_mode
    with _replacing(job.folder / name, job.folder) as folder:
        yield folder
        _set_modes(folder, mode)
    job.made += _files(job.folder / name)


def publish(job: Job, source: Path, target: Path) -> None:
    """Copy a file or folder out of the work folder. The job's receipt vouches for the copy too."""
    mode = 0o666 & ~job.run.umask
    if not target.parent.is_dir():
        target.parent.mkdir(exist_ok=True)
        target.parent.chmod(store.folder_mode(mode))
    if source.is_file():
        store.write_atomically(target, source.read_bytes(), mode)
        job.made.append(target)
        return
    # Staged beside the report and the tables, not in them, and on the same file system.
    with _replacing(target, job.run.results) as folder:
        shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        _set_modes(folder, mode)
    job.made += _files(target)


@contextmanager
def _replacing(target: Path, staging: Path) -> Iterator[Path]:
    new, old = store.unfinished_path(staging), store.unfinished_path(staging)
    new.mkdir(mode=0o700, parents=True)
    try:
        yield new
        if target.exists() and not _exchange(new, target):
            target.rename(old)
        if not target.exists():
            new.rename(target)
    finally:
        shutil.rmtree(new, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, where the system can: Linux, on most file systems."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    here = AT_WORKING_DIRECTORY
    return bool(
        rename and rename(here, os.fsencode(one), here, os.fsencode(other), RENAME_EXCHANGE) == 0
    )


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _set_modes(folder: Path, mode: int) -> None:
    for path in [folder, *folder.rglob("*")]:
        path.chmod(store.folder_mode(mode) if path.is_dir() else mode)
