"""Bayesian linear regression with normal errors (Rubin 1987, p. 167)."""

from dataclasses import replace
from functools import partial

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.imputation.methods import Method, Regression
from stagesurv.imputation.posterior import Posterior, find_peak

# Keeps nearly collinear predictors from making the draws wild.
RIDGE = 1e-5


def fit(regression: Regression, start: Posterior | None) -> Posterior:
    """The prior is in units of the error, which least squares gives well enough for that."""
    x, centre = regression.recorded, regression.y.mean()
    y, products = regression.y - centre, x @ x.T
    ridge = RIDGE * np.diag(products)
    residuals = y - np.linalg.solve(products + np.diag(ridge), x @ y) @ x
    unit = np.sqrt(residuals @ residuals / (len(y) - len(x))) if len(y) > len(x) else 0.0
    unit = max(unit, y.std() / 100) if unit else y.std()
    likelihoods = [
        partial(_likelihood, own, (values - centre) / unit)
        for own, values in regression.each_recorded()
    ]
    rows = np.arange(len(x))
    prior = regression.prior(rows)
    prior = replace(prior, sd=np.where(rows < len(x) - regression.shrunk, ridge**-0.5, prior.sd))
    peak, height = find_peak(likelihoods, prior, np.zeros(len(x)))
    return replace(
        peak,
        mean=peak.mean * unit + centre * (rows == 0),
        squared_error=max(-2 * height, 0.0) * unit**2,
        error_df=max(len(y) - len(x) + regression.shrunk, 1),
    )


def _likelihood(x: Floats, y: Floats, at: Floats) -> tuple[float, Floats, Floats]:
    residuals = y - at @ x
    return -float(residuals @ residuals) / 2, x @ residuals, x @ x.T


def predict(regression: Regression, coefficients: Floats) -> Floats:
    return np.concatenate([at @ x for at, x in regression.each_lacking(coefficients)])


def draw_parameters(posterior: Posterior, rng: np.random.Generator) -> tuple[Floats, float]:
    spread = float(np.sqrt(posterior.squared_error / rng.chisquare(posterior.error_df)))
    return posterior.draw(rng, spread), spread


def draw(regression: Regression, posterior: Posterior, rng: np.random.Generator) -> Floats:
    coefficients, spread = draw_parameters(posterior, rng)
    return rng.normal(predict(regression, coefficients), spread)


METHOD = Method(fit, draw, for_levels=False)
