"""Tell whether only women or only men can have a site's cancer."""

from collections.abc import Iterable

import pandas as pd

from stagesurv.cohort.site_codes import by_comparable_name, comparable_name, group_sets
from stagesurv.population.causes import Subsites, subsites_of

FEMALE_ORGANS, MALE_ORGANS, BREAST = map(subsites_of, ("C51-C58", "C60-C63", "C50"))
# Where its codes do not tell, a site is of one sex if it has at least so many cases and this share
# of them. The share allows for slips in coding, but not for the men with breast cancer.
MIN_CASES_OF_ONE_SEX, MIN_SHARE_OF_ONE_SEX = 50, 0.998


def only_sex(sites: Iterable[str], sexes: pd.Series) -> str | None:
    """Return the level of sex that a site is limited to, or None if both sexes can have it.

    Args:
        sites: Its ICD-10 codes and ranges, or its names. There are none if they are not known.
        sexes: The sex of each of its cases.
    """
    counts = sexes.value_counts()
    if not counts.any():
        return None
    commonest_sex = str(counts.idxmax())
    subsites_by_site = [_subsites_of_site(site) for site in sites]
    subsites: Subsites = frozenset().union(*subsites_by_site)
    is_of_sexual_organs = subsites <= FEMALE_ORGANS or subsites <= MALE_ORGANS
    if subsites and all(subsites_by_site) and is_of_sexual_organs:
        return commonest_sex
    # Both sexes have the other organs, even if all of a small registry's cases are of one.
    if not (subsites <= FEMALE_ORGANS | BREAST or subsites <= MALE_ORGANS):
        return None
    if counts.max() >= max(MIN_CASES_OF_ONE_SEX, MIN_SHARE_OF_ONE_SEX * counts.sum()):
        return commonest_sex
    return None


def _subsites_of_site(site: str) -> Subsites:
    """Return the subsites of a code, or of a built-in group's name. Any other name has none."""
    definitions = by_comparable_name(group_sets()["icd10"]["groups"])
    codes = definitions.get(comparable_name(site), {}).get("codes", ())
    return subsites_of(site) or subsites_of(", ".join(codes))
