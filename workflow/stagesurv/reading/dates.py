"""Dates as people write them. Each is read as the first and last day that it could be."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError
from stagesurv.reading.table import Column, Table
from stagesurv.settings.registry import Dates

KEY = "registry.dates"
FIRST_YEAR, LAST_YEAR = 1800, 2200
DAY_ZERO = {"excel": "1899-12-30", "stata": "1960-01-01", "sas": "1960-01-01", "r": "1970-01-01"}
UNKNOWN_PARTS = (0, 99)
TIME_OF_DAY = (
    r"(?i)([T ,]+\d{1,2}|:\d\d):\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(Z|UTC|[-+]\d\d:?\d\d)?$"
)
# English, and where they differ German, French, Spanish, Italian, Dutch and Nordic.
MONTHS = (
    *(
        "jan|ene|gen|jän",
        "feb|fév|fev",
        "mar|mär|mrz|mrt|maa",
        "apr|avr|abr",
        "may|mai|maj|mag|mei",
    ),
    *(
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|aoû|aou|ago",
        "sep|set",
        "oct|okt|ott",
        "nov",
        "dec|dez|déc|dic|des",
    ),
)
ORDERS = ("dmy", "mdy", "ymd")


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


@dataclass(frozen=True)
class _Written:
    """A date's three parts as they stand, and their order if the spelling settles it."""

    parts: tuple[str, str, str]
    order: str = ""


def read_dates(table: Table, columns: Iterable[Column], settings: Dates) -> list[Span]:
    """Columns of one file share an order of day and month, so one can settle it for all."""
    columns = [_without_time(column) for column in columns]
    written = [[_split(text, settings) for text in column.text] for column in columns]
    order = settings.order or _order(table, columns, written)
    return [_span(table, *pair, order, settings) for pair in zip(columns, written, strict=True)]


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


def month_number(word: str) -> int | None:
    return next((k for k, starts in enumerate(MONTHS, 1) if re.match(starts, word.lower())), None)


def _without_time(column: Column) -> Column:
    text = column.text.str.replace(TIME_OF_DAY, "", regex=True)
    codes, distinct = pd.factorize(text.str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True))
    return Column(column.name, column.by_row(codes), pd.Series(distinct))


def _split(text: str, settings: Dates) -> _Written | None:
    if settings.day_numbers and re.fullmatch(r"-?\d{1,5}([.,]\d+)?", text):
        day = np.datetime64(DAY_ZERO[settings.day_numbers]) + int(
            float(text.replace(",", ".")) // 1
        )
        text = str(day)
    if re.fullmatch(r"\d{4}|\d{6}|\d{7,8}", text):
        if len(text) > 4 and settings.order not in (None, "ymd"):
            text = text.zfill(8) if len(text) == 7 else text
            return _Written((text[:2], text[2:4], text[4:]))
        return None if len(text) == 7 else _Written((text[:4], text[4:6], text[6:]), "ymd")
    parts = re.findall(r"\d{1,4}|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if words:
        # The last word that is a month: "mardi" and "martes" are weekdays.
        months = [month for word in words if (month := month_number(word))]
        if not months or len(numbers) not in (1, 2):
            return None
        numbers = ["", *numbers] if len(numbers) == 1 else numbers
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _Written((year, str(months[-1]), day), "ymd") if day or len(year) == 4 else None
    if (
        len(numbers) == 2
        and sorted(map(len, numbers)) in ([1, 4], [2, 4])
        and not re.fullmatch(r"\d{4}[.,]\d+", text)
    ):
        month, year = sorted(numbers, key=len)
        return _Written((year, month, ""), "ymd")
    if len(numbers) != 3 or re.search(r"\d{5}", text):
        return None
    return _Written((numbers[0], numbers[1], numbers[2]), "ymd" * (len(numbers[0]) == 4))


def _order(table: Table, columns: list[Column], written: list[list[_Written | None]]) -> str:
    """The order under which most of the file's dates are dates, if only one is."""
    open_parts = [own.parts for column in written for own in column if own and not own.order]
    if not open_parts:
        return ""
    numbers = np.array(open_parts, dtype=int)
    misfits = {
        order: np.count_nonzero(
            (numbers[:, order.index("m")] > 12) | (numbers[:, order.index("d")] > 31)
        )
        for order in ORDERS
    }
    best = [order for order in ORDERS if misfits[order] == min(misfits.values())]
    if len(best) == 1:
        return best[0]
    column, own = next(
        (c, w) for c, w in zip(columns, written, strict=True) if any(o and not o.order for o in w)
    )
    rows = column.by_row(np.array([bool(o and not o.order) for o in own]))
    raise InputError(
        f"{table.place(column, rows)}: nothing shows which part of {_example(column, rows)!r} is "
        f"the day and which the month. Set {KEY}.order to {' or '.join(best)}."
    )


def _span(
    table: Table,
    column: Column,
    written: list[_Written | None],
    order: str,
    settings: Dates,
) -> Span:
    def refuse(values: Any, problem: str) -> None:
        if (rows := column.by_row(np.asarray(values, dtype=bool))).any():
            raise InputError(f"{table.place(column, rows)}: {_example(column, rows)!r} {problem}")

    parts = [
        [own.parts[(own.order or order).index(k)] for k in "ymd"] if own else [""] * 3
        for own in written
    ]
    year, month, day = np.array([[float(part or "nan") for part in own] for own in parts]).T
    short = np.array([len(own[0]) in (1, 2) for own in parts])
    if short.any():
        if not settings.two_digit_years_until:
            refuse(
                short,
                f"has a two-digit year. Set {KEY}.two_digit_years_until to the latest year that "
                "can occur.",
            )
        latest = settings.two_digit_years_until or 0
        year = np.where(short, latest - (latest - year) % 100, year)
    span = span_of(year, *(np.where(np.isin(p, UNKNOWN_PARTS), np.nan, p) for p in (month, day)))

    number = column.text.str.fullmatch(r"-?\d{1,5}([.,]\d+)?").to_numpy(bool) & np.isnan(span.first)
    if column.by_row(number).sum() > column.by_row(~np.isnan(span.first)).sum():
        refuse(
            number,
            f"is a number, not a date. If it counts days, set {KEY}.day_numbers to "
            f"{', '.join(DAY_ZERO)}.",
        )
    packed = column.text.str.fullmatch(r"\d{6,8}").to_numpy(bool) & np.isnan(span.first)
    if not settings.order and column.by_row(packed).mean() > 0.2:
        refuse(packed, f"is no date if the year comes first. Set {KEY}.order to dmy or mdy.")
    if not settings.partial:
        refuse(
            span.is_partial,
            f"has no day, or only a year. Set {KEY}.partial to midpoint to fill it in.",
        )
    return Span(column.by_row(span.first), column.by_row(span.last), bool(short.any()))


def _example(column: Column, rows: Mask) -> str:
    return str(column.text.iloc[column.codes[np.argmax(rows)]])
