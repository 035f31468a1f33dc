"""Numbers and words, written the same way everywhere."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from stagesurv.reporting.language import N_, _, filled, localised, ngettext, unlocalised

WITHHELD = N_("withheld")
# How a note of caution begins, and what marks its number.
CAUTION, STAR = "Caution: ", "*"
NO_VALUE = "–"
NUMBER = re.compile(r"[-−+]?\d[\d,]*(\.\d+)?")
# Control characters, those that reverse the text's direction, and those that XML forbids.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def plain(text: object) -> str:
    return unicodedata.normalize("NFC", UNPRINTABLE.sub(" ", str(text)))


def number(value: float, decimals: int = 0, *, signed: bool = False) -> str:
    if math.isnan(value):
        return NO_VALUE
    return localised(f"{value:{'+' if signed else ''}z,.{decimals}f}").replace("-", "−")


def value_of(text: str) -> float | None:
    """The inverse of `number`."""
    own = unlocalised(text)
    return float(own.replace(",", "").replace("−", "-")) if NUMBER.fullmatch(own) else None


def percent(text: str) -> str:
    return _("{number}%", number=text)


def caution(reason: str) -> str:
    """The note of a cell that is to be read with caution."""
    return _("Caution: {reason}.", reason=reason)


def is_caution(note: str) -> bool:
    before, _reason, after = _("Caution: {reason}.").partition("{reason}")
    return note.startswith(CAUTION) or (note.startswith(before) and note.endswith(after))


def p_value(value: float) -> str:
    return f"<{number(0.001, 3)}" if value < 0.001 else number(value, 3 if value < 0.1 else 2)


def counted(how_many: float, noun: str) -> str:
    amount = f"{how_many:,.0f}" if how_many == round(how_many) else f"{how_many:.4g}"
    return f"{amount} {noun}{'' if how_many == 1 else 's'}"


def years(time: float) -> str:
    return ngettext("{count} year", "{count} years", time)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    return capitalised(text) + ("" if text.endswith(".") else ".")


def joined(items: Iterable[str], last: str = "and") -> str:
    *others, final = list(items) or [""]
    pair = _("{others} and {last}") if last == "and" else _("{others} or {last}")
    return filled(pair, others=", ".join(others), last=final) if others else final


def clauses(parts: Iterable[str]) -> str:
    return _("{first}; {second}", first="", second="").join(parts)


def titled(what: str, whose: str) -> str:
    return _("{what}: {whose}", what=what, whose=whose)


def span(first: object, last: object) -> str:
    return str(first) if first == last else f"{first}–{last}"


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """With a byte-order mark and with formulas disarmed, as it may be opened in a spreadsheet."""

    def disarmed(text: str) -> str:
        is_formula = text.lstrip().startswith(tuple("=+-@")) and not NUMBER.fullmatch(text)
        return f"'{text}" if is_formula else text

    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([disarmed(plain(text)) for text in row] for row in [columns, *rows])


def csv_number(value: float, decimals: int | None) -> str:
    if math.isnan(value):
        return ""
    return f"{value:z.6g}" if decimals is None else f"{value:z.{decimals}f}"
