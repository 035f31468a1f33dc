"""Whether Snakemake's record of past jobs is the record of this results folder.

Snakemake keeps it in the working directory, and without it takes any file for up to date. So a
folder that was moved, restored, or last run from elsewhere is computed anew. Each run leaves the
same random mark in both places; if they differ, a file that all jobs depend on gets new content.
"""

import uuid
from contextlib import suppress
from pathlib import Path

from stagesurv.pipeline.folder import Folder
from stagesurv.pipeline.store import key_of, write_atomically


def origin_of(folder: Folder) -> Path:
    """The file that all jobs depend on, renewed if the record cannot be trusted."""
    origin = _beside_record(folder, "origin")
    if not origin.exists() or not is_trusted(folder):
        write_atomically(origin, uuid.uuid4().hex.encode())
    return origin


def is_trusted(folder: Folder) -> bool:
    return turn_of(folder) == _read(_beside_record(folder, "turn")) != b""


def take_turn(folder: Folder) -> bytes:
    turn = uuid.uuid4().hex.encode()
    write_atomically(folder.work / "turn", turn, folder.file_mode)
    write_atomically(_beside_record(folder, "turn"), turn)
    # The record has exact counts among the params, so it is as private as the working files.
    with suppress(OSError):
        Path(".snakemake").chmod(folder.folder_mode)
    return turn


def turn_of(folder: Folder) -> bytes:
    return _read(folder.work / "turn")


def _beside_record(folder: Folder, name: str) -> Path:
    return Path(".snakemake", "stagesurv", f"{key_of(folder.path)}.{name}")


def _read(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes()
    return b""
