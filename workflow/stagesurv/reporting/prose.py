"""Running text with emphasis, links, lists and quotations, as the registry's Markdown gives it.

Like the rest of a document it is plain data. No text in it is markup.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

LINE_BREAK = "\n"
INDENT = "    "


@dataclass
class Span:
    """A piece of a paragraph in one style. The text LINE_BREAK alone starts a new line."""

    text: str
    emphasis: bool = False
    strong: bool = False
    code: bool = False
    # Whether it is the letter of a footnote.
    is_mark: bool = False
    # The address that it links to, which begins with http, https or mailto.
    link: str = ""


@dataclass
class Passage:
    """One paragraph."""

    spans: list[Span]


@dataclass
class ItemList:
    """A list. Each item has paragraphs, and may have further lists."""

    items: list[list["ProsePart"]]
    # The number of the first item, or None if the items have bullets.
    start: int | None = None


@dataclass
class Quotation:
    """Text that is set off as a quotation."""

    parts: list["ProsePart"]


ProsePart = Passage | ItemList | Quotation


@dataclass
class Prose:
    """The text between two headings or tables, and the footnotes of the figures that it quotes."""

    parts: list[ProsePart]
    footnotes: list[Passage] = field(default_factory=list)

    def lines(self) -> list[str]:
        """Return each paragraph and footnote as plain text, for a format that has no styles."""
        return list(_lines_of([*self.parts, *self.footnotes]))


def plain_text(spans: Sequence[Span]) -> str:
    """Return spans as one line. A footnote's letter and a link's address stand in brackets."""
    text = ""
    for position, span in enumerate(spans):
        text += f"[{span.text}]" if span.is_mark else span.text.replace(LINE_BREAK, " ")
        is_end_of_link = position + 1 == len(spans) or spans[position + 1].link != span.link
        address = span.link.removeprefix("mailto:")
        if address and is_end_of_link and address != span.text:
            text += f" ({address})"
    return text.strip()


def _lines_of(parts: Sequence[ProsePart]) -> Iterator[str]:
    """Yield a line for each paragraph, indented if it is in a list or a quotation."""
    for part in parts:
        if isinstance(part, Passage):
            yield plain_text(part.spans)
        elif isinstance(part, Quotation):
            yield from (INDENT + line for line in _lines_of(part.parts))
        else:
            for position, item in enumerate(part.items):
                marker = "•" if part.start is None else f"{part.start + position}."
                first_line, *other_lines = list(_lines_of(item)) or [""]
                yield f"{marker} {first_line}"
                yield from (INDENT + line for line in other_lines)
