"""How a non-parametric estimate is age-standardised at each time.

Each method is a weighted mean over blocks of neighbouring age groups. Within a block, a patient's
weight is the standard's share of their age group over the number diagnosed in that age group. So
the weighted mean has a block for each age group, individual weights have one block for all, and
merged groups lie between.

The sums over patients are kept by age band. Each age group of a standard is one or more age bands.
The "requested times" are the analysis's times. `conditioning_time` is the time to which the
patients are known to have survived, which is 0 except in conditional survival.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask, ratio
from stagesurv.cohort.standards import Standard
from stagesurv.estimation.group_sums import GroupSums
from stagesurv.estimation.risk_sets import RiskSet, StackedRiskSets, Unevenness
from stagesurv.measures import measure_named
from stagesurv.messages import NO_NOTES, Message
from stagesurv.messages.estimates import AGE_GROUPS_MERGED

# The methods, as positions in columns.STANDARDISATIONS.
WEIGHTED_MEAN, MERGED_GROUPS, INDIVIDUAL_WEIGHTS = range(3)
# Late entrants may outnumber those diagnosed in a window. They raise their age group to no more
# than this many times its weight.
MAX_OVERWEIGHT = 2
# An age group with fewer deaths than this, or fewer at risk, is sparse.
SPARSE_BELOW = 3
# A patient some twenty years older than the rest has this many times their risk of other deaths.
RISK_RATIO_OF_VERY_OLD = 10

# The numbers of some neighbouring age groups of a standard.
AgeBlock = tuple[int, ...]
# Each measure's estimate and variance at the requested times, by the measure's name.
EstimatesByMeasure = dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class CurveSegment:
    """Some consecutive times of a curve, and how they are standardised."""

    # WEIGHTED_MEAN, MERGED_GROUPS or INDIVIDUAL_WEIGHTS.
    standardised_by: int
    blocks: tuple[AgeBlock, ...]
    times: slice


class AgeGroupTable(NamedTuple):
    """A rough life table of the patients. Each array is [data set, age group, requested time]."""

    at_risk: Floats
    deaths_so_far: Floats
    survival: Floats


class AgeGroups:
    """One group in a batch of data sets, divided into a standard's age groups.

    Whatever it gives at the requested times is [data set, time].
    """

    def __init__(self, group_sums: GroupSums, standard: Standard) -> None:
        self.group_sums = group_sums
        self.standard = standard
        self.weights = np.asarray(standard.weights)
        self._age_group_of_band = standard.group_of(group_sums.cohort_sums.band_starts)
        # This has a row for each age group, with 1 for the age bands that it consists of.
        age_groups = np.arange(len(self.weights))
        self._has_band = (self._age_group_of_band == age_groups[:, None]).astype(float)
        # The age groups to which the standard gives any weight.
        self.weighted_groups: AgeBlock = tuple(np.flatnonzero(self.weights).tolist())
        # The patients, and those who are followed from diagnosis, as [data set, age group].
        self.patient_counts = group_sums.counts.patients @ self._has_band.T
        self.new_patient_counts = group_sums.new_patient_counts @ self._has_band.T
        self._tables: dict[float, AgeGroupTable] = {}

    def risk_set(self, block: AgeBlock, conditioning_time: float) -> RiskSet:
        """Return the risk set of one block of age groups, in a batch of one data set."""
        [[band_weights]] = self._band_weights([block])
        return RiskSet(self.group_sums, band_weights, conditioning_time)

    def stacked_risk_sets(
        self, blocks: Sequence[AgeBlock], conditioning_time: float
    ) -> StackedRiskSets:
        """Return the risk sets of some blocks that share no age group, from young to old."""
        has_band = np.array([self._has_band[list(block)].any(axis=0) for block in blocks])
        weights = self._band_weights(blocks)
        return StackedRiskSets(self.group_sums, weights, conditioning_time, has_band)

    def _band_weights(self, blocks: Sequence[AgeBlock]) -> Floats:
        """Return a patient's weight, as [data set, block, age band]. It is 0 outside the block.

        In a block of one age group all patients weigh alike, so their weight is 1.
        """
        weights = np.zeros((len(self.patient_counts), len(blocks), len(self.weights)))
        for index, block in enumerate(blocks):
            if len(block) == 1:
                weights[:, index, block[0]] = 1.0
            else:
                weights[:, index, block] = self._individual_weights[:, block]
        return weights.take(self._age_group_of_band, axis=2)

    def single_segment(self, standardised_by: int) -> list[CurveSegment]:
        """Return a segment that uses the weighted mean, or individual weights, at all times."""
        if standardised_by == WEIGHTED_MEAN:
            blocks = tuple((age_group,) for age_group in self.weighted_groups)
            return [CurveSegment(standardised_by, blocks, slice(0, None))]
        return [CurveSegment(standardised_by, (self.weighted_groups,), slice(0, None))]

    def merging_segments(self, conditioning_time: float) -> list[CurveSegment]:
        """Return segments that start as the weighted mean, and merge age groups as they run out.

        Whenever a block runs out of patients, it joins the neighbour that runs out sooner. The
        batch must have one data set.
        """
        blocks: list[AgeBlock] = [(age_group,) for age_group in self.weighted_groups]
        risk_sets = [self.risk_set(block, conditioning_time) for block in blocks]
        time_count = len(risk_sets[0].requested_positions)
        # For each block, the number of requested times before it first has nobody at risk.
        time_counts = [risk.unbroken_time_count for risk in risk_sets]
        segments = []
        start = 0
        standardised_by = WEIGHTED_MEAN
        while len(blocks) > 1 and min(time_counts) < time_count:
            first_to_end = int(np.argmin(time_counts))
            if time_counts[first_to_end] > start:
                times = slice(start, time_counts[first_to_end])
                segments.append(CurveSegment(standardised_by, tuple(blocks), times))
                start = times.stop
            neighbours = [k for k in (first_to_end - 1, first_to_end + 1) if 0 <= k < len(blocks)]
            younger_of_pair = min(first_to_end, min(neighbours, key=time_counts.__getitem__))
            merged_block = blocks[younger_of_pair] + blocks[younger_of_pair + 1]
            blocks[younger_of_pair : younger_of_pair + 2] = [merged_block]
            time_counts[younger_of_pair : younger_of_pair + 2] = [
                self.risk_set(merged_block, conditioning_time).unbroken_time_count
            ]
            standardised_by = MERGED_GROUPS if len(blocks) > 1 else INDIVIDUAL_WEIGHTS
        return [*segments, CurveSegment(standardised_by, tuple(blocks), slice(start, None))]

    def uninformed_weight(self, conditioning_time: float) -> Floats:
        """Return the weight of age groups with nobody at risk, as a mean over the time so far.

        An age group counts in proportion to its last survival. So a group whose patients all died
        counts as 0, because its survival is known.
        """
        times = self.group_sums.analysis.times
        times = times[times > conditioning_time]
        table = self._table(conditioning_time)
        unobserved_weight = self.weights @ np.where(table.at_risk == 0, table.survival, 0.0)
        step_lengths = np.diff(times, prepend=conditioning_time)
        return np.cumsum(unobserved_weight * step_lengths, axis=1) / (times - conditioning_time)

    def sparse_variance(self, conditioning_time: float) -> Floats:
        """Return the variance to add for age groups in which hardly anyone has died, or is left.

        The variance of such an age group is near 0, however few patients it has. It is raised to
        the binomial variance that the group would have with one more death and one more survivor.
        """
        at_risk, deaths, survival = self._table(conditioning_time)
        known_outcomes = at_risk + deaths
        is_sparse = (np.minimum(at_risk, deaths) < SPARSE_BELOW) & (known_outcomes > 0)
        shrunk_survival = (known_outcomes * survival + 1) / (known_outcomes + 2)
        raised_variance = shrunk_survival * (1 - shrunk_survival) / (known_outcomes + 1)
        plain_variance = survival * (1 - survival) / np.maximum(known_outcomes, 1)
        shortfall = np.maximum(raised_variance - plain_variance, 0.0)
        return self.weights**2 @ np.where(is_sparse, shortfall, 0.0)

    def _table(self, conditioning_time: float) -> AgeGroupTable:
        """Return the rough life table of the times after `conditioning_time`."""
        if conditioning_time not in self._tables:
            first_time = self.group_sums.analysis.times.searchsorted(conditioning_time, "right")
            has_band = self._has_band
            if not conditioning_time:
                # An age group of only late entrants says nothing about survival from diagnosis.
                has_band = np.where((self.new_patient_counts > 0)[..., None], has_band, 0.0)
            at_risk = has_band @ self.group_sums.counts.at_risk[..., first_time:]
            deaths = has_band @ self.group_sums.counts.deaths[..., first_time:]
            survival = np.cumprod(ratio(at_risk, at_risk + deaths, otherwise=1.0), axis=2)
            self._tables[conditioning_time] = AgeGroupTable(
                at_risk, np.cumsum(deaths, axis=2), survival
            )
        return self._tables[conditioning_time]

    @cached_property
    def _individual_weights(self) -> Floats:
        """The weight of one patient, as [data set, age group].

        It is the standard's weight / the new patients. Where late entrants far outnumber the new
        patients, the divisor is raised to keep within MAX_OVERWEIGHT. The weight is 0 in an age
        group of only late entrants, who would each carry all of the group's weight.
        """
        most_at_risk = (self._has_band @ self.group_sums.counts.at_risk).max(axis=2)
        size = np.maximum(self.new_patient_counts, most_at_risk / MAX_OVERWEIGHT)
        return ratio(self.weights, np.where(self.new_patient_counts > 0, size, 0.0))


@dataclass(frozen=True)
class BlockEstimates:
    """The estimates for one block of age groups, as [data set, requested time]."""

    measures: EstimatesByMeasure
    # For each data set, the number of requested times, from the first on, that have an estimate.
    estimated_time_count: Integers
    # For each data set, whether patients enter after the block first had nobody at risk.
    has_later_entrants: Mask
    survival: Floats
    # How unevenly the weight at risk is spread over the patients.
    unevenness: Unevenness


class WeightedMean:
    """The blocks' estimates, added up under a standard's weights, each at the times it serves.

    Its arrays are [data set, requested time].
    """

    def __init__(self, data_set_count: int, time_count: int) -> None:
        shape = (data_set_count, time_count)
        self.measures: EstimatesByMeasure = {}
        self.notes = np.full(shape, NO_NOTES, dtype=object)
        # The method at each time, as a position in columns.STANDARDISATIONS, for all data sets.
        self.standardised_by = np.zeros(time_count)
        # The most of the estimate that has rested on one patient so far.
        self.heaviest_patient = np.zeros(shape)
        self._survival = np.zeros(shape)
        # The sum of the squares of what each patient at risk carries of the survival.
        self._sum_of_squares = np.zeros(shape)

    def add(self, block: BlockEstimates, weight: float, times: slice) -> None:
        """Add one block's estimates at these times, with its weight in the standard."""
        part = np.s_[:, times]
        for name, (estimate, variance) in block.measures.items():
            if name not in self.measures:
                self.measures[name] = np.zeros(estimate.shape), np.zeros(estimate.shape)
            total_estimate, total_variance = self.measures[name]
            total_estimate[part] += weight * estimate[part]
            total_variance[part] += weight**2 * variance[part]
        contribution = weight * block.survival[part]
        self._survival[part] += contribution
        # With weights w at risk, concentration is sum(w^2) / sum(w)^2, and the largest share is
        # max(w) / sum(w). Each is at its highest so far.
        self._sum_of_squares[part] += contribution**2 * block.unevenness.concentration[part]
        heaviest_of_block = contribution * block.unevenness.largest_share[part]
        self.heaviest_patient[part] = np.maximum(self.heaviest_patient[part], heaviest_of_block)

    @cached_property
    def effective_at_risk(self) -> Floats:
        """The effective number at risk, (sum w)^2 / sum w^2, with each block at its thinnest."""
        return ratio(self._survival**2, self._sum_of_squares, otherwise=np.nan)

    def one_event(self, measure: str, complete_share: Floats) -> Floats:
        """Return how far one more event would move a measure.

        The event is a death of average weight. One death hardly moves a measure that comes from the
        life table, so there the event is one more very old patient.

        `complete_share` is the share of each data set's patients who are complete records. If it is
        under a half, several patients are imputed after each complete record, and the event counts
        that many times.
        """
        copies = np.maximum(1 / complete_share - 1, 1.0)[:, None]
        if not measure_named(measure).from_life_table:
            return copies * ratio(self._sum_of_squares, self._survival)
        death_probability, _variance = self.measures[measure]
        added_probability = np.minimum(
            RISK_RATIO_OF_VERY_OLD * death_probability, 1 - death_probability
        )
        return copies * added_probability / self.effective_at_risk[:, :1]


def age_group_names(standard: Standard, age_groups: Sequence[int]) -> str:
    """Return some of a standard's age groups as a list for a note, such as "under 45, 45 to 54"."""
    return ", ".join(standard.group_name(age_group) for age_group in age_groups)


def merged_age_groups_note(merged_standard: Standard) -> Message:
    """Return the note that names the age groups that are left after sparse ones were merged."""
    return AGE_GROUPS_MERGED(
        groups=age_group_names(merged_standard, range(len(merged_standard.weights)))
    )
