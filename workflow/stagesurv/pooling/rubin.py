"""Rubin's rules (1987), with Barnard and Rubin's degrees of freedom (1999).

From m estimates Q with variances U: the mean of Q, with variance T = mean(U) + (1 + 1/m) var(Q).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError, suggest
from stagesurv.pooling.scales import SCALES


@dataclass(frozen=True)
class Pooled:
    """Everything is on the scale of the estimates, except `df` and `fmi`."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    df: Floats
    # Fraction of missing information.
    fmi: Floats
    # Monte Carlo error of the estimate.
    mc_error: Floats
    # Where an estimate lay outside the scale, so that the identity scale was used.
    off_scale: Mask


def pool(
    estimates: Any,
    variances: Any,
    scale: str = "identity",
    confidence_level: float = 0.95,
    complete_df: float = np.inf,
    *,
    unfit: Mask | bool = False,
) -> Pooled:
    """Pool along the first axis. One data set gives its own interval on that scale.

    A missing estimate in any imputation leaves the pooled one missing. The identity scale is used
    where an estimate lies outside the scale, and wherever `unfit` says so.
    """
    if scale not in SCALES:
        raise InputError(f"{scale!r} is no pooling scale. {suggest(scale, SCALES)}")
    q, u = np.asarray(estimates, dtype=float), np.asarray(variances, dtype=float)
    chosen, m = SCALES[scale], len(q)
    off_scale = ((q <= chosen.low) | (q >= chosen.high)).any(axis=0) | unfit
    agreed = (q == q[0]).all(axis=0)

    # Both branches of each `where` are computed, also outside the scale.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        values = np.where(off_scale, q, chosen.forward(q))
        within = np.where(off_scale, u, u * chosen.slope(q) ** 2).mean(axis=0)
        mean = values.mean(axis=0)
        between = np.where(agreed, 0.0, ((values - mean) ** 2).sum(axis=0) / max(m - 1, 1))
        total = within + (1 + 1 / m) * between
        lost = np.where(between == 0, 0.0, (1 + 1 / m) * between / total)
        df = _degrees_of_freedom(lost, m, complete_df)
        half_width = special.stdtrit(df, (1 + confidence_level) / 2) * np.sqrt(total)

        def back(value: Floats) -> Floats:
            return np.where(off_scale, value, chosen.back(value))

        estimate = np.where(agreed, q[0], back(mean))
        slope = np.where(off_scale, 1.0, np.abs(chosen.slope(estimate)))
        ends = [
            np.where(total == 0, estimate, back(mean + side * half_width)) for side in (-1.0, 1.0)
        ]
        return Pooled(
            estimate=estimate,
            se=np.sqrt(total) / slope,
            lower=np.minimum(*ends),
            upper=np.maximum(*ends),
            df=df,
            fmi=np.where(between == 0, 0.0, lost + (1 - lost) * 2 / (df + 3)),
            mc_error=np.sqrt(between / m) / slope,
            off_scale=np.asarray(off_scale),
        )


def _degrees_of_freedom(lost: Floats, m: int, complete_df: float) -> Floats:
    large_sample = np.where(lost == 0, np.inf, (m - 1) / lost**2)
    if np.isinf(complete_df):
        return large_sample
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - lost)
    # With no variance within imputations the small-sample term is zero, and says nothing.
    return np.where(observed > 0, 1 / (1 / large_sample + 1 / observed), large_sample)
