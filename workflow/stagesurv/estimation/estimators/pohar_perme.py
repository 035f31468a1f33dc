"""Net survival (Pohar Perme, Stare and Esteve 2012), in continuous time.

Each patient has the weight w(t) = 1 / expected survival since diagnosis. With W the sum of weights
at risk and D the sum of weights dying,

    S(t) = prod(1 - D / W) * exp(integral of sum(w * rate) / W)
    var log S(t) = sum(sum of w^2 dying / W^2)

As w' = w * rate, the exponential gains W(end) / W(start) while the risk set does not change.
"""

from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.non_parametric import Measures, NonParametric, survival_and_variance
from stagesurv.estimation.risk_sets import RiskSet, ratio


class PoharPerme(NonParametric):
    title = "Pohar Perme"
    description = (
        "Net survival was estimated by the method of Pohar Perme et al. (2012), in continuous time."
    )
    survival_measure = "net_survival"

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        w = risk.weights
        observed = ratio(w.surviving, w.at_risk, 1.0)
        expected = ratio(w.at_risk, w.after_previous, 1.0)
        spread = ratio(w.dying_squared, w.at_risk**2)
        return {"net_survival": survival_and_variance(risk, observed * expected, spread)}


ESTIMATOR = PoharPerme
