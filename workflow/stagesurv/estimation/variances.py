"""The variances that the non-parametric estimators offer."""

from typing import Literal

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.estimation.heavy_patients import EXPOSURE, SURPRISE
from stagesurv.estimation.risk_sets import RiskSet, Sums, ratio
from stagesurv.settings.base import Settings

RELSURV_IN_WORDS = " Its variance was that of relsurv, which makes no allowance for tied times."


class VarianceOptions(Settings, frozen=True, kw_only=True):
    # `auto` is Greenwood's, raised for what it cannot see: heavy survivors, sparse age groups and,
    # in the crude probability of other deaths, the mix of patients.
    variance: Literal["auto", "greenwood", "relsurv"] = "auto"


def log_variance_steps(sums: Sums, options: VarianceOptions) -> Floats:
    """Greenwood's d / (Y (Y - d)), or relsurv's d / Y^2, which is too small where deaths tie."""
    remaining = sums.at_risk if options.variance == "relsurv" else sums.surviving
    return ratio(sums.dying_squared, sums.at_risk * remaining)


def unseen_variance(risk: RiskSet, survival: Floats) -> Floats:
    """What Greenwood's variance of log net survival misses while heavy patients live on.

    It sums w^2 / W^2 over those who die. This is the same sum over the deaths expected of heavy
    patients, by the life table and the last year's excess hazard, less their own; or 0.
    """
    squares = risk.band_weights**2
    surprise, exposure = squares @ risk.source.heavy[[SURPRISE, EXPOSURE], :, risk.later]
    unseen = np.zeros(survival.shape)
    if exposure.any():
        times = risk.source.tallies.analysis.times[risk.later] - risk.given
        hazard = -np.log(np.maximum(survival, np.finfo(float).tiny))
        grid = np.append(0.0, times)
        rows = hazard.reshape(-1, len(times))
        before = [np.interp(times - 1, grid, np.concatenate([[0.0], own])) for own in rows]
        excess = np.maximum(hazard - np.reshape(before, hazard.shape), 0.0) / np.minimum(times, 1.0)
        at_risk = risk.weights.at_risk.take(risk.requested, axis=-1)
        steps = ratio(surprise + excess * exposure, at_risk**2)
        unseen[..., 1:] = np.cumsum(steps[..., :-1], axis=-1)
    return np.maximum(unseen, 0.0)
