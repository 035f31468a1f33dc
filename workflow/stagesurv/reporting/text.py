"""Numbers, words and punctuation, written the same way everywhere in the report."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Literal

from stagesurv.messages import N_
from stagesurv.reporting.language import _, localised, ngettext

# What a cell shows in place of a number that may not be published, or that does not exist.
WITHHELD = N_("withheld")
NO_VALUE = "–"
# Marks a number that is to be read with caution.
STAR = "*"
# A smaller P value is shown only as being below this.
SMALLEST_P_VALUE = 0.001
NUMBER = re.compile(r"[-−+]?\d[\d,]*(\.\d+)?")
# Control characters, those that reverse the text's direction, and those that XML forbids.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class NumberText(str):
    """The text of a number, which remembers the number, so that nothing has to read it back."""

    # As it is shown, and so already rounded.
    value: float
    decimals: int

    @classmethod
    def of(cls, text: str, value: float, decimals: int) -> "NumberText":
        """Return this text, which shows `value` to so many decimals."""
        number_text = cls(text)
        number_text.value = value
        number_text.decimals = decimals
        return number_text


def number(value: float, decimals: int = 0, *, signed: bool = False) -> str:
    """Return a number in the current language, as a `NumberText`. NaN becomes a dash."""
    if math.isnan(value):
        return NO_VALUE
    sign = "+" if signed else ""
    # The format code "z" writes -0.0 as 0.0.
    text = localised(f"{value:{sign}z,.{decimals}f}").replace("-", "−")
    if math.isinf(value):
        return text
    # Adding 0 turns -0.0 into 0.0.
    return NumberText.of(text, round(float(value), decimals) + 0.0, decimals)


def percent(number_text: str) -> str:
    """Return a number with the percent sign, spaced as the language has it."""
    return _("{number}%", number=number_text)


def p_value(value: float) -> str:
    """Return a P value to two decimals, or to three if it is under 0.1."""
    if value < SMALLEST_P_VALUE:
        return f"<{number(SMALLEST_P_VALUE, 3)}"
    return number(value, 3 if value < 0.1 else 2)


def counted(how_many: float, noun: str) -> str:
    """Return a count with its noun, such as "2 sites". This is only for English."""
    amount = f"{how_many:,.0f}" if how_many == round(how_many) else f"{how_many:.4g}"
    return f"{amount} {noun}" if how_many == 1 else f"{amount} {noun}s"


def years(time: float) -> str:
    """Return a length of time, such as "5 years"."""
    return ngettext("{count} year", "{count} years", time)


def span(first: object, last: object) -> str:
    """Return a range with an en dash, or one value if both ends are the same."""
    return str(first) if first == last else f"{first}–{last}"


def with_en_dash(name: str) -> str:
    """Return the name of a range, such as the period 2018-2022, with an en dash for its hyphen."""
    return name.replace("-", "–")


def printable(text: object) -> str:
    """Return text from the user's files without the characters that could break a page."""
    return unicodedata.normalize("NFC", UNPRINTABLE.sub(" ", str(text)))


def capitalised(text: str) -> str:
    """Return the text with its first letter in upper case, and the rest unchanged."""
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    """Return the text with a capital letter and a full stop."""
    return capitalised(text) + ("" if text.endswith(".") else ".")


def caption(*parts: str) -> str:
    """Return the parts as one sentence each. Empty parts are left out."""
    return " ".join(sentence(part) for part in parts if part)


def joined(items: Iterable[str], conjunction: Literal["and", "or"] = "and") -> str:
    """Return a list in words: "a, b and c", or "a, b or c"."""
    *other_items, final_item = list(items) or [""]
    if not other_items:
        return final_item
    if conjunction == "or":
        return _("{others} or {last}", others=", ".join(other_items), last=final_item)
    return _("{others} and {last}", others=", ".join(other_items), last=final_item)


def join_with_commas(*parts: str) -> str:
    """Return the parts with commas between them. Empty parts are left out."""
    return ", ".join(part for part in parts if part)


def join_with_semicolons(parts: Iterable[str]) -> str:
    """Return the parts with semicolons between them, spaced as the language has it."""
    return _("{first}; {second}", first="", second="").join(parts)


def join_with_colon(first: str, second: str) -> str:
    """Return two texts with a colon between them, spaced as the language has it."""
    return _("{what}: {whose}", what=first, whose=second)


def csv_number(value: float, decimals: int | None) -> str:
    """Return a number for a CSV file. NaN becomes blank.

    If `decimals` is None, the number has six significant digits.
    """
    if math.isnan(value):
        return ""
    return f"{value:z.6g}" if decimals is None else f"{value:z.{decimals}f}"


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Write a CSV file that is safe to open in a spreadsheet.

    It has a byte-order mark, and no text in it can be taken for a formula.
    """

    @cache
    def safe_cell(text: str) -> str:
        """Return a text as it is written. Most cells repeat a few texts."""
        return _not_a_formula(printable(text))

    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in [columns, *rows]:
            writer.writerow(map(safe_cell, row))


def _not_a_formula(text: str) -> str:
    """Return the text, with an apostrophe before it if a spreadsheet would run it as a formula."""
    is_formula = text.lstrip().startswith(tuple("=+-@")) and not NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text
