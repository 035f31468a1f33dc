"""Bayesian linear regression with normal errors (Rubin 1987, p. 167)."""

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.imputation.methods import Method, Regression
from stagesurv.imputation.posterior import Posterior, covariance_root

# Keeps nearly collinear predictors from making the draws wild.
RIDGE = 1e-5


def fit(regression: Regression, start: Floats | None) -> Posterior:
    x, y = regression.recorded, regression.y
    products = x @ x.T
    root = covariance_root(products + RIDGE * np.diag(np.diag(products)))
    centre = y.mean()
    mean = root @ (root.T @ (x @ (y - centre)))
    mean[0] += centre
    return Posterior(mean, root, float(((y - mean @ x) ** 2).sum()), max(len(y) - len(x), 1))


def draw_parameters(posterior: Posterior, rng: np.random.Generator) -> tuple[Floats, float]:
    spread = float(np.sqrt(posterior.squared_error / rng.chisquare(posterior.error_df)))
    return posterior.draw(rng, spread), spread


def draw(regression: Regression, posterior: Posterior, rng: np.random.Generator) -> Floats:
    coefficients, spread = draw_parameters(posterior, rng)
    return rng.normal(coefficients @ regression.lacking, spread)


METHOD = Method(fit, draw, for_levels=False)
