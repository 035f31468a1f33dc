"""What a file's columns probably are, from their names and values. Only a draft relies on it."""

import re
from collections.abc import Iterable

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError
from stagesurv.reading.codes import fold, natural_order
from stagesurv.reading.numbers import has_no_value, read_numbers
from stagesurv.reading.table import Column, Request, Table

# For each role, patterns for a column's name: sure ones first, then possible ones.
NAMES = {
    "id": (r"(case|tumou?r|record)?_?id", r".*_id|lopnr"),
    "sex": (r"sex|gender", r".*(sex|gender).*|kj?[oöø]nn?|geschlecht"),
    "birth_date": (r"dob|(date_?(of_)?)?birth(_?date)?|bi?_?date", r".*birth.*|born"),
    "age": (
        r"age(_at)?(_?(dx|diag[a-z]*))?(_in)?(_?(years|months|days))?",
        r"(?!.*(death|exit|last))(age(?!nc).*|.*_age(_.*)?)",
    ),
    "diagnosis_date": (
        r"dx|(dx|dg|diag\w*|incidence)_?date|date_?(of_)?(dx|diag\w*|incidence)",
        r"(?!age|(.*_)?stag|basis).*(diag|dx|incid).*",
    ),
    "exit_date": (
        r"exit|(exit|ex|end)_?date|date_?(of_)?(exit|last\w*)|end_of_follow_?up",
        r".*(exit|last|end_).*|dod|.*death_?date|date_of_death|(fu|follow_?up)_date",
    ),
    "death_date": (r"dod|death_?date|date_?(of_)?death", r"(?=.*date).*(death|died).*"),
    "follow_up": (
        r"follow_?up(_?(time|days|months|years))?|(surv\w*|fu)_?(time|days|months|years)"
        r"|time(_days|_months|_years)?",
        r"(?!.*date).*(surv|time|fu_|follow).*",
    ),
    "status": (
        r"(vital_?)?status|dead|died|alive|vit_sta",
        r"(?!.*(date|cause|marital)).*(stat(us)?\b|status|vital|event|death|dead|alive|censor).*",
    ),
    "other_death": (r"(dead|died|death)_?other", r"(?=.*(other|non_?ca)).*(dead|died|death).*"),
    "cause": (r"cause(_of_death)?|cod", r".*cause.*"),
    "stage": (r"(summary_)?stage", r".*stag.*|stadium"),
    "death_certificate_only": (r"dco|death_certificate_only", r"(.*_)?dco(_.*)?"),
    "autopsy": (r"autopsy_only", r"(.*_)?autopsy"),
    "behaviour": (r"behaviou?r", r"beh|.*behaviou?r.*"),
    "morphology": (r"morph\w*", r".*(morph|histol).*"),
    "region": (r"(health_)?region|county|province|district", r".*(region|county)(_.*)?"),
    "site": (r"(cancer_?)?site|cancer", r"entity"),
}
MOST_LISTED_LEVELS = 30


def plain_name(column: Column) -> str:
    return re.sub(r"\W+", "_", fold(column.name)).strip("_")


def find_role(columns: Iterable[Column], role: str) -> tuple[Column | None, bool]:
    """The likeliest column, and whether its name leaves no doubt."""
    found, is_sure = candidates(columns, role)
    return next(iter(found), None), is_sure and len(found) == 1


def candidates(columns: Iterable[Column], role: str) -> tuple[list[Column], bool]:
    """The columns with a sure name for the role, or else with a possible one; likeliest first."""
    names = [(plain_name(own), own) for own in columns]
    for is_sure, pattern in zip((True, False), NAMES[role], strict=True):
        if found := [own for name, own in names if re.fullmatch(pattern, name)]:
            if len(found) > 1 and role in ("age", "birth_date", "diagnosis_date"):
                # A date before its year, and an age before its group.
                found.sort(key=lambda own: -own.text.str.match(r"\d").sum())
            return found, is_sure
    return [], False


def values_in(table: Table, column: Column) -> list[str] | None:
    """The distinct labels or codes, if they are few."""
    rows = rows_by_value(table, column)
    return None if rows is None else list(rows)


def rows_by_value(table: Table, column: Column) -> dict[str, Mask] | None:
    """Each of those with its rows. A spelling of "no value" is none of them."""
    used = np.unique(column.codes[~has_no_value(column)])
    if len(used) > 10 * MOST_LISTED_LEVELS:
        return None
    spellings = column.spellings(table.place(column))
    codes: dict[str, list[int]] = {}
    for code in used[np.argsort(-np.bincount(column.codes)[used], kind="stable")]:
        codes.setdefault(fold(spellings[code][0]), []).append(code)
    if len(codes) > MOST_LISTED_LEVELS:
        return None
    return {
        key if key.isdecimal() else spellings[codes[key][0]][0]: np.isin(column.codes, codes[key])
        for key in sorted(codes, key=natural_order)
    }


def numbers_by_row(table: Table, column: Column) -> Floats | None:
    """The column's numbers, if that is what it holds; NaN where a row has none."""
    try:
        numbers = read_numbers(table, column, Request(None, ""))
    except InputError:
        return None
    filled = np.count_nonzero(~has_no_value(column))
    return numbers if np.count_nonzero(~np.isnan(numbers)) > 0.9 * filled else None


def numbers_in(table: Table, column: Column) -> Floats | None:
    numbers = numbers_by_row(table, column)
    return None if numbers is None else numbers[~np.isnan(numbers)]


def like(pattern: str, values: Iterable[str]) -> list[str]:
    return [value for value in values if re.fullmatch(pattern, fold(value))]
