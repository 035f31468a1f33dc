"""What a value's spelling says: that it is no value, an unknown, or another value respelt."""

import re
from collections.abc import Iterable
from string import ascii_lowercase

from stagesurv.reading.codes import fold

# How R, pandas, Stata, SAS, SPSS, databases and spreadsheets write that there is no value.
NO_VALUE = (
    *("", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "(null)", "\\n", "(blank)"),
    *("#n/a", "#na", "#nv", "#null!", "._", *(f".{letter}" for letter in ascii_lowercase)),
)
# These too, except in a column that also has a plus.
DASHES = ("-", "--", "---", "\u2013", "\u2014")
# A formula that failed, or a column too narrow to show its number.
SPREADSHEET_ERROR = r"#[^\s\d#]{3,15}(/0)?[!?]|#{3,}|Err:\d{3}"
UNKNOWN = re.compile(
    r"(.* )?(unknown|unstaged|missing|not (known|stated|recorded|available|coded)|no data)\b.*"
    r"|unk|nk|n/k|x|none given|blank\(s\)|unbekannt|ukjent|ukendt|okänd|tuntematon|inconnue?"
    r"|onbekend|desconocid[oa]|sconosciuto"
)
YES = ("1", "y", "yes", "true", "t", "ja", "x")
ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
ROMAN_NUMERAL = re.compile(r"\b(iv|i{1,3})(?=([abc]\d?)?\b)")
PREFIX = re.compile(r"^(stage|stadium|stade|stadio|grade|grad)[ _:.]*(?=\d|[iv]+[abc]?\b|[a-dx]$)")
SAME_WORD = {"y": "yes", "n": "no"}
SAME_SEX = dict.fromkeys(("m", "man", "men", "males"), "male") | dict.fromkeys(
    ("f", "w", "woman", "women", "females"), "female"
)


def has_roman_numerals(values: Iterable[object]) -> bool:
    """A lone I may be a letter, but not beside II, III or IV."""
    return any(own[1] != "i" for v in values for own in ROMAN_NUMERAL.finditer(_bare(v)))


def level_key(value: object, is_roman: bool = False, is_sex: bool = False) -> str:
    """The same for all spellings of a level: `Stage II A` and `2a`, or `C18,7` and `C187`."""
    text = _bare(value)
    if is_roman:
        text = ROMAN_NUMERAL.sub(lambda numeral: ROMAN[numeral[1]], text)
    text = re.sub(r"^([a-z]) ?(\d\d)[., ](\d\d?)$", r"\1\2\3", text)
    text = re.sub(r"^(\d+),(\d\d?)$", r"\1.\2", text)
    text = re.sub(r"(?<=[^\W\d]{2})(-(?=[^\W\d]{2})|\.$)", "", text).replace("ized", "ised")
    text = fold(re.sub(r"(?<!\d)[ _]|[ _](?!\d)", "", text))
    return (SAME_SEX if is_sex else SAME_WORD).get(text, text)


def means_unknown(value: object) -> bool:
    return bool(UNKNOWN.fullmatch(fold(value)))


def is_slip(one: object, other: object) -> bool:
    """Whether two values differ by one slip of the finger, within a long word."""
    words = [fold(own).split() for own in (one, other)]
    if len(words[0]) != len(words[1]):
        return False
    unlike = [pair for pair in zip(*words, strict=True) if pair[0] != pair[1]]
    if len(unlike) != 1 or not "".join(unlike[0]).isalpha() or max(map(len, unlike[0])) < 6:
        return False
    short, long = sorted(unlike[0], key=len)
    at = next((k for k, letter in enumerate(short) if letter != long[k]), len(short))
    a, b = short[at:], long[at:]
    return a == b[1:] or a[1:] == b[1:] or a == b[1::-1] + b[2:]


def _bare(value: object) -> str:
    return PREFIX.sub("", fold(value))
