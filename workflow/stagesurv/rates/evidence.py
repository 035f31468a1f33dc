"""Give a site's rows the evidence for their verdicts that their own numbers do not show."""

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import COMPLETE_RECORDS, EVERYONE
from stagesurv.quality.records import FlawKind
from stagesurv.rates.records import RateSite, years_of


def yearly_bias_of_cases(site: RateSite, regions: pd.Series) -> pd.DataFrame:
    """Return the share by which flaws of registration seem to move the number of cases.

    `regions` has the region of each tumour. The table has a row for each year, and a column for
    each region and for "all".
    """
    years = range(site.years[0], site.years[1] + 1)
    # The last level is for the tumours without a region.
    levels = [*regions.cat.categories, None]
    shares = np.bincount(regions.cat.codes % len(levels), minlength=len(levels)) / len(regions)
    # The registered cases over those expected, as [year, region].
    ratios = np.ones((len(years), len(levels)))
    # [year]: what is left of the total while some region is not registered.
    share_registered = np.ones(len(years))
    for flaw in site.flaws:
        if flaw.kind is not FlawKind.CASES:
            continue
        first = int(flaw.start) - years.start
        in_flaw = slice(first, first + len(flaw.ratios))
        if flaw.is_of_absent_regions:
            share_registered[in_flaw] *= flaw.ratios
        elif not flaw.variable:
            ratios[in_flaw] *= np.array(flaw.ratios)[:, None]
        elif flaw.level in levels:
            ratios[in_flaw, levels.index(flaw.level)] *= flaw.ratios
    bias = pd.DataFrame(ratios[:, :-1] - 1, index=years, columns=levels[:-1])
    bias[EVERYONE] = share_registered * (ratios @ shares) - 1
    # Adding 0 turns -0 into 0.
    return bias.round(9) + 0.0


def bias_of_rows(rows: pd.DataFrame, yearly_bias: pd.DataFrame) -> Floats:
    """Return each row's mean of a table from `yearly_bias_of_cases`, in its years and region."""
    if not yearly_bias.to_numpy().any():
        return np.zeros(len(rows))

    def mean_bias(period: str, region: str, years_back: float) -> float:
        first_year, last_year = years_of(period)
        first_year = min(first_year, last_year - int(years_back) + 1)
        column = region if region in yearly_bias else EVERYONE
        return float(yearly_bias.loc[first_year:last_year, column].mean())

    regions = [group.level("region") for group in rows["group"]]
    # Prevalence is of the tumours of some `years` before its date.
    years_back = rows.get("years", np.ones(len(rows)))
    keys = list(zip(rows["period"], regions, years_back, strict=True))
    bias_by_key = {key: mean_bias(*key) for key in set(keys)}
    return np.array([bias_by_key[key] for key in keys])


def with_evidence_of_worst_year(trends: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    """Give each trend the worst evidence of the yearly rates that its line is fitted to.

    A flaw in a few years tilts a line, even if it is slight in all the years together. A stage's
    trend also takes the evidence of its site's rates, as it has no yearly rows by sex.
    """
    yearly_rates = rates[rates["period"].str.isdecimal()]
    keys = ["measure", "standard", "missing_data", "group"]
    positions_by_series = yearly_rates.groupby(keys, sort=False).indices
    years = yearly_rates["period"].to_numpy(int)
    names = ["cases_bias", "left_out", "recorded_share"]
    # [yearly rate, name] and [trend, name]
    yearly_evidence = yearly_rates[names].to_numpy(float)
    evidence = trends[names].to_numpy(float, copy=True)
    for number, trend in enumerate(trends.to_dict("records")):
        measure, standard, missing_data, group = (trend[key] for key in keys)
        positions = [
            position
            for series in ((missing_data, group), (COMPLETE_RECORDS, group.without("stage")))
            for position in positions_by_series.get((measure, standard, *series), ())
            if trend["first_year"] <= years[position] <= trend["last_year"]
        ]
        bias, left_out, recorded_share = np.vstack([evidence[number], yearly_evidence[positions]]).T
        largest_bias = bias[np.nan_to_num(np.abs(bias)).argmax()]
        # These two functions skip NaN.
        evidence[number] = largest_bias, np.fmax.reduce(left_out), np.fmin.reduce(recorded_share)
    return trends.assign(**dict(zip(names, evidence.T, strict=True)))
