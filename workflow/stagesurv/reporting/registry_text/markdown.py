"""Turn one Markdown file into blocks of the document. markdown-it-py does the parsing.

HTML is switched off, so it stays text. Nothing in a file can name another file to be read.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline
from markdown_it.tree import SyntaxTreeNode

from stagesurv.errors import InputError, Problems, problems_at
from stagesurv.reporting.document import Block, Cell, Footnote, Row, Section, Table, lettered
from stagesurv.reporting.prose import (
    LINE_BREAK,
    ItemList,
    Passage,
    Prose,
    ProsePart,
    Quotation,
    Span,
    plain_text,
)
from stagesurv.reporting.registry_text.folder import TextFile
from stagesurv.reporting.registry_text.placeholders import (
    Placeholder,
    is_measure,
    parse_placeholder,
)
from stagesurv.reporting.text import printable

# Opening braces and a word, and then all up to the closing braces, if there are any. Code such as
# {alert(1)} or {% include %} does not match.
PLACEHOLDER = re.compile(r"\{+\s*(?P<word>[^\W\d_][\w.-]*+)(?![(\[])[^{}]*\}*")
# markdown-it-py writes the braces of a link's address like this.
PLACEHOLDER_IN_ADDRESS = re.compile(r"%7B(\w+)")
ALLOWED_ADDRESS = re.compile(r"(https?://|mailto:)\S{1,2000}", re.IGNORECASE)
# The levels of headings under a text's title, and of lists and quotations within each other.
MAX_HEADING_DEPTH = 3
MAX_NESTING = 6

# Gives a placeholder's text and footnotes, or raises an InputError.
CellOf = Callable[[Placeholder], Cell]


def section_of(file: TextFile, title: str, anchor: str, cell_of: CellOf) -> Section:
    """Return a file's text as a section. All the file's mistakes are raised together.

    The section has this `title`, unless the file begins with its only top heading.
    """
    reader = _Reader(file.name, cell_of)
    nodes = SyntaxTreeNode(_parser().parse(file.text)).children
    # The tags of headings are "h1" to "h6", so a lower tag is a higher heading.
    tags = [node.tag for node in nodes if node.type == "heading"]
    if tags and nodes[0].type == "heading" and all(tag > tags[0] for tag in tags[1:]):
        title = reader.heading_text(nodes.pop(0))
    section = Section(title, anchor, [])
    reader.fill(section, nodes)
    reader.problems.raise_any()
    return section


class _Reader:
    """Converts the nodes of one file's syntax tree, and collects its mistakes."""

    def __init__(self, file_name: str, cell_of: CellOf) -> None:
        self.problems = Problems()
        self._file_name = file_name
        self._cell_of = cell_of
        # The footnotes that have a letter in the text, and those of them still to be written out.
        self._footnotes: list[Footnote] = []
        self._unwritten_footnotes: list[Footnote] = []
        # The line that is being read, counted from 1.
        self._line = 1

    def fill(self, section: Section, nodes: Sequence[SyntaxTreeNode]) -> None:
        """Add the nodes to a section. Each heading opens a section, with no level skipped."""
        # The sections that are open, from the outermost, each with the tag of its heading.
        open_sections = [("h0", section)]
        parts: list[ProsePart] = []
        for position, node in enumerate(nodes):
            if node.type not in ("heading", "table"):
                parts += self._parts([node], depth=0)
                continue
            current = open_sections[-1][1]
            current.blocks += self._prose(parts)
            parts = []
            if node.type == "table":
                current.blocks.append(self._table(node, current.title))
                continue
            open_sections = [
                pair for pair in open_sections[:MAX_HEADING_DEPTH] if pair[0] < node.tag
            ]
            subsection = Section(self.heading_text(node), f"{section.anchor}.{position}", [])
            open_sections[-1][1].blocks.append(subsection)
            open_sections.append((node.tag, subsection))
        open_sections[-1][1].blocks += self._prose(parts)

    def heading_text(self, node: SyntaxTreeNode) -> str:
        """Return a heading as plain text."""
        text = plain_text(self._spans_in(node))
        if not text:
            self._refuse("the heading is empty. Give it a text, or remove it.")
        return text

    def _prose(self, parts: list[ProsePart]) -> list[Block]:
        """Return the parts as a block with the footnotes that are due, unless it would be empty."""
        letters = lettered(self._footnotes)
        footnotes = [
            Passage([Span(letters[footnote], is_mark=True), Span(f" {footnote.text}")])
            for footnote in dict.fromkeys(self._unwritten_footnotes)
        ]
        self._unwritten_footnotes = []
        return [Prose(parts, footnotes)] if parts or footnotes else []

    def _parts(self, nodes: Sequence[SyntaxTreeNode], depth: int) -> list[ProsePart]:
        """Return the paragraphs, lists and quotations that stand inside `depth` others."""
        parts: list[ProsePart] = []
        for node in nodes:
            self._go_to(node)
            if depth > MAX_NESTING:
                self._refuse(f"lists and quotations may be {MAX_NESTING} deep at most.")
            elif node.type in ("heading", "table"):
                self._refuse(f"a {node.type} cannot be in a list or a quotation. Move it out.")
            elif node.type == "paragraph":
                parts.append(Passage(self._spans_in(node)))
            elif node.type == "fence":
                parts.append(_code_passage(node.content))
            elif node.type == "blockquote":
                parts.append(Quotation(self._parts(node.children, depth + 1)))
            elif node.type in ("bullet_list", "ordered_list"):
                items = [self._parts(item.children, depth + 1) for item in node.children]
                start = int(node.attrs.get("start", 1)) if node.type == "ordered_list" else None
                parts.append(ItemList(items, start))
        return parts

    def _table(self, node: SyntaxTreeNode, title: str) -> Table:
        """Return a table. It is numbered with the report's, and its cells have no styles."""
        header, *rows = (row for group in node.children for row in group.children)
        if not rows or len(header.children) < 2:
            self._go_to(node)
            self._refuse("a table needs two columns and a row. Add them, or write a list.")
        columns = [plain_text(self._spans_in(cell)) for cell in header.children]
        return Table(title, columns, [Row(list(map(self._cell, row.children))) for row in rows])

    def _cell(self, node: SyntaxTreeNode) -> Cell:
        """Return a cell of a table, which takes over the footnotes of its placeholders."""
        earlier_footnotes = self._footnotes, self._unwritten_footnotes
        self._footnotes, self._unwritten_footnotes = [], []
        spans = [span for span in self._spans_in(node) if not span.is_mark]
        footnotes = list(dict.fromkeys(self._footnotes))
        self._footnotes, self._unwritten_footnotes = earlier_footnotes
        is_set_right = node.attrs.get("style") == "text-align:right"
        return Cell(plain_text(spans), is_number=is_set_right, footnotes=footnotes)

    def _spans_in(self, node: SyntaxTreeNode) -> list[Span]:
        """Return the text of a paragraph, a heading or a cell."""
        (inline,) = node.children
        self._go_to(inline)
        return [span for span in self._spans(inline.children, Span("")) if span.text]

    def _spans(self, nodes: Sequence[SyntaxTreeNode], style: Span) -> list[Span]:
        """Return inline nodes as spans. `style` is that of the text around them."""
        spans = []
        for node in nodes:
            if node.type == "em":
                spans += self._spans(node.children, replace(style, emphasis=True))
            elif node.type == "strong":
                spans += self._spans(node.children, replace(style, strong=True))
            elif node.type == "link":
                spans += self._link_spans(node, style)
            elif node.type == "placeholder":
                spans += self._placeholder_spans(node.content, style)
            elif node.type == "image":
                self._refuse("the text cannot have a picture. Remove it.")
            elif node.type in ("softbreak", "hardbreak"):
                self._line += 1
                spans.append(replace(style, text=" " if node.type == "softbreak" else LINE_BREAK))
            else:
                is_code = node.type == "code_inline"
                spans.append(replace(style, text=printable(node.content), code=is_code))
        return spans

    def _link_spans(self, node: SyntaxTreeNode, style: Span) -> list[Span]:
        """Return the text of a link, with its address if that is one of the web or of email."""
        address = str(node.attrs["href"])
        if any(map(is_measure, PLACEHOLDER_IN_ADDRESS.findall(address))):
            self._refuse("a link's address cannot have a placeholder. Write the address out.")
        elif ALLOWED_ADDRESS.fullmatch(address):
            return self._spans(node.children, replace(style, link=address))
        elif node.markup == "autolink":
            # A tag of XML, such as <xsl:if>, looks like an address.
            return [replace(style, text=printable(f"<{node.children[0].content}>"))]
        else:
            self._refuse(
                f"the link to {address[:60]!r} is not allowed. An address must begin with "
                "https://, http:// or mailto:."
            )
        return []

    def _placeholder_spans(self, written: str, style: Span) -> list[Span]:
        """Return the figure that a placeholder quotes, and the letters of its footnotes."""
        # This is kept if the placeholder is wrong, so that its heading does not also seem empty.
        cell = Cell(written)
        place = f"{self._file_name}, line {self._line}: {printable(written[:100])}: "
        with self.problems.collected(), problems_at(place):
            if written.startswith("{{") or not written.endswith("}"):
                raise InputError("a placeholder stands between single braces, as in {survival}.")
            cell = self._cell_of(parse_placeholder(written.strip("{}")))
        self._line += written.count("\n")
        self._footnotes += cell.footnotes
        self._unwritten_footnotes += cell.footnotes
        letters = lettered(self._footnotes)
        marks = ",".join(letters[footnote] for footnote in cell.footnotes)
        return [replace(style, text=str(cell.text)), replace(style, text=marks, is_mark=True)]

    def _go_to(self, node: SyntaxTreeNode) -> None:
        """Note that a block is being read. Its `map` has its first line, counted from 0."""
        if node.map:
            self._line = node.map[0] + 1

    def _refuse(self, problem: str) -> None:
        self.problems.append(f"{self._file_name}, line {self._line}: {problem}")


def _code_passage(code: str) -> Passage:
    """Return a block of code as a paragraph whose lines are kept."""
    spans = []
    for line in code.splitlines():
        spans += [Span(printable(line) or " ", code=True), Span(LINE_BREAK)]
    return Passage(spans[:-1])


def _read_placeholder(state: StateInline, silent: bool) -> bool:
    """Read a placeholder as one token, if one starts here. This is a rule for markdown-it-py.

    With `silent`, the parser only looks ahead, and wants no token.
    """
    match = PLACEHOLDER.match(state.src, state.pos, state.posMax)
    if not match:
        return False
    # Doubled or unclosed braces are a mistyped placeholder only around a measure. Around any other
    # word they are text, such as the syntax of a template.
    is_well_formed = not match[0].startswith("{{") and match[0].endswith("}")
    if is_well_formed or is_measure(match["word"].casefold()):
        kind, end = "placeholder", match.end()
    else:
        kind, end = "text", match.start("word")
    if not silent:
        state.push(kind, "", 0).content = state.src[state.pos : end]
    state.pos = end
    return True


@cache
def _parser() -> MarkdownIt:
    """Return a parser of CommonMark with tables and placeholders, and without HTML."""
    # An indented paragraph would be code, in which no placeholder is filled in.
    parser = MarkdownIt("commonmark", {"html": False}).enable("table").disable("code")
    # Every link is parsed, so that one which is not allowed can be refused with its line.
    parser.validateLink = lambda url: True  # type: ignore[method-assign]
    parser.inline.ruler.push("placeholder", _read_placeholder)
    return parser
