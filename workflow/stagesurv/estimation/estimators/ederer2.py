"""Relative survival by Ederer and Heise's second method (1959), in continuous time.

With Y at risk and d dying,

    S(t) = prod(1 - d / Y) * exp(integral of the mean expected rate of those at risk)
    var log S(t) = sum(d / (Y (Y - d)))
"""

import numpy as np

from stagesurv.arrays import ratio
from stagesurv.estimation.actuarial import (
    ActuarialOptions,
    ContinuousOrActuarial,
    actuarial_in_words,
)
from stagesurv.estimation.age_standardising import EstimatesByMeasure
from stagesurv.estimation.analysis import ImputedColumns
from stagesurv.estimation.risk_sets import RiskSets
from stagesurv.estimation.variances import (
    add_variance_sentence,
    log_variance_steps,
    survival_and_variance,
)
from stagesurv.messages import N_


class Ederer2(ContinuousOrActuarial):
    """Observed survival over the expected survival of those who are still at risk."""

    title = N_("Ederer II")
    description = "Relative survival was estimated by the Ederer II method."
    survival_measure = "net_survival"
    is_relative = True

    @classmethod
    def in_words(cls, options: ActuarialOptions) -> str:
        """Return the sentences for the report's methods."""
        if options.actuarial_months:
            actuarial_text = actuarial_in_words(options.actuarial_months)
            return f"Relative survival was estimated by the Ederer II {actuarial_text}"
        return add_variance_sentence(cls.description, options)

    def formula(self, risk: RiskSets, imputed: ImputedColumns) -> EstimatesByMeasure:
        """Return relative survival and its variance."""
        if self.options.actuarial_months:
            return self.actuarial_formula(risk)
        counts = risk.counts
        # What each time of entry or exit multiplies relative survival by.
        factors = ratio(counts.surviving, counts.at_risk, otherwise=1.0) * np.exp(
            risk.expected_hazard
        )
        variance_steps = log_variance_steps(counts, self.options)
        return {"net_survival": survival_and_variance(risk, factors, variance_steps)}


ESTIMATOR = Ederer2
