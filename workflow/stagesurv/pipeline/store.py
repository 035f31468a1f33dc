"""Working files that are whole or absent, and that carry their own checksum."""

import hashlib
import os
import uuid
import zlib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

UNFINISHED = ".unfinished-"
# Stands somewhere in each file. Its zeros are then replaced by the checksum of the file as it was.
SEAL, BLANK = b"stagesurv-crc32:", b"00000000"
Kind = TypeVar("Kind")


class DamagedFile(Exception):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path}: is missing or damaged. Run the command again to remake it.")
        self.path = path


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def key_of(*things: Any) -> str:
    """A short name for plain data. The order of keys counts, as it orders tables and predictors."""
    return hashlib.sha256(msgspec.json.encode(things)).hexdigest()[:20]


def unfinished_path(folder: Path) -> Path:
    return folder / f"{UNFINISHED}{uuid.uuid4().hex}"


def write_atomically(path: Path, content: bytes | bytearray, mode: int | None = None) -> None:
    """Without a mode, the file gets the user's usual one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = unfinished_path(path.parent)
    try:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with os.fdopen(os.open(temporary, flags, mode or 0o666), "wb") as file:
            file.write(content)
        if mode:
            temporary.chmod(mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def sealed(content: Any) -> bytearray:
    own = bytearray(content)
    start = own.rindex(SEAL + BLANK) + len(SEAL)
    own[start : start + len(BLANK)] = b"%08x" % zlib.crc32(own)
    return own


def read_sealed(path: Path) -> bytes:
    content = path.read_bytes() if path.is_file() else b""
    start, view = content.rfind(SEAL) + len(SEAL), memoryview(content)
    end = start + len(BLANK)
    found = zlib.crc32(view[end:], zlib.crc32(BLANK, zlib.crc32(view[:start])))
    if content[start:end] != b"%08x" % found:
        raise DamagedFile(path)
    return content


def as_if_stored(record: Kind) -> Kind:
    """A default of 1 is read back as 1.0, and Snakemake would take that for a changed param."""
    return msgspec.json.decode(msgspec.json.encode(record), type=type(record))


def record_bytes(record: Any) -> bytearray:
    return sealed(msgspec.json.encode([record, (SEAL + BLANK).decode()]))


def read_record(path: Path, kind: type[Kind]) -> Kind:
    try:
        return msgspec.convert(msgspec.json.decode(read_sealed(path))[0], kind)
    except msgspec.MsgspecError:
        raise DamagedFile(path) from None
