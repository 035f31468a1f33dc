"""Spells of calendar time in which deaths and survival were not both recorded.

Each half year's deaths are held against those of the years before it, at the same times since
diagnosis. Too few show deaths that were never linked. Too many, at the end of the data, show that
the living were last seen earlier than the dead.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from stagesurv.analysis.rounding import rounding_of
from stagesurv.arrays import Floats
from stagesurv.columns import DAYS_PER_YEAR

# Years since diagnosis, between which the death rate is taken as constant.
BANDS = np.array([0, 0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 200])
REFERENCE_YEARS, LEAST_REFERENCE_DEATHS = 3, 20
# Real death rates change far less than this in three years.
LOWEST, HIGHEST, LEAST_Z = 0.6, 1.75, 5
# Too many deaths count only in these last years.
LAST_YEARS = 3
MOST_JUDGED = 100_000


@dataclass(frozen=True)
class Linkage:
    """Days count from 1970."""

    edges: Floats
    # For each spell between them, its deaths over those expected; 1 where that is unremarkable.
    ratios: Floats
    # Deaths a day, by band.
    rates: Floats

    @classmethod
    def of(cls, patients: pd.DataFrame) -> "Linkage":
        own = patients[["diagnosis_date", "follow_up", "dead"]]
        own = own.iloc[:: 1 + len(own) // MOST_JUDGED]
        diagnosed, years = _days(own), own["follow_up"].to_numpy(float)
        exits, dead = diagnosed + years * DAYS_PER_YEAR, own["dead"].to_numpy(bool)
        each_year = 1 if _are_heaped(exits[dead]) else 2
        length, width = DAYS_PER_YEAR / each_year, rounding_of(own) or 0
        # Whole months blur the end of the data, and whole years every date.
        last = max(exits.max() - width * DAYS_PER_YEAR, diagnosed.min()) + 0.5
        edges = last - length * np.arange(int((last - diagnosed.min()) / length) + 1, -1, -1)
        days = _days_at_risk(diagnosed, np.zeros(len(own)), years, edges)
        deaths = _deaths(diagnosed[dead], years[dead], edges)
        rates = deaths.sum(axis=1) / np.maximum(days.sum(axis=1), 1)
        ratios = _ratios(deaths.sum(axis=0), rates @ days, each_year)
        return cls(edges, ratios if width < 1 else np.ones(len(ratios)), rates)

    def spell(self, too_few: bool) -> tuple[float, float] | None:
        """The first and last day of all with too few deaths, or with too many."""
        places = np.flatnonzero(self.ratios < 1 if too_few else self.ratios > 1)
        return (
            (self.edges[places[0]] + 0.5, self.edges[places[-1] + 1] - 1) if len(places) else None
        )

    def uneven_deaths(self, in_window: pd.DataFrame, times: Floats) -> Floats:
        """The deaths lacking or in excess, as a share of those expected until each time."""
        if (self.ratios == 1).all() or in_window.empty:
            return np.zeros(len(times))
        entry, exit_ = (in_window[name].to_numpy() for name in ("risk_entry", "risk_exit"))
        expected = self.rates[:, None] * _days_at_risk(_days(in_window), entry, exit_, self.edges)
        dead = in_window[in_window["risk_death"]]
        deaths = _deaths(_days(dead), dead["risk_exit"].to_numpy(), self.edges)
        lacking, excess = np.maximum(1 - self.ratios, 0), 1 - 1 / np.maximum(self.ratios, 1)
        amiss, every = np.cumsum([expected @ lacking + deaths @ excess, expected.sum(1)], axis=1)
        band = np.maximum(BANDS.searchsorted(times) - 1, 0)
        return np.asarray(amiss[band] / np.maximum(every[band], 1))


def _days(patients: pd.DataFrame) -> Floats:
    return patients["diagnosis_date"].to_numpy("datetime64[D]").astype(float)


def _are_heaped(days: Floats) -> bool:
    """As where only the year of death is known."""
    months = (12 * (days / DAYS_PER_YEAR % 1)).astype(np.intp)
    return bool(np.bincount(months, minlength=12).max() > len(days) / 4)


def _deaths(diagnosed: Floats, years: Floats, edges: Floats) -> Floats:
    """By band and spell."""
    return np.histogram2d(years, diagnosed + years * DAYS_PER_YEAR, [BANDS, edges])[0]


def _days_at_risk(diagnosed: Floats, entry: Floats, exit_: Floats, edges: Floats) -> Floats:
    """By band and spell. The spells are equally long."""
    length, count = edges[1] - edges[0], len(edges) - 1

    def until(rows: np.ndarray, years: Floats) -> Floats:
        """The days of each spell that lie before these moments, summed."""
        place = np.clip((diagnosed[rows] + years * DAYS_PER_YEAR - edges[0]) / length, 0, count)
        spell = place.astype(np.intp)
        later = len(rows) - np.cumsum(np.bincount(spell, minlength=count + 1))
        return np.asarray(length * (later + np.bincount(spell, place - spell, count + 1))[:-1])

    days = np.zeros((len(BANDS) - 1, count))
    for band, (low, high) in enumerate(pairwise(BANDS)):
        rows = np.flatnonzero((exit_ > np.maximum(entry, low)) & (entry < high))
        days[band] = until(rows, np.minimum(exit_[rows], high))
        days[band] -= until(rows, np.maximum(entry[rows], low))
    return np.maximum(days, 0.0)


def _ratios(deaths: Floats, expected: Floats, each_year: int) -> Floats:
    ratios = np.ones(len(deaths))
    sound: list[int] = []
    for spell, (own, due) in enumerate(zip(deaths, expected, strict=True)):
        before = sound[-REFERENCE_YEARS * each_year :]
        seen, was_due = deaths[before].sum(), expected[before].sum()
        if len(before) > each_year and seen >= LEAST_REFERENCE_DEATHS and due * was_due > 0:
            ratio, is_last = (
                own / due * was_due / seen,
                spell >= len(deaths) - LAST_YEARS * each_year,
            )
            is_far = ratio < LOWEST or (ratio > HIGHEST and is_last)
            if is_far and _deviance(np.array([own, seen]), np.array([due, was_due])) > LEAST_Z**2:
                ratios[spell] = ratio
                continue
        sound.append(spell)
    return ratios


def _deviance(deaths: Floats, expected: Floats) -> float:
    """Of Poisson counts, from a common ratio to those expected."""
    fitted = expected * deaths.sum() / expected.sum()
    return float(2 * deaths @ np.log(np.maximum(deaths, 1) / fitted))
