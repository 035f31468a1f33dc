"""The styles of the Word file. Nothing in it is formatted directly, so editors can restyle it."""

from typing import Any

from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Pt, RGBColor

FONT = "Calibri"
INK, DEEP, ACCENT, MUTED, AMBER = "1D2733", "12344D", "0B5A8A", "566270", "8A5A00"
TABLE_STYLE = "Survival Table"
# Size, colour, boldness, and the space before and after, in points.
PARAGRAPHS = {
    "Normal": (10.5, INK, False, 0, 6),
    "Title": (28, DEEP, False, 24, 12),
    "Subtitle": (13, MUTED, False, 0, 12),
    "Heading 1": (20, DEEP, False, 22, 8),
    "Heading 2": (14, DEEP, False, 14, 5),
    "Heading 3": (11.5, DEEP, True, 12, 4),
    "Caption": (10, ACCENT, True, 12, 4),
    "List Bullet": (10.5, INK, False, 0, 4),
    "Footer": (8.5, MUTED, False, 0, 0),
    "toc 1": (10.5, INK, False, 0, 2),
    "Caution": (9.5, INK, False, 4, 6),
    "Figure": (10.5, INK, False, 0, 0),
    "Note": (8, MUTED, False, 3, 0),
    "Table Text": (8.5, INK, False, 1, 1),
    "Table Number": (8.5, INK, False, 1, 1),
    "Table Heading": (8.5, DEEP, True, 1, 1),
    "Table Number Heading": (8.5, DEEP, True, 1, 1),
    "Table Spanner": (8.5, DEEP, True, 1, 1),
}
ALIGNED = {
    "Table Number": WD_ALIGN_PARAGRAPH.RIGHT,
    "Table Number Heading": WD_ALIGN_PARAGRAPH.RIGHT,
    "Table Spanner": WD_ALIGN_PARAGRAPH.CENTER,
}
KEPT_WITH_NEXT = ("Caption", "Figure", "Table Heading", "Table Number Heading", "Table Spanner")
TABLE = f"""<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="SurvivalTable">
<w:name w:val="{TABLE_STYLE}"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders><w:bottom w:val="single" w:sz="4" w:color="DDE2E8"/>
<w:insideH w:val="single" w:sz="4" w:color="DDE2E8"/></w:tblBorders>
<w:tblCellMar><w:left w:w="50" w:type="dxa"/><w:right w:w="50" w:type="dxa"/></w:tblCellMar>
</w:tblPr><w:tblStylePr w:type="firstRow"><w:tcPr>
<w:shd w:val="clear" w:color="auto" w:fill="E6EDF3"/></w:tcPr></w:tblStylePr></w:style>"""


def style_id(name: str) -> str:
    return name.replace(" ", "")


def define_styles(styles: Any, language: str) -> None:
    for name, (size, colour, bold, before, after) in PARAGRAPHS.items():
        if name not in styles:
            added = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name == "toc 1")
            added.base_style, added.quick_style = styles["Normal"], True
        own = styles[name]
        # The template's fonts are its theme's, which would override a name.
        own.element.get_or_add_rPr()._remove_rFonts()
        own.font.name, own.font.size, own.font.bold, own.font.italic = FONT, Pt(size), bold, False
        own.font.color.rgb = RGBColor.from_string(colour)
        spacing = own.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
        spacing.alignment = ALIGNED.get(name)
        spacing.keep_with_next = name in KEPT_WITH_NEXT or name.startswith("Heading")
    styles["Note"].paragraph_format.keep_together = True
    shade = parse_xml(f'<w:shd {nsdecls("w")} w:val="clear" w:color="auto" w:fill="FDF6E7"/>')
    styles["Caution"].element.pPr.find(qn("w:spacing")).addprevious(shade)
    interval = styles.add_style("Interval", WD_STYLE_TYPE.CHARACTER).font
    interval.size, interval.color.rgb = Pt(7.5), RGBColor.from_string(MUTED)
    mark = styles.add_style("Note Mark", WD_STYLE_TYPE.CHARACTER).font
    mark.superscript, mark.color.rgb = True, RGBColor.from_string(AMBER)
    styles.element.append(parse_xml(TABLE))
    for own in styles.element.xpath("w:docDefaults//w:lang"):
        own.set(qn("w:val"), "en-GB" if language == "en" else language)
