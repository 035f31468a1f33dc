"""Proportional odds: logit P(level <= k) = threshold_k - x b. The thresholds come first."""

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.imputation.methods import Method, Regression
from stagesurv.imputation.posterior import CONSTANT_SD, Posterior, find_peak, prior_precision


def fit(regression: Regression, start: Floats | None) -> Posterior:
    x, y = regression.recorded[1:], regression.y
    cuts = int(y.max())
    prior = np.concatenate([np.full(cuts, CONSTANT_SD**-2), prior_precision(len(x) + 1)[1:]])
    # How each patient's upper and lower bounds move with the parameters.
    upper = np.vstack([y == np.arange(cuts)[:, None], -x])
    lower = np.vstack([y - 1 == np.arange(cuts)[:, None], -x])

    def objective(at: Floats) -> tuple[float, Floats, Floats]:
        high = np.where(y == cuts, 1.0, _logistic(at @ upper))
        low = np.where(y == 0, 0.0, _logistic(at @ lower))
        chance = high - low
        if not (chance > 0).all():
            return -np.inf, at, np.diag(prior)
        a, b = high * (1 - high) / chance, low * (1 - low) / chance
        score = upper * a - lower * b
        bend = (upper * (a * (1 - 2 * high))) @ upper.T - (lower * (b * (1 - 2 * low))) @ lower.T
        value = np.log(chance).sum() - at @ (prior * at) / 2
        return value, score.sum(axis=1) - prior * at, score @ score.T - bend + np.diag(prior)

    if start is None or objective(start)[0] == -np.inf:
        below = np.cumsum(np.bincount(y))[:-1] / len(y)
        start = np.concatenate([np.log(below / (1 - below)), np.zeros(len(x))])
    return find_peak(objective, start)


def draw(regression: Regression, posterior: Posterior, rng: np.random.Generator) -> Floats:
    x, drawn = regression.lacking[1:], posterior.draw(rng)
    thresholds, slopes = np.split(drawn, [len(drawn) - len(x)])
    # Around a rare level, a draw can put two thresholds out of order.
    at_most = _logistic(np.sort(thresholds)[:, None] - slopes @ x)
    return np.diff(at_most, axis=0, prepend=0.0, append=1.0)


def _logistic(value: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -value))


METHOD = Method(fit, draw, for_levels=True)
