"""A document's tables as an Excel workbook. Text is only ever stored as text."""

import re
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any

import xlsxwriter

from stagesurv.reporting.document import Block, Cell, Document, Notice, Section, Table, walk
from stagesurv.reporting.language import _, speaking, unlocalised
from stagesurv.reporting.text import plain, titled, value_of

LONGEST_SHEET_NAME = 31
# A workbook must carry a date. A fixed one keeps the file the same from run to run.
CREATED = datetime(2000, 1, 1)
STYLES: dict[str, dict[str, Any]] = {
    "text": {},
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


def write_workbook(document: Document, path: Path) -> None:
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        book.set_properties(
            {"title": plain(document.title), "author": document.publisher, "created": CREATED}
        )
        _Writer(book).write(document)


class _Writer:
    def __init__(self, book: xlsxwriter.Workbook) -> None:
        self.book = book
        self.styles = {name: book.add_format(style) for name, style in STYLES.items()}
        self.number_style = cache(lambda pattern: book.add_format({"num_format": pattern}))
        self.names = {"history"}  # Excel keeps this one for itself.

    def write(self, document: Document) -> None:
        with speaking(document.language):
            contents = self._sheet(_("Contents"), document.title)
        contents.set_column(0, 0, 14)
        contents.set_column(1, 1, 36)
        about = " · ".join(filter(None, [document.publisher, document.subtitle]))
        self._text(contents, 1, 0, about)
        line = 3
        for part in filter(None, [document, document.appendix]):
            with speaking(part.language):
                for name, blocks in _sheets(part):
                    for table, target in self._blocks(name, blocks):
                        contents.write_url(line, 0, target, self.styles["link"], table.label)
                        self._text(contents, line, 1, name)
                        self._text(contents, line, 2, table.title)
                        line += 1

    def _blocks(self, name: str, blocks: list[Block]) -> Iterator[tuple[Table, str]]:
        """Write a sheet, and give each of its tables with a link to it."""
        sheet, row = self._sheet(name, name), 2
        for block in blocks:
            if isinstance(block, Notice):
                self._text(sheet, row, 0, _("Caution.") + f" {block.text}", "notice")
                row += 2
            elif isinstance(block, Section):
                self._text(sheet, row, 0, block.title, "title")
                row += 1
            elif isinstance(block, Table):
                yield block, f"internal:'{sheet.name}'!A{row + 1}"
                row = self._table(sheet, row, block) + 1

    def _sheet(self, wanted: str, title: str) -> Any:
        base = " ".join(re.sub(r"[^\w,.()–-]", " ", wanted).split()) or "Sheet"
        name, copies = base[:LONGEST_SHEET_NAME], 1
        while name.casefold() in self.names:
            copies += 1
            name = f"{base[: LONGEST_SHEET_NAME - 7]} ({copies})"
        self.names.add(name.casefold())
        sheet = self.book.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, 44)
        sheet.set_column(1, 40, 11)
        self._text(sheet, 0, 0, title, "title")
        return sheet

    def _table(self, sheet: Any, row: int, table: Table) -> int:
        letters, numeric = table.footnotes, table.numeric_columns
        parts = [_parts_of(column) for column in table.column_cells]
        titles = {"lower": _("lower"), "upper": _("upper"), "%": "%", "note": _("note")}
        names = [
            (titles.get(part, name), "number_column" if numeric[k] else "column")
            for k, (over, column) in enumerate(zip_longest(table.over, table.columns))
            for name in [titled(over, column) if over else column]
            for part in parts[k]
        ]
        self._text(sheet, row, 0, f"{table.label}. {table.title}", "table")
        for column, (name, style) in enumerate(names):
            self._text(sheet, row + 1, column, name, style)
        row += 2
        for own in table.rows:
            if len(own.cells) == 1:
                marks = "".join(f" [{letters[note]}]" for note in own.cells[0].notes)
                for column in range(len(names)):
                    text = "" if column else own.cells[0].text + marks
                    self._text(sheet, row, column, text, "heading")
            else:
                values = [
                    (_part(cell, part, letters), cell.is_number, numeric[k])
                    for k, cell in enumerate(own.cells)
                    for part in parts[k]
                ]
                for column, value in enumerate(values):
                    self._value(sheet, row, column, *value)
            row += 1
        lines = [table.caption, *(f"[{letter}] {note}" for note, letter in letters.items())]
        for line in filter(None, lines):
            self._text(sheet, row, 0, line, "caption")
            row += 1
        return row

    def _value(
        self, sheet: Any, row: int, column: int, text: str, is_number: bool, right: bool
    ) -> None:
        value = value_of(text) if is_number else None
        if value is not None:
            decimals = len(unlocalised(text).partition(".")[2])
            pattern = "#,##0" + ("." + "0" * decimals if decimals else "")
            sheet.write_number(row, column, value, self.number_style(pattern))
        elif text:
            self._text(sheet, row, column, text, "right" if right else "text")

    def _text(self, sheet: Any, row: int, column: int, text: str, style: str = "text") -> None:
        text = plain(text)
        # XlsxWriter takes such a string for its own rich text markup.
        if text.startswith("<r>") and text.endswith("</r>"):
            text += " "
        sheet.write_string(row, column, text, self.styles[style])


def _sheets(document: Document) -> Iterator[tuple[str, list[Block]]]:
    for own in document.sections:
        blocks = [block for block in walk(own.blocks) if _has_tables(block)]
        if any(isinstance(block, Table) for block in blocks):
            yield f"{document.prefix} {own.title}".strip(), blocks


def _has_tables(block: Block) -> bool:
    return any(isinstance(inner, Table | Notice) for inner in walk([block]))


def _parts_of(column: list[Cell]) -> list[str]:
    """The workbook's columns for one column of a table."""
    return [
        "text",
        *(["lower", "upper"] if any(cell.interval for cell in column) else []),
        *(["%"] if any(cell.share for cell in column) else []),
        *(["note"] if any(cell.notes for cell in column) else []),
    ]


def _part(cell: Cell, part: str, letters: dict[str, str]) -> str:
    lower, upper = cell.interval or ("", "")
    note = " ".join(f"[{letters[note]}]" for note in cell.notes)
    return {"text": cell.text, "lower": lower, "upper": upper, "%": cell.share, "note": note}[part]
