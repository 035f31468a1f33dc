"""The display formats by which Stata, SAS and SPSS say that a number is a date or a duration."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from stagesurv.arrays import Floats, Mask
from stagesurv.reading.table import Column

SECONDS = 86_400
DAY_ZERO = {"stata": "1960-01-01", "sas": "1960-01-01", "spss": "1582-10-14"}
# For each program, patterns for a format with the units that make a day. The first to match holds.
PER_DAY = {
    "stata": {r"%-?t?d": 1, r"%-?t[cC]": 1000 * SECONDS},
    "sas": {
        r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|EURDFDT|(E|B|IS)8601D[NTXZ]": SECONDS,
        r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|JULIAN|WEEKDAT|WORDDAT|NLDATE|EURDF"
        r"|(E|B|IS)8601DA": 1,
    },
    "spss": {r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR": SECONDS},
}
SHOWS_MONTHS = r"MOYR|MONYY|YYMON|YYMM(?!DD)|MMYY|EURDFMY"
# Stata counts these from 1960, with so many to the year.
PERIODS = {"m": 12, "q": 4, "h": 2, "w": 52}
FAR = 3_000_000


def as_displayed(
    name: str, numbers: Floats, shown_as: str | None, program: str, is_declared: Mask
) -> Column | None:
    """None if the format shows a plain number. A missing code stays a number in any format."""
    shown_as = shown_as or ""
    if program == "spss" and shown_as.startswith("DTIME"):
        return replace(Column.of(name, pa.array(numbers / SECONDS)), unit="days")
    is_date = (np.abs(numbers) < np.inf) & ~is_declared
    text = np.full(len(numbers), "", dtype=object)
    text[is_declared] = [f"{number:.15g}" for number in numbers[is_declared]]
    per_day = next((n for own, n in PER_DAY[program].items() if re.match(own, shown_as)), None)
    if period := re.match(r"%-?t([mqhw])", shown_as):
        years, parts = np.divmod(numbers[is_date].astype(np.int64), PERIODS[period[1]])
        mark = "-" if period[1] == "m" else period[1]
        text[is_date] = [f"{1960 + y}{mark}{k + 1:02d}" for y, k in zip(years, parts, strict=True)]
    elif per_day:
        days = np.clip(numbers[is_date] // per_day, -FAR, 2 * FAR).astype(np.int64)
        dates = np.datetime64(DAY_ZERO[program]) + days
        # Such a format hides the day. If that is always the first, there is none.
        if re.match(SHOWS_MONTHS, shown_as) and (dates.astype("M8[M]") == dates).all():
            dates = dates.astype("M8[M]")
        text[is_date] = dates.astype(str)
    else:
        return None
    return replace(Column.of(name, pa.array(text, pa.string())), is_typed=True)
