"""The formulas of rates, as plain functions on arrays.

`counts` and `person_years` have the age group as their last axis, and any other axes before it.
Rates are per 100,000 person-years.

Fay MP, Feuer EJ (1997). Confidence intervals for directly standardized rates: a method based on the
gamma distribution. Statistics in Medicine 16:791-801.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from stagesurv.arrays import Floats, ratio

PER = 100_000
RISK_AGE = 75
# A sound yearly rate lies about this far from its trend, beyond chance, as a share of the rate.
IRREGULAR_SD = 0.02


class Rate(NamedTuple):
    """Directly standardised rates, with what their gamma intervals need."""

    estimate: Floats
    variance: Floats
    # The most that one more case could add to the estimate.
    largest_step: Floats


class Slope(NamedTuple):
    """Straight lines through the logs of yearly rates."""

    estimate: Floats
    # From the scatter of the rates about the line, with `df` degrees of freedom.
    variance: Floats
    df: int
    # The chance of so much scatter, if the trend were a straight line.
    p_of_fit: Floats


def standardised_rate(counts: Floats, person_years: Floats, weights: Sequence[float]) -> Rate:
    """Return sum(w d / y), with the variance sum(w^2 d / y^2). The weights add up to 1.

    An age group with no person-years adds nothing. But the rate is NaN if such a group has cases,
    or if no group has person-years.
    """
    steps = PER * ratio(np.asarray(weights), person_years)
    is_undefined = ((counts > 0) & ~(person_years > 0)).any(axis=-1)
    is_undefined = is_undefined | ~(person_years.sum(axis=-1) > 0)
    nan_if_undefined = np.where(is_undefined, np.nan, 1.0)
    return Rate(
        (steps * counts).sum(axis=-1) * nan_if_undefined,
        (steps**2 * counts).sum(axis=-1) * nan_if_undefined,
        steps.max(axis=-1) * nan_if_undefined,
    )


def gamma_interval(rate: Rate, confidence_level: float = 0.95) -> tuple[Floats, Floats]:
    """Return Fay and Feuer's limits. For a crude rate they are the exact Poisson limits."""
    tail = (1 - confidence_level) / 2
    lower = _gamma_quantile(tail, rate.estimate, rate.variance)
    upper = _gamma_quantile(
        1 - tail, rate.estimate + rate.largest_step, rate.variance + rate.largest_step**2
    )
    return lower, upper


def _gamma_quantile(probability: float, mean: Floats, variance: Floats) -> Floats:
    """Return a quantile of the gamma distributions with these moments, and 0 for a mean of 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        quantile = special.gammaincinv(mean**2 / variance, probability) * variance / mean
    return np.where(mean == 0, 0.0, quantile)


def risk_to_75(counts: Floats, person_years: Floats, age_starts: Sequence[float]) -> Floats:
    """Return 1 - exp(-sum(width d / y)) over the ages 0 to 74, as a proportion.

    `age_starts` has each group's first age. An age group that spans 75 counts for its years below
    75. The risk is NaN if the open group starts below 75, or if there are no person-years.
    """
    widths = np.diff(np.minimum([*age_starts, np.inf], RISK_AGE))
    cumulative_rate = (widths * ratio(counts, person_years)).sum(axis=-1)
    is_defined = (person_years.sum(axis=-1) > 0) & (age_starts[-1] >= RISK_AGE)
    return np.where(is_defined, -np.expm1(-cumulative_rate), np.nan)


def log_slope(rates: Floats, variances: Floats) -> Slope:
    """Return the slope of log rate on year, by least squares with the weights rate^2 / variance.

    The last axis is consecutive years, at least three. A series with a rate of 0 has no slope.
    """
    is_positive = rates > 0
    log_rates = np.log(np.where(is_positive, rates, np.nan))
    log_variances = variances / np.where(is_positive, rates, np.nan) ** 2
    df = rates.shape[-1] - 2
    slope, scatter, spread_of_years = _weighted_line(log_rates, 1 / log_variances)
    # Large counts would show every slight wobble, so the test of fit allows for some.
    _slope, misfit, _spread = _weighted_line(log_rates, 1 / (log_variances + IRREGULAR_SD**2))
    return Slope(slope, scatter / df / spread_of_years, df, special.chdtrc(df, misfit))


def _weighted_line(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the slope, and the weighted sums of squares of the residuals and of the years."""

    def centred(series: Floats) -> Floats:
        mean = (weights * series).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
        return series - mean

    years = centred(np.arange(values.shape[-1], dtype=float))
    values = centred(values)
    spread_of_years = (weights * years**2).sum(axis=-1)
    slope = (weights * years * values).sum(axis=-1) / spread_of_years
    residuals = values - slope[..., None] * years
    return slope, (weights * residuals**2).sum(axis=-1), spread_of_years


def annual_change(
    slope: Floats, variance: Floats, df: Floats | int, confidence_level: float = 0.95
) -> tuple[Floats, Floats, Floats]:
    """Return the annual change in percent, 100 (exp(slope) - 1), with its t interval."""
    margin = special.stdtrit(df, (1 + confidence_level) / 2) * np.sqrt(variance)
    return 100 * np.expm1(slope), 100 * np.expm1(slope - margin), 100 * np.expm1(slope + margin)


def ratio_to_whole(
    counts: Floats, person_years: Floats, weights: Sequence[float], confidence_level: float
) -> tuple[Floats, Floats, Floats]:
    """Return each region's standardised rate over that of all the regions, with its limits.

    The arrays are [..., region, age]. A region's cases are also cases of the whole, so the ratio
    varies less than the region's rate does. The rate's gamma limits are therefore drawn in, on the
    log scale, by the ratio of the two standard errors. The delta method gives that of the ratio.
    """
    whole_person_years = person_years.sum(axis=-2, keepdims=True)
    part = standardised_rate(counts, person_years, weights)
    whole = standardised_rate(counts.sum(axis=-2, keepdims=True), whole_person_years, weights)
    steps = PER * ratio(np.asarray(weights), person_years)
    whole_steps = PER * ratio(np.asarray(weights), whole_person_years)
    covariance = (steps * whole_steps * counts).sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = part.estimate / whole.estimate
        variance = part.variance + ratios**2 * whole.variance - 2 * ratios * covariance
        shrinkage = np.sqrt(np.maximum(variance, 0) / part.variance)
        # A rate of 0 has no log scale. Nor has a region with all the cases any variance left.
        is_shrunk = (part.estimate > 0) & (
            counts.sum(axis=-1) < counts.sum(axis=(-2, -1))[..., None]
        )
        lower, upper = (
            np.where(
                is_shrunk, ratios * (limit / part.estimate) ** shrinkage, limit / whole.estimate
            )
            for limit in gamma_interval(part, confidence_level)
        )
    has_ratio = whole.estimate > 0
    return ratios, np.where(has_ratio, lower, np.nan), np.where(has_ratio, upper, np.nan)


def count_ratio(
    counts: Floats, other_counts: Floats, confidence_level: float
) -> tuple[Floats, Floats, Floats]:
    """Return the ratio of two independent Poisson counts, with its exact limits.

    Given their sum, the first count is binomial. There is no ratio to a count of 0.
    """
    tail = (1 - confidence_level) / 2
    other_counts = np.where(other_counts > 0, other_counts, np.nan)
    lower_share = np.where(counts == 0, 0, special.betaincinv(counts, other_counts + 1, tail))
    upper_share = special.betaincinv(counts + 1, other_counts, 1 - tail)
    ratios = counts / other_counts
    lower = np.where(np.isnan(ratios), np.nan, lower_share / (1 - lower_share))
    return ratios, lower, upper_share / (1 - upper_share)


def wilson_interval(share: Floats, total: Floats, quantile: Floats) -> tuple[Floats, Floats]:
    """Return Wilson's limits of a share of `total` cases. For 95%, `quantile` is about 1.96."""
    spread = quantile**2 / total
    middle = (share + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return np.maximum(middle - margin, 0), np.minimum(middle + margin, 1)
