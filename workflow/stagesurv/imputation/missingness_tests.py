"""Tests of whether values are missing completely at random. None can show missing at random."""

import numpy as np
import pandas as pd
from scipy import special, stats

from stagesurv.arrays import Floats, Integers, Values
from stagesurv.imputation.design import independent_columns

SIMULATED_TABLES = 9999
EM_STEPS, EM_TOLERANCE = 1000, 1e-7


def compare_groups(
    one: Values, other: Values, rng: np.random.Generator
) -> tuple[str, float] | None:
    """Dixon's comparison of those with and without a variable: the test's name and p-value."""
    if not len(one) or not len(other) or (np.concatenate([one, other]) == one[0]).all():
        return None
    if one.dtype.kind == "f":
        return "Mann-Whitney", float(stats.mannwhitneyu(one, other).pvalue)
    size = max(one.max(), other.max()) + 1
    table = np.array([np.bincount(codes, minlength=size) for codes in (one, other)])
    table = table[:, table.any(axis=0)]
    if table.shape[1] == 2:
        return "Fisher's exact", float(stats.fisher_exact(table).pvalue)
    return "Fisher's exact, simulated", _simulated_fisher(table, rng)


def _simulated_fisher(table: Integers, rng: np.random.Generator) -> float:
    """The share of tables with these margins that are no likelier than this one."""
    totals = table.sum(axis=0)

    def unlikeliness(first_row: Integers) -> Floats:
        return (special.gammaln(first_row + 1) + special.gammaln(totals - first_row + 1)).sum(
            axis=-1
        )

    drawn = rng.multivariate_hypergeometric(totals, table[0].sum(), SIMULATED_TABLES)
    as_extreme = unlikeliness(drawn) >= unlikeliness(table[0]) * (1 - 1e-13)
    return float((1 + as_extreme.sum()) / (1 + SIMULATED_TABLES))


def little_test(data: Floats) -> dict[str, float] | None:
    """Little (1988): each pattern's means against those that EM gives under one normal law."""
    data = _independent(data)
    pattern = pd.DataFrame(np.isnan(data)).groupby(list(range(data.shape[1]))).indices
    # EM needs no more of a pattern than its count, sums and cross products.
    moments: list[tuple[Integers, Floats]] = []
    for rows in pattern.values():
        seen: Integers = np.flatnonzero(~np.isnan(data[rows[0]]))
        own = np.column_stack([np.ones(len(rows)), data[np.ix_(rows, seen)]])
        moments.append((seen, own.T @ own))
    df = sum(len(seen) for seen, _ in moments) - data.shape[1]
    if len(moments) < 2 or df <= 0:
        return None
    mean, covariance = _normal_by_em(moments, data.shape[1])
    chi2 = 0.0
    for seen, products in moments:
        gap = products[0, 1:] / products[0, 0] - mean[seen]
        chi2 += products[0, 0] * gap @ np.linalg.solve(covariance[np.ix_(seen, seen)], gap)
    return {"chi2": chi2, "df": df, "p_value": special.chdtrc(df, chi2), "patterns": len(moments)}


def _independent(data: Floats) -> Floats:
    """Standardised, and without columns that are constant or that others make up."""
    data = data[
        :, [np.ptp(own[~np.isnan(own)]) > 0 if (own == own).any() else False for own in data.T]
    ]
    data = (data - np.nanmean(data, axis=0)) / np.nanstd(data, axis=0)
    filled = np.nan_to_num(data)
    return data[:, independent_columns(filled.T @ filled)]


def _normal_by_em(moments: list[tuple[Integers, Floats]], size: int) -> tuple[Floats, Floats]:
    mean, covariance = np.zeros(size), np.eye(size)
    for _ in range(EM_STEPS):
        total = np.zeros((size + 1, size + 1))
        for seen, products in moments:
            slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
            # Takes (1, the seen values) to (1, the expectation of all values).
            expect = np.zeros((size + 1, len(seen) + 1))
            expect[0, 0], expect[1:, 0], expect[1:, 1:] = 1.0, mean - slopes @ mean[seen], slopes
            total += expect @ products @ expect.T
            total[1:, 1:] += products[0, 0] * (covariance - slopes @ covariance[seen])
        total /= total[0, 0]
        mean, before = total[0, 1:], covariance
        # The small ridge keeps a perfectly predicted indicator from making this singular.
        covariance = total[1:, 1:] - np.outer(mean, mean) + 1e-10 * np.eye(size)
        if np.abs(covariance - before).max() < EM_TOLERANCE:
            break
    return mean, covariance
