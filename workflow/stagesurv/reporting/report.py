"""Everything that becomes results/report."""

import html
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from stagesurv.results import AnalysisResults


def write_report(
    edition: Mapping[str, Any],
    analyses: Sequence[AnalysisResults],
    chapter_folders: Sequence[Path],
    base: Path,
    folder: Path,
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    title = html.escape(edition["config"]["report"]["title"])
    parts = [f"<!doctype html><meta charset=utf-8><title>{title}</title><h1>{title}</h1>"]
    for results, chapter in zip(analyses, chapter_folders, strict=True):
        table = (chapter / "chapter.html").read_text(encoding="utf-8")
        parts.append(f"<h2>{html.escape(results.name)}</h2>{table}")
    (folder / "index.html").write_text("\n".join(parts), encoding="utf-8")
