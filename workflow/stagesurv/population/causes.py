"""The ICD-10 codes that a cause of death stands for, which may be a range or a list of them.

A cause is held as the set of its subsites. Each is a number: C18.7 is 2187, as C is letter 2.
"""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import groupby

Subsites = frozenset[int]
# Subsites, or the names of sites that have no codes.
Sites = frozenset[int | str]

SUBSITES_PER_LETTER, SUBSITES_PER_CATEGORY = 1000, 10
_CODE = r"([a-z]) ?(\d\d)(?:[.,]?(\d)\d?)?"
# C18, C18.7, C187, C33-C34 or C33-34, on its own or within a label.
CODE_OR_RANGE = re.compile(
    rf"(?<![^\W_]){_CODE}(?: ?(?:[-\u2013]|to) ?([a-z])? ?(\d\d)(?:[.,]?(\d))?)?(?!\d)",
    re.IGNORECASE,
)
# What a label names after one of these words is not part of the cause.
EXCEPT = re.compile(r"\b(?:ex[ck]\w*|without|but|sauf|ohne|uten|utom)\b", re.IGNORECASE)
# A range belongs to a site group that has these shares of its subsites and of its cases. So C00-C97
# is all sites, although that group is without C44, but it is not all sites but the lung.
MIN_SHARE_OF_SUBSITES, MIN_SHARE_OF_CASES = 0.9, 0.98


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
# Deaths are seldom or never coded to these sites of the cases.
SITES_NOT_CERTIFIED = subsites_of("C42, C44, C77-C79, D00-D49")
# Certificates use these codes far more often than registries do.
ILL_DEFINED_SITES = subsites_of("C26, C39, C76-C80, C97")


def sites_in(*codes: str) -> Sites:
    """Return the subsites of some codes and ranges. A name without codes stands for itself."""
    return frozenset().union(*(subsites_of(code) or {code} for code in codes))


@cache
def categories_of(sites: Sites) -> Sites:
    """Return the three-character codes of some sites, as a certificate often lacks the subsite."""
    return frozenset(
        site // SUBSITES_PER_CATEGORY if isinstance(site, int) else site for site in sites
    )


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
    codes: Iterable[str], group: Sites, cases_by_code: Mapping[str, int]
) -> tuple[list[str], list[str]]:
    """Return the codes of deaths that belong to a site group, and those that lie partly in it.

    Deaths under a code that lies partly in the group, as C18-C21 does in C18, cannot be divided.
    `cases_by_code` has the registry's tumours, which show how much the part outside it matters.
    """
    inside: list[str] = []
    straddling: list[str] = []
    for code in dict.fromkeys(codes):
        sites = sites_in(code)
        if sites <= group or _lies_nearly_within(sites, group, cases_by_code):
            inside.append(code)
        elif sites & group:
            straddling.append(code)
    return inside, straddling


def _lies_nearly_within(cause: Sites, group: Sites, cases_by_code: Mapping[str, int]) -> bool:
    """Return whether a group has nearly all the subsites of a cause, and nearly all its cases."""
    if len(cause & group) < MIN_SHARE_OF_SUBSITES * len(cause):
        return False
    cases = cases_in_group = 0
    for code, count in cases_by_code.items():
        sites = (sites_in(code) & cause) - SITES_NOT_CERTIFIED
        if sites:
            cases += count
        if sites & group:
            cases_in_group += count
    return cases_in_group >= MIN_SHARE_OF_CASES * cases


def codes_near_group(codes: Iterable[str], group: Sites) -> list[str]:
    """Return the codes that are in a group, or that a range which belongs to it could hold."""
    subsites = [site for site in group if isinstance(site, int)]
    reach = group
    if subsites:
        margin = int(len(subsites) * (1 / MIN_SHARE_OF_SUBSITES - 1))
        reach = group.union(range(min(subsites) - margin, max(subsites) + margin + 1))
    return [code for code in codes if sites_in(code) & group or sites_in(code) <= reach]
