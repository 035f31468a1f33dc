"""The figures of a site's views. A view has one or two small charts, each a panel of a figure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from string import ascii_uppercase

import pandas as pd

from stagesurv.measures import SURVIVAL_INDEX
from stagesurv.metadata import COHORT
from stagesurv.reporting.builders.chart_data import as_rows, chart_data, curve_data
from stagesurv.reporting.builders.charts import (
    curves_chart,
    dots_chart,
    funnel_chart,
    narrow_scale,
    points_chart,
)
from stagesurv.reporting.builders.gallery import Gallery, gaps_caption
from stagesurv.reporting.document import Figure
from stagesurv.reporting.estimates import Estimate
from stagesurv.reporting.figures.chart import Chart
from stagesurv.reporting.figures.style import Look, looks_of
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.site_views import SEX, SiteView, groups_by
from stagesurv.reporting.naming import ONLY_SERIES_LOOK
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import (
    capitalised,
    join_with_colon,
    join_with_commas,
    join_with_semicolons,
    joined,
    with_en_dash,
)
from stagesurv.reporting.wording import APPROACHES, at_time
from stagesurv.settings.multi_site import AGE_GROUP
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# In points.
PANEL_HEIGHT = 104
# The headline's panels have few lines, and share a site's first page with its sentences.
HEADLINE_PANEL_HEIGHT = 88
# More lines than this cannot be told apart.
MAX_LINES = 6


@dataclass
class Panel:
    """One chart of a figure, with the estimates that it draws and a remark for the caption."""

    title: str
    chart: Chart
    estimates: Sequence[Estimate]
    remark: str = ""


def panels_figure(
    analysis: PublishedResults, panels: Sequence[Panel], gallery: Gallery, name: str, title: str
) -> list[Figure]:
    """Save the panels as one figure, under the file name `name`.

    A panel with nothing to draw is left out, and the caption says why.
    """
    drawn_panels = [panel for panel in panels if not panel.chart.is_empty]
    if not drawn_panels:
        return []
    # Panels with different standards are described one by one, under their letters.
    if len({panel.estimates[0].method.standard for panel in drawn_panels}) > 1:
        remarks = [
            join_with_colon(letter, analysis.describe_estimates(panel.estimates))
            for letter, panel in zip(ascii_uppercase, drawn_panels, strict=False)
        ]
    else:
        estimates = [estimate for panel in drawn_panels for estimate in panel.estimates]
        remarks = [analysis.describe_estimates(estimates)]
    remarks.append(analysis.bands)
    remarks += [panel.remark for panel in drawn_panels]
    for panel in panels:
        if panel.chart.is_empty and (why_empty := gaps_caption(panel.chart.data)):
            remarks.append(join_with_colon(panel.title, why_empty))
    charts = {panel.title: panel.chart for panel in drawn_panels}
    return gallery.add_panels(charts, name, title, *dict.fromkeys(remarks))


def panels_of(view: SiteView) -> Iterator[Panel]:
    """Yield a panel of the last period, of the kind that suits the view, and one over time."""
    groups = _drawn_groups(view)
    if len(view.funnel_comparisons_at_time) > 1:
        yield _funnel_panel(view)
    elif view.columns_besides_sex == (AGE_GROUP,):
        yield _age_panel(view)
    elif len(groups) > MAX_LINES:
        yield _dots_panel(view)
    else:
        yield from _curves_panel(view)
    if len(groups) <= MAX_LINES and len(view.periods_with_estimates(groups)) > 1:
        yield trend_panel(view)


def _panel_height(view: SiteView) -> float:
    return HEADLINE_PANEL_HEIGHT if view.is_headline else PANEL_HEIGHT


def _drawn_groups(view: SiteView) -> list[Subgroup]:
    """Return the groups that are drawn. The headline has the sexes, or else all patients."""
    return list(view.sexes or [ALL_PATIENTS]) if view.is_headline else view.groups


def trend_panel(view: SiteView) -> Panel:
    """Return the panel with the periods across, and a line for each group."""
    groups = _drawn_groups(view)
    estimates = _estimates_of(view, groups, view.analysis.periods)
    periods = [with_en_dash(estimate.period) for estimate in estimates]
    data = _points_data(view, estimates, _group_names(view, estimates), periods)
    chart = replace(
        points_chart(data, view.method, _looks(view, groups), _("Period")),
        include=narrow_scale(view.method.definition, data["value"]),
        height=_panel_height(view),
    )
    # The caption names the periods whose estimates are not cohort estimates.
    periods_by_approach: dict[str, list[str]] = {}
    for estimate, period in zip(estimates, periods, strict=True):
        if estimate.approach != COHORT:
            periods_by_approach.setdefault(estimate.approach, []).append(period)
    remark = join_with_semicolons(
        join_with_colon(joined(dict.fromkeys(names)), _(APPROACHES[approach]))
        for approach, names in periods_by_approach.items()
    )
    title = _("{subject}, over time", subject=capitalised(at_time(view.time)))
    return Panel(title, chart, estimates, remark)


def _curves_panel(view: SiteView) -> Iterator[Panel]:
    """Yield the panel of the last period's curves, if the view has any."""
    groups = _drawn_groups(view)
    estimates = _estimates_of(view, groups, [view.last_period])
    curves = [
        curve_data(view.analysis, estimate.method, estimate.group, "", name)
        for estimate, name in zip(estimates, _group_names(view, estimates), strict=True)
    ]
    if curves := [curve for curve in curves if len(curve)]:
        data = pd.concat(curves, ignore_index=True)
        chart = replace(
            curves_chart(data, view.method, _looks(view, groups)), height=_panel_height(view)
        )
        title = join_with_commas(_("Since diagnosis"), with_en_dash(view.last_period))
        yield Panel(title, chart, estimates)


def _age_panel(view: SiteView) -> Panel:
    """Return the panel with the age groups across, and a line for each sex or for all patients."""
    site = view.analysis
    # The view must be by sex too, and have estimates for the age groups of each sex.
    if view.sexes and SEX in view.columns and groups_by(site, view.estimates, view.columns):
        line_groups = list(view.sexes)
        age_groups = dict.fromkeys(group.only([AGE_GROUP]) for group in view.groups)
        groups = [age.with_levels(sex.levels) for age in age_groups for sex in line_groups]
    else:
        line_groups = [ALL_PATIENTS]
        groups = view.groups
    estimates = _estimates_of(view, groups, [view.last_period])
    series = [
        site.group_name(estimate.group.only(line_groups[0].variables)) for estimate in estimates
    ]
    age_names = [site.group_name(estimate.group.only([AGE_GROUP])) for estimate in estimates]
    data = _points_data(view, estimates, series, age_names)
    chart = points_chart(
        data, view.method, _looks(view, line_groups), site.columns_title([AGE_GROUP])
    )
    return Panel(_title_at_time(view), replace(chart, height=PANEL_HEIGHT), estimates)


def _dots_panel(view: SiteView) -> Panel:
    """Return the panel with a row for each group. Its scale spans only the estimates."""
    site = view.analysis
    estimates = _estimates_of(view, view.groups, [view.last_period])
    data = _points_data(
        view, estimates, site.group_name(ALL_PATIENTS), _group_names(view, estimates)
    )
    looks = _looks(view, [ALL_PATIENTS])
    chart = dots_chart(data, view.method, looks, site.columns_title(view.columns_besides_sex))
    return Panel(_title_at_time(view), replace(chart, include=()), estimates)


def _funnel_panel(view: SiteView) -> Panel:
    """Return the panel that compares each region with all patients, in a funnel plot."""
    regions = {
        view.analysis.group_name(group): region
        for group, region in view.funnel_comparisons_at_time.items()
    }
    # A region that is not compared may be no part of the target. Nor is the index of all patients
    # ever the target, as it has other cells than that of the regions.
    is_of_everyone = len(regions) == len(view.groups) and view.method.measure != SURVIVAL_INDEX.name
    target_name = view.analysis.group_name(ALL_PATIENTS) if is_of_everyone else _("Average")
    remark = _("Chance alone would keep 95% and 99.8% of the dots within the funnel's limits")
    if any(region.allowance > 0 for region in regions.values()):
        remark = _("The funnel's limits are widened for a usual gap in deaths from other causes")
    return Panel(
        _title_at_time(view),
        replace(funnel_chart(regions, view.method, target_name), height=PANEL_HEIGHT),
        [region.estimate for region in regions.values()],
        remark,
    )


def _estimates_of(
    view: SiteView, groups: Sequence[Subgroup], periods: Sequence[str]
) -> list[Estimate]:
    """Return these groups' estimates at the view's time, period by period.

    A group that has no row in a period is left out. A withheld estimate is kept, without a value.
    """
    estimates = (
        view.estimates.get(group, view.time, period) for period in periods for group in groups
    )
    return [estimate for estimate in estimates if estimate]


def _group_names(view: SiteView, estimates: Sequence[Estimate]) -> list[str]:
    return [view.analysis.group_name(estimate.group) for estimate in estimates]


def _points_data(
    view: SiteView, estimates: Sequence[Estimate], series: str | list[str], x: list[str]
) -> pd.DataFrame:
    """Return a chart's data with a point for each estimate, and its approach for the CSV file.

    `series` names the line of each point, or of all points. `x` names each point's position.
    """
    data = chart_data(as_rows(estimates), view.method.definition, "", series, x)
    return data.assign(approach=[estimate.approach for estimate in estimates])


def _title_at_time(view: SiteView) -> str:
    """Return a title such as "At 5 years by region", with the last period."""
    subject = view.analysis.with_by_phrase(
        capitalised(at_time(view.time)), view.columns_besides_sex
    )
    return join_with_commas(subject, with_en_dash(view.last_period))


def _looks(view: SiteView, groups: Sequence[Subgroup]) -> dict[str, Look]:
    """Return a look (colour, dashes and marker) for each group, by the group's name.

    If the groups are the levels of one column, each level has the same look for every site.
    """
    site = view.analysis
    columns = site.columns_of(groups[0])
    if not columns:
        return {site.group_name(ALL_PATIENTS): ONLY_SERIES_LOOK}
    if len(columns) == 1:
        return site.column_looks(columns[0])
    return looks_of([site.group_name(group) for group in groups])
