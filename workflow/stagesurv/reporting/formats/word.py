"""A document for editors to finish in Word: styles, tables, numbered captions and contents."""

import io
import zipfile
from datetime import datetime
from html import escape
from itertools import accumulate, count
from pathlib import Path

import docx
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Emu, Mm, Pt

from stagesurv.reporting.document import (
    LONGEST_ROW_NAME,
    Block,
    Bullets,
    Cell,
    Document,
    Figure,
    Notice,
    Paragraph,
    Section,
    Table,
)
from stagesurv.reporting.figures.canvas import as_png
from stagesurv.reporting.formats.word_styles import TABLE_STYLE, define_styles, style_id
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.text import plain

PAPERS = {"a4": (210, 297), "letter": (215.9, 279.4)}
# In points. A twip is a twentieth of one.
TEXT_WIDTH, TALLEST, DIGIT, CELL_MARGINS, TWIPS = 476, 560, 4.5, 6, 20
# A table of up to this many rows is kept on one page.
SHORT = 18
# The file must carry a date. A fixed one keeps it the same from run to run.
CREATED = datetime(2000, 1, 1)


def write_word(document: Document, path: Path, paper: str = "a4") -> None:
    """Figures and the logo are read from the folder of `path`."""
    writer, saved = _Writer(path.parent, paper), io.BytesIO()
    with speaking(document.language):
        writer.write(document)
    writer.file.save(saved)
    with zipfile.ZipFile(saved) as dated, zipfile.ZipFile(path, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)


class _Writer:
    """Text and tables are added as XML, which is far quicker than adding them cell by cell."""

    def __init__(self, folder: Path, paper: str) -> None:
        self.folder, self.file, self.numbers = folder, docx.Document(), count(1)
        self.page = page = self.file.sections[0]
        page.page_width, page.page_height = width, _height = tuple(map(Mm, PAPERS[paper]))
        page.left_margin = page.right_margin = Emu((width - Pt(TEXT_WIDTH)) // 2)
        page.top_margin = page.bottom_margin = Mm(19)
        self.end = self.file.element.body.sectPr

    def write(self, document: Document) -> None:
        define_styles(self.file.styles, document.language.code)
        about = self.file.core_properties
        about.title, about.author = document.title[:255], document.publisher[:255]
        about.created = about.modified = CREATED
        about.comments, about.language = "", document.language.code
        footer = _paragraph("Footer", _run(f"{document.title} · ") + _field("PAGE", "1"))
        self.page.footer.paragraphs[0]._p.addnext(parse_xml(_declared(footer)))
        self._cover(document)
        for place, section in enumerate(document.sections):
            is_apart = not place or section.is_site or document.sections[place - 1].is_site
            self._heading(section, 1, "<w:pageBreakBefore/>" * is_apart, f"_Toc{place}")

    def _cover(self, document: Document) -> None:
        if document.logo:
            picture = (self.folder / document.logo).read_bytes()
            if document.logo.endswith(".svg"):
                picture = as_png(picture.decode(errors="replace"))
            self.file.add_picture(io.BytesIO(picture), height=Mm(22))
        self._add(_paragraph("Title", _run(document.title)))
        for text in filter(None, [document.publisher, document.subtitle]):
            self._add(_paragraph("Subtitle", _run(text)))
        entries = [
            f'<w:hyperlink w:anchor="_Toc{place}">{_run(own.title)}</w:hyperlink>'
            for place, own in enumerate(document.sections)
        ]
        # Word adds the page numbers when the field is updated.
        entries[0] = _field_start(r'TOC \o "1-1" \h') + entries[0]
        entries[-1] += _field_mark("end")
        for entry in entries:
            self._add(_paragraph("toc 1", entry))

    def _heading(self, section: Section, depth: int, extra: str = "", name: str = "") -> None:
        text, number = _run(section.title), next(self.numbers)
        if name:
            start = f'<w:bookmarkStart w:id="{number}" w:name="{name}"/>'
            text = f'{start}{text}<w:bookmarkEnd w:id="{number}"/>'
        self._add(_paragraph(f"Heading {min(depth, 3)}", text, extra))
        for block in section.blocks:
            self._block(block, depth)

    def _block(self, block: Block, depth: int) -> None:
        if isinstance(block, Section):
            self._heading(block, depth + 1)
        elif isinstance(block, Paragraph):
            self._add(_paragraph("Normal", _run(block.text)))
        elif isinstance(block, Bullets):
            for item in block.items:
                self._add(_paragraph("List Bullet", _run(item)))
        elif isinstance(block, Notice):
            self._add(_paragraph("Caution", _run(_("Caution."), "Strong") + _run(f" {block.text}")))
        elif isinstance(block, Table | Figure):
            self._exhibit(block)

    def _exhibit(self, block: Table | Figure) -> None:
        before, number, after = block.label.rpartition(str(block.number))
        sequence = _field(rf"SEQ {type(block).__name__} \* ARABIC", number)
        self._add(_paragraph("Caption", _run(before) + sequence + _run(f"{after}. {block.title}")))
        notes = [_run(block.caption)] if block.caption else []
        if isinstance(block, Table):
            self._add(_table(block))
            marked = (
                _run(k, "Note Mark") + _run(f"\xa0{own} ") for own, k in block.footnotes.items()
            )
            notes += filter(None, ["".join(marked)])
        else:
            width = min(TEXT_WIDTH, TALLEST * block.size[0] / block.size[1])
            run = self.file.add_paragraph(style="Figure").add_run()
            picture = run.add_picture(str(self.folder / f"{block.path}.png"), width=Pt(width))
            picture._inline.attrib.update({"distL": "0", "distR": "0"})
            picture._inline.docPr.set("descr", plain(block.description))
        # The last note has the cautions, which must stay on their numbers' page.
        for place, note in enumerate(notes, start=1):
            self._add(_paragraph("Note", note, "<w:keepNext/>" * (place < len(notes))))

    def _add(self, xml: str) -> None:
        self.end.addprevious(parse_xml(_declared(xml)))


def _needs(table: Table, *, stacked: bool) -> list[float]:
    """In points. Word breaks a word that does not fit, and bold letters are wider than digits."""
    first, *others = table.widths(stacked=stacked)
    words = [len(word) for own in table.column_cells[0] for word in own.text.split()]
    longest = min(1.3 * max(words, default=0), LONGEST_ROW_NAME)
    return [DIGIT * own + CELL_MARGINS for own in (max(first, longest), *others)]


def _table(table: Table) -> str:
    letters, numeric, columns = table.footnotes, table.numeric_columns, len(table.columns)
    stacked = sum(_needs(table, stacked=False)) > TEXT_WIDTH
    needs = _needs(table, stacked=stacked)
    widths = [round(TWIPS * TEXT_WIDTH * own / sum(needs)) for own in needs]
    together = "<w:keepNext/>" * (len(table.rows) <= SHORT)

    def cell(style: str, runs: str, start: int, span: int = 1, more: str = "") -> str:
        width = f'<w:tcW w:w="{sum(widths[start : start + span])}" w:type="dxa"/>'
        spanned = f'<w:gridSpan w:val="{span}"/>' * (span > 1)
        text = _paragraph(style, runs, together)
        return f"<w:tc><w:tcPr>{width}{spanned}{more}</w:tcPr>{text}</w:tc>"

    def content(own: Cell, strong: bool) -> str:
        runs = _run(own.text, "Strong" * strong)
        runs += _run(",".join(letters[note] for note in own.notes), "Note Mark")
        between = "<w:r><w:br/></w:r>" if stacked else _run("\xa0")
        return runs + (between + _run(own.detail, "Interval")) * bool(own.detail)

    def row(cells: list[str], is_header: bool = False) -> str:
        repeated = "<w:tblHeader/>" * is_header
        return f"<w:tr><w:trPr><w:cantSplit/>{repeated}</w:trPr>{''.join(cells)}</w:tr>"

    starts = accumulate((span for _name, span in table.spanners), initial=0)
    over = [
        cell("Table Spanner", _run(name), start, span)
        for (name, span), start in zip(table.spanners, starts, strict=False)
    ]
    low = '<w:vAlign w:val="bottom"/>'
    names = [
        cell("Table Number Heading" if numeric[k] else "Table Heading", _run(name), k, more=low)
        for k, name in enumerate(table.columns)
    ]
    rows = [row(own, True) for own in (over, names) if own]
    for own in table.rows:
        if len(own.cells) == 1:
            rows.append(row([cell("Table Heading", content(own.cells[0], False), 0, columns)]))
        else:
            styles = ("Table Number" if is_numeric else "Table Text" for is_numeric in numeric)
            cells = enumerate(zip(styles, own.cells, strict=True))
            rows.append(row([cell(style, content(c, own.strong), k) for k, (style, c) in cells]))
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="{style_id(TABLE_STYLE)}"/>'
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        f'<w:tblLook w:val="0620" w:firstRow="1"/></w:tblPr><w:tblGrid>{grid}</w:tblGrid>'
        f"{''.join(rows)}</w:tbl>"
    )


def _paragraph(style: str, runs: str, extra: str = "") -> str:
    return f'<w:p><w:pPr><w:pStyle w:val="{style_id(style)}"/>{extra}</w:pPr>{runs}</w:p>'


def _run(text: str, style: str = "") -> str:
    styled = f'<w:rPr><w:rStyle w:val="{style_id(style)}"/></w:rPr>' * bool(style)
    return text and f'<w:r>{styled}<w:t xml:space="preserve">{escape(plain(text))}</w:t></w:r>'


def _field(instruction: str, shown: str) -> str:
    return _field_start(instruction) + _run(shown) + _field_mark("end")


def _field_start(instruction: str) -> str:
    code = f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return _field_mark("begin") + code + _field_mark("separate")


def _field_mark(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _declared(xml: str) -> str:
    return xml.replace(">", f" {nsdecls('w')}>", 1)
