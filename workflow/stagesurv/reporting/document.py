"""A document as plain data. Every format is written from it, so that none can disagree.

All text is plain text, never markup, and numbers are already rounded. Write a document, and read
its cells, within `speaking(document.language)`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from itertools import count, groupby, product
from string import ascii_lowercase
from typing import Any

from stagesurv.reporting.language import Language, _, current
from stagesurv.reporting.text import NO_VALUE, STAR, WITHHELD, is_caution, percent

# In characters. A longer one wraps.
LONGEST_ROW_NAME = 24
# Between columns, in digits.
LEAST_GAP = 2.4


@dataclass
class Cell:
    text: str = ""
    # Set to the right; a workbook stores it as a number if it is one.
    is_number: bool = False
    # Shown with the text: an interval's two limits, or a percentage.
    interval: list[str] = field(default_factory=list)
    share: str = ""
    notes: list[str] = field(default_factory=list)
    # The anchor of a section.
    link: str = ""
    # A count that the ledger has yet to release (see publication.ledger).
    claim: dict[str, Any] | None = None

    @property
    def is_absent(self) -> bool:
        """It has no number to line up, so it may take the room of the others' details too."""
        return self.text in (NO_VALUE, _(WITHHELD))

    @property
    def detail(self) -> str:
        if self.interval:
            is_signed = any(limit.startswith("−") for limit in self.interval)
            lower, upper = self.interval
            spelled = _("{lower} to {upper}", lower=lower, upper=upper)
            return f"({spelled})" if is_signed else f"({lower}–{upper})"
        return f"({percent(self.share)})" if self.share else ""


@dataclass
class Row:
    """The first cell names the row. A row of one cell is a heading over those that follow."""

    cells: list[Cell]
    strong: bool = False


@dataclass
class Table:
    title: str
    columns: list[str]
    rows: list[Row]
    caption: str = ""
    number: int = 0
    # Such as "Table 3" or "Table A3", set by the document.
    label: str = ""
    # Empty, or for each column a heading above its own, which neighbours may share.
    over: list[str] = field(default_factory=list)

    @property
    def spanners(self) -> list[tuple[str, int]]:
        """The upper row of headings, each with the number of columns that it spans."""
        return [(text, len(list(own))) for text, own in groupby(self.over)]

    @property
    def footnotes(self) -> dict[str, str]:
        """Each distinct note of a cell, and its letter, which is starred for a caution."""
        notes = dict.fromkeys(n for row in self.rows for cell in row.cells for n in cell.notes)
        letters = ("".join(p) for size in count(1) for p in product(ascii_lowercase, repeat=size))
        marked = zip(notes, letters, strict=False)
        return {note: STAR * is_caution(note) + letter for note, letter in marked}

    @property
    def column_cells(self) -> list[list[Cell]]:
        rows = [row.cells for row in self.rows if len(row.cells) > 1]
        return [[row[k] for row in rows] for k in range(len(self.columns))]

    @property
    def numeric_columns(self) -> list[bool]:
        return [any(cell.is_number for cell in column) for column in self.column_cells]

    @property
    def detail_widths(self) -> list[int]:
        """In characters, the room to leave beside each column's numbers so that they line up."""
        return [max((len(cell.detail) for cell in own), default=0) for own in self.column_cells]

    def widths(self, *, stacked: bool = False) -> list[float]:
        """In digits, what each column's cells need. `stacked` puts details on a second line."""
        letters, widths = self.footnotes, []
        for name, cells in zip(self.columns, self.column_cells, strict=True):
            marked = [
                (own, len(own.text) + 0.7 * len(",".join(letters[note] for note in own.notes)))
                for own in cells
            ]
            first = max((width for own, width in marked if not own.is_absent), default=0)
            second = 0.85 * max((len(own.detail) for own in cells), default=0)
            alone = [width for _own, width in marked] + [1.1 * len(own) for own in name.split()]
            widths.append(max([*alone, second if stacked else first + second]))
        return [min(widths[0], LONGEST_ROW_NAME), *widths[1:]]

    def is_wider_than(self, digits: float) -> bool:
        """If so, its details go under their numbers."""
        return sum(self.widths()) + LEAST_GAP * len(self.columns) > digits


@dataclass
class Figure:
    title: str
    # From the document's folder, without .svg, .narrow.svg, .png or .csv.
    path: str
    # Width and height in points.
    size: list[float]
    narrow_size: list[float]
    # For readers who cannot see it.
    description: str
    caption: str = ""
    number: int = 0
    label: str = ""


@dataclass
class Paragraph:
    text: str


@dataclass
class Bullets:
    items: list[str]


@dataclass
class Notice:
    """A warning that bears on the numbers beside it."""

    text: str


@dataclass
class Listing:
    title: str
    text: str


@dataclass
class Links:
    """Sections to go on to, by anchor."""

    targets: dict[str, str]


@dataclass
class Section:
    title: str
    anchor: str
    blocks: list["Block"]
    # Of a document's own sections: that it is a site's, and so a web page named by its anchor.
    is_site: bool = False
    # What the site's rows have in the columns `analysis` and `site` of estimates.csv.
    analyses: list[str] = field(default_factory=list)
    site: str = ""

    @property
    def sections(self) -> list["Section"]:
        return [block for block in self.blocks if isinstance(block, Section)]


Block = Section | Paragraph | Bullets | Notice | Listing | Links | Table | Figure
KINDS = {kind.__name__: kind for kind in (Cell, Row, *Block.__args__)}


@dataclass
class Document:
    title: str
    sections: list[Section]
    publisher: str = ""
    subtitle: str = ""
    # A file in the document's folder.
    logo: str = ""
    # Other files of the folder to offer, as name: path.
    downloads: dict[str, str] = field(default_factory=dict)
    language: Language = field(default_factory=current)
    # Diagnostics and sensitivity analyses, in English. Anchors are safe as file names and unique
    # over both documents, and links may lead from one to the other.
    appendix: "Document | None" = None
    # Before the numbers of its tables and figures.
    prefix: str = ""

    def __post_init__(self) -> None:
        for kind, label in ((Table, _("Table {number}")), (Figure, _("Figure {number}"))):
            own = (block for block in walk(self.sections) if isinstance(block, kind))
            for number, block in enumerate(own, start=1):
                block.number = number
                block.label = label.replace("{number}", f"{self.prefix}{number}")


def walk(blocks: Sequence[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)


def cells_of(blocks: Sequence[Block]) -> Iterator[Cell]:
    for block in walk(blocks):
        if isinstance(block, Table):
            yield from (cell for row in block.rows for cell in row.cells)


def heading(text: str, link: str = "") -> Row:
    return Row([Cell(text, link=link)])


def text_row(*texts: str) -> Row:
    return Row([Cell(text) for text in texts])


def narrowed(table: Table, most: int, kept: int = 1) -> list[Table]:
    """A wide table as several of at most `most` columns after the `kept` first ones."""
    extra = len(table.columns) - kept
    if extra <= most:
        return [table]
    size = -(-extra // -(-extra // most))
    return [
        Table(
            _("{title} (continued)", title=table.title) if start > kept else table.title,
            table.columns[:kept] + table.columns[start : start + size],
            [Row(r.cells[:kept] + r.cells[start : start + size], r.strong) for r in table.rows],
            table.caption,
            over=table.over[:kept] + table.over[start : start + size],
        )
        for start in range(kept, len(table.columns), size)
    ]


def to_json(value: Any) -> Any:
    if is_dataclass(value):
        own = {f.name: to_json(getattr(value, f.name)) for f in fields(value)}
        return {"kind": type(value).__name__, **own}
    return [to_json(item) for item in value] if isinstance(value, list) else value


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if isinstance(value, dict) and "kind" in value:
        return KINDS[value["kind"]](**{k: from_json(v) for k, v in value.items() if k != "kind"})
    return value
