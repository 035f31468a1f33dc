"""One analysis's part of the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stagesurv.results import ESTIMATES, AnalysisResults


def write_chapter(results: AnalysisResults, report: Mapping[str, Any], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    table = results.tables[ESTIMATES].to_html(index=False, na_rep="")
    (folder / "chapter.html").write_text(table, encoding="utf-8")
