"""The results folder: where things lie in it, who may read them, and holding it for one run."""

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

# The version of the layout of `tables` and of edition.json.
FORMAT = 1
# This file marks a folder as a results folder, and says which format it has.
MARKER = "stagesurv.json"
SET_ASIDE = "set_aside.csv"
SMOOTHED = "smoothed_life_table.csv"
# All that a run may write or replace in a results folder.
OUTPUTS = ("work", "tables", "report", "validation", "edition.json", SET_ASIDE, SMOOTHED)

# These files lie beside the cohorts, under names that no unit can have.
# The sign that the cohorts are formed. It stays the same when they are formed again.
FORMED = "_formed.txt"
# A digest of all that they were formed from.
KEY = "_key.json"
# The list of the cohorts, and the life table.
INDEX = "_index.json"
RATES = "_life_table.parquet"
# The tumours that count for the incidence of one site of the annual report.
TUMOURS = "_tumours_{unit}.parquet"

# The lock of each folder that this process holds. The system drops a lock when its process ends,
# however it ends, so none is ever left behind.
_locks: dict[Path, object] = {}


@dataclass(frozen=True)
class Folder:
    """One results folder. Its working files have patients' records, so they are kept private."""

    path: str
    # Whether the members of the user's group may read the working files too.
    share_with_group: bool = False

    @property
    def results(self) -> Path:
        """The folder itself."""
        return Path(self.path)

    @property
    def work(self) -> Path:
        """The folder of the working files."""
        return self.results / "work"

    @property
    def cohorts(self) -> Path:
        """The folder that has each unit's patients."""
        return self.work / "cohorts"

    @property
    def file_mode(self) -> int:
        """The permissions of a working file."""
        return 0o640 if self.share_with_group else 0o600

    @property
    def folder_mode(self) -> int:
        """The permissions of a folder of working files."""
        return 0o750 if self.share_with_group else 0o700

    def check(self, inputs: Iterable[Path]) -> None:
        """Raise an error if a run would overwrite one of its inputs, or another program's files.

        It also refuses a results folder that has a later format than this release can read.
        """
        results = self.results.resolve()
        for path in inputs:
            if any(path.resolve().is_relative_to(results / name) for name in OUTPUTS):
                raise InputError(
                    f"{path}: lies where results are written. Move it, or use --results."
                )
        if (results / MARKER).exists():
            check_format(results)
        elif existing_outputs := [name for name in OUTPUTS if (results / name).exists()]:
            raise InputError(
                f"{results} has a {existing_outputs[0]!r} but no {MARKER}, so it may not be "
                "stagesurv's to replace. Choose another folder with --results, or move that away."
            )

    def claim(self) -> None:
        """Make or open the results folder, and lock it until this process ends.

        The half-written files of a run that was killed are removed.
        """
        if self.results.resolve() in _locks:
            return
        self.results.mkdir(parents=True, exist_ok=True)
        _lock(self.results.resolve())
        self.make()
        unfinished_pattern = f"{store.UNFINISHED}*"
        remove([*self.results.glob(unfinished_pattern), *self.work.rglob(unfinished_pattern)])

    def make(self) -> None:
        """Write the file that marks a results folder, and make the work folder inside it.

        If `share_with_group` has changed, all the private files get their new permissions.
        """
        marker = json.dumps({"format": FORMAT}, indent=1) + "\n"
        store.write_atomically(self.results / MARKER, marker.encode())
        self.work.mkdir(mode=0o700, exist_ok=True)
        if self.work.stat().st_mode & 0o777 != self.folder_mode:
            # The work folder comes last, as its permissions tell a later run that all were changed.
            for path in [self.results / SET_ASIDE, *self.work.rglob("*"), self.work]:
                self._set_mode(path)

    def set_modes_up_to_work(self, folder: Path) -> None:
        """Give a folder that Snakemake made, and those above it, the work folder's permissions."""
        for path in (folder, *folder.parents):
            if path.is_relative_to(self.work):
                self._set_mode(path)

    def withdraw_tables(self, current_analyses: Collection[str]) -> None:
        """Delete the tables of results, except those of the `current_analyses`."""
        tables = self.results / "tables"
        for metadata_file in tables.glob("*/analysis.json"):
            folder = metadata_file.parent
            if folder.name not in current_analyses:
                remove([tables / f"{folder.name}.csv", folder])

    def _set_mode(self, path: Path) -> None:
        """Give a file or a folder the permissions of the working files. A link is left as it is."""
        # A file that another member of the group made cannot be changed, and is skipped.
        with suppress(OSError):
            mode = path.lstat().st_mode
            if stat.S_ISDIR(mode):
                # The set-group-ID bit is kept, so that new files go on getting the folder's group.
                path.chmod(self.folder_mode | (mode & stat.S_ISGID))
            elif stat.S_ISREG(mode):
                path.chmod(self.file_mode)


def check_format(results: Path) -> None:
    """Raise an error if a results folder was written by a release with a later format."""
    try:
        folder_format = int(json.loads((results / MARKER).read_bytes())["format"])
    except (OSError, ValueError, KeyError, TypeError):
        # The marker is damaged. A run writes it again.
        return
    if folder_format > FORMAT:
        raise InputError(
            f"{results} has format {folder_format}, and this stagesurv reads up to {FORMAT}. "
            "Upgrade stagesurv, or choose another folder."
        )


def remove(paths: Iterable[Path]) -> None:
    """Delete files and whole folders, if they exist. A link is deleted, and not followed."""
    for path in list(paths):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def _lock(results: Path) -> None:
    """Lock a results folder for this process, or raise an error if another run holds it."""
    # Every job imports this module, and none of them needs filelock.
    from filelock import FileLock, Timeout

    lock_file = results / ".lock"
    # A soft lock is a file that a killed run would leave behind.
    lock = FileLock(lock_file, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        holder = ""
        with suppress(OSError):
            holder = f" ({lock_file.read_text('utf-8', errors='replace')})"
        raise InputError(
            f"{results} is in use by another run{holder}. Wait for it to end, or choose another "
            "folder with --results."
        ) from None
    except PermissionError:
        raise
    except OSError:
        # Some cluster file systems have no locks, and a run must still be possible there.
        pass
    _locks[results] = lock
    # Some systems do not let a locked file be written, or read.
    with suppress(OSError):
        lock_file.write_text(f"process {os.getpid()} on {socket.gethostname()}", "utf-8")
