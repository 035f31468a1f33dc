"""Reference-adjusted measures (Lambert et al. 2020; Rutherford et al. 2022), in continuous time.

Each patient has the weight w(t) = expected survival by the reference table / expected survival by
the patients' life table. With W the sum of weights at risk and D the sum of weights dying,

    S(t) = prod(1 - D / W) * exp(integral of sum(w * (expected rate - reference rate)) / W)
    other(t) = integral of S(u-) * sum(w * reference rate) / W
    cancer(t) = 1 - S(t) - other(t)

S is Pohar Perme's formula with the difference between the two rates. Between two times of the grid
S / W is constant, so the second integral is exact too. The variances are those of `pohar_perme` and
`crude_probability`, with these weights.
"""

from dataclasses import replace
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Annotated, Any

import numpy as np

from stagesurv.arrays import Floats, ratio
from stagesurv.errors import InputError
from stagesurv.estimation.age_standardising import EstimatesByMeasure
from stagesurv.estimation.analysis import AnalysisSetup, ImputedColumns
from stagesurv.estimation.estimator import ModelChoices
from stagesurv.estimation.estimators.reference_adjusted.integrals import ReferenceDeaths
from stagesurv.estimation.estimators.reference_adjusted.tables import (
    cohorts_for_reference,
    unpack_life_table,
)
from stagesurv.estimation.group_sums import GroupSums, ReusingSum
from stagesurv.estimation.non_parametric import NonParametric
from stagesurv.estimation.risk_sets import RiskSet
from stagesurv.estimation.variances import (
    VarianceOptions,
    add_variance_sentence,
    heavy_survivor_variance,
    log_variance_steps,
    squared_distance_sum,
)
from stagesurv.messages import N_
from stagesurv.settings.base import INTERNAL, Name, must


class ReferenceOptions(VarianceOptions, frozen=True, kw_only=True):
    """The options of `reference_adjusted` in a config."""

    life_table: Annotated[
        Name | dict[str, Any], must(hint="Give the reference table's path, or life_table's keys.")
    ]
    # Planning reads the table and puts its rates here, so a job reruns just when they change.
    rates: Annotated[dict[str, Any] | None, INTERNAL] = None


class ReferenceAdjusted(NonParametric):
    """All-cause survival and crude probabilities, as if under a reference population's rates."""

    title = N_("reference-adjusted")
    description = (
        "All-cause survival and crude probabilities of death were estimated as they would be under "
        "a reference population's mortality (Lambert et al. 2020; Rutherford et al. 2022)."
    )
    options_type = ReferenceOptions
    survival_measure = "survival"
    other_measures = ("crude_cancer", "crude_other")
    weighs_patients = True
    effort = 3

    def __init__(
        self,
        analysis: AnalysisSetup,
        options: ReferenceOptions,
        model_choices: ModelChoices | None = None,
    ) -> None:
        if options.rates is None:
            raise InputError("reference_adjusted: its life table has not been read.")
        reference_table = unpack_life_table(options.rates)
        rate_difference_cohort, self._reference_rate_cohort = cohorts_for_reference(
            analysis.cohort, reference_table
        )
        self._latest_group: GroupSums | None = None
        self._latest_reference_deaths: Floats = np.zeros(0)
        # With the rate differences as its life table, Pohar Perme's weight becomes this method's w.
        super().__init__(replace(analysis, cohort=rate_difference_cohort), options, model_choices)

    @classmethod
    def in_words(cls, options: ReferenceOptions) -> str:
        """Return the sentences for the report's methods, which name the reference table's files."""
        files = ", ".join(PureWindowsPath(path).name for path in _paths_in(options.life_table))
        return add_variance_sentence(f"{cls.description} Its life table was {files}.", options)

    def formula(self, risk: RiskSet, imputed: ImputedColumns) -> EstimatesByMeasure:
        """Return all-cause survival and the two crude probabilities of death, with variances.

        The formulas are at the top of this file. They are worked out at every time of entry or
        exit, and returned at the requested times. Conditional survival comes without crude
        probabilities.
        """
        weights, requested_positions = risk.weight_sums, risk.requested_positions
        observed_factors = ratio(weights.surviving, weights.at_risk, otherwise=1.0)
        adjustment = ratio(weights.at_risk, weights.at_risk_at_start, otherwise=1.0)
        survival = np.cumprod(observed_factors * adjustment)
        variance_steps = log_variance_steps(weights, self.options)
        variance = (
            survival[requested_positions] ** 2 * np.cumsum(variance_steps)[requested_positions]
        )
        heavy_variance: Floats = np.zeros(len(requested_positions))
        if self.options.variance == "auto":
            # Allow for heavily weighted patients who might have died, and did not.
            log_variance = heavy_survivor_variance(risk, survival[requested_positions])
            heavy_variance = survival[requested_positions] ** 2 * log_variance
        measures: EstimatesByMeasure = {
            "survival": (survival[requested_positions], variance + heavy_variance)
        }
        if risk.conditioning_time:
            return measures

        deaths_so_far = risk.band_weights @ self._reference_deaths_of(risk.group_sums)
        reference_hazard = ratio(np.diff(deaths_so_far, prepend=0.0), weights.at_risk_at_start)
        crude_other = np.cumsum(np.append(1.0, survival[:-1]) * reference_hazard)
        crude_cancer = 1 - survival - crude_other
        other_variance = squared_distance_sum(crude_other, crude_other, variance_steps)[
            requested_positions
        ]
        cancer_variance = squared_distance_sum(
            crude_cancer, crude_cancer + survival, variance_steps
        )[requested_positions]
        if self.options.variance == "auto":
            case_mix_variance = self._reference_deaths.case_mix_variance(
                risk, survival, crude_other
            )
            other_variance += np.maximum(case_mix_variance, 0.0)
        measures["crude_cancer"] = (
            crude_cancer[requested_positions],
            cancer_variance + heavy_variance,
        )
        measures["crude_other"] = crude_other[requested_positions], other_variance
        return measures

    @cached_property
    def _reference_deaths(self) -> ReferenceDeaths:
        return ReferenceDeaths(self.cohort_sums.timeline, self._reference_rate_cohort)

    @cached_property
    def _reference_death_sums(self) -> ReusingSum[Floats]:
        return ReusingSum(lambda members: self._reference_deaths.cumulative(members.rows), np.add)

    def _reference_deaths_of(self, group_sums: GroupSums) -> Floats:
        """Return a group's weighted deaths so far under the reference rates, by age band and time.

        The latest result is kept, as a group's age groups ask for it one after another.
        """
        if self._latest_group is not group_sums:
            self._latest_reference_deaths = self._reference_death_sums.over(group_sums.batch)
            self._latest_group = group_sums
        return self._latest_reference_deaths


def _paths_in(life_table: str | dict[str, Any]) -> list[str]:
    """Return the files of the option `life_table`, whose `path` may be one, a list or a mapping."""
    paths = life_table if isinstance(life_table, str) else life_table.get("path", ())
    if isinstance(paths, str):
        return [paths]
    return list(paths.values() if isinstance(paths, dict) else paths)
