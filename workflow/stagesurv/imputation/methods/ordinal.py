"""Proportional odds: logit P(level <= k) = threshold_k - x b. The thresholds come first."""

import numpy as np

from stagesurv.arrays import Floats, Values
from stagesurv.imputation.methods import Method, Regression
from stagesurv.imputation.posterior import Likelihood, Posterior, find_peak


def fit(regression: Regression, start: Posterior | None) -> Posterior:
    y, size = regression.y, len(regression.recorded)
    cuts = int(y.max())
    prior = regression.prior(np.concatenate([np.zeros(cuts, int), np.arange(1, size)]))
    likelihoods = [_likelihood(x[1:], own, cuts) for x, own in regression.each_recorded()]
    if start and all(f(at)[0] > -np.inf for f, at in zip(likelihoods, start.mean, strict=True)):
        return find_peak(likelihoods, prior, start.mean)[0]
    below = np.cumsum(np.bincount(y))[:-1] / len(y)
    first = np.concatenate([np.log(below / (1 - below)), np.zeros(size - 1)])
    return find_peak(likelihoods, prior, first)[0]


def _likelihood(x: Floats, y: Values, cuts: int) -> Likelihood:
    # How each patient's upper and lower bounds move with the parameters.
    upper = np.vstack([y == np.arange(cuts)[:, None], -x])
    lower = np.vstack([y - 1 == np.arange(cuts)[:, None], -x])

    def likelihood(at: Floats) -> tuple[float, Floats, Floats]:
        high = np.where(y == cuts, 1.0, _logistic(at @ upper))
        low = np.where(y == 0, 0.0, _logistic(at @ lower))
        chance = high - low
        if not (chance > 0).all():
            return -np.inf, at, np.eye(len(at))
        a, b = high * (1 - high) / chance, low * (1 - low) / chance
        score = upper * a - lower * b
        bend = (upper * (a * (1 - 2 * high))) @ upper.T - (lower * (b * (1 - 2 * low))) @ lower.T
        return np.log(chance).sum(), score.sum(axis=1), score @ score.T - bend

    return likelihood


def draw(regression: Regression, posterior: Posterior, rng: np.random.Generator) -> Floats:
    strata = regression.each_lacking(posterior.draw(rng))
    return np.hstack([_chances(drawn, x[1:]) for drawn, x in strata])


def _chances(drawn: Floats, x: Floats) -> Floats:
    thresholds, slopes = np.split(drawn, [len(drawn) - len(x)])
    # Around a rare level, a draw can put two thresholds out of order.
    at_most = _logistic(np.sort(thresholds)[:, None] - slopes @ x)
    return np.diff(at_most, axis=0, prepend=0.0, append=1.0)


def _logistic(value: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -value))


METHOD = Method(fit, draw, for_levels=True)
