"""Newton's method for the likelihood's maximum.

On the orthogonal basis, a step's length is the root mean square change that it makes in the log
cumulative hazard of those who died.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.estimation.estimators.flexible_parametric.likelihood import (
    Block,
    Likelihood,
    log_likelihood,
)

MOST_STEPS = 60
MOST_HALVINGS = 20
LONGEST_STEP = 1.0
# A likelihood that only flattens out, as when an excess hazard tends to zero, keeps long steps.
CONVERGED_STEP = 1e-6
CONVERGED_GAIN = 1e-7
# The least curvature that counts as a peak.
FLAT = 1e-4


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    covariance: Floats
    log_likelihood: float

    def on(self, basis: Floats) -> "Fit":
        """From the orthogonal basis back to the design's own terms."""
        covariance = basis @ self.covariance @ basis.T
        return Fit(basis @ self.coefficients, covariance, self.log_likelihood)


def maximise(blocks: Sequence[Block], start: Floats) -> Fit | None:
    """The peak that is reached from `start`; None if none is."""
    at, here = start, log_likelihood(blocks, start)
    for _ in range(MOST_STEPS):
        if here is None:
            return None
        curvature, directions = np.linalg.eigh(-here.hessian)
        # Where the likelihood is not concave, go uphill all the same.
        inverse = directions / np.maximum(np.abs(curvature), FLAT) @ directions.T
        step = inverse @ here.gradient
        length = float(np.linalg.norm(step))
        if length < CONVERGED_STEP and step @ here.gradient < CONVERGED_GAIN:
            return Fit(at + step, inverse, here.value) if curvature[0] > FLAT else None
        at, here = _climb(blocks, at, here, step * min(1.0, LONGEST_STEP / length))
    return None


def _climb(
    blocks: Sequence[Block], at: Floats, here: Likelihood, step: Floats
) -> tuple[Floats, Likelihood | None]:
    rounding = 1e-13 * (1 + abs(here.value))
    for _ in range(MOST_HALVINGS):
        there = log_likelihood(blocks, at + step)
        if there is not None and there.value >= here.value - rounding:
            return at + step, there
        step = step / 2
    return at, None
