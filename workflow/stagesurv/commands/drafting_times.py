"""The lines of a draft that say how to read ages, follow-up and dates."""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.commands.draft_lines import UNKNOWN, line
from stagesurv.commands.guessing import numbers_by_row, plain_name
from stagesurv.errors import InputError
from stagesurv.reading.dates import DAY_ZERO, read_dates
from stagesurv.reading.numbers import read_numbers
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.registry import Dates

DAYS_IN = {"days": 1.0, "months": DAYS_PER_YEAR / 12, "years": DAYS_PER_YEAR}
UNIT_NAMES = {"days": r"day|_dd?$", "months": r"month|_mm?$|_mos?$", "years": r"year|yrs?$|_yy?$"}
UNKNOWN_NUMBERS = (-1, -9, -99, 999, 9999, 99999)
OLDEST, HIGHEST_GROUP_CODE, EARLIEST_DIAGNOSIS = 125, 21, "1940-01-01"
# Follow-up closes on one day, which a time in months or years blurs by up to this many.
CLOSING_DAYS = 45
STAND_INS = {"order": "dmy", "day_numbers": "stata"}
# A value of a key, and why it is in doubt.
Guess = tuple[str | int, str]


class Times:
    """`diagnosed`, `ended` (days since 1970) and `ages` are NaN where the draft cannot tell."""

    def __init__(self, table: Table, columns: dict[str, Column], whole_dates: list[str]) -> None:
        self.table, self.columns = table, columns
        self.units: dict[str, Guess] = {}
        self.dates: dict[str, Guess] = {}
        self.unknown: dict[str, list[int]] = {}
        self.decimal_doubt = ""
        nothing = np.full(len(table.rows), np.nan)
        days = self._read_dates(whole_dates)
        self.diagnosed = days.get("diagnosis_date", nothing)
        self.ended = days.get("exit_date", nothing)
        self.ages: Floats = (self.diagnosed - days.get("birth_date", nothing)) / DAYS_PER_YEAR
        if "age" in columns:
            self.ages = self._in_days("age") / DAYS_PER_YEAR
        if "follow_up" in columns:
            self.ended = self.diagnosed + self._in_days("follow_up")

    def lines(self) -> Iterator[str]:
        if self.decimal_doubt:
            yield line(1, "decimal", UNKNOWN, self.decimal_doubt)
        for key, guesses in (("units", self.units), ("dates", self.dates)):
            yield from [line(1, key)] * bool(guesses)
            yield from (line(2, name, *guess) for name, guess in guesses.items())
        yield from [line(1, "unknown")] * bool(self.unknown)
        for role, codes in self.unknown.items():
            doubt = f"taken to mean unknown in {self.columns[role].name}; such rows are excluded"
            yield line(2, role, codes, doubt)

    def _in_days(self, role: str) -> Floats:
        column, numbers = self.columns[role], self._numbers(role)
        known = numbers[~np.isnan(numbers)]
        if not len(known):
            self.units[role] = UNKNOWN, f"is {column.name} in days, months or years?"
            return numbers
        named = [unit for unit, words in UNIT_NAMES.items() if re.search(words, plain_name(column))]
        shown = _age_unit(known) if role == "age" else _follow_up_unit(numbers, self.diagnosed)
        unit, doubt = shown or next(iter(named), ""), ""
        spread = f"{column.name} runs from {known.min():g} to {known.max():g}"
        is_whole = (known % 1 == 0).all()
        if role == "age" and is_whole and known.max() <= HIGHEST_GROUP_CODE and not named:
            unit = ""
            doubt = f"{spread}: completed_years if these are children; age groups cannot be used"
        elif not unit:
            doubt = f"{spread}: days, months, completed_months, years or completed_years?"
        elif named and unit != named[0]:
            doubt = f"{spread}, which fits {unit}, though its name says {named[0]}"
        if unit in ("months", "years") and is_whole:
            doubt = doubt or (
                f"{column.name} has whole {unit}, taken as rounded down, so a half is added; if "
                f"they are rounded to the nearest, write {unit}"
            )
            self.units[role] = f"completed_{unit}", doubt
            return (numbers + 0.5) * DAYS_IN[unit]
        self.units[role] = unit or UNKNOWN, doubt
        return numbers * DAYS_IN.get(unit, np.nan)

    def _numbers(self, role: str) -> Floats:
        """Without the usual codes for unknown, where those stand apart from all other values."""
        column = self.columns[role]
        if (numbers := numbers_by_row(self.table, column)) is None:
            try:
                read_numbers(self.table, column, Request(None, "registry"))
            except InputError:
                self.decimal_doubt = f"is the decimal mark in {column.name} a point or a comma?"
            return np.full(len(self.table.rows), np.nan)
        largest = np.nanmax(numbers[~np.isin(numbers, UNKNOWN_NUMBERS)], initial=0)
        apart = [code for code in UNKNOWN_NUMBERS if not 0 <= code <= 1.2 * largest]
        if codes := [code for code in apart if (numbers == code).any()]:
            self.unknown[role] = codes
        return np.where(np.isin(numbers, codes), np.nan, numbers)

    def _read_dates(self, roles: list[str]) -> dict[str, Floats]:
        """Sets each key that the reader asks for, until it reads them or asks for none."""
        columns = [self.columns[role] for role in roles]
        settings = Dates()
        while True:
            try:
                spans = read_dates(self.table, columns, settings)
                return {
                    role: (own.first + own.last) / 2 for role, own in zip(roles, spans, strict=True)
                }
            except InputError as error:
                asked = re.search(
                    r"dates\.(order|two_digit_years_until|day_numbers|partial)", str(error)
                )
            if not asked or asked[1] in self.dates:
                return {}
            names = ", ".join(column.name for column in columns)
            self.dates[asked[1]] = value, _ = self._date_key(asked[1], names)
            # Reading on with a stand-in shows the other keys, and the lengths of time.
            settings = settings.but(
                **{asked[1]: STAND_INS[asked[1]] if value == UNKNOWN else value}
            )

    def _date_key(self, key: str, names: str) -> Guess:
        if key == "two_digit_years_until":
            return date.today().year, f"the latest year that can occur in {names}"
        if key == "partial":
            return "midpoint", f"in {names}, a missing day is the 15th and a missing month 1 July"
        if key == "day_numbers":
            return self._day_zero(names)
        return UNKNOWN, f"nothing shows the order of the parts in {names}: dmy, mdy or ymd?"

    def _day_zero(self, names: str) -> Guess:
        """The one under which diagnoses are in the past, if there is only one. SAS's is Stata's."""
        column = self.columns.get("diagnosis_date")
        numbers = numbers_by_row(self.table, column) if column else None
        if numbers is None:
            return UNKNOWN, f"{names} have numbers of days: {', '.join(DAY_ZERO)}?"
        days = np.nanquantile(numbers, [0.01, 0.99]).astype(np.int64)
        spans = {name: np.datetime64(DAY_ZERO[name]) + days for name in ("excel", "stata", "r")}
        fitting = {
            name: f"{name} puts diagnoses in {first.astype('M8[Y]')} to {last.astype('M8[Y]')}"
            for name, (first, last) in spans.items()
            if np.datetime64(EARLIEST_DIAGNOSIS) <= first and last <= np.datetime64("today")
        }
        told = "; ".join(fitting.values()) or ", ".join(DAY_ZERO)
        return next(iter(fitting)) if len(fitting) == 1 else UNKNOWN, f"{names} count days: {told}"


def at_closing(ended: Floats) -> Mask:
    """Who was followed to the last days of follow-up. A few mistyped dates do not move those."""
    known = ended[~np.isnan(ended)]
    last = np.quantile(known, 0.98) if len(known) else np.nan
    return np.abs(ended - last) <= CLOSING_DAYS


def _age_unit(ages: Floats) -> str:
    high = np.quantile(ages, 0.95)
    if high <= OLDEST:
        return "years"
    return "days" if high > 12 * OLDEST else "months" if np.median(ages) > 300 else ""


def _follow_up_unit(numbers: Floats, diagnosed: Floats) -> str:
    """The only one that a life allows, or in which those of different years end on one day."""
    if np.nanquantile(numbers, 0.95) > 12 * 100:
        return "days"
    if np.isnan(diagnosed).all():
        return ""
    early = diagnosed < np.nanquantile(diagnosed, 0.98) - DAYS_PER_YEAR
    closing = {
        unit: np.count_nonzero(at_closing(diagnosed + numbers * days) & early)
        for unit, days in DAYS_IN.items()
    }
    *_, second, best = sorted(closing, key=closing.__getitem__)
    is_clear = closing[best] >= max(10, 0.05 * early.sum(), 4 * closing[second])
    return best if is_clear else ""
