"""The text of a column of dates, taken apart. What a bare number is, the whole column decides."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stagesurv.arrays import Floats, Mask
from stagesurv.reading.table import Column
from stagesurv.settings.registry import Dates

FIRST_YEAR, LAST_YEAR = 1800, 2200
DAY_ZERO = {"excel": "1899-12-30", "stata": "1960-01-01", "sas": "1960-01-01", "r": "1970-01-01"}
# Z, CET, +01, +01:00, GMT+1 or Europe/Oslo.
ZONE = r" ?([ap]m)? ?(z|[a-z]{2,5})? ?([-+]\d\d?(:?\d\d)?)? ?([\[(]?[a-z]+(/[a-z_]+)?[\])]?)?"
TIMES_OF_DAY = {
    rf"(?i)([T ,]+\d{{1,2}}|:\d\d):\d\d(:\d\d([.,]\d+)?)?{ZONE}$": "",
    rf"(?i)(\d{{4}}|\d[./-]\d\d)[ T]\d\d?\.\d\d(\.\d\d([.,]\d+)?)?{ZONE}$": r"\1",
    rf"(?i)^(\d{{8}})[T ]?([01]\d|2[0-3])[0-5]\d([0-5]\d(\.\d+)?)?{ZONE}$": r"\1",
    rf"(?i) \d\d:\d\d:\d\d{ZONE}( \d{{4}})$": r"\7",
    r"^(\d{4}-\d\d-\d\d) ?(Z|[A-Z]{3,4}|[-+]\d\d:\d\d)$": r"\1",
    r"^(-?\d+)[.,]0+$": r"\1",
}
IN_UTC = r"\d{4}-\d\d-\d\d[T ]%s:[03]0(:00(\.0+)?)? ?(Z|UTC|\+00(:?00)?)"
NUMBER = r"-?\d{1,5}([.,]\d+)?"
MONTH_AND_YEAR = r"\d\d?\.(19|20)\d\d"
PLACEHOLDER = r"-?(0+|8+|9+)|-1"
YEAR_FIRST = r"(18|19|20)\d\d(0\d|1[0-2]|99)(\d\d)?"
ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
STATA_MONTH = re.compile(r"(\d{4})[mM](\d\d?)")
UNKNOWN_PART = re.compile(r"(?i)(?<![^\W\d])(xx|uu|unk?|nk|\?\?)(?![^\W\d])")
# English, and where they differ German, French, Spanish, Italian, Dutch and Nordic.
MONTHS = (
    "jan|ene|gen|jän",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|maj|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic|des",
)


@dataclass(frozen=True)
class Written:
    """A date's three parts as they stand, and their order if the spelling settles it."""

    parts: tuple[str, str, str]
    order: str = ""


def month_number(word: str) -> int | None:
    return next((k for k, starts in enumerate(MONTHS, 1) if re.match(starts, word.lower())), None)


def without_time(column: Column) -> Column:
    """Also without whatever means no value."""
    text = column.text.mask(column.no_value, "")
    codes = np.arange(len(text))
    if (late := _midnights_in_utc(text)).any():
        days = pd.to_datetime(text[late].str[:10], format="%Y-%m-%d", errors="coerce")
        text = text.mask(late, (days + pd.Timedelta(days=1)).dt.strftime("%Y-%m-%d").fillna("-"))
    for pattern, kept in TIMES_OF_DAY.items():
        # Arrow's own function, since pandas would match such patterns one value at a time.
        plain = pc.replace_substring_regex(pa.array(text), pattern, kept)
        own, distinct = pd.factorize(pd.arrays.ArrowStringArray(plain))
        codes, text = own[codes], pd.Series(distinct)
    return replace(column, codes=column.by_row(codes), text=text, declared_missing=frozenset())


def day_numbers(column: Column, is_stated: bool = False) -> Floats:
    """Each distinct value as a count of days; NaN unless it is one."""
    numbers = _numbers(column.text)
    is_year = (numbers >= FIRST_YEAR) & (numbers < LAST_YEAR + 1)
    is_usual = column.text.str.fullmatch(PLACEHOLDER).to_numpy(bool)
    if _lost_a_zero(column.text):
        return np.full(len(numbers), np.nan)
    # 2010 is a day of 1965 only among other days of those decades.
    others = np.count_nonzero(~is_year & ~is_usual & (numbers < 10_000))
    are_years = others == 0 if is_stated else others <= np.count_nonzero(is_year)
    return np.where((is_year & are_years) | (is_usual & (not is_stated)), np.nan, numbers)


def split_dates(column: Column, settings: Dates) -> list[Written | None]:
    text, numbers = column.text, _numbers(column.text)
    days = day_numbers(column, bool(settings.day_numbers))
    is_day = ~np.isnan(days)
    zero = np.datetime64(DAY_ZERO[settings.day_numbers or "r"]).astype(float)
    dates = np.floor(days) + zero if settings.day_numbers else np.full(len(days), np.nan)
    years = np.where(~is_day & (numbers >= FIRST_YEAR) & (numbers < LAST_YEAR + 1), numbers, np.nan)
    # 2010.03 may be March, but not beside 2010.6.
    if (years % 1 > 0.125).any():
        is_year = ~np.isnan(years)
        whole = years[is_year].astype(int) - 1970
        start, end = ((whole + k).astype("M8[Y]").astype("M8[D]").astype(float) for k in (0, 1))
        dates[is_year] = start + np.floor(years[is_year] % 1 * (end - start))
    is_packed = text.str.fullmatch(r"\d{5,8}").to_numpy(bool) & ~is_day
    is_packed &= ~text.str.fullmatch(PLACEHOLDER).to_numpy(bool)
    year_first = text[is_packed].str.fullmatch(YEAR_FIRST).to_numpy(bool)
    order = None if year_first.sum() > 0.8 * len(year_first) else settings.order
    return [
        _split(str(np.datetime64(int(date), "D")), None)
        if not np.isnan(date)
        else None
        if counts_days
        else _split(own, order)
        for own, date, counts_days in zip(text, dates, is_day, strict=True)
    ]


def _numbers(text: pd.Series) -> Floats:
    is_number = text.str.fullmatch(NUMBER) & ~text.str.fullmatch(MONTH_AND_YEAR)
    return text.where(is_number, "nan").str.replace(",", ".").to_numpy(object).astype(float)


def _lost_a_zero(text: pd.Series) -> bool:
    """50310 is 5 March 2010 if most of the column is like 150310."""
    six = text.str.fullmatch(r"\d{6}") & ~text.str.fullmatch(f"{YEAR_FIRST}|{PLACEHOLDER}")
    return bool(six.sum() > text.str.fullmatch(r"\d{5}").sum() > 0)


def _midnights_in_utc(text: pd.Series) -> Mask:
    """East of Greenwich, a date stored as its midnight in UTC shows the day before."""
    late = text.str.fullmatch(IN_UTC % "(1[1-9]|2[0-3])").to_numpy(bool)
    if late.any() and text.str.fullmatch(f"({IN_UTC % '(1[1-9]|2[0-3]|00)'})?").all():
        hours = set(text[late].str[11:13].astype(int))
        # One zone's midnights differ only by summer time. Noon alone is a convention for a date.
        if max(hours) - min(hours) <= 2 and hours != {12}:
            return late
    return np.zeros(len(text), dtype=bool)


def _split(text: str, packed_order: str | None) -> Written | None:
    """Without `packed_order`, a run of digits has its year first, in four."""
    if iso := ISO.fullmatch(text):
        return Written((iso[1], iso[2], iso[3]), "ymd")
    if monthly := STATA_MONTH.fullmatch(text):
        return Written((monthly[1], monthly[2], ""), "ymd")
    text = UNKNOWN_PART.sub("99", text)
    if text.isdecimal():
        if packed_order and 5 <= len(text) <= 8:
            text = text.zfill(len(text) + len(text) % 2)
            if packed_order != "ymd" or len(text) == 6:
                return Written((text[:2], text[2:4], text[4:]))
        return Written((text[:4], text[4:6], text[6:]), "ymd") if len(text) in (4, 6, 8) else None
    if re.search(r"\d{5}", text) or re.fullmatch(r"\d{4}[.,]\d+", text):
        return None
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
        # A spreadsheet shows a month as Nov-12, and a day without its year as 12-Nov.
        has_year = day or len(year) == 4 or re.fullmatch(r"\D+[-./']\d\d|[A-Z]{3}\d\d", text)
        return Written((year, str(months[-1]), day), "ymd") if has_year else None
    if len(numbers) == 2 and sorted(map(len, numbers)) in ([1, 4], [2, 4]):
        month, year = sorted(numbers, key=len)
        return Written((year, month, ""), "ymd")
    if len(numbers) != 3:
        return None
    return Written((numbers[0], numbers[1], numbers[2]), "ymd" * (len(numbers[0]) == 4))
