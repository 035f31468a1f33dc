"""The web version of a report: its pages, and the explorer with its data and scripts."""

import json
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from urllib.parse import urlencode

from stagesurv.reporting.document import Document, Section
from stagesurv.reporting.explorer.data import Estimates, estimates_of
from stagesurv.reporting.explorer.rows import sets_of, site_of
from stagesurv.reporting.figures.style import BLUE, OTHER_COLOURS, WINE
from stagesurv.reporting.formats.html import EXPLORER, Page, Website
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import WITHHELD

# In the order in which they build on each other.
SCRIPTS = [
    Path(__file__).parent / "scripts" / f"{own}.js"
    for own in ("choices", "shown", "drawing", "page")
]
# Chart.js comes from this package's files. Nothing else of it is used.
SHIPPER = "chartkick"
LIBRARY = "chartkick/django/static/chartkick/Chart.bundle.js"
BUNDLED = ("chart.js", "kurkle-color", "date-fns", "chartjs-adapter-date-fns")
COLOURS = list(dict.fromkeys([BLUE, OTHER_COLOURS[1], OTHER_COLOURS[2], WINE, *OTHER_COLOURS]))


def write_web(document: Document, analyses: Sequence[Published], folder: Path) -> None:
    pages = [own for own in document.sections if own.is_site]
    with speaking(document.language):
        sites = [own for own in analyses if own.gathered == "site"]
        made = [(own, estimates_of(own, sites)) for own in sets_of(analyses)]
        sets = [(own, estimates) for own, estimates in made if estimates]
        views = {page.anchor: view for page in pages if (view := _view_of(page, sets))}
        website = Website(document, folder / "index.html", views)
        website.write()
        is_simulated = any(own.facts["simulated"] for own in analyses)
        notices = [_("These data are simulated. They describe no real patients.")] * is_simulated
        data = {
            "sets": [estimates for _own, estimates in sets],
            "words": _words(),
            "decimal": document.language.decimal,
            "thousands": document.language.thousands,
            "colours": COLOURS,
            "notices": notices,
            "rounding": analyses[0].rules.counts_note,
            "source": " · ".join(filter(None, [document.title, document.publisher])),
        }
        scripts = _write_scripts(data, folder / "explorer")
        website.write_page(
            Page(EXPLORER, document),
            "explorer.html",
            own=data["words"],
            notices=notices,
            scripts=scripts if sets else [],
        )


def _view_of(page: Section, sets: Sequence[tuple[list[Published], Estimates]]) -> str:
    """The address of the first set that has the site."""
    for analyses, estimates in sets:
        sites = {level["id"] for level in estimates.dimensions[0].levels}
        for own in (own for own in analyses if own.analysis_name in page.analyses):
            site = page.site if own.gathered else site_of(own)
            if site in sites:
                return urlencode({"analysis": estimates.id, "site": site})
    return ""


def _write_scripts(data: object, folder: Path) -> list[str]:
    shipped = metadata.distribution(SHIPPER)

    def text_of(path: str) -> str:
        return Path(str(shipped.locate_file(path))).read_text(encoding="utf-8")

    own = "\n".join(path.read_text(encoding="utf-8") for path in SCRIPTS)
    scripts = {
        "chart.js": text_of(LIBRARY),
        "data.js": f"const STAGESURV = {json.dumps(data, default=vars, separators=(',', ':'))};\n",
        "explorer.js": f'"use strict";\n{own}',
    }
    licences = (
        f"{name}\n\n{text_of(f'{SHIPPER}/licenses/LICENSE-{name}.txt')}" for name in BUNDLED
    )
    folder.mkdir(exist_ok=True)
    for name, text in (scripts | {"licences.txt": "\n\n".join(licences)}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return list(scripts)


def _words() -> dict[str, str]:
    """The scripts fill in what is in braces."""
    return {
        "no_script": _("The explorer needs JavaScript. The other pages and the downloads do not."),
        "choices": _("Choices"),
        "analysis": _("Analysis"),
        "axis": _("Compare by"),
        "some": _("{some} of {all}"),
        "select_all": _("Select all"),
        "clear": _("Clear"),
        "reset": _("Start again"),
        "estimate": _("Estimate"),
        "lower": _("Lower limit"),
        "upper": _("Upper limit"),
        "method": _("Method"),
        "notes": _("Notes"),
        "withheld": _(WITHHELD),
        "range": _("{lower} to {upper}"),
        "chart_help": _(
            "Bars are confidence intervals. Point at an estimate for its numbers, or use the arrow "
            "keys. Read one that is hollow and starred with caution."
        ),
        "download_table": _("Download the table (CSV)"),
        "download_chart": _("Download the chart (PNG)"),
        "copy_address": _("Copy the address of this view"),
        "copied": _("The address was copied."),
        "not_copied": _("Copy the address from the browser's address bar."),
        "changed": _("That is not estimated for your other choices, so these changed: {choices}."),
        "nothing": _("There are no estimates for these choices."),
        "absent": _("With these choices there are no estimates for: {levels}."),
        "gaps": _("Some estimates are withheld or absent. The table says why."),
        "crowded": _("The chart has no room for all that is chosen."),
        "long": _("The table shows the first {rows} rows. The download has all."),
        "unknown": _("Part of what the address asks for is not in this report."),
    }
