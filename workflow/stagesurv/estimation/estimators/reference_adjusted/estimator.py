"""Reference-adjusted measures (Lambert et al. 2020; Rutherford et al. 2022), in continuous time.

Each patient has the weight w(t) = expected survival by the reference table / that by their own.
With W the sum of weights at risk and D the sum of weights dying,

    S(t) = prod(1 - D / W) * exp(integral of sum(w * (own rate - reference rate)) / W)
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

from stagesurv.arrays import Floats
from stagesurv.errors import InputError
from stagesurv.estimation.analysis import Analysis, Filled, Group, Labels
from stagesurv.estimation.estimator import Shared
from stagesurv.estimation.estimators.reference_adjusted.integrals import ReferenceDeaths
from stagesurv.estimation.estimators.reference_adjusted.tables import under_both, unpacked
from stagesurv.estimation.non_parametric import NonParametric, squared_distance_sum
from stagesurv.estimation.risk_sets import GroupSums, RiskSet, ratio
from stagesurv.estimation.variances import (
    RELSURV_IN_WORDS,
    VarianceOptions,
    log_variance_steps,
    unseen_variance,
)
from stagesurv.estimation.weighted_mean import Measures
from stagesurv.settings.base import INTERNAL, Name, must


class ReferenceOptions(VarianceOptions, frozen=True, kw_only=True):
    life_table: Annotated[
        Name | dict[str, Any], must(cure="Give the reference table's path, or life_table's keys.")
    ]
    # Planning reads the table and puts its rates here, so a job reruns just when they change.
    rates: Annotated[dict[str, Any] | None, INTERNAL] = None


class ReferenceAdjusted(NonParametric):
    title = "reference-adjusted"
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
        self, analysis: Analysis, options: ReferenceOptions, shared: Shared | None = None
    ) -> None:
        if options.rates is None:
            raise InputError("reference_adjusted: its life table has not been read.")
        cohort, self._reference = under_both(analysis.cohort, unpacked(options.rates))
        self._recorded: dict[Labels, Floats] = {}
        self._last: tuple[GroupSums, Floats] | None = None
        super().__init__(replace(analysis, cohort=cohort), options, shared)

    @classmethod
    def in_words(cls, options: ReferenceOptions) -> str:
        given = options.life_table
        paths = given if isinstance(given, str) else given.get("path", ())
        paths = (
            paths.values()
            if isinstance(paths, dict)
            else [paths]
            if isinstance(paths, str)
            else paths
        )
        files = ", ".join(PureWindowsPath(path).name for path in paths)
        return f"{cls.description} Its life table was {files}." + RELSURV_IN_WORDS * (
            options.variance == "relsurv"
        )

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        w, at = risk.weights, risk.requested
        factors = ratio(w.surviving, w.at_risk, 1.0) * ratio(w.at_risk, w.after_previous, 1.0)
        survival, spread = np.cumprod(factors), log_variance_steps(w, self.options)
        variance, unseen = survival[at] ** 2 * np.cumsum(spread)[at], np.zeros(len(at))
        if self.options.variance == "auto":
            unseen = survival[at] ** 2 * unseen_variance(risk, survival[at])
        measures: Measures = {"survival": (survival[at], variance + unseen)}
        if risk.given:
            return measures

        expected = np.diff(risk.band_weights @ self._expected(risk.source), prepend=0.0)
        other = np.cumsum(np.append(1.0, survival[:-1]) * ratio(expected, w.after_previous))
        cancer = 1 - survival - other
        other_variance = squared_distance_sum(other, other, spread)[at]
        cancer_variance = squared_distance_sum(cancer, cancer + survival, spread)[at] + unseen
        if self.options.variance == "auto":
            other_variance += np.maximum(self._deaths.case_mix_variance(risk, survival, other), 0.0)
        return measures | {
            "crude_cancer": (cancer[at], cancer_variance),
            "crude_other": (other[at], other_variance),
        }

    @cached_property
    def _deaths(self) -> ReferenceDeaths:
        return ReferenceDeaths(self.tallies.timeline, self._reference)

    def _expected(self, sums: GroupSums) -> Floats:
        """A group's age groups ask one after another."""
        if self._last is None or self._last[0] is not sums:
            self._last = sums, self._of_group(sums.group)
        return self._last[1]

    def _of_group(self, group: Group) -> Floats:
        """The complete records are summed only once."""
        if (added := self.tallies.added(group)) is None:
            return self._deaths.so_far(group.rows)
        if group.labels not in self._recorded:
            recorded = self.analysis.recorded_groups[group.labels]
            self._recorded[group.labels] = self._deaths.so_far(recorded.rows)
        return self._recorded[group.labels] + self._deaths.so_far(added)
