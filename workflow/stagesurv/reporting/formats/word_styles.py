"""The styles of the Word file. Only emphasis is formatted directly, so editors can restyle it."""

from dataclasses import dataclass
from typing import Any

from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Pt, RGBColor

FONT = "Calibri"
CODE_FONT = "Consolas"
INK = "1D2733"
DEEP = "12344D"
ACCENT = "0B5A8A"
MUTED = "566270"
AMBER = "8A5A00"
CONTENTS_STYLE = "toc 1"
TABLE_STYLE = "Survival Table"


@dataclass(frozen=True)
class ParagraphStyle:
    """The look of one kind of paragraph. The size and the spaces are in points."""

    size: float
    colour: str
    space_before: float
    space_after: float
    bold: bool = False
    keep_with_next: bool = False
    alignment: WD_ALIGN_PARAGRAPH | None = None


def _table_heading(alignment: WD_ALIGN_PARAGRAPH | None = None) -> ParagraphStyle:
    """Return the look of a heading in a table, with this alignment."""
    return ParagraphStyle(8.5, DEEP, 1, 1, bold=True, keep_with_next=True, alignment=alignment)


PARAGRAPH_STYLES = {
    "Normal": ParagraphStyle(10.5, INK, 0, 6),
    "Title": ParagraphStyle(28, DEEP, 24, 12),
    "Subtitle": ParagraphStyle(13, MUTED, 0, 12),
    "Heading 1": ParagraphStyle(20, DEEP, 22, 8, keep_with_next=True),
    "Heading 2": ParagraphStyle(14, DEEP, 14, 5, keep_with_next=True),
    "Heading 3": ParagraphStyle(11.5, DEEP, 12, 4, bold=True, keep_with_next=True),
    "Caption": ParagraphStyle(10, ACCENT, 12, 4, bold=True, keep_with_next=True),
    "List Bullet": ParagraphStyle(10.5, INK, 0, 4),
    "Footer": ParagraphStyle(8.5, MUTED, 0, 0),
    CONTENTS_STYLE: ParagraphStyle(10.5, INK, 0, 2),
    "Caution": ParagraphStyle(9.5, INK, 4, 6),
    "Figure": ParagraphStyle(10.5, INK, 0, 0, keep_with_next=True),
    "Note": ParagraphStyle(8, MUTED, 3, 0),
    "Table Text": ParagraphStyle(8.5, INK, 1, 1),
    "Table Number": ParagraphStyle(8.5, INK, 1, 1, alignment=WD_ALIGN_PARAGRAPH.RIGHT),
    "Table Heading": _table_heading(),
    "Table Number Heading": _table_heading(WD_ALIGN_PARAGRAPH.RIGHT),
    "Table Spanner": _table_heading(WD_ALIGN_PARAGRAPH.CENTER),
}
TABLE_STYLE_XML = f"""\
<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="SurvivalTable">
<w:name w:val="{TABLE_STYLE}"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders><w:bottom w:val="single" w:sz="4" w:color="DDE2E8"/>
<w:insideH w:val="single" w:sz="4" w:color="DDE2E8"/></w:tblBorders>
<w:tblCellMar><w:left w:w="50" w:type="dxa"/><w:right w:w="50" w:type="dxa"/></w:tblCellMar>
</w:tblPr><w:tblStylePr w:type="firstRow"><w:tcPr>
<w:shd w:val="clear" w:color="auto" w:fill="E6EDF3"/></w:tcPr></w:tblStylePr></w:style>"""
CAUTION_SHADING_XML = f'<w:shd {nsdecls("w")} w:val="clear" w:color="auto" w:fill="FDF6E7"/>'


def style_id(name: str) -> str:
    """Return the identifier by which Word's XML refers to the style with this name."""
    return name.replace(" ", "")


def define_styles(styles: Any, language: str) -> None:
    """Define the report's styles among the `styles` of a python-docx file, and set its language."""
    for name, look in PARAGRAPH_STYLES.items():
        _define_paragraph_style(styles, name, look)
    styles["Note"].paragraph_format.keep_together = True
    # Word's schema wants the shading before the spacing.
    caution_spacing = styles["Caution"].element.pPr.find(qn("w:spacing"))
    caution_spacing.addprevious(parse_xml(CAUTION_SHADING_XML))

    interval_font = styles.add_style("Interval", WD_STYLE_TYPE.CHARACTER).font
    interval_font.size = Pt(7.5)
    interval_font.color.rgb = RGBColor.from_string(MUTED)
    mark_font = styles.add_style("Note Mark", WD_STYLE_TYPE.CHARACTER).font
    mark_font.superscript = True
    mark_font.color.rgb = RGBColor.from_string(AMBER)
    link_font = styles.add_style("Hyperlink", WD_STYLE_TYPE.CHARACTER, builtin=True).font
    link_font.underline = True
    link_font.color.rgb = RGBColor.from_string(ACCENT)
    styles.add_style("Code", WD_STYLE_TYPE.CHARACTER).font.name = CODE_FONT
    styles["Quote"].paragraph_format.left_indent = Pt(18)

    styles.element.append(parse_xml(TABLE_STYLE_XML))
    for default_language in styles.element.xpath("w:docDefaults//w:lang"):
        default_language.set(qn("w:val"), "en-GB" if language == "en" else language)


def _define_paragraph_style(styles: Any, name: str, look: ParagraphStyle) -> None:
    """Give the named style this look. The style is added if python-docx's template lacks it."""
    if name not in styles:
        new_style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name == CONTENTS_STYLE)
        new_style.base_style = styles["Normal"]
        new_style.quick_style = True
    style = styles[name]
    # The template's fonts are those of its theme, which would override a font's name.
    style.element.get_or_add_rPr()._remove_rFonts()
    style.font.name = FONT
    style.font.size = Pt(look.size)
    style.font.bold = look.bold
    style.font.italic = False
    style.font.color.rgb = RGBColor.from_string(look.colour)
    layout = style.paragraph_format
    layout.space_before = Pt(look.space_before)
    layout.space_after = Pt(look.space_after)
    layout.line_spacing = 1
    layout.alignment = look.alignment
    layout.keep_with_next = look.keep_with_next
