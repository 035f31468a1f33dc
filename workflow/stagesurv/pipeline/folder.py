"""The results folder: claiming it for one run, and clearing what can no longer be trusted."""

import errno
import fcntl
import os
import shutil
import socket
import stat
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from stagesurv.errors import InputError
from stagesurv.pipeline import store
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.tasks import Task

FORMAT = 1
MARKER = "stagesurv.json"
SET_ASIDE = "set_aside.csv"
OURS = ("work", "tables", "report", "validation", "edition.json", SET_ASIDE)

# The system drops a lock when its process ends, however it ends, so none is ever left behind.
_held: dict[Path, int] = {}


def claim(run: Run) -> None:
    """Make or open the folder, and hold it until this process ends."""
    if run.results in _held:
        return
    check_folder(run)
    run.results.mkdir(parents=True, exist_ok=True)
    _lock(run.results)
    marker = store.json_bytes({"format": FORMAT})
    store.write_atomically(run.results / MARKER, marker, 0o666 & ~run.umask)
    run.work.mkdir(mode=0o700, exist_ok=True)
    if run.work.stat().st_mode & 0o777 != store.folder_mode(run.private_mode):
        set_privacy(run, run.results / SET_ASIDE)
        set_privacy(run, run.work)
    for folder in (run.results, run.results / "tables"):
        remove(folder.glob(f"{store.UNFINISHED}*"))


def check_folder(run: Run) -> None:
    results = run.results
    for name in [*run.inputs, str(run.config_path)]:
        if any((run.base / name).resolve().is_relative_to(results / own) for own in OURS):
            raise InputError(f"{name}: lies where results are written. Move it, or use --results.")
    if (results / MARKER).exists():
        check_format(results)
    elif taken := [name for name in OURS if (results / name).exists()]:
        raise InputError(
            f"{results} has a {taken[0]!r} but no {MARKER}, so it may not be stagesurv's to "
            "replace. Choose another folder with --results, or move that away."
        )


def check_format(results: Path) -> None:
    try:
        found = int(store.read_json(results / MARKER)["format"])
    except (OSError, ValueError, KeyError, TypeError):
        # Damaged. Nothing in the folder is trusted without a matching receipt anyway.
        return
    if found > FORMAT:
        raise InputError(
            f"{results} has format {found}, and this stagesurv reads up to {FORMAT}. "
            "Upgrade stagesurv, or choose another folder."
        )


def due(run: Run, tasks: Iterable[Task]) -> list[Task]:
    """The tasks that are not done, or whose files are damaged, and all that follows from them."""
    found: dict[PurePosixPath, Task] = {}
    for task in tasks:
        follows = any(need.receipt in found for needs in task.needs.values() for need in needs)
        if follows or not store.is_whole(run.work / task.receipt):
            found[task.receipt] = task
    return list(found.values())


def reopen(run: Run, tasks: Iterable[Task]) -> None:
    """Take away the receipts of due tasks, so that Snakemake runs them."""
    for task in tasks:
        remove([run.work / task.receipt, run.work / task.log])
        remove((run.work / task.folder).glob(f"{store.UNFINISHED}*"))


def withdraw_tables(run: Run, current: Collection[str]) -> None:
    """Remove every analysis's tables but these: the others are stale, or no longer wanted."""
    tables = run.results / "tables"
    for about in tables.glob("*/analysis.json"):
        if about.parent.name not in current:
            remove([tables / f"{about.parent.name}.csv", about.parent])


def unneeded(run: Run, tasks: Iterable[Task]) -> list[Path]:
    """The outermost files and folders of the work folder that none of these tasks uses."""
    kept = {run.work / task.folder for task in tasks} | {run.work / ".snakemake", run.last_run}
    above = {
        parent for folder in kept for parent in folder.parents if parent.is_relative_to(run.work)
    }
    inside = (path for folder in above if folder.is_dir() for path in folder.iterdir())
    return sorted(path for path in inside if path not in kept and path not in above)


def set_privacy(run: Run, top: Path) -> None:
    # `top` comes last: it is what tells a later run that this was finished.
    for path in [*top.rglob("*"), top]:
        # Snakemake may still be tidying up, and a group member's files are not ours to change.
        with suppress(OSError):
            mode = path.lstat().st_mode
            if stat.S_ISDIR(mode):
                path.chmod(store.folder_mode(run.private_mode) | mode & stat.S_ISGID)
            elif stat.S_ISREG(mode):
                path.chmod(run.private_mode)


def remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def _lock(results: Path) -> None:
    handle = os.open(results / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks; a run must still be possible there.
        if error.errno in (errno.EACCES, errno.EAGAIN):
            holder = os.read(handle, 200).decode(errors="replace")
            os.close(handle)
            raise InputError(
                f"{results} is in use by another run ({holder}). Wait for it to end, or choose "
                "another folder with --results."
            ) from None
    _held[results] = handle
    os.ftruncate(handle, 0)
    os.write(handle, f"process {os.getpid()} on {socket.gethostname()}".encode())
