"""Survival of all cancers with the mix of site, sex and age held fixed (Quaresma et al. 2015).

It is sum(w S), with variance sum(w^2 var), over the sexes of groups that do not overlap. Each S
has its site's age standard, and w is the cell's share of the last period's diagnoses.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.columns import EVERYONE
from stagesurv.pooling.rubin import pool
from stagesurv.publication.support import judge
from stagesurv.publication.thresholds import Thresholds

INDEX = "survival_index"
# A period in which cells with less of the weight have an estimate gets no index.
LEAST_COVERED = 0.8
TOO_FEW = "too few of the sites have an estimate"
SOME_LEFT_OUT = "small sites without an estimate in every period are left out"
ONLY_SOME = "only of the sites in this report"
CELL = ["site", "sex"]


def survival_index(
    estimates: pd.DataFrame, variables: Sequence[str], sites: Sequence[str], level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its rows, and the weights behind them."""
    cells = _cells(estimates, variables, sites)
    diagnosed = cells[cells["n_diagnosed"] > 0]
    if diagnosed.empty:
        return pd.DataFrame(), pd.DataFrame()
    last = cells[cells["period"] == diagnosed["period"].max()].drop_duplicates(CELL)
    cells = cells.merge(last[[*CELL, "n_diagnosed"]].rename(columns={"n_diagnosed": "weight"}))
    cells, rows, weights = cells[cells["weight"] > 0], [], []
    for sex in dict.fromkeys([EVERYONE, *cells["sex"]]):
        of_sex = cells if sex == EVERYONE else cells[cells["sex"] == sex]
        for time, own in of_sex.groupby("time"):
            fixed, periods = _fixed_weights(own)
            weights.append(fixed.assign(index_of=sex, time=time))
            rows += [row | {"sex": sex} for row in _rows(own, fixed, periods, level)]
    table = pd.DataFrame(rows).assign(
        **dict.fromkeys(set(variables) - {"sex"}, EVERYONE), site=ALL_SITES, measure=INDEX
    )
    table = judge(table.assign(versus="", view="index"), (), Thresholds.default())
    return table, pd.concat(weights)[["index_of", "time", *CELL, "weight"]]


def _cells(estimates: pd.DataFrame, variables: Sequence[str], sites: Sequence[str]) -> pd.DataFrame:
    """Each site's first method of net survival, by sex if it is there.

    A model's rows, which do not count the diagnosed, are left out: its sexes are not independent.
    """
    others = [name for name in variables if name != "sex"]
    rows = estimates[estimates["site"].isin(sites) & (estimates[others] == EVERYONE).all(axis=1)]
    rows = rows[(rows["measure"] == "net_survival") & (rows["scenario"] == "main")]
    rows = rows[rows["n_diagnosed"].notna()]
    if "sex" not in variables or (rows["sex"] == EVERYONE).all():
        rows = rows.assign(sex=EVERYONE)
    else:
        rows = rows[rows["sex"] != EVERYONE]
    rows = rows.assign(is_crude=rows["standard"] == "none")
    rows = rows.sort_values(["is_crude", "missing_data"], ascending=[True, False], kind="stable")
    return rows.drop_duplicates([*CELL, "period", "time"])


def _fixed_weights(cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Of the cells that have an estimate in every period that gets an index, and those periods."""
    weights = cells.drop_duplicates(CELL).set_index(CELL)["weight"]
    known = cells.pivot(index=CELL, columns="period", values="estimate").notna().loc[weights.index]
    periods = list(known.columns)
    while periods and weights[known[periods].all(axis=1)].sum() < LEAST_COVERED * weights.sum():
        periods.remove(min(periods, key=lambda period: weights[known[period]].sum()))
    kept = weights[known[periods].all(axis=1)]
    return (kept / kept.sum()).reset_index(), periods


def _rows(
    cells: pd.DataFrame, fixed: pd.DataFrame, periods: list[str], level: float
) -> Iterator[dict[str, object]]:
    is_whole = len(fixed) == len(cells.drop_duplicates(CELL))
    for period, every in cells.groupby("period"):
        first, own = every.iloc[0], every.drop(columns="weight").merge(fixed)
        keys = ("estimator", "missing_data", "scenario", "approach", "time")
        row = {key: first[key] for key in keys} | {"period": period}
        row["standard"] = first["standard"] if cells["standard"].nunique() == 1 else "by_site"
        counts = ["n", "n_diagnosed", "deaths", "at_risk", "smallest_age_group"]
        row |= dict(own[counts].sum(min_count=1))
        if period not in periods:
            yield row | {"estimate": np.nan, "note": TOO_FEW}
            continue
        w = own["weight"].to_numpy()
        pooled = pool([w @ own["estimate"]], [w**2 @ own["se"] ** 2], "identity", level)
        yield row | {
            **{key: float(getattr(pooled, key)) for key in ("estimate", "se", "lower", "upper")},
            "note": SOME_LEFT_OUT * (not is_whole),
            "scale": "identity",
            "heaviest_patient": float(np.max(w * own["heaviest_patient"].fillna(0))),
            **{
                key: float(w @ own[key].fillna(0))
                for key in ("uninformed_weight", "outside_standard", "late_deaths")
            },
            "window_filled": own["window_filled"].max(),
            # Missed deaths show in the sites, whose own rises the index inherits.
            "rise": float(w @ own["rise"].fillna(0)),
            "rise_z": float(w @ own["rise_z"].fillna(0)),
        }
