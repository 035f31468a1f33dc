"""When the data end, and what that does to an analysis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.settings.analyses import Period

# The few of the living who are last seen after all the others do not move the closing date.
TRACED_SHARE = 0.99
LEAST_LIVING, LEAST_LATE_DEATHS = 5, 3


@dataclass(frozen=True)
class Closing:
    """Of all an analysis's patients, in its window or not. Days count from 1970."""

    diagnosed: pd.DataFrame

    @cached_property
    def last_traced(self) -> float | None:
        """The day on which the living were last traced, if deaths go on after it."""
        dead = self.diagnosed["dead"].to_numpy(bool)
        living = self._exits[~dead]
        if len(living) < LEAST_LIVING:
            return None
        day = float(np.quantile(living, TRACED_SHARE, method="higher"))
        late = int(np.count_nonzero(self._exits[dead] > day + 1))
        # Where the only living were lost one by one, everyone else may simply have died.
        recent = int(np.count_nonzero(living > day - DAYS_PER_YEAR))
        is_closing = recent >= max(LEAST_LIVING, min(late, len(living) / 2))
        is_many = late >= LEAST_LATE_DEATHS + 2 * np.count_nonzero(living > day + 1)
        return day if is_closing and is_many else None

    @property
    def span(self) -> tuple[float, float]:
        """The first day of diagnosis, and the last of whole follow-up."""
        return float(_days(self.diagnosed).min()), self.last_traced or float(self._exits.max())

    def late_deaths(self, in_window: pd.DataFrame, times: Floats) -> Floats:
        """The share of the deaths until each time that came after the living were last traced."""
        if self.last_traced is None:
            return np.zeros(len(times))
        dead = in_window[in_window["risk_death"]]
        late: Mask = _exits(dead) > self.last_traced + 1
        years = dead["risk_exit"].to_numpy()
        some, every = (np.sort(own).searchsorted(times, "right") for own in (years[late], years))
        return np.asarray(some / np.maximum(every, 1))

    def window_filled(self, window: Period | None) -> float:
        if window is None:
            return np.nan
        start, end = (np.datetime64(day, "D").astype(float) for day in (window.start, window.end))
        first, last = self.span
        return float(max(min(end, last) - max(start, first) + 1, 0) / (end - start + 1))

    @cached_property
    def _exits(self) -> Floats:
        return _exits(self.diagnosed)


def last_followed(patients: pd.DataFrame) -> float:
    """The day until which the living are followed; without any, that of the last death."""
    exits = _exits(patients)
    living = exits[~patients["dead"].to_numpy(bool)]
    if len(living) < LEAST_LIVING:
        return float(exits.max())
    return float(np.quantile(living, TRACED_SHARE, method="higher"))


def as_date(day: float) -> str:
    return str(np.datetime64(round(day), "D"))


def _days(patients: pd.DataFrame) -> Floats:
    return patients["diagnosis_date"].to_numpy("datetime64[D]").astype(float)


def _exits(patients: pd.DataFrame) -> Floats:
    return np.round(_days(patients) + patients["follow_up"].to_numpy() * DAYS_PER_YEAR)
