"""Deaths that a group would be spared with the reference group's net survival.

With N diagnosed, S* their mean expected survival and R net survival,

    avoidable(t) = N * S*(t) * (R of the reference group - R of the group)

Under an age standard this is summed over its age groups, so that like is compared with like; its
weights play no part. N and S* are taken as known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.standards import Standard
from stagesurv.columns import AVOIDABLE, MERGED
from stagesurv.estimation.analysis import Filled, Group, Labels
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.non_parametric import FOLLOW_UP_ENDED, NonParametric
from stagesurv.estimation.risk_sets import GroupSums
from stagesurv.estimation.standardising import AgeGroups
from stagesurv.estimation.timeline import PATIENTS_PER_PASS

NOBODY_DIAGNOSED = "nobody in this group was diagnosed in the window"


class AvoidableDeaths:
    def __init__(self, estimator: NonParametric) -> None:
        self.estimator, self.analysis = estimator, estimator.analysis
        self._recorded: dict[Labels, Floats] = {}

    def curves(self, estimated: Sequence[Curve], filled: Filled) -> Iterator[Curve]:
        """One beside each difference in net survival."""
        groups = {group.labels: group for group in self.analysis.groups(filled)}
        sums = {labels: self.estimator.sums_of(group) for labels, group in groups.items()}
        differences = {
            (c.labels, c.standard): c for c in estimated if c.measure == "net_survival_difference"
        }
        for labels, reference, _ in self.analysis.comparisons():
            survivors = self._expected_survivors(groups[labels])
            for asked in self.analysis.standards:
                standard = self.analysis.standard_for(asked, labels)
                estimate, variance, notes = self._by_age(
                    standard, survivors, sums[labels], sums[reference], filled
                )
                remark = MERGED * (standard.cuts != asked.cuts)
                yield replace(
                    differences[labels, asked.name],
                    measure=AVOIDABLE,
                    estimate=estimate,
                    variance=variance,
                    notes=[note or remark for note in notes],
                    standardised_by=None,
                )

    def _by_age(
        self,
        standard: Standard,
        survivors: Floats,
        own: GroupSums,
        reference: GroupSums,
        filled: Filled,
    ) -> tuple[Floats, Floats, list[str]]:
        size, of_band = len(self.analysis.times), standard.group_of(own.tallies.band_starts)
        if not survivors.any():
            why = NOBODY_DIAGNOSED if len(own.group.rows) else "no patients"
            return np.full(size, np.nan), np.full(size, np.nan), [why] * size
        estimate, variance, notes = np.zeros(size), np.zeros(size), [""] * size
        for group in np.unique(of_band[survivors.any(axis=1)])[::-1]:
            expected = survivors[of_band == group].sum(axis=0)
            alone = replace(standard, weights=tuple(np.eye(len(standard.weights))[group]))
            for sign, sums, whose in ((1, reference, "in the reference group, "), (-1, own, "")):
                ages = AgeGroups(sums, alone)
                risk = ages.risk_set((group,), 0.0)
                net, spread = self.estimator.formula(risk, filled)["net_survival"]
                net[risk.reach :] = spread[risk.reach :] = np.nan
                if standard.cuts and self.estimator.options.variance == "auto":
                    spread = spread + ages.sparse_variance(0.0)
                estimate += sign * expected * net
                variance += expected**2 * spread
                aged = f"aged {standard.group_name(group)}: " * bool(standard.cuts)
                notes[risk.reach :] = [f"{whose}{aged}{FOLLOW_UP_ENDED}"] * (size - risk.reach)
        return estimate, variance, notes

    def _expected_survivors(self, group: Group) -> Floats:
        """N * S*, by age band and time. The complete records are summed only once."""
        if (added := self.estimator.tallies.added(group)) is None:
            return self._summed(group.rows)
        if group.labels not in self._recorded:
            recorded = self.analysis.recorded_groups[group.labels]
            self._recorded[group.labels] = self._summed(recorded.rows)
        return self._recorded[group.labels] + self._summed(added)

    def _summed(self, rows: Integers) -> Floats:
        cohort, times = self.analysis.cohort, self.analysis.times
        line, rows = self.estimator.tallies.timeline, rows[cohort.entry[rows] == 0]
        total, years = np.zeros((line.bands, len(times))), np.ceil(times).astype(np.intp)
        for start in range(0, len(rows), PATIENTS_PER_PASS):
            own = rows[start : start + PATIENTS_PER_PASS]
            pieces = cohort.pieces(own, np.full(len(own), times[-1]))
            for k, (time, year) in enumerate(zip(times, years, strict=True)):
                part = slice(year - 1, None, years[-1])
                spent = np.diff(np.minimum(pieces.bounds[:, part], time), axis=0)
                hazard = pieces.hazard[0, part] + (pieces.rate[:, part] * spent).sum(axis=0)
                total[:, k] += np.bincount(line.band[own], np.exp(-hazard), line.bands)
        return total
