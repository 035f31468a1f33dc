"""How statistics offices write ages, years and sexes."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

from stagesurv.reading.codes import fold

MALE, FEMALE, BOTH = "Male", "Female", "Both sexes"
SEX_WORDS = {
    MALE: "m h male males man men boys mle homme hommes masculin männer männlich mann mannen "
    "hombre hombres maschi maschio uomini homens masculino män menn mænd mies miehet moški "
    "muži mężczyźni",
    FEMALE: "f w k female females woman women girls fmle femme femmes féminin frau frauen weiblich "
    "vrouw vrouwen mujer mujeres femmine femmina donne mulheres femenino feminino kvinna kvinnor "
    "kvinne kvinner kvinde kvinder nainen naiset ženske ženy kobiety",
    BOTH: "t total both all persons btsx ensemble insgesamt totale totaal totalt",
}
SEX_OF_WORD = {word: sex for sex, words in SEX_WORDS.items() for word in words.split()}
# Rows that sum others, or are of no known age.
NO_AGE = re.compile(r"total|all( ages)?|unk(nown)?")
OLDEST, YEARS = 130, (1700, 2200)

AGE_PREFIX = re.compile(r"^(agegroup_)?(years?|aged?|y|from)[_ ]?")
AGE_UNIT = re.compile(r" ?(years?( old| of age)?|yrs?)\b")
UNDER = re.compile(r"(?:<|under|less than|lt) ?(\d{1,3})")
OPEN = re.compile(
    r"(?:ge|>=|≥) ?(\d{1,3})|(\d{1,3}) ?(?:\+|-|plus|(?:and|or|&) (?:over|more|older|above))"
)
BAND = re.compile(r"(\d{1,3})(?: ?(?:-|to|t) ?(\d{1,3}))?")
PERIOD = r"(\d{4})(?: ?(?:-|/|to) ?(\d{4}|\d\d))?"
YEAR = re.compile(rf"(?:x|y|yr|year|_)?[_ ]?(?:{PERIOD}([-+])?|(\d{{4}})-01-01)")


class Span(NamedTuple):
    """Ages or years. `last` is -1 where only the first is stated."""

    first: int
    last: int = -1
    # An age with all above it; or a year that another row replaces.
    is_marked: bool = False


def age_span(label: str) -> Span | None:
    """67, 1-4, <1, 85 and over, Y_LT1, Y_GE85, AGE85PLUS and their like."""
    for part in _parts(label):
        text = fold(AGE_UNIT.sub("", AGE_PREFIX.sub("", part)).replace("\u2014", "-"))
        if under := UNDER.fullmatch(text):
            span = Span(0, int(under[1]) - 1)
        elif top := OPEN.fullmatch(text):
            span = Span(int(top[1] or top[2]), is_marked=True)
        elif band := BAND.fullmatch(text):
            span = Span(int(band[1]), int(band[2] or -1))
        else:
            continue
        if max(span[:2]) <= OLDEST and (span.last < 0 or span.first <= span.last):
            return span
    return None


def year_span(label: str) -> Span | None:
    """2010, 2010-2014 or 2009-11."""
    found = YEAR.fullmatch(fold(label))
    if not found:
        return None
    first, end = int(found[1] or found[4]), found[2]
    last = first if not end else int(end) if len(end) == 4 else first + (int(end) - first) % 100
    if not YEARS[0] <= first <= last <= min(YEARS[1], first + 50):
        return None
    # In a year of new borders the Human Mortality Database has 1959- and then 1959+.
    return Span(first, last, found[3] == "-")


def year_in(title: str) -> str | None:
    """The one year or period that a title names."""
    found = {own[0] for own in re.finditer(rf"(?<!\d){PERIOD}(?!\d)", fold(title))}
    found = {own for own in found if year_span(own)}
    return found.pop() if len(found) == 1 else None


def sex_of(label: str, among: Iterable[str] = ()) -> str | None:
    """MALE, FEMALE or BOTH. Beside H for hombre, M is mujer."""
    for part in _parts(label):
        word = re.sub(r"^sex_| sexes$|^\d+[ .=-]+", "", part)
        if word == "m" and "h" in map(fold, among):
            return FEMALE
        if word in SEX_OF_WORD:
            return SEX_OF_WORD[word]
    return None


def sex_in(title: str) -> str | None:
    """The one sex that a title, or the name of a file or column, names."""
    text = re.sub(r"^([mf])ltper", r"\1_", fold(title))
    words = re.findall(r"[^\W\d_]+", text)
    found = {SEX_OF_WORD.get(word) for word in words if len(word) > 1 or word in "mf"}
    found &= {MALE, FEMALE}
    return found.pop() if len(found) == 1 else None


def code_and_label(text: str) -> list[str]:
    """The whole, and the halves of `F:Females` or `nMx - age-specific death rate`."""
    return list(dict.fromkeys([text, *re.split(r": ?| - (?=\D)", text, maxsplit=1)]))


def _parts(label: str) -> list[str]:
    return code_and_label(fold(html.unescape(label)))
