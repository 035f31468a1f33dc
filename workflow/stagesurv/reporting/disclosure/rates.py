"""Incidence, mortality and prevalence as the report may show them.

The population is public, so a crude rate is a count in another unit. Exact counts that are large
enough to show would still give away small ones: all cases minus the men's are the women's. So a
crude rate, like any ratio of counts, is made anew from the rounded counts, and tells no more than
they do. A standardised rate weights each case by its age, and is not changed.
"""

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.measures import Disclosure, Kind, measure_named
from stagesurv.rates.formulas import Rate, gamma_interval
from stagesurv.rates.standards import CRUDE
from stagesurv.reliability.rates import judge_rates
from stagesurv.reliability.verdicts import WITHHELD, without_withheld
from stagesurv.reporting.disclosure.estimates import NUMBERS, withhold
from stagesurv.reporting.disclosure.rules import MEAN_COUNT_DECIMALS, Rules
from stagesurv.results import RATE_TRENDS, Results, mapped
from stagesurv.subgroups import ALL_PATIENTS

# `cases` is the denominator of a ratio of two counts.
COUNT_COLUMNS = ("count", "cases")
# These compare a region's rate with the nation's.
RATIO_COLUMNS = ("ratio", "ratio_lower", "ratio_upper")
# The other columns hold evidence for the verdicts, and are not published.
PUBLISHED_COLUMNS = (
    *("measure", "site", "period", "group", "standard", "missing_data"),
    *("years", "first_year", "last_year", "df", "person_years", *COUNT_COLUMNS),
    *(*NUMBERS, "risk_to_75", *RATIO_COLUMNS, "flag", "note", "support", "support_note"),
)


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
        if name != RATE_TRENDS:
            rows = _without_stages_of_small_sites(rows, rules)
        is_small = _rests_on_small_count(rows, rules)
    rows = without_withheld(judge_rates(rows, rules))
    if rules.protects_small_counts:
        # Every small count gets the same reason, so that none can be told from another, or from 0.
        withhold(rows, is_small, rules.smallest_count_shown)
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


def _without_stages_of_small_sites(rows: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """Return the rows without those by stage of a site in which every count is small.

    Such rows exist only for the years in which stage was recorded. So they would tell when a lone
    patient was diagnosed, and that the stage is known.
    """
    is_by_stage = mapped(rows["group"], lambda group: "stage" in group.variables, bool)
    largest_count = rows["count"].where(rows["group"] == ALL_PATIENTS).groupby(rows["site"])
    return rows[~(is_by_stage & rules.is_small(largest_count.transform("max")))]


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


def _from_rounded_counts(rows: pd.DataFrame, rules: Rules, confidence_level: float) -> pd.DataFrame:
    """Return the rows with rounded counts, and with crude rates and ratios made from those."""
    rows = rows.copy()
    counts, cases = _counts(rows, "count"), _counts(rows, "cases")
    rounded_counts, rounded_cases = rules.rounded_value(counts), rules.rounded_value(cases)
    is_crude = (rows["standard"] == CRUDE.name) & rows["estimate"].notna()
    is_ratio = mapped(
        rows["measure"],
        lambda name: measure_named(name).disclosure is Disclosure.RATIO_OF_COUNTS,
        bool,
    )

    # The variance of a rate holds its count too. Any part of it that comes from imputation stays.
    rate_of_one_case = rows["estimate"] / counts
    variance = rows["se"] ** 2 + (rounded_counts - counts) * rate_of_one_case**2
    rate = Rate(rounded_counts * rate_of_one_case, variance.clip(lower=0), rate_of_one_case)
    lower, upper = gamma_interval(rate, confidence_level)
    rates = {"estimate": rate.estimate, "se": rate.variance**0.5, "lower": lower, "upper": upper}
    rows.loc[is_crude & ~is_ratio, NUMBERS] = pd.DataFrame(rates)

    # The interval of a ratio moves with its estimate.
    shift = rounded_counts / rounded_cases - rows["estimate"]
    highest_value = np.where(_is_share(rows), 1, np.inf)
    for column in ("estimate", "lower", "upper"):
        shifted = (rows[column] + shift).clip(0, highest_value)
        rows.loc[is_crude & is_ratio, column] = shifted

    # A ratio of crude rates would give the exact count back. The region keeps its flag.
    rows.loc[is_crude, rows.columns.intersection(list(RATIO_COLUMNS))] = np.nan
    rows["count"] = rounded_counts
    if "cases" in rows:
        rows["cases"] = rounded_cases
    return rows
