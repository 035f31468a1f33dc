"""The part of each patient's follow-up that an analysis uses."""

from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask, Values
from stagesurv.columns import DAYS_PER_YEAR, TIME_DECIMALS
from stagesurv.settings.analyses import Period


def rounded_for_ties(years: Any) -> Floats:
    """Round times in years, so that those which differ only by a conversion of units are tied."""
    return np.round(np.asarray(years, dtype=float), TIME_DECIMALS)


def with_columns(patients: pd.DataFrame, **columns: Values) -> pd.DataFrame:
    """Return the table with these columns set. Unlike `assign`, this does not copy the others."""
    patients = patients.copy(deep=False)
    for name, values in columns.items():
        patients[name] = values
    return patients


def select_window(
    patients: pd.DataFrame,
    window: Period | None,
    diagnosis_period: Period | None = None,
) -> pd.DataFrame:
    """Return the patients who have follow-up in the calendar window, with their risk intervals.

    The window includes its first and last day: it is (start - 1 day, end]. Without a window, all
    follow-up counts. With a `diagnosis_period`, only those who were diagnosed in it are kept.

    The new columns `risk_entry` and `risk_exit` are in years since diagnosis, and `risk_death` says
    whether the patient died at `risk_exit`.
    """
    entry, exit_ = risk_intervals(patients, window)
    died = patients["dead"].to_numpy(bool) & (exit_ == rounded_for_ties(patients["follow_up"]))
    is_kept = (exit_ > entry) & is_diagnosed_in(patients, diagnosis_period)
    patients = with_columns(patients, risk_entry=entry, risk_exit=exit_, risk_death=died)
    # Selecting rows copies the table, which is slow for a large one.
    if not is_kept.all():
        patients = patients.take(np.flatnonzero(is_kept))
    patients.index = pd.RangeIndex(len(patients))
    return patients


def is_diagnosed_in(patients: pd.DataFrame, dates: Period | None) -> Mask:
    """Return who was diagnosed from the start to the end of some dates. Without any, all were."""
    if not dates:
        return np.ones(len(patients), dtype=bool)
    diagnosed = patients["diagnosis_date"].to_numpy("datetime64[D]")
    start, end = np.array([dates.start, dates.end], dtype="datetime64[D]")
    return np.asarray((diagnosed >= start) & (diagnosed <= end))


def risk_intervals(patients: pd.DataFrame, window: Period | None) -> tuple[Floats, Floats]:
    """Return the years from diagnosis until each patient enters the window, and leaves it.

    A patient has follow-up in the window only if the exit is after the entry.
    """
    follow_up = rounded_for_ties(patients["follow_up"])
    if not window:
        return np.zeros(len(patients)), follow_up
    entry, window_end = _window_since_diagnosis(patients["diagnosis_date"], window)
    return entry, np.minimum(window_end, follow_up)


def _window_since_diagnosis(diagnosis_dates: pd.Series, window: Period) -> tuple[Floats, Floats]:
    """Return the years from diagnosis until each patient enters the window, and until it ends."""
    diagnosis_days = diagnosis_dates.to_numpy("datetime64[D]")

    def years_until(day: np.datetime64) -> Floats:
        return rounded_for_ties((day - diagnosis_days).astype(np.int64) / DAYS_PER_YEAR)

    entry = np.maximum(years_until(np.datetime64(window.start, "D") - 1), 0.0)
    # In a hybrid window, `entering_from` is a date before the window's start, and patients who are
    # diagnosed from then on enter at diagnosis (Brenner and Rachet 2004). In any other window it is
    # the start.
    entry[diagnosis_days >= np.datetime64(window.entering_from, "D")] = 0.0
    return entry, years_until(np.datetime64(window.end, "D"))
