"""A regression's parameters: their approximate posterior, and how to find it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats

# Each log odds ratio has a normal prior with this standard deviation: it has no weight beside a
# few dozen patients, but keeps separation and empty cells finite (Gelman et al. 2008).
PRIOR_SD = 2.5
CONSTANT_SD = 20.0
MOST_STEPS = 100
# Newton's method stops within about this many standard errors, squared, and then takes that step.
CLOSE_ENOUGH = 0.01

# The log posterior, its gradient, and minus its Hessian.
Objective = Callable[[Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True)
class Posterior:
    """Normal, with covariance root @ root.T. For a number, that is per unit of error variance."""

    mean: Floats
    root: Floats
    squared_error: float = 0.0
    error_df: int = 0

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> Floats:
        return self.mean + spread * self.root @ rng.standard_normal(len(self.mean))


def prior_precision(columns: int) -> Floats:
    return np.array([CONSTANT_SD, *[PRIOR_SD] * (columns - 1)]) ** -2.0


def covariance_root(information: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(information)).T


def find_peak(objective: Objective, start: Floats) -> Posterior:
    """Newton's method. The prior makes every objective here strictly concave, so it has a peak."""
    at, (value, gradient, information) = start, objective(start)
    for _ in range(MOST_STEPS):
        step = np.linalg.solve(information, gradient)
        if step @ gradient < CLOSE_ENOUGH:
            return Posterior(at + step, covariance_root(information))
        for _ in range(MOST_STEPS):
            there = objective(at + step)
            if there[0] >= value:
                break
            step = step / 2
        at, (value, gradient, information) = at + step, there
    raise ArithmeticError("The imputation model did not converge. Try fewer predictors.")
