"""Rows of cells, as a spreadsheet shows them: find the header below any titles."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pyarrow as pa

from stagesurv.errors import InputError
from stagesurv.reading.codes import tidy
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Column, Request, Table

MOST_TITLE_ROWS = 100
Rows = Sequence[Sequence[str]]


def find_header(rows: Rows, request: Request) -> tuple[tuple[int, int], int]:
    """How good the best header is, and which row it is.

    That is the first row with the most wanted names, or else the first about as full as any.
    """
    rows = [[tidy(cell) for cell in row] for row in rows[:MOST_TITLE_ROWS]] or [[]]
    widths = [sum(map(bool, row)) for row in rows]
    hits = [len(request.wants(row)) if request.wanted is not None else 0 for row in rows]
    if max(hits):
        best = hits.index(max(hits))
    else:
        best = next(k for k, width in enumerate(widths) if width >= 0.75 * max(widths))
    return (hits[best], widths[best]), best


def grid_table(
    name: str, header: Sequence[str], body: Rows, first_row: int, request: Request
) -> Table:
    names = [tidy(cell) for cell in header]
    check_shape(name, len(body), len(names))
    width = max((k + 1 for k, cell in enumerate(names) if cell), default=0)
    for number, row in enumerate(body, first_row):
        if (len(row) < width and any(map(tidy, row))) or any(map(tidy, row[len(names) :])):
            start = " ".join(filter(None, map(tidy, row)))[:60]
            if len(row) < width / 2 and not any(map(tidy, chain(*body[number - first_row + 10 :]))):
                raise InputError(
                    f"{name}, row {number}: {start!r} looks like a total or a note below the data, "
                    "or the file is cut short. Delete that row, or export the file again."
                )
            cure = "Look for a stray delimiter or quotation mark, or a note below the data."
            if all(len(own) == len(names) + 1 for own in body[:10]):
                cure = "Add the missing name. R leaves out that of its row names, which come first."
            raise InputError(
                f"{name}, row {number}: has {len(row)} fields, but the header has {len(names)}. "
                + cure
            )
    columns = [
        Column.of(names[k], pa.array([row[k] if k < len(row) else "" for row in body], pa.string()))
        for k in request.wants(names)
    ]
    return Table(name, names, columns, np.arange(len(body)) + first_row)
