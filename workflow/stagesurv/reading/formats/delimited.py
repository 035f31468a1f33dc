"""Reads delimited text, plain or packed, with or without a SEER*Stat dictionary.

The `request` has the names of the wanted columns, and the config's settings for the file. A
`Header` is the row most likely to name the columns: its `position` among the rows, its
`wanted_name_count`, and its `width`, the number of cells that are not empty. The "body" is the rows
below the header.
"""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from stagesurv.errors import InputError
from stagesurv.messages import Finding
from stagesurv.messages.layouts import ROW_NAMES_SKIPPED
from stagesurv.reading.codes import trimmed
from stagesurv.reading.formats.grid import (
    MAX_TITLE_ROWS,
    ROWS_COMPARED_WITH_HEADER,
    Header,
    find_header,
    grid_table,
)
from stagesurv.reading.formats.seer_dictionary import compare_with_header, read_dictionary
from stagesurv.reading.formats.text import read_text
from stagesurv.reading.inputs import dictionary_beside
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Column, Request, Table

ERRORS = (csv.Error,)
# A space stands for any run of spaces and tabs.
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
# The delimiter and the header are looked for in this much of the file.
HEAD_BYTES = 1 << 20
ARROW_BLOCK_BYTES = 1 << 22
# Fewer rows than this have no usual length.
MIN_ROWS_COMPARED = 3
# Characters that some programs use as delimiters, and that are not read as such.
OTHER_DELIMITERS = "^~#:$!@¦§\x01\x1f"
# A database's client may put a line of dashes below the header. It may end the rows with their
# number, as in `(600 rows affected)`, and with the time. That is looked for in the last bytes.
LINE_OF_DASHES = re.compile(rb"[-+,;|\t ]*--[-+,;|\t ]*(\r\n|\r|\n)")
ROW_COUNT = re.compile(rb"[\r\n]+\((\d{1,9}) [^\d\r\n]+\)\s*(Completion time:[^\r\n]*\s*)?\Z")
TAIL_BYTES = 200


class _Row(NamedTuple):
    cells: list[str]
    # The number of the row's last line. A quoted cell may hold line breaks.
    last_line: int


def read(path: Path, request: Request) -> Table:
    """Read a text file. The config or a dictionary may give its delimiter and its header."""
    data, notes = read_text(path, request)
    dictionary_path = dictionary_beside(path)
    dictionary = read_dictionary(dictionary_path, request) if dictionary_path else None
    stated_delimiter = request.settings.delimiter or (dictionary.delimiter if dictionary else "")
    delimiter, first_rows, header = _find_layout(data, stated_delimiter, request)
    if not first_rows:
        raise InputError(f"{path.name}: is empty. Check {request.key}.path.")

    stated_names = request.settings.column_names
    has_header = not stated_names
    if dictionary and dictionary.names:
        stated_names = stated_names or tuple(dictionary.names)
        has_header = dictionary.has_header
    header_row = first_rows[header.position]
    names = [trimmed(name) for name in stated_names or header_row.cells]
    warnings: list[Finding] = []
    if has_header and dictionary_path and stated_names and not request.settings.column_names:
        warnings += compare_with_header(path, header_row.cells, dictionary_path, names)
    if not stated_names:
        _refuse_other_delimiter(path.name, first_rows[header.position :], delimiter)
        if _has_row_names(names, [row.cells for row in first_rows[header.position + 1 :]]):
            names = ["", *names]
            notes.append(ROW_NAMES_SKIPPED(file=path.name))
    lines_above_body = header_row.last_line if has_header else 0
    # Rows are numbered from 1, as the user sees them, and the data start one row below the header.
    first_row_number = header.position + 2 if has_header else 1

    check_shape(path.name, data.count(b"\n") - lines_above_body, len(names))
    # Match that many lines, whichever line ending the file has.
    above_body = re.match(rb"(?:[^\r\n]*(?:\r\n|\r|\n|$)){%d}" % lines_above_body, data)
    start = above_body.end() if above_body else 0
    if dashes := LINE_OF_DASHES.match(data, start):
        start = dashes.end()
        first_row_number += 1
    row_count = ROW_COUNT.search(data, max(start, len(data) - TAIL_BYTES))
    body = memoryview(data)[start : row_count.start() if row_count else None]
    table = _read_with_arrow(path.name, names, body, first_row_number, delimiter, request)
    if table is None:
        # Python's reader is slower, but takes irregular rows and can say which row is at fault.
        rows = [row.cells for row in _split_rows(str(body, "utf-8"), delimiter)]
        table = grid_table(path.name, names, rows, first_row_number, request)
    if row_count:
        _check_row_count(table, int(row_count[1]))
    table = replace(table, notes=notes, delimiter=delimiter, warnings=warnings)
    return dictionary.applied_to(table) if dictionary else table


def _check_row_count(table: Table, stated_count: int) -> None:
    """Stop if the file's last line counts other rows than it has. Empty rows need not count."""
    row_count = len(table.without_empty_rows().rows)
    if not row_count <= stated_count <= len(table.rows):
        raise InputError(
            f"{table.name}: its last line counts {stated_count:,} rows, but it has {row_count:,}. "
            "Export it again, or delete that line if you changed the rows."
        )


def _refuse_other_delimiter(file_name: str, rows: list[_Row], delimiter: str) -> None:
    """Stop if the header and the rows below it are not split into their columns.

    They are then one column, or are split at the spaces within their values. The error quotes
    nothing, because each cell would be a patient's whole row.
    """
    lines = ["".join(row.cells) for row in rows[:ROWS_COMPARED_WITH_HEADER] if row.cells]
    has_other_delimiter = delimiter == " " and any(
        len({line.count(character) for line in lines}) == 1 and lines[0].count(character) > 1
        for character in OTHER_DELIMITERS
    )
    if len(rows[0].cells) == 1 or has_other_delimiter:
        raise InputError(
            f"{file_name}: has only one column, as it is read. The delimiters that are read are "
            f"{', '.join(DELIMITERS)}. Export it with one of them."
        )


def _has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """Return whether the first rows begin with a cell that has no name, as R's write.table makes.

    Such cells differ in every row. A delimiter at the end of each row makes no further cell.
    """
    # The last row may be cut short, as only the start of the file was split.
    rows = [row for row in rows[:-1] or rows if row]
    are_one_longer = all(len(row) == len(names) + 1 for row in rows)
    has_distinct_first_cells = len({row[0] for row in rows}) == len(rows)
    return are_one_longer and has_distinct_first_cells and any(trimmed(row[-1]) for row in rows)


def _find_layout(
    data: bytes, stated_delimiter: str, request: Request
) -> tuple[str, list[_Row], Header]:
    """Return the delimiter, the file's first rows as it splits them, and the header among those.

    `stated_delimiter` is a name such as "tab". If it is empty or unknown, every delimiter is tried.
    """
    head = data[:HEAD_BYTES].decode(errors="ignore")
    candidates = list(DELIMITERS.values())
    if stated_delimiter in DELIMITERS:
        candidates = [DELIMITERS[stated_delimiter]]
    first_rows = {}
    headers = {}
    for candidate in candidates:
        first_rows[candidate] = list(islice(_split_rows(head, candidate), MAX_TITLE_ROWS))
        cells = [row.cells for row in first_rows[candidate]]
        headers[candidate] = _header_below_titles(cells, candidate, request)
    delimiter = _best_delimiter(headers)
    return delimiter, first_rows[delimiter], headers[delimiter]


def _best_delimiter(headers: Mapping[str, Header]) -> str:
    """Return the delimiter that gives the most likely header.

    Most files have spaces. So a space is the delimiter only if no other splits the header, or if
    it gives clearly more of the wanted names.
    """

    def merit(delimiter: str) -> tuple[bool, tuple[int, int]]:
        """Return a key by which the likelier delimiter is the greater.

        First comes a delimiter, other than a space, that splits the header. Then the most wanted
        names decide, and then the most cells.
        """
        header = headers[delimiter]
        return header.width > 1 and delimiter != " ", header.score

    best_delimiter = max(headers, key=merit)
    if (
        " " in headers
        and headers[" "].wanted_name_count > headers[best_delimiter].wanted_name_count + 1
    ):
        return " "
    return best_delimiter


def _header_below_titles(rows: list[list[str]], delimiter: str, request: Request) -> Header:
    """Return the header among a file's first rows, as one delimiter splits them.

    If no row has a wanted name, the fullest row would be taken for the header. A title with many
    commas or words must not pass for it, so the rows' lengths are compared.
    """
    header = find_header(rows, request)
    lengths = [len(row) for row in rows if row]
    if header.wanted_name_count or len(lengths) < MIN_ROWS_COMPARED:
        return header
    usual_length = mode(lengths)
    if usual_length == 1:
        # This delimiter does not split the data, however many pieces it makes of a title.
        return header._replace(width=1)
    if delimiter != " ":
        return header

    # A title has many words too. So keep only rows of the usual length, with another below them.
    regular_rows = [
        row if len(row) == len(next_row) == usual_length else []
        for row, next_row in zip(rows, [*rows[1:], []], strict=True)
    ]
    regular_header = find_header(regular_rows, request)
    # R's write.table has no name for its row names, so its header is one cell short.
    if regular_header.position == 1 and len(rows[0]) == usual_length - 1 and rows[1][0].isdecimal():
        return regular_header._replace(position=0)
    return regular_header if regular_header.width else header


def _split_rows(text: str, delimiter: str) -> Iterator[_Row]:
    """Yield the rows of a text. A delimiter of one space stands for any run of spaces and tabs."""
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for cells in reader:
        yield _Row(cells, reader.line_num)


def _read_with_arrow(
    file_name: str,
    names: list[str],
    body: memoryview,
    first_row_number: int,
    delimiter: str,
    request: Request,
) -> Table | None:
    """Read the rows below the header quickly, or return None if they are not strictly regular."""
    # Arrow can neither take a run of spaces as one delimiter, nor skip spaces before a quote.
    has_space_before_quote = re.search(rb'[,;|] +"', body[:HEAD_BYTES])
    if delimiter == " " or has_space_before_quote:
        return None
    # The header may repeat a name or lack one, so Arrow knows the columns by their positions.
    arrow_names = [str(position) for position in range(len(names))]
    wanted_positions = request.wants(names)
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            arrow_csv.ReadOptions(column_names=arrow_names, block_size=ARROW_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(arrow_names, pa.string()),
                # An empty list would make Arrow read all the columns.
                include_columns=[arrow_names[position] for position in wanted_positions or [0]],
            ),
        )
    except pa.ArrowInvalid:
        return None
    _check_quotes(file_name, body, cells.num_rows)
    columns = [
        Column.of(names[position], cells[arrow_names[position]]) for position in wanted_positions
    ]
    row_numbers = np.arange(cells.num_rows, dtype=np.int32) + first_row_number
    return Table(file_name, names, columns, row_numbers)


def _check_quotes(file_name: str, body: memoryview, rows_read: int) -> None:
    """Stop if a quotation mark is never closed, since it would swallow the rows after it."""
    if not re.search(b'"', body):
        return
    characters = np.frombuffer(body, dtype=np.uint8)
    line_count = np.count_nonzero(characters == ord("\n"))
    if line_count > rows_read and np.count_nonzero(characters == ord('"')) % 2:
        raise InputError(
            f"{file_name}: a quotation mark is never closed, so {line_count - rows_read:,} lines "
            "would be read as part of one value. Find it and remove it."
        )
