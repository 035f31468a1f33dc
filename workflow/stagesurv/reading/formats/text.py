"""Reads a plain or packed text file, and finds its encoding."""

import codecs
import json
import re
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from stagesurv.errors import InputError
from stagesurv.messages import Message
from stagesurv.messages.case_file import FILE_ENCODING_GUESSED
from stagesurv.reading.formats.packed import CHUNK_BYTES, unpacked_chunks
from stagesurv.reading.table import Request
from stagesurv.settings.base import as_data

# UTF-32 comes first, as one of its marks begins with one of UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# UTF-16 without a mark is recognised in this many first bytes. Most of its high bytes are zero,
# but not much more than half of all its bytes, as they would be in UTF-32.
UTF_16_SAMPLE_BYTES = 400
MIN_ZERO_HIGH_BYTES = 0.8
MAX_ZERO_BYTES = 0.6
# Western European comes first, as the default.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1257", "cp1254", "cp1253")
REPLACEMENT_CHARACTER = "\ufffd"


def read_text(path: Path, request: Request) -> tuple[bytes, list[Message]]:
    """Return a file's text in UTF-8, with a note if its encoding had to be guessed."""
    data = b"".join(unpacked_chunks(path))
    notes = []
    encoding = request.settings.encoding or _wide_encoding(data)
    if encoding is None and not _is_utf8(data):
        _refuse_mixed_encodings(path, data, request)
        encoding = _guess_code_page(data, request)
        notes.append(FILE_ENCODING_GUESSED(file=path.name, encoding=encoding, key=request.key))
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except (UnicodeError, LookupError):
            raise InputError(
                f"{path.name}: is not text in {encoding}. Set {request.key}.encoding, or save it "
                "as UTF-8."
            ) from None
    # Text has no zero bytes, except as padding at its end.
    if b"\0" in data[:CHUNK_BYTES].rstrip(b"\0"):
        raise InputError(f"{path.name}: is not text, nor a format that is read. Export it as CSV.")
    # Old programs end a file with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0"), notes


def _wide_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if a byte-order mark or the zero bytes show it, and else None."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:UTF_16_SAMPLE_BYTES]
    if sample.count(0) < MAX_ZERO_BYTES * len(sample):
        for encoding, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
            if high_bytes.count(0) > MIN_ZERO_HIGH_BYTES * len(high_bytes):
                return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        if not data.isascii():
            # Arrow checks the bytes without making a decoded copy.
            pa.array([data], pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _refuse_mixed_encodings(path: Path, data: bytes, request: Request) -> None:
    """Stop if most of a file's accents are in UTF-8, since a code page would garble them all."""
    # Whatever is not UTF-8 becomes REPLACEMENT_CHARACTER, which is not ASCII either.
    text = data.decode(errors="replace")
    non_ascii_count = len(text) - len(text.encode("ascii", errors="ignore"))
    non_utf8_count = text.count(REPLACEMENT_CHARACTER)
    if non_ascii_count > 2 * non_utf8_count:
        line = text.count("\n", 0, text.index(REPLACEMENT_CHARACTER)) + 1
        raise InputError(
            f"{path.name}, line {line}: is not UTF-8, though most of the file is. Correct that "
            f"line, or set {request.key}.encoding."
        )


def _guess_code_page(data: bytes, request: Request) -> str:
    """Return the code page in which the file has the most of the config's accented words."""
    # The names of the wanted columns and the file's settings, as one text.
    config = json.dumps([request.wanted, as_data(request.settings)], ensure_ascii=False)
    accented_words = {word for word in re.findall(r"\w+", config) if not word.isascii()}

    def count_words_in_file(code_page: str) -> int:
        count = 0
        for word in accented_words:
            with suppress(UnicodeError):
                if word.encode(code_page) in data:
                    count += 1
        return count

    return max(CODE_PAGES, key=count_words_in_file)
