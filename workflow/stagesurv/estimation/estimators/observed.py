"""Survival from all causes (Kaplan and Meier 1958), with Greenwood's variance.

With Y at risk and d dying,

    S(t) = prod(1 - d / Y)
    var log S(t) = sum(d / (Y (Y - d)))
"""

from stagesurv.estimation.actuarial import ActuarialOptions, MaybeActuarial, actuarial_in_words
from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.non_parametric import survival_and_variance
from stagesurv.estimation.risk_sets import RiskSet, ratio
from stagesurv.estimation.weighted_mean import Measures


class Observed(MaybeActuarial):
    title = "Kaplan-Meier, all causes"
    description = "Overall survival was estimated by the Kaplan-Meier method."
    needs_life_table = False
    survival_measure = "survival"

    @classmethod
    def in_words(cls, options: ActuarialOptions) -> str:
        if months := options.actuarial_months:
            return f"Overall survival was estimated by the {actuarial_in_words(months)}"
        return cls.description

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        if self.options.actuarial_months:
            return self.by_intervals(risk)
        y = risk.counts
        factors = ratio(y.surviving, y.at_risk, 1.0)
        spread = ratio(y.dying_squared, y.at_risk * y.surviving)
        return {"survival": survival_and_variance(risk, factors, spread)}


ESTIMATOR = Observed
