"""The share of the patients at each stage, by period of diagnosis, and by sex or region."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Values, ratio
from stagesurv.cohort.follow_up import codes_or_numbers
from stagesurv.cohort.window import is_diagnosed_in
from stagesurv.columns import EVERYONE
from stagesurv.pooling.rubin import pool
from stagesurv.settings.analyses import Period


def stage_distribution(
    patients: pd.DataFrame,
    periods: Mapping[str, Period],
    stage: str,
    imputed_stages: Iterable[Values],
    confidence_level: float,
    by: pd.Series,
) -> pd.DataFrame:
    """Return each stage's share of those diagnosed in each period, for everyone and in groups.

    `stage` is the name of the column, and `imputed_stages` are its codes in each imputation. `by`
    has each patient's group, and its name is that of the groups' column. The table has rows for the
    complete records, and rows that are pooled over any imputations.
    """
    groups = list(by.cat.categories)
    stages = list(patients[stage].cat.categories)
    group_codes = codes_or_numbers(by).astype(np.intp)
    rows_by_period = [
        np.flatnonzero(is_diagnosed_in(patients, period) & (group_codes >= 0))
        for period in periods.values()
    ]
    # Each group has a cell for the missing stage, whose code is -1, and then one for each stage.
    cells_per_group = 1 + len(stages)
    first_stage_cells = group_codes * cells_per_group + 1

    def count_patients(stage_codes: Values) -> Floats:
        """Count the patients by period, group and stage. All the groups together come first."""
        cells = first_stage_cells + stage_codes
        counts = [
            np.bincount(cells[rows], minlength=len(groups) * cells_per_group)
            for rows in rows_by_period
        ]
        by_cell = np.reshape(counts, (len(periods), len(groups), cells_per_group))
        by_group = by_cell[:, :, 1:].astype(float)
        return np.concatenate([by_group.sum(axis=1, keepdims=True), by_group], axis=1)

    counts_by_missing_data = {
        "complete_records": [count_patients(codes_or_numbers(patients[stage]))],
        "imputed": [count_patients(stage_codes) for stage_codes in imputed_stages],
    }
    keys = pd.MultiIndex.from_product(
        [list(periods), [EVERYONE, *groups], stages], names=["period", by.name, stage]
    ).to_frame(index=False)
    tables = []
    for missing_data, counts in counts_by_missing_data.items():
        if counts:
            shares = _pooled_shares(np.array(counts), confidence_level)
            table = keys.assign(missing_data=missing_data, **shares)
            # `of` is the denominator: the patients of that period and group with a stage.
            tables.append(table[table["of"] > 0])
    return pd.concat(tables, ignore_index=True)


def _pooled_shares(counts: Floats, confidence_level: float) -> dict[str, Floats]:
    """Return the table's numbers by Rubin's rules. `counts` is [data set, period, group, stage]."""
    data_set_count = len(counts)
    totals = np.broadcast_to(counts.sum(axis=3, keepdims=True), counts.shape)
    shares = ratio(counts, totals).reshape(data_set_count, -1)
    variances = ratio(shares * (1 - shares), totals.reshape(data_set_count, -1))
    pooled = pool(shares, variances, "cloglog", confidence_level)
    return {
        "n": counts.mean(axis=0).ravel(),
        "of": totals.mean(axis=0).ravel(),
        "estimate": shares.mean(axis=0),
        "se": pooled.se,
        "lower": np.clip(pooled.lower, 0, 1),
        "upper": np.clip(pooled.upper, 0, 1),
    }


def latest_stage_shares(distribution: pd.DataFrame, stage: str) -> dict[str, float]:
    """Return each stage's share in the last period of a table from `stage_distribution`.

    The shares are the imputed ones if there are any. Only the stages that were recorded in that
    period are kept, and their shares are scaled to sum to 1.
    """
    both_sexes = distribution[distribution["sex"] == EVERYONE]
    last_period = both_sexes[both_sexes["period"] == both_sexes["period"].iloc[-1]]
    is_recorded = (last_period["missing_data"] == "complete_records") & (last_period["n"] > 0)
    recorded_stages = last_period.loc[is_recorded, stage]
    # Imputed rows come after those of the complete records.
    is_imputed_or_only = last_period["missing_data"] == last_period["missing_data"].iloc[-1]
    rows = last_period[is_imputed_or_only & last_period[stage].isin(recorded_stages)]
    return dict(zip(rows[stage], rows["estimate"] / rows["estimate"].sum(), strict=True))
