"""Fit the population, and the deaths, to one site of the annual report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import EVERYONE
from stagesurv.rates.grid import Grid, Population
from stagesurv.rates.records import RateSite
from stagesurv.rates.standards import FIVE_YEAR_STARTS, RateStandard, nearest_starts


def rows_for_site(counts: pd.DataFrame, site: RateSite) -> pd.DataFrame:
    """Return the rows of the population or of the deaths that are of a site's years and sex.

    They get the columns that `Grid.cells` needs.
    """
    is_kept = counts["year"].between(*site.years)
    if site.sex:
        is_kept &= counts["sex"] == site.sex
    rows = counts[is_kept]
    return rows.rename(columns={"age_from": "age", site.region_variable: "region"})


def incidence_population(
    site: RateSite, population: pd.DataFrame, standards: Sequence[RateStandard]
) -> Population:
    """Return the residents among whom a site's tumours arise, in the years that are registered."""
    residents = rows_for_site(population, site)
    age_starts = _shared_age_starts(population)
    if site.age_starts:
        age_starts = [age for age in age_starts if age in site.age_starts]
    grid = _grid(site, population, age_starts, standards, site.region_variable in population)
    person_years = _person_years(grid, residents)
    has_residents = _years_with_residents(grid, person_years)
    is_registered = ~np.isin(grid.years, site.unregistered_years)
    covered_years = {region: years & is_registered for region, years in has_residents.items()}
    for region, absent_years in site.absent_years_by_region.items():
        if region in grid.regions:
            is_absent = np.isin(grid.years, list(absent_years))
            covered_years[region] &= ~is_absent
            if site.total_lacks_absent_regions:
                # The nation's residents would include some whose tumours are not registered.
                covered_years[EVERYONE] &= ~(is_absent & has_residents[region])
    return Population(grid, person_years, covered_years, _fitted(standards, grid), site.periods)


def mortality_grid(
    site: RateSite,
    population: pd.DataFrame,
    deaths: pd.DataFrame,
    standards: Sequence[RateStandard],
) -> Grid:
    """Return the grid by which both the population and the deaths can be counted."""
    age_starts = sorted({*_shared_age_starts(population)} & {*_shared_age_starts(deaths)})
    by_region = site.region_variable in population and site.region_variable in deaths
    return _grid(site, population, age_starts, standards, by_region)


def mortality_population(
    site: RateSite,
    population: pd.DataFrame,
    grid: Grid,
    is_year_known: Mask,
    standards: Sequence[RateStandard],
) -> Population:
    """Return the residents among whom a site's deaths occur, in the years that those are known."""
    person_years = _person_years(grid, rows_for_site(population, site))
    has_residents = _years_with_residents(grid, person_years)
    covered_years = {region: years & is_year_known for region, years in has_residents.items()}
    return Population(grid, person_years, covered_years, _fitted(standards, grid), site.periods)


def _shared_age_starts(counts: pd.DataFrame) -> list[float]:
    """Return the ages at which some group starts or ends, and which lie inside no group."""
    groups = counts[["age_from", "age_to"]].drop_duplicates().to_numpy(float)
    ages = np.unique([0, *groups[np.isfinite(groups)]])
    is_inside = (groups[:, :1] < ages) & (ages < groups[:, 1:])
    return list(ages[~is_inside.any(axis=0)].tolist())


def _grid(
    site: RateSite,
    population: pd.DataFrame,
    age_starts: Sequence[float],
    standards: Sequence[RateStandard],
    by_region: bool,
) -> Grid:
    """Return a site's grid, with only those of the age groups that some rate needs."""

    def levels_of(variable: str) -> tuple[str, ...]:
        levels = population[variable].astype("category").cat.remove_unused_categories()
        return tuple(levels.cat.categories)

    wanted_starts = [FIVE_YEAR_STARTS, *(standard.age_starts for standard in standards)]
    needed_starts = {age for starts in wanted_starts for age in nearest_starts(starts, age_starts)}
    return Grid(
        years=range(site.years[0], site.years[1] + 1),
        sexes=(site.sex,) if site.sex else levels_of("sex"),
        regions=levels_of(site.region_variable) if site.region_variable and by_region else (),
        age_starts=tuple(sorted(needed_starts)),
    )


def _person_years(grid: Grid, residents: pd.DataFrame) -> Floats:
    return grid.count(grid.cells(residents), residents["person_years"].to_numpy(float))


def _years_with_residents(grid: Grid, person_years: Floats) -> dict[str, Mask]:
    """Return which years have residents, in each region and in "all"."""
    # [year, region]
    totals = person_years.sum(axis=(1, 3))
    by_region = {region: totals[:, number] > 0 for number, region in enumerate(grid.regions)}
    return by_region | {EVERYONE: totals.sum(axis=1) > 0}


def _fitted(standards: Sequence[RateStandard], grid: Grid) -> tuple[RateStandard, ...]:
    return tuple(standard.for_age_groups(grid.age_starts) for standard in standards)
