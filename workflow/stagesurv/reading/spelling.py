"""What a value's spelling says: that it is no value, or another value respelt.

A `normalised` value is in lower case, without stray spaces, and with a whole number spelt plainly.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from string import ascii_lowercase

from stagesurv.reading.codes import ICD_10_CODE, normalised, with_latin_letters
from stagesurv.reading.stages import WORD_FOR_STAGE

# How R, pandas, Stata, SAS, SPSS, databases and spreadsheets write that there is no value.
NO_VALUE = (
    *("", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "(null)", "\\n", "(blank)"),
    *("#n/a", "#na", "#nv", "#null!", "._"),
    *(f".{letter}" for letter in ascii_lowercase),
)
# These mean no value too, except in a column that also has a plus.
DASHES = ("-", "--", "---", "\u2013", "\u2014")
# A formula that failed, or a column too narrow to show its number.
SPREADSHEET_ERROR = r"#[^\s\d#]{3,15}(/0)?[!?]|#{3,}|Err:\d{3}"
YES = ("1", "y", "yes", "true", "t", "ja", "x")
ARABIC_NUMERALS = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
ROMAN_NUMERAL = re.compile(r"\b(iv|i{1,3})(?=([abc]\d?)?\b)")
STAGE_OR_GRADE_PREFIX = re.compile(
    rf"^({WORD_FOR_STAGE}|grade?)[ _:.]*(?=\d|[iv]+[abc]?\b|[a-dx]$)"
)
SYNONYMS = {"y": "yes", "n": "no"}
SYNONYMS_OF_SEX = {
    **dict.fromkeys(("m", "man", "men", "males"), "male"),
    **dict.fromkeys(("f", "w", "woman", "women", "females"), "female"),
}
# Shorter words that differ by one letter are often different words.
SHORTEST_WORD_WITH_TYPO = 6
# A longer level is free text, and no name of a place.
MAX_NAME_LENGTH = 100


def has_roman_numerals(values: Iterable[object]) -> bool:
    """Return whether any value holds II, III or IV. A lone I may be a letter."""
    return any(
        numeral[1] != "i"
        for value in values
        for numeral in ROMAN_NUMERAL.finditer(_without_prefix(value))
    )


def level_key(value: object, is_roman: bool = False, is_sex: bool = False) -> str:
    """Return a text that is the same for all spellings of one level.

    `C18,7` and `C187` have one key. `is_roman` says that the variable has Roman numerals, and then
    `Stage II A` and `2a` have one key. With `is_sex`, so have `M`, `man` and `male`.
    """
    text = _without_prefix(value)
    if is_roman:
        text = ROMAN_NUMERAL.sub(lambda numeral: ARABIC_NUMERALS[numeral[1]], text)
    # An ICD code gets a Latin letter and loses the mark before its subsite.
    if re.fullmatch(ICD_10_CODE, with_latin_letters(text)):
        text = with_latin_letters(text)
    text = re.sub(r"^([a-z]) ?(\d\d)[., ](\d\d?)$", r"\1\2\3", text)
    # A decimal comma becomes a point.
    text = re.sub(r"^(\d+),(\d\d?)$", r"\1.\2", text)
    # A hyphen between words, and a full stop after the last, make no difference.
    text = re.sub(r"(?<=[^\W\d]{2})(-(?=[^\W\d]{2})|\.$)", "", text)
    text = text.replace("ized", "ised")
    # Nor do spaces and underscores, except between two digits.
    text = normalised(re.sub(r"(?<!\d)[ _]|[ _](?!\d)", "", text))
    synonyms = SYNONYMS_OF_SEX if is_sex else SYNONYMS
    return synonyms.get(text, text)


def differ_by_typo(first: object, second: object) -> bool:
    """Return whether two values differ only by one typing mistake in a long word."""
    first_words = normalised(first).split()
    second_words = normalised(second).split()
    if len(first_words) != len(second_words):
        return False
    differing_pairs = [
        pair for pair in zip(first_words, second_words, strict=True) if pair[0] != pair[1]
    ]
    if len(differing_pairs) != 1:
        return False
    shorter, longer = sorted(differing_pairs[0], key=len)
    if not (shorter + longer).isalpha() or len(longer) < SHORTEST_WORD_WITH_TYPO:
        return False
    # Drop the letters with which both words begin.
    while shorter and shorter[0] == longer[0]:
        shorter, longer = shorter[1:], longer[1:]
    is_letter_left_out = shorter == longer[1:]
    is_letter_replaced = shorter[1:] == longer[1:]
    # `longer[1::-1]` is its first two letters in reverse.
    are_letters_swapped = shorter == longer[1::-1] + longer[2:]
    return is_letter_left_out or is_letter_replaced or are_letters_swapped


def transliterated_pairs(levels: Collection[str]) -> list[tuple[str, str]]:
    """Return the pairs of levels of which one is the other in plainer letters.

    Zürich pairs with Zurich and Zuerich, and `Tyne & Wear` with `Tyne and Wear`. Such levels are
    not joined, since Habo and Håbo are two places.
    """
    levels = [level for level in levels if len(level) <= MAX_NAME_LENGTH]
    level_by_key = {
        _plain_key(level): level for level in levels if "&" in level or not level.isascii()
    }
    if not level_by_key:
        return []
    pairs = []
    for level in levels:
        # In most languages the word for "and" is short.
        spellings = [level]
        for word in re.finditer(r"(?<= )([^\W\d]{1,3}|\+)(?= )", level):
            spellings.append(f"{level[: word.start()]}&{level[word.end() :]}")
        others = {level_by_key.get(_plain_key(spelling), level) for spelling in spellings}
        pairs += [(other, level) for other in sorted(others - {level})]
    return pairs


def _plain_key(level: str) -> str:
    """Return a text that a level shares with its spellings in the letters a to z."""
    letters = []
    for letter in with_latin_letters(level_key(level)):
        # Unicode's name of a letter such as ø or æ says which plain letters it is made from.
        plain = re.match(r"LATIN \w+ \w+ (?:DOTLESS )?(\w\w?)\b", unicodedata.name(letter, ""))
        letters.append(plain[1].lower() if plain else letter)
    # ä, ö and ü are also written with an e, and å as aa.
    return re.sub(r"(?<=[aou])e|(?<=a)a", "", "".join(letters))


def _without_prefix(value: object) -> str:
    """Return the normalised value without a word such as "stage" before its numeral."""
    return STAGE_OR_GRADE_PREFIX.sub("", normalised(value))
