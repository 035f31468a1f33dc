"""What the non-parametric estimators share: groups, age standards, conditioning and differences.

A subclass gives only the formula, as a function of a risk set.

The `by` variables form the groups, and a group's `labels` are its level of each. `imputed` holds
the imputed variables of one data set, and is empty for the complete records. A batch is some data
sets that are estimated together. Each gets exactly the curves that it would get alone.

A curve is age-standardised as a weighted mean over blocks. A block is one age group, or several
neighbours that were merged. A segment is a run of times that have the same blocks.
`conditioning_time` is the time to which the patients are known to have survived, which is 0 except
in conditional survival.
"""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.cohort.standards import Standard
from stagesurv.estimation.age_standardising import (
    INDIVIDUAL_WEIGHTS,
    WEIGHTED_MEAN,
    AgeBlock,
    AgeGroups,
    BlockEstimates,
    CurveSegment,
    EstimatesByMeasure,
    WeightedMean,
)
from stagesurv.estimation.analysis import Group, GroupBatch, GroupLabels, ImputedColumns
from stagesurv.estimation.curve_notes import (
    followed_by,
    merging_notes,
    reasons_for_gaps,
    standard_notes,
    with_no_deaths_noted,
)
from stagesurv.estimation.differences import differences
from stagesurv.estimation.estimator import Curve, Estimator
from stagesurv.estimation.group_sums import CohortSums, GroupSums
from stagesurv.estimation.risk_sets import RiskSet, RiskSets, Unevenness
from stagesurv.estimation.variances import VarianceOptions
from stagesurv.measures import conditional_name, measure_named
from stagesurv.messages import Message, Notes
from stagesurv.messages.estimates import (
    GROUP_IS_EMPTY,
    NO_DEATHS_NO_STANDARD_ERROR,
    NO_DEATHS_SO_FAR,
)

# What a formula is given: `StackedRiskSets` if its estimator takes them, and else one `RiskSet`.
Risk = Any


@dataclass(frozen=True)
class GroupData:
    """What all the curves of one group have in common. The first axis is the data set."""

    sums: GroupSums
    patient_counts: list[int]
    deaths: list[int]
    # The number who are followed from their diagnosis.
    new_patient_counts: list[float]
    # The number at risk at each of the analysis's times.
    at_risk: Floats
    # The share of the patients, or of the deaths, whose values were recorded and not imputed.
    complete_share: Floats
    # Says whom the formula could not use, if anyone.
    exclusion_note: Message | None


class NonParametric(Estimator):
    """An estimator that is a formula on risk sets. This class applies it to every group."""

    options_type: ClassVar[type[VarianceOptions]] = VarianceOptions
    # Whether each patient has the weight 1 / expected survival.
    weighs_patients: ClassVar[bool] = False
    # Whether the formula takes the risk sets of all age groups and data sets at once, which is far
    # quicker. Such a formula must use all the patients of a group, and must not read `imputed`.
    takes_stacked_risk_sets: bool = False

    @abstractmethod
    def formula(self, risk: Risk, imputed: ImputedColumns) -> EstimatesByMeasure:
        """Return each measure's estimate and variance at the risk set's requested times."""

    def usable_patients(
        self, group: Group, imputed: ImputedColumns
    ) -> tuple[Group, Message | None]:
        """Return the patients of a group whom the formula can use, and a note if not all."""
        return group, None

    def formula_reads_imputed(self, imputed: ImputedColumns) -> bool:
        """Return whether the formula reads an imputed variable, besides those of the groups."""
        return False

    def further_curves(self, curves: list[Curve], imputed: ImputedColumns) -> Iterable[Curve]:
        """Return any curves that are to follow the usual ones of a data set."""
        return ()

    def sums_of(self, batch: GroupBatch) -> GroupSums:
        """Return the sums from which the group's risk sets are made."""
        return GroupSums(self.cohort_sums, batch)

    @cached_property
    def cohort_sums(self) -> CohortSums:
        """The sums over the cohort's patients, which all data sets share."""
        return CohortSums(self.analysis)

    def estimate(self, imputed: ImputedColumns) -> list[Curve]:
        """Return every group's curves, and then the differences between groups."""
        [curves] = self._estimate_batch([imputed])
        return curves

    def estimate_each(self, data_sets: Iterable[ImputedColumns]) -> Iterator[list[Curve]]:
        """Yield the curves of each data set, estimated in batches if the formula allows it."""
        if not self.takes_stacked_risk_sets:
            yield from map(self.estimate, data_sets)
            return
        variables = (*self.analysis.by, *self.analysis.within)
        batch: list[ImputedColumns] = []
        for imputed in data_sets:
            if not self.analysis.keeps_recorded_values(imputed):
                # Such a data set cannot share the complete records with others.
                yield from self._estimate_batch(batch)
                yield self.estimate(imputed)
                batch = []
                continue
            # The formula reads no other column, and keeping them would take memory.
            batch.append({name: imputed[name] for name in variables if name in imputed})
            if len(batch) == self.cohort_sums.batch_size:
                yield from self._estimate_batch(batch)
                batch = []
        yield from self._estimate_batch(batch)

    def _estimate_batch(self, data_sets: Sequence[ImputedColumns]) -> list[list[Curve]]:
        """Return the curves of each data set."""
        if not data_sets:
            return []
        curves_by_data_set: list[list[Curve]] = [[] for _ in data_sets]
        # Two groups often have the same patients, such as "all" and "Female" in a cancer of women.
        # Their curves are then made only once.
        curves_by_patients: dict[tuple[bytes, ...], list[list[Curve]]] = {}
        for batch in self.analysis.group_batches(data_sets):
            key = self._fingerprint(batch)
            if key in curves_by_patients:
                of_group = [
                    [replace(curve, labels=batch.labels) for curve in curves]
                    for curves in curves_by_patients[key]
                ]
            else:
                of_group = curves_by_patients[key] = self._new_or_reused_curves(batch, data_sets)
            for curves, group_curves in zip(curves_by_data_set, of_group, strict=True):
                curves += group_curves
        for curves, imputed in zip(curves_by_data_set, data_sets, strict=True):
            if self.survival_measure:
                curves += list(differences(curves, self.survival_measure, self.analysis))
            curves += list(self.further_curves(curves, imputed))
        return curves_by_data_set

    def _fingerprint(self, batch: GroupBatch) -> tuple[bytes, ...]:
        """Return a key that two groups share only if they have the same curves."""
        # The complete records affect the curves even of a data set that changes them.
        complete_rows = self.analysis.complete_record_groups[batch.labels].rows
        arrays = (complete_rows, batch.possible_rows, batch.added.rows, batch.added.is_member)
        return tuple(hashlib.sha256(array.tobytes()).digest() for array in arrays)

    def _new_or_reused_curves(
        self, batch: GroupBatch, data_sets: Sequence[ImputedColumns]
    ) -> list[list[Curve]]:
        """Return a group's curves in each data set. If imputation changes none, they are shared."""
        has_only_complete_records = batch.complete_rows is not None and not len(batch.added.rows)
        if not has_only_complete_records or self.formula_reads_imputed(data_sets[0]):
            return self._group_curves(batch, data_sets[0])
        if batch.labels not in self._complete_record_curves:
            [curves] = self._group_curves(self._complete_records[batch.labels], {})
            self._complete_record_curves[batch.labels] = curves
        return [self._complete_record_curves[batch.labels]] * len(data_sets)

    @cached_property
    def _complete_records(self) -> dict[GroupLabels, GroupBatch]:
        """Each group's complete records, as a batch of one data set."""
        return {batch.labels: batch for batch in self.analysis.group_batches([{}])}

    @cached_property
    def _complete_record_curves(self) -> dict[GroupLabels, list[Curve]]:
        """A cache of the curves of groups that imputation does not change."""
        return {}

    def _usable_sums(
        self, batch: GroupBatch, imputed: ImputedColumns
    ) -> tuple[GroupSums, Message | None]:
        """Return the sums over the patients whom the formula can use, and a note if not all."""
        if self.takes_stacked_risk_sets:
            return self.sums_of(batch), None
        group, note = self.usable_patients(batch.only_group, imputed)
        return self.sums_of(GroupBatch.of(group) if note else batch), note

    def _group_curves(self, batch: GroupBatch, imputed: ImputedColumns) -> list[list[Curve]]:
        """Return one group's curves under every age standard, for each data set.

        `imputed` is the first data set. A formula that reads it has batches of one.
        """
        sums, exclusion_note = self._usable_sums(batch, imputed)
        counts = sums.counts
        patient_counts, deaths = counts.patients.sum(axis=1), counts.all_deaths.sum(axis=1)
        data = GroupData(
            sums,
            patient_counts.astype(int).tolist(),
            deaths.astype(int).tolist(),
            new_patient_counts=counts.from_diagnosis.sum(axis=1).tolist(),
            at_risk=counts.at_risk.sum(axis=1),
            complete_share=self._complete_share(batch.labels, patient_counts, deaths, imputed),
            exclusion_note=exclusion_note,
        )
        curves_by_data_set: list[list[Curve]] = [[] for _ in patient_counts]
        for standard in self.analysis.standards:
            for data_set, curve in self._curves_under(standard, data, imputed):
                curves_by_data_set[data_set].append(curve)
        return curves_by_data_set

    def _curves_under(
        self, standard: Standard, data: GroupData, imputed: ImputedColumns
    ) -> Iterator[tuple[int, Curve]]:
        """Yield one group's measures under one age standard, and then its conditional survival.

        Each curve comes with the position of its data set in the batch.
        """
        analysis = self.analysis
        labels = data.sums.batch.labels
        # The config's `merge_age_groups_below` may merge some of the standard's age groups. `cuts`
        # are the ages at which the age groups start.
        age_groups = AgeGroups(data.sums, analysis.standard_for(standard, labels))
        is_merged = age_groups.standard.cuts != standard.cuts
        unmerged_age_groups = AgeGroups(data.sums, standard) if is_merged else age_groups
        curve_notes = [
            Notes.of(data.exclusion_note, *standard_notes(age_groups, data_set, is_merged))
            if patient_count
            else Notes.of(data.exclusion_note)
            for data_set, patient_count in enumerate(data.patient_counts)
        ]
        # Individual weights count only the patients who are followed from diagnosis.
        sizes = (
            age_groups.new_patient_counts
            if analysis.uses_individual_weights
            else age_groups.patient_counts
        )
        smallest_age_group = sizes[:, age_groups.weighted_groups].min(axis=1).tolist()
        has_age_groups = bool(standard.cuts)
        # The option `variance: auto` raises the variance where it rests on few patients or deaths.
        raises_variance = self.options.variance == "auto"
        # Pooling gives a lower limit where it finds the second note. relsurv has no such limit.
        is_as_relsurv = self.options.variance == "relsurv"
        no_deaths_note = NO_DEATHS_SO_FAR() if is_as_relsurv else NO_DEATHS_NO_STANDARD_ERROR()

        conditioning_times = analysis.conditioning_times if self.survival_measure else ()
        for conditioning_time in (0.0, *conditioning_times):
            first_time = analysis.times.searchsorted(conditioning_time, "right")
            times = analysis.times[first_time:]
            mean = self._weighted_mean(age_groups, conditioning_time, len(times), imputed)
            uninformed_weight = (
                unmerged_age_groups.uninformed_weight(conditioning_time) if has_age_groups else None
            )
            sparse_variance: Floats | float = 0.0
            if raises_variance and len(age_groups.weighted_groups) > 1:
                sparse_variance = age_groups.sparse_variance(conditioning_time)
            for name, (estimate, variance) in mean.measures.items():
                # Only survival has a conditional form.
                if conditioning_time and name != self.survival_measure:
                    continue
                # A measure that is worked out from the life table hardly depends on the deaths.
                if not measure_named(name).from_life_table:
                    variance = variance + sparse_variance
                notes = mean.notes
                if name == self.survival_measure:
                    notes = with_no_deaths_noted(notes, estimate, variance, no_deaths_note)
                one_event = mean.one_event(name, data.complete_share) if raises_variance else None
                measure = conditional_name(name, conditioning_time)
                for row, notes_by_time in enumerate(notes.tolist()):
                    if not data.patient_counts[row]:
                        notes_by_time = [Notes.of(GROUP_IS_EMPTY())] * len(times)
                    curve = Curve(
                        measure=measure,
                        labels=labels,
                        standard=standard.name,
                        times=times,
                        estimate=estimate[row],
                        variance=variance[row],
                        notes=followed_by(notes_by_time, curve_notes[row]),
                        n=data.patient_counts[row],
                        n_diagnosed=data.new_patient_counts[row],
                        deaths=data.deaths[row],
                        at_risk=data.at_risk[row, first_time:],
                        smallest_age_group=smallest_age_group[row] if has_age_groups else np.nan,
                        standardised_by=mean.standardised_by if has_age_groups else None,
                        effective_at_risk=mean.effective_at_risk[row],
                        heaviest_patient=mean.heaviest_patient[row],
                        uninformed_weight=_row_of(uninformed_weight, row),
                        one_event=_row_of(one_event, row),
                    )
                    yield row, curve

    def _complete_share(
        self, labels: GroupLabels, patient_counts: Floats, deaths: Floats, imputed: ImputedColumns
    ) -> Floats:
        """Return the share of a group's patients who are complete records, in each data set.

        Where the cause of death is imputed, it is the share of the deaths that have a recorded
        cause, if that is less. One is added to each count, so that the share is never 0.
        """
        complete_group = self.analysis.complete_record_groups[labels]
        share_of_patients = (len(complete_group.rows) + 1) / (patient_counts + 1)
        if not self.formula_reads_imputed(imputed):
            return share_of_patients
        usable_group, _note = self.usable_patients(complete_group, {})
        complete_record_deaths = np.count_nonzero(self.analysis.cohort.died[usable_group.rows])
        return np.minimum(share_of_patients, (complete_record_deaths + 1) / (deaths + 1))

    @cached_property
    def _merging_segments(self) -> dict[tuple[GroupLabels, str, float], list[CurveSegment]]:
        """The cache of `_segments`, by group, name of the standard and conditioning time."""
        return {}

    def _segments(self, age_groups: AgeGroups, conditioning_time: float) -> list[CurveSegment]:
        """Return the segments of a curve, each with its blocks of age groups.

        The complete records decide when to merge age groups, so that all imputations merge alike.
        """
        if self.analysis.uses_individual_weights:
            return age_groups.single_segment(INDIVIDUAL_WEIGHTS)
        if not self.analysis.has_auto_standardisation or len(age_groups.weighted_groups) == 1:
            return age_groups.single_segment(WEIGHTED_MEAN)
        labels = age_groups.group_sums.batch.labels
        key = (labels, age_groups.standard.name, conditioning_time)
        if key not in self._merging_segments:
            complete_sums, _note = self._usable_sums(self._complete_records[labels], {})
            complete_age_groups = AgeGroups(complete_sums, age_groups.standard)
            self._merging_segments[key] = complete_age_groups.merging_segments(conditioning_time)
        return self._merging_segments[key]

    def _weighted_mean(
        self,
        age_groups: AgeGroups,
        conditioning_time: float,
        time_count: int,
        imputed: ImputedColumns,
    ) -> WeightedMean:
        """Apply the formula to each block of age groups, and return the standardised estimates."""
        mean = WeightedMean(len(age_groups.patient_counts), time_count)
        estimates: dict[AgeBlock, BlockEstimates] = {}
        for segment in self._segments(age_groups, conditioning_time):
            new_blocks = [block for block in segment.blocks if block not in estimates]
            risks: Iterable[RiskSets]
            if self.takes_stacked_risk_sets:
                risks = [age_groups.stacked_risk_sets(new_blocks, conditioning_time)]
            else:
                risks = (age_groups.risk_set(block, conditioning_time) for block in new_blocks)
            new_estimates = [each for risk in risks for each in self._apply_formula(risk, imputed)]
            estimates.update(zip(new_blocks, new_estimates, strict=True))

            mean.standardised_by[segment.times] = segment.standardised_by
            if self.analysis.has_auto_standardisation:
                mean.notes[:, segment.times] = merging_notes(segment, age_groups.standard)
            # The oldest block goes first, so that the note names the youngest that has run out.
            for block in reversed(segment.blocks):
                weight = sum(age_groups.standard.weights[age_group] for age_group in block)
                mean.add(estimates[block], weight, segment.times)
                for where, why in reasons_for_gaps(estimates[block], age_groups, block, segment):
                    mean.notes[where] = Notes.of(why)
        return mean

    def _apply_formula(self, risk: RiskSets, imputed: ImputedColumns) -> Iterator[BlockEstimates]:
        """Yield the estimates for each block of age groups in the risk sets.

        A block has no estimates from the first time at which it has nobody at risk.
        """
        measures = self.formula(risk, imputed)
        unbroken_time_count, has_later_entrants = risk.continuity(self.weighs_patients)
        concentration, largest_share = risk.unevenness(self.weighs_patients)
        is_missing = np.arange(concentration.shape[-1]) >= unbroken_time_count[..., None]
        for estimate, variance in measures.values():
            estimate[is_missing] = np.nan
            variance[is_missing] = np.nan
        if self.survival_measure:
            survival, _variance = measures[self.survival_measure]
        else:
            assert isinstance(risk, RiskSet)
            survival = risk.kaplan_meier[risk.requested_positions]

        # Stacked arrays begin with the axes [data set, block]. A single risk set has neither, and
        # is given an axis for its one data set.
        blocks: list[Any] = [np.newaxis]
        if not isinstance(risk, RiskSet):
            blocks = [np.s_[:, block] for block in range(unbroken_time_count.shape[1])]
        for block in blocks:
            yield BlockEstimates(
                {name: (pair[0][block], pair[1][block]) for name, pair in measures.items()},
                unbroken_time_count[block],
                has_later_entrants[block],
                survival[block],
                Unevenness(concentration[block], largest_share[block]),
            )


def _row_of(values: Floats | None, row: int) -> Floats | None:
    """Return one row of an array, or None if there is no array."""
    return None if values is None else values[row]
