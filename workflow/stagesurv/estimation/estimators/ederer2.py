"""Relative survival by Ederer and Heise's second method (1959), in continuous time.

With Y at risk and d dying,

    S(t) = prod(1 - d / Y) * exp(integral of the mean expected rate of those at risk)
    var log S(t) = sum(d / (Y (Y - d)))
"""

import numpy as np

from stagesurv.estimation.actuarial import ActuarialOptions, MaybeActuarial, actuarial_in_words
from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.non_parametric import survival_and_variance
from stagesurv.estimation.risk_sets import RiskSet, ratio
from stagesurv.estimation.variances import RELSURV_IN_WORDS, log_variance_steps
from stagesurv.estimation.weighted_mean import Measures


class Ederer2(MaybeActuarial):
    title = "Ederer II"
    description = "Relative survival was estimated by the Ederer II method."
    survival_measure = "net_survival"
    is_relative = True

    @classmethod
    def in_words(cls, options: ActuarialOptions) -> str:
        if months := options.actuarial_months:
            return f"Relative survival was estimated by the Ederer II {actuarial_in_words(months)}"
        return cls.description + RELSURV_IN_WORDS * (options.variance == "relsurv")

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        if self.options.actuarial_months:
            return self.by_intervals(risk)
        y = risk.counts
        factors = ratio(y.surviving, y.at_risk, 1.0) * np.exp(risk.expected_hazard)
        spread = log_variance_steps(y, self.options)
        return {"net_survival": survival_and_variance(risk, factors, spread)}


ESTIMATOR = Ederer2
