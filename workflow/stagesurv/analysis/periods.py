"""The periods that an entry of the config asks for.

An ordinary entry has one analysis for each period. A multi-site entry also has an approach for each
period and time: a cohort estimate if the follow-up is long enough, and else a period or a hybrid
estimate.

`place` is the key of the entry in the config, such as "analyses.survival". Errors and warnings
begin with it.
"""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd

from stagesurv.analysis.evidence.closing_date import as_date, diagnosis_days, last_day_followed
from stagesurv.analysis.plan import DataSpan, YearRange
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError
from stagesurv.messages import Finding
from stagesurv.messages.multi_site import LAST_YEAR_INCOMPLETE, STRAY_EARLY_DIAGNOSES
from stagesurv.metadata import COHORT, HYBRID, PERIOD, ReportPeriod
from stagesurv.quality.diagnoses import STRAY_SHARE
from stagesurv.quality.registered_years import CHANCE_DEVIATIONS, MIN_SHARE_OF_NEIGHBOUR
from stagesurv.settings.analyses import AnalysisSettings, Period, Window

# Follow-up in whole months, or a closing day in December, still completes the year.
CLOSING_SLACK = timedelta(days=45)


def period_name(first_year: int, last_year: int) -> str:
    """Return a name such as "2018-2022", or "2022" for one year."""
    return str(last_year) if first_year == last_year else f"{first_year}-{last_year}"


def name_of_dates(dates: Period) -> str:
    """Return the name of the period that has the years of these dates."""
    return period_name(int(dates.start[:4]), int(dates.end[:4]))


def whole_years(first_year: int, last_year: int) -> Period:
    """Return the dates from 1 January of the first year to 31 December of the last."""
    return Period(start=f"{first_year}-01-01", end=f"{last_year}-12-31")


def dates_within(dates: Period, years: YearRange) -> Period:
    """Return the part of some dates that is in these years. An empty part ends before its start."""
    limits = whole_years(*years)
    return Period(start=max(dates.start, limits.start), end=min(dates.end, limits.end))


def year_ranges(first: int, last: int, length: int, step: int | None = None) -> list[YearRange]:
    """Cut the years from `first` to `last` into ranges of `length` years, the earliest first.

    They are counted back from the last year, so only the earliest can be short. They overlap if
    `step`, the years from one range's end to the next one's, is less than their length.
    """
    ranges = []
    for end in range(last, first - 1, -(step or length)):
        start = max(end - length + 1, first)
        ranges.append((start, end))
        if start == first:
            break
    return ranges[::-1]


def settings_by_period(
    settings: AnalysisSettings, place: str
) -> dict[str | None, AnalysisSettings]:
    """Return the settings for each window or diagnosis period of `for_each`, by the period's name.

    An entry that asks for neither has one period, whose name is None.
    """
    for_each = settings.for_each
    period_series = for_each and (for_each.window or for_each.diagnosis_period)
    if not for_each or not period_series:
        return {None: settings}
    key = "window" if for_each.window else "diagnosis_period"
    if settings.window:
        raise InputError(f"{place}: has both a window and for_each.{key}. Keep one.")
    if period_series.from_ > period_series.to:
        raise InputError(f"{place}.for_each.{key}: `from` is after `to`. Swap them.")

    by_period: dict[str | None, AnalysisSettings] = {}
    for years in year_ranges(
        period_series.from_, period_series.to, period_series.years, period_series.step
    ):
        dates = whole_years(*years)
        if for_each.window:
            period_settings = settings.but(window=Window(start=dates.start, end=dates.end))
        else:
            period_settings = settings.but(diagnosis_period=dates)
        by_period[period_name(*years)] = period_settings
    return by_period


def data_span(patients: pd.DataFrame, settings: AnalysisSettings, place: str) -> DataSpan:
    """Return the years of diagnosis that a multi-site entry reports, and its closing date.

    `patients` are those of all its sites, so that the sites have the same periods and approaches.
    """
    first_year = int(patients["diagnosis_year"].min())
    last_year = int(patients["diagnosis_year"].max())
    calendar_periods = settings.for_each and settings.for_each.period
    # The config may set the last year, under the key `to`.
    if calendar_periods and calendar_periods.to:
        if not first_year <= calendar_periods.to <= last_year:
            raise InputError(
                f"{last_year_key(settings, place)}: diagnoses run from {first_year} to "
                f"{last_year}. Choose one of those years."
            )
        last_year = calendar_periods.to
    closing_date = as_date(last_day_followed(patients))
    return DataSpan(
        first_year=first_year,
        last_year=last_year,
        closing_date=closing_date,
        opening_date=as_date(diagnosis_days(patients).min()),
    )


def last_year_key(settings: AnalysisSettings, place: str) -> str:
    """Return the key of the config that sets the last year of the entry at `place`."""
    return f"{place}.last_year" if settings.is_annual_report else f"{place}.for_each.period.to"


def sparse_year_warnings(
    diagnosis_years: pd.Series, span: DataSpan, settings: AnalysisSettings, place: str
) -> Iterator[Finding]:
    """Warn if the first or the last year has few diagnoses.

    The periods are named after the first and the last year, however few diagnoses those have.
    """
    first, last = span.years
    counts = diagnosis_years.value_counts().reindex(range(first, last + 1), fill_value=0)
    # The usual year is that of the median patient, so that many sparse years do not lower it.
    usual_count = np.median(np.repeat(counts, counts))
    # The largest count that each year could have had but for chance.
    upper_limits = counts + CHANCE_DEVIATIONS * np.sqrt(counts + 1)
    # The years that have more than stray diagnoses.
    full_years = counts.index[counts >= STRAY_SHARE * usual_count]

    previous_full_year = max(full_years[full_years < last], default=last)
    if upper_limits[last] < MIN_SHARE_OF_NEIGHBOUR * counts[previous_full_year]:
        previous_count = counts[previous_full_year]
        detail = f"{last} has {counts[last]:,}, and {previous_full_year} {previous_count:,}."
        yield Finding(last_year_key(settings, place), LAST_YEAR_INCOMPLETE(), detail)

    first_full_year = full_years[0]
    if (
        first_full_year > first
        and upper_limits[first] < MIN_SHARE_OF_NEIGHBOUR * counts[first_full_year]
    ):
        detail = f"The first is of {first}, and the others start in {first_full_year}."
        yield Finding(f"{place}.select", STRAY_EARLY_DIAGNOSES(), detail)


def report_periods(settings: AnalysisSettings, span: DataSpan, place: str) -> list[ReportPeriod]:
    """Return the periods of a multi-site entry, the earliest first, each with its approach.

    With `for_each.period`, the length of the follow-up decides the approach. Otherwise the config's
    windows or dates of diagnosis do.
    """
    calendar_periods = settings.for_each and settings.for_each.period
    if not calendar_periods:
        settings_of_periods = settings_by_period(settings, place).values()
        periods = [
            _period_as_asked(period_settings, span) for period_settings in settings_of_periods
        ]
    elif settings.window:
        raise InputError(f"{place}: has both a window and for_each.period. Keep one.")
    else:
        periods = _periods_by_follow_up(settings, span, calendar_periods.years)
    periods[-1] = periods[-1].but(is_last=True)
    return periods


def _periods_by_follow_up(
    settings: AnalysisSettings, span: DataSpan, length: int
) -> list[ReportPeriod]:
    """Return periods of `length` years, with a cohort estimate wherever the follow-up allows it."""
    *earlier_ranges, last_range = year_ranges(span.first_year, span.last_year, length)
    closing_date = date.fromisoformat(span.closing_date) + CLOSING_SLACK

    def is_followed_for(time: float, years: YearRange) -> bool:
        """Return whether even the last diagnoses of these years are followed for so long."""
        return (closing_date - date(years[1], 12, 31)).days >= time * DAYS_PER_YEAR

    periods = []
    for years in earlier_ranges:
        cohort_times = tuple(time for time in settings.times if is_followed_for(time, years))
        later_times = tuple(time for time in settings.times if time not in cohort_times)
        if cohort_times:
            periods.append(_cohort_period(years, cohort_times))
        if later_times:
            periods.append(_window_period(years, later_times, lag=0))

    # The last period has curves, and they need one approach for all times. Little is lost by that:
    # at times up to the lag, a hybrid estimate equals the cohort estimate.
    horizon = max(view.horizon for view in settings.view_settings.values())
    if is_followed_for(horizon, last_range):
        periods.append(_cohort_period(last_range, settings.times))
    else:
        # The whole calendar years of follow-up after the last year of diagnosis.
        lag = max(closing_date.year - 1 - span.last_year, 0)
        periods.append(_window_period(last_range, settings.times, lag))
    return periods


def _cohort_period(years: YearRange, times: tuple[float, ...]) -> ReportPeriod:
    return ReportPeriod(
        name=period_name(*years), approach=COHORT, diagnosed=whole_years(*years), times=times
    )


def _window_period(years: YearRange, times: tuple[float, ...], lag: int) -> ReportPeriod:
    """Return a period whose window of follow-up is `lag` years later than its diagnoses."""
    dates = whole_years(years[0] + lag, years[1] + lag)
    window = Window(start=dates.start, end=dates.end, lag=float(lag) if lag else None)
    return _cohort_period(years, times).but(approach=HYBRID if lag else PERIOD, window=window)


def _period_as_asked(settings: AnalysisSettings, span: DataSpan) -> ReportPeriod:
    """Return the period that the settings' window or dates of diagnosis stand for.

    A window stands for the patients whom it follows from their diagnosis. A hybrid window has a
    `lag`, so those diagnoses begin that many years before it, and end with the last year of the
    data.
    """
    window = settings.window
    if window:
        approach = HYBRID if window.lag else PERIOD
        diagnosed = Period(start=window.entering_from, end=window.end)
        if window.lag and int(diagnosed.start[:4]) <= span.last_year:
            diagnosed = diagnosed.but(end=min(diagnosed.end, f"{span.last_year}-12-31"))
    else:
        approach = COHORT
        diagnosed = settings.diagnosis_period or whole_years(*span.years)
    return ReportPeriod(
        name=name_of_dates(diagnosed),
        approach=approach,
        diagnosed=diagnosed,
        window=window,
        times=settings.times,
    )
