"""Incidence, mortality and prevalence as the report may show them.

The population is public, so a crude rate is a count in another unit. Exact counts that are large
enough to show would still give away small ones: all cases minus the men's are the women's. So a
crude rate, like any ratio of counts, is made anew from the rounded counts, and tells no more than
they do. A standardised rate weights each case by its age, and is not changed. But it is
withheld where it would leave a few cases as the remainder of a total.
"""

import numpy as np
import pandas as pd
from scipy import special

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.measures import Kind, measure_named
from stagesurv.rates.formulas import Rate, count_ratio, gamma_interval, wilson_interval
from stagesurv.rates.records import years_of
from stagesurv.rates.standards import CRUDE
from stagesurv.reliability.rates import judge_rates
from stagesurv.reliability.verdicts import WITHHELD, without_withheld
from stagesurv.reporting.disclosure.estimates import NUMBERS, withhold
from stagesurv.reporting.disclosure.rules import MEAN_COUNT_DECIMALS, Rules
from stagesurv.results import RATE_TRENDS, RATES, Results, mapped
from stagesurv.subgroups import ALL_PATIENTS

ROW_KEYS = ["measure", "site", "period", "group", "standard", "missing_data"]
# `cases` is the denominator of a ratio of two counts.
COUNT_COLUMNS = ("count", "cases")
# These compare a region's rate with the nation's.
RATIO_COLUMNS = ("ratio", "ratio_lower", "ratio_upper")
# The other columns hold evidence for the verdicts, and are not published.
PUBLISHED_COLUMNS = (
    *ROW_KEYS,
    *("years", "first_year", "last_year", "df", "person_years", *COUNT_COLUMNS),
    *(*NUMBERS, "risk_to_75", *RATIO_COLUMNS, "flag", "note", "support", "support_note"),
)
# The estimates, the standard errors, and the lower and the upper limits.
Numbers = tuple[Floats, Floats, Floats, Floats]


def published_rates(results: Results, name: str, rules: Rules) -> pd.DataFrame:
    """Return one of the annual report's RATE_TABLES after the publication rules.

    Withheld rows lose their numbers, and the counts are as `Rules.rounded_value` gives them. No row
    depends on another site's rows. A table that the results lack gives an empty data frame.
    """
    rows = results.tables.get(name, pd.DataFrame())
    if rows.empty:
        return pd.DataFrame()
    rows = rows.reindex(columns=[*dict.fromkeys([*rows, *NUMBERS, "count"])])
    is_small = np.zeros(len(rows), dtype=bool)
    if rules.protects_small_counts:
        # A trend's count is that of its smallest year, so the rates say whether its site is small.
        counted_rows = results.tables[RATES] if name == RATE_TRENDS else rows
        rows = _without_stages_of(_small_sites(counted_rows, rules), rows)
        if rows.empty:
            return pd.DataFrame()
        is_small = _rests_on_small_count(rows, rules)
        if name == RATES:
            is_small = is_small | _has_few_weighted_cases(rows, rules)
    rows = without_withheld(judge_rates(rows, rules))
    if rules.protects_small_counts:
        # Every small count gets the same reason, so that none can be told from another, or from 0.
        withhold(rows, is_small, rules.smallest_count_shown)
        if name == RATES:
            withhold(rows, _complements(rows, rules.hide_counts_below), rules.smallest_count_shown)
        if name != RATE_TRENDS:
            rows = _from_rounded_counts(rows, rules, results.settings.confidence_level)

    is_withheld = rows["support"] == WITHHELD
    for column in rows.columns.intersection(["risk_to_75", *RATIO_COLUMNS]):
        rows[column] = rows[column].mask(is_withheld)
    if "flag" in rows:
        rows["flag"] = rows["flag"].fillna("").mask(is_withheld, "")
    if name == RATE_TRENDS:
        # A trend's count is that of its smallest year, which is only evidence for its verdict.
        rows = rows.drop(columns="count")
    return rows[[column for column in PUBLISHED_COLUMNS if column in rows]]


def _small_sites(rows: pd.DataFrame, rules: Rules) -> pd.Index:
    """Return the sites in which every count of a table is small."""
    counts = _counts(rows, "count").mask(_is_share(rows), _counts(rows, "cases"))
    largest_counts = counts.where(rows["group"] == ALL_PATIENTS).groupby(rows["site"]).max()
    return largest_counts.index[rules.is_small(largest_counts)]


def _without_stages_of(sites: pd.Index, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows without these sites' rows by stage, and their shares diagnosed early.

    Such rows exist only for the years in which stage was recorded. So they would tell when a lone
    patient was diagnosed, and that the stage is known.
    """
    return rows[~((_is_by_stage(rows) | _is_share(rows)) & rows["site"].isin(sites))]


def _has_few_weighted_cases(rows: pd.DataFrame, rules: Rules) -> Mask:
    """Return for each row whether its standardised rate may rest on a few of its cases.

    A truncated standard gives no weight to most ages, so its rate can count a single child among
    many adults. (rate / standard error)^2 is never more than the number of cases with a weight.
    """
    is_imprecise = rows["estimate"] ** 2 <= (rules.hide_counts_below - 0.5) * rows["se"] ** 2
    return np.asarray(is_imprecise & (rows["standard"] != CRUDE.name))


def _is_by_stage(rows: pd.DataFrame) -> Mask:
    return mapped(rows["group"], lambda group: "stage" in group.variables, bool)


def _counts(rows: pd.DataFrame, column: str) -> pd.Series:
    """Return a column of counts, which may be means over imputations, or NaN if there is none."""
    if column not in rows:
        return pd.Series(np.nan, index=rows.index)
    return rows[column].astype(float).round(MEAN_COUNT_DECIMALS)


def _is_share(rows: pd.DataFrame) -> Mask:
    """Return for each row whether its `count` is a part of its `cases`."""
    return mapped(rows["measure"], lambda name: measure_named(name).kind is Kind.PROPORTION, bool)


def _rests_on_small_count(rows: pd.DataFrame, rules: Rules) -> Mask:
    """Return for each row whether its count is small, or the rest of which it is a share."""
    counts, cases = _counts(rows, "count"), _counts(rows, "cases")
    has_small_rest = _is_share(rows) & rules.is_small(cases - counts)
    return np.asarray(rules.is_small(counts) | rules.is_small(cases) | has_small_rest)


def _complements(rows: pd.DataFrame, threshold: int) -> Mask:
    """Return the further rates to withhold, so that no total leaves a small count as its remainder.

    A site's rate minus those of its shown stages is the rate of the withheld stages, and so is its
    variance. Those two give the count. A period minus its shown years does nearly the same. So if
    the withheld parts have under `threshold` cases together, the smallest shown part joins them.
    """
    counts = _counts(rows, "count").fillna(0).to_numpy()
    was_shown = rows["estimate"].notna().to_numpy()
    is_shown = was_shown.copy()
    totals = [_total_of_stages(rows), _total_of_years(rows)]
    # To withhold a stage in one year changes the remainder of its period too, and the other way
    # round. So go on until a whole pass withholds nothing more.
    while True:
        shown_count_before = is_shown.sum()
        for total in totals:
            is_part = total >= 0
            withheld_cases = np.where(is_shown, 0, counts)
            # `bincount` takes no negative numbers, so all the numbers are moved up by one.
            remainder = np.bincount(total + 1, withheld_cases)[total + 1]
            is_candidate = is_part & is_shown & (remainder > 0) & (remainder < threshold)
            candidates = pd.Series(counts)[is_candidate]
            is_shown[candidates.groupby(total[is_candidate]).idxmin()] = False
        if is_shown.sum() == shown_count_before:
            return np.asarray(was_shown & ~is_shown)


def _total_of_stages(rows: pd.DataFrame) -> Integers:
    """Return a number that the stages of one total share, and -1 for a row that is not by stage."""
    totals = rows.assign(group=mapped(rows["group"], lambda group: group.without("stage")))
    return np.where(_is_by_stage(rows), totals.groupby(ROW_KEYS, sort=False).ngroup(), -1)


def _total_of_years(rows: pd.DataFrame) -> Integers:
    """Return a number that the single years of one period share, and -1 for any other row.

    Mortality may have a shorter last period beside the usual one. The shorter is then the total.
    """
    spans = {period: years_of(period) for period in rows["period"].unique()}
    periods = sorted((last - first, first, last) for first, last in spans.values() if first < last)

    def period_around(name: str) -> int:
        year, last_year = spans[name]
        for number, (_length, first, last) in enumerate(periods):
            if year == last_year and first <= year <= last:
                return number
        return -1

    totals = rows.assign(period=mapped(rows["period"], period_around, int))
    return np.where(totals["period"] >= 0, totals.groupby(ROW_KEYS, sort=False).ngroup(), -1)


def _from_rounded_counts(rows: pd.DataFrame, rules: Rules, confidence_level: float) -> pd.DataFrame:
    """Return the rows with rounded counts, and with crude rates and ratios made from those."""
    exact = rows.assign(**{column: _counts(rows, column) for column in COUNT_COLUMNS})
    rounded = rows.assign(
        **{column: rules.rounded_value(exact[column]) for column in COUNT_COLUMNS if column in rows}
    )
    is_crude = (rows["standard"] == CRUDE.name) & rows["estimate"].notna()
    kinds = mapped(rows["measure"], lambda name: measure_named(name).kind)
    for kind, numbers_of in _NUMBERS_FROM_ROUNDED_COUNTS.items():
        is_of_kind = is_crude & (kinds == kind)
        if is_of_kind.any():
            numbers = numbers_of(exact[is_of_kind], rounded[is_of_kind], confidence_level)
            rounded.loc[is_of_kind, NUMBERS] = np.column_stack(numbers)
    # A ratio of crude rates would give the exact count back. The region keeps its flag.
    for column in rows.columns.intersection(list(RATIO_COLUMNS)):
        rounded[column] = rounded[column].mask(is_crude)
    return rounded


# Each of the next three functions takes the same rows with their exact and their rounded counts. It
# returns the estimate, the standard error and the limits, since each of these holds the count.


def _crude_rates(exact: pd.DataFrame, rounded: pd.DataFrame, confidence_level: float) -> Numbers:
    """Return the numbers of crude rates. Any variance that comes from imputation stays."""
    rate_of_one_case = exact["estimate"] / exact["count"]
    variance = exact["se"] ** 2 + (rounded["count"] - exact["count"]) * rate_of_one_case**2
    rate = Rate(rounded["count"] * rate_of_one_case, variance, rate_of_one_case)
    return rate.estimate, np.sqrt(variance), *gamma_interval(rate, confidence_level)


def _shares(exact: pd.DataFrame, rounded: pd.DataFrame, confidence_level: float) -> Numbers:
    """Return the numbers of shares. Imputation makes the cases count as fewer, as it did before."""
    binomial_variance = exact["estimate"] * (1 - exact["estimate"]) / exact["cases"]
    effective_cases = rounded["cases"] * binomial_variance / exact["se"] ** 2
    share = rounded["count"] / rounded["cases"]
    quantile = special.ndtri((1 + confidence_level) / 2)
    se = np.sqrt(share * (1 - share) / effective_cases)
    return share, se, *wilson_interval(share, effective_cases, quantile)


def _ratios(exact: pd.DataFrame, rounded: pd.DataFrame, confidence_level: float) -> Numbers:
    """Return the numbers of ratios of deaths to cases, which have no standard error."""
    ratio, lower, upper = count_ratio(rounded["count"], rounded["cases"], confidence_level)
    return ratio, np.full(len(exact), np.nan), lower, upper


_NUMBERS_FROM_ROUNDED_COUNTS = {
    Kind.POPULATION_RATE: _crude_rates,
    Kind.PROPORTION: _shares,
    Kind.RATIO: _ratios,
}
