"""Multinomial logistic regression: log P(level k) / P(level 0) = x b_k."""

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.imputation.methods import Method, Regression
from stagesurv.imputation.posterior import Posterior, find_peak, prior_precision

# Few enough for a block's arrays to stay in the processor's cache.
PATIENTS_PER_BLOCK = 2048


def fit(regression: Regression, start: Floats | None) -> Posterior:
    x, y = regression.recorded, regression.y
    others, size = int(y.max()), len(x)
    # The prior is on each level's distance from their mean, so no level is favoured as the base.
    prior = np.kron(2 * (np.eye(others) - 1 / (others + 1)), np.diag(prior_precision(size)))
    observed = (1.0 * (y == np.arange(1, others + 1)[:, None]) @ x.T).ravel()

    def objective(flat: Floats) -> tuple[float, Floats, Floats]:
        value = flat @ observed - flat @ prior @ flat / 2
        gradient, information = observed - prior @ flat, prior.copy()
        for first in range(0, len(y), PATIENTS_PER_BLOCK):
            block = x[:, first : first + PATIENTS_PER_BLOCK]
            chances, log_total = _chances(flat.reshape(others, size) @ block)
            weighted = (chances[1:, None] * block).reshape(others * size, -1)
            own = weighted @ block.T
            value -= log_total.sum()
            # The design's first column is the constant.
            gradient -= own[:, 0]
            information -= weighted @ weighted.T
            for k in range(0, others * size, size):
                information[k : k + size, k : k + size] += own[k : k + size]
        return value, gradient, information

    if start is None:
        counts = np.bincount(y)
        start = np.outer(np.log(counts[1:] / counts[0]), np.arange(size) == 0).ravel()
    return _centred(find_peak(objective, start), x)


def _centred(peak: Posterior, x: Floats) -> Posterior:
    """Move the normal approximation from the posterior's peak to its mean, to second order.

    Where a level is rare the posterior is skewed, and draws around the peak would impute it too
    often. After this step the drawn chances average to the fitted ones.
    """
    size = len(x)
    coefficients = peak.mean.reshape(-1, size)
    others = len(coefficients)
    covariance = peak.root @ peak.root.T
    excess = np.zeros_like(coefficients)
    for first in range(0, x.shape[1], PATIENTS_PER_BLOCK):
        block = x[:, first : first + PATIENTS_PER_BLOCK]
        chances = _chances(coefficients @ block)[0][1:]
        halves = (covariance.reshape(-1, size) @ block).reshape(others, size, others, -1)
        # Each patient's covariance of the log-odds, and how far it lifts each log chance.
        spread = np.einsum("jakn,an->jkn", halves, block)
        lift = np.einsum("jjn->jn", spread) / 2 - np.einsum("jkn,kn->jn", spread, chances)
        excess += (chances * (lift - (chances * lift).sum(axis=0))) @ block.T
    return Posterior(peak.mean - covariance @ excess.ravel(), peak.root)


def draw(regression: Regression, posterior: Posterior, rng: np.random.Generator) -> Floats:
    x = regression.lacking
    return _chances(posterior.draw(rng).reshape(-1, len(x)) @ x)[0]


def _chances(log_odds: Floats) -> tuple[Floats, Floats]:
    largest = np.maximum(log_odds.max(axis=0), 0.0)
    odds = np.exp(np.vstack([-largest, log_odds - largest]))
    total = odds.sum(axis=0)
    return odds / total, largest + np.log(total)


METHOD = Method(fit, draw, for_levels=True)
