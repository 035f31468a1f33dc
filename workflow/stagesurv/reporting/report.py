"""Everything that becomes results/report."""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, product
from pathlib import Path
from typing import Any

from stagesurv.columns import KEY_COLUMNS
from stagesurv.errors import problems_at
from stagesurv.reporting.chapter import read_chapter
from stagesurv.reporting.comparison import Edition, changes
from stagesurv.reporting.document import (
    Cell,
    Document,
    Notice,
    Paragraph,
    Section,
    cells_of,
)
from stagesurv.reporting.exhibits import Gallery, Record
from stagesurv.reporting.explorer.page import write_web
from stagesurv.reporting.formats.pdf import write_pdf
from stagesurv.reporting.formats.word import write_word
from stagesurv.reporting.formats.workbook import write_workbook
from stagesurv.reporting.gathered.opening import Opening, gathered_methods
from stagesurv.reporting.language import ENGLISH, N_, _, language_of, speaking
from stagesurv.reporting.layout import Site, sites_of
from stagesurv.reporting.logo import copy_logo
from stagesurv.reporting.publication.ledger import Ledger
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.life_table_fit import life_table_fit
from stagesurv.reporting.sections.methods import cautions_in_full, methods
from stagesurv.reporting.sections.overview import brief_methods, data_quality, publication_rules
from stagesurv.reporting.sections.provenance import provenance, provenance_record
from stagesurv.reporting.sections.ratios import listed_ratios
from stagesurv.reporting.sections.registry import registry
from stagesurv.reporting.sections.summary import Summary
from stagesurv.reporting.text import csv_number, plain, titled, write_csv
from stagesurv.reporting.wording import Measure
from stagesurv.results import AnalysisResults
from stagesurv.settings.report import ReportSettings

DOWNLOADS = {
    N_("PDF"): "report.pdf",
    N_("Word"): "report.docx",
    N_("Excel workbook"): "report.xlsx",
    N_("Appendix"): "appendix.pdf",
    N_("All estimates"): "estimates.csv",
}
# The title that the config has by default.
N_("Cancer survival")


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
    for figures in (own / "figures" for own in chapter_folders if (own / "figures").is_dir()):
        shutil.copytree(
            figures, folder / "figures", dirs_exist_ok=True, copy_function=shutil.copyfile
        )
    sites = sites_of(
        [own for own in published if own.gathered != "entry"],
        [read_chapter(own) for own in chapter_folders],
    )
    entries = [own for own in published if own.gathered == "entry"]
    # A gathered entry's own results hold those of its sites.
    whole = [own for own in published if own.gathered != "site"]
    checks = _appendix(edition, sites, entries, Gallery(folder, "figures"))
    if settings.compare_with:
        with problems_at("report.compare_with: "):
            last = Edition.load(base / settings.compare_with)
        shifts = changes(last, Edition(edition, analyses), publish=True)
        checks.insert(0, Section("Since the last edition", "changes", shifts))
    with speaking(language_of(settings, base)):
        document = _document(edition, settings, sites, entries, checks, Gallery(folder, "figures"))
        document.logo, title = logo, titled(document.title, _("Appendix"))
    document.appendix = appendix = Document(
        title, checks, document.publisher, logo=logo, prefix="A"
    )
    write_web(document, published, folder)
    write_pdf(document, folder / "report.pdf", settings.paper)
    write_pdf(appendix, folder / "appendix.pdf", settings.paper)
    write_word(document, folder / "report.docx", settings.paper)
    write_workbook(document, folder / "report.xlsx")
    _write_estimates(whole, folder / "estimates.csv")
    record = json.dumps(provenance_record(edition), indent=1, ensure_ascii=False)
    (folder / "provenance.json").write_text(record + "\n", encoding="utf-8")
    return document


def _document(
    edition: Mapping[str, Any],
    settings: ReportSettings,
    sites: Sequence[Site],
    entries: Sequence[Published],
    checks: Sequence[Section],
    gallery: Gallery,
) -> Document:
    """It fills in the counts of the appendix's `checks` too, as all are judged together."""
    analyses = [own for site in sites for own in site.analyses]
    rules = analyses[0].rules
    firsts = [(Cell(site.title, link=site.anchor), site.first) for site in sites]
    summary = Summary([own for own in firsts if not own[1].gathered])
    exhibits, opening = summary.exhibits(gallery), Section(_("Summary"), "summary", [])
    published = Section(_("Publication rules"), "rules", publication_rules(rules))
    sections = [
        opening,
        *(site.pages() for site in sites),
        Section(_("Data quality"), "quality", data_quality(edition, firsts)),
        Section(
            _("Methods"),
            "methods",
            [*brief_methods(analyses, list(gathered_methods(entries))), published],
        ),
    ]
    cells, others = list(cells_of([*exhibits, *sections])), list(cells_of(checks))
    ledger = Ledger([own.counts for own in analyses if not own.gathered], [*cells, *others], rules)
    ledger.fill(cells)
    with speaking(ENGLISH):
        ledger.fill(others)
    introduction = (settings.introduction or "").split("\n\n")
    opening.blocks += [Paragraph(plain(text)) for text in introduction if text.strip()]
    if edition["simulated"]:
        opening.blocks.append(
            Notice(_("These data are simulated. They describe no real patients."))
        )
    parts = [
        (own.entry_title, Opening(own, _sites_in(own, sites)).blocks(gallery)) for own in entries
    ]
    if summary.analyses or not entries:
        parts.append((_("Other analyses"), [*summary.opening(ledger), *exhibits]))
    opening.blocks += parts[0][1]
    opening.blocks += [
        Section(name, f"summary-{k}", own) for k, (name, own) in enumerate(parts) if k
    ]
    scopes = {own.scope for own in analyses}
    return Document(
        plain(_(settings.title)),
        sections,
        publisher=plain(settings.registry or ""),
        subtitle=scopes.pop() if len(scopes) == 1 else "",
        downloads={_(name): path for name, path in DOWNLOADS.items()},
    )


def _sites_in(entry: Published, sites: Sequence[Site]) -> list[tuple[Cell, Published]]:
    return [
        (Cell(site.title, link=site.anchor), own)
        for site in sites
        for own in site.analyses
        if own.analysis_name == entry.name
    ]


def _appendix(
    edition: Mapping[str, Any],
    sites: Sequence[Site],
    entries: Sequence[Published],
    gallery: Gallery,
) -> list[Section]:
    analyses = [own for site in sites for own in site.analyses]
    in_full = [*methods(edition, analyses), *cautions_in_full(analyses[0].rules)]
    return [
        registry(edition, [*analyses, *entries]),
        *life_table_fit(edition, analyses[0].rules, gallery),
        Section("Statistical methods", "statistics", in_full),
        *filter(None, (site.appendix() for site in sites)),
        Section("Provenance", "provenance", provenance(edition)),
    ]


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
            row.get("term", ""),
        ]
        for own in analyses
        for measure, row in chain(_listed(own), listed_ratios(own))
    ]
    header = ["analysis", *KEY_COLUMNS, *variables, "versus", "time", *numbers, "unit", "note"]
    write_csv(path, [*header, "support", "term"], lines)


def _listed(analysis: Published) -> Iterator[tuple[Measure, Record]]:
    for method, rows in analysis.table().items():
        yield from product([method.shown], rows.to_dict("records"))
