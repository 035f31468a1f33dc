"""The prior that lets a model be as rich as its data can bear.

A stratum's parameters are the common ones plus its own departures. Given the common parameters the
strata are independent, so the work grows only in proportion to their number.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats

# Each log odds ratio has a normal prior with this standard deviation: it has no weight beside a
# few dozen patients, but keeps separation and empty cells finite (Gelman et al. 2008).
PRIOR_SD = 2.5
CONSTANT_SD = 20.0
# That of a shrunk term, and of a stratum's departure: it weighs as much as about 20 patients.
# Estimating it from the data would pull unlike groups together, as each departure is weakly known.
SHRUNK_SD = 0.5
# Groups differ more freely in their mix of levels.
CONSTANT_DEPARTURE_SD = 1.5


@dataclass(frozen=True)
class Prior:
    # The parameters' precision, were every standard deviation 1.
    shape: Floats
    sd: Floats
    departure_sd: Floats

    @cached_property
    def common(self) -> Floats:
        return self.shape / np.outer(self.sd, self.sd)

    @cached_property
    def departures(self) -> Floats:
        return self.shape / np.outer(self.departure_sd, self.departure_sd)

    def penalty(self, at: Floats) -> float:
        """Minus the log prior of the strata's parameters, with the common ones integrated out."""
        if len(at) == 1:
            return float(at[0] @ self.common @ at[0] / 2)
        centre, own = at.mean(axis=0), self.departures
        common = np.linalg.solve(self.common + len(at) * own, len(at) * own @ centre)
        apart = at - common
        return float((common @ self.common @ common + (apart @ own * apart).sum()) / 2)


@dataclass(frozen=True)
class Solution:
    """The posterior under a quadratic likelihood. A lone stratum has no common parameters."""

    mean: Floats
    # Each stratum's, given the common parameters, and how its mean moves with them.
    precision: Floats
    pull: Floats
    common_precision: Floats


def solve(information: Floats, slope: Floats, prior: Prior) -> Solution:
    """From each stratum's information, and the slope of its log likelihood at zero."""
    if len(slope) == 1:
        precision = information + prior.common
        mean = np.linalg.solve(precision[0], slope[0])[None]
        return Solution(mean, precision, np.empty((*mean.shape, 0)), np.empty((0, 0)))
    precision = information + prior.departures
    covariance = np.linalg.inv(precision)
    pull = covariance @ prior.departures
    together = prior.common + (information @ pull).sum(axis=0)
    common = np.linalg.solve(together, np.einsum("gij,gi->j", pull, slope))
    mean = (covariance @ slope[:, :, None])[:, :, 0] + pull @ common
    return Solution(mean, precision, pull, (together + together.T) / 2)
