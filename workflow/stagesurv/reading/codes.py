"""When two spellings mean the same code, and which codes a value in the config stands for."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from stagesurv.errors import InputError, suggest

# 7, +7, 07 or 7.0. The groups are the minus sign and the digits.
WHOLE_NUMBER = re.compile(r"\+?(-?)0*(\d+)(?:[.,]0*)?")
# C18, C18.7 or C187.
ICD_10_CODE = r"[a-z]\d\d(?:[.,]?\d{1,2})?"
# An ICD-9 code or a morphology code. These count as ICD codes only in a range.
NUMERIC_CODE = r"\d{3,4}(?:\.\d)?"
ICD_RANGE = re.compile(
    rf"(?P<first>{ICD_10_CODE})(?: ?- ?(?P<last>{ICD_10_CODE}|\d\d(?:\.\d)?))?"
    rf"|(?P<first_number>{NUMERIC_CODE}) ?- ?(?P<last_number>{NUMERIC_CODE})"
)
# In a file, the subsite may also follow a comma or a space.
ICD_CODE_IN_FILE = re.compile(
    r"(?P<site>[a-z] ?\d\d|\d{3,4})(?:\.|[, _-](?=\d\b)|, ?(?=\d\d?\b))?(?P<subsite>\d{0,2})"
)
# 8140 as M-8140, or with its thousands grouped by a spreadsheet.
MORPHOLOGY = re.compile(r"^(?:m[- ]?)?([89])[., ']?(\d{3})")
# Denmark puts a D before every code of a diagnosis.
ICD_CODE_AT_START = re.compile(r"(?:d(?=[a-z]\d\d))?([a-z] ?\d\d.*)")
# A tumour's code in a label such as "Caecum (C18.0)", or a short range such as C33-34.
ICD_CODE_IN_LABEL = re.compile(r"\b[cd] ?\d\d(?:[.,]?\d\d?)?\b(?: ?[-,+/] ?\d\d\b)?")
# Cyrillic and Greek letters, in lower case, whose capitals look like these Latin ones.
LOOK_ALIKES = str.maketrans("авсенікмортхαβεηικμνορτχ", "abcehikmoptxabehikmnoptx")
# In the natural order, text comes after every number.
AFTER_ALL_NUMBERS = 10**18


def trimmed(value: Any) -> str:
    """Return a value as text, without stray or invisible spaces."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text))
    return " ".join(text.split())


@lru_cache(maxsize=100_000, typed=True)
def normalised(value: Any) -> str:
    """Return the form in which codes and names are compared.

    Letter case and the spelling of a whole number make no difference. But 1.10 is not 1.1.
    """
    text = trimmed(value).casefold().replace("\u2013", "-").replace("\u2019", "'")
    whole_number = WHOLE_NUMBER.fullmatch(text)
    return whole_number[1] + whole_number[2] if whole_number else text


def without_accents(text: str) -> str:
    """Return a text with plain letters: é becomes e, and the one character Ⅱ becomes II."""
    letters = unicodedata.normalize("NFKD", text)
    unmarked = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", unmarked)


def with_latin_letters(text: str) -> str:
    """Return a code in lower case with Latin letters in place of those that only look like them."""
    return text if text.isascii() else without_accents(text).translate(LOOK_ALIKES)


@lru_cache(maxsize=100_000, typed=True)
def bare_icd_code(value: Any) -> str:
    """Return a value in lower case, and without what stands before its ICD-10 code, if it has one.

    `Caecum (C18.0)`, Denmark's `DC18.0`, and `C18.0` with a Cyrillic C all give `c18.0`. A label
    with several codes, such as `Bowel (C18-C20)`, is left as it is.
    """
    text = trimmed(value).casefold()
    latin_text = with_latin_letters(text)
    if code_at_start := ICD_CODE_AT_START.match(latin_text):
        return code_at_start[1]
    codes = ICD_CODE_IN_LABEL.findall(latin_text)
    return codes[0] if len(codes) == 1 and ICD_CODE_IN_FILE.fullmatch(codes[0]) else text


def starts_with_icd_code(value: Any) -> bool:
    """Return whether a value starts like an ICD-10 code, as `C18.0` and `C18.0 Caecum` do."""
    return bool(ICD_CODE_AT_START.match(with_latin_letters(trimmed(value).casefold())))


def natural_order(value: str) -> list[tuple[int, str]]:
    """Return a key for sorting that puts "Stage 2" before "Stage 10"."""
    parts = re.findall(r"\d{1,18}|\D+", normalised(value))
    return [(int(part), "") if part.isdecimal() else (AFTER_ALL_NUMBERS, part) for part in parts]


def positions_matching(config_value: Any, codes: Sequence[Iterable[str]]) -> list[int]:
    """Return the positions of the codes that a value or an ICD range in the config means.

    Each code is given as all its spellings.
    """

    def is_same_code(spelling: str) -> bool:
        return normalised(spelling) == normalised(config_value)

    is_meant = icd_range_test(config_value) or is_same_code
    return [position for position, spellings in enumerate(codes) if any(map(is_meant, spellings))]


def is_icd_code_or_range(config_value: Any) -> bool:
    """Return whether a value in the config is an ICD code or range, such as C18 or C18-C20."""
    return icd_range_test(config_value) is not None


def icd_range_test(config_value: Any) -> Callable[[str], bool] | None:
    """Return a function that says whether a code lies within an ICD code or range.

    Return None if `config_value` is neither an ICD code, such as C18, nor a range, such as C18-C20.
    """
    range_ends = ICD_RANGE.fullmatch(normalised(config_value))
    if not range_ends:
        return None
    first = range_ends["first"] or range_ends["first_number"]
    last = range_ends["last"] or range_ends["last_number"] or first
    if first[0].isalpha() and last[0].isdecimal():
        # C33-34 is short for C33-C34.
        last = first[0] + last
    lowest_code = re.sub("[.,]", "", first)
    highest_code = re.sub("[.,]", "", last)

    def is_in_range(spelling: str) -> bool:
        """Return whether a code, as a file spells it, lies from `lowest_code` to `highest_code`."""
        # A morphology such as M-8140 is first made 8140.
        parts = ICD_CODE_IN_FILE.match(MORPHOLOGY.sub(r"\1\2", bare_icd_code(spelling)))
        if not parts or parts["site"][0].isalpha() != lowest_code[0].isalpha():
            # It is no ICD code, or only one of the two starts with a letter. A file may still
            # hold the range itself as its value.
            return normalised(spelling) == normalised(config_value)
        code = parts["site"].replace(" ", "") + parts["subsite"]
        # A site is in a range if all its subsites are. So C18 is in C18.0-C18.9.
        first_subsite = code.ljust(len(lowest_code), "0")
        last_subsite = code.ljust(len(highest_code), "9")[: len(highest_code)]
        return lowest_code <= first_subsite and last_subsite <= highest_code

    return is_in_range


def levels_meant(
    levels: Sequence[str], value: Any, aliases: Mapping[str, Sequence[str]]
) -> list[str]:
    """Return the levels that a value in the config could mean.

    The exact spelling is tried first, then other spellings, and then each level's aliases.
    """
    if trimmed(value) in levels:
        return [trimmed(value)]
    normalised_value = normalised(value)
    respelt_levels = [level for level in levels if normalised(level) == normalised_value]
    if respelt_levels:
        return respelt_levels
    return [
        level for level in levels if normalised_value in map(normalised, aliases.get(level, ()))
    ]


def match_level(
    levels: Sequence[str],
    value: Any,
    where: str,
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """Return the one level that a value in the config means, or stop with an error.

    `where` is the key of the config that the error names. `aliases` has each level's other
    spellings.
    """
    candidates = levels_meant(levels, value, aliases or {})
    if len(candidates) != 1:
        raise InputError(
            f"{where}: there is no level {str(value)!r}. {suggest(value, candidates or levels)}"
        )
    return candidates[0]
