"""Unpacks gzip, bz2, xz and zip files, and stops at one that holds far more than real data do."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from stagesurv.errors import InputError
from stagesurv.reading.inputs import MAX_FILES, is_companion_file
from stagesurv.reading.limits import check_size

CHUNK_BYTES = 1 << 24
# For each way of packing one file, a pattern for its first bytes and the function that opens it.
OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
SIGNATURE_BYTES = 16
ZIP_SIGNATURE = b"PK\x03\x04"
# A workbook is a zip archive too. It has one of these files.
FILES_OF_WORKBOOKS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype", "META-INF/manifest.xml"}
# The names of the documents that often come with the data in an archive.
DOCUMENT = re.compile(r"(?i)(read ?me|licen[cs]e)\b.*|.*\.(pdf|docx?|md|rtf)")
# This bit of a zipped file's flags says that it has a password.
HAS_PASSWORD = 0x1


def first_bytes(path: Path) -> bytes:
    """Return enough of a file's start to tell its format."""
    with path.open("rb") as file:
        return file.read(SIGNATURE_BYTES)


def unpacked_chunks(path: Path, chunk_bytes: int = CHUNK_BYTES) -> Iterator[bytes]:
    """Yield the bytes of a plain or packed file in pieces, and stop once it proves too large."""
    packed_bytes = path.stat().st_size
    check_size(path.name, packed_bytes, packed_bytes)
    opener = _opener_of(path) or open
    unpacked_bytes = 0
    try:
        with opener(path, "rb") as file:
            while chunk := file.read(chunk_bytes):
                unpacked_bytes += len(chunk)
                check_size(path.name, unpacked_bytes, packed_bytes)
                yield chunk
    except lzma.LZMAError as error:
        # The other kinds of damaged file raise an OSError, which the callers report.
        raise OSError(str(error)) from None


def is_archive(path: Path) -> bool:
    """Return whether a file is a zip archive of other files, and not a workbook."""
    if not first_bytes(path).startswith(ZIP_SIGNATURE):
        return False
    with ZipFile(path) as archive:
        return FILES_OF_WORKBOOKS.isdisjoint(archive.namelist())


@contextmanager
def files_in_archive(path: Path) -> Iterator[dict[str, Path]]:
    """Unpack a zip archive, and give the paths of its data files by their names in it.

    They are in a folder that only the user can read, and that is deleted after the `with` block.
    """
    with ZipFile(path) as archive, TemporaryDirectory(prefix="stagesurv-") as folder:
        members = [member for member in archive.infolist() if _may_be_needed(member)]
        _check_members(path, members)
        # `extract` writes only inside the folder, whatever a member's name says.
        paths = {member.filename: Path(archive.extract(member, folder)) for member in members}
        data_files = {name: file for name, file in paths.items() if not is_companion_file(file)}
        if not data_files:
            raise InputError(f"{path.name}: has no file of data. Check the path.")
        for name, file in data_files.items():
            # Each layer of packing would multiply the limit on the size.
            if _opener_of(file) or is_archive(file):
                raise InputError(f"{path.name}: {name!r} in it is packed again. Unpack it.")
        yield dict(sorted(data_files.items()))


def _opener_of(path: Path) -> Callable[..., Any] | None:
    """Return the function that opens a file packed by gzip, bz2 or xz, or None for any other."""
    start = first_bytes(path)
    for signature, opener in OPENERS.items():
        if re.match(signature, start):
            return opener
    return None


def _may_be_needed(member: ZipInfo) -> bool:
    """Return whether a member of an archive is a file, and neither hidden nor a document."""
    name = PurePosixPath(member.filename).name
    return not (member.is_dir() or name.startswith(".") or DOCUMENT.fullmatch(name))


def _check_members(path: Path, members: list[ZipInfo]) -> None:
    """Stop unless these members of an archive can be unpacked within the limits."""
    check_size(path.name, sum(member.file_size for member in members), path.stat().st_size)
    if len(members) > MAX_FILES:
        raise InputError(f"{path.name}: has over {MAX_FILES:,} files, the limit. Join some.")
    if len({member.filename.casefold() for member in members}) < len(members):
        raise InputError(f"{path.name}: has two files of the same name. Unpack it.")
    for member in members:
        # With any other method, Python may unpack more than the size that the archive states.
        is_usual_method = member.compress_type in (ZIP_STORED, ZIP_DEFLATED)
        if member.flag_bits & HAS_PASSWORD or not is_usual_method:
            raise InputError(
                f"{path.name}: has a password, or is packed by a rare method. Unpack it, and give "
                "the file inside."
            )
