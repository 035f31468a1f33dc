"""The formulas and standards of rates, against literal versions and simulated counts."""

import math

import numpy as np
import pytest
from scipy import stats

from stagesurv.errors import InputError
from stagesurv.rates import formulas
from stagesurv.rates.standards import rate_standards
from stagesurv.settings.analyses import CustomStandard

COUNTS, PERSON_YEARS = np.array([2.0, 0, 11, 30]), np.array([9000.0, 7000, 4000, 900])
WEIGHTS = (0.4, 0.3, 0.2, 0.1)


def test_a_standardised_rate_and_its_interval_as_fay_and_feuer_write_them():
    steps = [1e5 * weight / years for weight, years in zip(WEIGHTS, PERSON_YEARS, strict=True)]
    y = sum(step * count for step, count in zip(steps, COUNTS, strict=True))
    v = sum(step**2 * count for step, count in zip(steps, COUNTS, strict=True))
    w = max(steps)
    lower = v / (2 * y) * stats.chi2.ppf(0.025, 2 * y**2 / v)
    upper = (v + w**2) / (2 * (y + w)) * stats.chi2.ppf(0.975, 2 * (y + w) ** 2 / (v + w**2))
    rate = formulas.standardised_rate(COUNTS, PERSON_YEARS, WEIGHTS)
    assert (rate.estimate, rate.variance) == pytest.approx((y, v))
    assert formulas.gamma_interval(rate) == pytest.approx((lower, upper))


def test_a_crude_rate_has_the_exact_poisson_limits_also_with_no_case():
    rate = formulas.standardised_rate(np.array([[0.0], [10]]), np.full((2, 1), 1e5), (1,))
    lower, upper = formulas.gamma_interval(rate)
    assert lower == pytest.approx([0, 4.7954], abs=1e-4)
    assert upper == pytest.approx([3.6889, 18.3904], abs=1e-4)


@pytest.mark.parametrize(("scale", "most"), [(0.1, 0.995), (1, 0.975), (30, 0.96)])
def test_the_gamma_interval_covers_the_truth(scale, most):
    means = scale * (COUNTS + 0.5)
    counts = np.random.default_rng(1).poisson(means, (4000, 4))
    truth = formulas.standardised_rate(means, PERSON_YEARS, WEIGHTS).estimate
    lower, upper = formulas.gamma_interval(
        formulas.standardised_rate(counts, PERSON_YEARS, WEIGHTS)
    )
    assert 0.943 < np.mean((lower <= truth) & (truth <= upper)) < most


def test_the_risk_to_75_counts_only_the_years_below_75():
    risk = formulas.risk_to_75(COUNTS, PERSON_YEARS, (0, 40, 70, 80))
    assert risk == pytest.approx(1 - math.exp(-(40 * 2 / 9000 + 5 * 11 / 4000)))
    assert np.isnan(formulas.risk_to_75(COUNTS, PERSON_YEARS, (0, 20, 40, 65)))


def test_the_annual_change_is_that_of_weighted_least_squares():
    rates, variances = np.array([50, 53, 51, 58, 57, 63.0]), np.array([4, 5, 3, 6, 4, 7.0])
    line, covariance = np.polyfit(range(6), np.log(rates), 1, w=rates / variances**0.5, cov=True)
    margin = stats.t.ppf(0.975, 4) * covariance[0, 0] ** 0.5
    slope = formulas.log_slope(rates, variances)
    assert formulas.annual_change(slope.estimate, slope.variance, slope.df) == pytest.approx(
        100 * np.expm1([line[0], line[0] - margin, line[0] + margin])
    )


def test_a_region_is_flagged_by_chance_twice_in_a_thousand_whatever_its_size():
    person_years = np.outer([0.02, 0.18, 0.8], PERSON_YEARS)
    counts = np.random.default_rng(2).poisson(person_years * [0.01, 0.02, 0.05, 0.3], (15000, 3, 4))
    _ratio, lower, upper = formulas.ratio_to_whole(counts, person_years, WEIGHTS, 0.998)
    flagged = ((lower > 1) | (upper < 1)).mean(axis=0)
    assert (flagged < 0.003).all()
    # Limits that took the nation's rate as fixed would never flag a region with 80% of the cases.
    assert flagged[2] > 0.0008


def test_the_ratio_of_two_counts_has_the_limits_of_a_binomial_share():
    share = stats.binomtest(12, 52).proportion_ci()
    limits = [12 / 40, share.low / (1 - share.low), share.high / (1 - share.high)]
    assert np.ravel(
        formulas.count_ratio(np.array([12.0]), np.array([40.0]), 0.95)
    ) == pytest.approx(limits)


def test_a_standard_is_fitted_to_other_age_groups():
    europe, crude = rate_standards(["europe2013"])
    assert crude.name == "none"
    to_75 = europe.for_age_groups([0, 1, *range(5, 80, 5)])
    assert to_75.weights == pytest.approx([*europe.weights[:15], 0.09])
    assert not europe.is_altered_in(to_75)
    # 15-17 is three fifths of 15-19, and 88 lies below the standard's open group.
    uneven = europe.for_age_groups([0, 18, 65, 88, 93])
    assert uneven.age_starts == (0, 18, 65, 88)
    assert uneven.weights == pytest.approx([0.193, 0.612, 0.179, 0.016])
    assert europe.is_altered_in(uneven)


@pytest.mark.parametrize(
    ("name", "under_15", "from_65"),
    [
        ("world", 31, 7),
        ("europe1976", 22, 11),
        ("europe2013", 16, 19.5),
        ("nordic", 18.7, 15.8),
        ("us2000", 21.47, 12.64),
        ("who", 26.14, 8.23),
    ],
)
def test_the_standards_have_their_shares_of_children_and_of_the_old(name, under_15, from_65):
    weights = 100 * np.array(rate_standards([name])[0].weights)
    assert (weights[:3].sum(), weights[13:].sum()) == pytest.approx((under_15, from_65), abs=0.01)


@pytest.mark.parametrize(
    "entries",
    [
        ["icss1"],
        ["world", "world"],
        [CustomStandard(diagnosed_in=2020)],
        [CustomStandard(name="world", age_groups=(50,), weights=(1, 1))],
        [CustomStandard(name="ours", age_groups=(50, 40), weights=(1, 1, 1))],
        [CustomStandard(name="ours", age_groups=(50,), weights=(1,))],
    ],
)
def test_a_wrong_standard_is_refused(entries):
    with pytest.raises(InputError, match=r"annual_report\.rate_standards"):
        rate_standards(entries)
