"""Sums over each group's patients, with as little as possible done again for each imputation.

A group consists of its complete records, which are the same in every data set, and the patients
whom one imputation adds to it. The complete records are summed only once. The added patients are
summed for a whole batch of data sets at once.

Sums are kept by age band, so that every age standard can use them. The "grid" has every time of
entry and exit, and a "cell" is one age band at one of its times. The "requested times" are the few
at which estimates are wanted. A patient is "heavy" while their Pohar Perme weight, 1 / expected
survival, is above 2.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.estimation.analysis import AnalysisSetup, GroupBatch, GroupLabels
from stagesurv.estimation.heavy_patients import HeavyPatients, add_heavy_sums
from stagesurv.estimation.members import Members
from stagesurv.estimation.piecewise_sums import Cells
from stagesurv.estimation.timeline import STATES, Quantity, Timeline

MAX_CACHED_BYTES = 400e6
# A batch has so few data sets that their cells, and their patients, are no more than this in all.
MAX_CELLS_IN_BATCH = 300_000
MAX_PATIENTS_IN_BATCH = 10_000_000

Sums = TypeVar("Sums")


class RequestedCounts(NamedTuple):
    """The numbers of a group's patients, by data set and age band."""

    patients: Floats
    from_diagnosis: Floats
    all_deaths: Floats
    # These two also have an axis for the requested times. The deaths are since the time before.
    at_risk: Floats
    deaths: Floats


class CohortSums:
    """Makes the sums for the groups of one batch after another, and keeps what is reusable."""

    def __init__(self, analysis: AnalysisSetup) -> None:
        self.analysis = analysis
        # Every standard's age groups are unions of these age bands, so one pass serves them all.
        age_cuts = np.unique([cut for standard in analysis.standards for cut in standard.cuts])
        self.band_starts = np.concatenate([[0.0], age_cuts])
        self.timeline = Timeline(
            analysis.cohort, analysis.times, age_cuts, analysis.incomplete_rows
        )
        # Where the analysis's times lie on the timeline's grid.
        self.requested_positions = self.timeline.positions(analysis.times)
        # The grid is cut into intervals that end at these positions. The first has only time 0.
        last_position = len(self.timeline.times) - 1
        self.interval_ends = np.unique([0, *self.requested_positions, last_position])
        self._sums_by_combination: dict[tuple[Quantity, int], Floats] = {}
        self._cached_bytes = 0
        self.counts = ReusingSum(self._count, _add_counts)
        self.heavy_sums = ReusingSum(self._sum_heavy_patients, add_heavy_sums)

    @property
    def batch_size(self) -> int:
        """The number of data sets that can be summed at once without much memory."""
        by_cells = MAX_CELLS_IN_BATCH // len(self.timeline.all_cells)
        by_patients = MAX_PATIENTS_IN_BATCH // max(len(self.timeline.age_band), 1)
        return max(min(by_cells, by_patients), 1)

    def sum_complete_records(self, quantity: Quantity, rows: Integers, cells: Cells) -> Floats:
        """Return a quantity's sum over a group's complete records, as [state, 1, cell].

        The patients with each combination of the `by` variables are summed only once. So the group
        (all, Distant) uses the sums of (Male, Distant) and (Female, Distant).
        """
        total = np.zeros((len(STATES), 1, len(cells)))
        combinations = self._combination[rows]
        for combination in np.flatnonzero(np.bincount(combinations)).tolist():
            sums = self._sums_by_combination.get((quantity, combination))
            if sums is None:
                members = Members.of_one_data_set(rows[combinations == combination])
                sums = self.timeline.sums(quantity, members, self.timeline.all_cells)
                if self._cached_bytes < MAX_CACHED_BYTES:
                    self._sums_by_combination[quantity, combination] = sums
                    self._cached_bytes += sums.nbytes
            total += sums if cells.has_every_place else sums.take(cells.places, axis=2)
        return total

    @cached_property
    def _combination(self) -> Integers:
        """A number for each patient's recorded levels of the `by` variables."""
        number = np.zeros(len(self.timeline.age_band), dtype=np.intp)
        for variable in self.analysis.by:
            # Each variable is one digit. A missing value has the code -1, and is one more level.
            number *= len(self.analysis.levels(variable)) + 1
            number += self.analysis.values(variable, {})
            number += 1
        return number

    def _count(self, members: Members) -> RequestedCounts:
        """Count these patients."""
        timeline, rows = self.timeline, members.rows
        # Each age band has a column for each requested time, and one more for all later times.
        column_count = len(self.requested_positions) + 1
        band_start = timeline.age_band[rows] * column_count
        cell_count = timeline.band_count * column_count

        def count_by(column: Integers | int, is_counted: Mask | bool = True) -> Floats:
            """Return the counts as [data set, age band, column]. The others go to a spare cell."""
            cell = np.where(is_counted, band_start + column, cell_count)
            counts = members.count_in(cell, cell_count + 1)[:, :-1].astype(float)
            return counts.reshape(-1, timeline.band_count, column_count)

        first_after, first_at_or_after = self._columns_of_positions
        entry, exit_ = timeline.entry_position[rows], timeline.exit_position[rows]
        entering, leaving = count_by(first_after[entry]), count_by(first_after[exit_])
        deaths = count_by(first_at_or_after[exit_], timeline.cohort.died[rows])
        return RequestedCounts(
            patients=entering.sum(axis=2),
            from_diagnosis=count_by(0, entry == 0)[..., 0].copy(),
            all_deaths=deaths.sum(axis=2),
            at_risk=np.cumsum(entering - leaving, axis=2)[..., :-1],
            deaths=deaths[..., :-1],
        )

    @cached_property
    def _columns_of_positions(self) -> tuple[Integers, Integers]:
        """For each time of the grid, the first requested time after it, and at or after it."""
        positions = np.arange(len(self.timeline.times))
        requested = self.requested_positions
        return requested.searchsorted(positions, "right"), requested.searchsorted(positions)

    def _sum_heavy_patients(self, members: Members) -> Floats:
        return self._heavy_patients.sums(members)

    @cached_property
    def _heavy_patients(self) -> HeavyPatients:
        timeline = self.timeline
        times = timeline.times[self.requested_positions]
        return HeavyPatients(timeline.cohort, times, timeline.age_band, timeline.band_count)


def _add_counts(first: RequestedCounts, second: RequestedCounts) -> RequestedCounts:
    """Return the counts of two sets of patients together."""
    return RequestedCounts(*map(np.add, first, second))


class ReusingSum(Generic[Sums]):
    """Applies any sum over patients to groups, and sums each group's complete records only once."""

    def __init__(
        self, sum_over: Callable[[Members], Sums], add: Callable[[Sums, Sums], Sums]
    ) -> None:
        self._sum_over = sum_over
        self._add = add
        self._complete_record_sums: dict[GroupLabels, Sums] = {}

    def over(self, batch: GroupBatch) -> Sums:
        """Return the sum over the group's patients."""
        if batch.complete_rows is None:
            return self._sum_over(batch.added)
        if batch.labels not in self._complete_record_sums:
            complete_records = Members.of_one_data_set(batch.complete_rows)
            self._complete_record_sums[batch.labels] = self._sum_over(complete_records)
        total = self._complete_record_sums[batch.labels]
        if batch.added.data_set_count == 1 and not len(batch.added.rows):
            return total
        return self._add(total, self._sum_over(batch.added))


class GroupSums:
    """The sums over one group in a batch of data sets. Each is made when first asked for."""

    def __init__(self, cohort_sums: CohortSums, batch: GroupBatch) -> None:
        self.cohort_sums = cohort_sums
        self.analysis = cohort_sums.analysis
        self.timeline = cohort_sums.timeline
        self.batch = batch
        self._cells: dict[bytes, Cells] = {}
        self._sums: dict[tuple[Quantity, Cells], Floats] = {}

    def over_cells(self, quantity: Quantity, cells: Cells) -> Floats:
        """Return a quantity's sums as [state, data set, cell], at all cells or at `cells_of`."""
        if (quantity, cells) not in self._sums:
            batch = self.batch
            has_cells = np.array([band.stop > band.start for band in cells.of_band])
            added = batch.added.take(has_cells[self.timeline.age_band[batch.added.rows]])
            total = self.timeline.sums(quantity, added, cells)
            if batch.complete_rows is not None:
                total += self.cohort_sums.sum_complete_records(quantity, batch.complete_rows, cells)
            self._sums[quantity, cells] = total
        return self._sums[quantity, cells]

    def cells_of(self, has_band: Mask) -> Cells:
        """Return the cells that some blocks of age bands need. `has_band` is [block, age band].

        A block needs the ends of the intervals, and the times at which its risk set can change.
        These do not depend on the data sets, so that a data set's rounding errors do not either.
        """
        key = has_band.tobytes()
        if key not in self._cells:
            is_wanted = np.zeros(self._can_change.shape, dtype=bool)
            for of_block in has_band:
                is_wanted[of_block] = self._can_change[of_block].any(axis=0)
            self._cells[key] = Cells(self.timeline.times, is_wanted)
        return self._cells[key]

    @cached_property
    def counts(self) -> RequestedCounts:
        """The numbers of patients."""
        return self.cohort_sums.counts.over(self.batch)

    @cached_property
    def heavy_sums(self) -> Floats:
        """The sums over the heavy patients, as [sum, data set, age band, requested time]."""
        return self.cohort_sums.heavy_sums.over(self.batch)

    @cached_property
    def new_patient_counts(self) -> Floats:
        """The number who are followed from diagnosis, or all if nobody is, as [data set, band]."""
        has_any = self.counts.from_diagnosis.any(axis=1, keepdims=True)
        return np.where(has_any, self.counts.from_diagnosis, self.counts.patients)

    @cached_property
    def anyone_at_risk(self) -> Mask:
        """Whether anyone is at risk in a batch of one data set, as [age band, time of the grid]."""
        return self.timeline.anyone_at_risk(self.batch.only_group.rows)

    @cached_property
    def _can_change(self) -> Mask:
        """Whether a patient may enter or exit, or an interval ends, as [age band, time]."""
        can_change = np.zeros((self.timeline.band_count, len(self.timeline.times)), dtype=bool)
        can_change[:, self.cohort_sums.interval_ends] = True
        for rows in (self.batch.complete_rows, self.batch.possible_rows):
            if rows is not None:
                for places in self.timeline.entry_and_exit_cells(rows):
                    can_change.reshape(-1)[places] = True
        return can_change
