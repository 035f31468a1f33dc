"""Which of a statistics office's deaths belong to one site group, and in which years.

Deaths have a cause and no morphology, so they are grouped by their ICD-10 code alone. A cause
"straddles" a group if only a part of it is in the group, as C18-C21 does for the colon.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.messages import Message
from stagesurv.messages.rates import (
    CAUSES_NOT_COVERED,
    DEATHS_OF_OTHER_PEOPLE,
    DEATHS_OF_UNREGISTERED_SITES,
    SOME_DEATHS_OF_UNREGISTERED_SITES,
)
from stagesurv.population.causes import (
    ILL_DEFINED_SITES,
    Sites,
    categories_of,
    causes_in_group,
    sites_in,
)
from stagesurv.population.counts import YearbookCounts
from stagesurv.rates.denominators import rows_for_site
from stagesurv.rates.grid import Grid
from stagesurv.rates.records import RateSite

# A site, or one of its years, has no mortality if over this share of it is in doubt.
MAX_UNCERTAIN_SHARE = 0.25
# The rates get a note if over this share of the deaths is from cancers that have no case.
MAX_SHARE_UNREGISTERED = 0.05
# Chance may explain why one file has nothing where the other, or another year, has under so many.
MIN_COUNT_BEYOND_CHANCE = 30


class SiteDeaths(NamedTuple):
    """One site's deaths."""

    # [year, sex, region, age]
    counts: Floats
    # [year]: the deaths that may be the site's but are not among the counts.
    uncertain: Floats
    # [year]: whether the file gives the site's deaths.
    is_year_known: Mask
    # Given if the site can have no mortality.
    why_unknown: Message | None
    # What a reader of its rates must know.
    notes: list[Message]


def site_deaths(site: RateSite, counts: YearbookCounts, grid: Grid) -> SiteDeaths:
    """Return a site's deaths on a grid, if they are from the same cancers as its cases."""
    assert counts.deaths is not None
    rows = rows_for_site(counts.deaths, site)
    is_inside, straddles = _sort_causes(site, rows)
    cells, numbers = grid.cells(rows), rows["deaths"].to_numpy(float)
    deaths = grid.count(cells, numbers * is_inside)

    # Each of these is [year].
    certain = deaths.sum(axis=(1, 2, 3))
    straddling = grid.count(cells, numbers * straddles).sum(axis=(1, 2, 3))
    uncertain = straddling + _deaths_lacking(rows, is_inside, grid.years)
    is_uncertain = uncertain > MAX_UNCERTAIN_SHARE * (certain + uncertain)
    is_year_known = np.isin(grid.years, counts.deaths["year"].unique())
    is_year_known &= ~(is_uncertain & (uncertain >= MIN_COUNT_BEYOND_CHANCE))

    is_mostly_certain = uncertain[is_year_known].sum() <= (
        MAX_UNCERTAIN_SHARE * (certain + uncertain)[is_year_known].sum()
    )
    has_causes = is_inside.any() and is_year_known.any() and is_mostly_certain
    share_without_cases = _share_of_deaths_without_cases(site, rows[is_inside])
    why_unknown, notes = None, []
    if counts.has_deaths_of_others:
        why_unknown = DEATHS_OF_OTHER_PEOPLE()
    elif not has_causes or _share_of_dead_without_cause(site, counts.deaths) > MAX_UNCERTAIN_SHARE:
        why_unknown = CAUSES_NOT_COVERED()
    elif share_without_cases > MAX_UNCERTAIN_SHARE:
        why_unknown = DEATHS_OF_UNREGISTERED_SITES()
    elif share_without_cases > MAX_SHARE_UNREGISTERED:
        notes.append(SOME_DEATHS_OF_UNREGISTERED_SITES())
    return SiteDeaths(deaths, uncertain, is_year_known, why_unknown, notes)


def _sort_causes(site: RateSite, rows: pd.DataFrame) -> tuple[Mask, Mask]:
    """Return which rows of deaths have a cause within the site, and which one that straddles it."""
    is_inside, straddles = np.zeros((2, len(rows)), dtype=bool)
    for sex in rows["sex"].unique():
        is_of_sex = (rows["sex"] == sex).to_numpy()
        inside_codes, straddling_codes = causes_in_group(
            rows["code"].unique(), _sites_counted(site, sex), site.cases_by_code
        )
        is_inside |= is_of_sex & rows["code"].isin(inside_codes).to_numpy()
        straddles |= is_of_sex & rows["code"].isin(straddling_codes).to_numpy()
    return is_inside, straddles


def _sites_counted(site: RateSite, sex: str) -> Sites:
    """Return the sites whose tumours count for a site group's incidence, in one sex."""
    sites = sites_in(*site.causes)
    if site.selected_causes is not None:
        sites &= sites_in(*site.selected_causes)
    for other_causes in site.other_causes:
        if other_causes.sex in (None, sex):
            sites -= sites_in(*other_causes.codes)
    return sites


def _deaths_lacking(rows: pd.DataFrame, is_inside: Mask, years: range) -> Floats:
    """Return for each year the usual deaths from those of a site's causes that have none in it.

    Only a cause that is too common to have none by chance counts. Its deaths are not lacking if
    the year has a related code, as when the office changes from C19-C20 to C19 and C20.
    """
    # [cause, year]
    deaths = rows.groupby(["code", "year"], observed=False)["deaths"].sum().unstack(fill_value=0)
    deaths = deaths.reindex(columns=years, fill_value=0)
    usual_deaths = deaths.where(deaths > 0).median(axis=1)
    lacking = np.zeros(len(years))
    for code in rows["code"][is_inside].unique():
        if usual_deaths[code] >= MIN_COUNT_BEYOND_CHANCE:
            is_related = [_share_a_category(code, other_code) for other_code in deaths.index]
            has_none = deaths[is_related].sum().to_numpy() == 0
            lacking[has_none] += usual_deaths[code]
    return lacking


def _share_of_dead_without_cause(site: RateSite, deaths: pd.DataFrame) -> float:
    """Return the share of a site's dead patients whose cancer the file of deaths never has.

    A file of deaths from only some cancers must not pass for one of all sites.
    """
    return _share_unmatched(
        pd.Series(site.dead_by_code, dtype=float), sites_in(*set(deaths["code"]))
    )


def _share_of_deaths_without_cases(site: RateSite, deaths: pd.DataFrame) -> float:
    """Return the share of a site's deaths that are from cancers of which there is no case.

    Nor must a case file of only some cancers. A certificate may give any cancer a vague code.
    """
    registered_sites = sites_in(*site.cases_by_code)
    deaths_by_code = deaths.groupby("code", observed=False)["deaths"].sum()
    vague_codes = [code for code in deaths_by_code.index if sites_in(code) <= ILL_DEFINED_SITES]
    return _share_unmatched(deaths_by_code, registered_sites | sites_in(*vague_codes))


def _share_unmatched(counts_by_code: pd.Series, other_file_sites: Sites) -> float:
    """Return the share of some counts whose code the other file lacks, or 0 if they are few."""
    known_categories = categories_of(other_file_sites)
    unmatched_count = sum(
        count
        for code, count in counts_by_code.items()
        if known_categories.isdisjoint(categories_of(sites_in(str(code))))
    )
    if unmatched_count < MIN_COUNT_BEYOND_CHANCE:
        return 0.0
    return float(unmatched_count / counts_by_code.sum())


def _share_a_category(code: str, other_code: str) -> bool:
    return not categories_of(sites_in(code)).isdisjoint(categories_of(sites_in(other_code)))
