"""Counts that describe an analysis's patients. Nothing is withheld yet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

AGE_CUTS = (45, 55, 65, 75)
AGE_GROUPS = ("<45", "45-54", "55-64", "65-74", "75+")
# The level of a missing value. A blank cell is always missing, so no true level is blank.
MISSING = ""


def describe(
    diagnosed: pd.DataFrame, in_window: pd.DataFrame, settings: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    """`baseline` counts those analysed; `by_year` also counts those with no time in the window."""
    if period := settings.get("diagnosis_period"):
        diagnosed = diagnosed[diagnosed["diagnosis_date"].between(period["start"], period["end"])]
    variables = _described(in_window, settings)
    columns = {
        "age": pd.cut(
            in_window["age"], [-np.inf, *AGE_CUTS, np.inf], right=False, labels=AGE_GROUPS
        ),
        **{name: in_window[name] for name in dict.fromkeys(["sex", *variables])},
        "dead": in_window["dead"]
        .astype(pd.CategoricalDtype([False, True]))
        .cat.rename_categories(["Alive", "Dead"]),
    }
    if "cause" in in_window:
        columns["cause"] = in_window["cause"][in_window["dead"]]
    baseline = [
        {"variable": name, "level": level, "patients": patients}
        for name, values in columns.items()
        for level, patients in _counts(values).items()
    ]
    by_year = [
        {
            "variable": name,
            "population": population,
            "year": int(year),
            "level": level,
            "patients": n,
        }
        for name in variables
        for population, patients in (("diagnosed", diagnosed), ("in_window", in_window))
        for year, values in _applicable(patients, name).groupby("diagnosis_year")[name]
        for level, n in _counts(values).items()
    ]
    return {"baseline": pd.DataFrame(baseline), "by_year": pd.DataFrame(by_year)}


def _described(patients: pd.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    asked = [*settings["by"], *settings.get("imputation", {}).get("variables", [])]
    if "cause_specific" in settings["estimators"]:
        asked.append("cause")
    return [
        name
        for name in dict.fromkeys(asked)
        if name in patients and isinstance(patients[name].dtype, pd.CategoricalDtype)
    ]


def _applicable(patients: pd.DataFrame, variable: str) -> pd.DataFrame:
    return patients[patients["dead"]] if variable == "cause" else patients


def _counts(values: pd.Series) -> dict[str, int]:
    counts = values.value_counts(sort=False)
    return {str(level): int(n) for level, n in counts.items()} | {MISSING: int(values.isna().sum())}
