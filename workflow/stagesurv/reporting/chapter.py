"""One analysis's share of each part of the report, with its figures drawn."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stagesurv.reporting.document import Block, from_json, to_json
from stagesurv.reporting.exhibits import Gallery
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.diagnostics import diagnostics
from stagesurv.reporting.sections.quality import quality
from stagesurv.reporting.sections.sensitivity import sensitivity
from stagesurv.reporting.sections.survival import results as survival
from stagesurv.results import AnalysisResults

PARTS = {
    "results": survival,
    "quality": quality,
    "sensitivity": sensitivity,
    "diagnostics": diagnostics,
}
BLOCKS = "blocks.json"


def write_chapter(results: AnalysisResults, report: Mapping[str, Any], folder: Path) -> None:
    """Exact counts are only claimed here: whether they are safe depends on the whole report."""
    analysis = Published(results, report)
    gallery = Gallery(folder, f"figures/analyses/{results.name}")
    parts = {name: to_json(part(analysis, gallery)) for name, part in PARTS.items()}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / BLOCKS).write_text(json.dumps(parts), encoding="utf-8")


def read_chapter(folder: Path) -> dict[str, list[Block]]:
    parts = json.loads((folder / BLOCKS).read_bytes())
    return {name: from_json(blocks) for name, blocks in parts.items()}
