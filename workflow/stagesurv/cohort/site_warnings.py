"""Warns of values of the site variable that put tumours in the wrong site group, or in none.

`sites` has the site of each row that an entry may analyse, and `place` is what a warning names.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.site_codes import (
    ICD9_CODE,
    TOPOGRAPHY_NUMBER,
    Definitions,
    has_code,
    names_that_may_need_a_standard,
)
from stagesurv.errors import listed
from stagesurv.messages import Finding
from stagesurv.messages import cohort as messages
from stagesurv.messages.codes import SITE_CODES_LACK_LETTER, SITES_SEEM_ICD9

# There is a warning if more than this share of the rows is in no group.
MAX_UNGROUPED = 0.05
# The detail of a warning gives this many examples.
MAX_EXAMPLES = 5

# Codes that ICD-10 has and ICD-O-3 topography lacks: melanomas, lymphomas and their like.
ONLY_IN_ICD10 = ("C43", "C45-C46", "C81-C96")
# ICD-O-3 topography files those tumours under the blood, the skin and the lymph nodes.
BLOOD_SKIN_AND_NODES = ("C42", "C44", "C77")
# Other cancers of the skin, and the benign, are in no group on purpose.
UNGROUPED_ON_PURPOSE = ("C44", "D00-D48")
# ICD-10 has none of these codes. They arise if a C is put before ICD-9's, such as 174 for breast.
ICD9_WITH_LETTER = re.compile(r"C(14[13-79]|15[67]|167|17[4-7]|19[1-8]|20[1-8])")


def name_warnings(
    sites: pd.Series, definitions: Definitions, names_with_standard: list[str], place: str
) -> Iterator[Finding]:
    """Warn of sites without ICD-10 codes that may be given the wrong age standard.

    `names_with_standard` are the sites to which the user has given a standard.
    """
    levels = list(sites.cat.categories)
    if np.mean([site[:1].isdecimal() for site in levels]) > 0.5:
        yield Finding(place, messages.SITES_ARE_NUMBERS())
        yield from _icd9_warning(sites, list(filter(_is_surely_icd9, levels)), place)
        return
    unknown_names = names_that_may_need_a_standard(
        sites[~sites.isin(names_with_standard)], definitions, bool(names_with_standard)
    )
    if unknown_names:
        detail = f"Such as {listed(unknown_names[:MAX_EXAMPLES])}."
        yield Finding(place, messages.SITE_NAMES_UNKNOWN(), detail)


def code_warnings(sites: pd.Series, is_in_any_group: Mask, place: str) -> Iterator[Finding]:
    """Warn of codes of another kind among ICD-10 codes, and of many rows in no group."""
    is_surely_icd10 = has_code(sites, ONLY_IN_ICD10).any()
    if not is_surely_icd10 and has_code(sites, BLOOD_SKIN_AND_NODES).any():
        yield Finding(place, messages.SITES_SEEM_TOPOGRAPHY())

    is_lost = ~is_in_any_group & ~has_code(sites, UNGROUPED_ON_PURPOSE)
    lost_codes = _commonest_first(sites[is_lost])
    icd9_codes = list(filter(_is_surely_icd9, lost_codes))
    impossible_codes = list(filter(ICD9_WITH_LETTER.fullmatch, _commonest_first(sites)))
    # A few impossible codes are typing errors.
    if sites.isin(impossible_codes).mean() > MAX_UNGROUPED:
        icd9_codes += impossible_codes
    yield from _icd9_warning(sites, icd9_codes, place)
    bare_numbers = list(filter(TOPOGRAPHY_NUMBER.fullmatch, lost_codes))
    if bare_numbers and not icd9_codes:
        detail = f"Such as {listed(bare_numbers[:MAX_EXAMPLES])}."
        yield Finding(place, SITE_CODES_LACK_LETTER(), detail)
    if is_lost.mean() > MAX_UNGROUPED:
        message = messages.MANY_ROWS_IN_NO_SITE_GROUP(share=round(100 * MAX_UNGROUPED))
        yield Finding(place, message, f"Such as {listed(lost_codes[:MAX_EXAMPLES])}.")


def _is_surely_icd9(code: str) -> bool:
    """Return whether a code is of ICD-9 and has a subsite. A bare 180 may also be C18.0."""
    return len(code) > 3 and bool(ICD9_CODE.fullmatch(code))


def _icd9_warning(sites: pd.Series, icd9_codes: list[str], place: str) -> Iterator[Finding]:
    """Warn of these codes of ICD-9, if any row has one."""
    if count := int(sites.isin(icd9_codes).sum()):
        detail = f"That is {count:,} rows, such as {listed(icd9_codes[:MAX_EXAMPLES])}."
        yield Finding(place, SITES_SEEM_ICD9(name=str(sites.name)), detail)


def _commonest_first(sites: pd.Series) -> list[str]:
    """Return the sites that some row has, the commonest first."""
    counts = sites.value_counts()
    return list(counts.index[counts > 0])
