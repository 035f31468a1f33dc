"""Files that are whole or absent, and the receipts that vouch for them.

A job's last act is to write a receipt with the checksum of each file that it made. Work counts as
done only while its receipt matches, so a kill, a full disk and a damaged file all look the same.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

UNFINISHED = ".unfinished-"


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def key_of(*things: Any) -> str:
    """A short name for plain data. The order of keys counts, as it orders tables and predictors."""
    return hashlib.sha256(json.dumps(things).encode()).hexdigest()[:20]


def unfinished_path(folder: Path) -> Path:
    return folder / f"{UNFINISHED}{uuid.uuid4().hex}"


def write_atomically(path: Path, content: bytes, mode: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = unfinished_path(path.parent)
    try:
        with os.fdopen(
            os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb"
        ) as file:
            file.write(content)
        temporary.chmod(mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def json_bytes(content: Any) -> bytes:
    return json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n"


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def write_receipt(receipt: Path, files: Iterable[Path], mode: int) -> None:
    digests = {os.path.relpath(path, receipt.parent): file_digest(path) for path in files}
    write_atomically(receipt, json_bytes({"files": digests}), mode)


def is_whole(receipt: Path) -> bool:
    try:
        files: Mapping[str, str] = read_json(receipt)["files"]
        return bool(files) and all(
            file_digest(Path(os.path.normpath(receipt.parent / name))) == digest
            for name, digest in files.items()
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False


def folder_mode(file_mode: int) -> int:
    """Whoever may read the files may enter their folder."""
    return file_mode | (file_mode & 0o444) >> 2
