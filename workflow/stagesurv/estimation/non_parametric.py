"""What the non-parametric estimators share: groups, age standards, conditioning and differences.

A subclass gives only the formula, as a function of a risk set.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Values
from stagesurv.cohort.standards import Standard
from stagesurv.estimation.analysis import Filled, Group, Labels
from stagesurv.estimation.estimator import Curve, Estimator
from stagesurv.estimation.risk_sets import GroupSums, RiskSet, Tallies

# Each measure's estimate and variance at the risk set's requested times.
Measures = dict[str, tuple[Floats, Floats]]

NO_PATIENTS = "no patients"
FOLLOW_UP_ENDED = "no one is left at risk"
GAP = "no one was at risk at some earlier time"
NO_DEATHS = "no deaths so far, so the standard error and interval say nothing"
SPARSE_CURE = " (individual weights or merged age groups may give an estimate)"


@dataclass(frozen=True)
class Answer:
    measures: Measures
    notes: Values


class NonParametric(Estimator):
    @abstractmethod
    def formula(self, risk: RiskSet, filled: Filled) -> Measures: ...

    def usable(self, group: Group, filled: Filled) -> tuple[Group, str]:
        """The patients of a group whom the formula can use, and a note if that is not all."""
        return group, ""

    def uses_filled(self, filled: Filled) -> bool:
        """Whether the formula reads an imputed variable, besides the grouping."""
        return False

    @cached_property
    def tallies(self) -> Tallies:
        return Tallies(self.analysis)

    @cached_property
    def _unchanged(self) -> dict[Labels, list[Curve]]:
        return {}

    def estimate(self, filled: Filled) -> list[Curve]:
        curves: list[Curve] = []
        for group in self.analysis.groups(filled):
            recorded = self.analysis.recorded_groups[group.labels]
            if self.uses_filled(filled) or not np.array_equal(group.rows, recorded.rows):
                curves += self._group_curves(group, filled)
                continue
            if group.labels not in self._unchanged:
                self._unchanged[group.labels] = list(self._group_curves(group, filled))
            curves += self._unchanged[group.labels]
        return curves + list(self._differences(curves))

    def _group_curves(self, whole: Group, filled: Filled) -> Iterator[Curve]:
        analysis = self.analysis
        group, remark = self.usable(whole, filled)
        sums = GroupSums(self.tallies, group)
        everyone = sums.risk_set()
        at_risk = everyone.counts.at_risk[everyone.requested]
        deaths = np.cumsum(everyone.counts.dying)
        age = analysis.cohort.age[group.rows]
        weighed = (
            analysis.cohort.age[analysis.cohort.from_diagnosis(group.rows)]
            if analysis.individual_weights
            else age
        )
        for asked in analysis.standards:
            standard = analysis.standard_for(asked, group.labels)
            counts = standard.counts(weighed)
            remarks = [remark, *self._standard_remarks(asked, standard, counts)]
            smallest = (
                standard.counts(age)[np.asarray(standard.weights) > 0].min()
                if asked.cuts
                else np.nan
            )
            for given in (0.0, *(analysis.given if self.survival_measure else ())):
                answer = self._standardised(sums, standard, counts, given, filled)
                later = analysis.times > given
                for name, (estimate, variance) in answer.measures.items():
                    if given and name != self.survival_measure:
                        continue
                    notes = answer.notes.copy()
                    if not len(group.rows):
                        notes[:] = NO_PATIENTS
                    else:
                        certain = (variance == 0) & (name == self.survival_measure)
                        notes[certain & (estimate > 0)] = NO_DEATHS
                    yield Curve(
                        measure=f"{name}_given_{given:g}" if given else name,
                        labels=group.labels,
                        standard=asked.name,
                        times=analysis.times[later],
                        estimate=estimate,
                        variance=variance,
                        notes=_with_remarks(notes, remarks if len(group.rows) else [remark]),
                        n=len(group.rows),
                        deaths=int(deaths[-1]),
                        at_risk=at_risk[later],
                        smallest_age_group=float(smallest),
                    )

    def _standard_remarks(self, asked: Standard, used: Standard, counts: Values) -> Iterator[str]:
        if used.cuts != asked.cuts:
            names = ", ".join(used.group_name(group) for group in range(len(counts)))
            yield f"sparse age groups were merged, leaving {names}"
        empty = np.flatnonzero((counts == 0) & (np.asarray(used.weights) > 0))
        if self.analysis.individual_weights and len(empty):
            names = ", ".join(used.group_name(int(group)) for group in empty)
            yield f"no patients aged {names}, so the standard's other age groups stand in"

    def _standardised(
        self, sums: GroupSums, standard: Standard, counts: Values, given: float, filled: Filled
    ) -> Answer:
        group_of_band = standard.group_of(self.tallies.band_starts)
        if not standard.cuts:
            return self._answer(sums.risk_set().since(given), filled)
        if self.analysis.individual_weights:
            weights = np.asarray(standard.weights) * counts.sum() / np.maximum(counts, 1)
            return self._answer(sums.risk_set(weights[group_of_band]).since(given), filled)

        total: Measures = {}
        notes = np.full(np.count_nonzero(self.analysis.times > given), "", dtype=object)
        for group, weight in enumerate(standard.weights):
            if weight == 0:
                continue
            part = self._answer(sums.risk_set(1.0 * (group_of_band == group)).since(given), filled)
            for name, (estimate, variance) in part.measures.items():
                mean, spread = total.get(name, (0.0, 0.0))
                total[name] = (mean + weight * estimate, spread + weight**2 * variance)
            for time in np.flatnonzero((part.notes != "") & (notes == "")):
                why = part.notes[time] if counts[group] else NO_PATIENTS
                notes[time] = f"aged {standard.group_name(group)}: {why}{SPARSE_CURE}"
        return Answer(total, notes)

    def _answer(self, risk: RiskSet, filled: Filled) -> Answer:
        """The formula, as far as someone has been at risk without a break."""
        measures = self.formula(risk, filled)
        notes = np.full(len(risk.requested), "", dtype=object)
        present = risk.counts.at_risk > 0
        present[0] = True
        if present.all():
            return Answer(measures, notes)
        first_break = int(np.argmin(present))
        undefined = risk.requested >= first_break
        notes[undefined] = GAP if present[first_break:].any() else FOLLOW_UP_ENDED
        blank = np.where(undefined, np.nan, 0.0)
        return Answer({name: (e + blank, v + blank) for name, (e, v) in measures.items()}, notes)

    def _differences(self, curves: list[Curve]) -> Iterator[Curve]:
        """Groups share no patient, so their variances add."""
        survival = {(c.labels, c.standard): c for c in curves if c.measure == self.survival_measure}
        for labels, reference, versus in self.analysis.comparisons() if survival else ():
            for standard in self.analysis.standards:
                own, other = survival[labels, standard.name], survival[reference, standard.name]
                notes = zip(own.notes, other.notes, strict=True)
                yield replace(
                    own,
                    measure=f"{own.measure}_difference",
                    estimate=own.estimate - other.estimate,
                    variance=own.variance + other.variance,
                    notes=[a or (b and f"in the reference group, {b}") for a, b in notes],
                    versus=versus,
                )


def survival_and_variance(risk: RiskSet, factors: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """A product of factors, and its variance from the steps of the variance of its log."""
    survival = np.cumprod(factors)[risk.requested]
    return survival, survival**2 * np.cumsum(spread)[risk.requested]


def squared_distance_sum(value: Floats, centre: Floats, weight: Floats) -> Floats:
    """At each time t, the sum over j <= t of weight[j] * (value[t] - centre[j])^2."""
    total = (
        value**2 * np.cumsum(weight)
        - 2 * value * np.cumsum(weight * centre)
        + np.cumsum(weight * centre**2)
    )
    return np.maximum(total, 0.0)


def _with_remarks(notes: Values, remarks: list[str]) -> list[str]:
    remark = "; ".join(filter(None, remarks))
    return [f"{note}; {remark}" if note else remark for note in notes] if remark else list(notes)
