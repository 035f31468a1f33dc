"""Sums over patients of a piecewise function of time, at many times, in linear time.

A stretch is a part of one year of a patient's follow-up in which their expected death rate is
constant. The function on each stretch is a short polynomial in x, the time since the middle of that
year. A stretch adds its coefficients where it starts and takes them back where it stops, so a
running sum gives the coefficients of the total at every time.

A cell is one age band at one time of the grid, which has every entry and exit. All the data sets of
a batch are summed at once. Each gets exactly the numbers that it would get alone, as the patients
who are not its members only add zeros.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array

from stagesurv.arrays import Floats, Integers, Mask, joined_ranges
from stagesurv.estimation.members import Members

# The series of exp(rate * x) is cut where its next term is this small beside the first.
NEGLIGIBLE_TERM = 1e-12
# Every stretch gets this many terms of the series. Most rates are low, and need no more. The others
# get further terms, a few at a time.
MIN_TERMS, FURTHER_TERMS = 5, 2
# Above this rate the series is long and its terms cancel, so the stretch is evaluated directly.
HIGHEST_SERIES_RATE = 2.0
# A running sum this small beside its largest so far has lost digits to what was taken back.
CANCELLATION_LIMIT = 1e-4


class Cells:
    """The cells at which sums are wanted, by age band and then by time.

    `is_wanted` is [age band, time of the grid]. A place is a position in that array, flattened.
    """

    def __init__(self, times: Floats, is_wanted: Mask) -> None:
        self._times = times
        self._is_wanted = is_wanted
        self.places = np.flatnonzero(is_wanted)
        band_starts = self.places.searchsorted(np.arange(len(is_wanted) + 1) * len(times))
        # The run of cells of each age band.
        self.of_band = [slice(start, stop) for start, stop in pairwise(band_starts.tolist())]

    def __len__(self) -> int:
        return len(self.places)

    @property
    def has_every_place(self) -> bool:
        """Whether every age band is wanted at every time."""
        return len(self) == self._is_wanted.size

    def at_or_after(self, places: Integers) -> Integers:
        """Return the number of the first cell at or after each place."""
        return places if self.has_every_place else self._cells_before.take(places)

    @cached_property
    def x(self) -> Floats:
        """Each cell's time since the middle of its year. The years are (0, 1], (1, 2] and so on."""
        times = self._times[self.places % len(self._times)]
        return times - (np.ceil(times) - 0.5)

    @cached_property
    def _cells_before(self) -> Integers:
        """The number of cells before each place, and then the number of all."""
        gaps = np.diff(self.places, prepend=-1, append=self._is_wanted.size)
        return np.repeat(np.arange(len(self) + 1, dtype=np.int32), gaps)


@dataclass(frozen=True)
class Stretches:
    """Stretches on which the expected cumulative hazard is `mid_year_hazard + rate * x`."""

    # The position of each one's patient among the patients who are summed.
    patient: Integers
    # The first cell that each covers, and the cell after its last.
    start: Integers
    stop: Integers
    mid_year_hazard: Floats
    rate: Floats

    def take(self, positions: Integers) -> "Stretches":
        """Return the stretches at these positions."""
        return Stretches(*(field[positions] for field in vars(self).values()))

    def among(self, cells: Cells) -> "Stretches":
        """Renumber the cells from all places to these cells. Stretches that cover none go."""
        if cells.has_every_place:
            return self
        start, stop = cells.at_or_after(self.start), cells.at_or_after(self.stop)
        return replace(self, start=start, stop=stop).take(np.flatnonzero(stop > start))


class CellTotals:
    """Adds up entries by cell and data set. Each entry belongs to one patient and one cell."""

    def __init__(self, patient: Integers, cell: Integers, members: Members, size: int) -> None:
        self._members = members
        self._size = size
        if members.data_set_count == 1:
            self._cell = cell.astype(np.intp)
        else:
            shape = (size, len(members.rows))
            self._cell_by_patient = coo_array((np.empty(len(cell)), (cell, patient)), shape)

    def of(self, values: Floats) -> Floats:
        """Return the totals as [cell, data set], given the value of each entry."""
        if self._members.data_set_count == 1:
            return np.bincount(self._cell, values, self._size).astype(float, copy=False)[:, None]
        self._cell_by_patient.data = values
        return np.reshape(self._cell_by_patient @ self._members.indicators, (self._size, -1))


class RunningSum:
    """Sums any coefficient of some stretches over those that cover each cell."""

    def __init__(self, stretches: Stretches, members: Members, cells: Cells) -> None:
        patient, start, stop = stretches.patient, stretches.start, stretches.stop
        # Where a patient's next stretch follows at once, the two changes are made as one.
        is_continued = (start[1:] == stop[:-1]) & (patient[1:] == patient[:-1])
        self._is_continued = is_continued.astype(float)
        self._last_stretches = np.append(np.flatnonzero(~is_continued), len(start) - 1)
        self._changes = CellTotals(
            np.concatenate([patient, patient[self._last_stretches]]),
            np.concatenate([start, stop[self._last_stretches]]),
            members,
            len(cells),
        )
        # Only the older age bands have rates that call for the higher terms of a series.
        first_cell = start.min()
        self.bands = [band for band in cells.of_band if band.stop > first_cell]

    def of(self, coefficient: Floats) -> Floats:
        """Return the sum of the coefficients, as [cell, data set]."""
        change = np.concatenate([coefficient, -coefficient[self._last_stretches]])
        change[1 : len(coefficient)] -= coefficient[:-1] * self._is_continued
        total = self._changes.of(change)
        # Each age band starts from zero again.
        for band in self.bands:
            np.add.accumulate(total[band], axis=0, out=total[band])
        return total


def sum_hazards(stretches: Stretches, members: Members, cells: Cells) -> Floats:
    """Return the sum of the expected cumulative hazards, as [data set, cell]."""
    stretches = stretches.among(cells)
    terms = []
    if len(stretches.rate):
        running_sum = RunningSum(stretches, members, cells)
        terms = [(running_sum, stretches.mid_year_hazard), (running_sum, stretches.rate)]
    return _sum_polynomials(terms, members, cells).T


def sum_weights(stretches: Stretches, members: Members, cells: Cells, is_empty: Mask) -> Floats:
    """Return the sum of exp(expected cumulative hazard), as [data set, cell].

    `is_empty` has the same axes, and marks the cells that no member's stretch covers.

    The series is quick, and serves most stretches. Exponentials are taken directly for stretches
    with a steep rate, and in cells where the running sum has lost digits.
    """
    stretches = stretches.among(cells)
    is_steep = np.abs(stretches.rate) > HIGHEST_SERIES_RATE
    gentle_stretches = stretches.take(np.flatnonzero(~is_steep)) if is_steep.any() else stretches
    # This is [cell, data set].
    total = _sum_polynomials(_exponential_series(gentle_stretches, members, cells), members, cells)

    largest_so_far = np.concatenate([np.maximum.accumulate(total[band]) for band in cells.of_band])
    is_imprecise = (total < CANCELLATION_LIMIT * largest_so_far) & ~is_empty.T
    if is_imprecise.any():
        exact = _sum_weights_directly(gentle_stretches, members, cells, is_imprecise.any(axis=1))
        total[is_imprecise] = exact[is_imprecise]
    total[is_empty.T] = 0.0
    if is_steep.any():
        steep_stretches = stretches.take(np.flatnonzero(is_steep))
        total += _sum_weights_directly(steep_stretches, members, cells, np.ones(len(cells), bool))
    return total.T


def _sum_polynomials(
    terms: Iterable[tuple[RunningSum, Floats]], members: Members, cells: Cells
) -> Floats:
    """Return the sum of the stretches' polynomials, as [cell, data set].

    `terms` are the coefficients of x^0, x^1 and so on, each with the running sum of its stretches.
    """
    total = np.zeros((len(cells), members.data_set_count))
    power_of_x = np.ones(len(cells))
    for running_sum, coefficient in terms:
        used_cells = slice(running_sum.bands[0].start, None)
        term = running_sum.of(coefficient)[used_cells]
        term *= power_of_x[used_cells, None]
        total[used_cells] += term
        power_of_x *= cells.x
    return total


def _exponential_series(
    stretches: Stretches, members: Members, cells: Cells
) -> Iterator[tuple[RunningSum, Floats]]:
    """Yield the terms of exp(mid_year_hazard + rate * x), each for the stretches that need it."""
    coefficient = np.exp(stretches.mid_year_hazard)
    order = 0
    while len(coefficient):
        running_sum = RunningSum(stretches, members, cells)
        for _ in range(FURTHER_TERMS if order else MIN_TERMS):
            yield running_sum, coefficient
            order += 1
            coefficient *= stretches.rate
            coefficient *= 1 / order
        # As x is at most 1/2, the next term is at most (rate / 2)^order / order!.
        negligible_rate = 2 * (NEGLIGIBLE_TERM * math.factorial(order)) ** (1 / order)
        needs_term = np.flatnonzero(np.abs(stretches.rate) > negligible_rate)
        stretches, coefficient = stretches.take(needs_term), coefficient[needs_term]


def _sum_weights_directly(
    stretches: Stretches, members: Members, cells: Cells, is_wanted: Mask
) -> Floats:
    """Return the sum of weights as [cell, data set], by an exponential per stretch and cell.

    The sum is 0 in the cells that are not wanted.
    """
    wanted_before = np.concatenate([[0], np.cumsum(is_wanted)])
    first_covered = wanted_before[stretches.start]
    covered_count = wanted_before[stretches.stop] - first_covered
    covering_stretches = np.flatnonzero(covered_count)

    # These have an entry for each pair of a stretch and a wanted cell that it covers.
    stretch = np.repeat(covering_stretches, covered_count[covering_stretches])
    position = joined_ranges(first_covered[covering_stretches], covered_count[covering_stretches])
    cell = np.flatnonzero(is_wanted)[position]
    weights = np.exp(stretches.mid_year_hazard[stretch] + stretches.rate[stretch] * cells.x[cell])
    return CellTotals(stretches.patient[stretch], cell, members, len(cells)).of(weights)
