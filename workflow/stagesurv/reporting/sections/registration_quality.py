"""The heat map of registration quality, by year of diagnosis or of death.

Only a flagged cell is coloured, so that chance does not look like a flaw.
"""

import math

import msgspec
import pandas as pd

from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.columns import EVERYONE
from stagesurv.measures import MORTALITY_TO_INCIDENCE
from stagesurv.messages import N_
from stagesurv.quality import table as indicators
from stagesurv.quality.findings import Series, cells_by_series, flagged_series
from stagesurv.quality.records import QualityCell
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.reporting.document import Block
from stagesurv.reporting.figures.heat_map import HeatMap
from stagesurv.reporting.figures.style import MISSING_LOOK, ORANGE, SKY, Look
from stagesurv.reporting.language import _
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import join_with_colon, join_with_commas

INDICATOR_TITLES = {
    indicators.CASES: N_("Cases, % of expected"),
    indicators.CERTIFICATE_ONLY: N_("Certificate only or no follow-up, %"),
    indicators.LOST: N_("Lost to follow-up, %"),
    indicators.STAGE_RECORDED: N_("Stage recorded, %"),
    indicators.REGION_RECORDED: N_("Region recorded, %"),
    indicators.VERIFIED: N_("Microscopically verified, %"),
    indicators.DEATHS: N_("Deaths, % of expected"),
    indicators.LIFE_TABLE: N_("Year in the life table"),
    MORTALITY_TO_INCIDENCE.name: N_("Deaths per 100 cases"),
}
NOT_COVERED = N_("Not covered")
# What the legend calls each value of the column `flag`, and a cell that could not be tested.
UNTESTED = "untested"
FLAG_TITLES = {
    UNTESTED: N_("Too few to test"),
    "": N_("Not flagged"),
    "low": N_("Unusually low"),
    "high": N_("Unusually high"),
    "starts": NOT_COVERED,
    "stops": NOT_COVERED,
}
FLAG_LOOKS = {
    "": Look("#dfe5eb"),
    UNTESTED: Look("#f7f8fa"),
    "low": Look(SKY),
    "high": Look(ORANGE),
    "starts": MISSING_LOOK,
}
# With more rows than this for single sites and regions, the figure would outgrow its page.
MAX_FLAGGED_ROWS = 16


def quality_heat_map(entry: PublishedResults, gallery: Gallery) -> list[Block]:
    """Return the figure of a multi-site entry, or nothing if its results have no such table.

    It has each indicator of the whole registry, and then the regions and sites with a flag.
    """
    table = entry.results.tables.get("quality")
    if table is None:
        return []
    by_series = cells_by_series(msgspec.convert(table.to_dict("records"), list[QualityCell]))
    of_registry = [series for series in by_series if series.is_of_whole_registry]
    # The ratio of deaths to cases is known only for site groups, of which this is the widest.
    of_registry += [
        series
        for series in by_series
        if (series.indicator, series.site) == (MORTALITY_TO_INCIDENCE.name, ALL_SITES)
    ]
    flagged = [series for series in flagged_series(by_series) if series not in of_registry]
    points = [
        {
            "name": _row_name(entry, series),
            "x": cell.year,
            "value": round(_published_percent(cell, entry.rules), 0),
            "series": _(FLAG_TITLES[cell.flag if cell.is_tested else UNTESTED]),
        }
        for series in (*of_registry, *flagged[:MAX_FLAGGED_ROWS])
        for cell in by_series[series]
    ]
    chart = HeatMap(
        data=pd.DataFrame(points),
        looks={_(FLAG_TITLES[flag]): look for flag, look in FLAG_LOOKS.items()},
        x_label=_("Year"),
        value_label=_("Indicator (%)"),
        names={"name": "indicator", "series": "flag"},
    )
    remarks = [
        _(
            "Each year is compared with its neighbours. A region or a site has a row only if it is "
            "flagged. A cell has no number if it counts few patients or none."
        )
    ]
    if len(flagged) > MAX_FLAGGED_ROWS:
        remarks.append(_("More regions or sites are flagged than are shown."))
    title = _("The quality of registration, by year")
    return [*gallery.add(chart, f"quality-{entry.name}", title, *remarks)]


def _row_name(entry: PublishedResults, series: Series) -> str:
    """Return the indicator's title, after the site and the region if the row is of only some."""
    names = []
    if series.site != EVERYONE:
        names.append(entry.site_name(entry.settings.for_each_variable or "", series.site))
    if series.region != EVERYONE:
        funnel = entry.settings.funnel
        names.append(entry.labels.level(funnel.variable if funnel else "region", series.region))
    title = _(INDICATOR_TITLES[series.indicator])
    return join_with_colon(join_with_commas(*names), title) if names else title


def _published_percent(cell: QualityCell, rules: Rules) -> float:
    """Return the number that a cell shows, from rounded counts, or NaN if it may show none."""
    if cell.indicator == indicators.LIFE_TABLE:
        return math.nan
    if cell.indicator not in (indicators.CASES, indicators.DEATHS):
        count = round(cell.value * cell.n)
        # The percentage would also give away the rest of the whole.
        if rules.suppresses_counts and rules.is_small(cell.n - count):
            return math.nan
        return rules.share(count, cell.n)
    # An expected count that is absent is None in a plan, and NaN in a table.
    if not cell.expected or math.isnan(cell.expected) or rules.is_small(cell.value):
        return math.nan
    return float(100 * rules.rounded_value(cell.value) / cell.expected)
