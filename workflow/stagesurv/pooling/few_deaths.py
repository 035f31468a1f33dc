"""Standard errors and intervals that hold where an estimate rests on a small count.

A count that is low by chance has a variance that is low with it. So a small variance is raised by
that of one more event, and the interval takes the variance at its own ends, as a score interval
for a Poisson count does. With H = -log S, its variance v, and k for what one death adds to H, the
ends are the two H' for which

    (H' - H)^2 = z^2 (v + k (H' - H))
"""

from dataclasses import replace

import numpy as np
from scipy import special

from stagesurv.arrays import Floats
from stagesurv.estimation.weighted_mean import FROM_LIFE_TABLE
from stagesurv.pooling.rubin import Pooled

# The raise fades away as the variance grows to that of this many events.
AMPLE = 10


def for_few_deaths(
    pooled: Pooled, one_event: Floats, measure: str, scale: str, level: float
) -> Pooled:
    """`one_event` is how far one more would move the estimate. No estimate is changed."""
    estimate, variance = pooled.estimate, pooled.se**2
    lacking = np.fmax(one_event**2 - variance / AMPLE, 0.0)
    is_of_death = measure.startswith(("incidence_", "crude_"))
    survival = 1 - estimate if is_of_death else estimate
    # With many deaths the log-log scale is skewed as it should be.
    redone = (lacking > 0) | pooled.off_scale | (scale != "cloglog")
    redone &= (variance > 0) & (survival > 0) & (one_event > 0)
    if not redone.any():
        return pooled
    se, z = np.sqrt(variance + lacking), special.stdtrit(pooled.df, (1 + level) / 2)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if measure in FROM_LIFE_TABLE:
            # A mean of rates that grow exponentially with age.
            factor = np.exp(z * se / estimate)
            lower, upper = estimate / factor, np.minimum(estimate * factor, 1.0)
        else:
            lower, upper = _score_interval(survival, se, one_event, z)
            lower, upper = (1 - upper, 1 - lower) if is_of_death else (lower, upper)
    return replace(
        pooled,
        se=np.where(redone, se, pooled.se),
        lower=np.where(redone, lower, pooled.lower),
        upper=np.where(redone, upper, pooled.upper),
    )


def _score_interval(
    survival: Floats, se: Floats, one_death: Floats, z: Floats
) -> tuple[Floats, Floats]:
    hazard, variance = -np.log(survival), (se / survival) ** 2
    # `one_death` is at the thinnest risk set so far. Earlier deaths may have weighed much less.
    step = np.minimum(one_death / survival, np.where(hazard > 0, variance / hazard, np.inf))
    shift = z**2 * step / 2
    half_width = np.sqrt(z**2 * variance + shift**2)
    return survival * np.exp(-shift - half_width), survival * np.exp(half_width - shift)
