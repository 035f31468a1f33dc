"""The pooled rows that have a `term`, as the tables that they belong in."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.columns import INTERVAL, KEY_COLUMNS, PROPORTIONALITY

MODEL_COLUMNS = (
    *("estimate", "se", "lower", "upper", "n", "deaths", "m", "fmi", "note", "scale", "df"),
    *("mc_error", "term", "recorded_patients", "recorded_share"),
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
    for _, own in rows.groupby(
        rows["estimator"] if "estimator" in rows else rows["term"], sort=False
    ):
        *others, (last, ends) = own.groupby("measure", sort=False)
        keys = [*(key for key in KEY_COLUMNS if key in ends), *by]
        # Every measure has the same groups and times, in the same order.
        table = ends[keys].assign(
            measure=str(last).removeprefix("cumulative_"),
            start=(ends["time"] - ends["time"].min()).round(9),
            time=ends["time"],
            **{str(name): part["estimate"].to_numpy() for name, part in others},
        )
        tables.append(table.join(ends.drop(columns=[*keys, "time", "term"])))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
