"""The pooled rows that have a `term`, as the tables that they belong in."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.columns import INTERVAL, KEY_COLUMNS, PROPORTIONALITY, SUPPORT_COLUMNS

MODEL_COLUMNS = (
    *("estimate", "se", "lower", "upper", "n", "deaths", "m", "fmi", "note", "scale", "df"),
    *("mc_error", "term", "recorded_patients", "recorded_share"),
)
# What an interval's row keeps of its cumulative estimate's.
INTERVAL_COLUMNS = (
    *("time", "estimate", "se", "lower", "upper", "n", "deaths", "at_risk", "m", "note"),
    *("recorded_patients", "recorded_share", "late_deaths", "window_filled", *SUPPORT_COLUMNS),
)


def model_tables(details: pd.DataFrame, by: Sequence[str]) -> dict[str, pd.DataFrame]:
    is_ratio = details["measure"].str.contains(f"hazard_ratio|^{PROPORTIONALITY}").astype(bool)
    is_interval = (details["term"] == INTERVAL) & ~is_ratio
    return {
        "models": details.loc[~is_ratio & ~is_interval, [*KEY_COLUMNS, *by, *MODEL_COLUMNS]],
        "hazard_ratios": details[is_ratio],
        "intervals": interval_table(details[is_interval], by),
    }


def interval_table(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """One row per interval: the estimate at its end, and then a column for each other measure."""
    tables = []
    for _, own in rows.groupby("estimator", sort=False):
        *others, (last, ends) = own.groupby("measure", sort=False)
        # Every measure has the same groups and times, in the same order.
        columns = {name: part["estimate"].to_numpy() for name, part in others}
        table = ends[[*(key for key in KEY_COLUMNS if key in ends), *by]].assign(
            measure=str(last).removeprefix("cumulative_"),
            start=(ends["time"] - ends["time"].min()).round(9),
        )
        tables.append(table.join(ends[list(INTERVAL_COLUMNS)]).assign(**columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
