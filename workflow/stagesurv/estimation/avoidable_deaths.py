"""Deaths that a group would be spared with the reference group's net survival.

With N diagnosed, S* their mean expected survival and R net survival,

    avoidable(t) = N * S*(t) * (R of the reference group - R of the group)

Under an age standard this is summed over its age groups, so that like is compared with like. The
standard's weights play no part. N and S* are taken as known.

Sums over patients are kept by age band. Each age group of a standard is one or more age bands.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.cohort.standards import Standard
from stagesurv.estimation.age_standardising import AgeGroups
from stagesurv.estimation.analysis import ImputedColumns
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.group_sums import GroupSums, ReusingSum
from stagesurv.estimation.members import Members
from stagesurv.estimation.non_parametric import NonParametric
from stagesurv.estimation.timeline import PATIENTS_PER_PASS
from stagesurv.measures import AVOIDABLE_DEATHS, NET_SURVIVAL, difference_name
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.estimates import (
    AGE_GROUPS_MERGED_FOR_AVOIDABLE_DEATHS,
    GROUP_IS_EMPTY,
    IN_AGE_GROUP,
    IN_REFERENCE_GROUP,
    NOBODY_DIAGNOSED_IN_WINDOW,
    NOBODY_LEFT_AT_RISK,
)


class AvoidableDeaths:
    """Works out avoidable deaths from the net survival of a non-parametric estimator."""

    def __init__(self, estimator: NonParametric) -> None:
        self.estimator = estimator
        self.analysis = estimator.analysis
        # Its method `over(batch)` returns a group's N * S*. A group's complete records are the
        # same in every imputed data set, so their part of the sum is worked out only once.
        self._expected_survivors = ReusingSum(self._sum_expected_survival, np.add)

    def curves(self, survival_curves: Sequence[Curve], imputed: ImputedColumns) -> Iterator[Curve]:
        """Yield avoidable deaths for each difference in net survival among `survival_curves`."""
        batches = self.analysis.group_batches([imputed])
        sums_by_group = {batch.labels: self.estimator.sums_of(batch) for batch in batches}
        differences = {
            (curve.labels, curve.standard): curve
            for curve in survival_curves
            if curve.measure == difference_name(NET_SURVIVAL.name)
        }
        for labels, reference_labels, _versus in self.analysis.comparisons():
            expected_survivors = self._expected_survivors.over(sums_by_group[labels].batch)
            for standard in self.analysis.standards:
                used_standard = self.analysis.standard_for(standard, labels)
                estimate, variance, notes = self._sum_over_age_groups(
                    used_standard,
                    expected_survivors,
                    sums_by_group[labels],
                    sums_by_group[reference_labels],
                    imputed,
                )
                # The cuts between the age groups differ if the config had small age groups merged.
                if used_standard.cuts != standard.cuts:
                    merged_note = Notes.of(AGE_GROUPS_MERGED_FOR_AVOIDABLE_DEATHS())
                    notes = [why_missing or merged_note for why_missing in notes]
                yield replace(
                    differences[labels, standard.name],
                    measure=AVOIDABLE_DEATHS.name,
                    estimate=estimate,
                    variance=variance,
                    notes=notes,
                    standardised_by=None,
                )

    def _sum_over_age_groups(
        self,
        standard: Standard,
        expected_survivors: Floats,
        group_sums: GroupSums,
        reference_sums: GroupSums,
        imputed: ImputedColumns,
    ) -> tuple[Floats, Floats, list[Notes]]:
        """Return the avoidable deaths at each time, their variance, and why any are missing.

        `expected_survivors` is the group's N * S*, as [age band, time].
        """
        time_count = len(self.analysis.times)
        if not expected_survivors.any():
            has_patients = group_sums.counts.patients.any()
            why = NOBODY_DIAGNOSED_IN_WINDOW() if has_patients else GROUP_IS_EMPTY()
            missing = np.full(time_count, np.nan)
            return missing, missing.copy(), [Notes.of(why)] * time_count

        estimate, variance = np.zeros(time_count), np.zeros(time_count)
        notes = [NO_NOTES] * time_count
        age_group_of_band = standard.group_of(group_sums.cohort_sums.band_starts)
        age_groups = np.unique(age_group_of_band[expected_survivors.any(axis=1)])
        # The oldest age group goes first, so that the note names the youngest that has run out.
        for age_group in age_groups[::-1]:
            survivors = expected_survivors[age_group_of_band == age_group].sum(axis=0)
            for sign, sums in ((1, reference_sums), (-1, group_sums)):
                survival, survival_variance, estimated_time_count = self._net_survival(
                    sums, standard, age_group, imputed
                )
                estimate += sign * survivors * survival
                variance += survivors**2 * survival_variance
                if estimated_time_count < time_count:
                    why = NOBODY_LEFT_AT_RISK()
                    if standard.cuts:
                        why = IN_AGE_GROUP(ages=standard.group_name(age_group), remark=why)
                    if sums is reference_sums:
                        why = IN_REFERENCE_GROUP(remark=why)
                    notes[estimated_time_count:] = [Notes.of(why)] * (
                        time_count - estimated_time_count
                    )
        return estimate, variance, notes

    def _net_survival(
        self, sums: GroupSums, standard: Standard, age_group: int, imputed: ImputedColumns
    ) -> tuple[Floats, Floats, int]:
        """Return one age group's net survival, its variance, and how many times have a value."""
        # With all the weight on this age group, `sparse_variance` below is that of this group
        # alone.
        only_this_age_group = tuple(np.eye(len(standard.weights))[age_group])
        ages = AgeGroups(sums, replace(standard, weights=only_this_age_group))
        risk = ages.risk_set((age_group,), 0.0)
        survival, variance = self.estimator.formula(risk, imputed)[NET_SURVIVAL.name]
        survival[risk.unbroken_time_count :] = np.nan
        variance[risk.unbroken_time_count :] = np.nan
        # As in a standardised estimate, an age group with few deaths or survivors gets more
        # variance.
        if standard.cuts and self.estimator.options.variance == "auto":
            variance = variance + ages.sparse_variance(0.0)[0]
        return survival, variance, risk.unbroken_time_count

    def _sum_expected_survival(self, members: Members) -> Floats:
        """Return N * S* as [age band, time], over the patients who are followed from diagnosis."""
        cohort, times = self.analysis.cohort, self.analysis.times
        timeline = self.estimator.cohort_sums.timeline
        rows = members.rows[cohort.entry[members.rows] == 0]
        years = np.ceil(times).astype(np.intp)
        total = np.zeros((timeline.band_count, len(times)))
        for start in range(0, len(rows), PATIENTS_PER_PASS):
            pass_rows = rows[start : start + PATIENTS_PER_PASS]
            bands = timeline.age_band[pass_rows]
            # `pieces` has a column for each year of each patient's follow-up. The birthday and the
            # new year cut that year into three stretches. `rate` is the expected rate in each
            # stretch. `bounds` (years since diagnosis) and `hazard` (expected cumulative hazard)
            # have four rows, from the start to the end of the year.
            pieces = cohort.pieces(pass_rows, np.full(len(pass_rows), times[-1]))
            for index, (time, year) in enumerate(zip(times, years, strict=True)):
                # Every patient has the same number of years, so this takes one year of each.
                of_year = slice(year - 1, None, years[-1])
                time_in_stretches = np.diff(np.minimum(pieces.bounds[:, of_year], time), axis=0)
                hazard_in_year = (pieces.rate[:, of_year] * time_in_stretches).sum(axis=0)
                hazard = pieces.hazard[0, of_year] + hazard_in_year
                total[:, index] += np.bincount(bands, np.exp(-hazard), timeline.band_count)
        return total
