"""Read the written files back, each with a parser of its own."""

import re
from html.parser import HTMLParser

import docx
import openpyxl
import pypdf

from stagesurv.reporting.document import to_json
from stagesurv.reporting.language import _, current, unlocalised


def values_in(text):
    """Each number, or the word that stands in for one, as the current language writes them."""
    decimal, thousands = map(re.escape, (current().decimal, current().thousands))
    found = re.findall(rf"−?\d+(?:{thousands}\d{{3}})*(?:{decimal}\d+)?|{_('withheld')}", text)
    return [
        "withheld"
        if v == _("withheld")
        else float(unlocalised(v).replace(",", "").replace("−", "-"))
        for v in found
    ]


class Page(HTMLParser):
    """`tables` holds each table's body as rows of texts, without the letters of footnotes."""

    def __init__(self, path):
        super().__init__()
        self.tables, self.tags, self.open, self.text = [], set(), [], ""
        self.numbers = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag in ("tbody", "th", "td", "sup", "style"):
            self.open.append(tag)
        # The explorer's table has this id, and is filled in by a script.
        if tag == "table" and ("id", "table") not in attributes:
            self.tables.append([])
            self.numbers.append(int(dict(attributes)["aria-labelledby"].split("-")[1]))
        elif tag == "tr" and "tbody" in self.open:
            self.tables[-1].append([])
        elif tag in ("th", "td") and "tbody" in self.open:
            self.tables[-1][-1].append("")

    def handle_endtag(self, tag):
        if self.open[-1:] == [tag]:
            self.open.pop()

    def handle_data(self, data):
        self.text += "" if "style" in self.open else data
        if self.open[:1] == ["tbody"] and self.open[-1] in ("th", "td"):
            self.tables[-1][-1][-1] += data


def web_text(folder):
    """Of every page, the appendix's too."""
    return " ".join(" ".join(Page(path).text.split()) for path in sorted(folder.rglob("*.html")))


def html_values(folder, pages=("index.html", "sites/*.html")):
    """For each table, the values of its rows, after the name of the row."""
    read = [Page(path) for pattern in pages for path in folder.glob(pattern)]
    tables = {k: rows for page in read for k, rows in zip(page.numbers, page.tables, strict=True)}
    return [
        [values_in(" ".join(row[1:])) for row in tables[number] if len(row) > 1]
        for number in sorted(tables)
    ]


def workbook_values(folder, prefix=""):
    tables = {}
    for sheet in openpyxl.load_workbook(folder / "report.xlsx").worksheets[1:]:
        rows = iter(sheet.iter_rows(values_only=True))
        for row in rows:
            if title := re.match(r"Tab\w+ (A?)(\d+)\. ", str(row[0])):
                next(rows)
                body = tables.setdefault(int(title[2]), []) if title[1] == prefix else []
            elif any(value is not None for value in row[1:]):
                found = (
                    values_in(v) if isinstance(v, str) else [v] for v in row[1:] if v is not None
                )
                body.append([value for own in found for value in own])
    return [tables[number] for number in sorted(tables)]


def word_values(folder):
    def text_of(cell):
        runs = cell.xpath(".//w:r[not(w:rPr/w:rStyle/@w:val = 'NoteMark')]")
        return "".join(run.text for run in runs)

    return [
        [
            values_in(" ".join(map(text_of, row.tc_lst[1:])))
            for row in table._tbl.xpath("w:tr[not(w:trPr/w:tblHeader)]")
        ]
        for table in docx.Document(folder / "report.docx").tables
    ]


def pdf_text(folder, name="report.pdf"):
    pages = pypdf.PdfReader(folder / name).pages
    return "\n".join(page.extract_text() for page in pages).replace("\u200b", "")


def assert_formats_agree(folder):
    """Return how many values were compared, and how many of them are withheld."""
    tables, others = html_values(folder), html_values(folder, ["appendix/*.html"])
    assert filled(word_values(folder)) == filled(tables)
    assert filled(workbook_values(folder)) == filled(tables)
    assert_typeset(tables, pdf_text(folder), _("Table {number}"))
    if current().code == "en":
        assert filled(workbook_values(folder, "A")) == filled(others)
        assert_typeset(others, pdf_text(folder, "appendix.pdf"), "Table A{number}")
    values = [value for rows in tables + others for row in rows for value in row]
    return len(values), values.count("withheld")


def filled(tables):
    return [list(filter(None, rows)) for rows in tables]


def assert_typeset(tables, text, label):
    for number, rows in enumerate(tables, start=1):
        start = re.search(rf"{label.format(number=number)}\b", text).end()
        end = re.search(rf"{label.format(number=number + 1)}\b|\Z", text).start()
        typeset, place = values_in(text[start:end]), 0
        for row in filter(None, rows):
            places = (k for k in range(place, len(typeset)) if typeset[k : k + len(row)] == row)
            place = next(places, None)
            assert place is not None, f"the PDF's table {number} lacks the row {row}"
            place += len(row)


def texts_of(value):
    if isinstance(value, dict):
        skipped = ("kind", "anchor", "path", "link", "analyses", "site")
        value = [own for key, own in value.items() if key not in skipped]
    if isinstance(value, list):
        return {text for own in value for text in texts_of(own)}
    return {value} if isinstance(value, str) else set()


def left_in_english(english, other):
    """The phrases that two documents share."""
    one, two = (
        {p for text in texts_of(to_json(own.sections)) for p in re.findall(r"[a-z]+ [a-z]+", text)}
        for own in (english, other)
    )
    return one & two
