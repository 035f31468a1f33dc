"""Which of a statistics office's deaths belong to one site group.

Deaths have a cause and no morphology, so they are grouped by their ICD-10 code alone. A cause
"straddles" a group if only a part of it is in the group, as C18-C21 does for the colon.
"""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.messages import Message
from stagesurv.messages.rates import CAUSES_NOT_COVERED, DEATHS_OF_OTHER_PEOPLE
from stagesurv.population.causes import causes_in_group
from stagesurv.rates.denominators import rows_for_site
from stagesurv.rates.grid import Grid
from stagesurv.rates.records import RateSite
from stagesurv.reading.codes import is_icd_code_or_range

# A site has no mortality if more than this share of its possible deaths has a straddling cause, or
# of its dead patients have codes that the file of deaths never has.
MAX_SHARE_UNCERTAIN = 0.25
# Below this number of dead patients, a code may lack deaths by chance.
MIN_DEAD_PATIENTS = 30


class SiteDeaths(NamedTuple):
    """One site's deaths, as [year, sex, region, age]."""

    counts: Floats
    # The deaths whose cause straddles the site. They are not among the counts.
    straddling: Floats
    # Given if the site can have no mortality.
    why_unknown: Message | None


def site_deaths(
    site: RateSite, deaths: pd.DataFrame, population: pd.DataFrame, grid: Grid
) -> SiteDeaths:
    """Return a site's deaths on a grid. The two tables are those of `YearbookCounts`."""
    rows = rows_for_site(deaths, site)
    is_inside, straddles = _in_group(rows["code"], site.causes)
    if site.selected_causes is not None:
        is_selected, straddles_selection = _in_group(rows["code"], site.selected_causes)
        is_possible = (is_inside | straddles) & (is_selected | straddles_selection)
        is_inside = is_inside & is_selected
        straddles = is_possible & ~is_inside
    for sex in grid.sexes if site.other_causes else ():
        other_codes = [
            code for other in site.other_causes if other.sex in (None, sex) for code in other.codes
        ]
        is_other, straddles_other = _in_group(rows["code"], other_codes)
        is_of_sex = (rows["sex"] == sex).to_numpy()
        is_possible = (is_inside | straddles) & ~(is_other & is_of_sex)
        is_inside = is_inside & ~((is_other | straddles_other) & is_of_sex)
        straddles = is_possible & ~is_inside

    cells, numbers = grid.cells(rows), rows["deaths"].to_numpy(float)
    counts = grid.count(cells, numbers * is_inside)
    straddling = grid.count(cells, numbers * straddles)
    why_unknown = None
    if _has_other_people(site, deaths, population):
        why_unknown = DEATHS_OF_OTHER_PEOPLE()
    elif (
        not is_inside.any()
        or straddling.sum() > MAX_SHARE_UNCERTAIN * (counts.sum() + straddling.sum())
        or _share_with_absent_codes(site, deaths["code"]) > MAX_SHARE_UNCERTAIN
    ):
        why_unknown = CAUSES_NOT_COVERED()
    return SiteDeaths(counts, straddling, why_unknown)


def _in_group(causes: pd.Series, group_codes: Sequence[str]) -> tuple[Mask, Mask]:
    """Return which causes lie wholly in a group of ICD-10 codes or of names, and which straddle."""
    inside, straddling = causes_in_group(list(causes.unique()), group_codes)
    is_inside = causes.isin([*inside, *group_codes]).to_numpy()
    return is_inside, causes.isin(straddling).to_numpy() & ~is_inside


def _has_other_people(site: RateSite, deaths: pd.DataFrame, population: pd.DataFrame) -> bool:
    """Return whether the report leaves out some residents, whose deaths cannot be left out."""
    return any(
        variable in population
        and variable not in deaths
        and population[variable].isin(levels).any()
        for variable, levels in site.levels_left_out.items()
    )


def _share_with_absent_codes(site: RateSite, causes: pd.Series) -> float:
    """Return the share of a site's dead patients whose cancer the file of deaths never has.

    A file of only some cancers must not pass for one of all sites. Codes are compared by their
    first three characters, as a certificate often lacks the subsite.
    """
    dead_by_category: dict[str, int] = {}
    for code, count in site.dead_by_code.items():
        category = code[:3] if is_icd_code_or_range(code[:3]) else code
        dead_by_category[category] = dead_by_category.get(category, 0) + count
    distinct_causes = pd.Series(causes.unique())
    absent_count = 0
    for category, count in dead_by_category.items():
        if count >= MIN_DEAD_PATIENTS:
            is_inside, straddles = _in_group(distinct_causes, [category])
            absent_count += 0 if (is_inside | straddles).any() else count
    return absent_count / max(sum(dead_by_category.values()), 1)
