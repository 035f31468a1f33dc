"""Intervals from small counts, against the score test and exact Poisson coverage."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.versions import stack_versions
from stagesurv.messages import NO_NOTES
from stagesurv.pooling.curves import pool_curve

PATIENTS = 400


def net_survival(deaths, expected):
    """Return a curve with a time for each count of deaths, which all weigh the same."""
    deaths = np.asarray(deaths, dtype=float)
    estimate = np.exp((expected - deaths) / PATIENTS)
    return Curve(
        measure="net_survival",
        labels=(),
        standard="none",
        times=deaths,
        estimate=estimate,
        variance=deaths * (estimate / PATIENTS) ** 2,
        notes=[NO_NOTES] * len(deaths),
        n=PATIENTS,
        deaths=0,
        one_event=estimate / PATIENTS,
    )


def test_the_ends_are_those_at_which_a_poisson_score_test_just_rejects():
    pooled, _ = pool_curve(*stack_versions([[net_survival([12, 20], expected=15)]]), "auto", 0.95)
    for end, z in ((pooled.lower, -1.959964), (pooled.upper, 1.959964)):
        mean = 15 - PATIENTS * np.log(end)
        assert ([12, 20] - mean) / np.sqrt(mean) == pytest.approx([z, z])


@pytest.mark.parametrize("mean", [6, 9, 14, 25])
def test_near_one_the_interval_seldom_lies_too_high(mean):
    deaths = np.arange(1, 80)
    curve, chance = net_survival(deaths, expected=mean - 1), stats.poisson.pmf(deaths, mean)
    truth = np.exp(-1 / PATIENTS)
    pooled, plain = (
        pool_curve(*stack_versions([[curve]]), scale, 0.95)[0] for scale in ("auto", "log")
    )
    assert chance @ (pooled.lower > truth) < 0.025 < chance @ (plain.lower > truth)
    assert 0.93 < chance @ ((pooled.lower < truth) & (truth < pooled.upper)) < 0.98


def test_only_a_small_variance_is_raised_and_none_stays_none():
    curve = net_survival([0, 1, 5, 10, 40], expected=3)
    pooled, _ = pool_curve(*stack_versions([[curve]]), "auto", 0.95)
    assert (pooled.se / curve.one_event) ** 2 == pytest.approx([0, 1.9, 5.5, 10, 40])
    assert pooled.estimate.tolist() == curve.estimate.tolist()


def test_a_named_scale_or_variance_keeps_the_plain_interval():
    curve = net_survival([2, 5], expected=3)
    for version, scale in ((curve, "log"), (replace(curve, one_event=None), "auto")):
        pooled, _ = pool_curve(*stack_versions([[version]]), scale, 0.95)
        assert pooled.lower == pytest.approx(
            np.exp((3 - version.times - 1.959964 * version.times**0.5) / PATIENTS)
        )


def test_crude_probabilities_reach_further_upwards():
    risk = np.array([0.02])
    curve = replace(net_survival([8], 0), estimate=risk, variance=risk**2 / 8, one_event=risk / 8)
    for measure in ("crude_cancer", "crude_other"):
        pooled, _ = pool_curve(*stack_versions([[replace(curve, measure=measure)]]), "auto", 0.95)
        assert pooled.upper - risk > 1.5 * (risk - pooled.lower) > 0
