"""Join the chapters into the report and its appendix, and write the folder results/report."""

import json
import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stagesurv.analysis.names import file_safe_names
from stagesurv.columns import METHOD_COLUMNS
from stagesurv.errors import problems_at
from stagesurv.measures import MORTALITY
from stagesurv.messages import N_
from stagesurv.metadata import Scope
from stagesurv.reliability.verdicts import published_note_text
from stagesurv.reporting.appendix.inputs import files_section, life_table_fit
from stagesurv.reporting.appendix.methods import caution_criteria, statistical_methods
from stagesurv.reporting.appendix.provenance import provenance_blocks, provenance_record
from stagesurv.reporting.appendix.rates import rates_appendix
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.chapter import read_chapter
from stagesurv.reporting.comparison import Edition, changes
from stagesurv.reporting.contents import ReportSite, report_sites
from stagesurv.reporting.disclosure.suppression import CellSuppression
from stagesurv.reporting.document import Block, Document, Notice, Paragraph, Section, cells_of
from stagesurv.reporting.estimates import TIMELESS, Estimate, estimates_in
from stagesurv.reporting.explorer.page import write_web
from stagesurv.reporting.formats.pdf import write_pdf
from stagesurv.reporting.formats.word import write_word
from stagesurv.reporting.formats.workbook import write_workbook
from stagesurv.reporting.language import ENGLISH, _, language_of, speaking
from stagesurv.reporting.layouts.analysis_summary import AnalysesSummary
from stagesurv.reporting.layouts.rate_summary import RatesSummary
from stagesurv.reporting.layouts.site_pages import pages_without_survival
from stagesurv.reporting.layouts.site_summary import EntrySummary, entry_summary
from stagesurv.reporting.logo import copy_logo
from stagesurv.reporting.maps.site_maps import add_maps
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.rates_file import RATES_FILE, write_rates_csv
from stagesurv.reporting.registry_text.placing import with_registry_text
from stagesurv.reporting.sections.hazard_ratios import listed_hazard_ratios
from stagesurv.reporting.sections.overview import brief_methods, data_quality, publication_rules
from stagesurv.reporting.sections.registration_quality import quality_heat_map
from stagesurv.reporting.site_rates import SiteRates, rates_by_site
from stagesurv.reporting.text import csv_number, join_with_colon, printable, write_csv
from stagesurv.reporting.wording import SURVIVAL_TITLE
from stagesurv.results import Results
from stagesurv.settings.report import ReportSettings

DOWNLOADS = {
    N_("PDF"): "report.pdf",
    N_("Word"): "report.docx",
    N_("Excel workbook"): "report.xlsx",
    N_("Appendix"): "appendix.pdf",
    N_("All estimates"): "estimates.csv",
}
# In estimates.csv, these columns of a multi-site entry stand before its grouping columns.
MULTI_SITE_COLUMNS = ("site", "period", "approach")
# Hazard ratios per unit, and the P values beside them, need more decimals than the report's.
RATIO_DECIMALS = 4


def write_report(
    edition: Mapping[str, Any],
    analyses: Sequence[Results],
    chapter_folders: Sequence[Path],
    config_folder: Path,
    folder: Path,
) -> Document:
    """Write the report in every format, and return its document.

    Args:
        edition: The content of edition.json.
        analyses: The results of every analysis, site and multi-site entry. Curves are not needed.
        chapter_folders: What `write_chapter` wrote, in the order of the analyses and sites.
        config_folder: The config's folder.
        folder: Where to write.
    """
    this_edition = Edition(edition, analyses)
    settings = this_edition.report
    folder.mkdir(parents=True, exist_ok=True)
    logo = copy_logo(config_folder / settings.logo, folder) if settings.logo else ""
    _copy_figures(chapter_folders, folder)
    gallery = Gallery(folder, "figures")

    published_analyses = [PublishedResults(results, settings) for results in analyses]

    def analyses_of_scope(*scopes: Scope) -> list[PublishedResults]:
        return [analysis for analysis in published_analyses if analysis.metadata.scope in scopes]

    chapters = [read_chapter(chapter_folder) for chapter_folder in chapter_folders]
    # A scope is a single analysis, one site of a multi-site entry, or such an entry as a whole.
    sites = report_sites(analyses_of_scope(Scope.ANALYSIS, Scope.SITE), chapters)
    entries = analyses_of_scope(Scope.ENTRY)

    # The appendix is always in English, so it is made outside `speaking`.
    appendix_sections = _appendix_sections(edition, sites, entries, gallery)
    if settings.compare_with:
        with problems_at("report.compare_with: "):
            last_edition = Edition.load(config_folder / settings.compare_with)
        comparison = changes(last_edition, this_edition, publish=True)
        appendix_sections.insert(0, Section("Since the last edition", "changes", comparison))
    with speaking(language_of(settings, config_folder)):
        document = _main_document(
            edition, settings, sites, entries, appendix_sections, gallery, config_folder
        )
        appendix_title = join_with_colon(document.title, _("Appendix"))
    appendix = Document(
        appendix_title, appendix_sections, document.publisher, logo=logo, prefix="A"
    )
    document.logo = logo
    document.appendix = appendix

    write_web(document, published_analyses, folder)
    write_pdf(document, folder / "report.pdf", settings.paper)
    write_pdf(appendix, folder / "appendix.pdf", settings.paper)
    write_word(document, folder / "report.docx", settings.paper)
    write_workbook(document, folder / "report.xlsx")
    # The results of a whole entry hold those of its sites.
    _write_estimates(analyses_of_scope(Scope.ANALYSIS, Scope.ENTRY), folder / "estimates.csv")
    if _has_annual_report(entries):
        write_rates_csv(entries, folder / RATES_FILE)
    provenance_json = json.dumps(provenance_record(edition), indent=1, ensure_ascii=False)
    (folder / "provenance.json").write_text(provenance_json + "\n", encoding="utf-8")
    return document


def _copy_figures(chapter_folders: Sequence[Path], folder: Path) -> None:
    for chapter_folder in chapter_folders:
        if (figures := chapter_folder / "figures").is_dir():
            shutil.copytree(
                figures, folder / "figures", dirs_exist_ok=True, copy_function=shutil.copyfile
            )


def _has_annual_report(entries: Sequence[PublishedResults]) -> bool:
    return any(entry.settings.is_annual_report for entry in entries)


def _main_document(
    edition: Mapping[str, Any],
    settings: ReportSettings,
    sites: Sequence[ReportSite],
    entries: Sequence[PublishedResults],
    appendix_sections: Sequence[Section],
    gallery: Gallery,
    config_folder: Path,
) -> Document:
    """Return the report's document, and fill in the pending counts of it and of the appendix.

    `edition` is the content of edition.json, and `entries` are the whole multi-site entries.
    """
    analyses = [analysis for site in sites for analysis in site.analyses]
    representatives = [(site.link_cell(), site.representative) for site in sites]
    analyses_summary = analyses_summary_of(sites)
    figure_and_table = analyses_summary.figure_and_table(gallery)
    rules_blocks = publication_rules(analyses[0].rules, has_rates=_has_annual_report(entries))
    rules_section = Section(_("Publication rules"), "rules", rules_blocks)
    heat_maps = [block for entry in entries for block in quality_heat_map(entry, gallery)]
    # Only the annual report has rates, and a config has at most one.
    site_rates = [rates for entry in entries for rates in rates_by_site(entry).values()]
    site_sections = _site_sections(sites, site_rates, gallery)
    add_maps(site_sections, sites, entries, settings, config_folder, gallery)
    sections = [
        *site_sections,
        Section(_("Data quality"), "quality", data_quality(edition, representatives, heat_maps)),
        Section(_("Methods"), "methods", [*brief_methods(analyses, entries), rules_section]),
    ]
    # Every table with exact counts must exist before the counts are judged together. The summary's
    # sentences are written afterwards, as they may quote only counts that are shown.
    suppression = _fill_counts(analyses, [*figure_and_table, *sections], appendix_sections)

    summaries = []
    for entry in entries:
        summary = entry_summary_of(entry, sites)
        blocks = summary.blocks(gallery) if summary else []
        if site_rates and site_rates[0].analysis is entry:
            anchors = {
                section.site: section.anchor
                for section in site_sections
                if entry.name in section.analyses
            }
            blocks = RatesSummary(site_rates, anchors).around(blocks, gallery)
        summaries.append((entry.entry_title, blocks))
    if not analyses_summary.is_empty or not entries:
        summaries.append(
            (_("Other analyses"), analyses_summary.sentences(suppression) + figure_and_table)
        )
    # A sentence such as "Patients diagnosed in 2010-2019" is the subtitle, if it holds for all.
    scope_sentences = {analysis.scope for analysis in analyses}
    sections.insert(0, _summary_section(edition, settings, summaries))
    downloads = {_(name): path for name, path in DOWNLOADS.items()}
    if site_rates:
        downloads[_("Rates and prevalence")] = RATES_FILE
    return Document(
        printable(report_title(settings, site_rates)),
        with_registry_text(sections, sites, entries, suppression, settings, config_folder),
        publisher=printable(settings.registry or ""),
        subtitle=scope_sentences.pop() if len(scope_sentences) == 1 else "",
        downloads=downloads,
        sites_share_pages=any(rates.measures for rates in site_rates),
    )


def report_title(settings: ReportSettings, site_rates: Sequence[SiteRates]) -> str:
    """Return the config's title, or else one that names the measures of the report."""
    if settings.title:
        # `init` drafts one of the titles below, and those are translated.
        return _(settings.title)
    measures = {measure for rates in site_rates for measure in rates.measures}
    if not measures:
        return _(SURVIVAL_TITLE)
    if MORTALITY in measures:
        return _("Cancer incidence, mortality and survival")
    return _("Cancer incidence and survival")


def _site_sections(
    sites: Sequence[ReportSite],
    site_rates: Sequence[SiteRates],
    gallery: Gallery,
) -> list[Section]:
    """Return each site's pages. One with rates but no survival has no chapter, and is made here."""
    sections = [site.pages() for site in sites]
    file_names = file_safe_names([rates.site for rates in site_rates])
    # This is the place after the last site of the annual report that has been passed.
    position = 0
    for rates in site_rates:
        entry = rates.analysis
        if rates.site in entry.metadata.sites:
            position = 1 + next(
                index
                for index, section in enumerate(sections)
                if section.site == rates.site and entry.name in section.analyses
            )
        elif rates.measures:
            name = f"{entry.name}-{file_names[rates.site]}"
            site_gallery = replace(gallery, path=f"{gallery.path}/analyses/{name}")
            blocks = pages_without_survival(rates, site_gallery)
            sections.insert(
                position,
                Section(
                    rates.title,
                    f"site-{name}",
                    blocks,
                    is_site=True,
                    analyses=[entry.name],
                    site=rates.site,
                ),
            )
            position += 1
    return sections


def _fill_counts(
    analyses: Sequence[PublishedResults],
    report_blocks: Sequence[Block],
    appendix_blocks: Sequence[Block],
) -> CellSuppression:
    """Judge the pending counts of the report and of its appendix together, and fill them in."""
    report_cells, appendix_cells = list(cells_of(report_blocks)), list(cells_of(appendix_blocks))
    # A multi-site entry has no pending counts, as all its counts are rounded.
    counts = [analysis.counts for analysis in analyses if not analysis.is_multi_site]
    suppression = CellSuppression(counts, report_cells + appendix_cells, analyses[0].rules)
    suppression.fill(report_cells)
    with speaking(ENGLISH):
        suppression.fill(appendix_cells)
    return suppression


def analyses_summary_of(sites: Sequence[ReportSite]) -> AnalysesSummary:
    """Return the summary of those of the sites that belong to no multi-site entry."""
    representatives = [(site.link_cell(), site.representative) for site in sites]
    return AnalysesSummary(
        [(name, analysis) for name, analysis in representatives if not analysis.is_multi_site]
    )


def entry_summary_of(entry: PublishedResults, sites: Sequence[ReportSite]) -> EntrySummary | None:
    """Return the summary of one multi-site entry, from those of the sites that belong to it."""
    sites_of_entry = [
        (site.link_cell(), analysis)
        for site in sites
        for analysis in site.analyses
        if analysis.analysis_name == entry.name
    ]
    return entry_summary(entry, sites_of_entry)


def _summary_section(
    edition: Mapping[str, Any],
    settings: ReportSettings,
    summaries: Sequence[tuple[str, list[Block]]],
) -> Section:
    """Return the report's first section: the introduction, and then the summaries.

    `summaries` has the title and the blocks of each. The first summary is shown without its title.
    """
    introduction = (settings.introduction or "").split("\n\n")
    blocks: list[Block] = [Paragraph(printable(text)) for text in introduction if text.strip()]
    if edition["simulated"]:
        blocks.append(Notice(_("These data are simulated. They describe no real patients.")))
    for position, (title, summary) in enumerate(summaries):
        if position == 0:
            blocks += summary
        else:
            blocks.append(Section(title, f"summary-{position}", summary))
    return Section(_("Summary"), "summary", blocks)


def _appendix_sections(
    edition: Mapping[str, Any],
    sites: Sequence[ReportSite],
    entries: Sequence[PublishedResults],
    gallery: Gallery,
) -> list[Section]:
    """Return the sections of the appendix.

    `edition` is the content of edition.json, and `entries` are the whole multi-site entries.
    """
    analyses = [analysis for site in sites for analysis in site.analyses]
    rules = analyses[0].rules
    methods_in_full = [*statistical_methods(edition, analyses), *caution_criteria(rules)]
    return [
        files_section(edition, [*analyses, *entries]),
        *life_table_fit(edition, rules, gallery),
        Section("Statistical methods", "statistics", methods_in_full),
        *(section for entry in entries for section in rates_appendix(edition, entry)),
        *filter(None, (site.appendix() for site in sites)),
        Section("Provenance", "provenance", provenance_blocks(edition)),
    ]


def _write_estimates(analyses: Sequence[PublishedResults], path: Path) -> None:
    """Write every estimate at the config's times, in the unit and to the digits of the report."""
    grouping_columns: list[str] = []
    for analysis in analyses:
        if analysis.is_multi_site:
            grouping_columns += MULTI_SITE_COLUMNS
        grouping_columns += analysis.by
    columns = [
        *("analysis", *METHOD_COLUMNS, *dict.fromkeys(grouping_columns), "versus", "time"),
        *("estimate", "se", "lower", "upper", "unit", "note", "support", "term"),
    ]
    rows = (row for analysis in analyses for row in _csv_rows(analysis))
    write_csv(path, columns, ([row.get(column, "") for column in columns] for row in rows))


def _csv_rows(analysis: PublishedResults) -> Iterator[dict[str, str]]:
    """Yield a row of estimates.csv for each estimate, and then for each hazard ratio and test."""
    for method, rows in analysis.rows_by_method().items():
        for estimate in estimates_in(rows):
            yield _csv_row(analysis, estimate, method.definition.unit.decimals)
    for estimate in listed_hazard_ratios(analysis):
        yield _csv_row(analysis, estimate, RATIO_DECIMALS)


def _csv_row(analysis: PublishedResults, estimate: Estimate, decimals: int) -> dict[str, str]:
    """Return an estimate as the texts of a row of estimates.csv, by column.

    `versus` names the reference group of a difference, and `support` is the verdict.
    """
    unit = estimate.method.definition.unit
    row = {column: getattr(estimate.method, column) for column in METHOD_COLUMNS}
    if analysis.is_multi_site:
        row |= {column: getattr(estimate, column) for column in MULTI_SITE_COLUMNS}
    row |= {column: estimate.group.level(column) for column in analysis.by}
    reference_levels = (
        f"{analysis.variable_in(column)} = {level}" for column, level in estimate.versus.pairs
    )
    return row | {
        "analysis": analysis.name,
        "versus": ", ".join(reference_levels),
        "time": csv_number(math.nan if estimate.time == TIMELESS else estimate.time, None),
        "estimate": csv_number(unit.factor * estimate.value, decimals),
        "se": csv_number(unit.factor * estimate.se, decimals),
        "lower": csv_number(unit.factor * estimate.lower, decimals),
        "upper": csv_number(unit.factor * estimate.upper, decimals),
        "unit": unit.name,
        "note": published_note_text(estimate.notes),
        "support": estimate.verdict.support,
        "term": str(estimate.term),
    }
