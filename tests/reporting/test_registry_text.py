"""The registry's Markdown: its files, its placeholders, and how it stands in every format."""

import zipfile
from dataclasses import replace

import docx
import openpyxl
import pypdf
import pytest
from lxml import etree

from stagesurv.errors import InputError
from stagesurv.messages import Notes
from stagesurv.messages.reliability import SURVIVAL_RISES
from stagesurv.reporting.contents import report_sites
from stagesurv.reporting.disclosure.suppression import CellSuppression
from stagesurv.reporting.document import (
    Cell,
    Document,
    Footnote,
    Section,
    Table,
    from_json,
    to_json,
    walk,
)
from stagesurv.reporting.formats.html import write_html
from stagesurv.reporting.formats.pdf import write_pdf
from stagesurv.reporting.formats.word import write_word
from stagesurv.reporting.formats.workbook import write_workbook
from stagesurv.reporting.language import language_of, speaking
from stagesurv.reporting.prose import Prose
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.registry_text.checking import check_syntax
from stagesurv.reporting.registry_text.folder import TextFile, read_folder
from stagesurv.reporting.registry_text.markdown import section_of
from stagesurv.reporting.registry_text.placeholders import parse_placeholder
from stagesurv.reporting.registry_text.quoting import PublishedFigures
from stagesurv.settings.report import ReportSettings
from stagesurv.settings.schema import parse
from tests.reporting.editions import analysed, made_up_patients, publish, table_cells
from tests.reporting.formats import Page, pdf_text

CAUTION = Footnote("Caution: few patients.", is_caution=True)
NOT_MARKUP = [
    "<script>alert(1)</script>",
    "<xsl:if>",
    '#include "cases.csv"',
    "{{ 7+7 }} {% include 'cases.csv' %} {{ config }}",
    "=SUM(A1:A2)",
    "$x^2$ @label",
]
RICH_TEXT = """\
# From the director

Survival was **{survival}** in *all*, see [our *site*](https://example.org/a?b=1&c=2).\\
Write to <office@example.org>, or type `{survival}` or \\{survival}.

#### Aims

3. Third
   - inner

     more
4. Fourth

> Quoted words

## Results

| Site | Survival |
| --- | ---: |
| Colon | {survival} |

""" + "\n\n".join(NOT_MARKUP)


def section_from(text):
    def cell_of(placeholder):
        return Cell("61.2%", footnotes=[CAUTION])

    return section_of(TextFile("text/foreword.md", text), "Foreword", "foreword", cell_of)


def lines_of(section):
    return [line for block in walk([section]) if isinstance(block, Prose) for line in block.lines()]


def write_text(folder, **texts):
    for name, text in texts.items():
        path = folder / "text" / f"{name.replace('__', '/')}.md"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / "text"


# Markdown.


def test_markdown_becomes_blocks_with_no_level_of_heading_skipped():
    section = section_from(RICH_TEXT)
    assert section.title == "From the director"
    assert [subsection.title for subsection in section.sections] == ["Aims", "Results"]
    assert lines_of(section) == [
        "Survival was 61.2%[*a] in all, see our site (https://example.org/a?b=1&c=2). "
        "Write to office@example.org, or type {survival} or {survival}.",
        "[*a] Caution: few patients.",
        *("3. Third", "    • inner", "        more", "4. Fourth", "    Quoted words"),
        *NOT_MARKUP,
    ]
    (table,) = (block for block in walk([section]) if isinstance(block, Table))
    assert table.rows[0].cells[1] == Cell("61.2%", is_number=True, footnotes=[CAUTION])
    assert from_json(to_json(section)) == section


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("![a](cases.csv)", "picture"),
        ("[a](javascript:alert(1))", "must begin with"),
        ("[a](../cases.csv)", "must begin with"),
        ("[a](https://example.org/{last_year})", "cannot have a placeholder"),
        ("{survivl}", "Did you mean 'survival'"),
        ("{survival women}", "no key with a value"),
        ("{survival time=five}", "not a number"),
        ("{survival time=1 time=5}", "twice"),
        ("{survival part=intervall}", "Did you mean 'interval'"),
        ("{{ survival }}", "single braces"),
        ("{survival time=5", "single braces"),
        ("#", "heading is empty"),
        ("> # Title", "Move it out"),
        (">" * 40 + " deep", "deep at most"),
    ],
)
def test_a_mistake_is_refused_with_its_file_and_line(line, problem):
    with pytest.raises(InputError, match=f"^text/a.md, line 4: .*{problem}"):
        check_syntax([TextFile("text/a.md", f"One\r\n\r\nTwo\r\n{line}\r\n")])


def test_a_value_may_have_spaces_and_commas():
    placeholder = parse_placeholder("survival, site=Lip, oral cavity\n sex = “F”, time=0,5")
    assert placeholder.keys == {"site": "Lip, oral cavity", "sex": "F"}
    assert (placeholder.time, placeholder.part) == (0.5, "estimate")


# The folder.


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_encodings_of_windows_are_read(tmp_path, encoding):
    folder = write_text(tmp_path, foreword="# Préface – œ".encode(encoding))
    (folder / "Thumbs.db").write_bytes(b"\0")
    assert [file.text for file in read_folder(folder)] == ["# Préface – œ"]


def test_other_files_and_links_out_of_the_folder_are_refused(tmp_path):
    folder = write_text(tmp_path, foreword="A", other__colon="B", citation=b"PK\3\4\0\0")
    (folder / "foreword.md.txt").write_text("C")
    (tmp_path / "private.md").write_text("D")
    (folder / "acknowledgements.md").symlink_to(tmp_path / "private.md")
    with pytest.raises(InputError) as error:
        read_folder(folder)
    assert [problem.partition(".md")[0].partition(":")[0] for problem in error.value.problems] == [
        *("text/acknowledgements", "text/citation", "text/foreword", "text/other"),
    ]


# The formats.


@pytest.mark.slow
def test_the_text_stands_in_every_format_and_markup_stays_text(tmp_path):
    document = Document("Report", [section_from(RICH_TEXT)])
    write_html(document, tmp_path / "index.html")
    write_pdf(document, tmp_path / "report.pdf")
    write_word(document, tmp_path / "report.docx")
    write_workbook(document, tmp_path / "report.xlsx")

    page = Page(tmp_path / "index.html")
    assert {"strong", "em", "ol", "ul", "blockquote", "code", "br"} <= page.tags
    assert not {"script", "h4"} & page.tags
    sheet = openpyxl.load_workbook(tmp_path / "report.xlsx")["From the director"]
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.value]
    assert {cell.data_type for cell in cells} == {"s"}
    word_file = docx.Document(tmp_path / "report.docx")
    texts = [
        page.text,
        pdf_text(tmp_path),
        " ".join(paragraph.text for paragraph in word_file.paragraphs),
        " ".join(cell.value for cell in cells),
    ]
    for text in texts:
        for words in (*NOT_MARKUP, "was 61.2%", CAUTION.text, "Quoted words", "Fourth"):
            assert words.replace(" ", "") in "".join(text.split())

    address = "https://example.org/a?b=1&c=2"
    assert address in [link.address for par in word_file.paragraphs for link in par.hyperlinks]
    annotations = pypdf.PdfReader(tmp_path / "report.pdf").pages[1]["/Annots"]
    assert address in [annotation.get_object()["/A"]["/URI"] for annotation in annotations]
    with zipfile.ZipFile(tmp_path / "report.docx") as archive:
        numbering = etree.fromstring(archive.read("word/numbering.xml"))
    assert numbering.xpath("//w:startOverride/@w:val", namespaces=numbering.nsmap) == ["3"]


@pytest.mark.slow
@pytest.mark.parametrize("language", ["en", "fr"])
def test_the_pdf_declares_the_standard_for_accessibility_and_is_reproducible(tmp_path, language):
    # No font has the last characters, which the standard would refuse.
    odd = "שלום 癌 \ufeff\u200d\U000f0000\U0010fffd\u0378"
    (tmp_path / "logo.svg").write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" width="90" height="30"><text y="20">{odd}</text>'
        "</svg>",
        encoding="utf-8",
    )
    text = f"{RICH_TEXT}\n\n###### {odd}\n\n-\n\n>\n\n```\n```\n\n[ ](https://a.org) [{odd}](http://b.org)"
    with speaking(language_of(ReportSettings(language=language), tmp_path)):
        document = Document(odd, [section_from(text), Section(" ", "blank", [])], logo="logo.svg")
    for name in ("first.pdf", "second.pdf"):
        write_pdf(document, tmp_path / name)
    assert (tmp_path / "first.pdf").read_bytes() == (tmp_path / "second.pdf").read_bytes()
    metadata = pypdf.PdfReader(tmp_path / "first.pdf").root_object["/Metadata"].get_data()
    assert b"<pdfuaid:part>1<" in metadata


# The figures of analyses that the config lists. test_yearbook_text.py has an annual report's.


@pytest.fixture(scope="module")
def by_stage():
    return analysed("colon", made_up_patients({"I": 300, "II": 200, "IV": 3}), times=[1, 5])


def quoted(content, analyses, **report):
    settings = parse(ReportSettings, report)
    published = [PublishedResults(results, settings) for results in analyses]
    suppression = CellSuppression([one.counts for one in published], [], published[0].rules)
    with speaking(language_of(settings, None)):
        figures = PublishedFigures(report_sites(published), [], suppression, settings)
        return figures.cell(parse_placeholder(content), None)


def test_a_placeholder_quotes_the_estimate_in_the_language_of_the_report(by_stage):
    rows = by_stage.to_saved().tables["estimates"].set_index(["stage", "time"])
    value, lower, upper = (
        f"{100 * x:.1f}" for x in rows.loc[("II", 1), ["estimate", "lower", "upper"]]
    )
    assert quoted("survival stage=ii time=1 part=both", [by_stage]).text == (
        f"{value}% ({lower}–{upper})"
    )
    in_french = quoted("net_survival stage=II time=1", [by_stage], language="fr").text
    assert in_french.split() == [value.replace(".", ","), "%"]
    assert quoted("survival", [by_stage]).text == f"{100 * rows.loc[('all', 5), 'estimate']:.1f}%"
    assert quoted("period", [by_stage]).text == "2001–2006"
    assert quoted("last_year", [by_stage]).text == "2006"


@pytest.mark.parametrize("part", ["estimate", "interval", "both", "lower", "upper"])
def test_a_withheld_figure_stays_withheld(by_stage, part):
    assert quoted(f"survival stage=IV part={part}", [by_stage]).text == "withheld"


def test_counts_are_rounded_or_withheld_as_in_the_tables(by_stage):
    assert quoted("survival part=count", [by_stage]).text == "505"
    assert quoted("survival stage=IV part=count", [by_stage]).text in ("<10", "withheld")
    exact = {"publication": {"preset": "none"}}
    assert quoted("stage_share stage=I", [by_stage], **exact).text == "60%"
    # No table was judged, so no exact count may be quoted.
    suppressed = {"publication": {"counts": "suppressed"}}
    assert quoted("survival stage=II part=count", [by_stage], **suppressed).text == "withheld"
    assert quoted("stage_share stage=I", [by_stage], **suppressed).text == "withheld"


def test_a_caution_goes_with_the_figure(by_stage):
    estimates = by_stage.estimates.assign(note=Notes.of(SURVIVAL_RISES()))
    cautioned = replace(by_stage, tables=by_stage.tables | {"estimates": estimates})
    assert any(note.is_caution for note in quoted("survival part=lower", [cautioned]).footnotes)


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("survival", "Add site= with one of 'colon', 'rectum'"),
        ("survival site=colon stage=III", "Choose from 'I', 'II', 'IV'"),
        ("survival site=colon sex=female", "not by 'sex'"),
        ("survival site=colon time=3", "has '1', '5'"),
        ("survival site=colon standard=icss1", "no standard 'icss1'"),
        ("crude_cancer site=colon", "has no 'crude_cancer'"),
        ("index", "only an annual report"),
    ],
)
def test_a_figure_that_is_unknown_or_ambiguous_is_refused(by_stage, content, problem):
    rectum = replace(by_stage, name="rectum", metadata=by_stage.metadata.but(entry="rectum"))
    with pytest.raises(InputError, match=problem):
        quoted(content, [by_stage, rectum])


@pytest.mark.slow
def test_each_text_has_its_place_in_the_report(tmp_path, by_stage):
    texts = {
        "foreword": "Welcome.",
        "citation": "Cite.",
        "sites__Côlon": "It is {survival stage=I}.",
    }
    write_text(tmp_path, **texts)
    document = publish(tmp_path, [by_stage], text="text")
    anchors = [section.anchor for section in document.sections]
    assert (anchors[:3], anchors[-1]) == (["foreword", "summary", "site-colon"], "citation")
    in_table = table_cells(document.sections[2], "Net survival")["I"]["5 years"].text
    assert lines_of(document.sections[2])[0].startswith(f"It is {in_table}%")
