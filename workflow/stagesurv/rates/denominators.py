"""Fit the population, and the deaths, to one site of the annual report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.quality.records import FlawKind
from stagesurv.rates.grid import Grid, Population
from stagesurv.rates.records import RateSite
from stagesurv.rates.standards import FIVE_YEAR_STARTS, RateStandard, nearest_starts


def rows_for_site(counts: pd.DataFrame, site: RateSite) -> pd.DataFrame:
    """Return the rows of the population or of the deaths that are of a site's years and people.

    They get the columns that `Grid.cells` needs.
    """
    is_kept = counts["year"].between(*site.years)
    for variable, levels in site.levels_left_out.items():
        if variable in counts:
            is_kept &= ~counts[variable].isin(levels)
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
    is_covered = _has_residents(person_years)
    is_covered[np.isin(grid.years, site.unregistered_years)] = False

    # A region that joins or leaves the registry also moves the total. One that is renamed does not.
    moves_total = any(flaw.unless_grouped_by for flaw in site.flaws)
    for flaw in site.flaws:
        if flaw.kind is FlawKind.ABSENT and flaw.level in grid.regions:
            region = grid.regions.index(flaw.level)
            is_absent = np.isin(grid.years, range(int(flaw.start), int(flaw.end)))
            if moves_total:
                is_covered[is_absent & (person_years[:, :, region].sum(axis=(1, 2)) > 0), -1] = (
                    False
                )
            is_covered[is_absent, region] = False
    return Population(grid, person_years, is_covered, _fitted(standards, grid), site.periods)


def mortality_population(
    site: RateSite,
    population: pd.DataFrame,
    deaths: pd.DataFrame,
    standards: Sequence[RateStandard],
) -> Population:
    """Return the residents among whom a site's deaths occur, in the years that the deaths cover."""
    age_starts = sorted({*_shared_age_starts(population)} & {*_shared_age_starts(deaths)})
    by_region = site.region_variable in population and site.region_variable in deaths
    grid = _grid(site, population, age_starts, standards, by_region)
    person_years = _person_years(grid, rows_for_site(population, site))
    is_covered = _has_residents(person_years)
    is_covered[~np.isin(grid.years, deaths["year"].unique())] = False
    return Population(grid, person_years, is_covered, _fitted(standards, grid), site.periods)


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
        left_out = site.levels_left_out.get(variable, ())
        return tuple(level for level in levels.cat.categories if level not in left_out)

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


def _has_residents(person_years: Floats) -> Mask:
    """Return whether each [year, region] has residents. The last region stands for them all."""
    by_region = person_years.sum(axis=(1, 3))
    return np.column_stack([by_region[:, :-1], by_region.sum(axis=1)]) > 0


def _fitted(standards: Sequence[RateStandard], grid: Grid) -> tuple[RateStandard, ...]:
    return tuple(standard.for_age_groups(grid.age_starts) for standard in standards)
