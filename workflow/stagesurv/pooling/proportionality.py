"""Tests of proportional hazards, pooled by the F test of Li, Raghunathan and Rubin (1991)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stagesurv.columns import PROPORTIONALITY
from stagesurv.estimation.estimator import Curve
from stagesurv.pooling.score_tests import combine_scores

NOTHING_TO_TEST = "the deaths cannot show a change over time"


def is_proportionality(curve: Curve) -> bool:
    return curve.measure.startswith(PROPORTIONALITY)


def pooled_test(versions: Sequence[Curve]) -> Iterator[tuple[list[Curve], float]]:
    """The statistic and the p-value, each as single values for the imputations, with their df.

    A level that some imputation lacks is left out of the test.
    """
    changes = np.array([curve.estimate for curve in versions])
    covariances = np.array([curve.covariance for curve in versions])
    known = (np.diagonal(covariances, axis1=1, axis2=2) > 0).all(axis=0)
    test = {"chi2": np.nan, "df": np.nan, "p_value": np.nan}
    if known.any():
        test = combine_scores(changes[:, known], covariances[:, known][:, :, known])
    for name, key in (("chi2", "chi2"), ("p", "p_value")):
        single = [
            replace(
                curve,
                measure=curve.measure.replace(PROPORTIONALITY, f"{PROPORTIONALITY}_{name}"),
                times=np.array([np.nan]),
                estimate=np.array([test[key]]),
                variance=np.array([np.nan]),
                notes=curve.notes if known.any() or curve.notes[0] else [NOTHING_TO_TEST],
                covariance=None,
            )
            for curve in versions
        ]
        yield single, test["df"]
