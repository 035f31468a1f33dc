"""Makes a table of rows of cells, as a spreadsheet shows them, whose header may be below titles."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stagesurv.errors import InputError
from stagesurv.reading.codes import trimmed
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Column, Request, Table

MAX_TITLE_ROWS = 100
# A row that fills this share of the fullest row's cells is no title.
HEADER_FULLNESS = 0.75
# A note below the data is within this many rows of the file's end.
MAX_FOOTER_ROWS = 10
ROWS_COMPARED_WITH_HEADER = 10
LONGEST_QUOTATION = 60
Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    """The row that is most likely a table's header."""

    # Its position among the rows, from 0.
    position: int
    # How many of its cells name a wanted column, and how many are not empty.
    wanted_name_count: int
    width: int

    @property
    def score(self) -> tuple[int, int]:
        """A key by which the more likely of two headers is the greater."""
        return self.wanted_name_count, self.width


def find_header(rows: Rows, request: Request) -> Header:
    """Return the row that is most likely the header, among a file's first rows.

    It is the first row with the most names of columns that the `request` wants. If no row has one,
    it is the first row that is nearly as full as the fullest.
    """
    rows = [[trimmed(cell) for cell in row] for row in rows[:MAX_TITLE_ROWS]] or [[]]
    widths = [sum(1 for cell in row if cell) for row in rows]
    wanted_name_counts = [0 if request.wanted is None else len(request.wants(row)) for row in rows]
    if max(wanted_name_counts):
        position = wanted_name_counts.index(max(wanted_name_counts))
    else:
        is_full = [width >= HEADER_FULLNESS * max(widths) for width in widths]
        position = is_full.index(True)
    return Header(position, wanted_name_counts[position], widths[position])


def grid_table(
    file_name: str, header: Sequence[str], body: Rows, first_row_number: int, request: Request
) -> Table:
    """Return the wanted columns of the rows below a header.

    `first_row_number` is the number by which the user knows the first row of the `body`.
    """
    names = [trimmed(cell) for cell in header]
    check_shape(file_name, len(body), len(names))
    _check_row_lengths(file_name, names, body, first_row_number)
    columns = []
    # These are the positions of the wanted columns.
    for position in request.wants(names):
        cells = [row[position] if position < len(row) else "" for row in body]
        columns.append(Column.of(names[position], pa.array(cells, pa.string())))
    return Table(file_name, names, columns, np.arange(len(body)) + first_row_number)


def _check_row_lengths(file_name: str, names: list[str], body: Rows, first_row_number: int) -> None:
    """Stop at the first row that ends before the last named column, or has text past the header."""
    width = max((number for number, name in enumerate(names, 1) if name), default=0)
    for position, row in enumerate(body):
        is_short = len(row) < width and any(map(trimmed, row))
        is_long = any(map(trimmed, row[len(names) :]))
        if not (is_short or is_long):
            continue
        place = f"{file_name}, row {position + first_row_number}"
        # A very short row near the end of the file is a footer, or the file is cut short there.
        later_cells = chain.from_iterable(body[position + MAX_FOOTER_ROWS :])
        if len(row) < width / 2 and not any(map(trimmed, later_cells)):
            quotation = " ".join(filter(None, map(trimmed, row)))[:LONGEST_QUOTATION]
            raise InputError(
                f"{place}: {quotation!r} looks like a total or a note below the data, "
                "or the file is cut short. Delete that row, or export the file again."
            )
        if all(len(cells) == len(names) + 1 for cells in body[:ROWS_COMPARED_WITH_HEADER]):
            hint = "Add the missing name to the header."
        else:
            hint = "Look for a stray delimiter or quotation mark, or a note below the data."
        raise InputError(f"{place}: has {len(row)} fields, but the header has {len(names)}. {hint}")
