"""Put the registry's text into the report."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from stagesurv.errors import InputError, Problems
from stagesurv.reporting.contents import ReportSite
from stagesurv.reporting.disclosure.suppression import CellSuppression
from stagesurv.reporting.document import Links, Paragraph, Section
from stagesurv.reporting.language import _
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.registry_text.folder import FOREWORD, PLACES, read_folder
from stagesurv.reporting.registry_text.markdown import section_of
from stagesurv.reporting.registry_text.quoting import PublishedFigures
from stagesurv.reporting.registry_text.sites import files_by_site
from stagesurv.reporting.user_files import located
from stagesurv.settings.report import ReportSettings


def with_registry_text(
    sections: Sequence[Section],
    sites: Sequence[ReportSite],
    entries: Sequence[PublishedResults],
    suppression: CellSuppression,
    report: ReportSettings,
    config_folder: Path,
) -> list[Section]:
    """Return the report's sections with the texts of `report.text`, in the current language.

    Args:
        sections: The sections of the top level. Those of the sites get their commentaries.
        sites: The report's sites.
        entries: The whole multi-site entries.
        suppression: The decision on which exact counts the tables show.
        report: The config's settings for the report.
        config_folder: The config's folder.
    """
    if not report.text:
        return list(sections)
    simulated = sites[0].representative.metadata.simulated
    files = read_folder(located(report.text, config_folder, simulated))
    figures = PublishedFigures(sites, entries, suppression, report)
    texts: dict[str, Section] = {}
    problems = Problems()
    for site_name, site_files in files_by_site(files, figures.spellings).items():
        cell_of = partial(figures.cell, default_site=site_name)
        for file in site_files:
            with problems.collected():
                if file.place:
                    texts[file.place] = section_of(file, _(PLACES[file.place]), file.place, cell_of)
                elif site_name:
                    pages = _pages_of(site_name, figures.site_named(site_name), sections)
                    anchor = f"commentary-on-{pages.anchor}"
                    _add_commentary(pages, section_of(file, _("Commentary"), anchor, cell_of))
    problems.raise_any()

    def sections_for(*places: str) -> list[Section]:
        return [texts[place] for place in places if place in texts and texts[place].blocks]

    closing_places = [place for place in PLACES if place != FOREWORD]
    return [*sections_for(FOREWORD), *sections, *sections_for(*closing_places)]


def _pages_of(name: str, site: ReportSite | None, sections: Sequence[Section]) -> Section:
    """Return the section of the site with this name. `site` is None if it has only rates."""
    for section in sections:
        if section.anchor == site.link_cell().link if site else section.site == name:
            return section
    raise InputError(f"report.text: the report has no pages for {name}. Remove its commentary.")


def _add_commentary(pages: Section, commentary: Section) -> None:
    """Add a commentary to a site's pages.

    One without headings opens the pages. One with headings becomes their first subsection, since
    the site's main tables would otherwise seem to stand under its last heading.
    """
    if commentary.title == _("Commentary") and not commentary.sections:
        # A first paragraph says which codes and patients the site has, and stays first.
        position = 1 if pages.blocks and isinstance(pages.blocks[0], Paragraph) else 0
        pages.blocks[position:position] = commentary.blocks
        return
    position = len(pages.blocks)
    for earlier_position, block in enumerate(pages.blocks):
        if isinstance(block, Section | Links):
            position = min(position, earlier_position)
    pages.blocks.insert(position, commentary)
