"""Predictive mean matching: the recorded value of one of the five patients predicted most alike.

Donors are predicted by the fitted coefficients and recipients by drawn ones, as in mice.
"""

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.imputation.methods import Method, Regression, linear
from stagesurv.imputation.posterior import Posterior

DONORS = 5


def draw(regression: Regression, posterior: Posterior, rng: np.random.Generator) -> Floats:
    wanted = linear.predict(regression, linear.draw_parameters(posterior, rng)[0])
    strata = zip(posterior.mean, regression.each_recorded(), strict=True)
    predicted = np.concatenate([at @ x for at, (x, _) in strata])
    order = np.argsort(predicted, kind="stable")
    predicted, donors = predicted[order], min(DONORS, len(order))

    # The nearest donors are neighbours in this order: slide a window of them into place.
    first = np.clip(np.searchsorted(predicted, wanted) - donors, 0, len(order) - donors)
    for _ in range(donors):
        following = predicted[np.minimum(first + donors, len(order) - 1)]
        first += (first + donors < len(order)) & (following - wanted < wanted - predicted[first])
    chosen = predicted[first + rng.integers(donors, size=len(wanted))]
    # All donors predicted exactly alike stand an equal chance, not just the first five.
    alike = np.searchsorted(predicted, chosen), np.searchsorted(predicted, chosen, side="right")
    return regression.y[order[rng.integers(*alike)]]


METHOD = Method(linear.fit, draw, for_levels=False)
