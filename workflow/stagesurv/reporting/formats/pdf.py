"""A document typeset by Typst. The text reaches the template as data, so it is never markup."""

import json
import re
from pathlib import Path
from typing import Any

import typst

from stagesurv.reporting.document import Block, Document, Listing, Section, Table, to_json
from stagesurv.reporting.figures.style import FONT_FOLDER, has_glyphs
from stagesurv.reporting.text import plain

TEMPLATE = Path(__file__).parent / "templates" / "document.typ"
PAPERS = {"a4": "a4", "letter": "us-letter"}
# A longer run of letters than this may not fit its column, so it may be broken.
UNBROKEN = re.compile(r"[^\s\u200b]{22,}")


def write_pdf(document: Document, path: Path, paper: str = "a4") -> None:
    """Figures and the logo are read from the folder of `path`."""
    content = {
        **{key: _breakable(getattr(document, key)) for key in ("title", "publisher", "subtitle")},
        "logo": document.logo,
        "paper": PAPERS[paper],
        "sections": [_block(section) for section in document.sections],
    }
    text = json.dumps(content, ensure_ascii=False)
    pdf = typst.compile(  # type: ignore[misc]  # Its stubs want the root as bytes too.
        TEMPLATE.read_bytes(),
        root=str(path.parent),
        font_paths=[str(FONT_FOLDER)],
        # The machine's own fonts are only for scripts that the bundled ones lack.
        ignore_system_fonts=has_glyphs(text),
        sys_inputs={"document": text},
    )
    path.write_bytes(pdf)


def _block(block: Block) -> dict[str, Any]:
    if isinstance(block, Section):
        own = {"kind": "Section", "title": _breakable(block.title), "anchor": block.anchor}
        return own | {"blocks": [_block(inner) for inner in block.blocks]}
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Listing):
        lines = [_breakable(line) for line in block.text.splitlines()]
        return {"kind": "Listing", "title": block.title, "text": "\n".join(lines)}
    own = to_json(block)
    for key in own.keys() & {"title", "text", "caption"}:
        own[key] = _breakable(own[key])
    if "items" in own:
        own["items"] = [_breakable(item) for item in own["items"]]
    return own


def _table(table: Table) -> dict[str, Any]:
    letters = table.footnotes
    rows = [
        {
            "strong": row.strong,
            "cells": [
                [_breakable(c.text), ",".join(letters[n] for n in c.notes), c.detail, c.link]
                for c in row.cells
            ],
        }
        for row in table.rows
    ]
    return {
        "kind": "Table",
        "number": table.number,
        "title": _breakable(table.title),
        "caption": _breakable(table.caption),
        "columns": [_breakable(column) for column in table.columns],
        "numeric": table.numeric_columns,
        "details": table.detail_widths,
        "rows": rows,
        "footnotes": [[letter, _breakable(note)] for note, letter in letters.items()],
    }


def _breakable(text: str) -> str:
    def broken(word: re.Match[str]) -> str:
        return "\u200b".join(re.findall(".{1,8}", word[0]))

    return UNBROKEN.sub(broken, plain(text))
