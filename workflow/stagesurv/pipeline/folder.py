"""The results folder: where things lie in it, who may read them, and holding it for one run."""

import errno
import fcntl
import json
import os
import shutil
import socket
import stat
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stagesurv.errors import InputError
from stagesurv.pipeline import store

FORMAT = 1
MARKER = "stagesurv.json"
SET_ASIDE, SMOOTHED = "set_aside.csv", "smoothed_life_table.csv"
OURS = ("work", "tables", "report", "validation", "edition.json", SET_ASIDE, SMOOTHED)
# Beside the cohorts, under names that no unit can have. FORMED stays the same when they are
# formed again, and KEY says from what.
FORMED, KEY, INDEX, RATES = "_formed.txt", "_key.json", "_index.json", "_life_table.parquet"

# The system drops a lock when its process ends, however it ends, so none is ever left behind.
_held: dict[Path, int] = {}


@dataclass(frozen=True)
class Folder:
    path: str
    share_with_group: bool = False

    @property
    def results(self) -> Path:
        return Path(self.path)

    @property
    def work(self) -> Path:
        return self.results / "work"

    @property
    def cohorts(self) -> Path:
        return self.work / "cohorts"

    @property
    def file_mode(self) -> int:
        """Of working files."""
        return 0o640 if self.share_with_group else 0o600

    @property
    def folder_mode(self) -> int:
        return 0o750 if self.share_with_group else 0o700

    def check(self, inputs: Iterable[Path]) -> None:
        results = self.results.resolve()
        for path in inputs:
            if any(path.resolve().is_relative_to(results / own) for own in OURS):
                raise InputError(
                    f"{path}: lies where results are written. Move it, or use --results."
                )
        if (results / MARKER).exists():
            check_format(results)
        elif taken := [name for name in OURS if (results / name).exists()]:
            raise InputError(
                f"{results} has a {taken[0]!r} but no {MARKER}, so it may not be stagesurv's to "
                "replace. Choose another folder with --results, or move that away."
            )

    def claim(self) -> None:
        """Make or open the folder, and hold it until this process ends."""
        if self.results.resolve() not in _held:
            self.results.mkdir(parents=True, exist_ok=True)
            _lock(self.results.resolve())
            self.make()
            unfinished = f"{store.UNFINISHED}*"
            remove([*self.results.glob(unfinished), *self.work.rglob(unfinished)])

    def make(self) -> None:
        marker = json.dumps({"format": FORMAT}, indent=1) + "\n"
        store.write_atomically(self.results / MARKER, marker.encode())
        self.work.mkdir(mode=0o700, exist_ok=True)
        if self.work.stat().st_mode & 0o777 != self.folder_mode:
            # The work folder comes last: it is what tells a later run that this was finished.
            for path in [self.results / SET_ASIDE, *self.work.rglob("*"), self.work]:
                self._set_mode(path)

    def open_up(self, folder: Path) -> None:
        """Give a folder that Snakemake made, and those above it, the work folder's mode."""
        for own in (folder, *folder.parents):
            if own.is_relative_to(self.work):
                self._set_mode(own)

    def withdraw_tables(self, current: Collection[str]) -> None:
        """Remove every analysis's tables but these: the others are stale, or no longer wanted."""
        tables = self.results / "tables"
        for about in tables.glob("*/analysis.json"):
            if about.parent.name not in current:
                remove([tables / f"{about.parent.name}.csv", about.parent])

    def _set_mode(self, path: Path) -> None:
        # A group member's files are not ours to change.
        with suppress(OSError):
            mode = path.lstat().st_mode
            if stat.S_ISDIR(mode):
                path.chmod(self.folder_mode | mode & stat.S_ISGID)
            elif stat.S_ISREG(mode):
                path.chmod(self.file_mode)


def check_format(results: Path) -> None:
    try:
        found = int(json.loads((results / MARKER).read_bytes())["format"])
    except (OSError, ValueError, KeyError, TypeError):
        # Damaged. A run writes it again.
        return
    if found > FORMAT:
        raise InputError(
            f"{results} has format {found}, and this stagesurv reads up to {FORMAT}. "
            "Upgrade stagesurv, or choose another folder."
        )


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
