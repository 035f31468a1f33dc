"""Age standards: the published ones, the user's own, and a year's own patients."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import yaml

from stagesurv.arrays import Floats, Integers
from stagesurv.errors import InputError, suggest
from stagesurv.paths import RESOURCES
from stagesurv.settings.analyses import OwnStandard

UNSTANDARDISED = "none"


@dataclass(frozen=True)
class Standard:
    """Age groups that start at `cuts`, with one more below the first, and weights that sum to 1.

    `none` is a single group. An internal standard also has the `patients` that it was taken from.
    """

    name: str
    cuts: tuple[float, ...] = ()
    weights: tuple[float, ...] = (1.0,)
    patients: pd.DataFrame | None = field(default=None, compare=False)
    # The first and last age, in completed years, that it was made for.
    ages: tuple[float, float] = (0.0, np.inf)

    def group_of(self, age: Floats) -> Integers:
        return np.searchsorted(self.cuts, age, side="right")

    def group_name(self, group: int, last: int | None = None) -> str:
        """Of one age group, or of all from it to `last`."""
        last = group if last is None else last
        if last == len(self.cuts):
            return f"{self.cuts[group - 1]:g} and over" if group else "any age"
        if group == 0:
            return f"under {self.cuts[last]:g}"
        return f"{self.cuts[group - 1]:g} to {self.cuts[last] - 1:g}"

    def weight_outside(self, age: Floats) -> float:
        """The share of the weight that falls on patients of ages that the standard is not for."""
        outside = (age < self.ages[0]) | (age >= self.ages[1] + 1)
        if not outside.any():
            return 0.0
        weights = self.individual_weights(age)
        return float(weights[outside].sum() / weights.sum())

    def counts(self, age: Floats) -> Integers:
        return np.bincount(self.group_of(age), minlength=len(self.weights))

    def individual_weights(self, age: Floats) -> Floats:
        """Standard share / observed share of each patient's age group (Rutherford et al. 2020)."""
        group = self.group_of(age)
        return np.asarray(self.weights)[group] * len(age) / self.counts(age)[group]

    def merged(self, age: Floats, least: int) -> "Standard":
        """Join each group with fewer than `least` of these patients to its smaller neighbour."""
        standard = self
        while standard.cuts:
            counts = standard.counts(age)
            needed = np.where(np.asarray(standard.weights) > 0, counts, least)
            sparse = int(needed.argmin())
            if needed[sparse] >= least:
                break
            neighbours = [g for g in (sparse - 1, sparse + 1) if 0 <= g < len(counts)]
            low = min(sparse, min(neighbours, key=counts.__getitem__))
            cuts, weights = list(standard.cuts), list(standard.weights)
            del cuts[low]
            weights[low : low + 2] = [weights[low] + weights[low + 1]]
            standard = replace(standard, cuts=tuple(cuts), weights=tuple(weights))
        return standard


@cache
def published_standards() -> dict[str, dict[str, list[float]]]:
    return yaml.safe_load((RESOURCES / "age_standards.yaml").read_text(encoding="utf-8"))


def standard_name(entry: str | OwnStandard) -> str:
    if isinstance(entry, str):
        return entry
    return entry.name or f"diagnosed_in_{entry.diagnosed_in}"


def make_standard(entry: str | OwnStandard, patients: pd.DataFrame) -> Standard:
    """One entry of `standards`. `patients` are all the analysis's, in the window or not."""
    if entry == UNSTANDARDISED:
        return Standard(UNSTANDARDISED)
    published = published_standards()
    if isinstance(entry, str):
        if entry not in published:
            choices = [UNSTANDARDISED, *published]
            raise InputError(f"{entry!r} is no known standard. {suggest(entry, choices)}")
        own = published[entry]
        standard = _weighted(entry, own["age_groups"], own["weights"])
        return replace(standard, ages=(own["ages"][0], own["ages"][1]))
    if entry.diagnosed_in is not None:
        cuts = published["icss1"]["age_groups"] if entry.age_groups is None else entry.age_groups
        return _internal(entry.diagnosed_in, cuts, patients)
    if entry.name in (UNSTANDARDISED, *published):
        raise InputError(f"{entry.name!r} is a built-in standard. Give yours another name.")
    return _weighted(standard_name(entry), entry.age_groups or (), entry.weights or ())


def _weighted(name: str, age_groups: Sequence[float], weights: Sequence[float]) -> Standard:
    if any(low >= high for low, high in pairwise(age_groups)):
        raise InputError(f"The age_groups of standard {name!r} must rise. Sort them.")
    if len(weights) != len(age_groups) + 1 or sum(weights) <= 0:
        raise InputError(
            f"Standard {name!r} needs {len(age_groups) + 1} weights, not all zero: one for those "
            "under the first of age_groups, and one for the group that starts at each."
        )
    return Standard(name, tuple(age_groups), tuple(w / sum(weights) for w in weights))


def _internal(year: int, cuts: Sequence[float], patients: pd.DataFrame) -> Standard:
    years = patients["diagnosis_year"]
    population = patients[years == year].reset_index(drop=True)
    if population.empty:
        raise InputError(
            f"No patient was diagnosed in {year}, so diagnosed_in cannot use that year. "
            f"Choose one from {years.min()} to {years.max()}."
        )
    group = np.searchsorted(cuts, population["age"].to_numpy(), side="right")
    counts = np.bincount(group, minlength=len(cuts) + 1).tolist()
    name = standard_name(OwnStandard(diagnosed_in=year))
    return replace(_weighted(name, cuts, counts), patients=population)
