"""Crude probabilities of death from cancer and from other causes (Cronin and Feuer 2000).

They need no cause of death. With S the Kaplan-Meier curve of all deaths, Y at risk and d dying,

    other(t) = integral of S(u-) * mean expected rate of those at risk
    cancer(t) = 1 - S(t) - other(t)
    var other(t) = sum((other(t) - other(u))^2 * d / (Y (Y - d)))
    var cancer(t) = sum((S(u) - cancer(t) + cancer(u))^2 * d / (Y (Y - d)))

The first variance also allows for the chance mix of the patients' ages.
"""

from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.case_mix import case_mix_variance, yearly_rates
from stagesurv.estimation.non_parametric import NonParametric, squared_distance_sum
from stagesurv.estimation.risk_sets import RiskSet
from stagesurv.estimation.variances import RELSURV_IN_WORDS, VarianceOptions, log_variance_steps
from stagesurv.estimation.weighted_mean import Measures


class CrudeProbability(NonParametric):
    title = "crude probabilities of death"
    description = (
        "Crude probabilities of death from the cancer and from other causes were estimated from "
        "the life table (Cronin and Feuer 2000)."
    )

    @classmethod
    def in_words(cls, options: VarianceOptions) -> str:
        return cls.description + RELSURV_IN_WORDS * (options.variance == "relsurv")

    @cached_property
    def _rates(self) -> Floats:
        return yearly_rates(self.analysis.cohort)

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        other = np.cumsum(risk.kaplan_meier_before * risk.expected_hazard)
        cancer = 1 - risk.kaplan_meier - other
        spread = log_variance_steps(risk.counts, self.options)
        other_variance = squared_distance_sum(other, other, spread)
        cancer_variance = squared_distance_sum(cancer, cancer + risk.kaplan_meier, spread)
        at = risk.requested
        if self.options.variance == "auto":
            with_mix = other_variance[at] + case_mix_variance(risk, other, self._rates)
            other_variance[at] = np.maximum(with_mix, other_variance[at])
        return {
            "crude_cancer": (cancer[at], cancer_variance[at]),
            "crude_other": (other[at], other_variance[at]),
        }


ESTIMATOR = CrudeProbability
