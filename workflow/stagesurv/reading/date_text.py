"""Takes the text of a column of dates apart, into a year, a month and a day.

A bare number may be a year, a count of days or a date without separators. The whole column decides.

A `Column` holds each distinct value once, in `text`, and arrays here are by distinct value. A "day
number" is a count of days from some program's first day. A "packed" date has only digits.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stagesurv.arrays import Floats, Mask
from stagesurv.reading.month_names import month_numbers
from stagesurv.reading.table import Column, fits_pattern
from stagesurv.settings.registry import Dates

FIRST_YEAR = 1800
LAST_YEAR = 2200
# The day from which each program counts its day numbers.
DAY_ZERO = {"excel": "1899-12-30", "stata": "1960-01-01", "sas": "1960-01-01", "r": "1970-01-01"}

# What may follow a time: AM or PM, and Z, CET, +01, +01:00, GMT+1 or Europe/Oslo.
ZONE = r" ?([ap]m)? ?(z|[a-z]{2,5})? ?([-+]\d\d?(:?\d\d)?)? ?([\[(]?[a-z]+(/[a-z_]+)?[\])]?)?"
# Patterns that remove a time of day, each with what it leaves in its place.
TIMES_OF_DAY = {
    # 2010-03-15 13:05:00, and SAS's 15MAR2010:13:05:00.
    rf"(?i)([T ,]+\d{{1,2}}|:\d\d):\d\d(:\d\d([.,]\d+)?)?{ZONE}$": "",
    # 15.03.2010 13.05.00
    rf"(?i)(\d{{4}}|\d[./-]\d\d)[ T]\d\d?\.\d\d(\.\d\d([.,]\d+)?)?{ZONE}$": r"\1",
    # 20100315T130500
    rf"(?i)^(\d{{8}})[T ]?([01]\d|2[0-3])[0-5]\d([0-5]\d(\.\d+)?)?{ZONE}$": r"\1",
    # Mon Mar 15 13:05:00 CET 2010
    rf"(?i) \d\d:\d\d:\d\d{ZONE}( \d{{4}})$": r"\7",
    # 2010-03-15+01:00
    r"^(\d{4}-\d\d-\d\d) ?(Z|[A-Z]{3,4}|[-+]\d\d:\d\d)$": r"\1",
    # 20100315.0
    r"^(-?\d+)[.,]0+$": r"\1",
}
# A value that needs one of those patterns has a colon, is longer than a date, or ends in ".0".
MAY_HAVE_TIME = r":|.{11}|[.,]0+$"
# A time stamp in UTC, on the hour or the half hour. A pattern for the hour takes the place of %s.
STAMP_IN_UTC = r"\d{4}-\d\d-\d\d[T ]%s:[03]0(:00(\.0+)?)? ?(Z|UTC|\+00(:?00)?)"
HOURS_FROM_11 = "1[1-9]|2[0-3]"
NOON = 12
# Summer time moves the midnights of one time zone by at most this many hours.
SUMMER_TIME_HOURS = 2

NUMBER = r"-?\d{1,5}([.,]\d+)?"
MONTH_AND_YEAR = r"\d\d?\.(19|20)\d\d"
PLACEHOLDER = r"-?(0+|8+|9+)|-1"
# A "packed" date has only digits. These are 201003 and 20100315.
PACKED_YEAR_FIRST = r"(18|19|20)\d\d(0\d|1[0-2]|99)(\d\d)?"
# If this share of a column's packed dates fit that, all have their year first.
SHARE_WITH_YEAR_FIRST = 0.8
# 2010.03 may be March, but not beside 2010.6. A fraction above this cannot be a month.
HIGHEST_MONTH_AS_FRACTION = 0.125
ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
YEAR_LAST = re.compile(r"(\d\d?)[-./](\d\d?)[-./](\d\d|\d{4})")
STATA_MONTH = re.compile(r"(\d{4})[mM](\d\d?)")
UNKNOWN_PART = re.compile(r"(?i)(?<![^\W\d])(xx|uu|unk?|nk|\?\?)(?![^\W\d])")
WORD = re.compile(r"[^\W\d_]+")
# A date that names its month has one or two numbers.
DATE_WITH_WORDS = r"\D*\d{1,4}(\D+\d{1,4})?\D*"


@dataclass(frozen=True)
class SplitDate:
    """A date's three parts as they were written. A part that was left out is ""."""

    parts: tuple[str, str, str]
    # "ymd" if the spelling settles which part is which, and otherwise "".
    order: str = ""


def without_time(column: Column) -> Column:
    """Return a column of dates without times of day, and with a blank for whatever is no value."""
    text = column.text.mask(column.no_value, "") if column.no_value.any() else column.text
    if not column.contains(MAY_HAVE_TIME).any():
        positions, distinct_texts = pd.factorize(text)
        codes, text = column.by_row(positions), pd.Series(distinct_texts)
        return replace(column, codes=codes, text=text, declared_missing=frozenset())
    is_day_before = _are_midnights_in_utc(text)
    if is_day_before.any():
        days = pd.to_datetime(text[is_day_before].str[:10], format="%Y-%m-%d", errors="coerce")
        next_days = (days + pd.Timedelta(days=1)).dt.strftime("%Y-%m-%d")
        # An impossible date becomes "-", which is not read as a date.
        text = text.mask(is_day_before, next_days.fillna("-"))
    # Time stamps of one day become one value, so each pattern has fewer values to work on.
    # `new_position` follows each of the column's original values to its place in `text`.
    new_position = np.arange(len(text))
    for pattern, replacement in TIMES_OF_DAY.items():
        # This is Arrow's function, since pandas would match such patterns one value at a time.
        shortened_texts = pc.replace_substring_regex(pa.array(text), pattern, replacement)
        positions, distinct_texts = pd.factorize(pd.arrays.ArrowStringArray(shortened_texts))
        new_position = positions[new_position]
        text = pd.Series(distinct_texts)
    codes = column.by_row(new_position)
    return replace(column, codes=codes, text=text, declared_missing=frozenset())


def day_numbers(column: Column, config_states_day_numbers: bool = False) -> Floats:
    """Return each distinct value as a count of days, or NaN if it is not one.

    Placeholders such as 0 and 999 are not days, unless `config_states_day_numbers`. Numbers such as
    2010 are years, and not days, if they are at least as many as the other numbers below 10,000. If
    `config_states_day_numbers`, they are years only if there is no such other number.
    """
    numbers = _as_numbers(column.text)
    if np.isnan(numbers).all() or _lost_leading_zero(column.text):
        return np.full(len(numbers), np.nan)
    is_like_year = _is_like_year(numbers)
    is_placeholder = column.matches(PLACEHOLDER)
    # As Excel's or Stata's day number, 2010 is a date decades ago. A column of such dates would
    # also have other small numbers, which do not look like years.
    small_number_count = np.count_nonzero(~is_like_year & ~is_placeholder & (numbers < 10_000))
    most_small_numbers_among_years = (
        0 if config_states_day_numbers else np.count_nonzero(is_like_year)
    )
    is_no_day = np.zeros(len(numbers), dtype=bool)
    if small_number_count <= most_small_numbers_among_years:
        is_no_day |= is_like_year
    if not config_states_day_numbers:
        is_no_day |= is_placeholder
    return np.where(is_no_day, np.nan, numbers)


def split_dates(column: Column, settings: Dates) -> list[SplitDate | None]:
    """Return each distinct value in its parts, or None if it cannot be read as a date."""
    # `settings.day_numbers` names the program whose day numbers the file has, if the config says.
    day_counts = day_numbers(column, config_states_day_numbers=bool(settings.day_numbers))
    is_day_count = ~np.isnan(day_counts)
    # The days since 1970 of the values that are numbers and can be read.
    days = _decimal_years_as_days(np.where(is_day_count, np.nan, _as_numbers(column.text)))
    if settings.day_numbers:
        day_zero = np.datetime64(DAY_ZERO[settings.day_numbers]).astype(float)
        days = np.where(is_day_count, np.floor(day_counts) + day_zero, days)

    is_packed = column.matches(r"\d{5,8}") & ~is_day_count & ~column.matches(PLACEHOLDER)
    has_year_first = column.matches(PACKED_YEAR_FIRST)[is_packed]
    # The config's order of day, month and year holds for packed dates too, unless most of them
    # plainly begin with a four-digit year. None stands for that.
    packed_order = settings.order
    if has_year_first.sum() > SHARE_WITH_YEAR_FIRST * len(has_year_first):
        packed_order = None

    # The whole column shows in which language the months are named.
    texts = column.text.to_numpy(object)
    texts_with_words = " ".join(texts[column.matches(DATE_WITH_WORDS) & ~is_day_count])
    month_by_word = month_numbers(set(WORD.findall(texts_with_words)))

    dates: list[SplitDate | None] = []
    for text, day, is_count_of_days in zip(texts, days.tolist(), is_day_count, strict=True):
        if not math.isnan(day):
            dates.append(_split_date(str(np.datetime64(int(day), "D")), None, {}))
        elif is_count_of_days:
            # The config does not say from which day it counts.
            dates.append(None)
        else:
            dates.append(_split_date(text, packed_order, month_by_word))
    return dates


def _as_numbers(text: pd.Series) -> Floats:
    """Return the values that are plain numbers, and NaN for others. 3.2010 is a month."""
    numbers = np.full(len(text), np.nan)
    is_number = fits_pattern(text, NUMBER)
    if is_number.any():
        is_number = is_number & ~fits_pattern(text, MONTH_AND_YEAR)
        values = text.to_numpy(object)[is_number]
        numbers[is_number] = [float(value.replace(",", ".")) for value in values]
    return numbers


def _is_like_year(numbers: Floats) -> Mask:
    return (numbers >= FIRST_YEAR) & (numbers < LAST_YEAR + 1)


def _decimal_years_as_days(numbers: Floats) -> Floats:
    """Return decimal years such as 2010.6 as days since 1970, and NaN for other numbers.

    If every fraction could be a month, as in 2010.03, none is taken as a decimal year.
    """
    days = np.full(len(numbers), np.nan)
    is_year = _is_like_year(numbers)
    years = numbers[is_year]
    if (years % 1 > HIGHEST_MONTH_AS_FRACTION).any():
        whole_years = (years.astype(int) - 1970).astype("M8[Y]")
        start = whole_years.astype("M8[D]").astype(float)
        end = (whole_years + 1).astype("M8[D]").astype(float)
        days[is_year] = start + np.floor(years % 1 * (end - start))
    return days


def _lost_leading_zero(text: pd.Series) -> bool:
    """Return whether the values of five digits are packed dates that lost a leading zero.

    50310 is 050310, and no day number, if more of the values have six digits, like 150310.
    """
    is_year_first_or_unknown = fits_pattern(text, f"{PACKED_YEAR_FIRST}|{PLACEHOLDER}")
    with_six_digits = (fits_pattern(text, r"\d{6}") & ~is_year_first_or_unknown).sum()
    with_five_digits = fits_pattern(text, r"\d{5}").sum()
    return bool(with_six_digits > with_five_digits > 0)


def _are_midnights_in_utc(text: pd.Series) -> Mask:
    """Return which values show the day before their date.

    That happens east of Greenwich, when each date is stored as its local midnight in UTC. For
    example, 15 March 2010 in Oslo is stored as 2010-03-14T23:00Z.
    """
    # The pattern's hour is from 11 to 23, which is where such a midnight falls in UTC.
    is_late = fits_pattern(text, STAMP_IN_UTC % f"({HOURS_FROM_11})")
    # Hour 00 is allowed too, since London's midnight is 23:00 UTC in summer and 00:00 in winter.
    blank_or_midnight = f"({STAMP_IN_UTC % f'({HOURS_FROM_11}|00)'})?"
    if is_late.any() and text.str.fullmatch(blank_or_midnight).all():
        hours = set(text[is_late].str[11:13].astype(int))
        # The midnights of one time zone differ only by summer time. If every stamp is at noon, that
        # is taken as the usual way to store a date without a time, so the day is already right.
        if max(hours) - min(hours) <= SUMMER_TIME_HOURS and hours != {NOON}:
            return is_late
    return np.zeros(len(text), dtype=bool)


def _split_date(
    text: str, packed_order: str | None, month_by_word: Mapping[str, int]
) -> SplitDate | None:
    """Return the parts of one date, or None if the text is no date.

    `packed_order`, such as "dmy", is the order of a date that has only digits. With None, such a
    date begins with a four-digit year. `month_by_word` has the column's names of months.
    """
    if iso := ISO_DATE.fullmatch(text):
        return SplitDate((iso[1], iso[2], iso[3]), "ymd")
    if in_numbers := YEAR_LAST.fullmatch(text):
        return SplitDate((in_numbers[1], in_numbers[2], in_numbers[3]))
    if stata_month := STATA_MONTH.fullmatch(text):
        return SplitDate((stata_month[1], stata_month[2], ""), "ymd")
    # An unknown day or month, such as XX, becomes the usual code for it.
    text = UNKNOWN_PART.sub("99", text)
    if text.isdecimal():
        return _split_packed_date(text, packed_order)
    # No part of a date has five digits, and 2010.03 could be a month or a decimal year.
    if re.search(r"\d{5}", text) or re.fullmatch(r"\d{4}[.,]\d+", text):
        return None

    without_ordinals = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    parts = re.findall(r"\d{1,4}|[^\W\d_]+", without_ordinals)
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if words:
        months = [month_by_word[word] for word in words if word in month_by_word]
        return _split_date_with_words(text, months, numbers)
    # A month and a year, in either order.
    if sorted(map(len, numbers)) in ([1, 4], [2, 4]):
        month, year = sorted(numbers, key=len)
        return SplitDate((year, month, ""), "ymd")
    if len(numbers) != 3:
        return None
    order = "ymd" if len(numbers[0]) == 4 else ""
    return SplitDate((numbers[0], numbers[1], numbers[2]), order)


def _split_packed_date(digits: str, order: str | None) -> SplitDate | None:
    """Split a date that has only digits. Without an `order`, it begins with a four-digit year."""
    if order and 5 <= len(digits) <= 8:
        # An odd number of digits has lost its leading zero.
        digits = digits.zfill(len(digits) + len(digits) % 2)
        if order != "ymd" or len(digits) == 6:
            # The first two parts have two digits each. The caller applies the order.
            return SplitDate((digits[:2], digits[2:4], digits[4:]))
    if len(digits) not in (4, 6, 8):
        return None
    return SplitDate((digits[:4], digits[4:6], digits[6:]), "ymd")


def _split_date_with_words(text: str, months: list[int], numbers: list[str]) -> SplitDate | None:
    """Split a date that names its month, given the months and the numbers in its text."""
    if not months or len(numbers) not in (1, 2):
        return None
    day, year = numbers if len(numbers) == 2 else ("", numbers[0])
    if len(day) == 4:
        day, year = year, day
    # A spreadsheet shows a month as Nov-12, and a day without its year as 12-Nov.
    has_year = day or len(year) == 4 or re.fullmatch(r"\D+[-./']\d\d|[A-Z]{3}\d\d", text)
    if not has_year:
        return None
    # The last word that fits is the month, since "mar." is also short for a Tuesday.
    return SplitDate((year, str(months[-1]), day), "ymd")
