"""Actuarial life tables (Cutler and Ederer 1958), as SEER*Stat and Stata's strs make them.

In each interval (a, b], of n who start it, d die and w are withdrawn alive before b:

    p = 1 - d / (n - w / 2),            var log p = d / ((n - w / 2) (n - w / 2 - d))

Where anyone enters late, with y person-years in the interval,

    p = exp(-(b - a) * d / y),          var log p = (b - a)^2 * d / y^2

Ederer II divides p by the mean, over all who are at risk in the interval, of exp(-(b - a) * rate),
with the rate of their age and year at a.

Patients are summed by age band, so that each band can have a weight for age-standardisation. The
timeline's "grid" has every time of entry and exit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask, ratio
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.cohort.window import rounded_for_ties
from stagesurv.columns import INTERVAL
from stagesurv.errors import InputError, listed
from stagesurv.estimation.age_standardising import EstimatesByMeasure
from stagesurv.estimation.analysis import AnalysisSetup, GroupBatch, ImputedColumns, listed_times
from stagesurv.estimation.estimator import Curve, ModelChoices
from stagesurv.estimation.group_sums import GroupSums
from stagesurv.estimation.non_parametric import NonParametric
from stagesurv.estimation.risk_sets import RiskSet, RiskSets
from stagesurv.estimation.variances import VarianceOptions
from stagesurv.measures import measure_named
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.estimates import GAP_IN_RISK_SET, NOBODY_LEFT_AT_RISK
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import must

# This is added to a number of intervals before it is rounded down, so that 11.999999999 is 12.
ROUNDING_TOLERANCE = 1e-6
# The sums over each interval's patients, in the order in which `IntervalTable` has them.
INTERVAL_SUMS = PATIENTS, DEATHS, WITHDRAWN, PERSON_YEARS, EXPECTED_SURVIVORS = range(5)


class ActuarialOptions(VarianceOptions, frozen=True, kw_only=True):
    """The options of an estimator that can also work in intervals of some months."""

    actuarial_months: Annotated[int, must(minimum=1, maximum=12)] | None = None


@dataclass(frozen=True)
class IntervalTable:
    """Some patients' actuarial life table. If patients have weights, its counts are weighted."""

    # The length of each interval, in years.
    length: float
    has_late_entry: bool
    patients: Floats
    deaths: Floats
    withdrawn: Floats
    person_years: Floats
    expected_survivors: Floats
    # The sum of the squared weights of those who die.
    deaths_squared: Floats

    @property
    def effective_patients(self) -> Floats:
        """The patients of each interval, with those who are withdrawn counted as a half."""
        return self.patients - self.withdrawn / 2

    @property
    def observed(self) -> Floats:
        """The observed probability of surviving each interval."""
        if self.has_late_entry:
            return np.exp(-self.length * ratio(self.deaths, self.person_years, otherwise=np.nan))
        return np.maximum(1 - ratio(self.deaths, self.effective_patients, otherwise=np.nan), 0.0)

    @property
    def expected(self) -> Floats:
        """The probability of surviving each interval that the population's life table expects."""
        return ratio(self.expected_survivors, self.patients, otherwise=np.nan)

    def cumulative(self, is_relative: bool) -> tuple[Floats, Floats]:
        """Return observed or relative survival to the end of each interval, and its variance."""
        if self.has_late_entry:
            variance_steps = ratio(self.length**2 * self.deaths_squared, self.person_years**2)
        else:
            effective_patients = self.effective_patients
            variance_steps = ratio(
                self.deaths_squared, effective_patients * (effective_patients - self.deaths)
            )
        survival = np.cumprod(self.observed / self.expected if is_relative else self.observed)
        return survival, survival**2 * np.cumsum(variance_steps)

    def measures(self, is_relative: bool) -> EstimatesByMeasure:
        """Return the table's columns as measures. Only the cumulative survivals have a variance."""
        columns = {
            "interval_patients": self.patients,
            "interval_deaths": self.deaths,
            "interval_withdrawn": self.withdrawn,
        }
        if not self.has_late_entry:
            columns["interval_effective_patients"] = self.effective_patients
        columns["interval_person_years"] = self.person_years
        columns["interval_observed"] = self.observed
        if is_relative:
            columns["interval_expected"] = self.expected
            columns["interval_relative"] = self.observed / self.expected
        # Multiplying by 0 leaves the variance missing wherever the value is.
        measures = {name: (values, 0 * values) for name, values in columns.items()}
        measures["cumulative_survival"] = self.cumulative(is_relative=False)
        if is_relative:
            measures["cumulative_expected"] = np.cumprod(self.expected), 0 * self.expected
            measures["cumulative_net_survival"] = self.cumulative(is_relative=True)
        return measures


class IntervalSums(GroupSums):
    """The sums over one group of one data set, where the analysis's times end the intervals."""

    @cached_property
    def _boundaries(self) -> Integers:
        """The positions on the timeline's grid of time 0 and of the end of each interval."""
        return np.append(0, self.cohort_sums.requested_positions)

    @cached_property
    def _interval_sums(self) -> Floats:
        """Each of INTERVAL_SUMS, by age band and interval."""
        timeline = self.timeline
        cohort = timeline.cohort
        ends = self.analysis.times
        length = ends[0]
        sums = np.zeros((len(INTERVAL_SUMS), timeline.band_count, len(ends)))
        remaining_rows = self.batch.only_group.rows
        for interval, start in enumerate(np.append(0.0, ends[:-1])):
            start_position, end_position = self._boundaries[interval : interval + 2]
            remaining_rows = remaining_rows[timeline.exit_position[remaining_rows] > start_position]
            rows = remaining_rows[timeline.entry_position[remaining_rows] < end_position]
            exit_ = timeline.exit_position[rows]
            died = cohort.died[rows]
            followed_from = np.maximum(cohort.entry[rows], timeline.times[start_position])
            followed_until = timeline.times[np.minimum(exit_, end_position)]
            expected_rate = cohort.life_table.rate_at(
                cohort.stratum[rows], cohort.age[rows] + start, cohort.calendar_time[rows] + start
            )
            summands = {
                # None makes np.bincount count the patients.
                PATIENTS: None,
                DEATHS: died & (exit_ <= end_position),
                WITHDRAWN: ~died & (exit_ < end_position),
                PERSON_YEARS: followed_until - followed_from,
                EXPECTED_SURVIVORS: np.exp(-length * expected_rate),
            }
            bands = timeline.age_band[rows]
            for kind, values in summands.items():
                sums[kind, :, interval] = np.bincount(bands, values, timeline.band_count)
        return sums

    @cached_property
    def anyone_at_risk(self) -> Mask:
        """Whether anyone is at risk in the interval of each time of the grid, by age band.

        One patient's part of an interval gives an estimate for the whole of it.
        """
        positions = np.arange(len(self.timeline.times))
        last_interval = len(self._boundaries) - 2
        interval = np.minimum(self._boundaries[1:].searchsorted(positions), last_interval)
        return self._interval_sums[PATIENTS][:, interval] > 0

    def table(self, band_weights: Floats, intervals: slice = slice(None)) -> IntervalTable:
        """Return the life table of these intervals, with each patient weighted by age band."""
        # As [kind of sum, age band, interval].
        sums = self._interval_sums[:, :, intervals]
        patients, deaths, withdrawn, person_years, expected_survivors = band_weights @ sums
        return IntervalTable(
            length=float(self.analysis.times[0]),
            has_late_entry=bool(self.analysis.cohort.entry.any()),
            patients=patients,
            deaths=deaths,
            withdrawn=withdrawn,
            person_years=person_years,
            expected_survivors=expected_survivors,
            deaths_squared=band_weights**2 @ sums[DEATHS],
        )


class ContinuousOrActuarial(NonParametric):
    """An estimator that works in continuous time, unless its options ask for intervals."""

    options_type = ActuarialOptions
    # Whether observed survival is divided by expected survival.
    is_relative: ClassVar[bool] = False

    def __init__(
        self,
        analysis: AnalysisSetup,
        options: ActuarialOptions,
        model_choices: ModelChoices | None = None,
    ) -> None:
        """Set up the estimator. With intervals, their ends replace the analysis's times."""
        months = options.actuarial_months
        if months:
            interval_count = int(analysis.times[-1] * 12 / months + ROUNDING_TOLERANCE)
            ends = rounded_for_ties(np.arange(1, interval_count + 1) * months / 12)
            analysis = replace(analysis, times=ends)
        self.takes_stacked_risk_sets = not months
        super().__init__(analysis, options, model_choices)

    @classmethod
    def check_settings(cls, options: ActuarialOptions, settings: AnalysisSettings) -> None:
        """Raise InputError if a table is asked for with times or a variance that it cannot give."""
        months = options.actuarial_months
        if not months:
            return
        if options.variance == "relsurv":
            raise InputError("relsurv has no actuarial tables. Remove `variance`.")
        times = rounded_for_ties(listed_times(settings))
        nearest_ends = rounded_for_ties(np.round(times * 12 / months) * months / 12)
        inside_intervals = np.unique(times[times != nearest_ends])
        if len(inside_intervals):
            raise InputError(
                f"an actuarial table has estimates only every {months} months, and so none at "
                f"{listed(f'{time:g}' for time in inside_intervals)} years. "
                "Change `actuarial_months`, or those `times` or `conditional` times."
            )

    def sums_of(self, batch: GroupBatch) -> GroupSums:
        """Return the group's sums, with those by interval if the options ask for intervals."""
        if self.options.actuarial_months:
            return IntervalSums(self.cohort_sums, batch)
        return super().sums_of(batch)

    def actuarial_formula(self, risk: RiskSets) -> EstimatesByMeasure:
        """Return survival and its variance by the actuarial method."""
        assert isinstance(risk.group_sums, IntervalSums) and self.survival_measure
        table = risk.group_sums.table(risk.band_weights, risk.later_times)
        return {self.survival_measure: table.cumulative(self.is_relative)}

    def further_curves(self, curves: list[Curve], imputed: ImputedColumns) -> Iterator[Curve]:
        """Yield each group's table of intervals, if the options ask for intervals."""
        if self.options.actuarial_months:
            for batch in self.analysis.group_batches([imputed]):
                yield from self._table_curves(batch)

    def _table_curves(self, batch: GroupBatch) -> Iterator[Curve]:
        """Yield a curve for each column of the group's table, which is not age-standardised."""
        group = batch.only_group
        sums = IntervalSums(self.cohort_sums, batch)
        risk = RiskSet.unstandardised(sums)
        table = sums.table(risk.band_weights)
        first_empty = (table.patients == 0).argmax()
        has_later_entrants = table.patients[first_empty:].any()
        why_missing = Notes.of(GAP_IN_RISK_SET() if has_later_entrants else NOBODY_LEFT_AT_RISK())
        # With equal weights, both are 1 / the smallest number at risk so far.
        concentration, largest_share = risk.unevenness(uses_pohar_perme_weights=False)
        for name, (estimate, variance) in table.measures(self.is_relative).items():
            measure = measure_named(name)
            # A cumulative column has the base name of its measure, such as "net_survival".
            is_survival = measure_named(measure.base_name).is_survival
            yield Curve(
                measure=name,
                labels=group.labels,
                standard=UNSTANDARDISED,
                times=self.analysis.times,
                estimate=estimate,
                variance=variance,
                notes=[
                    why_missing if is_missing else NO_NOTES for is_missing in np.isnan(estimate)
                ],
                n=len(group.rows),
                deaths=int(self.analysis.cohort.died[group.rows].sum()),
                at_risk=sums.counts.at_risk[0].sum(axis=0),
                term=INTERVAL,
                effective_at_risk=ratio(np.ones(len(concentration)), concentration, np.nan),
                heaviest_patient=estimate * largest_share if is_survival else None,
            )


def actuarial_in_words(months: int) -> str:
    """Return the end of a sentence of the report's methods that begins "... estimated by the"."""
    return (
        f"actuarial method, in intervals of {months} months. Patients withdrawn alive counted for "
        "half of their last interval. Under late entry, each interval's survival was taken from "
        "its deaths and person-time."
    )
