"""What the non-parametric estimators share: groups, age standards, conditioning and differences.

A subclass gives only the formula, as a function of a risk set.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from stagesurv.arrays import Floats, Integers, Values
from stagesurv.cohort.standards import Standard
from stagesurv.columns import MERGED
from stagesurv.estimation.analysis import Filled, Group, Labels
from stagesurv.estimation.estimator import Curve, Estimator
from stagesurv.estimation.risk_sets import GroupSums, RiskSet
from stagesurv.estimation.standardising import (
    INDIVIDUAL_WEIGHTS,
    WEIGHTED_MEAN,
    AgeGroups,
    Step,
)
from stagesurv.estimation.tallies import Tallies
from stagesurv.estimation.variances import VarianceOptions
from stagesurv.estimation.weighted_mean import FROM_LIFE_TABLE, Answer, Measures, WeightedMean

NO_PATIENTS = "no patients"
FOLLOW_UP_ENDED = "no one is left at risk"
GAP = "no one was at risk at some earlier time"
NO_DEATHS = "no deaths so far, so the standard error and interval say nothing"
SPARSE_CURE = " (standardisation: auto may give an estimate)"
FELL_BACK = "standardised by individual weights, as age groups ran out of patients"


class NonParametric(Estimator):
    options_type: ClassVar[type[VarianceOptions]] = VarianceOptions
    # Whether patients weigh 1 / expected survival.
    weighs_patients: ClassVar[bool] = False
    # Whether the formula takes a risk set with a row for each age group, which is quicker.
    takes_rows: ClassVar[bool] = False

    @abstractmethod
    def formula(self, risk: RiskSet, filled: Filled) -> Measures: ...

    def usable(self, group: Group, filled: Filled) -> tuple[Group, str]:
        """The patients of a group whom the formula can use, and a note if that is not all."""
        return group, ""

    def uses_filled(self, filled: Filled) -> bool:
        """Whether the formula reads an imputed variable, besides the grouping."""
        return False

    def sums_of(self, group: Group) -> GroupSums:
        return GroupSums(self.tallies, group)

    @cached_property
    def tallies(self) -> Tallies:
        return Tallies(self.analysis)

    @cached_property
    def _unchanged(self) -> dict[Labels, list[Curve]]:
        return {}

    @cached_property
    def _chosen_steps(self) -> dict[tuple[Labels, str, float], list[Step]]:
        return {}

    def estimate(self, filled: Filled) -> list[Curve]:
        curves: list[Curve] = []
        # A margin is often one of its groups over again, as in a cancer of one sex.
        same: dict[tuple[bytes, int], list[Curve]] = {}
        for group in self.analysis.groups(filled):
            recorded = self.analysis.recorded_groups[group.labels]
            if self.uses_filled(filled) or not np.array_equal(group.rows, recorded.rows):
                key = (group.rows.tobytes(), len(recorded.rows))
                if key in same:
                    curves += [replace(own, labels=group.labels) for own in same[key]]
                else:
                    same[key] = list(self._group_curves(group, filled))
                    curves += same[key]
                continue
            if group.labels not in self._unchanged:
                self._unchanged[group.labels] = list(self._group_curves(group, filled))
            curves += self._unchanged[group.labels]
        return curves + list(self._differences(curves))

    def _group_curves(self, whole: Group, filled: Filled) -> Iterator[Curve]:
        analysis = self.analysis
        group, remark = self.usable(whole, filled)
        sums = self.sums_of(group)
        at_risk = sums.at_risk_when_asked.sum(axis=0)
        deaths = int(np.count_nonzero(analysis.cohort.died[group.rows]))
        diagnosed = np.count_nonzero(analysis.cohort.entry[group.rows] == 0)
        recorded_share = self._recorded_share(group, deaths, filled)
        for asked in analysis.standards:
            ages = AgeGroups(sums, analysis.standard_for(asked, group.labels))
            unmerged = ages if ages.standard.cuts == asked.cuts else AgeGroups(sums, asked)
            remarks = [remark, *(self._standard_remarks(asked, ages) if len(group.rows) else ())]
            counts = ages.diagnosed if analysis.individual_weights else ages.patients
            for given in (0.0, *(analysis.given if self.survival_measure else ())):
                later = analysis.times > given
                mean = self._standardised(ages, given, int(later.sum()), filled)
                uninformed = unmerged.uninformed_weight(given) if asked.cuts else None
                is_auto = self.options.variance == "auto"
                is_raised = is_auto and len(ages.weighed) > 1
                sparse = ages.sparse_variance(given) if is_raised else 0.0
                for name, (estimate, variance) in mean.measures.items():
                    if given and name != self.survival_measure:
                        continue
                    notes = mean.notes.copy()
                    if not len(group.rows):
                        notes[:] = NO_PATIENTS
                    elif name == self.survival_measure:
                        certain = (variance + sparse == 0) & (estimate > 0)
                        notes[certain] = [_joined(NO_DEATHS, note) for note in notes[certain]]
                    yield Curve(
                        measure=f"{name}_given_{given:g}" if given else name,
                        labels=group.labels,
                        standard=asked.name,
                        times=analysis.times[later],
                        estimate=estimate,
                        variance=variance if name in FROM_LIFE_TABLE else variance + sparse,
                        notes=_with_remarks(notes, remarks),
                        n=len(group.rows),
                        n_diagnosed=float(diagnosed),
                        deaths=deaths,
                        at_risk=at_risk[later],
                        smallest_age_group=min(counts[g] for g in ages.weighed)
                        if asked.cuts
                        else np.nan,
                        standardised_by=mean.way if asked.cuts else None,
                        effective_at_risk=mean.effective_at_risk,
                        heaviest_patient=mean.heaviest,
                        uninformed_weight=uninformed,
                        one_event=mean.one_event(name, recorded_share) if is_auto else None,
                    )

    def _recorded_share(self, group: Group, deaths: int, filled: Filled) -> float:
        """Of the patients; or of the deaths if that is less, where their cause is imputed."""
        recorded = self.analysis.recorded_groups[group.labels]
        share = (len(recorded.rows) + 1) / (len(group.rows) + 1)
        if not self.uses_filled(filled):
            return share
        known = self.usable(recorded, {})[0].rows
        return min(share, (np.count_nonzero(self.analysis.cohort.died[known]) + 1) / (deaths + 1))

    def _standard_remarks(self, asked: Standard, ages: AgeGroups) -> Iterator[str]:
        used = ages.standard
        if used.cuts != asked.cuts:
            names = ", ".join(used.group_name(group) for group in range(len(used.weights)))
            yield f"{MERGED}, leaving {names}"
        empty = [group for group in ages.weighed if not ages.diagnosed[group]]
        if self.analysis.individual_weights and empty:
            names = ", ".join(map(used.group_name, empty))
            new = " were diagnosed in the window" * bool(ages.patients[empty].any())
            yield f"no patients aged {names}{new}, so the standard's other age groups stand in"

    def _steps(self, ages: AgeGroups, given: float) -> list[Step]:
        """The complete records decide how to fall back. Imputation only adds to them."""
        if self.analysis.individual_weights:
            return ages.one_way(INDIVIDUAL_WEIGHTS)
        if not self.analysis.falls_back or len(ages.weighed) == 1:
            return ages.one_way(WEIGHTED_MEAN)
        labels = ages.sums.group.labels
        key = (labels, ages.standard.name, given)
        if key not in self._chosen_steps:
            recorded, _ = self.usable(self.analysis.recorded_groups[labels], {})
            own = AgeGroups(self.sums_of(recorded), ages.standard)
            self._chosen_steps[key] = own.falling_back(given)
        return self._chosen_steps[key]

    def _standardised(
        self, ages: AgeGroups, given: float, size: int, filled: Filled
    ) -> WeightedMean:
        mean, steps = WeightedMean(size), self._steps(ages, given)
        blocks = list(dict.fromkeys(block for step in steps for block in step.blocks))
        weights = ages.band_weights(blocks)
        risks = (
            ages.sums.risk_set(own, given) for own in ([weights] if self.takes_rows else weights)
        )
        answers = (own for risk in risks for own in self._answers(risk, filled))
        parts = dict(zip(blocks, answers, strict=True))
        for step in steps:
            mean.way[step.times] = step.way
            mean.notes[step.times] = self._how(step, ages.standard)
            # Backwards, so that the youngest of the groups that have run out is the one named.
            for block in reversed(step.blocks):
                part = parts[block]
                mean.add(part, sum(ages.standard.weights[group] for group in block), step.times)
                why = part.why
                if why and len(step.blocks) > 1:
                    why = why if ages.patients[list(block)].any() else NO_PATIENTS
                    why = f"aged {ages.standard.group_name(block[0], block[-1])}: {why}"
                    why += SPARSE_CURE * (not self.analysis.falls_back)
                mean.notes[max(part.reach, step.times.start) : step.times.stop] = why
        return mean

    def _how(self, step: Step, standard: Standard) -> str:
        if step.way == WEIGHTED_MEAN or not self.analysis.falls_back:
            return ""
        if step.way == INDIVIDUAL_WEIGHTS:
            return FELL_BACK
        names = [standard.group_name(own[0], own[-1]) for own in step.blocks if len(own) > 1]
        return f"age groups that ran out of patients were merged, giving {' and '.join(names)}"

    def _answers(self, risk: RiskSet, filled: Filled) -> Iterator[Answer]:
        """The formula for each row, as far as someone has been at risk without a break."""
        every = self.formula(risk, filled)
        unevenness = risk.unevenness(self.weighs_patients)
        for number, (reach, resumes) in enumerate(risk.breaks):
            row = number if self.takes_rows else slice(None)
            measures, why = {name: (own[0][row], own[1][row]) for name, own in every.items()}, ""
            if reach < len(risk.requested):
                why = GAP if resumes else FOLLOW_UP_ENDED
                for estimate, variance in measures.values():
                    estimate[reach:] = variance[reach:] = np.nan
            survival = (
                measures[self.survival_measure][0]
                if self.survival_measure
                else risk.kaplan_meier[risk.requested]
            )
            yield Answer(measures, reach, why, survival, unevenness[0][row], unevenness[1][row])

    def _differences(self, curves: list[Curve]) -> Iterator[Curve]:
        """Groups share no patient, so their variances add."""
        survival = {(c.labels, c.standard): c for c in curves if c.measure == self.survival_measure}
        for labels, reference, versus in self.analysis.comparisons() if survival else ():
            for standard in self.analysis.standards:
                own, other = survival[labels, standard.name], survival[reference, standard.name]
                absent = np.isnan(other.estimate) & ~np.isnan(own.estimate)
                notes = zip(own.notes, other.notes, absent, strict=True)
                yield replace(
                    own,
                    measure=f"{own.measure}_difference",
                    estimate=own.estimate - other.estimate,
                    variance=own.variance + other.variance,
                    notes=[
                        f"in the reference group, {b}" if b and (lacks or not a) else a
                        for a, b, lacks in notes
                    ],
                    versus=versus,
                    # A difference is judged by its two terms.
                    effective_at_risk=None,
                    heaviest_patient=None,
                    uninformed_weight=None,
                    one_event=None,
                )


def survival_and_variance(risk: RiskSet, factors: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """A product of factors, and its variance from the steps of the variance of its log."""
    survival = _until(np.multiply, factors, risk.requested)
    return survival, survival**2 * _until(np.add, spread, risk.requested)


def _until(operation: np.ufunc, steps: Floats, places: Integers) -> Floats:
    """`operation.accumulate(steps)[places]`, which is slow as each step waits for the last."""
    if not len(places) or (places[1:] <= places[:-1]).any():
        return np.asarray(operation.accumulate(steps, axis=-1)[..., places])
    starts = np.concatenate([[0], places[:-1] + 1])
    runs = operation.reduceat(steps[..., : places[-1] + 1], starts, axis=-1)
    return np.asarray(operation.accumulate(runs, axis=-1))


def squared_distance_sum(value: Floats, centre: Floats, weight: Floats) -> Floats:
    """At each time t, the sum over j <= t of weight[j] * (value[t] - centre[j])^2."""
    total = (
        value**2 * np.cumsum(weight)
        - 2 * value * np.cumsum(weight * centre)
        + np.cumsum(weight * centre**2)
    )
    return np.maximum(total, 0.0)


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def _with_remarks(notes: Values, remarks: list[str]) -> list[str]:
    remark = _joined(*remarks)
    return [f"{note}; {remark}" if note else remark for note in notes] if remark else notes.tolist()
