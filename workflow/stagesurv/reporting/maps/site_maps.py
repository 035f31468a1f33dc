"""Each site's maps of survival and of rates, on which only the regions that differ are coloured.

Shading by the estimate would give the strongest colours to the smallest regions, by chance alone.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.reporting.builders.chart_data import as_rows, chart_data
from stagesurv.reporting.builders.comparisons import HIGH, LOW
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.rate_cells import describe_rates
from stagesurv.reporting.contents import ReportSite
from stagesurv.reporting.document import Figure, Section
from stagesurv.reporting.estimates import Estimate
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.site_views import (
    SiteView,
    index_by_region,
    index_view,
    views_of,
)
from stagesurv.reporting.maps.chart import (
    HATCHED_LOOK,
    HIGHER_LOOK,
    LOWER_LOOK,
    NEUTRAL_LOOK,
    RegionMaps,
)
from stagesurv.reporting.maps.outlines import Outlines, load_outlines
from stagesurv.reporting.notes import restrictions_in
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.site_rates import REGION, SiteRates, rates_by_site
from stagesurv.reporting.text import capitalised, caption, join_with_colon, joined, with_en_dash
from stagesurv.reporting.wording import at_time
from stagesurv.settings.report import ReportSettings

# The flag of a region that was compared, and is within the 99.8% limits.
WITHIN_LIMITS = ""


class MapPanel(NamedTuple):
    """What one map shows."""

    title: str
    # The estimates of the regions, and the flag of each level that could be compared.
    estimates: Sequence[Estimate]
    flags: dict[str, str]
    # What the caption must say of this map.
    remark: str = ""


def add_maps(
    sections: Sequence[Section],
    sites: Sequence[ReportSite],
    entries: Sequence[PublishedResults],
    report: ReportSettings,
    config_folder: Path,
    gallery: Gallery,
) -> None:
    """Add a figure of maps to each site's section, if the config has `report.map`.

    `entries` are the whole multi-site entries. Only those that compare regions have maps.
    """
    if not report.map:
        return
    outlines = load_outlines(report, config_folder, sites[0].representative.metadata.simulated)
    analysis_named = {analysis.name: analysis for site in sites for analysis in site.analyses}
    for number, section in enumerate(sections, start=1):
        for entry in entries:
            if not (entry.settings.funnel and entry.name in section.analyses):
                continue
            site = analysis_named.get(entry.metadata.sites.get(section.site, ""))
            panels = list(site_panels(entry, site, section.site))
            if maps := region_maps(outlines, entry, panels):
                explanation = _(
                    "A region is coloured only if it differs from all regions together by more "
                    "than chance explains (99.8% limits)"
                )
                figure = maps.save(
                    gallery.folder,
                    f"{gallery.path}/maps/{site.name if site else f'{entry.name}-{number}'}",
                    join_with_colon(_("Maps of the regions"), section.title),
                    caption(
                        explanation,
                        *dict.fromkeys(panel.remark for panel in panels),
                        _regions_without_outline(maps),
                        *restrictions_in(maps.coloured_rows["note"]),
                    ),
                )
                _insert(figure, section, site)


def _regions_without_outline(maps: RegionMaps) -> str:
    """Return the sentence that names the regions which the map file lacks, or "" if it has all."""
    names = [name for name in maps.data["x"].unique() if name not in maps.rings]
    return _("Not on the map: {regions}", regions=joined(names)) if names else ""


def _insert(figure: Figure, pages: Section, site: PublishedResults | None) -> None:
    """Put the maps between a site's rates and its survival, or else under its last heading."""
    for position, block in enumerate(pages.blocks):
        if site and isinstance(block, Section) and block.anchor == f"survival-{site.name}":
            pages.blocks.insert(position, figure)
            return
    (pages.sections or [pages])[-1].blocks.append(figure)


def site_panels(
    entry: PublishedResults, site: PublishedResults | None, site_name: str
) -> Iterator[MapPanel]:
    """Yield a site's maps. `site` has its survival, if any, and `entry` has its rates."""
    if site_name == ALL_SITES:
        # The regions differ in their mix of cancers, so they are compared by the index.
        index = index_view(entry)
        views = [index_by_region(index)] if index else []
    else:
        views = [view for view in views_of(site) if view.is_of_regions] if site else []
    yield from map(survival_panel, filter(None, views))
    if rates := rates_by_site(entry).get(site_name):
        yield from rate_panels(rates)


def survival_panel(view: SiteView) -> MapPanel:
    """Return the map of a view of regions, with the flags of its funnel plot."""
    (column,) = view.columns_besides_sex
    comparisons = view.funnel_comparisons_at_time
    estimates, flags = [], {}
    for group in view.groups:
        comparison = comparisons.get(group)
        estimate = comparison.estimate if comparison else view.estimates.get(group, view.time)
        if estimate:
            estimates.append(estimate)
        # A comparison with a caution has no flag even outside the limits, so it is not neutral.
        if comparison and not comparison.estimate.verdict.cautions:
            flags[group.level(column)] = comparison.flag
    subject = f"{capitalised(view.method.title)} {at_time(view.time)}"
    return MapPanel(f"{subject}, {with_en_dash(view.last_period)}", estimates, flags)


def rate_panels(rates: SiteRates) -> Iterator[MapPanel]:
    """Yield the maps of incidence and mortality, with the flags of the table of rates."""
    for measure in rates.measures:
        estimates = [rate for rate in rates.by_region(measure) if rate]
        flags = {
            rate.group.level(REGION): rate.flag if rate.flag in (HIGH, LOW) else WITHIN_LIMITS
            for rate in estimates
            if rate.has_value and not rate.verdict.cautions
        }
        period = with_en_dash(rates.last_periods[measure])
        # A crude rate is higher where the residents are older, so the caption must call it crude.
        is_crude = flags and rates.standard == UNSTANDARDISED
        remark = describe_rates(estimates, rates.analysis.rules) if is_crude else ""
        yield MapPanel(f"{capitalised(_(measure.title))}, {period}", estimates, flags, remark)


def region_maps(
    outlines: Outlines, entry: PublishedResults, panels: Sequence[MapPanel]
) -> RegionMaps | None:
    """Return the panels as one chart. A map on which no region is compared is left out."""
    assert entry.settings.funnel
    variable = entry.settings.funnel.variable
    column = next(column for column in entry.by if entry.variable_in(column) == variable)
    levels_in_panels = [rate.group.level(column) for panel in panels for rate in panel.estimates]
    levels = list(dict.fromkeys([*entry.metadata.levels.get(column, []), *levels_in_panels]))
    rings = outlines.by_level(variable, levels)
    classes = {
        HIGH: (_("Higher"), HIGHER_LOOK),
        LOW: (_("Lower"), LOWER_LOOK),
        WITHIN_LIMITS: (_("No clear difference"), NEUTRAL_LOOK),
        None: (_("Withheld or not compared"), HATCHED_LOOK),
    }
    tables = []
    for title, estimates, flags, _remark in panels:
        if any(level in rings for level in flags):
            panel_levels = [estimate.group.level(column) for estimate in estimates]
            names = [entry.level_name(column, level) for level in panel_levels]
            series = [classes[flags.get(level)][0] for level in panel_levels]
            measure = estimates[0].method.definition
            table = chart_data(as_rows(estimates), measure, title, series, names)
            tables.append(table.assign(unit=_(measure.unit.name)))
    if not tables:
        return None
    return RegionMaps(
        data=pd.concat(tables, ignore_index=True),
        looks=dict(classes.values()),
        x_label=entry.columns_title([column]),
        value_label=_("Estimate"),
        rings={entry.level_name(column, level): rings[level] for level in levels if level in rings},
        other_rings=rings.get(None, []),
    )
