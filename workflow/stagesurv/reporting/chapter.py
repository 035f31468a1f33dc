"""One unit's share of the report and of its appendix, with its figures drawn."""

import json
from collections.abc import Sequence
from pathlib import Path

from stagesurv.reporting.document import Block, from_json, to_json
from stagesurv.reporting.exhibits import Gallery
from stagesurv.reporting.gathered.checks import checks
from stagesurv.reporting.gathered.estimates import Estimates
from stagesurv.reporting.gathered.pages import pages
from stagesurv.reporting.language import language_of, speaking
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections import survival, trends
from stagesurv.reporting.sections.diagnostics import diagnostics
from stagesurv.reporting.sections.intervals import intervals
from stagesurv.reporting.sections.quality import quality
from stagesurv.reporting.sections.ratios import further_ratios, ratios
from stagesurv.reporting.sections.sensitivity import sensitivity
from stagesurv.results import AnalysisResults
from stagesurv.settings.report import ReportSettings

# The parts of a site's appendix, with their titles. Its own pages are the part "results".
APPENDIX = {
    "further": ("Further estimates", survival.further),
    "quality": ("Data quality", quality),
    "sensitivity": ("Sensitivity", sensitivity),
    "diagnostics": ("Diagnostics", diagnostics),
}
BLOCKS = "blocks.json"
Chapter = dict[str, list[Block]]


def write_chapter(
    periods: Sequence[AnalysisResults], report: ReportSettings, folder: Path, base: Path = Path()
) -> None:
    """Exact counts are only claimed here: whether they are safe depends on the whole report."""
    analyses = [Published(results, report) for results in periods]
    gallery = Gallery(folder, f"figures/analyses/{periods[-1].name}")
    first = analyses[0]
    language = language_of(report, base)
    if first.gathered:
        site = Estimates(first)
        with speaking(language):
            own = pages(site, gallery)
        parts = checks(site, gallery)
    elif len(analyses) > 1:
        with speaking(language):
            own = trends.results(analyses, gallery)
        parts = trends.appendix(analyses, gallery)
    else:
        with speaking(language):
            own = survival.results(first, gallery)
        parts = {name: make(first, gallery) for name, (_title, make) in APPENDIX.items()}
    with speaking(language):
        own += ratios(analyses[-1], gallery)
    parts["further"] += [*further_ratios(analyses), *(t for a in analyses for t in intervals(a))]
    folder.mkdir(parents=True, exist_ok=True)
    blocks = {name: to_json(part) for name, part in {"results": own, **parts}.items()}
    (folder / BLOCKS).write_text(json.dumps(blocks), encoding="utf-8")


def read_chapter(folder: Path) -> Chapter:
    parts = json.loads((folder / BLOCKS).read_bytes())
    return {name: from_json(blocks) for name, blocks in parts.items()}
