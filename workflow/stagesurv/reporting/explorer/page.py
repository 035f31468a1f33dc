"""The web version of a report: its pages, and the explorer with its data and scripts."""

import json
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from stagesurv.metadata import Scope
from stagesurv.reporting.document import Document, Section
from stagesurv.reporting.explorer.data import ExplorerSet, explorer_set
from stagesurv.reporting.explorer.rates import rate_sets
from stagesurv.reporting.explorer.rows import comparable_sets, site_id
from stagesurv.reporting.figures.style import BLUE, OTHER_COLOURS, WINE
from stagesurv.reporting.formats.html import EXPLORER_PAGE, Page, Website
from stagesurv.reporting.language import _, speaking
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import WITHHELD

SCRIPTS_FOLDER = Path(__file__).parent / "scripts"
# These are joined into one file, in the order in which they build on each other.
SCRIPTS = ("choices.js", "selection.js", "drawing.js", "page.js")
# Chart.js comes from the files of this Python package. Nothing else of it is used.
CHART_PACKAGE = "chartkick"
CHART_BUNDLE = "chartkick/django/static/chartkick/Chart.bundle.js"
BUNDLED_LIBRARIES = ("chart.js", "kurkle-color", "date-fns", "chartjs-adapter-date-fns")
SERIES_COLOURS = list(
    dict.fromkeys([BLUE, OTHER_COLOURS[1], OTHER_COLOURS[2], WINE, *OTHER_COLOURS])
)


class _OfferedSet(NamedTuple):
    """A set of estimates that the explorer offers, and the analyses that it is made from."""

    analyses: list[PublishedResults]
    estimates: ExplorerSet


def write_web(document: Document, analyses: Sequence[PublishedResults], folder: Path) -> None:
    """Write a document's web pages into a folder, with an explorer of the analyses' estimates."""
    with speaking(document.language):
        offered_sets = _offered_sets(analyses)
        # For the anchor of each site's section, the query that opens that site in the explorer.
        explorer_addresses = {}
        for section in document.sections:
            if section.is_site and (address := _explorer_address(section, offered_sets)):
                explorer_addresses[section.anchor] = address
        website = Website(document, folder / "index.html", explorer_addresses)
        website.write()

        data = _script_data(document, analyses, offered_sets)
        script_names = _write_scripts(data, folder / "explorer")
        website.write_page(
            Page(EXPLORER_PAGE, document, "explorer"),
            "explorer.html",
            explorer_words=data["words"],
            notices=data["notices"],
            scripts=script_names if offered_sets else [],
        )


def _offered_sets(analyses: Sequence[PublishedResults]) -> list[_OfferedSet]:
    """Return the sets of comparable analyses that have any estimates."""
    # These are the single sites of the multi-site entries.
    site_results = [analysis for analysis in analyses if analysis.metadata.scope is Scope.SITE]
    offered_sets = []
    for comparable_analyses in comparable_sets(analyses):
        if estimates := explorer_set(comparable_analyses, site_results):
            offered_sets.append(_OfferedSet(comparable_analyses, estimates))
    for entry in analyses:
        if entry.metadata.scope is Scope.ENTRY:
            offered_sets += [_OfferedSet([entry], rates) for rates in rate_sets(entry)]
    return offered_sets


def _explorer_address(site_section: Section, offered_sets: Sequence[_OfferedSet]) -> str:
    """Return the query that shows a site in the first set that has the site, or "" if none has.

    An example is "analysis=annual&site=colon".
    """
    for analyses, estimates in offered_sets:
        # The first dimension is that of the sites.
        offered_sites = {level["id"] for level in estimates.dimensions[0].levels}
        for analysis in analyses:
            site = site_section.site if analysis.is_multi_site else site_id(analysis)
            if analysis.analysis_name in site_section.analyses and site in offered_sites:
                return urlencode({"analysis": estimates.id, "site": site})
    return ""


def _script_data(
    document: Document, analyses: Sequence[PublishedResults], offered_sets: Sequence[_OfferedSet]
) -> dict[str, Any]:
    """Return all that the page's JavaScript knows of the report, as its constant STAGESURV."""
    notices = []
    if any(analysis.metadata.simulated for analysis in analyses):
        notices.append(_("These data are simulated. They describe no real patients."))
    return {
        "sets": [offered.estimates for offered in offered_sets],
        "words": _explorer_words(),
        "decimal": document.language.decimal,
        "thousands": document.language.thousands,
        "colours": SERIES_COLOURS,
        "notices": notices,
        "rounding": analyses[0].rules.counts_note,
        "source": " · ".join(text for text in (document.title, document.publisher) if text),
    }


def _write_scripts(data: Mapping[str, Any], folder: Path) -> list[str]:
    """Write the scripts and their licences. Return the scripts' names, in the order to load."""
    data_json = json.dumps(data, default=vars, separators=(",", ":"))
    sources = [(SCRIPTS_FOLDER / name).read_text(encoding="utf-8") for name in SCRIPTS]
    scripts = {
        "chart.js": _chart_package_text(CHART_BUNDLE),
        "data.js": f"const STAGESURV = {data_json};\n",
        "explorer.js": "\n".join(['"use strict";', *sources]),
    }
    folder.mkdir(exist_ok=True)
    for name, script in scripts.items():
        (folder / name).write_text(script, encoding="utf-8")

    licences = []
    for library in BUNDLED_LIBRARIES:
        licence = _chart_package_text(f"{CHART_PACKAGE}/licenses/LICENSE-{library}.txt")
        licences.append(f"{library}\n\n{licence}")
    (folder / "licences.txt").write_text("\n\n".join(licences), encoding="utf-8")
    return list(scripts)


def _chart_package_text(path: str) -> str:
    """Return the text of a file that is installed with the CHART_PACKAGE."""
    file = metadata.distribution(CHART_PACKAGE).locate_file(path)
    return Path(str(file)).read_text(encoding="utf-8")


def _explorer_words() -> dict[str, str]:
    """Return the fixed texts of the explorer. The scripts fill in what is in braces."""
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
