"""Put finished files where users look for them, without ever showing half of them."""

import ctypes
import io
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stagesurv.pipeline import store

AT_WORKING_DIRECTORY, RENAME_EXCHANGE = -100, 2


@contextmanager
def scratch(work: Path) -> Iterator[Path]:
    """A folder for the moment, in the work folder, as private as that."""
    with tempfile.TemporaryDirectory(prefix=store.UNFINISHED, dir=work) as folder:
        yield Path(folder)


def packed(folder: Path) -> bytes:
    """Many small files as one, which is quicker to keep and has checksums."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            archive.writestr(zipfile.ZipInfo(str(path.relative_to(folder))), path.read_bytes())
    return buffer.getvalue()


def unpack(path: str | Path, folder: Path, without: str | None = None) -> Path:
    try:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder, [n for n in archive.namelist() if Path(n).name != without])
    except (zipfile.BadZipFile, EOFError, NotImplementedError):
        raise store.DamagedFile(Path(path)) from None
    return folder


def matches(path: Path, folder: Path) -> bool:
    """Whether the folder still has the packed files as they were. False if either is damaged."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        files = archive.infolist()
        return all(zlib.crc32((folder / own.filename).read_bytes()) == own.CRC for own in files)
    return False


def replace_folder(new: Path, target: Path) -> None:
    """The old one is left beside the new one's former place."""
    if target.exists() and not _exchange(new, target):
        target.rename(store.unfinished_path(new.parent))
    if not target.exists():
        new.rename(target)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, where the system can: Linux, on most file systems."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    here = AT_WORKING_DIRECTORY
    return bool(
        rename and rename(here, os.fsencode(one), here, os.fsencode(other), RENAME_EXCHANGE) == 0
    )
