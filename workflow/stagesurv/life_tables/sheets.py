"""Read every cell of a file as text, for the layouts that have no plain header."""

import csv
import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stagesurv.errors import InputError
from stagesurv.messages import Message
from stagesurv.reading.codes import normalised
from stagesurv.reading.formats import FORMATS, read_table
from stagesurv.reading.formats.delimited import DELIMITERS
from stagesurv.reading.formats.packed import files_in_archive, first_bytes, is_archive
from stagesurv.reading.formats.text import read_text
from stagesurv.reading.table import Request, Table

Rows = list[list[str]]
# A file's delimiter is known by this many characters.
SAMPLE_LENGTH = 1 << 18


@dataclass(frozen=True)
class Cells:
    """Every cell of a file, as text."""

    # By the name of each sheet. A file without sheets has one that is named "".
    sheets: dict[str, Rows]
    delimiter: str = ""
    notes: list[Message] = field(default_factory=list)


def read_cells(path: Path, request: Request) -> Cells:
    """Return every cell of a workbook, of another binary format, or of a text file."""
    try:
        if is_archive(path):
            return _cells_in_archive(path, request)
    except zipfile.BadZipFile as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Export it again.") from None
    start = first_bytes(path)
    # Each format is known by the first bytes of its files, or by the ending of their names.
    excel_signatures, _ = FORMATS["excel"]
    if start.startswith(excel_signatures):
        return Cells(_workbook_sheets(path, request))
    for signatures, endings in FORMATS.values():
        if start.startswith(signatures) or path.suffix.lower() in endings:
            return _cells_of_table(read_table(path, replace(request, wanted=None)))
    try:
        content, notes, *_ = read_text(path, request)
        text = content.decode()
        delimiter = DELIMITERS.get(request.settings.delimiter or "") or _guess_delimiter(text)
        return Cells({"": _text_rows(text, delimiter)}, delimiter, list(notes))
    except (OSError, EOFError, csv.Error) as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Export it again.") from None


def _cells_in_archive(path: Path, request: Request) -> Cells:
    """Return the cells of each file in a zip archive. A file without sheets counts as one sheet."""
    with files_in_archive(path) as files:
        cells_by_file = {name: read_cells(file, request) for name, file in files.items()}
    sheets = {
        f"{name} {sheet}".strip(): rows
        for name, cells in cells_by_file.items()
        for sheet, rows in cells.sheets.items()
    }
    return replace(next(iter(cells_by_file.values())), sheets=sheets)


def _cells_of_table(table: Table) -> Cells:
    """Return a table's header and rows as cells, with each code's label in place of the code."""
    cells_by_column = []
    for column in table.columns:
        label_by_value = [column.labels.get(normalised(text), text) for text in column.text]
        cells_by_column.append(column.by_row(np.array(label_by_value, object)))
    header = [column.name for column in table.columns]
    body = [list(row) for row in zip(*cells_by_column, strict=True)]
    return Cells({"": [header, *body]}, notes=list(table.notes))


def _guess_delimiter(text: str) -> str:
    """Return the first delimiter that most lines have, or else a space."""
    lines = [line for line in text[:SAMPLE_LENGTH].splitlines() if line.strip()]
    # Commas come last, since they also occur within cells.
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in lines) > len(lines):
            return delimiter
    return " "


def _text_rows(text: str, delimiter: str) -> Rows:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"))


def _workbook_sheets(path: Path, request: Request) -> dict[str, Rows]:
    """Return the cells of the sheet that the config names, or else of every sheet."""
    from python_calamine import CalamineError

    from stagesurv.reading.formats.excel import open_sheets

    try:
        sheets = open_sheets(path, request)
        return {
            name: [
                [str(cell).removesuffix(".0") for cell in row]
                for row in sheet.to_python(skip_empty_area=False)
            ]
            for name, sheet in sheets.items()
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Export it again.") from None
