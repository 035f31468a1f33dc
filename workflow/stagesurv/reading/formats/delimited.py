"""Delimited text, plain or gzipped, with or without a SEER*Stat dictionary."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from stagesurv.errors import InputError
from stagesurv.reading.codes import tidy
from stagesurv.reading.formats.grid import MOST_TITLE_ROWS, find_header, grid_table
from stagesurv.reading.formats.seer_dictionary import read_dictionary
from stagesurv.reading.formats.text import read_text
from stagesurv.reading.inputs import dictionary_beside
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Column, Request, Table

ERRORS = (csv.Error,)
# A space stands for any run of spaces and tabs.
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
HEAD_BYTES = 1 << 20


def read(path: Path, request: Request) -> Table:
    data, notes = read_text(path, request)
    beside = dictionary_beside(path)
    dictionary = read_dictionary(beside, request) if beside else None
    stated = request.settings.delimiter or (dictionary and dictionary.delimiter)
    names = request.settings.column_names
    head = data[:HEAD_BYTES].decode(errors="ignore")
    candidates = [DELIMITERS[stated]] if stated in DELIMITERS else list(DELIMITERS.values())
    starts = {d: list(islice(_rows(head, d), MOST_TITLE_ROWS)) for d in candidates}
    headers = {d: _header([row for row, _ in rows], d, request) for d, rows in starts.items()}
    # Spaces are in most files, so they are the delimiter only where nothing else is.
    delimiter = max(candidates, key=lambda d: (headers[d][0][1] > 1 and d != " ", headers[d][0]))
    if " " in headers and headers[" "][0][0] > headers[delimiter][0][0] + 1:
        delimiter = " "
    if not starts[delimiter]:
        raise InputError(f"{path.name}: is empty. Check {request.key}.path.")

    row = headers[delimiter][1]
    header, lines = starts[delimiter][row]
    if dictionary and dictionary.names:
        names = names or tuple(dictionary.names)
        if not dictionary.has_header:
            row, lines = -1, 0
    elif names:
        row, lines = -1, 0
    header = [tidy(name) for name in names or header]
    check_shape(path.name, data.count(b"\n") - lines, len(header))
    skipped = re.match(rb"(?:[^\r\n]*(?:\r\n|\r|\n|$)){%d}" % lines, data)
    body = memoryview(data)[skipped.end() if skipped else 0 :]
    table = _quickly(path.name, header, body, row + 2, delimiter, request)
    if table is None:
        rows = [cells for cells, _ in _rows(str(body, "utf-8"), delimiter)]
        table = grid_table(path.name, header, rows, row + 2, request)
    table = replace(table, notes=notes, delimiter=delimiter)
    return dictionary.applied_to(table) if dictionary else table


def _header(rows: list[list[str]], delimiter: str, request: Request) -> tuple[tuple[int, int], int]:
    """With no wanted name to go by, a title must not pass for the header by its commas or words."""
    found = find_header(rows, request)
    lengths = [len(row) for row in rows if row]
    if found[0][0] or len(lengths) < 3:
        return found
    usual = mode(lengths)
    if usual == 1:
        return (0, 1), found[1]
    if delimiter != " ":
        return found
    runs = zip(rows, [*rows[1:], []], strict=True)
    header = find_header([row * (len(row) == len(after) == usual) for row, after in runs], request)
    # R's write.table has no name for its row names.
    if header[1] == 1 and len(rows[0]) == usual - 1 and rows[1][0].isdecimal():
        return header[0], 0
    return header if header[0][1] else found


def _rows(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and how many lines have been read by its end."""
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for cells in reader:
        yield cells, reader.line_num


def _quickly(
    name: str, header: list[str], body: memoryview, first_row: int, delimiter: str, request: Request
) -> Table | None:
    """None for a file that is not strictly regular, which is then read row by row."""
    if delimiter == " " or re.search(rb'[,;|] +"', body[:HEAD_BYTES]):
        return None
    keys = [str(k) for k in range(len(header))]
    wanted = request.wants(header)
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            arrow_csv.ReadOptions(column_names=keys, block_size=1 << 22),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()),
                include_columns=[keys[k] for k in wanted or [0]],
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = [Column.of(header[k], table[keys[k]]) for k in wanted]
    rows = np.arange(table.num_rows, dtype=np.int32) + first_row
    read = Table(name, header, columns, rows)
    _check_quotes(read, body)
    return read


def _check_quotes(table: Table, body: memoryview) -> None:
    """A quotation mark that is never closed would swallow the rows after it."""
    if not re.search(b'"', body):
        return
    characters = np.frombuffer(body, dtype=np.uint8)
    lines = np.count_nonzero(characters == ord("\n"))
    if lines > len(table.rows) and np.count_nonzero(characters == ord('"')) % 2:
        raise InputError(
            f"{table.name}: a quotation mark is never closed, so {lines - len(table.rows):,} lines "
            "would be read as part of one value. Find it and remove it."
        )
