"""Survival from all causes (Kaplan and Meier 1958), with Greenwood's variance.

With Y at risk and d dying,

    S(t) = prod(1 - d / Y)
    var log S(t) = sum(d / (Y (Y - d)))
"""

from stagesurv.arrays import ratio
from stagesurv.estimation.actuarial import (
    ActuarialOptions,
    ContinuousOrActuarial,
    actuarial_in_words,
)
from stagesurv.estimation.age_standardising import EstimatesByMeasure
from stagesurv.estimation.analysis import ImputedColumns
from stagesurv.estimation.risk_sets import RiskSets
from stagesurv.estimation.variances import survival_and_variance
from stagesurv.messages import N_


class Observed(ContinuousOrActuarial):
    """Survival from all causes of death, which needs no life table."""

    title = N_("Kaplan-Meier, all causes")
    description = "Overall survival was estimated by the Kaplan-Meier method."
    needs_life_table = False
    survival_measure = "survival"

    @classmethod
    def in_words(cls, options: ActuarialOptions) -> str:
        """Return the sentences for the report's methods."""
        if options.actuarial_months:
            actuarial_text = actuarial_in_words(options.actuarial_months)
            return f"Overall survival was estimated by the {actuarial_text}"
        return cls.description

    def formula(self, risk: RiskSets, imputed: ImputedColumns) -> EstimatesByMeasure:
        """Return survival from all causes and its variance."""
        if self.options.actuarial_months:
            return self.actuarial_formula(risk)
        counts = risk.counts
        # What each time of entry or exit multiplies survival by.
        factors = ratio(counts.surviving, counts.at_risk, otherwise=1.0)
        # `dying_squared` is d, or under age weights the sum of the squared weights of the dying.
        variance_steps = ratio(counts.dying_squared, counts.at_risk * counts.surviving)
        return {"survival": survival_and_variance(risk, factors, variance_steps)}


ESTIMATOR = Observed
