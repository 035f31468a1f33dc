"""A document's tables as an Excel workbook. Text is only ever stored as text, never as a formula.

The first sheet lists all tables. Each top-level section that has a table, or some of the registry's
text, gets a sheet.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from enum import Enum, auto
from functools import cache
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from stagesurv.reporting.document import (
    Block,
    Cell,
    Document,
    Footnote,
    Notice,
    Section,
    Table,
    walk,
)
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.prose import Prose
from stagesurv.reporting.text import NumberText, join_with_colon, printable

LONGEST_SHEET_NAME = 31
# In characters, for a number in brackets after a name that is already taken.
ROOM_FOR_COPY_NUMBER = 7
NOT_IN_SHEET_NAME = re.compile(r"[^\w,.()–-]")
# Excel keeps this name for itself.
RESERVED_SHEET_NAME = "history"
# A paragraph of the registry's text spans so many columns, which hold about so many characters.
PROSE_COLUMNS, PROSE_CHARACTERS = 7, 105
# In points.
LINE_HEIGHT = 15
# A workbook must carry a date. A fixed one keeps the file the same from run to run.
CREATED = datetime(2000, 1, 1)
STYLES: dict[str, dict[str, Any]] = {
    "text": {},
    "prose": {"text_wrap": True, "valign": "top"},
    "right": {"align": "right"},
    "title": {"bold": True, "font_size": 15, "font_color": "#12344D"},
    "table": {"bold": True, "font_color": "#0B5A8A"},
    "column": {"bold": True, "bottom": 1, "text_wrap": True},
    "number_column": {"bold": True, "bottom": 1, "text_wrap": True, "align": "right"},
    "heading": {"bold": True, "bg_color": "#F2F5F8"},
    "caption": {"font_color": "#566270", "font_size": 9},
    "notice": {"font_color": "#8A5A00"},
    "link": {"font_color": "#0B5A8A", "underline": 1},
}


class _CellPart(Enum):
    """What a table's cell can hold. Each part gets a column of the sheet to itself."""

    TEXT = auto()
    LOWER = auto()
    UPPER = auto()
    SHARE = auto()
    FOOTNOTES = auto()


# A column of a sheet: the position of a table's column, and one part of its cells.
SheetColumn = tuple[int, _CellPart]


def write_workbook(document: Document, path: Path) -> None:
    """Write the tables of a document and of its appendix as an Excel workbook."""
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        book.set_properties(
            {"title": printable(document.title), "author": document.publisher, "created": CREATED}
        )
        _WorkbookWriter(book).add_document(document)


class _WorkbookWriter:
    """Fills an XlsxWriter workbook. Rows and columns are counted from 0."""

    def __init__(self, book: xlsxwriter.Workbook) -> None:
        self._book = book
        self._styles = {name: book.add_format(style) for name, style in STYLES.items()}
        # This returns the style for a pattern such as "#,##0.0", and makes each style only once.
        self._number_style = cache(lambda pattern: book.add_format({"num_format": pattern}))
        self._taken_names = {RESERVED_SHEET_NAME}

    def add_document(self, document: Document) -> None:
        """Add the sheet of contents, and the sheets of the document and of its appendix."""
        with speaking(document.language):
            contents_sheet = self._add_sheet(_("Contents"), document.title)
        # The arguments are the first column, the last column, and their width in characters.
        contents_sheet.set_column(0, 0, 14)
        contents_sheet.set_column(1, 1, 36)
        subtitle = " · ".join(text for text in (document.publisher, document.subtitle) if text)
        self._write_text(contents_sheet, 1, 0, subtitle)
        row = 3
        for part in filter(None, [document, document.appendix]):
            with speaking(part.language):
                for sheet_title, blocks in _sheet_contents(part):
                    for table, link in self._add_section_sheet(sheet_title, blocks):
                        contents_sheet.write_url(row, 0, link, self._styles["link"], table.label)
                        self._write_text(contents_sheet, row, 1, sheet_title)
                        self._write_text(contents_sheet, row, 2, table.title)
                        row += 1

    def _add_section_sheet(self, name: str, blocks: Sequence[Block]) -> Iterator[tuple[Table, str]]:
        """Add a sheet with these blocks. Yield each table, with a link to it, as it is written."""
        sheet = self._add_sheet(name, title=name)
        row = 2
        for block in blocks:
            if isinstance(block, Notice):
                self._write_text(sheet, row, 0, _("Caution.") + f" {block.text}", "notice")
                row += 2
            elif isinstance(block, Prose):
                for paragraph in block.lines():
                    sheet.merge_range(row, 0, row, PROSE_COLUMNS - 1, "", self._styles["prose"])
                    self._write_text(sheet, row, 0, paragraph, "prose")
                    # Excel does not fit the height of a row to a merged cell.
                    sheet.set_row(row, LINE_HEIGHT * (len(paragraph) // PROSE_CHARACTERS + 1.4))
                    row += 1
                row += 1
            elif isinstance(block, Section):
                self._write_text(sheet, row, 0, block.title, "title")
                row += 1
            elif isinstance(block, Table):
                yield block, f"internal:'{sheet.name}'!A{row + 1}"
                row = self._write_table(sheet, row, block) + 1

    def _add_sheet(self, wanted_name: str, title: str) -> Worksheet:
        """Add an empty sheet with a title, under a name that Excel allows and that is not taken."""
        allowed_name = " ".join(NOT_IN_SHEET_NAME.sub(" ", wanted_name).split()) or "Sheet"
        name = allowed_name[:LONGEST_SHEET_NAME]
        copy_number = 1
        while name.casefold() in self._taken_names:
            copy_number += 1
            name = f"{allowed_name[: LONGEST_SHEET_NAME - ROOM_FOR_COPY_NUMBER]} ({copy_number})"
        self._taken_names.add(name.casefold())
        sheet = self._book.add_worksheet(name)
        # The option 2 hides the grid lines both on the screen and in print.
        sheet.hide_gridlines(option=2)
        # The first column has the names of the rows, and is wider. Widths are in characters.
        sheet.set_column(0, 0, 44)
        sheet.set_column(1, 40, 11)
        self._write_text(sheet, 0, 0, title, "title")
        return sheet

    def _write_table(self, sheet: Worksheet, row: int, table: Table) -> int:
        """Write a table with its title and notes from `row` on, and return the next free row."""
        footnote_letters, is_numeric = table.footnotes, table.numeric_columns
        sheet_columns = _sheet_columns(table)
        self._write_text(sheet, row, 0, f"{table.label}. {table.title}", "table")
        for column, (position, part) in enumerate(sheet_columns):
            style = "number_column" if is_numeric[position] else "column"
            self._write_text(sheet, row + 1, column, _column_heading(table, position, part), style)
        row += 2

        for table_row in table.rows:
            if len(table_row.cells) == 1:
                self._write_heading_row(
                    sheet, row, table_row.cells[0], footnote_letters, len(sheet_columns)
                )
            else:
                for column, (position, part) in enumerate(sheet_columns):
                    cell = table_row.cells[position]
                    text = _part_text(cell, part, footnote_letters)
                    # A `NumberText` is a text that also carries its rounded number.
                    if cell.is_number and isinstance(text, NumberText):
                        self._write_number(sheet, row, column, text)
                    elif text:
                        style = "right" if is_numeric[position] else "text"
                        self._write_text(sheet, row, column, text, style)
            row += 1

        footnotes = [f"[{letter}] {footnote.text}" for footnote, letter in footnote_letters.items()]
        for note in filter(None, [table.caption, *footnotes]):
            self._write_text(sheet, row, 0, note, "caption")
            row += 1
        return row

    def _write_heading_row(
        self,
        sheet: Worksheet,
        row: int,
        cell: Cell,
        footnote_letters: Mapping[Footnote, str],
        width: int,
    ) -> None:
        """Write a heading over some of a table's rows, shaded across `width` columns."""
        marks = "".join(f" [{footnote_letters[footnote]}]" for footnote in cell.footnotes)
        self._write_text(sheet, row, 0, cell.text + marks, "heading")
        for column in range(1, width):
            self._write_text(sheet, row, column, "", "heading")

    def _write_number(
        self, sheet: Worksheet, row: int, column: int, number_text: NumberText
    ) -> None:
        """Write a number as it is rounded in the report, and with as many decimals."""
        pattern = "#,##0"
        if number_text.decimals:
            pattern += "." + "0" * number_text.decimals
        sheet.write_number(row, column, number_text.value, self._number_style(pattern))

    def _write_text(
        self, sheet: Worksheet, row: int, column: int, text: str, style: str = "text"
    ) -> None:
        """Write a text in one cell. `style` is a key of STYLES."""
        text = printable(text)
        # XlsxWriter would take such a string for its own markup of rich text.
        if text.startswith("<r>") and text.endswith("</r>"):
            text += " "
        sheet.write_string(row, column, text, self._styles[style])


def _sheet_contents(document: Document) -> Iterator[tuple[str, list[Block]]]:
    """Yield the name and the blocks of a sheet for each of a document's sections that needs one."""
    for section in document.sections:
        blocks = [block for block in walk(section.blocks) if _is_in_workbook(block)]
        if any(isinstance(block, Table | Prose) for block in blocks):
            # The prefix is the letter with which the appendix's tables are numbered.
            yield f"{document.prefix} {section.title}".strip(), blocks


def _is_in_workbook(block: Block) -> bool:
    """Return whether a block is a table, a notice or prose, or is a section that has one."""
    return any(isinstance(inner, Table | Notice | Prose) for inner in walk([block]))


def _sheet_columns(table: Table) -> list[SheetColumn]:
    """Return a column of the sheet for each part that some cell of a table's column has."""
    sheet_columns: list[SheetColumn] = []
    for position, cells in enumerate(table.column_cells):
        parts = [_CellPart.TEXT]
        if any(cell.interval for cell in cells):
            parts += [_CellPart.LOWER, _CellPart.UPPER]
        if any(cell.share for cell in cells):
            parts.append(_CellPart.SHARE)
        if any(cell.footnotes for cell in cells):
            parts.append(_CellPart.FOOTNOTES)
        sheet_columns += [(position, part) for part in parts]
    return sheet_columns


def _column_heading(table: Table, position: int, part: _CellPart) -> str:
    """Return the heading for one part of the cells in the table's column at `position`."""
    name = table.columns[position]
    # `over` has the upper heading of each column, if the table has two rows of headings.
    if table.over and table.over[position]:
        name = join_with_colon(table.over[position], name)
    headings = {
        _CellPart.TEXT: name,
        _CellPart.LOWER: _("lower"),
        _CellPart.UPPER: _("upper"),
        _CellPart.SHARE: "%",
        _CellPart.FOOTNOTES: _("note"),
    }
    return headings[part]


def _part_text(cell: Cell, part: _CellPart, footnote_letters: Mapping[Footnote, str]) -> str:
    """Return the text of one part of a cell, or "" if the cell lacks that part."""
    if part is _CellPart.TEXT:
        return cell.text
    if part is _CellPart.SHARE:
        return cell.share
    if part is _CellPart.FOOTNOTES:
        return " ".join(f"[{footnote_letters[footnote]}]" for footnote in cell.footnotes)
    lower, upper = cell.interval or ("", "")
    return lower if part is _CellPart.LOWER else upper
