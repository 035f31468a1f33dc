"""Age standards, and the names by which a table of estimates refers to them.

A standard is a published one, the user's, or an internal one, which is the age distribution of the
patients who were diagnosed in one year.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers
from stagesurv.errors import InputError, suggest
from stagesurv.resource_files import read_resource
from stagesurv.settings.analyses import CustomStandard
from stagesurv.settings.multi_site import BY_SITE

UNSTANDARDISED = "none"
# An internal standard has the age groups of this one, unless the config gives others.
DEFAULT_AGE_GROUPS_FROM = "icss1"
PUBLISHED_NAME = re.compile(r"(?P<family>icss|nordcan)_?(?P<member>\d|bone|leukaemia|prostate)")


class StandardKind(StrEnum):
    """What a name in the column `standard` of a table of estimates stands for."""

    UNSTANDARDISED = "unstandardised"
    # Such as `icss1`.
    PUBLISHED = "published"
    # Age groups and weights from the config, under the user's name.
    USER_DEFINED = "user_defined"
    # The patients of one year of diagnosis, such as `diagnosed_in_2017`.
    INTERNAL = "internal"
    # A model's prediction for one kind of patient, such as `profile_man_70`.
    PROFILE = "profile"
    BY_SITE = "by_site"


_PREFIXES = {StandardKind.INTERNAL: "diagnosed_in_", StandardKind.PROFILE: "profile_"}
_FIXED_NAMES = {StandardKind.UNSTANDARDISED: UNSTANDARDISED, StandardKind.BY_SITE: BY_SITE}


@dataclass(frozen=True)
class StandardDescription:
    """What the name of a standard says."""

    kind: StandardKind
    # Which one of its kind it is, as a reader sees it: "ICSS 1", "2017", "man 70" or the user's
    # name. It is empty for a kind that has only one standard.
    label: str = ""


def name_standard(kind: StandardKind, key: str | int = "") -> str:
    """Return the name that a standard has in tables.

    `key` is the year of an internal standard, or the name that the config gives to a profile or a
    standard. For example, the internal standard of 2017 is `diagnosed_in_2017`.
    """
    if kind in _FIXED_NAMES:
        return _FIXED_NAMES[kind]
    return f"{_PREFIXES.get(kind, '')}{key}"


def describe_standard(name: str) -> StandardDescription:
    """Return what a name in the column `standard` stands for. This undoes `name_standard`."""
    for kind, fixed_name in _FIXED_NAMES.items():
        if name == fixed_name:
            return StandardDescription(kind)
    for kind, prefix in _PREFIXES.items():
        if name.startswith(prefix):
            key = name.removeprefix(prefix)
            label = key.replace("_", " ") if kind is StandardKind.PROFILE else key
            return StandardDescription(kind, label)
    if published_name := PUBLISHED_NAME.fullmatch(name):
        label = f"{published_name['family'].upper()} {published_name['member']}"
        return StandardDescription(StandardKind.PUBLISHED, label)
    return StandardDescription(StandardKind.USER_DEFINED, name)


@dataclass(frozen=True)
class Standard:
    """Age groups, each with its weight. The standard `none` is a single group."""

    name: str
    # The age at which each group starts, except the youngest, which holds everyone below them.
    cuts: tuple[float, ...] = ()
    # One for each group. They sum to 1.
    weights: tuple[float, ...] = (1.0,)
    # The patients whom an internal standard was taken from.
    patients: pd.DataFrame | None = field(default=None, compare=False)
    # The first and last age, in completed years, that it was made for.
    ages: tuple[float, float] = (0.0, np.inf)

    def group_of(self, age: Floats) -> Integers:
        """Return the number of each patient's age group, counting from 0."""
        return np.searchsorted(self.cuts, age, side="right")

    def group_name(self, group: int, last_group: int | None = None) -> str:
        """Return the ages of one age group in English, such as "45 to 54".

        With `last_group`, return the ages of all the groups from `group` to that one together.
        """
        last_group = group if last_group is None else last_group
        if last_group == len(self.cuts):
            return f"{self.cuts[group - 1]:g} and over" if group else "any age"
        if group == 0:
            return f"under {self.cuts[last_group]:g}"
        return f"{self.cuts[group - 1]:g} to {self.cuts[last_group] - 1:g}"

    def weight_outside(self, age: Floats) -> float:
        """Return the share of the patients' weight that is on ages outside the standard's."""
        youngest, oldest = self.ages
        is_outside = (age < youngest) | (age >= oldest + 1)
        if not is_outside.any():
            return 0.0
        weights = self.individual_weights(age)
        return float(weights[is_outside].sum() / weights.sum())

    def counts(self, age: Floats) -> Integers:
        """Return how many of these patients are in each age group."""
        return np.bincount(self.group_of(age), minlength=len(self.weights))

    def individual_weights(self, age: Floats) -> Floats:
        """Return each patient's weight (Rutherford et al. 2020).

        It is the share of the patient's age group in the standard, divided by its share among
        these patients.
        """
        group = self.group_of(age)
        return np.asarray(self.weights)[group] * len(age) / self.counts(age)[group]

    def merged(self, age: Floats, least_patients: int) -> "Standard":
        """Return the standard with each small age group joined to its smaller neighbour.

        A group is small if it has fewer than `least_patients` of the patients whose ages are `age`.
        The smallest group is joined first, until no group is small or only one is left.
        """
        standard = self
        while standard.cuts:
            counts = standard.counts(age)
            # A group without weight needs no patients, so it counts as large enough.
            sizes = np.where(np.asarray(standard.weights) > 0, counts, least_patients)
            smallest_group = int(sizes.argmin())
            if sizes[smallest_group] >= least_patients:
                break
            neighbours = [
                group
                for group in (smallest_group - 1, smallest_group + 1)
                if 0 <= group < len(counts)
            ]
            smaller_neighbour = min(neighbours, key=counts.__getitem__)
            standard = standard._joined_to_next(min(smallest_group, smaller_neighbour))
        return standard

    def _joined_to_next(self, group: int) -> "Standard":
        """Return the standard in which this age group and the next older one are one group."""
        cuts = list(self.cuts)
        del cuts[group]
        weights = list(self.weights)
        weights[group : group + 2] = [weights[group] + weights[group + 1]]
        return replace(self, cuts=tuple(cuts), weights=tuple(weights))


@cache
def published_standards() -> dict[str, dict[str, list[float]]]:
    """Return the `ages`, `age_groups` and `weights` of each published standard, by its name."""
    return read_resource("age_standards.yaml")


def standard_name(entry: str | CustomStandard) -> str:
    """Return the name that an entry of the config's `standards` has in tables."""
    if isinstance(entry, str):
        return entry
    return entry.name or name_standard(StandardKind.INTERNAL, str(entry.diagnosed_in))


def make_standard(entry: str | CustomStandard, patients: pd.DataFrame) -> Standard:
    """Return the standard that an entry of the config's `standards` asks for.

    `patients` are all those of the analysis, whether or not they are in its calendar window.
    """
    if entry == UNSTANDARDISED:
        return Standard(UNSTANDARDISED)
    if isinstance(entry, str):
        return _published_standard(entry)
    if entry.diagnosed_in is not None:
        return _internal_standard(entry.diagnosed_in, entry.age_groups, patients)
    if entry.name in (UNSTANDARDISED, *published_standards()):
        raise InputError(f"{entry.name!r} is a built-in standard. Give yours another name.")
    return _checked_standard(standard_name(entry), entry.age_groups or (), entry.weights or ())


def _published_standard(name: str) -> Standard:
    definition_by_name = published_standards()
    if name not in definition_by_name:
        choices = [UNSTANDARDISED, *definition_by_name]
        raise InputError(f"{name!r} is no known standard. {suggest(name, choices)}")
    definition = definition_by_name[name]
    standard = _checked_standard(name, definition["age_groups"], definition["weights"])
    youngest, oldest = definition["ages"]
    return replace(standard, ages=(youngest, oldest))


def _internal_standard(year: int, cuts: Sequence[float] | None, patients: pd.DataFrame) -> Standard:
    """Return the standard whose weights are the age distribution of one year's patients.

    `cuts` are the ages at which the groups start, apart from the youngest group.
    """
    if cuts is None:
        cuts = published_standards()[DEFAULT_AGE_GROUPS_FROM]["age_groups"]
    years = patients["diagnosis_year"]
    population = patients[years == year].reset_index(drop=True)
    if population.empty:
        raise InputError(
            f"No patient was diagnosed in {year}, so diagnosed_in cannot use that year. "
            f"Choose one from {years.min()} to {years.max()}."
        )
    group = np.searchsorted(cuts, population["age"].to_numpy(), side="right")
    counts = np.bincount(group, minlength=len(cuts) + 1).tolist()
    name = name_standard(StandardKind.INTERNAL, year)
    return replace(_checked_standard(name, cuts, counts), patients=population)


def _checked_standard(name: str, age_groups: Sequence[float], weights: Sequence[float]) -> Standard:
    """Check that the groups and weights fit together, and scale the weights to sum to 1.

    `age_groups` are the ages at which the groups start, apart from the youngest group.
    """
    if any(low >= high for low, high in pairwise(age_groups)):
        raise InputError(f"The age_groups of standard {name!r} must rise. Sort them.")
    total = sum(weights)
    if len(weights) != len(age_groups) + 1 or total <= 0:
        raise InputError(
            f"Standard {name!r} needs {len(age_groups) + 1} weights, not all zero: one for those "
            "under the first of age_groups, and one for the group that starts at each."
        )
    return Standard(name, tuple(age_groups), tuple(weight / total for weight in weights))
