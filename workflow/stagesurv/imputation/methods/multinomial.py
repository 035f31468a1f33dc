"""Multinomial logistic regression: log P(level k) / P(level 0) = x b_k."""

from dataclasses import replace

import numpy as np

from stagesurv.arrays import Floats, Values
from stagesurv.imputation.methods import Method, Regression
from stagesurv.imputation.posterior import Likelihood, Posterior, find_peak

# Few enough for a block's arrays to stay in the processor's cache.
PATIENTS_PER_BLOCK = 2048


def fit(regression: Regression, start: Posterior | None) -> Posterior:
    others, size = int(regression.y.max()), len(regression.recorded)
    # The prior is on each level's distance from their mean, so no level is favoured as the base.
    shape = np.kron(2 * (np.eye(others) - 1 / (others + 1)), np.eye(size))
    prior = regression.prior(np.tile(np.arange(size), others), shape)
    likelihoods = [_likelihood(x, y, others) for x, y in regression.each_recorded()]
    if start:
        return _centred(find_peak(likelihoods, prior, start.mean)[0], regression)
    counts = np.bincount(regression.y)
    first = np.outer(np.log(counts[1:] / counts[0]), np.arange(size) == 0).ravel()
    return _centred(find_peak(likelihoods, prior, first)[0], regression)


def _likelihood(x: Floats, y: Values, others: int) -> Likelihood:
    size = len(x)
    observed = (1.0 * (y == np.arange(1, others + 1)[:, None]) @ x.T).ravel()

    def likelihood(flat: Floats) -> tuple[float, Floats, Floats]:
        value, gradient = flat @ observed, observed.copy()
        information = np.zeros((len(flat), len(flat)))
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

    return likelihood


def _centred(peak: Posterior, regression: Regression) -> Posterior:
    """Move the normal approximation from the posterior's peak to its mean, to second order.

    Where a level is rare the posterior is skewed, and draws around the peak would impute it too
    often. After this step the drawn chances average to the fitted ones.
    """
    excess = [
        _excess(peak.mean[k].reshape(-1, len(x)), peak.covariance(k), x)
        for k, (x, _) in enumerate(regression.each_recorded())
    ]
    return replace(peak, mean=peak.mean - peak.covariance_times(np.array(excess)))


def _excess(coefficients: Floats, covariance: Floats, x: Floats) -> Floats:
    """What drawing the coefficients adds, on average, to the sums of chance times predictor."""
    others, size = coefficients.shape
    excess = np.zeros_like(coefficients)
    for first in range(0, x.shape[1], PATIENTS_PER_BLOCK):
        block = x[:, first : first + PATIENTS_PER_BLOCK]
        chances = _chances(coefficients @ block)[0][1:]
        halves = (covariance.reshape(-1, size) @ block).reshape(others, size, others, -1)
        # Each patient's covariance of the log-odds, and how far it lifts each log chance.
        spread = np.einsum("jakn,an->jkn", halves, block)
        lift = np.einsum("jjn->jn", spread) / 2 - np.einsum("jkn,kn->jn", spread, chances)
        excess += (chances * (lift - (chances * lift).sum(axis=0))) @ block.T
    return excess.ravel()


def draw(regression: Regression, posterior: Posterior, rng: np.random.Generator) -> Floats:
    strata = regression.each_lacking(posterior.draw(rng))
    return _chances(np.hstack([drawn.reshape(-1, len(x)) @ x for drawn, x in strata]))[0]


def _chances(log_odds: Floats) -> tuple[Floats, Floats]:
    largest = np.maximum(log_odds.max(axis=0), 0.0)
    odds = np.exp(np.vstack([-largest, log_odds - largest]))
    total = odds.sum(axis=0)
    return odds / total, largest + np.log(total)


METHOD = Method(fit, draw, for_levels=True)
