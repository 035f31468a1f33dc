"""A document as plain data. Every format is written from it, so that none can disagree.

All text is plain text, never markup, and numbers are already rounded. Write a document, and read
its cells, within `speaking(document.language)`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from itertools import count, groupby, product
from string import ascii_lowercase
from typing import Any

from stagesurv.reporting.language import Language, _, current_language
from stagesurv.reporting.prose import Prose, ProsePart, Span
from stagesurv.reporting.text import NO_VALUE, STAR, WITHHELD, NumberText, percent

# Widths are measured in digits. A longer name of a row wraps.
LONGEST_ROW_NAME = 24
MIN_GAP_BETWEEN_COLUMNS = 2.4
# The width of one character of a footnote's mark, of a cell's detail, and of a column's heading.
MARK_WIDTH, DETAIL_WIDTH, HEADING_WIDTH = 0.7, 0.85, 1.1


@dataclass(frozen=True)
class Footnote:
    """A note under a table. The letter of a caution has a star."""

    text: str
    is_caution: bool = False


@dataclass(frozen=True)
class PendingCount:
    """A count that a cell will show, if cell suppression finds that it is safe."""

    name: str
    # The name of the count of which this one is also shown as a percentage.
    whole: str | None = None
    # The text to show in place of the count's value, such as its mean over the imputations.
    instead: str | None = None
    # Whether this count is the one to suppress, if it and another cannot both be shown.
    has_low_priority: bool = False


@dataclass
class Cell:
    """One cell of a table. A text that `text.number` made also carries its number."""

    text: str = ""
    # Whether it is set to the right, as numbers are.
    is_number: bool = False
    # Shown beside the text: the two limits of an interval, or else a percentage.
    interval: list[str] = field(default_factory=list)
    share: str = ""
    footnotes: list[Footnote] = field(default_factory=list)
    # The anchor of the section that it links to.
    link: str = ""
    # A count that is filled in once disclosure control has seen the whole report.
    pending_count: PendingCount | None = None

    @property
    def value(self) -> float | None:
        """The number that the cell shows, as it is rounded, or None if it shows anything else."""
        return self.text.value if isinstance(self.text, NumberText) else None

    @property
    def is_withheld(self) -> bool:
        """Whether it stands for a number that may not be shown."""
        return self.text == _(WITHHELD)

    @property
    def is_absent(self) -> bool:
        """Whether the cell has no number to line up. Its text may then use the room of `detail`."""
        return self.is_withheld or self.text == NO_VALUE

    @property
    def detail(self) -> str:
        """The interval or the percentage in brackets, or "" if the cell has neither."""
        if not self.interval:
            return f"({percent(self.share)})" if self.share else ""
        lower, upper = self.interval
        # A dash beside a minus sign would be hard to read.
        if any(isinstance(limit, NumberText) and limit.value < 0 for limit in self.interval):
            in_words = _("{lower} to {upper}", lower=lower, upper=upper)
            return f"({in_words})"
        return f"({lower}–{upper})"


@dataclass
class Row:
    """One row of a table, whose first cell names it. A row of only one cell is a heading."""

    cells: list[Cell]
    # Whether it is printed in bold, as a total is.
    strong: bool = False


@dataclass
class Table:
    """A table with its title, the headings of its columns, and its caption."""

    title: str
    columns: list[str]
    rows: list[Row]
    caption: str = ""
    # `Document` sets the number and the label. The label is such as "Table 3" or "Table A3".
    number: int = 0
    label: str = ""
    # Empty, or for each column an upper heading, which neighbouring columns may share.
    over: list[str] = field(default_factory=list)

    @property
    def spanners(self) -> list[tuple[str, int]]:
        """The upper row of headings, each with the number of columns that it spans."""
        return [(text, len(list(columns))) for text, columns in groupby(self.over)]

    @property
    def footnotes(self) -> dict[Footnote, str]:
        """Each distinct footnote of the cells with its letter, which is starred for a caution."""
        cells = (cell for row in self.rows for cell in row.cells)
        return lettered(footnote for cell in cells for footnote in cell.footnotes)

    @property
    def column_cells(self) -> list[list[Cell]]:
        """The cells of each column, without the rows that are headings."""
        rows = [row.cells for row in self.rows if len(row.cells) > 1]
        return [[cells[position] for cells in rows] for position in range(len(self.columns))]

    @property
    def numeric_columns(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [any(cell.is_number for cell in cells) for cells in self.column_cells]

    @property
    def detail_widths(self) -> list[int]:
        """For each column, the characters to leave for its intervals or percentages."""
        return [_longest_detail(cells) for cells in self.column_cells]

    def widths(self, *, stacked: bool = False) -> list[float]:
        """Return the width that each column needs, in digits.

        With `stacked`, a cell's interval or percentage goes on a second line, under its number.
        """
        letters = self.footnotes
        first_width, *other_widths = (
            _column_width(name, cells, letters, stacked)
            for name, cells in zip(self.columns, self.column_cells, strict=True)
        )
        return [min(first_width, LONGEST_ROW_NAME), *other_widths]

    def is_wider_than(self, digits: float) -> bool:
        """Return whether the table is wider than so many digits, with each cell on one line."""
        return sum(self.widths()) + MIN_GAP_BETWEEN_COLUMNS * len(self.columns) > digits


def lettered(footnotes: Iterable[Footnote]) -> dict[Footnote, str]:
    """Return each distinct footnote with its letter, which is starred for a caution."""
    return {
        footnote: STAR + letter if footnote.is_caution else letter
        for footnote, letter in zip(dict.fromkeys(footnotes), _letters(), strict=False)
    }


def _letters() -> Iterator[str]:
    """Yield a to z, then aa, ab and so on."""
    for length in count(1):
        yield from map("".join, product(ascii_lowercase, repeat=length))


def _longest_detail(cells: Sequence[Cell]) -> int:
    """Return the length of the longest interval or percentage that these cells have."""
    return max((len(cell.detail) for cell in cells), default=0)


def _column_width(
    column_heading: str, cells: Sequence[Cell], letters: Mapping[Footnote, str], stacked: bool
) -> float:
    """Return the width in digits of a column, whose heading may wrap between words.

    `letters` has the mark of each footnote. With `stacked`, a cell's detail (its interval or
    percentage) stands under its number, and not beside it.
    """

    def width_with_marks(cell: Cell) -> float:
        marks = ",".join(letters[footnote] for footnote in cell.footnotes)
        return len(cell.text) + MARK_WIDTH * len(marks)

    numbers_width = max((width_with_marks(cell) for cell in cells if not cell.is_absent), default=0)
    details_width = DETAIL_WIDTH * _longest_detail(cells)
    heading_word_widths = [HEADING_WIDTH * len(word) for word in column_heading.split()]
    return max(
        [
            *map(width_with_marks, cells),
            *heading_word_widths,
            details_width if stacked else numbers_width + details_width,
        ]
    )


@dataclass
class Figure:
    """A figure that has been drawn and saved."""

    title: str
    # The path of its files from the document's folder, without .svg, .narrow.svg, .png or .csv.
    path: str
    # Width and height in points, of the usual drawing and of that for narrow screens.
    size: list[float]
    narrow_size: list[float]
    # The alternative text, for readers who cannot see the figure.
    description: str
    caption: str = ""
    # `Document` sets the number and the label.
    number: int = 0
    label: str = ""


@dataclass
class Paragraph:
    """Running text."""

    text: str


@dataclass
class Bullets:
    """A list with a bullet before each item."""

    items: list[str]


@dataclass
class Notice:
    """A warning that bears on the numbers beside it."""

    text: str


@dataclass
class Listing:
    """Text whose lines and spaces are kept, such as a config."""

    title: str
    text: str


@dataclass
class Links:
    """Links to other sections. `targets` has the text of each link, by its section's anchor."""

    targets: dict[str, str]


@dataclass
class Section:
    """A heading and the blocks under it, which may include further sections."""

    title: str
    anchor: str
    blocks: list["Block"]
    # Whether it holds all of one site. It is then a web page, which is named by its anchor.
    is_site: bool = False
    # What the site's rows have in the columns `analysis` and `site` of estimates.csv.
    analyses: list[str] = field(default_factory=list)
    site: str = ""

    @property
    def sections(self) -> list["Section"]:
        """The sections directly under this one."""
        return [block for block in self.blocks if isinstance(block, Section)]


Block = Section | Paragraph | Prose | Bullets | Notice | Listing | Links | Table | Figure
# The classes that `from_json` can make, by the name that `to_json` writes under "kind".
KINDS = {
    kind.__name__: kind
    for kind in (Footnote, PendingCount, Cell, Row, Span, *ProsePart.__args__, *Block.__args__)
}


@dataclass
class Document:
    """A whole report or appendix. Making one numbers its tables and figures."""

    title: str
    sections: list[Section]
    publisher: str = ""
    subtitle: str = ""
    # A file in the document's folder.
    logo: str = ""
    # Other files of the folder to offer, as name: path.
    downloads: dict[str, str] = field(default_factory=dict)
    language: Language = field(default_factory=current_language)
    # Diagnostics and sensitivity analyses, in English. Anchors are safe as file names and unique
    # over both documents, and links may lead from one to the other.
    appendix: "Document | None" = None
    # What stands before the numbers of its tables and figures.
    prefix: str = ""
    # Whether a site may start on the page of the one before it, if half of that page is free.
    sites_share_pages: bool = False

    def __post_init__(self) -> None:
        tables = (block for block in walk(self.sections) if isinstance(block, Table))
        for number, table in enumerate(tables, start=1):
            table.number = number
            table.label = _("Table {number}", number=self.prefix + str(number))
        figures = (block for block in walk(self.sections) if isinstance(block, Figure))
        for number, figure in enumerate(figures, start=1):
            figure.number = number
            figure.label = _("Figure {number}", number=self.prefix + str(number))


def walk(blocks: Sequence[Block]) -> Iterator[Block]:
    """Yield the blocks in reading order, with all those inside their sections."""
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)


def cells_of(blocks: Sequence[Block]) -> Iterator[Cell]:
    """Yield every cell of every table among the blocks and inside their sections."""
    for block in walk(blocks):
        if isinstance(block, Table):
            yield from (cell for row in block.rows for cell in row.cells)


def heading(text: str, link: str = "") -> Row:
    """Return a row that is a heading over the rows that follow it."""
    return Row([Cell(text, link=link)])


def text_row(*texts: str) -> Row:
    """Return a row of cells that hold only text."""
    return Row([Cell(text) for text in texts])


def split_if_wide(table: Table, max_columns: int, repeated_columns: int = 1) -> list[Table]:
    """Split a wide table into several of about equal width.

    Each table has the first `repeated_columns` columns, and at most `max_columns` other columns.
    """
    columns_to_share = len(table.columns) - repeated_columns
    if columns_to_share <= max_columns:
        return [table]
    table_count = math.ceil(columns_to_share / max_columns)
    columns_per_table = math.ceil(columns_to_share / table_count)

    def columns_from(values: list[Any], start: int) -> list[Any]:
        """Return the repeated columns of a row, and then one table's columns from `start`."""
        return values[:repeated_columns] + values[start : start + columns_per_table]

    return [
        Table(
            table.title
            if start == repeated_columns
            else _("{title} (continued)", title=table.title),
            columns_from(table.columns, start),
            [Row(columns_from(row.cells, start), row.strong) for row in table.rows],
            table.caption,
            over=columns_from(table.over, start),
        )
        for start in range(repeated_columns, len(table.columns), columns_per_table)
    ]


def to_json(value: Any) -> Any:
    """Return blocks as lists and dictionaries, which `from_json` turns back into blocks."""
    if isinstance(value, list):
        return [to_json(item) for item in value]
    if isinstance(value, NumberText):
        return {"kind": NumberText.__name__, "text": str(value), **vars(value)}
    if is_dataclass(value):
        contents = {field.name: to_json(getattr(value, field.name)) for field in fields(value)}
        return {"kind": type(value).__name__, **contents}
    return value


def from_json(value: Any) -> Any:
    """Return the blocks that `to_json` was given."""
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    contents = {key: from_json(item) for key, item in value.items()}
    kind = contents.pop("kind")
    if kind == NumberText.__name__:
        return NumberText.of(**contents)
    return KINDS[kind](**contents)
