"""How statistics offices write ages, years, sexes and the levels of other variables.

Labels are compared as `normalised` gives them: in lower case, and without stray spaces.
"""

import html
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stagesurv.reading.codes import natural_order, normalised
from stagesurv.settings.sources import Recode

MALE, FEMALE, BOTH_SEXES = "Male", "Female", "Both sexes"
SEX_WORDS = {
    MALE: "m h male males man men boys mle homme hommes masculin männer männlich mann mannen "
    "hombre hombres maschi maschio uomini homens masculino män menn mænd mies miehet moški "
    "muži mężczyźni",
    FEMALE: "f w k female females woman women girls fmle femme femmes féminin frau frauen weiblich "
    "vrouw vrouwen mujer mujeres femmine femmina donne mulheres femenino feminino kvinna kvinnor "
    "kvinne kvinner kvinde kvinder nainen naiset ženske ženy kobiety",
    BOTH_SEXES: "t total both all persons btsx ensemble insgesamt totale totaal totalt",
}
SEX_OF_WORD = {word: sex for sex, words in SEX_WORDS.items() for word in words.split()}

# A number outside these limits is not taken for an age, a year or a period.
HIGHEST_AGE = 130
EARLIEST_YEAR, LATEST_YEAR = 1700, 2200
LONGEST_PERIOD = 50
# A column has at most this many labels like "85 and over", and they start at this age or later.
MAX_OUTER_BANDS, MIN_AGE_OF_OPEN_BAND = 4, 65
# Fewer numbers than this are not taken for the middles of bands.
MIN_MIDDLES = 5

AGE_PREFIX = re.compile(r"^(agegroup_)?(years?|aged?|y|from)[_ ]?")
AGE_UNIT = re.compile(r" ?(years?( old| of age)?|yrs?)\b")
AGES_UNDER = re.compile(r"(?:<|under|less than|lt) ?(\d{1,3})")
OPEN_AGE_BAND = re.compile(
    r"(?:ge|>=|≥) ?(\d{1,3})|(\d{1,3}) ?(?:\+|-|plus|(?:and|or|&) (?:over|more|older|above))"
)
AGE_OR_BAND = re.compile(r"(\d{1,3})(?: ?(?:-|to|t) ?(\d{1,3}))?")
YEAR_OR_PERIOD = r"(\d{4})(?: ?(?:-|/|to) ?(\d{4}|\d\d))?"
# A footnote's sign or a few letters after a year, as in 2022*, 2022 (p) and 2013JJ00.
MARK_AFTER_YEAR = r" ?[(\[]?(?:[*†]+|[^\W\d_]{1,4}(?:00)?\.?)[)\]]?"
YEAR_LABEL = re.compile(
    rf"(?:x|y|yr|year|_)?[_ ]?(?:{YEAR_OR_PERIOD}(?:([-+])|{MARK_AFTER_YEAR})?|(\d{{4}})-01-01)"
)
# One or two whole numbers among words of any language. A letter just before a number makes a code.
AGES_AMONG_WORDS = re.compile(r"(?:\D*[^\w.,-]|\D*_|x)?(\d{1,3})(?:(?![.,]\d)\D+(\d{1,3}))?\D*")
PLAIN_NUMBER = re.compile(r"\d{1,3}(?:[.,]\d+)?")
# The width of the age bands of an abridged table.
USUAL_BAND_WIDTH = 5

# One value of a column: its label, if it has one, and then its code.
Spellings = tuple[str, ...]


class Span(NamedTuple):
    """A range of ages or of years, which includes both its ends."""

    first: int
    # It is -1 where only the first is stated.
    last: int = -1
    # For ages, the band is open, as in 85+. For a year, another row replaces this one.
    is_marked: bool = False


def age_span(label: str) -> Span | None:
    """Return the ages that a label means, or None if it is no age.

    It knows 67, 1-4, <1, 85 and over, Y_LT1, Y_GE85, AGE85PLUS and their like.
    """
    for part in _folded_parts(label):
        text = normalised(AGE_UNIT.sub("", AGE_PREFIX.sub("", part)).replace("\u2014", "-"))
        if under_age := AGES_UNDER.fullmatch(text):
            span = Span(0, int(under_age[1]) - 1)
        elif open_band := OPEN_AGE_BAND.fullmatch(text):
            span = Span(int(open_band[1] or open_band[2]), is_marked=True)
        elif band := AGE_OR_BAND.fullmatch(text):
            span = Span(int(band[1]), int(band[2] or -1))
        else:
            continue
        is_in_order = span.last < 0 or span.first <= span.last
        if is_in_order and max(span.first, span.last) <= HIGHEST_AGE:
            return span
    return None


def age_spans(labels: Sequence[str]) -> list[Span | None]:
    """Return the ages that each of a column's distinct labels means, in any language.

    Where `age_span` does not know a label's words, its numbers and its place among the others tell.
    Two numbers are a band, and one is a single age or a band's first. But the lowest label may mean
    "under 1" and the highest "85 and over", which `_with_outer_bands` works out.
    """
    spans = [age_span(label) for label in labels]
    words_by_position = {}
    for position, label in enumerate(labels):
        text = _folded_parts(label)[-1]
        numbers = AGES_AMONG_WORDS.fullmatch(text)
        if spans[position] or not numbers:
            continue
        first, last = int(numbers[1]), int(numbers[2] or -1)
        if max(first, last) <= HIGHEST_AGE and (last < 0 or first <= last):
            spans[position] = Span(first, last)
            if last < 0:
                words_by_position[position] = re.sub(r"[\d ]", "", text)
    return _with_outer_bands(spans, words_by_position)


def _with_outer_bands(
    spans: Sequence[Span | None], words_by_position: Mapping[int, str]
) -> list[Span | None]:
    """Return the spans, with those that mean "under 1" or "85 and over" read so.

    `words_by_position` has the words of each label that is one number among unknown words. Such a
    label is an outer band if few others have its words, and it is the lowest or among the oldest.
    """
    new_spans = list(spans)
    all_spans = [span for span in spans if span]
    first_ages = [span.first for span in all_spans]
    last_ages = {span.last for span in all_spans if span.last > span.first}
    label_counts = Counter(words_by_position.values())
    # Of "under 1 year" and "1 year", the longer comes first.
    for position in sorted(words_by_position, key=lambda place: -len(words_by_position[place])):
        span = spans[position]
        if not span or label_counts[words_by_position[position]] > MAX_OUTER_BANDS:
            continue
        starts_another = first_ages.count(span.first) > 1
        is_among_single_ages = span.first + 1 in first_ages and not starts_another
        if span.first == min(first_ages) > 0 and starts_another:
            new_spans[position] = Span(0, span.first - 1)
            first_ages.append(0)
        elif span.first >= MIN_AGE_OF_OPEN_BAND and not is_among_single_ages:
            # After 80-84, "over 84" starts at 85. After 75-80 and 80-85, "85 and over" does too.
            is_past_band = span.first in last_ages and len(last_ages & set(first_ages)) == 1
            new_spans[position] = Span(span.first + is_past_band, is_marked=True)
    return new_spans


def spans_around_middles(labels: Sequence[str]) -> list[Span | None]:
    """Return the bands of a column's distinct labels if they are middles, and else nothing.

    The band 65-69 may be named 67 or 67.5. The last band has only its first age, since an open
    band has no true middle.
    """
    texts = [normalised(label).replace(",", ".") for label in labels]
    numbers = [float(text) if PLAIN_NUMBER.fullmatch(text) else None for text in texts]
    middles = sorted({number for number in numbers if number is not None})
    if len(middles) < MIN_MIDDLES:
        return []
    width = middles[-2] - middles[-3]
    are_first_ages = middles[-2] % (USUAL_BAND_WIDTH if width >= USUAL_BAND_WIDTH else 1) == 0
    if are_first_ages or not width.is_integer():
        return []
    end: float = math.ceil(middles[-2] + width / 2)
    # This is 0.5 if the middle is that of the completed years, and 0 if it is that of exact ages.
    shift = end - (middles[-2] + width / 2)
    span_of: dict[float | None, Span] = {middles[-1]: Span(int(end))}
    for middle in reversed(middles[:-1]):
        start = 2 * (middle + shift) - end
        if not (start.is_integer() and 0 <= start < end):
            return []
        span_of[middle] = Span(int(start), int(end) - 1)
        end = start
    return [span_of.get(number) for number in numbers]


def is_no_age(label: str) -> bool:
    """Return whether a label is that of a total or an unknown age: a word, or a code like 999."""
    return not re.search(r"\d", label) or bool(re.fullmatch(r"9{3,}|-[19]", normalised(label)))


def year_span(label: str) -> Span | None:
    """Return the years that a label such as 2010, 2010-2014 or 2009-11 means, or else None."""
    match = YEAR_LABEL.fullmatch(normalised(label))
    if not match:
        return None
    start, end, sign, year_of_date = match.groups()
    first = int(start or year_of_date)
    if not end:
        last = first
    elif len(end) == 4:
        last = int(end)
    else:
        # Two digits mean the next year that ends in them.
        last = first + (int(end) - first) % 100
    if not EARLIEST_YEAR <= first <= last <= min(LATEST_YEAR, first + LONGEST_PERIOD):
        return None
    # In a year of new borders the Human Mortality Database has 1959- and then 1959+.
    return Span(first, last, is_marked=sign == "-")


def year_in_title(title: str) -> str | None:
    """Return the year or period that a title names, if it names exactly one."""
    matches = re.finditer(rf"(?<!\d){YEAR_OR_PERIOD}(?!\d)", normalised(title))
    years = {match[0] for match in matches if year_span(match[0])}
    return years.pop() if len(years) == 1 else None


def sex_of(label: str, all_labels: Iterable[str] = ()) -> str | None:
    """Return MALE, FEMALE or BOTH_SEXES, or None if the label is no word for a sex.

    `all_labels` has the column's labels. They matter in Spanish: beside H (hombre), M is a woman.
    """
    for part in _folded_parts(label):
        # This leaves the bare word of "sex_f", "both sexes" and "1 = male".
        word = re.sub(r"^sex_| sexes$|^\d+[ .=-]+", "", part)
        if word == "m" and "h" in map(normalised, all_labels):
            return FEMALE
        if word in SEX_OF_WORD:
            return SEX_OF_WORD[word]
    return None


def sex_in_title(title: str) -> str | None:
    """Return the sex that a title, or the name of a file or column, names, if it names only one."""
    # The Human Mortality Database calls its files mltper and fltper.
    text = re.sub(r"^([mf])ltper", r"\1_", normalised(title))
    words = re.findall(r"[^\W\d_]+", text)
    # Of single letters, only m and f count.
    sexes = {SEX_OF_WORD.get(word) for word in words if len(word) > 1 or word in "mf"}
    sexes &= {MALE, FEMALE}
    return sexes.pop() if len(sexes) == 1 else None


def code_and_label(text: str) -> list[str]:
    """Return the whole text, and the halves of one like `F:Females` or `nMx - death rate`."""
    halves = re.split(r": ?| - (?=\D)", text, maxsplit=1)
    return list(dict.fromkeys([text, *halves]))


def _folded_parts(label: str) -> list[str]:
    """Return the `code_and_label` of a label, in lower case and without HTML escapes."""
    return code_and_label(normalised(html.unescape(label)))


@dataclass(frozen=True)
class Level:
    """One level of a variable, in the life table or in the cases, with all its spellings."""

    name: str
    # Its name, labels and codes, each as `spelling_key` gives it.
    spelling_keys: frozenset[str]
    # For the variable sex, what its words say: MALE, FEMALE or BOTH_SEXES. None for a bare code.
    sex: str | None = None

    @property
    def is_named_in_words(self) -> bool:
        """Whether the level has a name that is more than a number."""
        return not is_number(self.name)


def spelling_key(value: object) -> str:
    """Return the spelling by which levels are compared: North-East is north east and NorthEast."""
    return re.sub(r"(?<=[^\W\d_])[ _-]+(?=\w)", "", normalised(value))


def is_number(value: object) -> bool:
    """Return whether a code is a whole number, with or without a minus sign."""
    return normalised(value).removeprefix("-").isdecimal()


def make_level(variable: str, spellings: Sequence[str], all_spellings: Iterable[str]) -> Level:
    """Return the level that has these spellings, and is named by the first.

    `all_spellings` has the spellings of all the variable's levels.
    """
    sex = None
    if variable == "sex":
        sexes = (sex_of(spelling, all_spellings) for spelling in spellings)
        sex = next(filter(None, sexes), None)
    return Level(spellings[0], frozenset(map(spelling_key, spellings)), sex)


def joined_levels(
    variable: str, values: Iterable[Spellings], recode: Recode
) -> dict[Spellings, Level]:
    """Return the level of each distinct value of a life table's column.

    Spellings of one level are joined, and so are the codes that `recode` lists together.
    """
    # Words come before numbers, so that a joined level is named by a word.
    sorted_values = sorted(
        values, key=lambda value: (is_number(value[0]), natural_order(value[0]), value)
    )
    all_spellings = [spelling for value in sorted_values for spelling in value]
    code_sets_of_recode = [
        frozenset(map(spelling_key, codes)) for codes in recode.values() if len(codes) > 1
    ]
    groups: dict[object, list[Spellings]] = {}
    for value in sorted_values:
        level = make_level(variable, value, all_spellings)
        code_set = next(
            (codes for codes in code_sets_of_recode if codes & level.spelling_keys), None
        )
        # Values are one level if the recode lists them together, or else if they are words for one
        # sex, or else if they have the same name.
        groups.setdefault(code_set or level.sex or spelling_key(level.name), []).append(value)
    level_of: dict[Spellings, Level] = {}
    for group in groups.values():
        group_spellings = [spelling for value in group for spelling in value]
        joined_level = make_level(variable, group_spellings, all_spellings)
        level_of |= dict.fromkeys(group, joined_level)
    return level_of
