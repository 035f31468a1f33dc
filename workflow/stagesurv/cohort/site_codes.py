"""What the values of the site variable mean: ICD-10 codes, ICD-O-3 codes or names of sites."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.reading.codes import (
    MORPHOLOGY,
    bare_icd_code,
    icd_range_test,
    normalised,
    starts_with_icd_code,
    trimmed,
)
from stagesurv.resource_files import read_resource

# The three characters with which an ICD-10 code starts.
ICD10_CATEGORY = re.compile(r"[a-z] ?\d\d", re.IGNORECASE)
# The start of a tumour's code in ICD-10 or ICD-O-3, in lower case.
TUMOUR_CODE = re.compile(r"(c ?\d\d|d ?[0-4]\d)(?!\d{3})")
# A tumour's code in ICD-9 is from 140 to 239, with or without its subsite.
ICD9_CODE = re.compile(r"(1[4-9]\d|2[0-3]\d)([.,]?\d|[.,]\d\d)?")
# A topography without its C and its point, from 000 to 809.
TOPOGRAPHY_NUMBER = re.compile(r"([0-7]\d|80)\d")
# A morphology with a behaviour of 0 (benign), 1 (borderline) or 2 (in situ), as 8500/2 or 85002.
NOT_MALIGNANT = re.compile(r"[89]\d{3} ?/? ?[012]")
# The codes that ICD-O-3 has as topographies.
TOPOGRAPHIES = ("C00-C42", "C44", "C47-C80")

# These words are left out when names of sites are compared.
FILLER_WORDS = ("cancer", "cancers", "of", "the", "s")
# A site's name shares this many letters with that in other languages, as Melanom and Testikel do.
STEM_LENGTH = 5

# The definition of each built-in group by its name, as resources/site_groups.yaml has them.
Definitions = Mapping[str, Mapping[str, Any]]


@cache
def group_sets() -> dict[str, Any]:
    """Return each built-in set of groups by its name, with its `groups` and usual `standard`."""
    return read_resource("site_groups.yaml")


def is_mix_of_sites(name: str | None) -> bool:
    """Return whether a built-in group is a total, or a rest of unlike cancers.

    Its survival then changes with its mix of sites, so its periods and regions are not compared.
    """
    definitions = [group_set["groups"].get(name, {}) for group_set in group_sets().values()]
    return any(keys.get("total") or keys.get("mixed") for keys in definitions)


def looks_like_site_code(value: object) -> bool:
    """Return whether a value is written like the code of a tumour's site.

    Such are `C18.0`, `DC180`, `Caecum (C18.0)`, `180`, and `153.4` of ICD-9. A bare number may
    well be something else, and `has_icd10_code` is true only of the first three.
    """
    text = trimmed(value)
    is_number = ICD9_CODE.fullmatch(text) or TOPOGRAPHY_NUMBER.fullmatch(text)
    return bool(is_number) or has_icd10_code(text)


def has_icd10_code(value: object) -> bool:
    """Return whether a value holds one tumour's code of ICD-10 or ICD-O-3, with its letter."""
    return bool(TUMOUR_CODE.match(bare_icd_code(value)))


def is_icd10(sites: pd.Series) -> bool:
    """Return whether most rows have the code of a site, and some of those are of ICD-10.

    Labels such as `Colon (C18)` are the names of a registry's own groups. They count as codes only
    if most of them have a subsite, as `Caecum (C18.0)` has.
    """
    counts = sites.value_counts()
    codes = [site for site in counts.index if starts_with_icd_code(site)]
    labels = [site for site in counts.index if has_icd10_code(site) and site not in codes]
    has_subsite = [not ICD10_CATEGORY.fullmatch(bare_icd_code(label)) for label in labels]
    if sum(has_subsite) > len(labels) / 2:
        codes += labels
    numbers = [
        site for site in counts.index if looks_like_site_code(site) and not has_icd10_code(site)
    ]
    return bool(counts[codes].any() and counts[[*codes, *numbers]].sum() > counts.sum() / 2)


def has_code(column: pd.Series, ranges: tuple[str, ...], bare_as_nine: bool = False) -> Mask:
    """Return which rows have a code in one of these ICD ranges, such as C18 or C18-C20.

    An item of `ranges` that is no ICD code or range, such as a name, is ignored. With
    `bare_as_nine`, a code without a subsite counts as its unspecified subsite: C10 as C10.9.
    """
    range_tests = list(filter(None, map(icd_range_test, ranges)))
    is_level_in_range = []
    for level in column.cat.categories:
        is_bare = bare_as_nine and ICD10_CATEGORY.fullmatch(bare_icd_code(level))
        code = f"{bare_icd_code(level)}.9" if is_bare else level
        is_level_in_range.append(any(is_in_range(code) for is_in_range in range_tests))
    return _by_row(column, is_level_in_range)


def is_not_malignant(morphology: pd.Series) -> Mask:
    """Return which tumours are benign, borderline or in situ, by their code's behaviour."""
    by_level = [bool(NOT_MALIGNANT.search(code)) for code in morphology.cat.categories]
    return _by_row(morphology, by_level)


def _by_row(column: pd.Series, by_level: Sequence[bool]) -> Mask:
    """Give each row the answer for its level, and a row without a value False."""
    # A missing value has the code -1, and so takes the False at the end.
    return np.array([*by_level, False])[column.cat.codes.to_numpy()]


def icd10_from_icdo3(topography: pd.Series, morphology: pd.Series) -> pd.Series:
    """Return each tumour's ICD-10 code, as finely as the built-in groups need it.

    A tumour keeps its topography code unless a rule of resources/morphologies.yaml gives it to
    another organ. A code that only ICD-10 has stays as it is.
    """
    levels = list(topography.cat.categories)
    level_numbers = topography.cat.codes.to_numpy().astype(np.intp)
    is_unconverted = has_code(topography, TOPOGRAPHIES)
    # By row, the four digits of the morphology. They are 0 if it is missing or is no code.
    digits = [MORPHOLOGY.match(code.casefold()) for code in morphology.cat.categories]
    number_by_level = [int(parts[1] + parts[2]) if parts else 0 for parts in digits]
    numbers = np.array([*number_by_level, 0])[morphology.cat.codes.to_numpy()]
    for topographies, code_by_morphology in _conversion_rules():
        is_at_site = is_unconverted & has_code(topography, topographies, bare_as_nine=True)
        new_codes = pd.Series(numbers[is_at_site]).map(code_by_morphology)
        for code in new_codes.dropna().unique():
            rows = np.flatnonzero(is_at_site)[(new_codes == code).to_numpy(bool)]
            is_unconverted[rows] = False
            # A tumour that is already in the right organ keeps its subsite.
            rows = rows[~has_code(topography.iloc[rows], (code,))]
            if len(rows):
                if code not in levels:
                    levels.append(code)
                level_numbers[rows] = levels.index(code)
    sites = pd.Categorical.from_codes(level_numbers, levels)
    return pd.Series(sites, topography.index, name=topography.name)


@cache
def _conversion_rules() -> list[tuple[tuple[str, ...], dict[int, str]]]:
    """Return each set of topographies, with the ICD-10 code of each morphology that moves there."""
    conversion = []
    for entry in read_resource("morphologies.yaml"):
        code_by_morphology: dict[int, str] = {}
        for code, ranges in entry["rules"].items():
            for first, last in re.findall(r"(\d+)(?:-(\d+))?", str(ranges)):
                for number in range(int(first), int(last or first) + 1):
                    code_by_morphology.setdefault(number, code)
        conversion.append((tuple(entry.get("at", TOPOGRAPHIES)), code_by_morphology))
    return conversion


def comparable_name(name: str) -> str:
    """Return a name as it is compared: `Hodgkin's lymphoma (C81)` is `hodgkin lymphoma`."""
    without_codes = re.sub(r"\b[cd] ?\d\d", " ", normalised(name))
    words = re.findall(r"[^\W\d_]+", without_codes)
    return " ".join(word for word in words if word not in FILLER_WORDS)


def by_comparable_name(definitions: Definitions) -> Definitions:
    """Return the definitions by the `comparable_name` of each name that a group is known by."""
    return {
        comparable_name(spelling): definition
        for name, definition in definitions.items()
        # `also` lists a group's other names.
        for spelling in (name, *definition.get("also", ()))
    }


def is_other_skin(name: str) -> bool:
    """Return whether a name means cancers of the skin other than melanoma."""
    return bool(re.search(r"non ?melanom|other skin|skin other|^nmsc$", comparable_name(name)))


def names_that_may_need_a_standard(
    sites: pd.Series, definitions: Definitions, user_gave_standards: bool
) -> list[str]:
    """Return the unknown names that may be those of a site with a special age standard.

    A name is unknown if no built-in group has it. If most rows have unknown names, as in another
    language, return every unknown name, unless the user has given some sites a standard. Otherwise
    return those that begin like the name of a group with a special standard.
    """
    known_names = by_comparable_name(definitions)
    counts = sites.value_counts()
    unknown_names = [
        name for name, count in counts.items() if count and comparable_name(name) not in known_names
    ]
    if counts[unknown_names].sum() > counts.sum() / 2 and not user_gave_standards:
        return unknown_names
    stems = tuple(
        comparable_name(name).split()[0][:STEM_LENGTH]
        for name, definition in definitions.items()
        if "standard" in definition
    )
    return [name for name in unknown_names if _has_stem(name, stems)]


def _has_stem(name: str, stems: tuple[str, ...]) -> bool:
    """Return whether a word of the name starts with one of the stems.

    A name with the word "non", such as non-Hodgkin lymphoma, has no stem.
    """
    words = comparable_name(name).split()
    return "non" not in words and any(word.startswith(stems) for word in words)
