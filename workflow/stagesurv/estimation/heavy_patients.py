"""The few patients whose Pohar Perme weight has grown large, at each time of the curves.

They make the estimate unstable. Their weights are worked out once and then only added up.
"""

import numpy as np

from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.piecewise_sums import runs

# A patient is heavy while their expected survival since diagnosis is under a half.
HEAVY_HAZARD = np.log(2.0)
# Over the heavy at risk at a time: 1, w, w^2; until the next time, w^2 x (expected deaths - deaths)
# and w^2 x time at risk; and the largest w.
COUNT, WEIGHT, SQUARE, SURPRISE, EXPOSURE, LARGEST = range(6)


class HeavyPatients:
    def __init__(self, cohort: Cohort, times: Floats, band: Integers, bands: int) -> None:
        self._shape = (bands, len(times))
        rows = _candidates(cohort)
        pieces = cohort.pieces(rows, cohort.exit[rows])
        piece = np.flatnonzero(pieces.hazard[3] > HEAVY_HAZARD)
        entry = cohort.entry[rows[pieces.patient[piece]]]
        first = np.searchsorted(times, np.maximum(pieces.bounds[0, piece], entry), side="right")
        covered = np.maximum(np.searchsorted(times, pieces.bounds[3, piece], "right") - first, 0)
        piece, place = np.repeat(piece, covered), runs(first, covered)

        time = times[place]
        stretch = (time > pieces.bounds[1, piece]).astype(np.intp) + (
            time > pieces.bounds[2, piece]
        )
        rate = pieces.rate[stretch, piece]
        hazard = pieces.hazard[stretch, piece] + rate * (time - pieces.bounds[stretch, piece])
        heavy = np.flatnonzero(hazard > HEAVY_HAZARD)
        owner, place, time = rows[pieces.patient[piece[heavy]]], place[heavy], time[heavy]

        exit_, following = cohort.exit[owner], np.append(times[1:], times[-1])[place]
        exposure = np.minimum(exit_, following) - time
        dies = cohort.died[owner] & (exit_ > time) & (exit_ <= following)
        weight = np.exp(hazard[heavy])
        square = weight * weight
        self._values = weight, square, square * (rate[heavy] * exposure - dies), square * exposure
        self._cell = band[owner] * len(times) + place
        self._count = np.bincount(owner, minlength=len(band))
        self._first = np.cumsum(self._count) - self._count

    def sums(self, rows: Integers) -> Floats:
        """By COUNT ... LARGEST, age band and time."""
        total = np.zeros((6, self._shape[0] * self._shape[1]))
        rows = rows[self._count[rows] > 0]
        if len(rows):
            entries = runs(self._first[rows], self._count[rows])
            cell, values = self._cell[entries], [own[entries] for own in self._values]
            for kind, own in enumerate([None, *values]):
                total[kind] = np.bincount(cell, own, total.shape[1])
            np.maximum.at(total[LARGEST], cell, values[0])
        return total.reshape(6, *self._shape)


def together(one: Floats, other: Floats) -> Floats:
    """The sums of two sets of patients."""
    total = one + other
    total[LARGEST] = np.maximum(one[LARGEST], other[LARGEST])
    return total


def _candidates(cohort: Cohort) -> Integers:
    """Those who would become heavy under each age's highest rate in the whole table."""
    table = cohort.life_table
    highest = np.nanmax(table.rates, axis=(0, 1))
    ages = np.arange(int((cohort.age + cohort.exit).max(initial=0)) + 2)
    rates = highest[np.clip(ages - table.first_age, 0, len(highest) - 1)]
    summed = np.cumsum(rates) - rates
    most = np.interp(cohort.age + cohort.exit, ages, summed) - np.interp(cohort.age, ages, summed)
    return np.flatnonzero(cohort.followed & (most > 0.99 * HEAVY_HAZARD))
