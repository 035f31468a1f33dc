"""Counts and person-years as arrays, and the rates that are made from them.

The arrays are [year, sex, region, age]. The axes of sex, region and age each end with one more
entry, for the cases and the residents of whom that is unknown. So if the population is not by
region, the grid has no regions, and everyone is of unknown region.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.analysis.periods import period_name
from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import EVERYONE
from stagesurv.rates.formulas import Rate, risk_to_75, standardised_rate
from stagesurv.rates.records import Years
from stagesurv.rates.standards import CRUDE, FIVE_YEAR_STARTS, RateStandard, nearest_starts
from stagesurv.subgroups import Subgroup

# The annual change is of the last years that have rates, and needs at least the fewer number.
MAX_TREND_YEARS, MIN_TREND_YEARS = 10, 5


class Stratum(NamedTuple):
    """The people of one sex and region, or of all, in some consecutive years."""

    years: Years
    sex: str = EVERYONE
    region: str = EVERYONE

    @property
    def period(self) -> str:
        """Its years as the column `period` has them."""
        return period_name(*self.years)

    @property
    def group(self) -> Subgroup:
        """Its sex and region as the column `group` has them."""
        return Subgroup.of({"sex": self.sex, "region": self.region})


@dataclass(frozen=True)
class Grid:
    """The years, sexes, regions and age groups by which cases and residents are counted."""

    years: range
    sexes: tuple[str, ...]
    regions: tuple[str, ...]
    # The first age of each group, from 0. The last group is open.
    age_starts: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The lengths of the axes [year, sex, region, age]."""
        return len(self.years), len(self.sexes) + 1, len(self.regions) + 1, len(self.age_starts) + 1

    def cells(self, rows: pd.DataFrame) -> Integers:
        """Return the position of each row in the flattened array.

        The rows have the columns `year` and `age`, and may have `sex` and `region`. All the years
        are the grid's. An unknown age is negative. A level that the grid lacks counts as unknown.
        """
        age = np.searchsorted(self.age_starts, rows["age"].to_numpy(), side="right") - 1
        positions = (
            rows["year"].to_numpy(np.intp) - self.years.start,
            _positions(rows, "sex", self.sexes),
            _positions(rows, "region", self.regions),
            age,
        )
        # With "wrap", the position -1 is the last one, which is for the unknown.
        return np.asarray(np.ravel_multi_index(positions, self.shape, mode="wrap"))

    def count(self, cells: Integers, weights: Floats | None = None) -> Floats:
        """Return the number of rows in each cell, or the sum of their weights."""
        return np.bincount(cells, weights, np.prod(self.shape)).reshape(self.shape).astype(float)

    def year_slice(self, years: Years) -> slice:
        """Return where some years are on the axis of years."""
        return slice(years[0] - self.years.start, years[1] - self.years.start + 1)

    def by_age(self, counts: Floats, strata: Sequence[Stratum]) -> Floats:
        """Sum an array [..., year, sex, region, age] over each stratum: [..., stratum, age]."""
        sums = np.zeros((*counts.shape[:-4], len(strata), counts.shape[-1]))
        for number, stratum in enumerate(strata):
            years = self.year_slice(stratum.years)
            sex = _level_slice(self.sexes, stratum.sex)
            region = _level_slice(self.regions, stratum.region)
            sums[..., number, :] = counts[..., years, sex, region, :].sum(axis=(-4, -3, -2))
        return sums

    def in_age_groups(self, by_age: Floats, age_starts: Sequence[float]) -> Floats:
        """Sum the last axis into wider age groups with these first ages, without the unknown."""
        firsts = np.searchsorted(self.age_starts, age_starts)
        return np.add.reduceat(by_age[..., :-1], firsts, axis=-1)

    @property
    def five_year_starts(self) -> tuple[float, ...]:
        """The first ages of the groups 0-4 to 85+, or of the nearest that the grid can make."""
        return nearest_starts(FIVE_YEAR_STARTS, self.age_starts)


def _positions(rows: pd.DataFrame, column: str, levels: tuple[str, ...]) -> Integers:
    """Return the position of each row's value among the levels, or -1 if it is not among them."""
    if column not in rows:
        return np.full(len(rows), -1)
    values = pd.Categorical(rows[column])
    position_of_level = [
        levels.index(level) if level in levels else -1 for level in values.categories
    ]
    # A missing value has the code -1, and so takes the -1 at the end.
    return np.array([*position_of_level, -1])[values.codes]


def _level_slice(levels: tuple[str, ...], level: str) -> slice:
    if level == EVERYONE:
        return slice(None)
    return slice(levels.index(level), levels.index(level) + 1)


@dataclass(frozen=True)
class Population:
    """The residents who are at risk of one site's cancer, or of dying from it."""

    grid: Grid
    # [year, sex, region, age]. A site of one sex has only that sex in its grid.
    person_years: Floats
    # For each region and for "all", whether the cases and the residents of each year are known.
    covered_years: Mapping[str, Mask]
    # In the config's order, and fitted to the grid's age groups. The crude rate's is among them.
    standards: tuple[RateStandard, ...]
    # The report's periods, from the earliest.
    report_periods: tuple[Years, ...]

    @property
    def years(self) -> list[Years]:
        """Each single year."""
        return [(year, year) for year in self.grid.years]

    @cached_property
    def latest_period(self) -> Years | None:
        """The last covered years, as far as they are consecutive and lie in one report period."""
        covered = self._last_covered_years
        if not covered:
            return None
        first_year = max(first for first, _last in self.report_periods if first <= covered[1])
        return max(first_year, covered[0]), covered[1]

    @property
    def periods(self) -> list[Years]:
        """The report's periods, and the latest period with rates if that is shorter."""
        latest = [self.latest_period] if self.latest_period else []
        return list(dict.fromkeys([*self.report_periods, *latest]))

    @property
    def trend_years(self) -> Years | None:
        """The years of the annual change, or None if too few consecutive years are covered."""
        covered = self._last_covered_years
        if not covered or covered[1] - covered[0] + 1 < MIN_TREND_YEARS:
            return None
        return max(covered[0], covered[1] - MAX_TREND_YEARS + 1), covered[1]

    @cached_property
    def _last_covered_years(self) -> Years | None:
        """The last run of consecutive years that are covered."""
        covered = set(compress(self.grid.years, self.covered_years[EVERYONE]))
        if not covered:
            return None
        return max(year for year in covered if year - 1 not in covered), max(covered)

    def strata(
        self, spans: Iterable[Years], *, by_sex: bool = False, by_region: bool = False
    ) -> list[Stratum]:
        """Return the strata of some spans of years, each once.

        With `by_sex`, each sex follows the stratum of all. With `by_region`, there are only the
        single regions.
        """
        sexes = (EVERYONE, *self.grid.sexes) if by_sex else (EVERYONE,)
        regions = self.grid.regions if by_region else (EVERYONE,)
        return [
            Stratum(years, sex, region)
            for years in dict.fromkeys(spans)
            for sex in sexes
            for region in regions
        ]

    def covers(self, stratum: Stratum) -> bool:
        """Return whether the cases and the residents of all the stratum's years are known."""
        return bool(self.covered_years[stratum.region][self.grid.year_slice(stratum.years)].all())

    def by_age(self, counts: Floats, strata: Sequence[Stratum]) -> Floats:
        """Sum an array [..., year, sex, region, age] over each stratum: [..., stratum, age]."""
        return self.grid.by_age(counts, strata)

    def person_years_by_age(self, strata: Sequence[Stratum]) -> Floats:
        """Return the person-years as [stratum, age], with NaN in a stratum that is not covered."""
        is_covered = np.array([self.covers(stratum) for stratum in strata], dtype=bool)
        return np.where(is_covered[:, None], self.by_age(self.person_years, strata), np.nan)

    def rate(
        self,
        counts: Floats,
        strata: Sequence[Stratum],
        standard: RateStandard,
        all_counts: Floats | None = None,
    ) -> Rate:
        """Return the rates of counts that are [..., stratum, age], as [..., stratum].

        The cases of unknown age are taken to have the ages of the others. If the counts are a part
        of `all_counts`, as one stage is of its site, the whole's share of unknown ages is used, so
        that the parts' standardised rates add up to the whole's.
        """
        arrays = self.for_standard(counts, self.person_years_by_age(strata), standard, all_counts)
        return standardised_rate(*arrays, standard.weights)

    def for_standard(
        self,
        counts: Floats,
        person_years: Floats,
        standard: RateStandard,
        all_counts: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return counts and person-years in a standard's age groups, as `rate` needs them."""
        if standard.name == CRUDE.name:
            return counts.sum(axis=-1, keepdims=True), person_years.sum(axis=-1, keepdims=True)
        share = share_of_known_age(counts if all_counts is None else all_counts)
        return (
            self.grid.in_age_groups(counts, standard.age_starts),
            self.grid.in_age_groups(person_years * share, standard.age_starts),
        )

    def risk_to_75(
        self, counts: Floats, strata: Sequence[Stratum], all_counts: Floats | None = None
    ) -> Floats:
        """Return the risk to age 75 of counts that are [..., stratum, age], as `rate` does."""
        starts = self.grid.five_year_starts
        share = share_of_known_age(counts if all_counts is None else all_counts)
        person_years = self.grid.in_age_groups(self.person_years_by_age(strata) * share, starts)
        return risk_to_75(self.grid.in_age_groups(counts, starts), person_years, starts)


def share_of_known_age(counts: Floats) -> Floats:
    """Return the share of the counts [..., age] whose age is known, as [..., 1]. It is 1 for none.

    Person-years that are multiplied by this share give the rates of all the cases.
    """
    totals = counts.sum(axis=-1, keepdims=True)
    return 1 - counts[..., -1:] / np.where(totals > 0, totals, 1)
