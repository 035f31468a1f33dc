"""The times at which curves are estimated, and those of them that the main table gives."""

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.cohort.window import tidy_times
from stagesurv.settings.analyses import AnalysisSettings

# Curves are monthly, and coarser where that would give more points than this.
MOST_CURVE_POINTS = 240


def curve_times(settings: AnalysisSettings) -> Floats:
    horizon = settings.horizon
    months = next(m for m in (1, 3, 6, 12) if horizon * 12 / m <= MOST_CURVE_POINTS)
    grid = tidy_times(np.arange(months, horizon * 12 + 1, months) / 12)
    ends = [time for own in settings.conditional for time in (own.given, own.given + own.more)]
    return np.unique(tidy_times([*settings.times, *ends, *grid[grid < horizon], horizon]))


def is_reported(rows: pd.DataFrame, settings: AnalysisSettings) -> pd.Series:
    """Which rows of pooled curves are at the listed times, or have no time."""
    measures, time = rows["measure"], rows["time"]

    def named(part: str, at_end: bool) -> pd.Series:
        own = [m for m in measures.unique() if (m.endswith(part) if at_end else part in m)]
        return measures.isin(own)

    reported = ~named("_given_", at_end=False) & time.isin(tidy_times(settings.times))
    for pair in settings.conditional:
        own = named(f"_given_{pair.given:g}", at_end=True)
        reported |= own & (time == tidy_times(pair.given + pair.more))
    return reported | time.isna()
