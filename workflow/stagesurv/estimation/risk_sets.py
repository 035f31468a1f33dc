"""The risk sets of a group over time, which the formula of every non-parametric estimator reads.

The "grid" has every time of entry and exit. The "requested times" are the analysis's times, at
which estimates are wanted. An age band is an age group, or a part of one. A block is the age
bands that make up one risk set.

A `RiskSet` is one block in one data set, at every time of the grid. It serves any formula.
`StackedRiskSets` are several blocks in a whole batch of data sets, which is far quicker. They serve
a formula that treats each time by itself, and then only multiplies or adds up its steps.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask, ratio
from stagesurv.estimation.group_sums import GroupSums
from stagesurv.estimation.heavy_patients import (
    COUNT,
    DEATH_SHORTFALL,
    EXPOSURE,
    LARGEST_WEIGHT,
    SQUARED_WEIGHT,
    WEIGHT,
)
from stagesurv.estimation.piecewise_sums import Cells
from stagesurv.estimation.timeline import CENSORED, DYING, DYING_SQUARED, STAYING, Quantity


@dataclass(frozen=True)
class StateSums:
    """One quantity, summed over the patients in each state at each time of the grid."""

    # Those who entered before the time, and leave after it.
    staying: Floats
    entering: Floats
    censored: Floats
    dying: Floats
    # The sum of the squared quantity over the dying.
    dying_squared: Floats

    @cached_property
    def surviving(self) -> Floats:
        """The sum over those who are at risk at each time, and do not die at it."""
        return self.staying + self.censored

    @cached_property
    def at_risk(self) -> Floats:
        """The sum over those who are at risk at each time."""
        return self.surviving + self.dying

    @cached_property
    def at_risk_at_start(self) -> Floats:
        """The sum over those at risk at each time, with their values just after the time before."""
        at_start = np.zeros(self.staying.shape)
        np.add(self.staying[..., :-1], self.entering[..., :-1], out=at_start[..., 1:])
        return at_start


class Continuity(NamedTuple):
    """How long each risk set lasts before it is first empty."""

    # The number of requested times before the risk set is first empty.
    unbroken_time_count: Integers
    # Whether anyone is at risk again after that, by late entry.
    has_later_entrants: Mask


class Unevenness(NamedTuple):
    """How unevenly the weight W at risk has been spread over patients, at each requested time."""

    # The largest so far of sum(w^2) / W^2. Its inverse is the effective number at risk.
    concentration: Floats
    # The largest so far of one patient's w / W.
    largest_share: Floats


@dataclass(frozen=True)
class RiskSets(ABC):
    """A group's patients, each weighted by their age band, from `conditioning_time` onward.

    That time is 0, except in conditional survival. The last axis of `band_weights` is the age band.
    What is given at the requested times has the other axes of `band_weights`, and then the time.
    """

    group_sums: GroupSums
    band_weights: Floats
    conditioning_time: float

    @abstractmethod
    def accumulate(self, operation: np.ufunc, steps: Floats) -> Floats:
        """Return the product or the sum of the steps so far, at the requested times."""

    @abstractmethod
    def continuity(self, uses_pohar_perme_weights: bool) -> Continuity:
        """Return how long each risk set lasts. The argument says which sums are already made."""

    @property
    @abstractmethod
    def _cells(self) -> Cells:
        """The age bands and the times of the grid at which sums are made."""

    @abstractmethod
    def _sum_over_bands(self, quantity: Quantity) -> StateSums:
        """Return a quantity's sums over the age bands, each band with its weight."""

    @cached_property
    def later_times(self) -> slice:
        """The slice of the analysis's times that are after the conditioning time."""
        return slice(
            int(self.group_sums.analysis.times.searchsorted(self.conditioning_time, "right")), None
        )

    @cached_property
    def start_position(self) -> int:
        """The position of the conditioning time on the grid."""
        if not self.conditioning_time:
            return 0
        # The conditioning time is itself a requested time: the one before the later times.
        return int(self.group_sums.cohort_sums.requested_positions[self.later_times.start - 1])

    @cached_property
    def counts(self) -> StateSums:
        """The numbers of patients, each counted with the weight of their age band."""
        return self._sum_over_bands("count")

    @cached_property
    def weight_sums(self) -> StateSums:
        """The sums of Pohar Perme's weight, which is 1 / expected survival since diagnosis."""
        return self._sum_over_bands("weight")

    @cached_property
    def expected_hazard(self) -> Floats:
        """The mean expected hazard of those at risk, integrated since the time before."""
        hazards = self._sum_over_bands("hazard")
        hazard = ratio(hazards.at_risk - hazards.at_risk_at_start, self.counts.at_risk)
        # The first time has no time before it.
        hazard[..., 0] = 0.0
        return hazard

    @cached_property
    def weight_at_requested(self) -> Floats:
        """The sum of Pohar Perme's weights over those at risk, at the requested times."""
        return self.band_weights @ self._later(self._weight_by_band)

    def heavy_shortfall_and_exposure(self) -> tuple[Floats, Floats]:
        """Return two sums over those whose Pohar Perme weight w is above 2, at the requested times.

        They sum w^2 * (expected deaths - deaths), and w^2 * time at risk, until the next time.
        """
        heavy_sums, squared_weights = self.group_sums.heavy_sums, self.band_weights**2
        return (
            squared_weights @ self._later(heavy_sums[DEATH_SHORTFALL]),
            squared_weights @ self._later(heavy_sums[EXPOSURE]),
        )

    def unevenness(self, uses_pohar_perme_weights: bool) -> Unevenness:
        """Return how unevenly the weight has been spread over patients, up to each time."""
        # The sum, sum of squares and largest of the weights at risk, by age band and time.
        total, squares, largest = map(self._later, self._moments(uses_pohar_perme_weights))
        weight_at_risk = self.band_weights @ total
        inverse_weight = ratio(np.ones(weight_at_risk.shape), weight_at_risk)
        concentration = self.band_weights**2 @ squares * inverse_weight**2
        if self.band_weights.ndim > 1:
            # This makes room for the axis of the blocks.
            largest = largest[:, None]
        largest_share = (self.band_weights[..., None] * largest).max(axis=-2) * inverse_weight
        return Unevenness(
            np.maximum.accumulate(concentration, axis=-1),
            np.maximum.accumulate(largest_share, axis=-1),
        )

    def _moments(self, uses_pohar_perme_weights: bool) -> tuple[Floats, Floats, Floats]:
        """Return the sum, sum of squares and largest of the weights at risk.

        Each is [data set, age band, requested time]. A patient whose Pohar Perme weight is between
        1 and 2 is "light". The light patients of an age band all count at their mean weight.
        """
        at_risk = self.group_sums.counts.at_risk
        if not uses_pohar_perme_weights:
            return at_risk, at_risk, np.minimum(at_risk, 1.0)
        heavy_sums = self.group_sums.heavy_sums
        light_total = np.maximum(self._weight_by_band - heavy_sums[WEIGHT], 0.0)
        light_mean = ratio(light_total, at_risk - heavy_sums[COUNT])
        squares = heavy_sums[SQUARED_WEIGHT] + light_total * light_mean
        return self._weight_by_band, squares, np.maximum(heavy_sums[LARGEST_WEIGHT], light_mean)

    @cached_property
    def _weight_by_band(self) -> Floats:
        """The sum of Pohar Perme's weights at risk, as [data set, age band, requested time]."""
        sums, cells = self.group_sums, self._cells
        bands = np.flatnonzero([band.stop > band.start for band in cells.of_band])
        places = bands[:, None] * len(sums.timeline.times) + sums.cohort_sums.requested_positions
        by_state = sums.over_cells("weight", cells)
        requested_cells = cells.places.searchsorted(places)
        total = np.zeros(sums.counts.at_risk.shape)
        total[:, bands] = sum(
            by_state[state].take(requested_cells, axis=1) for state in (STAYING, CENSORED, DYING)
        )
        return total

    def _later(self, by_band: Floats) -> Floats:
        """Return the later times of [data set, age band, time], shaped to suit `band_weights`."""
        later = np.ascontiguousarray(by_band[..., self.later_times])
        return later if self.band_weights.ndim > 1 else later[0]


@dataclass(frozen=True)
class RiskSet(RiskSets):
    """One risk set of one data set. Its arrays run over the grid from the conditioning time."""

    @classmethod
    def unstandardised(cls, group_sums: GroupSums) -> "RiskSet":
        """Return the risk set from diagnosis in which every age band has the weight 1."""
        return cls(group_sums, np.ones(group_sums.timeline.band_count), conditioning_time=0.0)

    @cached_property
    def requested_positions(self) -> Integers:
        """Where the analysis's later times lie in this risk set's arrays."""
        return (
            self.group_sums.cohort_sums.requested_positions[self.later_times] - self.start_position
        )

    @cached_property
    def kaplan_meier(self) -> Floats:
        """Survival from all causes, at each time."""
        return np.cumprod(ratio(self.counts.surviving, self.counts.at_risk, otherwise=1.0))

    @cached_property
    def kaplan_meier_before(self) -> Floats:
        """Survival from all causes, just before each time."""
        return np.concatenate([[1.0], self.kaplan_meier[:-1]])

    @cached_property
    def unbroken_time_count(self) -> int:
        """The number of requested times before the risk set is first empty."""
        if self._anyone_at_risk.all():
            return len(self.requested_positions)
        return int(self.requested_positions.searchsorted(self._anyone_at_risk.argmin() + 1))

    def accumulate(self, operation: np.ufunc, steps: Floats) -> Floats:
        """Return the product or the sum of the steps so far, at the requested times."""
        return np.asarray(operation.accumulate(steps)[self.requested_positions])

    def continuity(self, uses_pohar_perme_weights: bool) -> Continuity:
        """Return how long the risk set lasts."""
        resumes = self._anyone_at_risk[1:] & ~self._anyone_at_risk[:-1]
        return Continuity(np.array(self.unbroken_time_count), np.array(resumes.any()))

    def deaths_among(self, is_counted: Mask) -> tuple[Floats, Floats]:
        """Return the sums of the band weights, and of their squares, over some deaths at each time.

        `is_counted` says for each patient of the cohort whether their death counts.
        """
        # As [age band, time of the grid].
        deaths = self.group_sums.timeline.deaths(self.group_sums.batch.only_group.rows, is_counted)
        deaths = deaths[:, self.start_position :]
        # Those who die at the conditioning time itself have not survived to it.
        deaths[:, 0] = 0
        return _weighted_sum(deaths, self.band_weights), _weighted_sum(deaths, self.band_weights**2)

    @cached_property
    def _anyone_at_risk(self) -> Mask:
        """Whether anyone is at risk, at each time of the grid after the start."""
        by_band = self.group_sums.anyone_at_risk[self.band_weights > 0, self.start_position + 1 :]
        return np.asarray(by_band.any(axis=0))

    @property
    def _cells(self) -> Cells:
        return self.group_sums.timeline.all_cells

    def _sum_over_bands(self, quantity: Quantity) -> StateSums:
        by_state = self.group_sums.over_cells(quantity, self._cells)
        by_state = by_state.reshape(len(by_state), len(self.band_weights), -1)
        # As [age band, state, time]. The states are in the order of the fields of StateSums.
        by_band = by_state.swapaxes(0, 1)[:, :, self.start_position :]
        total = _weighted_sum(by_band, self.band_weights)
        total[DYING_SQUARED] = _weighted_sum(by_band[:, DYING_SQUARED], self.band_weights**2)
        # Those who die at the conditioning time itself have not survived to it.
        total[DYING:, 0] = 0
        return StateSums(*total)


@dataclass(frozen=True)
class StackedRiskSets(RiskSets):
    """The risk sets of several blocks in a batch of data sets.

    `band_weights` is [data set, block, age band]. The sums are [data set, step]. The steps are the
    times of the first block, then those of the second, and so on. A block has only the ends of the
    intervals between the requested times, and the times at which its risk set can change.
    """

    # As [block, age band]. The blocks share no band, and go from young to old.
    has_band: Mask

    def accumulate(self, operation: np.ufunc, steps: Floats | Mask) -> Floats:
        """Return the product or the sum of the steps so far, as [data set, block, time]."""
        cohort_sums = self.group_sums.cohort_sums
        interval_ends = cohort_sums.interval_ends
        by_interval = self._by_interval(operation, steps)
        # What happens up to the conditioning time does not count.
        by_interval[..., interval_ends <= self.start_position] = operation.identity
        intervals = interval_ends.searchsorted(cohort_sums.requested_positions[self.later_times])
        return np.asarray(operation.accumulate(by_interval, axis=-1).take(intervals, axis=-1))

    def continuity(self, uses_pohar_perme_weights: bool) -> Continuity:
        """Return how long each risk set lasts, as [data set, block]."""
        # The weights too sum to exactly 0 where nobody is at risk.
        sums = self.weight_sums if uses_pohar_perme_weights else self.counts
        anyone_at_risk = sums.at_risk > 0
        is_unbroken = self.accumulate(np.logical_and, anyone_at_risk)
        is_empty_after_start = ~anyone_at_risk & (self._positions > self.start_position)
        resumes = np.zeros(anyone_at_risk.shape, dtype=bool)
        resumes[:, 1:] = anyone_at_risk[:, 1:] & is_empty_after_start[:, :-1]
        block_starts = np.flatnonzero(self._positions == 0)
        return Continuity(
            is_unbroken.sum(axis=-1), np.logical_or.reduceat(resumes, block_starts, axis=1)
        )

    def _by_interval(self, operation: np.ufunc, steps: Floats | Mask) -> Floats:
        """Return the product or sum of each interval's steps, as [data set, block, interval]."""
        by_interval = operation.reduceat(steps, self._interval_starts, axis=1)
        return np.reshape(by_interval, (len(steps), len(self.has_band), -1))

    @cached_property
    def _cells(self) -> Cells:
        return self.group_sums.cells_of(self.has_band)

    @cached_property
    def _positions(self) -> Integers:
        """The position of each step on the grid. All the bands of a block have the same times."""
        cells = self._cells
        first_bands = self.has_band.argmax(axis=1)
        return np.concatenate([cells.positions[cells.of_band[band]] for band in first_bands])

    @cached_property
    def _interval_starts(self) -> Integers:
        """The first step of each interval of each block."""
        is_end = np.zeros(len(self.group_sums.timeline.times), dtype=bool)
        is_end[self.group_sums.cohort_sums.interval_ends] = True
        return np.append(0, np.flatnonzero(is_end[self._positions])[:-1] + 1)

    def _sum_over_bands(self, quantity: Quantity) -> StateSums:
        # As [state, data set, cell]. The states are in the order of the fields of StateSums.
        by_cell = self.group_sums.over_cells(quantity, self._cells)
        if self.has_band.sum() == len(self.has_band):
            # Each block is a single band, whose patients have the weight 1.
            return StateSums(*by_cell)
        # As [block, age band, state, data set, 1].
        weights = np.stack([self.band_weights] * len(by_cell)).transpose(2, 3, 0, 1)[..., None]
        weights[:, :, DYING_SQUARED] **= 2
        by_block = [
            sum(
                weights[block, band] * by_cell[..., self._cells.of_band[band]]
                for band in np.flatnonzero(has_band)
            )
            for block, has_band in enumerate(self.has_band)
        ]
        return StateSums(*np.concatenate(by_block, axis=2))


def _weighted_sum(by_band: Floats, band_weights: Floats) -> Floats:
    """Return the weighted sum over the first axis. Bands without weight cost no time."""
    first_band, *other_bands = band_weights.nonzero()[0].tolist() or [0]
    total = band_weights[first_band] * by_band[first_band]
    for age_band in other_bands:
        total += band_weights[age_band] * by_band[age_band]
    return total
