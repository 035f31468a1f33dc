"""Which month a word names, in the official language of any country. The names are Babel's.

Loading all the languages takes most of a second, so that is done only for words that are not
English.
"""

import re
from collections.abc import Iterable
from functools import cache

from stagesurv.reading.codes import without_accents

# Austria and Peru have names of months that the other countries of their language lack.
REGIONAL_LOCALES = ("de_AT", "es_PE")
MIN_LETTERS = 3


def month_numbers(words: Iterable[str]) -> dict[str, int]:
    """Return the month, from 1 to 12, of each of a column's words that names one.

    Give all the words together, since they show the language: "listopad" is November in Polish and
    October in Croatian. The languages that know most of the words decide. A word on which they
    disagree names no month, unless it is English.
    """
    plain_words = {word: _plain(word) for word in words if len(word) >= MIN_LETTERS}
    distinct_words = {word for word in plain_words.values() if word.isalpha()}
    month_by_word = dict(_months_in("en"))
    if not distinct_words <= month_by_word.keys() | _english_weekdays():
        known_counts = {
            locale: len(distinct_words & _months_in(locale).keys()) for locale in _locales()
        }
        most_known = max(known_counts.values())
        likeliest = [locale for locale, count in known_counts.items() if count == most_known]
        for word in distinct_words:
            # A name, such as the Dutch "mei", comes before a short form of another language's.
            for table_of in (_names_in, _months_in):
                tables = [table_of(locale) for locale in likeliest]
                if meanings := {table[word] for table in tables if word in table}:
                    break
            if len(meanings) == 1:
                month_by_word[word] = meanings.pop()
    return {
        word: month_by_word[plain] for word, plain in plain_words.items() if plain in month_by_word
    }


def _plain(word: str) -> str:
    """Return a word in lower case, without accents or a closing full stop."""
    return without_accents(word.casefold()).rstrip(".")


@cache
def _names_in(locale: str) -> dict[str, int]:
    """Return the month of each name and usual abbreviation in one language."""
    from babel.dates import get_month_names

    return {
        _plain(name): month
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for month, name in get_month_names(width, context, locale).items()
    }


@cache
def _months_in(locale: str) -> dict[str, int]:
    """Return the month of each name in one language, and of each way of shortening it.

    A name is shortened to its first letters, or to its first letter and its consonants, as "Mrz"
    for März. A short form that fits two months, as "jui" in French, is left out.
    """
    months_by_word: dict[str, set[int]] = {}
    for name, month in _names_in(locale).items():
        short_forms = {name[:length] for length in range(MIN_LETTERS, len(name) + 1)}
        consonants = name[0] + re.sub("[aeiou]", "", name[1:])
        for form in (*short_forms, consonants):
            months_by_word.setdefault(form, set()).add(month)
    return {word: min(months) for word, months in months_by_word.items() if len(months) == 1}


@cache
def _english_weekdays() -> set[str]:
    """Return the names of the weekdays, which programs write before a date."""
    from babel.dates import get_day_names

    names = [*get_day_names("wide", locale="en").values()]
    return {_plain(form) for name in names for form in (name, name[:MIN_LETTERS])}


@cache
def _locales() -> list[str]:
    """Return Babel's name of each language that is official in some country."""
    from babel.core import get_global
    from babel.localedata import exists

    official_languages = {
        language
        for languages in get_global("territory_languages").values()
        for language, facts in languages.items()
        if facts["official_status"] in ("official", "de_facto_official")
    }
    return [*filter(exists, sorted(official_languages)), *REGIONAL_LOCALES]
