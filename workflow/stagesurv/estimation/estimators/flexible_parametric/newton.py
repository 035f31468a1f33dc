"""Newton's method for the likelihood's maximum.

On the orthogonal basis, a step's length is the root mean square change that it makes in the log
cumulative hazard of those who died.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
    # Their number, less what a prior holds back.
    parameters: float

    def on(self, basis: Floats) -> "Fit":
        """From the orthogonal basis back to the design's own terms."""
        covariance = basis @ self.covariance @ basis.T
        return replace(self, coefficients=basis @ self.coefficients, covariance=covariance)


def maximise(blocks: Sequence[Block], start: Floats, prior: Floats) -> Fit | None:
    """The peak that is reached from `start`; None if none is. `prior` is a precision matrix."""
    at, here = start, _penalised(blocks, start, prior)
    for _ in range(MOST_STEPS):
        if here is None:
            return None
        curvature, directions = np.linalg.eigh(-here.hessian)
        # Where the likelihood is not concave, go uphill all the same.
        inverse = directions / np.maximum(np.abs(curvature), FLAT) @ directions.T
        step = inverse @ here.gradient
        length = float(np.linalg.norm(step))
        if length < CONVERGED_STEP and step @ here.gradient < CONVERGED_GAIN:
            value, held = here.value + at @ prior @ at / 2, (inverse * prior).sum()
            fit = Fit(at + step, inverse, float(value), float(len(at) - held))
            return fit if curvature[0] > FLAT else None
        at, here = _climb(blocks, prior, at, here, step * min(1.0, LONGEST_STEP / length))
    return None


def _penalised(blocks: Sequence[Block], at: Floats, prior: Floats) -> Likelihood | None:
    own, pull = log_likelihood(blocks, at), prior @ at
    if own is None:
        return None
    return Likelihood(own.value - float(pull @ at) / 2, own.gradient - pull, own.hessian - prior)


def _climb(
    blocks: Sequence[Block], prior: Floats, at: Floats, here: Likelihood, step: Floats
) -> tuple[Floats, Likelihood | None]:
    rounding = 1e-13 * (1 + abs(here.value))
    for _ in range(MOST_HALVINGS):
        there = _penalised(blocks, at + step, prior)
        if there is not None and there.value >= here.value - rounding:
            return at + step, there
        step = step / 2
    return at, None
