"""The ICD-10 codes that a cause of death stands for, which may be a range or a list of them.

A cause is held as the set of its subsites. Each is a number: C18.7 is 2187, as C is letter 2.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import groupby

Subsites = frozenset[int]

SUBSITES_PER_LETTER, SUBSITES_PER_CATEGORY = 1000, 10
_CODE = r"([a-z]) ?(\d\d)(?:[.,]?(\d)\d?)?"
# C18, C18.7, C187, C33-C34 or C33-34, on its own or within a label.
CODE_OR_RANGE = re.compile(
    rf"(?<![^\W_]){_CODE}(?: ?(?:[-\u2013]|to) ?([a-z])? ?(\d\d)(?:[.,]?(\d))?)?(?!\d)",
    re.IGNORECASE,
)
# What a label names after one of these words is not part of the cause.
EXCEPT = re.compile(r"\b(?:ex[ck]\w*|without|but|sauf|ohne|uten|utom)\b", re.IGNORECASE)
# A range belongs to a site group that has this share of its subsites. So C00-C97 is all sites,
# although that group is without C44.
MIN_SHARE_WITHIN = 0.9


@cache
def subsites_of(cause: str) -> Subsites:
    """Return the subsites of all the codes and ranges in a label, such as "Lung (C33, C34)"."""
    included, *excluded = EXCEPT.split(cause, maxsplit=1)
    subsites: set[int] = set()
    for match in CODE_OR_RANGE.finditer(included):
        letter, category, subsite, last_letter, last_category, last_subsite = match.groups()
        if not last_category:
            last_category, last_subsite = category, subsite
        first = _number(letter, category, subsite or "0")
        last = _number(last_letter or letter, last_category, last_subsite or "9")
        subsites.update(range(first, last + 1))
    if not excluded:
        return frozenset(subsites)
    if subsites:
        return frozenset(subsites) - subsites_of(excluded[0])
    # In "Skin, excluding melanoma (C44)" the word is part of the name.
    return subsites_of(excluded[0])


def _number(letter: str, category: str, subsite: str) -> int:
    return (ord(letter.upper()) - ord("A")) * SUBSITES_PER_LETTER + int(category + subsite)


# The chapter of neoplasms.
TUMOURS = subsites_of("C00-D49")


def code_of(subsites: Subsites) -> str:
    """Return subsites as the shortest list of codes and ranges, such as "C17, C22-C25"."""
    ranges = []
    for _, run in groupby(enumerate(sorted(subsites)), key=lambda pair: pair[1] - pair[0]):
        numbers = [number for _, number in run]
        is_of_whole_categories = not (
            numbers[0] % SUBSITES_PER_CATEGORY or len(numbers) % SUBSITES_PER_CATEGORY
        )
        ends = []
        for number in (numbers[0], numbers[-1]):
            letter, digits = divmod(number, SUBSITES_PER_LETTER)
            category, subsite = divmod(digits, SUBSITES_PER_CATEGORY)
            code = f"{chr(ord('A') + letter)}{category:02}"
            ends.append(code if is_of_whole_categories else f"{code}.{subsite}")
        ranges.append("-".join(dict.fromkeys(ends)))
    return ", ".join(ranges)


def causes_in_group(
    codes: Iterable[str], group_codes: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the codes of deaths that belong to a site group, and those that lie partly in it.

    `group_codes` are the group's ICD-10 codes and ranges. Deaths under a code that lies partly in
    the group, as C18-C21 does in C18, cannot be divided. The group's mortality is then unknown.
    """
    group = subsites_of(", ".join(group_codes))
    inside: list[str] = []
    straddling: list[str] = []
    for code in dict.fromkeys(codes):
        subsites = subsites_of(code)
        if shared := subsites & group:
            is_inside = len(shared) >= MIN_SHARE_WITHIN * len(subsites)
            (inside if is_inside else straddling).append(code)
    return inside, straddling
