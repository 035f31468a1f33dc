"""A document for editors to finish in Word, with styles, tables, numbered captions and contents.

Text and tables are added as XML, which is far quicker than adding them cell by cell. In Word's XML
a paragraph is made of "runs", each of which is a piece of text in one style.
"""

import io
import zipfile
from collections.abc import Sequence
from datetime import datetime
from html import escape
from itertools import count
from pathlib import Path

import docx
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Emu, Mm, Pt

from stagesurv.reporting import prose
from stagesurv.reporting.document import (
    LONGEST_ROW_NAME,
    Block,
    Bullets,
    Cell,
    Document,
    Figure,
    Notice,
    Paragraph,
    Row,
    Section,
    Table,
)
from stagesurv.reporting.figures.canvas import as_png
from stagesurv.reporting.formats.word_styles import (
    CONTENTS_STYLE,
    TABLE_STYLE,
    define_styles,
    style_id,
)
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.text import printable

# Width and height in millimetres.
PAPER_SIZES = {"a4": (210, 297), "letter": (215.9, 279.4)}
# These lengths are in points.
TEXT_WIDTH = 476
TALLEST_FIGURE = 560
DIGIT_WIDTH = 4.5
CELL_MARGINS = 6
# Word measures tables in twips, which its XML calls "dxa".
TWIPS_PER_POINT = 20
# How many digits wide a bold letter is.
BOLD_LETTER_WIDTH = 1.3
# A table of up to this many rows is kept on one page.
MAX_UNBROKEN_ROWS = 18
DEEPEST_HEADING = 3
# Word has styles for so many levels of a list.
DEEPEST_LIST = 3
# In characters. Word takes no longer title or author.
LONGEST_PROPERTY = 255
# The file must carry a date. A fixed one keeps it the same from run to run.
CREATED = datetime(2000, 1, 1)

KEEP_WITH_NEXT = "<w:keepNext/>"
PAGE_BREAK_BEFORE = "<w:pageBreakBefore/>"
LINE_BREAK = "<w:r><w:br/></w:r>"
ALIGN_BOTTOM = '<w:vAlign w:val="bottom"/>'
NO_BREAK_SPACE = "\xa0"


def write_word(document: Document, path: Path, paper: str = "a4") -> None:
    """Write a document as a Word file. Figures and the logo are read from the folder of `path`."""
    writer = _WordWriter(path.parent, paper)
    with speaking(document.language):
        writer.add_document(document)
    saved_bytes = io.BytesIO()
    writer.file.save(saved_bytes)
    # The file is a zip archive. Without the dates of its members, it is the same from run to run.
    with (
        zipfile.ZipFile(saved_bytes) as dated_archive,
        zipfile.ZipFile(path, "w") as undated_archive,
    ):
        for name in dated_archive.namelist():
            undated_archive.writestr(
                zipfile.ZipInfo(name), dated_archive.read(name), zipfile.ZIP_DEFLATED
            )


class _WordWriter:
    """Builds a python-docx file, block by block."""

    def __init__(self, folder: Path, paper: str) -> None:
        self.file = docx.Document()
        self._folder = folder
        self._bookmark_ids = count(1)
        # The page's settings are the last element of the body, so all else goes before them.
        self._end_of_body = self.file.element.body.sectPr
        width, height = map(Mm, PAPER_SIZES[paper])
        page = self.file.sections[0]
        page.page_width = width
        page.page_height = height
        page.left_margin = page.right_margin = Emu((width - Pt(TEXT_WIDTH)) // 2)
        page.top_margin = page.bottom_margin = Mm(19)

    def add_document(self, document: Document) -> None:
        """Add the styles, the footer, the cover and all the sections."""
        define_styles(self.file.styles, document.language.code)
        self._set_properties(document)
        footer = _paragraph("Footer", _run(f"{document.title} · ") + _field("PAGE", "1"))
        # `_p` is the XML of the empty paragraph that python-docx puts in a footer.
        self.file.sections[0].footer.paragraphs[0]._p.addnext(_parsed(footer))
        self._add_cover(document)
        self._add_contents(document)
        for position, section in enumerate(document.sections):
            # Each site has pages to itself.
            if position == 0 or section.is_site or document.sections[position - 1].is_site:
                properties = PAGE_BREAK_BEFORE
            else:
                properties = ""
            self._add_section(section, 1, properties, _contents_bookmark(position))

    def _set_properties(self, document: Document) -> None:
        """Set the title, the author, the dates and the language that Word shows for the file."""
        properties = self.file.core_properties
        properties.title = document.title[:LONGEST_PROPERTY]
        properties.author = document.publisher[:LONGEST_PROPERTY]
        properties.created = properties.modified = CREATED
        properties.comments = ""
        properties.language = document.language.code

    def _add_cover(self, document: Document) -> None:
        """Add the logo, the title, the publisher and the subtitle."""
        if document.logo:
            logo = self._folder / document.logo
            picture = logo.read_bytes()
            if logo.suffix == ".svg":
                picture = as_png(picture.decode(errors="replace"))
            self.file.add_picture(io.BytesIO(picture), height=Mm(22))
        self._add_xml(_paragraph("Title", _run(document.title)))
        for text in (document.publisher, document.subtitle):
            if text:
                self._add_xml(_paragraph("Subtitle", _run(text)))

    def _add_contents(self, document: Document) -> None:
        """Add the contents as a field. Word adds the page numbers when the field is updated."""
        entries = [
            f'<w:hyperlink w:anchor="{_contents_bookmark(position)}">'
            f"{_run(section.title)}</w:hyperlink>"
            for position, section in enumerate(document.sections)
        ]
        # The instruction asks for a table of the headings of level 1, as links.
        entries[0] = _field_start(r'TOC \o "1-1" \h') + entries[0]
        entries[-1] += _field_mark("end")
        for entry in entries:
            self._add_xml(_paragraph(CONTENTS_STYLE, entry))

    def _add_section(
        self, section: Section, depth: int, properties: str = "", bookmark: str = ""
    ) -> None:
        """Add a section's heading and blocks. `depth` is 1 for a section of the top level.

        `properties` is XML for the heading's paragraph. `bookmark` is the name by which the
        contents link to the heading, if they do.
        """
        title = _run(section.title)
        bookmark_id = next(self._bookmark_ids)
        if bookmark:
            start = f'<w:bookmarkStart w:id="{bookmark_id}" w:name="{bookmark}"/>'
            title = f'{start}{title}<w:bookmarkEnd w:id="{bookmark_id}"/>'
        self._add_xml(_paragraph(f"Heading {min(depth, DEEPEST_HEADING)}", title, properties))
        for block in section.blocks:
            self._add_block(block, depth)

    def _add_block(self, block: Block, depth: int) -> None:
        """Add a block of a section of this depth. Links and listings are left out."""
        if isinstance(block, Section):
            self._add_section(block, depth + 1)
        elif isinstance(block, Paragraph):
            self._add_xml(_paragraph("Normal", _run(block.text)))
        elif isinstance(block, prose.Prose):
            self._add_prose(block.parts, "Normal")
            self._add_prose(block.footnotes, "Note")
        elif isinstance(block, Bullets):
            for text in block.items:
                self._add_xml(_paragraph("List Bullet", _run(text)))
        elif isinstance(block, Notice):
            runs = _run(_("Caution."), "Strong") + _run(f" {block.text}")
            self._add_xml(_paragraph("Caution", runs))
        elif isinstance(block, Table):
            self._add_table(block)
        elif isinstance(block, Figure):
            self._add_figure(block)

    def _add_prose(self, parts: Sequence[prose.ProsePart], style: str, depth: int = 0) -> None:
        """Add the registry's text, with its paragraphs in this style, inside `depth` lists."""
        for part in parts:
            if isinstance(part, prose.Passage):
                self._add_xml(_paragraph(style, self._span_runs(part.spans)))
            elif isinstance(part, prose.Quotation):
                self._add_prose(part.parts, "Quote", depth)
            else:
                self._add_list(part, depth + 1)

    def _add_list(self, item_list: prose.ItemList, depth: int) -> None:
        """Add a list of the registry's text. `depth` is 1 for a list that is in no other."""
        # The styles are named like "List Bullet", "List Bullet 2" and "List Bullet 3".
        level = f" {min(depth, DEEPEST_LIST)}" if depth > 1 else ""
        if item_list.start is None:
            style, numbering = f"List Bullet{level}", ""
        else:
            style = f"List Number{level}"
            numbering = self._new_numbering(style, item_list.start)
        for parts in item_list.items:
            # Only an item's first paragraph has the bullet or the number.
            runs = ""
            if parts and isinstance(parts[0], prose.Passage):
                runs, parts = self._span_runs(parts[0].spans), parts[1:]
            self._add_xml(_paragraph(style, runs, numbering))
            self._add_prose(parts, f"List Continue{level}", depth)

    def _new_numbering(self, style: str, start: int) -> str:
        """Return the XML that numbers paragraphs of this style afresh, from `start`."""
        definitions = self.file.part.numbering_part.element
        of_style = definitions.num_having_numId(self.file.styles[style].element.pPr.numPr.numId.val)
        numbering = definitions.add_num(of_style.abstractNumId.val)
        numbering.add_lvlOverride(ilvl=0).add_startOverride(start)
        return f'<w:numPr><w:ilvl w:val="0"/><w:numId w:val="{numbering.numId}"/></w:numPr>'

    def _span_runs(self, spans: Sequence[prose.Span]) -> str:
        """Return the runs of one paragraph of the registry's text."""
        runs = ""
        for span in spans:
            if span.link:
                link_id = self.file.part.relate_to(
                    span.link, RELATIONSHIP_TYPE.HYPERLINK, is_external=True
                )
                runs += f'<w:hyperlink r:id="{link_id}">{_span_run(span)}</w:hyperlink>'
            else:
                runs += _span_run(span)
        return runs

    def _add_table(self, table: Table) -> None:
        """Add a table with its title above it, and its caption and footnotes below."""
        self._add_title(table)
        self._add_xml(_TableXml(table).whole())
        footnotes = "".join(
            _run(letter, "Note Mark") + _run(f"{NO_BREAK_SPACE}{note.text} ")
            for note, letter in table.footnotes.items()
        )
        if table.caption:
            # The footnotes have the cautions, which must stay on the page of their numbers.
            properties = KEEP_WITH_NEXT if footnotes else ""
            self._add_xml(_paragraph("Note", _run(table.caption), properties))
        if footnotes:
            self._add_xml(_paragraph("Note", footnotes))

    def _add_figure(self, figure: Figure) -> None:
        """Add a figure's PNG file with its title above it, and its caption below."""
        self._add_title(figure)
        width, height = figure.size
        shown_width = Pt(min(TEXT_WIDTH, TALLEST_FIGURE * width / height))
        run = self.file.add_paragraph(style="Figure").add_run()
        picture = run.add_picture(str(self._folder / f"{figure.path}.png"), width=shown_width)
        # These set no margin to the left and right, and the text for readers who cannot see it.
        picture._inline.attrib.update({"distL": "0", "distR": "0"})
        picture._inline.docPr.set("descr", printable(figure.description))
        if figure.caption:
            self._add_xml(_paragraph("Note", _run(figure.caption)))

    def _add_title(self, exhibit: Table | Figure) -> None:
        """Add the title of a table or figure. Its number is a field, so Word can renumber it."""
        # The label is such as "Table A3", and is split around its number.
        before, number, after = exhibit.label.rpartition(str(exhibit.number))
        sequence = _field(rf"SEQ {type(exhibit).__name__} \* ARABIC", number)
        runs = _run(before) + sequence + _run(f"{after}. {exhibit.title}")
        self._add_xml(_paragraph("Caption", runs))

    def _add_xml(self, xml: str) -> None:
        """Add a paragraph or a table at the end of the document."""
        self._end_of_body.addprevious(_parsed(xml))


class _TableXml:
    """Writes one table as Word's XML, as wide as the text."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._footnote_letters = table.footnotes
        self._is_numeric_column = table.numeric_columns
        # In a table that is too wide, intervals go under their estimates.
        self._is_stacked = sum(_needed_widths(table, stacked=False)) > TEXT_WIDTH
        needed_widths = _needed_widths(table, stacked=self._is_stacked)
        # The columns are scaled to fill the width of the text.
        self._column_twips = [
            round(TWIPS_PER_POINT * TEXT_WIDTH * width / sum(needed_widths))
            for width in needed_widths
        ]
        self._paragraph_properties = KEEP_WITH_NEXT if len(table.rows) <= MAX_UNBROKEN_ROWS else ""

    def whole(self) -> str:
        """Return the XML of the whole table."""
        rows = [*self._header_rows(), *map(self._body_row, self._table.rows)]
        grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in self._column_twips)
        return (
            f'<w:tbl><w:tblPr><w:tblStyle w:val="{style_id(TABLE_STYLE)}"/>'
            f'<w:tblW w:w="{sum(self._column_twips)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
            f'<w:tblLook w:val="0620" w:firstRow="1"/></w:tblPr><w:tblGrid>{grid}</w:tblGrid>'
            f"{''.join(rows)}</w:tbl>"
        )

    def _header_rows(self) -> list[str]:
        """Return the XML of the row of headings, after any row of spanners above it.

        A spanner is an upper heading that several columns share.
        """
        spanners = []
        first_column = 0
        for name, span in self._table.spanners:
            spanners.append(self._cell("Table Spanner", _run(name), first_column, span))
            first_column += span
        headings = []
        for column, name in enumerate(self._table.columns):
            style = "Table Number Heading" if self._is_numeric_column[column] else "Table Heading"
            headings.append(self._cell(style, _run(name), column, properties=ALIGN_BOTTOM))
        return [_table_row(cells, is_header=True) for cells in (spanners, headings) if cells]

    def _body_row(self, row: Row) -> str:
        """Return the XML of a row. A row of one cell is a heading across the whole table."""
        if len(row.cells) == 1:
            runs = self._cell_runs(row.cells[0], is_strong=False)
            return _table_row([self._cell("Table Heading", runs, 0, len(self._table.columns))])
        cells = []
        for column, cell in enumerate(row.cells):
            style = "Table Number" if self._is_numeric_column[column] else "Table Text"
            cells.append(self._cell(style, self._cell_runs(cell, row.strong), column))
        return _table_row(cells)

    def _cell_runs(self, cell: Cell, is_strong: bool) -> str:
        """Return the runs of a cell's text, its footnote marks, and its interval or percentage."""
        runs = _run(cell.text, "Strong" if is_strong else "")
        runs += _run(",".join(self._footnote_letters[note] for note in cell.footnotes), "Note Mark")
        if cell.detail:
            runs += LINE_BREAK if self._is_stacked else _run(NO_BREAK_SPACE)
            runs += _run(cell.detail, "Interval")
        return runs

    def _cell(self, style: str, runs: str, column: int, span: int = 1, properties: str = "") -> str:
        """Return the XML of a cell that starts in `column`, and is `span` columns wide."""
        size = f'<w:tcW w:w="{sum(self._column_twips[column : column + span])}" w:type="dxa"/>'
        if span > 1:
            size += f'<w:gridSpan w:val="{span}"/>'
        paragraph = _paragraph(style, runs, self._paragraph_properties)
        return f"<w:tc><w:tcPr>{size}{properties}</w:tcPr>{paragraph}</w:tc>"


def _needed_widths(table: Table, *, stacked: bool) -> list[float]:
    """Return the width in points that each column needs.

    Word breaks a word that does not fit, so the first column has room for its longest word in bold.
    `stacked` puts each interval on a second line, under its estimate.
    """
    widths_in_digits = table.widths(stacked=stacked)
    word_lengths = [len(word) for cell in table.column_cells[0] for word in cell.text.split()]
    longest_word = min(BOLD_LETTER_WIDTH * max(word_lengths, default=0), LONGEST_ROW_NAME)
    widths_in_digits[0] = max(widths_in_digits[0], longest_word)
    return [DIGIT_WIDTH * width + CELL_MARGINS for width in widths_in_digits]


def _table_row(cells: list[str], is_header: bool = False) -> str:
    """Return the XML of a row that is not split over pages. A header is repeated on every page."""
    repeated = "<w:tblHeader/>" if is_header else ""
    return f"<w:tr><w:trPr><w:cantSplit/>{repeated}</w:trPr>{''.join(cells)}</w:tr>"


def _paragraph(style: str, runs: str, properties: str = "") -> str:
    """Return the XML of a paragraph in the named style. `runs` and `properties` are XML."""
    return f'<w:p><w:pPr><w:pStyle w:val="{style_id(style)}"/>{properties}</w:pPr>{runs}</w:p>'


def _span_run(span: prose.Span) -> str:
    """Return the XML of a piece of the registry's text."""
    if span.text == prose.LINE_BREAK:
        return LINE_BREAK
    styles = {"Note Mark": span.is_mark, "Hyperlink": span.link, "Code": span.code}
    style = next((name for name, applies in styles.items() if applies), "")
    # A run can have only one style, so bold and italics are set directly.
    bold = "<w:b/>" if span.strong else ""
    italics = "<w:i/>" if span.emphasis else ""
    return _run(span.text, style, bold + italics)


def _run(text: str, style: str = "", properties: str = "") -> str:
    """Return the XML of a piece of plain text, in the named character style if one is given.

    `properties` is XML for any further formatting.
    """
    if not text:
        return ""
    if style:
        properties = f'<w:rStyle w:val="{style_id(style)}"/>{properties}'
    if properties:
        properties = f"<w:rPr>{properties}</w:rPr>"
    return f'<w:r>{properties}<w:t xml:space="preserve">{escape(printable(text))}</w:t></w:r>'


def _field(instruction: str, present_text: str) -> str:
    """Return the XML of text that Word keeps up to date by an instruction, such as "PAGE"."""
    return _field_start(instruction) + _run(present_text) + _field_mark("end")


def _field_start(instruction: str) -> str:
    """Return the XML of a field up to where its present text begins."""
    code = f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return _field_mark("begin") + code + _field_mark("separate")


def _field_mark(kind: str) -> str:
    """Return the XML that marks a part of a field: "begin", "separate" or "end"."""
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _contents_bookmark(position: int) -> str:
    """Return the name by which the contents link to the section at this position."""
    return f"_Toc{position}"


def _parsed(xml: str) -> BaseOxmlElement:
    """Return the element that a piece of XML describes, with Word's namespaces declared for it."""
    return parse_xml(f"<w:body {nsdecls('w', 'r')}>{xml}</w:body>")[0]
