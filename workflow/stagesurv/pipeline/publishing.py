"""Put finished files where users look for them, without ever showing half of them."""

import ctypes
import io
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stagesurv.pipeline import store

# Linux's AT_FDCWD, and the flag that makes renameat2 swap two paths.
AT_WORKING_DIRECTORY = -100
RENAME_EXCHANGE = 2


@contextmanager
def scratch(work: Path) -> Iterator[Path]:
    """Give a temporary folder inside the work folder `work`, so that it is just as private."""
    with tempfile.TemporaryDirectory(prefix=store.UNFINISHED, dir=work) as folder:
        yield Path(folder)


def packed(folder: Path) -> bytes:
    """Return the bytes of a ZIP file with all of a folder's files.

    One file is quicker to keep than many, and a ZIP file has a checksum of each member.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            archive.writestr(zipfile.ZipInfo(str(path.relative_to(folder))), path.read_bytes())
    return buffer.getvalue()


def unpack(path: str | Path, folder: Path, without: str | None = None) -> Path:
    """Unpack the ZIP file at `path` into a folder, and return the folder.

    `without` is a file name, such as "curves.csv". Files of that name are skipped.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.namelist() if Path(member).name != without]
            archive.extractall(folder, members)
    except (zipfile.BadZipFile, EOFError, NotImplementedError):
        raise store.DamagedFile(Path(path)) from None
    return folder


def matches(path: Path, folder: Path) -> bool:
    """Return whether the folder has every file of the ZIP file at `path`, unchanged.

    It returns False if a file is missing, or the ZIP file is damaged.
    """
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return all(
            zlib.crc32((folder / member.filename).read_bytes()) == member.CRC
            for member in archive.infolist()
        )
    return False


def replace_folder(new: Path, target: Path) -> None:
    """Move the folder `new` to the path `target`. The old folder ends up in the parent of `new`.

    If possible the two are swapped in one step, so that `target` always exists. Otherwise the old
    folder is moved away first.
    """
    if target.exists() and not _exchange(new, target):
        target.rename(store.unfinished_path(new.parent))
    if not target.exists():
        new.rename(target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, and return whether that worked. It does on most of Linux."""
    if sys.platform != "linux":
        return False
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    if renameat2 is None:
        return False
    working_directory = AT_WORKING_DIRECTORY
    status = renameat2(
        working_directory,
        os.fsencode(first),
        working_directory,
        os.fsencode(second),
        RENAME_EXCHANGE,
    )
    return bool(status == 0)
