"""What the values of the site variable mean: ICD-10 codes, ICD-O-3 codes or names of sites."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.reading.codes import bare_icd_code, icd_range_test, normalised, trimmed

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
# ICD-10 files some tumours by their morphology, where ICD-O-3 topography has only the organ. Each
# entry has the morphologies, the topography in which they count so (None for any), and the ICD-10
# code. The first entry that fits a tumour holds.
BY_MORPHOLOGY = (
    (("8720-8790",), "C44", "C43"),
    (("9050-9055",), "C38", "C45.0"),
    (("9050-9055",), "C48", "C45.1"),
    (("9050-9055",), None, "C45.9"),
    (("9140-9140",), None, "C46"),
    (("9650-9667",), None, "C81"),
    (("9731-9734",), None, "C90"),
    (("9671-9671", "9760-9764"), None, "C88"),
    (("9811-9819", "9835-9837"), None, "C91.0"),
    (("9823-9823",), None, "C91.1"),
    (("9820-9834", "9940-9940", "9948-9948"), None, "C91.7"),
    (("9800-9809",), None, "C95"),
    (("9863-9863", "9875-9876", "9945-9946"), None, "C92.1"),
    (("9860-9860",), None, "C92.9"),
    (("9840-9931",), None, "C92.0"),
    (("9590-9738",), None, "C85"),
    (("9740-9759",), None, "C96"),
    (("9980-9993",), None, "D46"),
    (("9950-9975",), None, "D47.1"),
)

# These words are left out when names of sites are compared.
FILLER_WORDS = ("cancer", "cancers", "of", "the", "s")
# A site's name shares this many letters with that in other languages, as Melanom and Testikel do.
STEM_LENGTH = 5

# The definition of each built-in group by its name, as resources/site_groups.yaml has them.
Definitions = Mapping[str, Mapping[str, Any]]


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
    """Return whether most rows have a value that starts like an ICD-10 code."""
    counts = sites.value_counts()
    coded_count = sum(count for site, count in counts.items() if ICD10_CATEGORY.match(site))
    return bool(coded_count > counts.sum() / 2)


def has_code(column: pd.Series, ranges: tuple[str, ...]) -> Mask:
    """Return which rows have a code in one of these ICD ranges, such as C18 or C18-C20.

    An item of `ranges` that is no ICD code or range, such as a name, is ignored.
    """
    range_tests = list(filter(None, map(icd_range_test, ranges)))
    is_level_in_range = [
        any(is_code_in_range(level) for is_code_in_range in range_tests)
        for level in column.cat.categories
    ]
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

    A tumour keeps its topography code unless an entry of BY_MORPHOLOGY fits it. A code that only
    ICD-10 has stays as it is.
    """
    levels = list(topography.cat.categories)
    level_numbers = topography.cat.codes.to_numpy().astype(np.intp)
    is_unconverted = has_code(topography, TOPOGRAPHIES)
    for morphologies, organ, icd10_code in BY_MORPHOLOGY:
        rows = is_unconverted & has_code(morphology, morphologies)
        if organ:
            rows &= has_code(topography, (organ,))
        if rows.any():
            if icd10_code not in levels:
                levels.append(icd10_code)
            level_numbers[rows] = levels.index(icd10_code)
            is_unconverted &= ~rows
    return pd.Series(pd.Categorical.from_codes(level_numbers, levels), topography.index)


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
