"""A test of scores against zero, combined across imputations (Li, Raghunathan and Rubin 1991).

With mean score Q, mean covariance U of rank k, and covariance B between imputations,

    r = (1 + 1/m) trace(B U^-1) / k,    chi2 = Q' U^-1 Q / (1 + r),

and chi2 / k is referred to an F distribution. One data set gives the plain chi-squared test.
"""

import numpy as np
from scipy import special

from stagesurv.arrays import Floats

# Scores sum to zero, and an empty group has none: such directions have only rounding error.
NO_VARIANCE = 1e-9


def combine_scores(scores: Floats, covariances: Floats) -> dict[str, float]:
    m = len(scores)
    variances, directions = np.linalg.eigh(covariances.mean(axis=0))
    kept = variances > NO_VARIANCE * variances.max(initial=1.0)
    k = int(kept.sum())
    if k == 0:
        return {"chi2": np.nan, "df": 0, "denominator_df": np.nan, "p_value": np.nan}
    whitened = scores @ directions[:, kept] / np.sqrt(variances[kept])
    agreed = (scores == scores[0]).all()
    r = 0.0 if agreed else (1 + 1 / m) * whitened.var(axis=0, ddof=1).sum() / k
    chi2 = float((whitened.mean(axis=0) ** 2).sum() / (1 + r))
    if r == 0:
        return {"chi2": chi2, "df": k, "denominator_df": np.inf, "p_value": special.chdtrc(k, chi2)}
    t = k * (m - 1)
    if t > 4:
        denominator = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    else:
        denominator = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    p_value = special.fdtrc(k, denominator, chi2 / k)
    return {"chi2": chi2, "df": k, "denominator_df": denominator, "p_value": p_value}
