"""A test of scores against zero, combined across imputations (Li, Raghunathan and Rubin 1991).

With mean score Q, mean covariance U of rank k, and covariance B between imputations,

    r = (1 + 1/m) trace(B U^-1) / k,    chi2 = Q' U^-1 Q / (1 + r),

and chi2 / k is referred to an F distribution. One data set gives the plain chi-squared test.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from stagesurv.arrays import Floats
from stagesurv.estimation.versions import CurveVersions
from stagesurv.measures import measure_named, proportionality_name
from stagesurv.messages import Notes
from stagesurv.messages.regression_models import PROPORTIONALITY_NOT_TESTABLE

# Some directions of the scores have no variance, because the scores sum to zero or a group is
# empty. A variance below this share of the largest is taken to be such a zero, with rounding error.
NEGLIGIBLE_VARIANCE = 1e-9


def combine_scores(scores: Floats, covariances: Floats) -> dict[str, float]:
    """Return the test's chi2, df, denominator_df and p_value.

    `scores` is [data set, level], and `covariances` is [data set, level, level]. The letters are
    those of the formula at the top of this file.
    """
    m = len(scores)
    variances, directions = np.linalg.eigh(covariances.mean(axis=0))
    has_variance = variances > NEGLIGIBLE_VARIANCE * variances.max(initial=1.0)
    k = int(has_variance.sum())
    if k == 0:
        return {"chi2": np.nan, "df": 0, "denominator_df": np.nan, "p_value": np.nan}
    standardised_scores = scores @ directions[:, has_variance] / np.sqrt(variances[has_variance])
    all_agree = (scores == scores[0]).all()
    r = 0.0 if all_agree else (1 + 1 / m) * standardised_scores.var(axis=0, ddof=1).sum() / k
    chi2 = float((standardised_scores.mean(axis=0) ** 2).sum() / (1 + r))
    if r == 0:
        # chdtrc and fdtrc are the upper tails of the chi-squared and the F distribution.
        return {"chi2": chi2, "df": k, "denominator_df": np.inf, "p_value": special.chdtrc(k, chi2)}
    # The paper has two formulas for the denominator's degrees of freedom.
    t = k * (m - 1)
    if t > 4:
        denominator_df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    else:
        denominator_df = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    p_value = special.fdtrc(k, denominator_df, chi2 / k)
    return {"chi2": chi2, "df": k, "denominator_df": denominator_df, "p_value": p_value}


def proportionality_results(curve: CurveVersions) -> Iterator[tuple[CurveVersions, float]]:
    """Pool one test of proportional hazards, from its curve in each data set.

    Yield the statistic and then the p-value, each with the test's degrees of freedom. Each comes as
    a single value that is the same in every data set, so that it can be tabulated like any curve.
    A level that some imputation lacks is left out of the test.
    """
    # The coefficients of the interactions with time, as [data set, coefficient].
    interactions = curve.estimate
    covariances = curve.covariance
    assert covariances is not None
    is_estimated = (np.diagonal(covariances, axis1=1, axis2=2) > 0).all(axis=0)
    if is_estimated.any():
        covariances = covariances[:, is_estimated][:, :, is_estimated]
        test = combine_scores(interactions[:, is_estimated], covariances)
    else:
        test = {"chi2": np.nan, "df": np.nan, "p_value": np.nan}
        why_missing = [Notes.of(PROPORTIONALITY_NOT_TESTABLE())]
        curve = replace(curve, notes=[notes if notes[0] else why_missing for notes in curve.notes])
    cause = measure_named(curve.measure).cause
    for part, value in (("chi2", test["chi2"]), ("p", test["p_value"])):
        as_single_value = replace(
            curve,
            measure=proportionality_name(part, cause),
            times=np.array([np.nan]),
            estimate=np.full((len(interactions), 1), value),
            variance=np.full((len(interactions), 1), np.nan),
            covariance=None,
        )
        yield as_single_value, test["df"]
