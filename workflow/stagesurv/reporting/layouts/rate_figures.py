"""The figures of a site's rates: beside its survival over time, and by stage."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from stagesurv.columns import IMPUTED
from stagesurv.measures import EARLY_STAGE_SHARE, INCIDENCE, MORTALITY, Measure
from stagesurv.rates.records import years_of
from stagesurv.reliability.verdicts import PASS
from stagesurv.reporting.builders.chart_data import as_rows, chart_data
from stagesurv.reporting.builders.charts import narrow_scale
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.rate_cells import describe_rates, early_stages_remark
from stagesurv.reporting.document import Figure
from stagesurv.reporting.estimates import Estimate
from stagesurv.reporting.figures.chart import Chart
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import DASHED, Look
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.site_views import SiteView
from stagesurv.reporting.naming import ONLY_SERIES_LOOK
from stagesurv.reporting.site_rates import SEX, STAGE, Rate, SiteRates
from stagesurv.reporting.text import capitalised, join_with_colon, join_with_commas, joined
from stagesurv.reporting.wording import UNSTAGED, at_time
from stagesurv.results import EARLY_STAGE, RATES
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# In points.
PANEL_HEIGHT = 80
# Rates are drawn for each year if this share of them is passed, and else for each period.
MIN_SHARE_OF_YEARS_PASSED = 0.8
# Nor are they drawn for each year if the bands would fill more than this share of the scale.
MAX_SHARE_FILLED_BY_BANDS = 0.6


def trends_figure(
    rates: SiteRates, survival: SiteView | None, gallery: Gallery, name: str
) -> list[Figure]:
    """Return the figure of incidence and mortality, and beside them survival, over the same years.

    The two rates have one unit and share a scale. Survival has a panel and a scale to itself.
    """
    groups = rates.sexes or [ALL_PATIENTS]
    drawn_rates = rates_over_time(rates, rates.measures, groups)
    sex_looks = _sex_looks(rates)

    def series_name(measure: Measure, group: Subgroup) -> str:
        sex = rates.analysis.group_name(group) if rates.sexes else ""
        return join_with_commas(capitalised(_(measure.title)), sex)

    looks = {}
    for measure in rates.measures:
        for group in groups:
            look = sex_looks[rates.analysis.group_name(group)]
            if measure is MORTALITY:
                look = replace(look, dashes=DASHED, marker="v")
            looks[series_name(measure, group)] = look
    series = [series_name(rate.method.definition, rate.group) for rate in drawn_rates]
    subjects = [_(measure.title) for measure in rates.measures]
    charts = {capitalised(joined(subjects)): _rates_chart(rates, drawn_rates, series, looks)}
    remarks = [describe_rates(drawn_rates, rates.analysis.rules)] if drawn_rates else []

    if survival and survival.has_times:
        found = (
            survival.estimates.get(group, survival.time, period)
            for period in rates.analysis.periods
            for group in groups
        )
        estimates = [estimate for estimate in found if estimate]
        if any(estimate.has_value for estimate in estimates):
            names = [rates.analysis.group_name(estimate.group) for estimate in estimates]
            title = f"{capitalised(survival.method.title)} {at_time(survival.time)}"
            charts[title] = _shares_chart(rates, estimates, names, sex_looks)
            subjects.append(_("survival"))
            remarks.append(_("Survival is as in the tables below"))
    subject = _("{subject}, over time", subject=capitalised(joined(subjects)))
    return _figure(rates, charts, gallery, name, subject, remarks)


def stage_figure(rates: SiteRates, gallery: Gallery, name: str) -> list[Figure]:
    """Return the figure of incidence by stage, and of the share diagnosed early."""
    # If stage is always recorded, nobody is unstaged, and that is no gap in the figure.
    stages = [
        stage
        for stage in rates.groups(RATES, STAGE)
        if stage.level(STAGE) != UNSTAGED or rates.has_unstaged
    ]
    drawn_rates = rates_over_time(rates, [INCIDENCE], stages)
    if not drawn_rates:
        return []
    analysis = rates.analysis
    series = [analysis.group_name(rate.group) for rate in drawn_rates]
    looks = analysis.level_looks(STAGE, [stage.level(STAGE) for stage in stages])
    subject = analysis.with_by_phrase(capitalised(_(INCIDENCE.title)), [STAGE])
    charts = {subject: _rates_chart(rates, drawn_rates, series, looks)}

    found = (
        rates.get(EARLY_STAGE, EARLY_STAGE_SHARE, period=period)
        for period in rates.periods(INCIDENCE)
    )
    if shares := [share for share in found if share]:
        everyone = analysis.group_name(ALL_PATIENTS)
        chart = _shares_chart(rates, shares, [everyone] * len(shares), {everyone: ONLY_SERIES_LOOK})
        charts[_("Diagnosed at an early stage")] = replace(chart, value_label=_("Share (%)"))
    remarks = [describe_rates(drawn_rates, rates.analysis.rules), early_stages_remark(rates)]
    if any(rate.method.missing_data == IMPUTED for rate in drawn_rates):
        remarks.append(_("With imputed stages, better recording does not look like a rise"))
    elif rates.has_unstaged:
        remarks.append(_("With recorded stages, better recording looks like a rise"))
    subject = _("{subject}, over time", subject=subject)
    return _figure(rates, charts, gallery, name, subject, remarks)


def _figure(
    rates: SiteRates,
    charts: dict[str, Lines],
    gallery: Gallery,
    name: str,
    subject: str,
    remarks: Sequence[str],
) -> list[Figure]:
    """Save the charts that have anything to draw as one figure, under the file name `name`."""
    drawn: dict[str, Chart] = {
        title: chart for title, chart in charts.items() if not chart.is_empty
    }
    if not drawn:
        return []
    title = join_with_colon(subject, rates.title)
    midpoints = ""
    if any(chart.markers for chart in charts.values() if not chart.is_empty):
        midpoints = _("A dot stands at the middle of its period")
    return gallery.add_panels(drawn, name, title, *remarks, midpoints, rates.analysis.bands)


def rates_over_time(
    rates: SiteRates, measures: Sequence[Measure], groups: Sequence[Subgroup]
) -> list[Rate]:
    """Return the rates of each year, or those of each period if single years have too few cases.

    If stage was not recorded throughout any period, only single years have rates by stage.
    """

    def rates_in(measure: Measure, periods: Sequence[str]) -> list[Rate]:
        found = (rates.get(RATES, measure, group, period) for group in groups for period in periods)
        # A year that the population or the deaths do not cover is no gap in the figure.
        return [rate for rate in found if rate and (rate.has_value or rate.is_withheld)]

    yearly = [rate for measure in measures for rate in rates_in(measure, rates.single_years)]
    passed = as_rows([rate for rate in yearly if rate.verdict == PASS])
    if yearly and len(passed) >= MIN_SHARE_OF_YEARS_PASSED * len(yearly):
        usual_width = (passed["upper"] - passed["lower"]).median()
        if len(groups) * usual_width <= MAX_SHARE_FILLED_BY_BANDS * passed["estimate"].max():
            return yearly
    by_period = [rate for measure in measures for rate in rates_in(measure, rates.periods(measure))]
    return by_period if any(rate.has_value for rate in by_period) or passed.empty else yearly


def _sex_looks(rates: SiteRates) -> dict[str, Look]:
    """Return the look of each sex, as the figures of survival have it, or else that of everyone."""
    if not rates.sexes:
        return {rates.analysis.group_name(ALL_PATIENTS): ONLY_SERIES_LOOK}
    return rates.analysis.level_looks(SEX, [sex.level(SEX) for sex in rates.sexes])


def _data_over_time(
    estimates: Sequence[Estimate], series: list[str], measure: Measure
) -> pd.DataFrame:
    """Return a chart's data, in which each estimate stands at the middle of its period."""
    middles = [sum(years_of(estimate.period)) / 2 for estimate in estimates]
    data = chart_data(as_rows(estimates), measure, "", series, middles)
    return data.assign(period=[estimate.period for estimate in estimates])


def _calendar_years(rates: SiteRates) -> tuple[int, int]:
    """Return the first and the last year of the report, which all these charts span."""
    periods = rates.analysis.periods
    return years_of(periods[0])[0], years_of(periods[-1])[1]


def _rates_chart(
    rates: SiteRates, drawn_rates: Sequence[Rate], series: list[str], looks: dict[str, Look]
) -> Lines:
    """Return a chart of rates on a scale from 0. Only those of periods have markers."""
    return Lines(
        data=_data_over_time(drawn_rates, series, INCIDENCE),
        looks=looks,
        x_label=_("Year"),
        value_label=capitalised(_(INCIDENCE.unit.name)),
        include=[0],
        markers=any(rate.period not in rates.single_years for rate in drawn_rates),
        calendar_years=_calendar_years(rates),
        height=PANEL_HEIGHT,
    )


def _shares_chart(
    rates: SiteRates, estimates: Sequence[Estimate], series: list[str], looks: dict[str, Look]
) -> Lines:
    """Return a chart of each period's survival, or of its share diagnosed early."""
    method = estimates[0].method
    data = _data_over_time(estimates, series, method.definition)
    return Lines(
        data=data,
        looks=looks,
        x_label=_("Year"),
        value_label=method.label,
        include=narrow_scale(method.definition, data["value"]),
        markers=True,
        calendar_years=_calendar_years(rates),
        height=PANEL_HEIGHT,
    )
