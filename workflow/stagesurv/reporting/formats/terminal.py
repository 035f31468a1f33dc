"""Blocks as plain text for a terminal. Figures are left out."""

import textwrap
from collections.abc import Iterator, Sequence

from stagesurv.reporting.document import Block, Bullets, Notice, Paragraph, Section, Table, walk
from stagesurv.reporting.text import plain

WIDTH = 100


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(filter(None, ("\n".join(_lines(block)) for block in walk(blocks))))


def _lines(block: Block) -> Iterator[str]:
    if isinstance(block, Section):
        yield plain(block.title)
    elif isinstance(block, Paragraph | Notice):
        yield from textwrap.wrap(plain(block.text), WIDTH)
    elif isinstance(block, Bullets):
        yield from (f"- {plain(item)}" for item in block.items)
    elif isinstance(block, Table):
        yield from _table(block)


def _table(table: Table) -> Iterator[str]:
    letters = table.footnotes
    rows = [[plain(column) for column in table.columns]]
    for row in table.rows:
        rows.append(
            [
                plain(cell.text)
                + (f" {cell.detail}" if cell.detail else "")
                + "".join(f" [{letters[note]}]" for note in cell.notes)
                for cell in row.cells
            ]
        )
    full = [row for row in rows if len(row) > 1]
    widths = [max(map(len, column)) for column in zip(*full, strict=True)]
    yield plain(table.title)
    for texts in rows:
        aligned = zip(texts, widths, table.numeric_columns, strict=False)
        cells = [text.rjust(size) if right else text.ljust(size) for text, size, right in aligned]
        yield f"  {'  '.join(cells)}".rstrip()
    for line in [table.caption, *(f"[{letter}] {note}" for note, letter in letters.items())]:
        yield from textwrap.wrap(plain(line), WIDTH, initial_indent="  ", subsequent_indent="  ")
