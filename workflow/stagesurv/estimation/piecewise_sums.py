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
    def positions(self) -> Integers:
        """The position of each cell's time on the grid."""
        return self.places - self.places // len(self._times) * len(self._times)

    @cached_property
    def x(self) -> Floats:
        """Each cell's time since the middle of its year. The years are (0, 1], (1, 2] and so on."""
        times = self._times[self.positions]
        return times - (np.ceil(times) - 0.5)

    @cached_property
    def _cells_before(self) -> Integers:
        """The number of cells before each place, and then the number of all."""
        gaps = np.diff(self.places, prepend=-1, append=self._is_wanted.size)
        return np.repeat(np.arange(len(self) + 1, dtype=np.int32), gaps)


@dataclass(frozen=True)
class Stretches:
    """Stretches on which the expected cumulative hazard is `mid_year_hazard + rate * x`.

    Each column is one year of one patient's follow-up, in the order of the patients and then of
    time. The birthday and the new year cut it into three stretches, of which some may be empty.
    """

    # For each column, the position of its patient among the patients who are summed.
    patient: Integers
    # Stretch k covers the cells from bounds[k] to just before bounds[k + 1].
    bounds: Integers
    # These have a row for each of the three stretches.
    mid_year_hazard: Floats
    rate: Floats

    def __len__(self) -> int:
        return len(self.patient)

    def take(self, columns: Integers) -> "Stretches":
        """Return these columns, which must rise."""
        if len(columns) == len(self):
            return self
        return Stretches(*(field.take(columns, axis=-1) for field in vars(self).values()))

    def among(self, cells: Cells) -> "Stretches":
        """Return the stretches with their bounds turned from places into numbers of these cells."""
        return replace(self, bounds=cells.at_or_after(self.bounds))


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
        patient, bounds = stretches.patient, stretches.bounds
        # Where the same patient's next year follows at once, the two changes are made as one.
        self._is_continued = (bounds[0, 1:] == bounds[3, :-1]) & (patient[1:] == patient[:-1])
        self._last_columns = np.append(np.flatnonzero(~self._is_continued), len(patient) - 1)
        self._changes = CellTotals(
            np.concatenate([patient, patient, patient, patient[self._last_columns]]),
            np.concatenate([*bounds[:3], bounds[3, self._last_columns]]),
            members,
            len(cells),
        )
        # Only the older age bands have rates that call for the higher terms of a series.
        first_cell = bounds[0].min()
        self.bands = [band for band in cells.of_band if band.stop > first_cell]

    def of(self, coefficient: Floats) -> Floats:
        """Return the sum as [cell, data set], given the coefficients as [stretch, column]."""
        change = np.empty(coefficient.size + len(self._last_columns))
        # A stretch adds its coefficient, less that of the stretch before it.
        at_starts = change[: coefficient.size].reshape(coefficient.shape)
        at_starts[0] = coefficient[0]
        at_starts[0, 1:] -= coefficient[2, :-1] * self._is_continued
        np.subtract(coefficient[1:], coefficient[:2], out=at_starts[1:])
        change[coefficient.size :] = -coefficient[2].take(self._last_columns)
        total = self._changes.of(change)
        # Two data sets are summed as the parts of a complex number, which takes no longer than one.
        running = total if total.shape[1] % 2 else total.view(complex)
        # Each age band starts from zero again.
        for band in self.bands:
            np.add.accumulate(running[band], axis=0, out=running[band])
        return total


def sum_hazards(stretches: Stretches, members: Members, cells: Cells) -> Floats:
    """Return the sum of the expected cumulative hazards, as [data set, cell]."""
    terms = []
    if len(stretches):
        running_sum = RunningSum(stretches.among(cells), members, cells)
        terms = [(running_sum, stretches.mid_year_hazard), (running_sum, stretches.rate)]
    return _sum_series(terms, members, cells).T


def sum_weights(stretches: Stretches, members: Members, cells: Cells, is_empty: Mask) -> Floats:
    """Return the sum of exp(expected cumulative hazard), as [data set, cell].

    `is_empty` has the same axes, and marks the cells that no member's stretch covers.

    The series is quick, and serves most stretches. Exponentials are taken directly for stretches
    with a steep rate, and in cells where the running sum has lost digits.
    """
    stretches = stretches.among(cells)
    is_steep = np.abs(stretches.rate).max(axis=0) > HIGHEST_SERIES_RATE
    gentle_stretches = stretches.take(np.flatnonzero(~is_steep))
    # This is [cell, data set].
    total = _sum_series(_derivatives_of_weight(gentle_stretches, members, cells), members, cells)

    largest_so_far = np.concatenate([np.maximum.accumulate(total[band]) for band in cells.of_band])
    is_imprecise = (total < CANCELLATION_LIMIT * largest_so_far) & ~is_empty.T
    if is_imprecise.any():
        is_wanted = np.asarray(is_imprecise.any(axis=1))
        exact = _sum_weights_directly(gentle_stretches, members, cells, is_wanted)
        total[is_imprecise] = exact[is_imprecise]
    total[is_empty.T] = 0.0
    if is_steep.any():
        steep_stretches = stretches.take(np.flatnonzero(is_steep))
        total += _sum_weights_directly(steep_stretches, members, cells, np.ones(len(cells), bool))
    return total.T


def _sum_series(
    terms: Iterable[tuple[RunningSum, Floats]], members: Members, cells: Cells
) -> Floats:
    """Return the sum of the stretches' Taylor series, as [cell, data set].

    `terms` are the function, its first derivative and so on, at the middle of the year. Each comes
    with the running sum of its stretches.
    """
    total = np.zeros((len(cells), members.data_set_count))
    # This is x^order / order!.
    power_of_x = np.ones(len(cells))
    for order, (running_sum, derivative) in enumerate(terms):
        used_cells = slice(running_sum.bands[0].start, None)
        term = running_sum.of(derivative)[used_cells]
        if order:
            power_of_x *= cells.x / order
            term *= power_of_x[used_cells, None]
        total[used_cells] += term
    return total


def _derivatives_of_weight(
    stretches: Stretches, members: Members, cells: Cells
) -> Iterator[tuple[RunningSum, Floats]]:
    """Yield the terms of exp(mid_year_hazard + rate * x), each for the stretches that need it."""
    derivative = np.exp(stretches.mid_year_hazard)
    highest_rate = np.abs(stretches.rate).max(axis=0)
    order = 0
    while len(stretches):
        running_sum = RunningSum(stretches, members, cells)
        for _ in range(FURTHER_TERMS if order else MIN_TERMS):
            if order:
                derivative *= stretches.rate
            yield running_sum, derivative
            order += 1
        # As x is at most 1/2, the next term is at most (rate / 2)^order / order!.
        negligible_rate = 2 * (NEGLIGIBLE_TERM * math.factorial(order)) ** (1 / order)
        needs_term = np.flatnonzero(highest_rate > negligible_rate)
        stretches = stretches.take(needs_term)
        derivative, highest_rate = derivative.take(needs_term, axis=1), highest_rate[needs_term]


def _sum_weights_directly(
    stretches: Stretches, members: Members, cells: Cells, is_wanted: Mask
) -> Floats:
    """Return the sum of weights as [cell, data set], by an exponential per stretch and cell.

    The sum is 0 in the cells that are not wanted.
    """
    wanted_before = np.concatenate([[0], np.cumsum(is_wanted)])
    bounds = wanted_before.take(stretches.bounds)
    first_covered, covered_count = bounds[:3].ravel(), np.diff(bounds, axis=0).ravel()
    covering_stretches = np.flatnonzero(covered_count)

    # These have an entry for each pair of a stretch and a wanted cell that it covers. A stretch is
    # given by its position in the flattened array [stretch, column].
    stretch = np.repeat(covering_stretches, covered_count[covering_stretches])
    position = joined_ranges(first_covered[covering_stretches], covered_count[covering_stretches])
    cell = np.flatnonzero(is_wanted)[position]
    hazard = stretches.mid_year_hazard.take(stretch) + stretches.rate.take(stretch) * cells.x[cell]
    patient = stretches.patient.take(stretch, mode="wrap")
    return CellTotals(patient, cell, members, len(cells)).of(np.exp(hazard))
