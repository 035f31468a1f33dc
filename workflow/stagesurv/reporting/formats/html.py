"""A document as web pages, with no script and nothing from outside its folder.

The first page has all that is not a site's. Each site has a page, and so has each part of the
appendix.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from stagesurv.reporting.document import Document, Row, Section, walk
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.text import WITHHELD

TEMPLATES = Path(__file__).parent / "templates"
EXPLORER, APPENDIX = "explorer.html", "appendix.html"


@dataclass(frozen=True)
class Page:
    # From the report's folder.
    path: str
    document: Document
    # A site's or a part's page has one, whose title is the page's.
    section: Section | None = None

    @property
    def title(self) -> str:
        return self.section.title if self.section else self.document.title


class Website:
    """`views` has the explorer's address for each site's anchor; None if there is no explorer."""

    def __init__(
        self, document: Document, home: Path, views: Mapping[str, str] | None = None
    ) -> None:
        self.document, self.folder, self.views = document, home.parent, views
        self.home = Page(home.name, document)
        self.sites = [
            Page(f"sites/{own.anchor}.html", document, own)
            for own in document.sections
            if own.is_site
        ]
        self.appendix: Page | None = None
        self.parts: list[Page] = []
        if appendix := document.appendix:
            self.appendix = Page(APPENDIX, appendix)
            self.parts = [Page(f"appendix/{o.anchor}.html", appendix, o) for o in appendix.sections]
        self.addresses = {
            own.anchor: f"{home.name}#{quote(own.anchor)}"
            for own in walk(document.sections)
            if isinstance(own, Section)
        }
        for page in (*self.sites, *self.parts):
            assert page.section
            inner = (own for own in walk(page.section.blocks) if isinstance(own, Section))
            self.addresses |= {o.anchor: f"{quote(page.path)}#{quote(o.anchor)}" for o in inner}
            self.addresses[page.section.anchor] = quote(page.path)

    def write(self) -> None:
        self.write_page(self.home, "home.html")
        if self.appendix:
            self.write_page(self.appendix, "appendix.html")
        for siblings in (self.sites, self.parts):
            for page in siblings:
                self.write_page(page, "section.html", siblings=siblings)

    def write_page(self, page: Page, template: str, **values: Any) -> None:
        root = "../" * page.path.count("/")
        with speaking(page.document.language):
            own = _environment().get_template(template)
            text = own.render(
                site=self,
                page=page,
                root=root,
                words=_words(),
                address=partial(self._address, page, root),
                has_file=lambda path: (self.folder / path).is_file(),
                **values,
            )
        (self.folder / page.path).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / page.path).write_text(text + "\n", encoding="utf-8")

    def _address(self, page: Page, root: str, anchor: str) -> str:
        """Empty if the report has no such section."""
        path, mark, place = self.addresses.get(anchor, "").partition("#")
        if not path:
            return ""
        return f"#{place}" if place and path == quote(page.path) else root + path + mark + place


def write_html(document: Document, path: Path) -> None:
    Website(document, path).write()


def _words() -> dict[str, str]:
    return {
        "skip": _("Skip to the content"),
        "pages": _("Pages"),
        "overview": _("Overview"),
        "sites": _("Results by site"),
        "sites_tab": _("Sites"),
        "explorer": _("Explorer"),
        "appendix": _("Appendix"),
        "on_this_page": _("On this page"),
        "explore": _("Explore these estimates"),
        "neighbours": _("Previous and next"),
        "logo": _("Logo"),
        "caution": _("Caution."),
        "withheld": _(WITHHELD),
        "translated": _("This text was translated by machine."),
    }


@cache
def _environment() -> jinja2.Environment:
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
        "row_groups": _row_groups,
    }
    return environment


def _row_groups(rows: list[Row]) -> list[list[Row]]:
    groups: list[list[Row]] = []
    for row in rows:
        if not groups or len(row.cells) == 1:
            groups.append([])
        groups[-1].append(row)
    return groups
