"""From an analysis's settings, as in the config, to what the estimators work with."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.cohort.follow_up import Cohort
from stagesurv.cohort.standards import make_standard
from stagesurv.cohort.window import tidy_times
from stagesurv.estimation.analysis import Analysis

Settings = Mapping[str, Any]
# Curves are monthly, and coarser where that would give more points than this.
MOST_CURVE_POINTS = 240


def horizon_of(settings: Settings) -> float:
    """Where follow-up is cut."""
    ends = [*settings["times"], *(c["given"] + c["more"] for c in settings["conditional"])]
    return float(tidy_times(settings.get("max_follow_up", max(ends))))


def curve_times(horizon: float) -> Floats:
    months = next(m for m in (1, 3, 6, 12) if horizon * 12 / m <= MOST_CURVE_POINTS)
    grid = tidy_times(np.arange(months, horizon * 12 + 1, months) / 12)
    return np.append(grid[grid < horizon], horizon)


def make_analysis(cohort: Cohort, settings: Settings, diagnosed: pd.DataFrame) -> Analysis:
    """`diagnosed` are all the analysis's patients, in the window or not, for internal standards."""
    given = [c["given"] for c in settings["conditional"]]
    times = [*settings["times"], *given, *(c["given"] + c["more"] for c in settings["conditional"])]
    grid = curve_times(horizon_of(settings))
    return Analysis(
        cohort,
        times=np.unique(tidy_times([*times, *grid])),
        by=tuple(settings["by"]),
        standards=tuple(make_standard(entry, diagnosed) for entry in settings["standards"]),
        individual_weights=settings["standardisation"] == "individual_weights",
        merge_age_groups_below=settings.get("merge_age_groups_below", 0),
        margins=settings["margins"],
        given=tuple(np.unique(tidy_times(given)).tolist()),
        versus=settings["differences"],
    )


def is_reported(rows: pd.DataFrame, settings: Settings) -> pd.Series:
    """Which rows of pooled curves are at the listed times, or have no time."""
    conditional = rows["measure"].str.contains("_given_")
    reported = ~conditional & (rows["time"].isin(tidy_times(settings["times"])))
    for pair in settings["conditional"]:
        own = rows["measure"].str.endswith(f"_given_{pair['given']:g}")
        reported |= own & (rows["time"] == tidy_times(pair["given"] + pair["more"]))
    return reported | rows["time"].isna()
