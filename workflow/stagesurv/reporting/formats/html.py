"""A document as one web page, with no script and nothing from outside its folder."""

from itertools import groupby
from pathlib import Path
from urllib.parse import quote

import jinja2

from stagesurv.reporting.document import Document, Row, Section

TEMPLATES = Path(__file__).parent / "templates"


def write_html(document: Document, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "url": quote,
        "runs": _runs,
        "row_groups": _row_groups,
    }
    page = environment.get_template("page.html").render(document=document)
    path.write_text(page + "\n", encoding="utf-8")


def _runs(sections: list[Section]) -> list[tuple[str, list[Section]]]:
    return [(group, list(own)) for group, own in groupby(sections, lambda section: section.group)]


def _row_groups(rows: list[Row]) -> list[list[Row]]:
    groups: list[list[Row]] = []
    for row in rows:
        if not groups or len(row.cells) == 1:
            groups.append([])
        groups[-1].append(row)
    return groups
