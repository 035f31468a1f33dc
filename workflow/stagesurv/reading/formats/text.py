"""A text file's bytes, unpacked and in UTF-8."""

import codecs
import gzip
import json
import re
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from stagesurv.errors import InputError
from stagesurv.reading.limits import check_size
from stagesurv.reading.table import Request
from stagesurv.settings.base import as_data

CHUNK = 1 << 24
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1257", "cp1254", "cp1253")


def read_text(path: Path, request: Request) -> tuple[bytes, list[str]]:
    """The text, and a note if its encoding had to be chosen."""
    data, notes = _unpacked(path), []
    encoding = request.settings.encoding or _marked_encoding(data)
    if encoding is None and not _is_utf8(data):
        _refuse_mixed_encodings(path, data, request)
        encoding = _code_page(data, request)
        notes.append(
            f"{path.name}: is not UTF-8 and was read as {encoding}. If accents look wrong, set "
            f"{request.key}.encoding."
        )
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except (UnicodeError, LookupError):
            raise InputError(
                f"{path.name}: is not text in {encoding}. Set {request.key}.encoding, or save it "
                "as UTF-8."
            ) from None
    if b"\0" in data[:CHUNK].rstrip(b"\0"):
        raise InputError(f"{path.name}: is not text, nor a format that is read. Export it as CSV.")
    # Old programs end a file with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0"), notes


def _unpacked(path: Path) -> bytes:
    packed = path.stat().st_size
    check_size(path.name, packed, packed)
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    chunks: list[bytes] = []
    with gzip.open(path) as file:
        while chunk := file.read(CHUNK):
            chunks.append(chunk)
            check_size(path.name, len(chunks) * CHUNK, packed)
    return b"".join(chunks)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        if not data.isascii():
            pa.array([data], pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _refuse_mixed_encodings(path: Path, data: bytes, request: Request) -> None:
    """Mostly UTF-8: read as a code page, every accent would be garbled."""
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * broken:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path.name}, line {line}: is not UTF-8, though most of the file is. Correct that "
            f"line, or set {request.key}.encoding."
        )


def _code_page(data: bytes, request: Request) -> str:
    """The one in which the config's own accented words are found; Western European otherwise."""
    config = json.dumps([request.wanted, as_data(request.settings)], ensure_ascii=False)
    words = {word for word in re.findall(r"\w+", config) if not word.isascii()}

    def found(page: str) -> int:
        count = 0
        for word in words:
            with suppress(UnicodeError):
                count += word.encode(page) in data
        return count

    return max(CODE_PAGES, key=found)
