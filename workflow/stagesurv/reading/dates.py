"""Dates as people write them. Each is read as the first and last day that it could be."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.reading.date_order import ORDERS, UNKNOWN_PARTS, OpenDates, date_orders
from stagesurv.reading.date_text import (
    DAY_ZERO,
    FIRST_YEAR,
    LAST_YEAR,
    PLACEHOLDER,
    Written,
    day_numbers,
    split_dates,
    without_time,
)
from stagesurv.reading.table import Column, Table
from stagesurv.settings.registry import Dates

KEY = "registry.dates"
# Stata's day numbers are also SAS's.
ORIGINS = {"excel": "excel", "stata": "stata or sas", "r": "r"}


@dataclass(frozen=True)
class Span:
    """Days since 1970; NaN where there is no date."""

    first: Floats
    last: Floats
    # The year had two digits, so could be a century earlier.
    is_short: bool = False

    @property
    def is_partial(self) -> Mask:
        return self.last > self.first


def last_possible_day() -> float:
    """Tomorrow, which it already is somewhere."""
    return float(np.datetime64("today", "D").astype(float)) + 1


def year_of(day: float) -> int:
    return int(np.datetime64(int(day), "D").astype("M8[Y]").astype(int)) + 1970


def read_dates(
    table: Table,
    columns: Iterable[Column],
    settings: Dates,
    origins: Callable[[], dict[str, str]] | None = None,
) -> list[Span]:
    """`origins` finds those of day numbers that fit the patients, each with what it would give."""
    columns = [without_time(column) for column in columns]
    written = [split_dates(column, settings) for column in columns]
    open_dates = [OpenDates(table, *pair) for pair in zip(columns, written, strict=True)]
    spans = []
    for own, order in zip(open_dates, date_orders(open_dates, settings.order), strict=True):
        span, short = _span(own.written, order, settings)
        _refuse_unsettled(own, span, short, settings, origins)
        spans.append(
            Span(own.column.by_row(span.first), own.column.by_row(span.last), span.is_short)
        )
    return spans


def origin_advice(fitting: dict[str, str]) -> str:
    choices = ", or to ".join(f"{ORIGINS[name]} ({gives})" for name, gives in fitting.items())
    return f"set {KEY}.day_numbers to {choices}"


def span_of(year: Floats, month: Floats, day: Floats) -> Span:
    """A month or day of NaN is unknown. An impossible date is no date."""
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & ~((month < 1) | (month > 12))
    valid &= np.nan_to_num(year % 1) + np.nan_to_num(month % 1) + np.nan_to_num(day % 1) == 0

    def start(months: Floats) -> Floats:
        count = np.where(valid, (year - 1970) * 12 + months, 0).astype(np.int64)
        return count.astype("M8[M]").astype("M8[D]").astype(float)

    first, after = start(np.nan_to_num(month, nan=1) - 1), start(np.nan_to_num(month, nan=12))
    whole = ~np.isnan(month) & ~np.isnan(day)
    valid &= ~whole | ((day >= 1) & (day <= after - first))
    first, last = (np.where(whole, first + day - 1, end) for end in (first, after - 1))
    return Span(np.where(valid, first, np.nan), np.where(valid, last, np.nan))


def _span(written: Iterable[Written | None], order: str, settings: Dates) -> tuple[Span, Mask]:
    """By distinct value, and which have a two-digit year."""
    parts = [
        [own.parts[(own.order or order).index(k)] for k in "ymd"] if own else [""] * 3
        for own in written
    ]
    year, month, day = np.array([[float(part or "nan") for part in own] for own in parts]).T
    short = np.array([len(own[0]) in (1, 2) for own in parts])
    # 00/00/00 and 99/99/99 are no dates, in any century.
    short &= ~((year == month) & np.isin(month, UNKNOWN_PARTS))
    latest = settings.two_digit_years_until or year_of(last_possible_day())
    year = np.where(short, latest - (latest - year) % 100, year)
    span = span_of(year, *(np.where(np.isin(p, UNKNOWN_PARTS), np.nan, p) for p in (month, day)))
    short &= ~np.isnan(span.first)
    return Span(span.first, span.last, bool(short.any())), short


def _refuse_unsettled(
    own: OpenDates,
    span: Span,
    short: Mask,
    settings: Dates,
    origins: Callable[[], dict[str, str]] | None,
) -> None:
    """Stop where a key of the config would read the column, and the file cannot stand in for it."""
    column, is_unread = own.column, np.isnan(span.first)
    counts, days = column.counts, day_numbers(column)
    is_number = ~np.isnan(days) & is_unread
    if not settings.day_numbers and counts[is_number].sum() > counts[~is_unread].sum():
        fitting = origins() if origins else _possible_origins(days[is_number])
        cure = (
            f"If it counts days, {origin_advice(fitting)}."
            if fitting
            else "Nor is it a day number of Excel, Stata, SAS or R. Export the column as dates."
        )
        raise own.refusal(is_number, f"{{}} is a number, not a date. {cure}")
    is_packed = column.text.str.fullmatch(r"\d{6,8}") & ~column.text.str.fullmatch(PLACEHOLDER)
    packed = is_packed.to_numpy(bool) & is_unread
    if not settings.order and counts[packed].sum() > 0.2 * counts.sum():
        fitting_orders = [order for order in ORDERS if _reads(column, packed, order, settings)]
        if fitting_orders:
            cure = f"Set {KEY}.order to {' or '.join(fitting_orders)}."
            raise own.refusal(packed, f"{{}} does not start with a year in four digits. {cure}")
    if not settings.two_digit_years_until and counts[short].any():
        cure = f"Set {KEY}.two_digit_years_until to the latest year that can occur."
        raise own.refusal(short, f"{{}} has a two-digit year. {cure}")
    if not settings.partial and counts[span.is_partial].any():
        cure = f"Set {KEY}.partial to midpoint to fill it in."
        raise own.refusal(span.is_partial, f"{{}} has no day, or only a year. {cure}")


def _reads(column: Column, values: Mask, order: str, settings: Dates) -> bool:
    tried = settings.but(order=order)
    first = _span(split_dates(column, tried), order, tried)[0].first
    return bool(np.isnan(first[values]).mean() < 0.05)


def _possible_origins(numbers: Floats) -> dict[str, str]:
    """By the column alone: those under which its dates have come."""
    ends = np.quantile(numbers, [0.02, 0.98])
    each = {name: ends + np.datetime64(DAY_ZERO[name]).astype(float) for name in ORIGINS}
    return {
        name: f"about {year_of(first)} to {year_of(last)}"
        for name, (first, last) in each.items()
        if last <= last_possible_day() and year_of(first) > 1850
    }
