"""A chapter: what one entry of the config adds to one site's pages and appendix.

Each chapter is written by a job of its own, which draws its figures. `report.py` then joins them.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from stagesurv.reporting.appendix.actuarial import actuarial_tables
from stagesurv.reporting.appendix.diagnostics import diagnostics
from stagesurv.reporting.appendix.quality import quality_checks
from stagesurv.reporting.appendix.sensitivity import sensitivity_analyses
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.document import Block, from_json, to_json
from stagesurv.reporting.language import language_of, speaking
from stagesurv.reporting.layouts.analysis_pages import analysis_pages, further_estimates
from stagesurv.reporting.layouts.analysis_periods import periods_appendix, periods_pages
from stagesurv.reporting.layouts.site_appendix import site_appendix
from stagesurv.reporting.layouts.site_pages import site_pages
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.sections.hazard_ratios import further_hazard_ratios, hazard_ratio_blocks
from stagesurv.results import Results
from stagesurv.settings.report import ReportSettings

# The part of a chapter that goes on the site's pages, and the parts of its appendix with titles.
PAGES = "results"
APPENDIX_PARTS = {
    "further": "Further estimates",
    "quality": "Data quality",
    "sensitivity": "Sensitivity",
    "diagnostics": "Diagnostics",
}
BLOCKS_FILE = "blocks.json"

# The blocks of each part of a chapter, keyed by PAGES or by a key of APPENDIX_PARTS.
Chapter = dict[str, list[Block]]


def write_chapter(
    periods: Sequence[Results], report: ReportSettings, folder: Path, config_folder: Path = Path()
) -> None:
    """Write a chapter's blocks and figures into a folder.

    The cells of exact counts are left blank, for `report.py` to fill in. Whether a count is safe to
    show depends on all the other counts in the report.

    Args:
        periods: The results of one analysis, of each period of an analysis that is repeated, or of
            one site of a multi-site entry. `site_rates.with_rates` adds a site's rates to them.
        report: The config's settings for the report.
        folder: Where to write.
        config_folder: The config's folder.
    """
    analyses = [PublishedResults(results, report) for results in periods]
    gallery = Gallery(folder, f"figures/analyses/{periods[-1].name}")
    with speaking(language_of(report, config_folder)):
        pages = _pages(analyses, gallery)
    # The appendix is always in English.
    chapter = {PAGES: pages, **_appendix(analyses, gallery)}
    folder.mkdir(parents=True, exist_ok=True)
    content = {part: to_json(blocks) for part, blocks in chapter.items()}
    (folder / BLOCKS_FILE).write_text(json.dumps(content), encoding="utf-8")


def read_chapter(folder: Path) -> Chapter:
    """Return the chapter that `write_chapter` wrote into a folder."""
    content = json.loads((folder / BLOCKS_FILE).read_bytes())
    return {part: from_json(blocks) for part, blocks in content.items()}


def _pages(analyses: Sequence[PublishedResults], gallery: Gallery) -> list[Block]:
    """Return the chapter's blocks for the site's pages. `analyses` has one for each period."""
    last_analysis = analyses[-1]
    if last_analysis.is_multi_site:
        blocks = site_pages(last_analysis, gallery)
    elif len(analyses) > 1:
        blocks = periods_pages(analyses, gallery)
    else:
        blocks = analysis_pages(last_analysis, gallery)
    return [*blocks, *hazard_ratio_blocks(last_analysis, gallery)]


def _appendix(analyses: Sequence[PublishedResults], gallery: Gallery) -> Chapter:
    """Return the chapter's blocks for each of the APPENDIX_PARTS.

    `analyses` has one analysis for each period, from the earliest.
    """
    last_analysis = analyses[-1]
    if last_analysis.has_too_few_patients:
        # Its tables would show the stage, the year and the outcome of a lone patient.
        return {}
    if last_analysis.is_multi_site:
        parts = site_appendix(last_analysis, gallery)
    elif len(analyses) > 1:
        parts = periods_appendix(analyses, gallery)
    else:
        parts = {
            "further": further_estimates(last_analysis, gallery),
            "quality": quality_checks(last_analysis, gallery),
            "sensitivity": sensitivity_analyses(last_analysis, gallery),
            "diagnostics": diagnostics(last_analysis, gallery),
        }
    parts["further"] += further_hazard_ratios(analyses)
    for analysis in analyses:
        parts["further"] += actuarial_tables(analysis)
    return parts
