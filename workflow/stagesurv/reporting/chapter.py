"""One unit's share of each part of the report, with its figures drawn."""

import json
from collections.abc import Sequence
from pathlib import Path

from stagesurv.reporting.document import Block, from_json, to_json
from stagesurv.reporting.exhibits import Gallery
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.diagnostics import diagnostics
from stagesurv.reporting.sections.quality import quality
from stagesurv.reporting.sections.sensitivity import sensitivity
from stagesurv.reporting.sections.survival import results as survival
from stagesurv.reporting.sections.trends import trend_parts
from stagesurv.results import AnalysisResults
from stagesurv.settings.report import ReportSettings

PARTS = {
    "results": survival,
    "quality": quality,
    "sensitivity": sensitivity,
    "diagnostics": diagnostics,
}
BLOCKS = "blocks.json"


def write_chapter(periods: Sequence[AnalysisResults], report: ReportSettings, folder: Path) -> None:
    """Exact counts are only claimed here: whether they are safe depends on the whole report."""
    analyses = [Published(results, report) for results in periods]
    gallery = Gallery(folder, f"figures/analyses/{periods[-1].name}")
    if len(analyses) > 1:
        parts = trend_parts(analyses, gallery)
    else:
        parts = {name: part(analyses[0], gallery) for name, part in PARTS.items()}
    folder.mkdir(parents=True, exist_ok=True)
    blocks = {name: to_json(own) for name, own in parts.items()}
    (folder / BLOCKS).write_text(json.dumps(blocks), encoding="utf-8")


def read_chapter(folder: Path) -> dict[str, list[Block]]:
    parts = json.loads((folder / BLOCKS).read_bytes())
    return {name: from_json(blocks) for name, blocks in parts.items()}
