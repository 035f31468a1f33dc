"""Cause-specific survival, and each cause's cumulative incidence (Aalen and Johansen 1978).

With Y at risk, d dying, c of them of the cause, and S the Kaplan-Meier curve of all deaths,

    survival(t) = prod(1 - c / Y), with Greenwood's variance
    F(t) = sum(S(u-) * c / Y)
    var F(t) = sum((F(t) - F(u))^2 * d / (Y (Y - d)) + S(u-)^2 * c (Y - c) / Y^3
                   - 2 (F(t) - F(u)) * S(u-) * c / Y^2)

Tied deaths enter together; nothing is jittered.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import CAUSES
from stagesurv.errors import InputError
from stagesurv.estimation.analysis import Filled, Group
from stagesurv.estimation.estimator import Options
from stagesurv.estimation.non_parametric import (
    Measures,
    NonParametric,
    squared_distance_sum,
    survival_and_variance,
)
from stagesurv.estimation.risk_sets import RiskSet, ratio

UNKNOWN_CAUSES = "patients who died of an unknown cause are left out, which hides deaths"


class CauseSpecific(NonParametric):
    title = "Kaplan-Meier and Aalen-Johansen by cause"
    description = (
        "Cause-specific survival was estimated by the Kaplan-Meier method with other deaths "
        "censored, and each cause's cumulative incidence by the Aalen-Johansen method."
    )
    needs_life_table = False
    survival_measure = "survival"
    other_measures = ("incidence_cancer", "incidence_other")

    @classmethod
    def check(cls, options: Options, patients: pd.DataFrame, by: Sequence[str]) -> list[str]:
        if "cause" not in patients:
            raise InputError("needs the cause of death. Add registry.cause to the config.")
        return ["cause"]

    def uses_filled(self, filled: Filled) -> bool:
        return "cause" in filled

    def usable(self, group: Group, filled: Filled) -> tuple[Group, str]:
        cause = self.analysis.values("cause", filled)
        unknown = self.analysis.cohort.died[group.rows] & (cause[group.rows] < 0)
        return Group(group.labels, group.rows[~unknown]), UNKNOWN_CAUSES if unknown.any() else ""

    def formula(self, risk: RiskSet, filled: Filled) -> Measures:
        cause, levels = self.analysis.values("cause", filled), self.analysis.levels("cause")
        deaths = {name: risk.deaths_among(cause == levels.index(name)) for name in CAUSES}
        at_risk = risk.counts.at_risk
        spared = risk.counts.surviving + deaths["other"][0]
        spread = ratio(deaths["cancer"][1], at_risk * spared)
        measures = {"survival": survival_and_variance(risk, ratio(spared, at_risk, 1.0), spread)}
        return measures | {f"incidence_{name}": _incidence(risk, *deaths[name]) for name in CAUSES}


def _incidence(risk: RiskSet, dying: Floats, dying_squared: Floats) -> tuple[Floats, Floats]:
    y, before = risk.counts, risk.kaplan_meier_before
    share = ratio(dying, y.at_risk)
    incidence = np.cumsum(before * share)
    greenwood = ratio(y.dying_squared, y.at_risk * y.surviving)
    own = before * ratio(dying_squared, y.at_risk**2)
    variance = (
        squared_distance_sum(incidence, incidence, greenwood)
        + np.cumsum(before * own * (1 - share))
        - 2 * (incidence * np.cumsum(own) - np.cumsum(incidence * own))
    )
    return incidence[risk.requested], np.maximum(variance, 0.0)[risk.requested]


ESTIMATOR = CauseSpecific
