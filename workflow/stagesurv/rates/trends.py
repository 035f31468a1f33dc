"""The annual change of some series of rates, from one data set or from each imputation."""

from collections.abc import Sequence

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.pooling.rubin import pool
from stagesurv.rates.formulas import Slope, annual_change, log_slope
from stagesurv.rates.grid import Population, Stratum
from stagesurv.rates.standards import RateStandard


def yearly_strata(series: Sequence[Stratum]) -> list[Stratum]:
    """Return a stratum for each year of the first series, then of the second, and so on."""
    return [
        stratum._replace(years=(year, year))
        for stratum in series
        for year in range(stratum.years[0], stratum.years[1] + 1)
    ]


def by_series(values: Floats, series: Sequence[Stratum]) -> Floats:
    """Return values that are [..., yearly stratum] as [..., series, year]."""
    return values.reshape(*values.shape[:-1], len(series), -1)


def trend_columns(
    population: Population,
    by_age: Floats,
    series: Sequence[Stratum],
    standard: RateStandard,
    confidence_level: float,
    all_counts: Floats | None = None,
) -> dict[str, Floats]:
    """Return the numbers of the table of trends, each of which broadcasts to [..., series].

    `count` is that of the smallest year. A series with a year of no case has no annual change.

    Args:
        population: The residents.
        by_age: The counts in the `yearly_strata`, as [data set, ..., yearly stratum, age].
        series: The strata that each get a line. They all have the same years.
        standard: The standard population.
        confidence_level: The coverage of the intervals.
        all_counts: If the counts are of stages, those of the whole site as [yearly stratum, age].
    """
    rates = population.rate(by_age, yearly_strata(series), standard, all_counts)
    # The years of one imputation share its parameters. So each imputation gets a line, and the
    # slopes are pooled. A line through the pooled rates would seem too certain.
    slopes = log_slope(by_series(rates.estimate, series), by_series(rates.variance, series))
    slope, variance, df = _pooled_slope(slopes)
    estimate, lower, upper = annual_change(slope, variance, df, confidence_level)
    first_year, last_year = series[0].years
    return {
        "count": by_series(by_age.mean(axis=0).sum(axis=-1), series).min(axis=-1),
        "estimate": estimate,
        "se": (100 + estimate) * np.sqrt(variance),
        "lower": lower,
        "upper": upper,
        "df": df,
        "p_of_fit": np.median(slopes.p_of_fit, axis=0),
        "first_year": np.full(len(series), first_year),
        "last_year": np.full(len(series), last_year),
    }


def _pooled_slope(slopes: Slope) -> tuple[Floats, Floats, Floats]:
    """Pool slopes that are [data set, ...]. Return the slope, its variance and degrees of freedom.

    The variances within and between the imputations are both estimates, so the degrees of freedom
    are Satterthwaite's. Unlike Barnard and Rubin's, they are the line's if nothing is imputed.
    """
    pooled = pool(slopes.estimate, slopes.variance)
    variance = pooled.se**2
    within_share = slopes.variance.mean(axis=0) / np.where(variance > 0, variance, np.nan)
    # `pooled.df` is that of the variance between the imputations alone.
    df = 1 / (1 / pooled.df + np.nan_to_num(within_share, nan=1.0) ** 2 / slopes.df)
    return pooled.estimate, variance, df
