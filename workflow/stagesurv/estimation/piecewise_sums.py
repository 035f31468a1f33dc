"""Sums over patients of a piecewise function of time, at every time of a grid, in linear time.

Within one year of follow-up each piece is a short polynomial in x, the time since the middle of
that year. A piece adds its coefficients where it starts and takes them back where it stops, so a
running sum gives the coefficients of the total at every time. Each year starts from zero again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask

# The series of exp(rate * x) is cut where its next term is this small beside the first.
NEGLIGIBLE = 1e-12
# Above this rate the series is long and its terms cancel, so the piece is evaluated directly.
HIGHEST_SERIES_RATE = 2.0
# A sum this small beside its year's largest has lost digits to what was taken back.
CANCELLED = 1e-4
BUCKETS_PER_TIME = 2

Term = tuple[Integers, Integers, Floats]


@dataclass(frozen=True)
class Stretches:
    """Pieces on which the expected cumulative hazard is `middle + rate * x`, from slot to slot."""

    start: Integers
    stop: Integers
    middle: Floats
    rate: Floats

    def where(self, keep: Mask) -> "Stretches":
        return self.take(np.flatnonzero(keep))

    def take(self, rows: Integers) -> "Stretches":
        return Stretches(self.start[rows], self.stop[rows], self.middle[rows], self.rate[rows])


class YearlyGrid:
    """Rising times from 0. Those in (k, k + 1] fill the slots of year k, and a spare slot follows.

    Several bands of patients are summed at once, each in its own run of slots.
    """

    def __init__(self, times: Floats, bands: int) -> None:
        self.times = times
        self.bands = bands
        years = int(np.ceil(times[-1]))
        self.year_start = np.searchsorted(times, np.arange(years + 1), side="right")
        year = np.maximum(np.ceil(times).astype(np.intp) - 1, 0)
        self.slots = len(times) + years
        self._slot_of_time = np.arange(len(times)) + year
        self._years = list(pairwise(self.year_start + np.arange(years + 1)))
        self._first, self._spare = (np.array(self._years) - [0, 1]).T
        self._first[0] = 0
        self._x = np.zeros(self.slots)
        self._x[self._slot_of_time] = times - year - 0.5
        self._powers: dict[int, Floats] = {}
        self._per_year = BUCKETS_PER_TIME * len(times) / times[-1]
        filled = np.bincount((times * self._per_year).astype(np.intp))
        self._before_bucket = np.cumsum(filled) - filled
        self._padded = np.append(times, np.inf)

    def count_until(self, moments: Floats) -> Integers:
        """How many of the times are at or before each moment: a quicker np.searchsorted."""
        buckets = (moments * self._per_year).astype(np.intp)
        count = self._before_bucket.take(buckets, mode="clip")
        count += self._padded[count] <= moments
        crowded = self._padded[count] <= moments
        count[crowded] = np.searchsorted(self.times, moments[crowded], side="right")
        return count

    def slot(self, position: Integers, year: Integers, band: Integers) -> Integers:
        return position + (year + band * self.slots)

    def sum_hazards(self, stretches: Stretches) -> Floats:
        """The sum of the expected cumulative hazards, by band and time."""
        terms = [(stretches.start, stretches.stop, c) for c in (stretches.middle, stretches.rate)]
        return self._polynomial(terms)[:, self._slot_of_time]

    def sum_weights(self, stretches: Stretches) -> Floats:
        """The sum of exp(expected cumulative hazard), by band and time."""
        steep = np.abs(stretches.rate) > HIGHEST_SERIES_RATE
        gentle = stretches.where(~steep) if steep.any() else stretches
        total = self._polynomial(_exponential_series(gentle))
        total[:, self._spare] = 0.0
        largest = np.maximum.reduceat(total, self._first, axis=1)
        doubtful = total < np.repeat(CANCELLED * largest, self._spare + 1 - self._first, axis=1)
        doubtful[:, :1] = doubtful[:, self._spare] = False
        if doubtful.any():
            total[doubtful] = self._directly(gentle, doubtful)
        if steep.any():
            everywhere = np.ones(total.shape, dtype=bool)
            total += self._directly(stretches.where(steep), everywhere).reshape(total.shape)
        return total.take(self._slot_of_time, axis=1)

    def _polynomial(self, terms: Iterable[Term]) -> Floats:
        """Two orders go together as one complex number, as a running sum's time is in its steps."""
        total = np.zeros((self.bands, self.slots))
        filled = [own for own in terms if len(own[2])]
        for order in range(0, len(filled), 2):
            change = np.zeros(2 * total.size)
            for part, (starts, stops, coefficient) in enumerate(filled[order : order + 2]):
                np.add.at(change, 2 * starts + part, coefficient)
                np.subtract.at(change, 2 * stops + part, coefficient)
            # Only the older bands have rates that call for the higher terms.
            youngest = filled[order][0].min() // self.slots
            both = change.view(complex).reshape(total.shape)[youngest:]
            for start, stop in self._years:
                np.add.accumulate(both[:, start:stop], axis=1, out=both[:, start:stop])
            own = both.imag * self._x
            own += both.real
            if order:
                own *= self._power(order)
            total[youngest:] += own
        return total

    def _power(self, order: int) -> Floats:
        if order not in self._powers:
            self._powers[order] = self._x**order
        return self._powers[order]

    def _directly(self, stretches: Stretches, wanted: Mask) -> Floats:
        """The sum of weights in the wanted slots, from one exponential per piece and slot."""
        slots = np.flatnonzero(wanted)
        before = np.concatenate([[0], np.cumsum(wanted)])
        first = before[stretches.start]
        covered = before[stretches.stop] - first
        some = np.flatnonzero(covered)
        first, covered = first[some], covered[some]
        piece = np.repeat(some, covered)
        place = runs(first, covered)
        x = self._x[slots[place] % self.slots]
        weights = np.exp(stretches.middle[piece] + stretches.rate[piece] * x)
        return np.asarray(np.bincount(place, weights, len(slots)), dtype=float)


def runs(first: Integers, length: Integers) -> Integers:
    """first[0], first[0] + 1, ... for length[0] numbers, then the same from first[1], and so on."""
    return np.arange(length.sum()) + np.repeat(first - (np.cumsum(length) - length), length)


def _exponential_series(stretches: Stretches) -> Iterator[Term]:
    """The terms of exp(middle + rate * x), each for the pieces in which it still matters."""
    start, stop, rate = stretches.start, stretches.stop, stretches.rate
    coefficient = np.exp(stretches.middle)
    order, factorial = 0, 1.0
    while len(rate):
        yield start, stop, coefficient
        order += 1
        factorial *= order
        # Most rates are low and need few terms.
        if order >= 5:
            rows = np.flatnonzero(np.abs(rate) > 2 * (NEGLIGIBLE * factorial) ** (1 / order))
            start, stop, rate, coefficient = start[rows], stop[rows], rate[rows], coefficient[rows]
        coefficient = coefficient * rate
        coefficient *= 1 / order
