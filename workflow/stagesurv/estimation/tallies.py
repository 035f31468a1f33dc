"""Sums over each group's patients, with as little as possible done again for each imputation."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from stagesurv.arrays import Floats, Integers
from stagesurv.estimation.analysis import Analysis, Group, Labels
from stagesurv.estimation.heavy_patients import HeavyPatients, together
from stagesurv.estimation.timeline import Quantity, Timeline

MOST_CACHED_BYTES = 400e6
# Sums of imputed patients that are kept for the other groups of their data set.
MOST_SHARED = 32
Summed = Quantity | Literal["heavy", "asked"]
# Counts at the requested times alone: at risk, dead since the time before, and entered at 0.
AT_RISK, DEAD, DIAGNOSED = range(3)


class Tallies:
    """Sums for the groups of one data set after another. Recorded patients are summed only once."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        # Every standard's age groups are unions of these bands, so one pass serves them all.
        cuts = np.unique([cut for standard in analysis.standards for cut in standard.cuts])
        self.band_starts = np.concatenate([[0.0], cuts])
        unplaced = np.zeros(len(analysis.cohort.exit), dtype=bool)
        for variable in (*analysis.by, *analysis.within):
            unplaced |= analysis.cohort.patients[variable].isna().to_numpy()
        self.timeline = Timeline(analysis.cohort, analysis.times, cuts, unplaced)
        self.requested = self.timeline.positions(analysis.times)
        self._recorded: dict[tuple[Summed, Labels], Floats] = {}
        self._cached_bytes = 0
        self._recent: dict[tuple[Summed, bytes], Floats] = {}

    def added(self, group: Group) -> Integers | None:
        """The patients that imputation brought to a group; None if it lacks a recorded one."""
        recorded = self.analysis.recorded_groups[group.labels].rows
        is_recorded = np.zeros(len(self.timeline.band), dtype=bool)
        is_recorded[recorded] = True
        added = group.rows[~is_recorded[group.rows]]
        return None if len(group.rows) - len(added) < len(recorded) else added

    def sums(self, quantity: Summed, group: Group, added: Integers | None) -> Floats:
        if added is None:
            return self._summed(quantity, group.rows)
        key = (quantity, group.labels)
        base = self._recorded.get(key)
        if base is None:
            base = self._summed(quantity, self.analysis.recorded_groups[group.labels].rows)
            if self._cached_bytes < MOST_CACHED_BYTES:
                self._recorded[key] = base
                self._cached_bytes += base.nbytes
        if not len(added):
            return base
        if quantity == "asked":
            return base + self._asked(added)
        if quantity == "heavy":
            return together(self._summed(quantity, added), base)
        return sum((self._shared(quantity, part) for part in self._parts(added)), base)

    def _parts(self, added: Integers) -> list[Integers]:
        """By their recorded levels, so that a margin and its groups are made of the same parts."""
        if self._recorded_cell is None:
            return [added]
        cell = self._recorded_cell[added]
        return [added[cell == own] for own in np.flatnonzero(np.bincount(cell))]

    def _shared(self, quantity: Summed, rows: Integers) -> Floats:
        if self._recorded_cell is None:
            return self._summed(quantity, rows)
        key = (quantity, rows.tobytes())
        if key not in self._recent:
            if len(self._recent) == MOST_SHARED:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._summed(quantity, rows)
        return self._recent[key]

    @cached_property
    def _recorded_cell(self) -> Integers | None:
        """Each patient's levels of the wholly recorded `by` variables; None if nothing is saved."""
        analysis, patients = self.analysis, self.analysis.cohort.patients
        whole = [name for name in analysis.by if patients[name].notna().all()]
        finest = math.prod(len(analysis.levels(name)) for name in analysis.by)
        if not (analysis.margins and whole and 2 * finest <= MOST_SHARED):
            return None
        sizes = [len(analysis.levels(name)) for name in whole]
        return np.ravel_multi_index([analysis.values(name, {}) for name in whole], sizes)

    def _summed(self, quantity: Summed, rows: Integers) -> Floats:
        if quantity == "asked":
            return self._asked(rows)
        return self._heavy.sums(rows) if quantity == "heavy" else self.timeline.sums(quantity, rows)

    def _asked(self, rows: Integers) -> Floats:
        """By AT_RISK ... DIAGNOSED, age band and requested time: far less than the whole grid."""
        line, size = self.timeline, len(self.requested) + 1
        first, stop, death = (own[rows] for own in self._asked_cells)

        def counted(cells: Integers) -> Integers:
            return np.bincount(cells, minlength=line.bands * size).reshape(-1, size)[:, :-1]

        at_risk = np.cumsum(counted(first) - counted(stop), axis=1)
        new = counted(line.band[rows[line.entry_place[rows] == 0]] * size)
        return np.array([at_risk, counted(death[line.cohort.died[rows]]), new], dtype=float)

    @cached_property
    def _asked_cells(self) -> tuple[Integers, Integers, Integers]:
        """Each patient's first cell at risk, first cell no longer so, and cell of death."""
        line, places = self.timeline, np.arange(len(self.timeline.times))
        start = line.band * (len(self.requested) + 1)
        after, from_ = (
            self.requested.searchsorted(places, "right"),
            self.requested.searchsorted(places),
        )
        exit_ = line.exit_place
        return start + after[line.entry_place], start + after[exit_], start + from_[exit_]

    @cached_property
    def _heavy(self) -> HeavyPatients:
        line = self.timeline
        return HeavyPatients(line.cohort, line.times[self.requested], line.band, line.bands)
