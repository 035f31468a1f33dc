"""A regression's parameters in each stratum: their approximate posterior, and how to find it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.imputation.shrinkage import Prior, Solution, solve

MOST_STEPS = 100
# Newton's method stops within about this many standard errors, squared, and then takes that step.
CLOSE_ENOUGH = 0.01

# One stratum's log likelihood, its gradient, and minus its Hessian.
Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True)
class Posterior:
    """Normal. `mean`, `root` and `shared` have an entry for each stratum.

    A stratum's parameters are mean + root @ z + shared @ w, where z is its own standard normal
    vector and w is one for all. For a number, that is per unit of the error's standard deviation.
    """

    mean: Floats
    root: Floats
    shared: Floats
    squared_error: float = 0.0
    error_df: int = 0

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> Floats:
        own = self.root @ rng.standard_normal((*self.mean.shape, 1))
        common = self.shared @ rng.standard_normal(self.shared.shape[2])
        return self.mean + spread * (own[:, :, 0] + common)

    def covariance(self, stratum: int) -> Floats:
        root, shared = self.root[stratum], self.shared[stratum]
        return root @ root.T + shared @ shared.T

    def covariance_times(self, vectors: Floats) -> Floats:
        """The covariance of all the strata's parameters, times a vector with a row for each."""
        own = self.root @ (self.root.mT @ vectors[:, :, None])
        return own[:, :, 0] + self.shared @ np.einsum("gij,gi->j", self.shared, vectors)


def find_peak(
    likelihoods: Sequence[Likelihood], prior: Prior, start: Floats
) -> tuple[Posterior, float]:
    """By Newton's method, with the log posterior there. The prior makes it strictly concave."""

    def evaluated(at: Floats) -> tuple[float, Floats, Floats]:
        parts = [likelihood(own) for likelihood, own in zip(likelihoods, at, strict=True)]
        values, gradients, informations = zip(*parts, strict=True)
        return sum(values), np.array(gradients), np.array(informations)

    at = np.broadcast_to(start, (len(likelihoods), len(prior.sd)))
    value, gradient, information = evaluated(at)
    height = value - prior.penalty(at)
    for _ in range(MOST_STEPS):
        # The likelihood is taken as quadratic, with this slope at zero.
        slope = gradient + (information @ at[:, :, None])[:, :, 0]
        found = solve(information, slope, prior)
        step = found.mean - at
        rise = (step * gradient).sum() - (step[:, None] @ information @ step[..., None]).sum() / 2
        promised = value + rise - prior.penalty(found.mean)
        if 2 * (promised - height) < CLOSE_ENOUGH * len(likelihoods):
            return _posterior(found), promised
        for _ in range(MOST_STEPS):
            there = evaluated(at + step)
            if (reached := there[0] - prior.penalty(at + step)) >= height:
                break
            step = step / 2
        at, height, (value, gradient, information) = at + step, reached, there
    raise ArithmeticError("The imputation model did not converge. Try fewer predictors.")


def _posterior(found: Solution) -> Posterior:
    root = np.linalg.inv(np.linalg.cholesky(found.precision)).mT
    if len(root) == 1:
        return Posterior(found.mean, root, found.pull)
    common = np.linalg.inv(np.linalg.cholesky(found.common_precision)).T
    return Posterior(found.mean, root, found.pull @ common)
