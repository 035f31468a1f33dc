"""The part of each patient's follow-up that an analysis uses."""

from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import DAYS_PER_YEAR, TIME_DECIMALS
from stagesurv.settings.analyses import Period


def tidy_times(years: Any) -> Floats:
    return np.round(np.asarray(years, dtype=float), TIME_DECIMALS)


def select_window(
    patients: pd.DataFrame,
    window: Period | None,
    diagnosis_period: Period | None = None,
) -> pd.DataFrame:
    """Add the risk interval, and keep the patients with follow-up in (start - 1 day, end]."""
    if diagnosis_period:
        dates = patients["diagnosis_date"]
        patients = patients[dates.between(diagnosis_period.start, diagnosis_period.end)]
    follow_up = tidy_times(patients["follow_up"])
    entry, exit_ = np.zeros(len(patients)), follow_up
    if window:
        diagnosed = patients["diagnosis_date"].to_numpy("datetime64[D]")

        def years_until(day: np.datetime64) -> Floats:
            return tidy_times((day - diagnosed).astype(np.int64) / DAYS_PER_YEAR)

        entry = np.maximum(years_until(np.datetime64(window.start, "D") - 1), 0.0)
        # A hybrid window (Brenner and Rachet 2004).
        entry[diagnosed >= np.datetime64(window.entering_from, "D")] = 0.0
        exit_ = np.minimum(years_until(np.datetime64(window.end, "D")), follow_up)
    died = patients["dead"].to_numpy(bool) & (exit_ == follow_up)
    placed = patients.assign(risk_entry=entry, risk_exit=exit_, risk_death=died)
    kept = placed if (exit_ > entry).all() else placed[exit_ > entry]
    kept.index = pd.RangeIndex(len(kept))
    return kept
