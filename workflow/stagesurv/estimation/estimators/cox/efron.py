"""The derivatives of Efron's partial likelihood under late entry, in time linear in the patients.

The k-th of d tied deaths sees the risk set with k / d of the dying taken out. With m and V the
mean and covariance of x there, weighted by exp(x b), and any function g of time,

    score(g) = sum over deaths of g (x - m),    information(g) = sum over deaths of g V

The test of proportional hazards (Grambsch and Therneau 1994) is the score test of adding g(t) x
to the model, as in R's cox.zph, with g = 1 - Kaplan-Meier just before t. lifelines' own test rests
on residuals that do not allow for late entry.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class FollowUp:
    entry: Floats
    exit: Floats
    died: Mask
    stratum: Integers

    @cached_property
    def _places(self) -> tuple[Integers, Integers, int]:
        """On one line of all strata's times of death, a patient is at risk in [first, after)."""
        times = np.unique(self.exit[self.died])
        entry, exit_ = (
            self.stratum * (len(times) + 1) + times.searchsorted(own, "right")
            for own in (self.entry, self.exit)
        )
        line = np.unique(exit_[self.died])
        return line.searchsorted(entry, "right"), line.searchsorted(exit_, "right"), len(line)

    @cached_property
    def place_of_death(self) -> Integers:
        return self._places[1][self.died] - 1

    @cached_property
    def share_removed(self) -> Floats:
        """k / d, for each death."""
        place, order = self.place_of_death, np.argsort(self.place_of_death, kind="stable")
        rank = np.empty(len(place))
        rank[order] = np.arange(len(place)) - place[order].searchsorted(place[order])
        return rank / np.bincount(place)[place]

    def seen_by_deaths(self, values: Floats) -> Floats:
        """For each death, the sum of the patients' values over its risk set."""
        first, after, size = self._places
        change = np.bincount(after, values, size + 1) - np.bincount(first, values, size + 1)
        at_risk = np.cumsum(change[::-1])[::-1][1:]
        dying = np.bincount(self.place_of_death, values[self.died], size)
        return at_risk[self.place_of_death] - self.share_removed * dying[self.place_of_death]

    def seen_by_patients(self, values: Floats) -> Floats:
        """For each patient, the sum of the deaths' values over the risk sets that they are in."""
        first, after, size = self._places
        so_far = np.append(0.0, np.cumsum(np.bincount(self.place_of_death, values, size)))
        total = so_far[after] - so_far[first]
        removed = np.bincount(self.place_of_death, values * self.share_removed, size)
        total[self.died] -= removed[self.place_of_death]
        return total

    def clock(self) -> Floats:
        """g at each death, centred and scaled."""
        times, place, deaths = np.unique(
            self.exit[self.died], return_inverse=True, return_counts=True
        )
        at_risk = np.sort(self.entry).searchsorted(times) - np.sort(self.exit).searchsorted(times)
        g = 1 - np.append(1.0, np.cumprod(1 - deaths / at_risk))[place]
        return (g - g.mean()) / (g.std() or 1.0)


class Derivatives:
    def __init__(self, follow_up: FollowUp, x: Floats, coefficients: Floats) -> None:
        self.follow_up, self.x = follow_up, x
        linear = x @ coefficients
        self._risk = np.exp(linear)
        self._total = follow_up.seen_by_deaths(self._risk)
        sums = [follow_up.seen_by_deaths(self._risk * column) for column in x.T]
        self._means = np.array(sums).T / self._total[:, None]
        self.log_likelihood = float((linear[follow_up.died] - np.log(self._total)).sum())

    def score(self, g: Floats) -> Floats:
        return g @ (self.x[self.follow_up.died] - self._means)

    def information(self, g: Floats) -> Floats:
        weights = self._risk * self.follow_up.seen_by_patients(g / self._total)
        return (self.x.T * weights) @ self.x - (self._means.T * g) @ self._means


def drift(follow_up: FollowUp, x: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """The score of g(t) x, and its covariance given that the coefficients were estimated."""
    at, g = Derivatives(follow_up, x, coefficients), follow_up.clock()
    plain, mixed, timed = (at.information(g**power) for power in range(3))
    return at.score(g), timed - mixed @ np.linalg.solve(plain, mixed)
