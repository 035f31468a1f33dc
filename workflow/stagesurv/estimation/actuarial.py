"""Actuarial life tables (Cutler and Ederer 1958), as SEER*Stat and Stata's strs make them.

In each interval (a, b], of n who start it, d die and w are withdrawn alive before b:

    p = 1 - d / (n - w / 2),            var log p = d / ((n - w / 2) (n - w / 2 - d))

Where anyone enters late, with y person-years in the interval,

    p = exp(-(b - a) * d / y),          var log p = (b - a)^2 * d / y^2

Ederer II divides p by the mean, over all who are at risk in the interval, of exp(-(b - a) * rate),
with the rate of their age and year at a.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.cohort.window import tidy_times
from stagesurv.columns import INTERVAL
from stagesurv.errors import InputError, listed
from stagesurv.estimation.analysis import Analysis, Filled, Group
from stagesurv.estimation.estimator import Curve, Shared
from stagesurv.estimation.non_parametric import FOLLOW_UP_ENDED, GAP, NonParametric
from stagesurv.estimation.risk_sets import GroupSums, RiskSet, ratio
from stagesurv.estimation.variances import VarianceOptions
from stagesurv.estimation.weighted_mean import Measures
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import must

ROUNDING = 1e-6


class ActuarialOptions(VarianceOptions, frozen=True, kw_only=True):
    actuarial_months: Annotated[int, must(minimum=1, maximum=12)] | None = None


@dataclass(frozen=True)
class Intervals:
    """Some patients' life table. With weights, all but `deaths_squared` are sums of them."""

    length: float
    has_late_entry: bool
    patients: Floats
    deaths: Floats
    withdrawn: Floats
    person_years: Floats
    expected_survivors: Floats
    deaths_squared: Floats

    @property
    def effective(self) -> Floats:
        return self.patients - self.withdrawn / 2

    @property
    def observed(self) -> Floats:
        if self.has_late_entry:
            return np.exp(-self.length * ratio(self.deaths, self.person_years, np.nan))
        return np.maximum(1 - ratio(self.deaths, self.effective, np.nan), 0.0)

    @property
    def expected(self) -> Floats:
        return ratio(self.expected_survivors, self.patients, np.nan)

    def cumulative(self, relative: bool) -> tuple[Floats, Floats]:
        """Survival to the end of each interval, and its variance."""
        if self.has_late_entry:
            spread = ratio(self.length**2 * self.deaths_squared, self.person_years**2)
        else:
            spread = ratio(self.deaths_squared, self.effective * (self.effective - self.deaths))
        survival = np.cumprod(self.observed / self.expected if relative else self.observed)
        return survival, survival**2 * np.cumsum(spread)


class IntervalSums(GroupSums):
    """Of an analysis whose times are the ends of the intervals."""

    @cached_property
    def _ends(self) -> Integers:
        return np.append(0, self.tallies.requested)

    @cached_property
    def _by_band(self) -> Floats:
        """The first five sums of `Intervals`, by age band and interval."""
        line, rows = self.tallies.timeline, self.group.rows
        cohort, times = line.cohort, self.tallies.analysis.times
        sums = np.zeros((5, line.bands, len(times)))
        for k, start in enumerate(np.append(0.0, times[:-1])):
            first, last = self._ends[k : k + 2]
            rows = rows[line.exit_place[rows] > first]
            own = rows[line.entry_place[rows] < last]
            exit_, died = line.exit_place[own], cohort.died[own]
            lived = line.times[np.minimum(exit_, last)] - np.maximum(
                cohort.entry[own], line.times[first]
            )
            rate = cohort.life_table.rate_at(
                cohort.stratum[own], cohort.age[own] + start, cohort.calendar_time[own] + start
            )
            each = None, died & (exit_ <= last), ~died & (exit_ < last), lived
            for kind, values in enumerate([*each, np.exp(-times[0] * rate)]):
                sums[kind, :, k] = np.bincount(line.band[own], values, line.bands)
        return sums

    @cached_property
    def present(self) -> Mask:
        """One patient's part of an interval gives an estimate for the whole of it."""
        places = np.arange(len(self.tallies.timeline.times))
        interval = np.minimum(self._ends[1:].searchsorted(places), len(self._ends) - 2)
        return self._by_band[0][:, interval] > 0

    def intervals(self, band_weights: Floats, later: slice = slice(None)) -> Intervals:
        sums, analysis = self._by_band[:, :, later], self.tallies.analysis
        return Intervals(
            float(analysis.times[0]),
            bool(analysis.cohort.entry.any()),
            *np.vstack([band_weights @ sums, band_weights**2 @ sums[1]]),
        )


class MaybeActuarial(NonParametric):
    """In continuous time, unless the options ask for intervals."""

    options_type = ActuarialOptions
    is_relative: ClassVar[bool] = False

    def __init__(
        self, analysis: Analysis, options: ActuarialOptions, shared: Shared | None = None
    ) -> None:
        if months := options.actuarial_months:
            count = int(analysis.times[-1] * 12 / months + ROUNDING)
            analysis = replace(analysis, times=tidy_times(np.arange(1, count + 1) * months / 12))
        super().__init__(analysis, options, shared)

    @classmethod
    def check_settings(cls, options: ActuarialOptions, settings: AnalysisSettings) -> None:
        if not (months := options.actuarial_months):
            return
        if options.variance == "relsurv":
            raise InputError("relsurv has no actuarial tables. Remove `variance`.")
        pairs = [t for own in settings.conditional for t in (own.given, own.given + own.more)]
        times = tidy_times([*settings.times, *pairs])
        ends = tidy_times(np.round(times * 12 / months) * months / 12)
        if len(inside := np.unique(times[times != ends])):
            raise InputError(
                f"an actuarial table has estimates only every {months} months, and so none at "
                f"{listed(f'{time:g}' for time in inside)} years. Change `actuarial_months`, or "
                "those `times` or `conditional` times."
            )

    def sums_of(self, group: Group) -> GroupSums:
        return (IntervalSums if self.options.actuarial_months else GroupSums)(self.tallies, group)

    def by_intervals(self, risk: RiskSet) -> Measures:
        assert isinstance(risk.source, IntervalSums) and self.survival_measure
        table = risk.source.intervals(risk.band_weights, risk.later)
        return {self.survival_measure: table.cumulative(self.is_relative)}

    def estimate(self, filled: Filled) -> list[Curve]:
        groups = self.analysis.groups(filled) if self.options.actuarial_months else []
        return [*super().estimate(filled), *(c for group in groups for c in self._table(group))]

    def _table(self, group: Group) -> Iterator[Curve]:
        """The group's intervals, not standardised, with a curve for each column."""
        sums = IntervalSums(self.tallies, group)
        table = sums.intervals(np.ones(self.tallies.timeline.bands))
        columns = {"patients": table.patients, "deaths": table.deaths, "withdrawn": table.withdrawn}
        columns |= {"effective_patients": table.effective} if not table.has_late_entry else {}
        columns |= {"person_years": table.person_years, "observed": table.observed}
        cumulative = {"cumulative_survival": table.cumulative(relative=False)}
        if self.is_relative:
            columns |= {"expected": table.expected, "relative": table.observed / table.expected}
            cumulative["cumulative_expected"] = np.cumprod(table.expected), 0 * table.expected
            cumulative["cumulative_net_survival"] = table.cumulative(relative=True)
        is_empty = table.patients == 0
        why = GAP if table.patients[is_empty.argmax() :].any() else FOLLOW_UP_ENDED
        plain = {f"{INTERVAL}_{name}": (own, 0 * own) for name, own in columns.items()}
        concentration, largest = sums.risk_set().unevenness(weighted=False)
        for measure, (estimate, variance) in (plain | cumulative).items():
            is_judged = measure.endswith("survival")
            yield Curve(
                *(measure, group.labels, UNSTANDARDISED, self.analysis.times, estimate, variance),
                notes=np.where(np.isnan(estimate), why, "").tolist(),
                n=len(group.rows),
                deaths=int(self.analysis.cohort.died[group.rows].sum()),
                at_risk=sums.at_risk_when_asked.sum(axis=0),
                term=INTERVAL,
                effective_at_risk=ratio(np.ones(len(largest)), concentration, np.nan),
                heaviest_patient=estimate * largest if is_judged else None,
            )


def actuarial_in_words(months: int) -> str:
    return (
        f"actuarial method, in intervals of {months} months. Patients withdrawn alive counted for "
        "half of their last interval. Under late entry, each interval's survival was taken from "
        "its deaths and person-time."
    )
