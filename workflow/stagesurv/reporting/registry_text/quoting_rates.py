"""Look up the published incidence, mortality or prevalence that a placeholder quotes."""

import math
from collections.abc import Sequence

from stagesurv.errors import InputError, listed
from stagesurv.measures import PERCENT, measure_named
from stagesurv.rates.records import years_of
from stagesurv.reporting.builders.cells import estimate_cell
from stagesurv.reporting.builders.rate_cells import count_cell, risk_cell
from stagesurv.reporting.document import Cell
from stagesurv.reporting.registry_text import placeholders as words
from stagesurv.reporting.registry_text.choosing import (
    NO_SUCH_FIGURE,
    group_of,
    narrowed,
    period_meant,
    quoted_part,
)
from stagesurv.reporting.registry_text.placeholders import Placeholder
from stagesurv.reporting.site_rates import (
    Rate,
    SiteRates,
    primary_rate_rows,
    rate_of,
    with_shown_counts,
)
from stagesurv.results import EARLY_STAGE, PREVALENCE, RATE_TRENDS, RATES

# The table that has each of these measures.
TABLE_OF_MEASURE = {
    words.INCIDENCE: RATES,
    words.MORTALITY: RATES,
    words.ANNUAL_CHANGE: RATE_TRENDS,
    words.EARLY_STAGE_SHARE: EARLY_STAGE,
    words.PREVALENCE: PREVALENCE,
}
# The words for the last period and year that have a rate. A file of deaths often ends a year early.
LATEST, LATEST_YEAR = "latest", "latest_year"


def rate_cell(placeholder: Placeholder, site: SiteRates) -> Cell:
    """Return the figure of a placeholder whose measure is one of TABLE_OF_MEASURE."""
    table = TABLE_OF_MEASURE[placeholder.measure]
    rates = _rates_of_measure(placeholder, site, table)
    levels: dict[str, list[str]] = {}
    for column, level in dict.fromkeys(pair for rate in rates for pair in rate.group.pairs):
        levels.setdefault(column, []).append(level)
    group = group_of(placeholder, site.analysis, levels)

    methods = list(dict.fromkeys(rate.method for rate in rates))
    methods = narrowed(narrowed(methods, placeholder, "standard"), placeholder, "missing_data")
    rates = [rate for rate in rates if rate.method in methods]
    if table == PREVALENCE:
        time = _prevalence_time(placeholder, rates)
        rates = [rate for rate in rates if rate.time == time]
    elif table != RATE_TRENDS:
        period = _period(placeholder, site, rates)
        rates = [rate for rate in rates if rate.period == period]
    # The leading standard comes first. The rates of age groups have only the crude one.
    rates.sort(key=lambda rate: rate.method.standard != site.standard)
    rate = next((rate for rate in rates if rate.group == group), None)
    if rate is None:
        raise InputError(NO_SUCH_FIGURE)
    return _part_of(rate, placeholder.part, site)


def latest_years(site: SiteRates, measure_name: str) -> tuple[int, int]:
    """Return the first and last year of the latest period that has incidence, or mortality."""
    period = site.last_periods[measure_named(measure_name)]
    if not period:
        raise InputError(f"the report has no {measure_name} of {site.site}.")
    return years_of(period)


def _rates_of_measure(placeholder: Placeholder, site: SiteRates, table: str) -> list[Rate]:
    """Return a site's rows of the placeholder's measure. By default they are the primary ones."""
    # The column `measure` of the trends names the rate that changes.
    measure = placeholder.measure
    if table == RATE_TRENDS:
        measure = placeholder.keys.get("of", words.INCIDENCE)
    rows = site.analysis.table(table)
    if len(rows):
        rows = rows[(rows["site"] == site.site) & (rows["measure"] == measure)]
    if rows.empty:
        raise InputError(f"the report has no {placeholder.measure} of {site.site}.")
    if "missing_data" not in placeholder.keys:
        rows = primary_rate_rows(rows)
    if table != RATE_TRENDS:
        # A small count is kept, as a sentence can say "<10" where a table says "withheld".
        is_small = site.analysis.rules.is_small(rows["count"])
        shown_counts = with_shown_counts(rows, site.analysis)["count"]
        rows = rows.assign(count=rows["count"].where(is_small, shown_counts))
    return [rate_of(row, table) for row in rows.to_dict("records")]


def _period(placeholder: Placeholder, site: SiteRates, rates: Sequence[Rate]) -> str:
    """Return the period or the year that is meant, from among those of some rates.

    A shorter period never stands in for the last one unasked, as the sentence would misname it.
    """
    periods = site.analysis.periods
    last_year = years_of(periods[-1])[1]
    other_names = {rate.period: rate.period for rate in rates} | {words.LAST_YEAR: str(last_year)}
    latest_year = last_year
    if placeholder.measure in (words.INCIDENCE, words.MORTALITY):
        _first_year, latest_year = latest_years(site, placeholder.measure)
        other_names[LATEST] = site.last_periods[measure_named(placeholder.measure)]
        other_names[LATEST_YEAR] = str(latest_year)
    period = period_meant(placeholder.keys.get("period", "last"), periods, other_names)
    if years_of(period)[1] > latest_year:
        raise InputError(
            f"the rates end in {latest_year}. Write period={LATEST} or period={LATEST_YEAR}, and "
            f"name those years with {{period of={placeholder.measure}}} or "
            f"{{last_year of={placeholder.measure}}}."
        )
    return period


def _prevalence_time(placeholder: Placeholder, rates: Sequence[Rate]) -> float:
    """Return the years of diagnosis that are meant. By default they are all those of the file."""
    # A time that is longer than the file has a row, but no figure.
    times = sorted({rate.time for rate in rates if rate.is_withheld or not math.isnan(rate.count)})
    if times and placeholder.time is None:
        return times[-1]
    if placeholder.time is None or placeholder.time not in times:
        choices = listed(f"{time:g}" for time in times) or "none"
        raise InputError(f"there is no such time. Prevalence has {choices}.")
    return placeholder.time


def _part_of(rate: Rate, part: str, site: SiteRates) -> Cell:
    """Return one part of a rate, with the footnotes that it has in a table."""
    if part == words.COUNT:
        cell, rules = count_cell(rate), site.analysis.rules
        if rules.is_small(rate.count):
            return Cell(rules.rounded(rate.count), footnotes=estimate_cell(rate).footnotes)
        return Cell(cell.text, footnotes=cell.footnotes)
    if part == words.RISK:
        return quoted_part(risk_cell(rate), words.ESTIMATE, PERCENT)
    return quoted_part(estimate_cell(rate), part, rate.method.definition.unit)
