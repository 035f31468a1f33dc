"""Net survival (Pohar Perme, Stare and Esteve 2012), in continuous time.

Each patient has the weight w(t) = 1 / expected survival since diagnosis. With W the sum of weights
at risk and D the sum of weights dying,

    S(t) = prod(1 - D / W) * exp(integral of sum(w * rate) / W)
    var log S(t) = sum(sum of w^2 dying / (W (W - D)))

As w' = w * rate, the exponential gains W(end) / W(start) while the risk set does not change.
The variance also allows for very old patients who might have died, and did not.
"""

from functools import cached_property

from stagesurv.errors import InputError
from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.avoidable_deaths import AvoidableDeaths
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.non_parametric import NonParametric, survival_and_variance
from stagesurv.estimation.risk_sets import RiskSet, ratio
from stagesurv.estimation.variances import (
    RELSURV_IN_WORDS,
    VarianceOptions,
    log_variance_steps,
    unseen_variance,
)
from stagesurv.estimation.weighted_mean import Measures
from stagesurv.settings.analyses import AnalysisSettings

GREENWOOD = " Its variance had Greenwood's form"
VARIANCES = {
    "auto": f"{GREENWOOD}, raised where fewer of the most heavily weighted died than expected.",
    "greenwood": f"{GREENWOOD}.",
    "relsurv": RELSURV_IN_WORDS,
}
AVOIDABLE_IN_WORDS = (
    " Avoidable deaths are the patients' expected survivors times the gap to the reference group's "
    "net survival. Under an age standard they were summed over its age groups."
)


class PoharPermeOptions(VarianceOptions, frozen=True, kw_only=True):
    # Against the reference group of `differences`.
    avoidable_deaths: bool | None = None


class PoharPerme(NonParametric):
    title = "Pohar Perme"
    description = (
        "Net survival was estimated by the method of Pohar Perme et al. (2012), in continuous time."
    )
    survival_measure = "net_survival"
    weighs_patients = takes_rows = True
    options_type = PoharPermeOptions

    @classmethod
    def check_settings(cls, options: PoharPermeOptions, settings: AnalysisSettings) -> None:
        if options.avoidable_deaths and not settings.differences:
            raise InputError(
                "avoidable_deaths needs a reference group. Name one of the `by` groups, as in "
                "differences: {region: North}."
            )

    @classmethod
    def in_words(cls, options: PoharPermeOptions) -> str:
        avoidable = AVOIDABLE_IN_WORDS * bool(options.avoidable_deaths)
        return cls.description + VARIANCES[options.variance] + avoidable

    @cached_property
    def _avoidable(self) -> AvoidableDeaths:
        return AvoidableDeaths(self)

    def estimate(self, filled: Filled) -> list[Curve]:
        curves = super().estimate(filled)
        if self.options.avoidable_deaths:
            return [*curves, *self._avoidable.curves(curves, filled)]
        return curves

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        w = risk.weights
        observed = ratio(w.surviving, w.at_risk, 1.0)
        expected = ratio(w.at_risk, w.after_previous, 1.0)
        spread = log_variance_steps(w, self.options)
        survival, variance = survival_and_variance(risk, observed * expected, spread)
        if self.options.variance == "auto":
            variance += survival**2 * unseen_variance(risk, survival)
        return {"net_survival": (survival, variance)}


ESTIMATOR = PoharPerme
