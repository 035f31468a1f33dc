"""A document typeset by Typst. The text reaches the template as data, so it is never markup."""

import json
import re
from pathlib import Path
from typing import Any

import typst

from stagesurv.reporting.document import (
    LEAST_GAP,
    Block,
    Cell,
    Document,
    Links,
    Listing,
    Section,
    Table,
    to_json,
    walk,
)
from stagesurv.reporting.figures.fonts import fonts_for
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.text import WITHHELD, plain

TEMPLATE = Path(__file__).parent / "templates" / "document.typ"
PAPERS = {"a4": "a4", "letter": "us-letter"}
# In points.
TEXT_WIDTH, DIGIT, WIDEST_HEADING = 476, 4.2, 84
# A longer run of letters than this may not fit its column, so it may be broken.
UNBROKEN = re.compile(r"[^\s\u200b]{22,}")


def write_pdf(document: Document, path: Path, paper: str = "a4") -> None:
    """Figures and the logo are read from the folder of `path`."""
    anchors = {own.anchor for own in walk(document.sections) if isinstance(own, Section)}
    with speaking(document.language):
        content = {
            **{k: _breakable(getattr(document, k)) for k in ("title", "publisher", "subtitle")},
            "logo": document.logo,
            "paper": PAPERS[paper],
            "language": document.language.code.partition("-")[0],
            "caution": _("Caution."),
            "withheld": _(WITHHELD),
            "sections": [_block(section, anchors) for section in document.sections],
        }
    text = json.dumps(content, ensure_ascii=False)
    pdf = typst.compile(  # type: ignore[type-var]  # Its stubs want the root as bytes too.
        TEMPLATE.read_bytes(),
        root=str(path.parent),
        font_paths=fonts_for(text),
        sys_inputs={"document": text},
    )
    path.write_bytes(pdf)


def _block(block: Block, anchors: set[str]) -> dict[str, Any]:
    if isinstance(block, Section):
        return {
            "kind": "Section",
            "title": _breakable(block.title),
            "anchor": block.anchor,
            "is_site": block.is_site,
            "blocks": [_block(own, anchors) for own in block.blocks if not isinstance(own, Links)],
        }
    if isinstance(block, Table):
        return _table(block, anchors)
    if isinstance(block, Listing):
        lines = [_breakable(line) for line in block.text.splitlines()]
        return {"kind": "Listing", "title": block.title, "text": "\n".join(lines)}
    own = to_json(block)
    for key in own.keys() & {"title", "text", "caption"}:
        own[key] = _breakable(own[key])
    if "items" in own:
        own["items"] = [_breakable(item) for item in own["items"]]
    return own


def _table(table: Table, anchors: set[str]) -> dict[str, Any]:
    letters, numeric, count = table.footnotes, table.numeric_columns, len(table.columns)

    def marks(cell: Cell) -> str:
        return ",".join(letters[note] for note in cell.notes)

    def cell_of(cell: Cell) -> list[str | bool]:
        link = cell.link * (cell.link in anchors)
        return [_breakable(cell.text), marks(cell), cell.detail, link, cell.is_absent]

    stacked = table.is_wider_than(TEXT_WIDTH / DIGIT)
    widths = [DIGIT * own for own in table.widths(stacked=stacked)]
    spare = TEXT_WIDTH - sum(widths) - DIGIT * LEAST_GAP * count
    # A long heading takes what room there is to fit on two lines.
    wanted = [
        max(min(DIGIT * (len(name) / 2 + 3), WIDEST_HEADING) - width, 0.1)
        if is_numeric and DIGIT * len(name) > width
        else 0
        for name, width, is_numeric in zip(table.columns, widths, numeric, strict=True)
    ]
    granted = min(max(spare, 0) / (sum(wanted) or 1), 1)
    wraps = [more and width + granted * more for width, more in zip(widths, wanted, strict=True)]
    spare = (spare - granted * sum(wanted)) / count
    return {
        "kind": "Table",
        "label": table.label,
        "title": _breakable(table.title),
        "caption": _breakable(table.caption),
        "columns": [_breakable(column) for column in table.columns],
        "spanners": [[_breakable(name), span] for name, span in table.spanners],
        "numeric": numeric,
        "rooms": [
            detail and detail + max(len(marks(cell)) for cell in cells if not cell.is_absent)
            for detail, cells in zip(table.detail_widths, table.column_cells, strict=True)
        ],
        "wraps": wraps,
        "stacked": stacked,
        "gap": min(max(spare + (6 if stacked else 2), 2), 26),
        "rows": [{"strong": r.strong, "cells": list(map(cell_of, r.cells))} for r in table.rows],
        "footnotes": [[letter, _breakable(note)] for note, letter in letters.items()],
    }


def _breakable(text: str) -> str:
    def broken(word: re.Match[str]) -> str:
        return "\u200b".join(re.findall(".{1,8}", word[0]))

    return UNBROKEN.sub(broken, plain(text))
