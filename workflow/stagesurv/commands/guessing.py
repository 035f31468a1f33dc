"""What a file's columns probably are, from their names and values. Only a draft relies on it."""

import re
from collections.abc import Iterable

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.errors import InputError
from stagesurv.reading.codes import fold, natural_order
from stagesurv.reading.numbers import has_no_value, read_numbers
from stagesurv.reading.table import Column, Request, Table

# For each role, patterns for a column's name: sure ones first, then possible ones.
NAMES = {
    "id": (r"(case|tumou?r|record)?_?id", r".*_id|lopnr"),
    "sex": (r"sex|gender", r".*(sex|gender).*|kj?on|geschlecht"),
    "birth_date": (r"dob|(date_?(of_)?)?birth(_?date)?|bi_date", r".*birth.*|born"),
    "age": (r"age(_at)?(_?(dx|diag\w*|years|days))?", r"age.*|.*_age"),
    "diagnosis_date": (
        r"dx|(dx|dg|diag\w*|incidence)_?date|date_?(of_)?(dx|diag\w*|incidence)",
        r".*(diag|dx|incid).*",
    ),
    "exit_date": (
        r"exit|(exit|ex|end)_?date|date_?(of_)?(exit|last\w*)|end_of_follow_?up",
        r".*(exit|last|end_).*|dod|.*death_?date|date_of_death",
    ),
    "follow_up": (
        r"follow_?up\w*|(surv\w*|fu)_?(time|days|months|years)|time(_days|_months|_years)?",
        r".*(surv|time|fu_).*",
    ),
    "status": (r"(vital_?)?status|dead|died|vit_sta", r".*(status|vital|event|death).*"),
    "cause": (r"cause(_of_death)?|cod", r".*cause.*"),
    "stage": (r"(summary_)?stage", r".*stag.*|stadium"),
    "site": (r"(cancer_?)?site|cancer", r"entity"),
    "table_age": (r"age", r".*age.*"),
    "table_year": (r"year", r".*(year|period).*"),
    "rate": (r"rate|haz(ard)?|mx|mu", r".*(rate|haz).*"),
    "survival": (r"prob|px|surv(ival)?", r".*(surv|prob).*"),
    "death": (r"qx|death", r".*death.*"),
}
DEAD = r".*(dead|died|deceased|death).*|d|true|yes|y"
ALIVE = r".*(alive|living|lost|censor|emigr).*|a|false|no|n"
UNKNOWN = (
    r".*(unknown|unstaged|missing|not (known|stated|recorded)|blank).*|x|n/?a|\?|\.|-|9|99|999"
)
STAGE_ORDER = ("in situ", "local", "region", "distant", "metast")
ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
MOST_LISTED_LEVELS = 30


def find_role(columns: Iterable[Column], role: str) -> tuple[Column | None, bool]:
    """The likeliest column, and whether its name leaves no doubt."""
    names = [(re.sub(r"\W+", "_", fold(own.name)).strip("_"), own) for own in columns]
    for is_sure, pattern in zip((True, False), NAMES[role], strict=True):
        if found := [own for name, own in names if re.fullmatch(pattern, name)]:
            return found[0], is_sure and len(found) == 1
    return None, False


def values_in(table: Table, column: Column) -> list[str] | None:
    """The distinct labels or codes, if they are few."""
    used = np.unique(column.codes[~column.blank])
    if len(used) > 10 * MOST_LISTED_LEVELS:
        return None
    spellings = column.spellings(table.place(column))
    values = {fold(spellings[k][0]): spellings[k][0] for k in used}
    return sorted(values.values(), key=natural_order) if len(values) <= MOST_LISTED_LEVELS else None


def numbers_in(table: Table, column: Column) -> Floats | None:
    """The column's numbers, if that is what it holds."""
    try:
        numbers = read_numbers(table, column, Request(None, ""))
    except InputError:
        return None
    known = numbers[~np.isnan(numbers)]
    return known if len(known) > 0.9 * np.count_nonzero(~has_no_value(column)) else None


def like(pattern: str, values: Iterable[str]) -> list[str]:
    return [value for value in values if re.fullmatch(pattern, fold(value))]


def in_stage_order(levels: list[str]) -> list[str]:
    def rank(level: str) -> tuple[int, list[tuple[int, str]]]:
        known = [k for k, word in enumerate(STAGE_ORDER) if word in fold(level)]
        arabic = re.sub(r"\b(iv|i{1,3})(?=[abc]?\b)", lambda m: ROMAN[m[1]], fold(level))
        return known[0] if known else -1, natural_order(arabic)

    return sorted(levels, key=rank)


def time_unit(column: Column, numbers: Floats | None, role: str) -> tuple[str, bool]:
    """The unit, and whether it is beyond doubt."""
    for unit, pattern in (("days", "day"), ("months", "month|_mm?$"), ("years", "year|_yy?$")):
        if re.search(pattern, fold(column.name)):
            return unit, unit != "months"
    largest = numbers.max() if numbers is not None else 0
    if role == "age":
        return ("years", True) if largest < 1000 else ("days", largest > 2000)
    return ("days", True) if largest > 1000 else ("months" if largest > 60 else "years", False)
