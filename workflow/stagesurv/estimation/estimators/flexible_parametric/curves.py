"""One group's measures in one data set, as curves with their notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.errors import InputError
from stagesurv.estimation.analysis import Labels
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.estimators.flexible_parametric import lifetime
from stagesurv.estimation.estimators.flexible_parametric.design import Design, Patients
from stagesurv.estimation.estimators.flexible_parametric.margins import (
    Measure,
    conditional_name,
    net_measures,
)
from stagesurv.estimation.estimators.flexible_parametric.newton import Fit
from stagesurv.estimation.estimators.flexible_parametric.options import (
    CRUDE,
    LIFE_EXPECTANCY,
    asked_measures,
)
from stagesurv.estimation.estimators.flexible_parametric.populations import (
    GroupPopulations,
    Population,
    nobody,
    population_names,
)
from stagesurv.estimation.estimators.flexible_parametric.records import Records

NO_TIME = np.array([np.nan])
EXTRAPOLATED = "extrapolated past the last follow-up"
BRIDGED = "no one was at risk at some earlier time, so the model bridges the gap"
NEGATIVE = "the excess hazard is negative here"
VANISHED = "the model leaves no survivors"
AMPLE_FOLLOW_UP = 10
SHORT = f"with under {AMPLE_FOLLOW_UP} years of follow-up, much rests on that extrapolation"
NOT_IN_LIFE_TABLE = "the life table does not cover all of the standard's patients"
TAILS = {
    "trend": "the excess hazard keeps its trend, but neither rises nor is negative",
    "constant": "the excess hazard stays constant, and is not negative",
    "cure": "there is no excess hazard",
}


@dataclass(frozen=True)
class Solution:
    """A model in one data set, on the design's own terms. Without a fit, the remarks say why."""

    design: Design | None
    fit: Fit | None
    remarks: list[str]


class GroupCurves:
    def __init__(
        self,
        records: Records,
        labels: Labels,
        solution: Solution,
        patients: Patients,
        rows: Integers,
        remarks: Sequence[str],
    ) -> None:
        self.records, self.analysis, self.solution = records, records.analysis, solution
        cohort = self.analysis.cohort
        self._entry, self._exit = np.sort(cohort.entry[rows]), np.sort(cohort.exit[rows])
        self._remarks = [*(solution.remarks if len(rows) else ["no patients"]), *remarks]
        self._blank = Curve(
            *("", labels, UNSTANDARDISED, NO_TIME, NO_TIME, NO_TIME, [""]),
            n=len(rows),
            deaths=int(cohort.died[rows].sum()),
        )
        self.curves: list[Curve] = []
        # By standard, for differences between groups.
        self.survival: dict[str, tuple[Curve, Measure | None]] = {}

        names = population_names(records)
        populations: Iterator[Population] = (nobody() for _ in names)
        if solution.design and solution.fit and len(rows):
            populations = iter(GroupPopulations(records, labels, solution.design, patients, rows))
        for name, population in zip(names, populations, strict=True):
            self._add(name, population)

    def _add(self, standard: str, population: Population) -> None:
        times, measures = self.analysis.times, self._measures(population)
        spans = {m: NO_TIME if m in LIFE_EXPECTANCY else times for m in self._asked}
        spans |= {conditional_name(given): times[times > given] for given in self.analysis.given}
        negative = times[measures["excess_hazard"].value < 0] if measures else times[:0]
        way = population.standardised_by
        for name, span in spans.items():
            measure, remarks = measures.get(name), [*self._remarks, *population.remarks]
            if measure is None or self.solution.fit is None:
                estimate = variance = np.full(len(span), np.nan)
                notes = [joined(*remarks, NOT_IN_LIFE_TABLE if measures else "")] * len(span)
            else:
                estimate, variance = measure.value, measure.variance(self.solution.fit.covariance)
                own = self._time_remarks(span, negative, np.isnan(estimate))
                notes = [joined(*at_time, *remarks) for at_time in own]
            curve = replace(
                self._blank,
                measure=name,
                standard=standard,
                times=span,
                estimate=estimate,
                variance=variance,
                notes=notes,
                at_risk=None if span is NO_TIME else self._at_risk(span),
                smallest_age_group=population.smallest_age_group,
                extrapolated=measure.extrapolated if measure else np.nan,
                standardised_by=None if way is None else np.full(len(span), float(way)),
                effective_at_risk=self._thinnest(span),
            )
            self.curves.append(curve)
            if name == "net_survival":
                self.survival[standard] = curve, measure

    @property
    def _asked(self) -> list[str]:
        return asked_measures(self.records.options)

    def _measures(self, population: Population) -> dict[str, Measure]:
        design, fit, analysis = self.solution.design, self.solution.fit, self.analysis
        if design is None or fit is None or not len(population):
            return {}
        model, table = (design, fit.coefficients), analysis.cohort.life_table
        measures = net_measures(*model, population, analysis.times, analysis.given)
        crude, years = (bool(set(kind) & set(self._asked)) for kind in (CRUDE, LIFE_EXPECTANCY))
        if not (crude or years):
            return measures
        try:
            cells = lifetime.in_life_table(design, population, analysis.cohort)
        except InputError:
            return measures
        if crude:
            measures |= lifetime.crude_probabilities(*model, cells, table, analysis.times)
        if years:
            tail = self.records.options.extrapolation
            measures |= lifetime.life_expectancy(*model, cells, table, float(self._exit[-1]), tail)
        return measures

    def _at_risk(self, times: Floats) -> Floats:
        entered, left = (np.searchsorted(ends, times) for ends in (self._entry, self._exit))
        return (entered - left).astype(float)

    @cached_property
    def _first_gap(self) -> float:
        ends = np.append(0.0, self._exit)[:-1]
        return float(ends[self._entry > ends].min(initial=np.inf))

    def _thinnest(self, times: Floats) -> Floats:
        """The fewest at risk so far: the model weighs everyone alike. After a gap it is 0."""
        if times is NO_TIME:
            return np.array([0.0 if np.isfinite(self._first_gap) else np.nan])
        return np.minimum.accumulate(self._at_risk(times)) * (times <= self._first_gap)

    def _time_remarks(self, times: Floats, negative: Floats, blank: Mask) -> list[list[str]]:
        first_gap = self._first_gap
        if times is NO_TIME:
            tail = f"after the last follow-up {TAILS[self.records.options.extrapolation]}"
            short = SHORT if self._exit[-1] < AMPLE_FOLLOW_UP else ""
            return [[tail, short, BRIDGED if np.isfinite(first_gap) else ""]]
        flags = {
            EXTRAPOLATED: times > self._exit[-1],
            BRIDGED: times > first_gap,
            NEGATIVE: np.isin(times, negative),
            VANISHED: blank,
        }
        return [[text for text, on in flags.items() if on[k]] for k in range(len(times))]


def model_details(solution: Solution, labels: Labels, n: int, deaths: int) -> Iterator[Curve]:
    """Coefficients, log-likelihood and AIC."""
    terms, fit = solution.design.terms() if solution.design else [], solution.fit
    names = [
        *(("coefficient", term) for term in terms),
        ("log_likelihood", "model"),
        ("aic", "model"),
    ]
    estimates, variances = np.full((2, len(names)), np.nan)
    if fit:
        aic = 2 * fit.parameters - 2 * fit.log_likelihood
        estimates = np.append(fit.coefficients, [fit.log_likelihood, aic])
        variances[: len(terms)] = np.diag(fit.covariance)
    notes = [joined(*solution.remarks)]
    for k, (measure, term) in enumerate(names):
        values = estimates[k : k + 1], variances[k : k + 1]
        yield Curve(measure, labels, UNSTANDARDISED, NO_TIME, *values, notes, n, deaths, term=term)


def difference(own: GroupCurves, reference: GroupCurves, standard: str, versus: str) -> Curve:
    """Groups that share a model covary; others share no patient, so their variances add."""
    (first, measure), (second, other) = own.survival[standard], reference.survival[standard]
    variance: Floats = first.variance + second.variance
    if own.solution is reference.solution and own.solution.fit and measure and other:
        variance = (measure - other).variance(own.solution.fit.covariance)
    notes = [
        joined(mine, *(f"in the reference group, {part}" for part in theirs.split("; ") if part))
        for mine, theirs in zip(first.notes, second.notes, strict=True)
    ]
    return replace(
        first,
        measure="net_survival_difference",
        estimate=first.estimate - second.estimate,
        variance=variance,
        notes=notes,
        versus=versus,
        effective_at_risk=None,
    )


def joined(*remarks: str) -> str:
    return "; ".join(filter(None, remarks))
