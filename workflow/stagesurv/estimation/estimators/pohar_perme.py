"""Net survival (Pohar Perme, Stare and Esteve 2012), in continuous time.

Each patient has the weight w(t) = 1 / expected survival since diagnosis. With W the sum of weights
at risk and D the sum of weights dying,

    S(t) = prod(1 - D / W) * exp(integral of sum(w * rate) / W)
    var log S(t) = sum(sum of w^2 dying / (W (W - D)))

As w' = w * rate, the exponential gains W(end) / W(start) while the risk set does not change.
The variance also allows for very old patients who might have died, and did not.
"""

from collections.abc import Iterable
from functools import cached_property

from stagesurv.arrays import ratio
from stagesurv.errors import InputError
from stagesurv.estimation.age_standardising import EstimatesByMeasure
from stagesurv.estimation.analysis import ImputedColumns
from stagesurv.estimation.avoidable_deaths import AvoidableDeaths
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.non_parametric import NonParametric
from stagesurv.estimation.risk_sets import RiskSets
from stagesurv.estimation.variances import (
    RELSURV_IN_WORDS,
    VarianceOptions,
    heavy_survivor_variance,
    log_variance_steps,
    survival_and_variance,
)
from stagesurv.messages import N_
from stagesurv.settings.analyses import AnalysisSettings

VARIANCES_IN_WORDS = {
    "auto": (
        " Its variance had Greenwood's form, raised where fewer of the most heavily weighted died "
        "than expected."
    ),
    "greenwood": " Its variance had Greenwood's form.",
    "relsurv": RELSURV_IN_WORDS,
}
AVOIDABLE_DEATHS_IN_WORDS = (
    " Avoidable deaths are the patients' expected survivors times the gap to the reference group's "
    "net survival. Under an age standard they were summed over its age groups."
)


class PoharPermeOptions(VarianceOptions, frozen=True, kw_only=True):
    """The options of `pohar_perme` in a config."""

    # Whether to give avoidable deaths, against the reference group of `differences`.
    avoidable_deaths: bool | None = None


class PoharPerme(NonParametric):
    """Net survival, in which each patient is weighted by 1 / expected survival."""

    title = N_("Pohar Perme")
    description = (
        "Net survival was estimated by the method of Pohar Perme et al. (2012), in continuous time."
    )
    survival_measure = "net_survival"
    weighs_patients = True
    takes_stacked_risk_sets = True
    options_type = PoharPermeOptions

    @classmethod
    def check_settings(cls, options: PoharPermeOptions, settings: AnalysisSettings) -> None:
        """Raise InputError if avoidable deaths are asked for without a reference group."""
        if options.avoidable_deaths and not settings.differences:
            raise InputError(
                "avoidable_deaths needs a reference group. Name one of the `by` groups, as in "
                "differences: {region: North}."
            )

    @classmethod
    def in_words(cls, options: PoharPermeOptions) -> str:
        """Return the sentences for the report's methods."""
        text = cls.description + VARIANCES_IN_WORDS[options.variance]
        if options.avoidable_deaths:
            text += AVOIDABLE_DEATHS_IN_WORDS
        return text

    @cached_property
    def _avoidable_deaths(self) -> AvoidableDeaths:
        return AvoidableDeaths(self)

    def further_curves(self, curves: list[Curve], imputed: ImputedColumns) -> Iterable[Curve]:
        """Return the curves of avoidable deaths, if they are asked for."""
        if self.options.avoidable_deaths:
            return self._avoidable_deaths.curves(curves, imputed)
        return ()

    def formula(self, risk: RiskSets, imputed: ImputedColumns) -> EstimatesByMeasure:
        """Return net survival and its variance."""
        # Sums of w at each time of entry or exit. `at_risk_at_start` is W(start), and `at_risk`
        # W(end).
        weights = risk.weight_sums
        observed_factors = ratio(weights.surviving, weights.at_risk, otherwise=1.0)
        inverse_expected_factors = ratio(weights.at_risk, weights.at_risk_at_start, otherwise=1.0)
        factors = observed_factors * inverse_expected_factors
        variance_steps = log_variance_steps(weights, self.options)
        survival, variance = survival_and_variance(risk, factors, variance_steps)
        if self.options.variance == "auto":
            variance += survival**2 * heavy_survivor_variance(risk, survival)
        return {"net_survival": (survival, variance)}


ESTIMATOR = PoharPerme
