"""A document typeset by Typst. The text reaches the template as data, so it is never markup."""

import json
import re
from pathlib import Path
from typing import Any

import typst

from stagesurv.reporting.document import (
    MIN_GAP_BETWEEN_COLUMNS,
    Block,
    Bullets,
    Cell,
    Document,
    Figure,
    Links,
    Listing,
    Section,
    Table,
    to_json,
    walk,
)
from stagesurv.reporting.figures.fonts import fonts_for, undrawable
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.prose import Prose
from stagesurv.reporting.text import printable

TEMPLATE = Path(__file__).parent / "templates" / "document.typ"
TYPST_PAPERS = {"a4": "a4", "letter": "us-letter"}
# These widths are in points.
TEXT_WIDTH = 476
DIGIT_WIDTH = 4.2
WIDEST_HEADING = 84
NARROWEST_GAP = 2
WIDEST_GAP = 26
# A word this long may not fit its column, so it may be broken after every few letters.
LONG_WORD = re.compile(r"[^\s\u200b]{22,}")
PIECE_OF_WORD = re.compile(".{1,8}")
ZERO_WIDTH_SPACE = "\u200b"
# PDF/UA is the standard for accessible documents. Typst declares it, and refuses what breaks it.
STANDARD = "ua-1"
# The standard allows no character that the fonts lack, so this box stands for one.
MISSING_CHARACTER = "\u25a1"


def write_pdf(document: Document, path: Path, paper: str = "a4") -> None:
    """Write a document as a PDF file. Figures and the logo are read from the folder of `path`."""
    anchors = {block.anchor for block in walk(document.sections) if isinstance(block, Section)}
    with speaking(document.language):
        content = {
            "title": _breakable(document.title),
            "publisher": _breakable(document.publisher),
            "subtitle": _breakable(document.subtitle),
            "logo": document.logo,
            "sites_share_pages": document.sites_share_pages,
            "paper": TYPST_PAPERS[paper],
            "language": document.language.code.partition("-")[0],
            "caution": _("Caution."),
            "sections": [_block_data(section, anchors) for section in document.sections],
        }
    content_json = json.dumps(content, ensure_ascii=False)
    boxes = dict.fromkeys(map(ord, undrawable(content_json)), MISSING_CHARACTER)
    content_json = content_json.translate(boxes)
    pdf = typst.compile(  # type: ignore[call-overload]  # Its stubs want the root as bytes too.
        TEMPLATE.read_bytes(),
        root=str(path.parent),
        font_paths=fonts_for(content_json),
        sys_inputs={"document": content_json},
        pdf_standards=STANDARD,
    )
    path.write_bytes(pdf)


def _block_data(block: Block, anchors: set[str]) -> dict[str, Any]:
    """Return a block as the template reads it. `anchors` are those that a link can lead to."""
    data: dict[str, Any] = {"kind": type(block).__name__}
    if isinstance(block, Section):
        data["title"] = _breakable(block.title)
        data["anchor"] = block.anchor
        data["is_site"] = block.is_site
        # Rows of links are only for the web pages.
        printed_blocks = [
            inner_block for inner_block in block.blocks if not isinstance(inner_block, Links)
        ]
        data["blocks"] = [_block_data(inner_block, anchors) for inner_block in printed_blocks]
    elif isinstance(block, Table):
        data |= _exhibit_data(block) | _table_data(block, anchors)
    elif isinstance(block, Figure):
        data |= _exhibit_data(block)
        data |= {"path": block.path, "size": block.size, "description": block.description}
    elif isinstance(block, Listing):
        data["title"] = block.title
        data["text"] = "\n".join(_breakable(line) for line in block.text.splitlines())
    elif isinstance(block, Prose):
        data = to_json(block)
    elif isinstance(block, Bullets):
        data["items"] = [_breakable(text) for text in block.items]
    elif not isinstance(block, Links):
        data["text"] = _breakable(block.text)
    return data


def _exhibit_data(exhibit: Table | Figure) -> dict[str, Any]:
    """Return the label, such as "Table 3", the title and the caption of a table or a figure."""
    return {
        "label": exhibit.label,
        "title": _breakable(exhibit.title),
        "caption": _breakable(exhibit.caption),
    }


def _table_data(table: Table, anchors: set[str]) -> dict[str, Any]:
    """Return a table's headings, cells and footnotes, with the widths that lay them out."""
    footnote_letters = table.footnotes

    def marks(cell: Cell) -> str:
        """Return the letters of a cell's footnotes, such as "a,c"."""
        return ",".join(footnote_letters[note] for note in cell.footnotes)

    def cell_data(cell: Cell) -> list[str | bool]:
        """Return a cell as the list that the template reads, in the template's order."""
        link = cell.link if cell.link in anchors else ""
        text = _breakable(cell.text)
        return [text, marks(cell), cell.detail, link, cell.is_absent, cell.is_withheld]

    # A cell's detail is its interval or percentage. Its footnote marks follow that, and need room
    # too. A cell that `is_absent` has no number. These widths are in characters.
    detail_widths = []
    for width, cells in zip(table.detail_widths, table.column_cells, strict=True):
        if width:
            width += max(len(marks(cell)) for cell in cells if not cell.is_absent)
        detail_widths.append(width)

    # In a table that is too wide, each detail is stacked under its number.
    is_stacked = table.is_wider_than(TEXT_WIDTH / DIGIT_WIDTH)
    heading_widths, gap = _heading_widths_and_gap(table, is_stacked)
    return {
        "columns": [_breakable(column) for column in table.columns],
        "spanners": [[_breakable(name), span] for name, span in table.spanners],
        "numeric": table.numeric_columns,
        "detail_widths": detail_widths,
        "heading_widths": heading_widths,
        "stacked": is_stacked,
        "gap": gap,
        "rows": [
            {"strong": row.strong, "cells": [cell_data(cell) for cell in row.cells]}
            for row in table.rows
        ],
        "footnotes": [[letter, _breakable(note.text)] for note, letter in footnote_letters.items()],
    }


def _heading_widths_and_gap(table: Table, is_stacked: bool) -> tuple[list[float], float]:
    """Share out the width that a table's cells leave free, first to headings and then to gaps.

    Returns:
        For each column the width at which its heading wraps, or 0 if it need not wrap; and the gap
        before each column of numbers. All are in points.
    """
    column_count = len(table.columns)
    cell_widths = [DIGIT_WIDTH * digits for digits in table.widths(stacked=is_stacked)]
    free_width = (
        TEXT_WIDTH - sum(cell_widths) - DIGIT_WIDTH * MIN_GAP_BETWEEN_COLUMNS * column_count
    )
    columns = zip(table.columns, cell_widths, table.numeric_columns, strict=True)
    extra_widths_wanted = [
        _extra_width_for(heading, width) if is_numeric else 0
        for heading, width, is_numeric in columns
    ]
    # If the free width is too little, each heading gets the same share of what it wants.
    granted_share = min(max(free_width, 0) / (sum(extra_widths_wanted) or 1), 1)
    heading_widths = [
        width + granted_share * extra_width if extra_width else 0
        for width, extra_width in zip(cell_widths, extra_widths_wanted, strict=True)
    ]
    free_per_column = (free_width - granted_share * sum(extra_widths_wanted)) / column_count
    usual_gap = 6 if is_stacked else 2
    return heading_widths, min(max(free_per_column + usual_gap, NARROWEST_GAP), WIDEST_GAP)


def _extra_width_for(heading: str, cell_width: float) -> float:
    """Return the points beyond its cells' width that a heading needs to fit on two lines.

    It is 0 only if the heading fits on one line, and so need not wrap.
    """
    if DIGIT_WIDTH * len(heading) <= cell_width:
        return 0
    two_lines = min(DIGIT_WIDTH * (len(heading) / 2 + 3), WIDEST_HEADING)
    return max(two_lines - cell_width, 0.1)


def _breakable(text: str) -> str:
    """Return printable text, in whose very long words a line may break."""

    def breakable_word(word: re.Match[str]) -> str:
        return ZERO_WIDTH_SPACE.join(PIECE_OF_WORD.findall(word[0]))

    return LONG_WORD.sub(breakable_word, printable(text))
