"""The standard populations of incidence and mortality, and how they are fitted to age groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.errors import InputError, suggest
from stagesurv.resource_files import read_resource
from stagesurv.settings.analyses import CustomStandard

DEFAULT_STANDARDS = ("europe2013", "world")
# The five-year age groups, from 0-4 to 85+.
FIVE_YEAR_STARTS = tuple(range(0, 90, 5))


@dataclass(frozen=True)
class RateStandard:
    """A standard population. Its last age group is open."""

    name: str
    # The first age of each group, from 0.
    age_starts: tuple[float, ...]
    # They add up to 1.
    weights: tuple[float, ...]

    def for_age_groups(self, age_starts: Sequence[float]) -> "RateStandard":
        """Return the standard in age groups that can be made from groups with these first ages.

        Each of the standard's limits moves to the nearest of `age_starts`. The standard's people
        are taken to be spread evenly within each of its groups, and so move with the limits.
        """
        starts = nearest_starts(self.age_starts, age_starts)
        share_below = np.cumsum([0, *self.weights[:-1]])
        share_below_starts = np.interp(starts, self.age_starts, share_below)
        weights = np.diff([*share_below_starts, 1])
        return RateStandard(self.name, starts, tuple(weights.tolist()))

    def is_altered_in(self, fitted: "RateStandard") -> bool:
        """Return whether fitting did more than join the oldest age groups."""
        return fitted.age_starts != self.age_starts[: len(fitted.age_starts)]


# A crude rate is a standardised rate with one age group.
CRUDE = RateStandard("none", (0,), (1.0,))


def nearest_starts(wanted: Sequence[float], available: Sequence[float]) -> tuple[float, ...]:
    """Return the available first ages that are nearest to the wanted ones, each once.

    None is above the last wanted age, since an open age group cannot be divided.
    """
    candidates = np.array([age for age in available if age <= wanted[-1]])
    nearest = np.abs(np.subtract.outer(wanted, candidates)).argmin(axis=1)
    return tuple(np.unique(candidates[nearest]).tolist())


def rate_standards(entries: Sequence[str | CustomStandard] | None) -> list[RateStandard]:
    """Return the standards that `annual_report.rate_standards` names, and then the crude rate's."""
    standards = [_standard_of(entry) for entry in entries or DEFAULT_STANDARDS]
    names = [standard.name for standard in standards]
    if len(set(names)) < len(names):
        raise InputError("annual_report.rate_standards: two standards have one name. Remove one.")
    return standards if CRUDE in standards else [*standards, CRUDE]


def _standard_of(entry: str | CustomStandard) -> RateStandard:
    """Return a built-in standard by its name, or the user's standard after checking it."""
    place = "annual_report.rate_standards"
    built_in = _built_in_standards()
    if isinstance(entry, str):
        if entry not in built_in:
            raise InputError(f"{place}: there is no standard {entry!r}. {suggest(entry, built_in)}")
        return built_in[entry]
    if not entry.name or entry.age_groups is None or not entry.weights:
        raise InputError(f"{place}: a rate's standard needs name, age_groups and weights.")
    if entry.name in built_in:
        raise InputError(f"{place}: {entry.name!r} is a built-in standard. Choose another name.")
    age_starts = (0, *entry.age_groups)
    if (np.diff(age_starts) <= 0).any():
        raise InputError(f"{place}: the age_groups of {entry.name!r} must rise. Sort them.")
    if len(entry.weights) != len(age_starts) or not any(entry.weights):
        raise InputError(
            f"{place}: {entry.name!r} needs {len(age_starts)} weights, not all of them 0. The "
            "first is for the ages below the first of its age_groups."
        )
    return RateStandard(entry.name, age_starts, tuple(_as_shares(entry.weights).tolist()))


@cache
def _built_in_standards() -> dict[str, RateStandard]:
    weights_by_name = read_resource("rate_standards.yaml")
    standards = {
        name: RateStandard(
            name, tuple(range(0, 5 * len(weights), 5)), tuple(_as_shares(weights).tolist())
        )
        for name, weights in weights_by_name.items()
    }
    return standards | {CRUDE.name: CRUDE}


def _as_shares(weights: Sequence[float]) -> Floats:
    return np.divide(weights, sum(weights))
