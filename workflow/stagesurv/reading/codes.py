"""When two spellings mean the same code, and which codes a config's value stands for."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from stagesurv.errors import InputError, suggest

WHOLE_NUMBER = re.compile(r"\+?(-?)0*(\d+)(?:[.,]0*)?")
# C18, C18.7 or C187; in a range also ICD-9 and morphology numbers.
ICD = r"[a-z]\d\d(?:[.,]?\d{1,2})?"
ICD_RANGE = re.compile(
    rf"({ICD})(?: ?- ?({ICD}|\d\d(?:\.\d)?))?|(\d{{3,4}}(?:\.\d)?) ?- ?(\d{{3,4}}(?:\.\d)?)"
)
# In a file, the subsite may also follow a comma or a space.
ICD_CODE = re.compile(r"([a-z] ?\d\d|\d{3,4})(?:\.|[, _-](?=\d\b)|, ?(?=\d\d?\b))?(\d{0,2})")
# 8140 as M-8140, or with its thousands grouped by a spreadsheet.
MORPHOLOGY = re.compile(r"^(?:m[- ]?)?([89])[., ']?(\d{3})")


def tidy(value: Any) -> str:
    """Without stray or invisible spaces."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return " ".join(unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).split())


@lru_cache(maxsize=100_000, typed=True)
def fold(value: Any) -> str:
    """Letter case and the spellings of a whole number make no difference. 1.10 is not 1.1."""
    text = tidy(value).casefold().replace("\u2013", "-").replace("\u2019", "'")
    whole = WHOLE_NUMBER.fullmatch(text)
    return whole[1] + whole[2] if whole else text


def natural_order(value: str) -> list[tuple[int, str]]:
    parts = re.findall(r"\d{1,18}|\D+", fold(value))
    return [(int(part), "") if part.isdecimal() else (10**18, part) for part in parts]


def matching(wanted: Any, spellings: Sequence[Iterable[str]]) -> list[int]:
    """Which of these codes, each with all its spellings, a value or an ICD range means."""
    folded = fold(wanted)
    means = icd_test(wanted) or (lambda spelling: fold(spelling) == folded)
    return [k for k, own in enumerate(spellings) if any(map(means, own))]


def icd_test(wanted: Any) -> Callable[[str], bool] | None:
    """If the value is an ICD code or range, a test for the codes within it."""
    pattern = ICD_RANGE.fullmatch(fold(wanted))
    if not pattern:
        return None
    first, last = pattern[1] or pattern[3], pattern[2] or pattern[4] or pattern[1]
    if first[0].isalpha() and last[0].isdecimal():
        last = first[0] + last
    low, high = (re.sub("[.,]", "", end) for end in (first, last))

    def in_range(spelling: str) -> bool:
        folded = tidy(spelling).casefold()
        code = ICD_CODE.match(MORPHOLOGY.sub(r"\1\2", folded))
        if not code or code[1][0].isalpha() != low[0].isalpha():
            return folded == fold(wanted)
        # C18 is in C18.0-C18.9, as all that it stands for is.
        own = code[1].replace(" ", "") + code[2]
        return low <= own.ljust(len(low), "0") and own.ljust(len(high), "9")[: len(high)] <= high

    return in_range


def levels_meant(
    levels: Sequence[str], value: Any, aliases: Mapping[str, Sequence[str]]
) -> list[str]:
    """By its very spelling, or else by another, or else by a code."""
    if tidy(value) in levels:
        return [tidy(value)]
    found = [level for level in levels if fold(level) == fold(value)]
    return found or [k for k in levels if fold(value) in map(fold, aliases.get(k, ()))]


def match_level(
    levels: Sequence[str],
    value: Any,
    where: str,
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """The one level that a config's value means."""
    found = levels_meant(levels, value, aliases or {})
    if len(found) != 1:
        raise InputError(
            f"{where}: there is no level {str(value)!r}. {suggest(value, found or levels)}"
        )
    return found[0]
