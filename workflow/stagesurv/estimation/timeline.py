"""A cohort laid along one grid of times: who enters, stays, leaves and dies at each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.follow_up import Cohort
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.estimation.piecewise_sums import Stretches, YearlyGrid, runs

# What each patient adds at time t: 1, the expected cumulative hazard since diagnosis, or its
# exponential, which is Pohar Perme's weight.
Quantity = Literal["count", "hazard", "weight"]
STAYING, ENTERING, CENSORED, DYING, DYING_SQUARED = range(5)
# Few enough for their pieces to stay in the processor's cache.
PATIENTS_PER_PASS = 8192


@dataclass(frozen=True)
class Paths:
    """Some patients' expected cumulative hazard: at entry, at exit, and in stretches between."""

    rows: Integers
    at_entry: Floats
    at_exit: Floats
    stretches: Stretches


class KeptPaths:
    """With the stretches in order of patient, so that any patients' are quickly taken."""

    def __init__(self, paths: Paths, owner: Integers) -> None:
        in_order = paths.stretches.take(np.argsort(owner, kind="stable"))
        self.all = replace(paths, stretches=in_order)
        self._counts = np.bincount(owner, minlength=len(paths.rows))
        self._first = np.cumsum(self._counts) - self._counts

    def take(self, places: Integers) -> Paths:
        own = self.all
        stretches = own.stretches.take(runs(self._first[places], self._counts[places]))
        return Paths(own.rows[places], own.at_entry[places], own.at_exit[places], stretches)


class Timeline:
    """The grid has every entry, exit and requested time, so no risk set changes between two.

    Patients who `recur` join one group after another, so their paths are worked out only once.
    """

    def __init__(self, cohort: Cohort, requested: Floats, age_cuts: Floats, recur: Mask) -> None:
        self.cohort, self._recurs = cohort, recur & cohort.followed
        self.band = np.searchsorted(age_cuts, cohort.age, side="right")
        self.bands = len(age_cuts) + 1
        followed = cohort.followed
        ends = [pd.unique(own[followed]) for own in (cohort.entry, cohort.exit)]
        self.times = np.unique(np.concatenate([[0.0], requested, *ends]))
        self._grid = YearlyGrid(self.times, self.bands)
        self.entry_place = self._grid.count_until(cohort.entry) - 1
        self.exit_place = self._grid.count_until(cohort.exit) - 1

    def positions(self, requested: Floats) -> Integers:
        """Where on the grid each requested time is read.

        A file prepared for five-year survival is often cut at 1,825 or 1,826 days. Where most of
        those at risk are censored together so shortly before a time, that moment stands for it.
        """
        followed, size = self.cohort.followed, len(self.times)
        leaving = np.bincount(self.exit_place[followed], minlength=size)
        remaining = np.cumsum(leaving[::-1])[::-1]
        censored = np.bincount(self.exit_place[followed & ~self.cohort.died], minlength=size)
        cuts = np.flatnonzero((censored > 1) & (2 * censored > remaining))
        positions = np.searchsorted(self.times, requested)
        # Years of 365 days, and a day for rounding down.
        earliest = (requested * 365 - 1) / DAYS_PER_YEAR
        for cut in cuts[::-1]:
            is_cut = (cut < positions) & (self.times[cut] >= earliest)
            positions[is_cut & (censored[cut] > remaining[positions])] = cut
        return positions

    def sums(self, quantity: Quantity, rows: Integers) -> Floats:
        """Sums by age band, by STAYING ... DYING_SQUARED, and by time. They add over patients.

        Staying means entry < t < exit. Any risk set is then a sum of these parts, never a
        difference, which would lose digits when a heavily weighted patient leaves.
        """
        total = np.zeros((self.bands, 5, len(self.times)))
        if quantity == "count":
            self._add_ends(total, rows, np.ones(len(rows)), np.ones(len(rows)))
            leaving = total[:, CENSORED] + total[:, DYING]
            total[:, STAYING] = np.cumsum(total[:, ENTERING] - leaving, axis=1) - total[:, ENTERING]
            return total
        for paths in self._paths_of(rows):
            self._add_expected(total, quantity, paths)
        return total

    def deaths(self, rows: Integers, counted: Mask) -> Floats:
        """Deaths among the `counted` of these patients, by age band and time."""
        rows = rows[self.cohort.died[rows] & counted[rows]]
        return self._tally(rows, self.exit_place, np.ones(len(rows)))

    def _tally(self, rows: Integers, position: Integers, values: Floats) -> Floats:
        size = len(self.times)
        cell = self.band[rows] * size + position[rows]
        return np.asarray(np.bincount(cell, values, self.bands * size), float).reshape(-1, size)

    def _add_ends(self, total: Floats, rows: Integers, at_entry: Floats, at_exit: Floats) -> None:
        size, died, flat = len(self.times), self.cohort.died[rows], total.reshape(-1)
        first = self.band[rows] * total[0].size
        leaving = first + self.exit_place[rows]
        np.add.at(flat, first + self.entry_place[rows] + ENTERING * size, at_entry)
        np.add.at(flat, leaving + np.where(died, DYING * size, CENSORED * size), at_exit)
        np.add.at(flat, leaving[died] + DYING_SQUARED * size, at_exit[died] ** 2)

    def _add_expected(self, total: Floats, quantity: Quantity, paths: Paths) -> None:
        if quantity == "hazard":
            total[:, STAYING] += self._grid.sum_hazards(paths.stretches)
            self._add_ends(total, paths.rows, paths.at_entry, paths.at_exit)
        else:
            total[:, STAYING] += self._grid.sum_weights(paths.stretches)
            self._add_ends(total, paths.rows, np.exp(paths.at_entry), np.exp(paths.at_exit))

    def _passes(self, rows: Integers, longer: int = 1) -> Iterator[Integers]:
        # Each pass also walks the grid, so a long grid calls for long passes.
        step = max(longer * PATIENTS_PER_PASS, len(self.times) // 4)
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def _paths_of(self, rows: Integers) -> Iterator[Paths]:
        if not len(rows) or not self._recurs[rows].all():
            yield from (self._paths(own)[0] for own in self._passes(rows))
            return
        wanted = np.zeros(len(self._recurs), dtype=bool)
        wanted[rows] = True
        for paths in self._recurring_paths:
            if len(own := np.flatnonzero(wanted[paths.all.rows])):
                yield paths.take(own)

    @cached_property
    def _recurring_paths(self) -> list[KeptPaths]:
        """In passes long enough that one group's share of each is worth a walk of the grid."""
        passes = self._passes(np.flatnonzero(self._recurs), 4)
        return [KeptPaths(*self._paths(rows)) for rows in passes]

    def _paths(self, rows: Integers) -> tuple[Paths, Integers]:
        """And each stretch's patient, as a place in `rows`."""
        entry, exit_ = self.cohort.entry[rows], self.cohort.exit[rows]
        pieces = self.cohort.pieces(rows, exit_)
        first = np.flatnonzero(pieces.year == 0)
        at_exit = pieces.hazard[3, first + np.ceil(exit_).astype(np.intp) - 1]
        entered = first + entry.astype(np.intp)
        bounds = np.minimum(pieces.bounds.take(entered, axis=1), entry)
        gained = pieces.rate.take(entered, axis=1) * (bounds[1:] - bounds[:-1])
        at_entry = pieces.hazard[0][entered] + gained.sum(axis=0)

        # Each piece covers the grid's times at which its patient is staying.
        position = np.empty(pieces.bounds.shape, dtype=np.intp)
        position[0] = self._grid.year_start[pieces.year]
        position[1:3] = self._grid.count_until(pieces.bounds[1:3])
        position[3] = self._grid.year_start[pieces.year + 1]
        np.maximum(position, (self.entry_place[rows] + 1)[pieces.patient], out=position)
        np.minimum(position, self.exit_place[rows][pieces.patient], out=position)
        slot = self._grid.slot(position, pieces.year, self.band[rows][pieces.patient])
        middle = pieces.hazard[:3] + pieces.rate * (pieces.year + 0.5 - pieces.bounds[:3])
        every = Stretches(slot[:3].ravel(), slot[1:].ravel(), middle.ravel(), pieces.rate.ravel())
        covers = np.flatnonzero(every.stop > every.start)
        owner = np.tile(pieces.patient, 3)[covers]
        return Paths(rows, at_entry, at_exit, every.take(covers)), owner
