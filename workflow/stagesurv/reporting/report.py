"""Everything that becomes results/report."""

import json
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from stagesurv.columns import KEY_COLUMNS
from stagesurv.errors import problems_at
from stagesurv.reporting.chapter import read_chapter
from stagesurv.reporting.comparison import Edition, changes
from stagesurv.reporting.document import Block, Document, Links, Paragraph, Section, cells_of
from stagesurv.reporting.exhibits import Gallery
from stagesurv.reporting.formats.html import write_html
from stagesurv.reporting.formats.pdf import write_pdf
from stagesurv.reporting.formats.workbook import write_workbook
from stagesurv.reporting.logo import copy_logo
from stagesurv.reporting.publication.ledger import Ledger
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.methods import methods, publication_rules
from stagesurv.reporting.sections.provenance import provenance, provenance_record
from stagesurv.reporting.sections.registry import registry
from stagesurv.reporting.sections.summary import Summary
from stagesurv.reporting.text import capitalised, csv_number, plain, write_csv
from stagesurv.results import AnalysisResults

# In the report's order. The parts that chapters have a share in come from chapter.PARTS.
TITLES = {
    "summary": "Summary",
    "results": "Results",
    "trends": "Trends",
    "changes": "Since the last edition",
    "quality": "Data quality",
    "sensitivity": "Sensitivity",
    "methods": "Methods",
    "diagnostics": "Diagnostics",
}
DOWNLOADS = {"PDF": "report.pdf", "Excel workbook": "report.xlsx", "All estimates": "estimates.csv"}


def write_report(
    edition: Mapping[str, Any],
    analyses: Sequence[AnalysisResults],
    chapter_folders: Sequence[Path],
    base: Path,
    folder: Path,
) -> Document:
    """`base` is the config's folder."""
    settings = Edition(edition, analyses).report
    folder.mkdir(parents=True, exist_ok=True)
    logo = copy_logo(base / settings.logo, folder) if settings.logo else ""
    published = [Published(results, settings) for results in analyses]
    for chapter in chapter_folders:
        if (chapter / "figures").is_dir():
            shutil.copytree(
                chapter / "figures",
                folder / "figures",
                dirs_exist_ok=True,
                copy_function=shutil.copyfile,
            )
    parts = _parts(edition, published, [read_chapter(own) for own in chapter_folders], folder)
    if settings.compare_with:
        with problems_at("report.compare_with: "):
            last = Edition.load(base / settings.compare_with)
        parts["changes"] = changes(last, Edition(edition, analyses), publish=True)
    scopes = {own.scope for own in published}
    document = Document(
        plain(settings.title),
        [Section(title, name, parts[name]) for name, title in TITLES.items() if parts.get(name)],
        publisher=plain(settings.registry or ""),
        subtitle=capitalised(f"patients {scopes.pop()}") if len(scopes) == 1 else "",
        logo=logo,
        downloads=DOWNLOADS,
    )
    write_html(document, folder / "index.html")
    write_pdf(document, folder / DOWNLOADS["PDF"], settings.paper)
    write_workbook(document, folder / DOWNLOADS["Excel workbook"])
    _write_estimates(published, folder / DOWNLOADS["All estimates"])
    record = json.dumps(provenance_record(edition), indent=1, ensure_ascii=False)
    (folder / "provenance.json").write_text(record + "\n", encoding="utf-8")
    return document


def _parts(
    edition: Mapping[str, Any],
    analyses: Sequence[Published],
    chapters: Sequence[dict[str, list[Block]]],
    folder: Path,
) -> dict[str, list[Block]]:
    gallery, summary, rules = Gallery(folder, "figures"), Summary(analyses), analyses[0].rules
    parts: dict[str, list[Block]] = {name: [] for name in TITLES}
    for name, section in _chapter_sections(analyses, chapters):
        parts[name].append(section)
    parts["summary"] = summary.exhibits(gallery)
    cells = [cell for blocks in parts.values() for cell in cells_of(blocks)]
    ledger = Ledger([own.counts for own in analyses], cells, rules)
    ledger.fill(cells)
    introduction = edition["config"]["report"].get("introduction", "").split("\n\n")
    parts["summary"][:0] = [
        *(Paragraph(plain(text)) for text in introduction if text.strip()),
        *summary.opening(ledger, edition["simulated"]),
    ]
    parts["quality"][:0] = registry(edition, analyses)
    parts["methods"] = [
        Section("Statistical methods", "statistics", methods(edition, analyses)),
        Section("Publication rules", "rules", publication_rules(rules)),
        Section("Provenance", "provenance", provenance(edition)),
    ]
    return parts


def _chapter_sections(
    analyses: Sequence[Published], chapters: Sequence[dict[str, list[Block]]]
) -> Iterator[tuple[str, Section]]:
    """Each unit's section in each part, with links to its sections in the other parts."""
    units = [
        list(own) for _, own in groupby(analyses, lambda a: (a.facts["entry"], a.facts["level"]))
    ]
    titles = [own[-1].subject if len(own) > 1 else own[-1].title for own in units]
    uses, several_entries = Counter(titles), len({own.facts["entry"] for own in analyses}) > 1
    for (*_, own), title, chapter in zip(units, titles, chapters, strict=True):
        title += f" ({own.facts['entry']})" * (uses[title] > 1)
        is_grouped = own.level_title and several_entries
        group, short = (own.entry_title, own.level_title) if is_grouped else ("", "")
        # The summary links to an analysis's results, which for a trend are its one section.
        anchors = {
            name: f"{'results' if name == 'trends' else name}-{own.name}"
            for name, blocks in chapter.items()
            if blocks
        }
        for name, anchor in anchors.items():
            links = Links({other: TITLES[k] for k, other in anchors.items() if k != name})
            yield name, Section(title, anchor, [links, *chapter[name]], group, short)


def _write_estimates(analyses: Sequence[Published], path: Path) -> None:
    """Every estimate at the listed times, in the unit and to the digits of the report."""
    variables = list(dict.fromkeys(name for own in analyses for name in own.by))
    numbers = ("estimate", "se", "lower", "upper")
    lines = [
        [
            own.name,
            *(row.get(name, "") for name in (*KEY_COLUMNS, *variables, "versus")),
            csv_number(row["time"], None),
            *(csv_number(measure.factor * row[name], measure.decimals) for name in numbers),
            measure.unit,
            row["note"],
            row["support"],
        ]
        for own in analyses
        for method, rows in own.table().items()
        for measure in [method.shown]
        for row in rows.to_dict("records")
    ]
    header = ["analysis", *KEY_COLUMNS, *variables, "versus", "time", *numbers, "unit", "note"]
    write_csv(path, [*header, "support"], lines)
