"""Reads a table in HTML, which many databases export under a name that ends in .xls."""

from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

from stagesurv.errors import InputError
from stagesurv.reading.formats.grid import find_header, grid_table
from stagesurv.reading.formats.text import read_text
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Request, Table

# Python's parser raises this at some malformed declarations.
ERRORS = (AssertionError,)
CELL_TAGS = ("td", "th")


def read(path: Path, request: Request) -> Table:
    """Read the rows of all the page's tables as one sheet, whose header may be below titles."""
    data, notes = read_text(path, request)
    page = _Page()
    page.feed(data.decode())
    page.close()
    if page.open_table_count > 0:
        raise InputError(f"{path.name}: its table never ends, so it is cut short. Export it again.")
    rows = page.rows or [[]]
    check_shape(path.name, len(rows), 0)
    position = find_header(rows, request).position
    # The user counts rows from 1, and the data start one row below the header.
    table = grid_table(path.name, rows[position], rows[position + 1 :], position + 2, request)
    return replace(table, notes=notes)


class _Page(HTMLParser):
    """Collects the text of each cell. A merged cell makes a row short, which stops the run."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.open_table_count = 0
        self.is_in_cell = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "table":
            self.open_table_count += 1
        elif tag == "tr":
            self.rows.append([])
            self.is_in_cell = False
        elif tag in CELL_TAGS and self.rows:
            self.rows[-1].append("")
            self.is_in_cell = True
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag == "table":
            self.open_table_count -= 1
        if tag in (*CELL_TAGS, "tr", "table"):
            self.is_in_cell = False

    def handle_data(self, data: str) -> None:
        if self.is_in_cell:
            self.rows[-1][-1] += data
