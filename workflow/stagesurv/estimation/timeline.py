"""A cohort laid along one grid of times: who enters, stays, leaves and dies at each.

A stretch is a part of one patient's follow-up in which their expected death rate is constant. A
pass is a few thousand patients who are summed together. A cell is one age band at one time.

The life table gives `pieces`. They have a column for each year of each patient's follow-up. The
birthday and the new year cut that year into three stretches. `rate` is the expected rate in each
stretch. `bounds` (years since diagnosis) and `hazard` (expected cumulative hazard) have four rows,
from the start to the end of the year.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, joined_ranges
from stagesurv.cohort.follow_up import Cohort
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.estimation.members import Members
from stagesurv.estimation.piecewise_sums import Cells, Stretches, sum_hazards, sum_weights
from stagesurv.life_tables.life_table import Pieces

# What each patient adds at time t: 1, the expected cumulative hazard since diagnosis, or its
# exponential, which is Pohar Perme's weight.
Quantity = Literal["count", "hazard", "weight"]
# The states that a patient can be in at a time t. Staying means entry < t < exit. The last is not a
# state, but the sum of the squared quantity over the dying.
STATES = STAYING, ENTERING, CENSORED, DYING, DYING_SQUARED = range(5)
# Few enough for their stretches to stay in the processor's cache.
PATIENTS_PER_PASS = 8192
# Imputed patients are kept in passes this many times as long, so that one group's share of each
# pass is worth a walk of the grid.
LONGER_PASSES_IF_IMPUTED = 2
# The lookup table of `count_until` has this many entries for each time of the grid.
BUCKETS_PER_TIME = 2


@dataclass(frozen=True)
class ExpectedHazards:
    """Some patients' expected cumulative hazard: at entry, at exit, and in stretches between."""

    rows: Integers
    at_entry: Floats
    at_exit: Floats
    stretches: Stretches

    def take(self, positions: Integers) -> "ExpectedHazards":
        """Return the hazards of the patients at these positions in `rows`, which must rise."""
        if len(positions) == len(self.rows):
            return self
        counts = self._column_counts[positions]
        first_columns = (np.cumsum(self._column_counts) - self._column_counts)[positions]
        stretches = replace(
            self.stretches.take(joined_ranges(first_columns, counts)),
            patient=np.repeat(np.arange(len(positions), dtype=np.int32), counts),
        )
        return ExpectedHazards(
            self.rows[positions], self.at_entry[positions], self.at_exit[positions], stretches
        )

    @cached_property
    def _column_counts(self) -> Integers:
        """The number of each patient's columns of stretches."""
        return np.bincount(self.stretches.patient, minlength=len(self.rows))


class TimeLookup:
    """np.searchsorted among rising times from 0, made quicker by evenly spaced buckets."""

    def __init__(self, times: Floats) -> None:
        self._buckets_per_year = BUCKETS_PER_TIME * len(times) / times[-1]
        times_in_bucket = np.bincount((times * self._buckets_per_year).astype(np.intp))
        self._times_before_bucket = np.cumsum(times_in_bucket) - times_in_bucket
        self._has_crowded_buckets = times_in_bucket.max() > 1
        self._padded_times = np.append(times, np.inf)

    def count_until(self, moments: Floats) -> Integers:
        """Return how many of the times are at or before each moment."""
        buckets = (moments * self._buckets_per_year).astype(np.intp)
        count = self._times_before_bucket.take(buckets, mode="clip")
        count += self._padded_times.take(count) <= moments
        # One step is enough, unless several times of the moment's bucket are at or before it.
        if self._has_crowded_buckets:
            is_short = self._padded_times.take(count) <= moments
            count[is_short] = np.searchsorted(self._padded_times, moments[is_short], side="right")
        return count


class Timeline:
    """A cohort on a grid of every entry, exit and requested time.

    No risk set changes between two times of the grid. Sums are kept apart by age band, and the
    bands start at `age_cuts`. The patients in `imputed_rows` join one group after another, so their
    expected hazards are worked out only once.
    """

    def __init__(
        self, cohort: Cohort, requested_times: Floats, age_cuts: Floats, imputed_rows: Integers
    ) -> None:
        self.cohort = cohort
        self._group_is_imputed = np.zeros(len(cohort.exit), dtype=bool)
        self._group_is_imputed[imputed_rows] = True
        # Each patient's age band.
        self.age_band = np.searchsorted(age_cuts, cohort.age, side="right")
        self.band_count = len(age_cuts) + 1
        entries = pd.unique(cohort.entry[cohort.followed])
        exits = pd.unique(cohort.exit[cohort.followed])
        self.times = np.unique(np.concatenate([[0.0], requested_times, entries, exits]))
        self.all_cells = Cells(self.times, np.ones((self.band_count, len(self.times)), dtype=bool))
        self._lookup = TimeLookup(self.times)
        # Where each patient's entry and exit lie in `times`.
        self.entry_position = self._lookup.count_until(cohort.entry) - 1
        self.exit_position = self._lookup.count_until(cohort.exit) - 1

    def positions(self, requested_times: Floats) -> Integers:
        """Return the position on the grid at which each requested time is read.

        That is usually the position of the time itself. But a file prepared for five-year survival
        is often cut at 1,825 or 1,826 days. If most of those at risk are censored together so
        shortly before a requested time, the estimate is read at that censoring.
        """
        is_followed = self.cohort.followed
        size = len(self.times)
        exit_counts = np.bincount(self.exit_position[is_followed], minlength=size)
        not_yet_exited = np.cumsum(exit_counts[::-1])[::-1]
        censored_counts = np.bincount(
            self.exit_position[is_followed & ~self.cohort.died], minlength=size
        )
        mass_censorings = np.flatnonzero(
            (censored_counts > 1) & (2 * censored_counts > not_yet_exited)
        )
        positions = np.searchsorted(self.times, requested_times)
        # This allows for years of 365 days, and a day for rounding down.
        earliest_stand_in = (requested_times * 365 - 1) / DAYS_PER_YEAR
        for censoring in mass_censorings[::-1]:
            is_just_before = (censoring < positions) & (self.times[censoring] >= earliest_stand_in)
            positions[is_just_before & (censored_counts[censoring] > not_yet_exited[positions])] = (
                censoring
            )
        return positions

    def sums(self, quantity: Quantity, members: Members, cells: Cells) -> Floats:
        """Return a quantity's sum over these patients, as [state, data set, cell].

        The cells must include each patient's entry and exit.

        The sums of two sets of patients can be added. Any risk set is a sum of these states, never
        a difference, which would lose digits when a heavily weighted patient leaves.
        """
        total = np.zeros((len(STATES), members.data_set_count, len(cells)))
        if quantity == "count":
            ones = np.ones(len(members.rows))
            self._add_entries_and_exits(total, members, cells, ones, ones)
            total[STAYING] = self._count_staying(members, cells)
            return total
        for hazards in self._hazards_in_passes(members.rows):
            first = members.rows.searchsorted(hazards.rows[0])
            of_pass = members.take(slice(first, first + len(hazards.rows)))
            if quantity == "hazard":
                total[STAYING] += sum_hazards(hazards.stretches, of_pass, cells)
                at_entry, at_exit = hazards.at_entry, hazards.at_exit
            else:
                is_empty = self._count_staying(of_pass, cells) == 0
                total[STAYING] += sum_weights(hazards.stretches, of_pass, cells, is_empty)
                at_entry, at_exit = np.exp(hazards.at_entry), np.exp(hazards.at_exit)
            self._add_entries_and_exits(total, of_pass, cells, at_entry, at_exit)
        return total

    def anyone_at_risk(self, rows: Integers) -> Mask:
        """Return whether any of these patients is at risk, as [age band, time]."""
        cell_count = len(self.all_cells)
        entry, exit_ = self.entry_and_exit_cells(rows)
        change = np.bincount(entry, minlength=cell_count) - np.bincount(exit_, minlength=cell_count)
        # Patients are at risk at their exit, but not yet at their entry.
        return (np.cumsum(change) > change).reshape(self.band_count, -1)

    def entry_and_exit_cells(self, rows: Integers) -> tuple[Integers, Integers]:
        """Return where these patients enter and exit, in the flattened array [age band, time]."""
        band_start = self.age_band[rows] * len(self.times)
        return band_start + self.entry_position[rows], band_start + self.exit_position[rows]

    def deaths(self, rows: Integers, is_counted: Mask) -> Floats:
        """Return the deaths among `rows` for whom `is_counted` holds, as [age band, time]."""
        rows = rows[self.cohort.died[rows] & is_counted[rows]]
        size = len(self.times)
        cells = self.age_band[rows] * size + self.exit_position[rows]
        return np.bincount(cells, minlength=self.band_count * size).astype(float).reshape(-1, size)

    def passes(self, rows: Integers, times_longer: int = 1) -> Iterator[Integers]:
        """Yield the rows in parts that are small enough to be summed quickly.

        `times_longer` multiplies the usual length of a part.
        """
        # Each pass also walks the grid, so a long grid calls for long passes.
        length = max(times_longer * PATIENTS_PER_PASS, len(self.times) // 4)
        return (rows[start : start + length] for start in range(0, len(rows), length))

    def _count_staying(self, members: Members, cells: Cells) -> Integers:
        """Return how many entered before a time and leave after it, as [data set, cell]."""
        entry, exit_ = map(cells.at_or_after, self.entry_and_exit_cells(members.rows))
        change = members.count_in(entry + 1, len(cells)) - members.count_in(exit_, len(cells))
        return np.cumsum(change, axis=1)

    def _add_entries_and_exits(
        self, total: Floats, members: Members, cells: Cells, at_entry: Floats, at_exit: Floats
    ) -> None:
        """Add each patient's values at entry and exit to `total`, by state, data set and cell."""
        entry, exit_ = map(cells.at_or_after, self.entry_and_exit_cells(members.rows))
        died = self.cohort.died[members.rows]
        patient, data_set = members.pairs
        for state, cell, values in (
            (ENTERING, entry, at_entry),
            (np.where(died, DYING, CENSORED), exit_, at_exit),
            (DYING_SQUARED, exit_, np.where(died, at_exit**2, 0.0)),
        ):
            in_first_data_set = np.intp(total[0].size) * state + cell
            flat_position = in_first_data_set[patient] + data_set * len(cells)
            np.add.at(total.reshape(-1), flat_position, values[patient])

    def _hazards_in_passes(self, rows: Integers) -> Iterator[ExpectedHazards]:
        """Yield these patients' expected hazards, a few thousand patients at a time.

        The hazards come from the cache if every one of the patients has an imputed group.
        """
        if not len(rows) or not self._group_is_imputed[rows].all():
            yield from map(self._expected_hazards, self.passes(rows))
            return
        is_wanted = np.zeros(len(self._group_is_imputed), dtype=bool)
        is_wanted[rows] = True
        for cached_pass in self._hazards_of_imputed:
            positions = np.flatnonzero(is_wanted[cached_pass.rows])
            if len(positions):
                yield cached_pass.take(positions)

    @cached_property
    def _hazards_of_imputed(self) -> list[ExpectedHazards]:
        """The expected hazards of all patients whose group is imputed, in passes."""
        passes = self.passes(np.flatnonzero(self._group_is_imputed), LONGER_PASSES_IF_IMPUTED)
        return [self._expected_hazards(rows) for rows in passes]

    def _expected_hazards(self, rows: Integers) -> ExpectedHazards:
        """Return these patients' expected hazards."""
        entry, exit_ = self.cohort.entry[rows], self.cohort.exit[rows]
        pieces = self.cohort.pieces(rows, exit_)
        # Each patient's first column of `pieces`. Their last column ends at their exit.
        first_column = np.flatnonzero(pieces.year == 0)
        at_exit = pieces.hazard[3, first_column + np.ceil(exit_).astype(np.intp) - 1]

        entry_column = first_column + entry.astype(np.intp)
        bounds = np.minimum(pieces.bounds.take(entry_column, axis=1), entry)
        before_entry = pieces.rate.take(entry_column, axis=1) * (bounds[1:] - bounds[:-1])
        at_entry = pieces.hazard[0][entry_column] + before_entry.sum(axis=0)
        return ExpectedHazards(rows, at_entry, at_exit, self._stretches_while_staying(rows, pieces))

    def _stretches_while_staying(self, rows: Integers, pieces: Pieces) -> Stretches:
        """Return the stretches of each patient-year, over the times between entry and exit."""
        year_start = self._lookup.count_until(np.arange(pieces.year.max() + 2.0))
        # The first position on the grid after each of the four bounds, as [bound, patient-year]. It
        # is then cut to the times after the patient's entry and before their exit.
        position = np.empty(pieces.bounds.shape, dtype=np.int32)
        position[0] = year_start.take(pieces.year)
        position[1:3] = self._lookup.count_until(pieces.bounds[1:3])
        position[3] = year_start[1:].take(pieces.year)
        after_entry = (self.entry_position[rows] + 1).astype(np.int32)
        exit_ = self.exit_position[rows].astype(np.int32)
        np.maximum(position, after_entry.take(pieces.patient), out=position)
        np.minimum(position, exit_.take(pieces.patient), out=position)
        band_start = (self.age_band[rows] * len(self.times)).astype(np.int32)
        position += band_start.take(pieces.patient)
        mid_year_hazard = pieces.year + 0.5 - pieces.bounds[:3]
        mid_year_hazard *= pieces.rate
        mid_year_hazard += pieces.hazard[:3]
        stretches = Stretches(
            pieces.patient.astype(np.int32), position, mid_year_hazard, pieces.rate
        )
        # The years before a late entry are left out.
        entry_year = self.cohort.entry[rows].astype(np.intp)
        return stretches.take(np.flatnonzero(pieces.year >= entry_year.take(pieces.patient)))
