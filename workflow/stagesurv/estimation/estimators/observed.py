"""Survival from all causes (Kaplan and Meier 1958), with Greenwood's variance.

With Y at risk and d dying,

    S(t) = prod(1 - d / Y)
    var log S(t) = sum(d / (Y (Y - d)))
"""

from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.non_parametric import Measures, NonParametric, survival_and_variance
from stagesurv.estimation.risk_sets import RiskSet, ratio


class Observed(NonParametric):
    title = "Kaplan-Meier, all causes"
    description = "Overall survival was estimated by the Kaplan-Meier method."
    needs_life_table = False
    survival_measure = "survival"

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        y = risk.counts
        factors = ratio(y.surviving, y.at_risk, 1.0)
        spread = ratio(y.dying_squared, y.at_risk * y.surviving)
        return {"survival": survival_and_variance(risk, factors, spread)}


ESTIMATOR = Observed
