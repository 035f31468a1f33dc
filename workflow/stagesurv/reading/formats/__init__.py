"""Reads a file of any known format into a `Table`, or into one for each of its parts.

To add a format, add a module and name it in `FORMATS` or `MARKUP_FORMATS`. The module needs
`read(path, request) -> Table`, and `ERRORS`, the exceptions that mean a damaged file. Only the
module for workbooks has `read_sheets` instead.
"""

import importlib
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from zipfile import BadZipFile

from stagesurv.errors import InputError, listed, problems_at
from stagesurv.reading.formats.packed import (
    files_in_archive,
    first_bytes,
    is_archive,
    unpacked_chunks,
)
from stagesurv.reading.table import Request, Table

# For each module, the first bytes of its files and the endings of their names.
FORMATS = {
    "parquet": ((b"PAR1",), (".parquet", ".pq")),
    "excel": ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), (".xlsx", ".xlsm", ".xlsb", ".ods")),
    "statistical": (
        (b"<stata_dta>", b"$FL2", b"$FL3"),
        (".dta", ".sas7bdat", ".xpt", ".sav", ".zsav"),
    ),
}
# For each module that reads text with tags, a tag that its files have near their start.
MARKUP_FORMATS = {
    "naaccr_xml": r"<(\w+:)?NaaccrData\b",
    "html_table": r"<(?i:html)\b|<(table|TABLE)\b",
}
MARKUP_SAMPLE_BYTES = 1 << 16
DEFAULT_FORMAT = "delimited"
ERRORS_OF_ANY_FORMAT = (OSError, EOFError, ValueError, zlib.error, BadZipFile)
# A library's error is quoted up to this many characters.
LONGEST_CAUSE = 200


def read_table(path: Path, request: Request) -> Table:
    """Read the wanted columns of a file that holds one table, without its empty rows.

    The `request` has the wanted columns, and the config's settings for the file with their key.
    """
    tables = read_parts(path, request)
    if len(tables) > 1:
        raise InputError(
            f"{path.name}: has several tables, {listed(table.name for table in tables)}. Give "
            f"{request.key} only one."
        )
    return tables[0]


def read_parts(path: Path, request: Request) -> list[Table]:
    """Read each file of a zip archive, or each sheet that the config names, or else one table."""
    with _damage_reported(path):
        if not is_archive(path):
            return _read_file(path, request)
        tables = []
        with files_in_archive(path) as files, problems_at(f"{path.name}: "):
            for name, file in files.items():
                folder = name.removesuffix(file.name)
                for table in _read_file(file, request):
                    tables.append(replace(table, name=f"{path.name}/{folder}{table.name}"))
        return tables


def _read_file(path: Path, request: Request) -> list[Table]:
    """Read a file that is no archive. Only a workbook can give several tables."""
    format_name = _format_of(path)
    # A format's module is imported only when it is needed, as its libraries are slow to load.
    module = importlib.import_module(f"{__name__}.{format_name}")
    with _damage_reported(path, *module.ERRORS):
        if format_name == "excel":
            tables: list[Table] = module.read_sheets(path, request)
        else:
            tables = [module.read(path, request)]
    tables = [table.without_empty_rows() for table in tables]
    for table in tables:
        if not len(table.rows):
            raise InputError(f"{table.name}: has no rows of data. Check {request.key}.path.")
    return tables


@contextmanager
def _damage_reported(path: Path, *errors: type[Exception]) -> Iterator[None]:
    """Turn these exceptions, and those that any damaged file may raise, into an InputError."""
    signs_of_damage: tuple[type[Exception], ...] = (*ERRORS_OF_ANY_FORMAT, *errors)
    try:
        yield
    except InputError:
        raise
    except signs_of_damage as error:
        cause = " ".join(str(error).replace(str(path), path.name).split())[:LONGEST_CAUSE]
        raise InputError(
            f"{path.name}: cannot be read ({cause}). It may be damaged, cut short or of another "
            "kind than its name says. Export it again."
        ) from None


def _format_of(path: Path) -> str:
    """Return the name of the module that reads a file.

    The content counts before the name's ending, so that a wrong ending does no harm.
    """
    start = first_bytes(path)
    for name, (signatures, _) in FORMATS.items():
        if start.startswith(signatures):
            return name
    sample = next(unpacked_chunks(path, MARKUP_SAMPLE_BYTES), b"")
    # This leaves the tags as plain text in any encoding, and drops a byte-order mark.
    text = sample.replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()
    if text.startswith("<"):
        for name, tag in MARKUP_FORMATS.items():
            if re.search(tag, text):
                return name
    if text.startswith("<?xml"):
        raise InputError(f"{path.name}: is XML, but not NAACCR's. Export it as CSV or as .xlsx.")
    for name, (_, endings) in FORMATS.items():
        if path.suffix.lower() in endings:
            return name
    return DEFAULT_FORMAT
