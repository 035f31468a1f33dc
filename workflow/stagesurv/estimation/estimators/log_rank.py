"""The log-rank test of equal net survival (Graffeo, Castell, Belot and Giorgi 2016).

Each `by` variable is tested within the levels of the others. With Pohar Perme's weights, level h
has W_h at risk, the share p_h = W_h / sum(W), and dE_h = weights dying - expected weighted deaths:

    score_h = integral of dE_h - p_h * sum(dE)
    cov(h, j) = sum over levels l and times of (1[h = l] - p_h) (1[j = l] - p_j) * sum of w^2 dying

The expected deaths between two times of the grid are the exact growth of W; p_h barely moves
there, and is taken as the mean of its two ends. Where d of the Y at risk die together, their terms
of the covariance are multiplied by (Y - d) / (Y - 1).
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import EVERYONE
from stagesurv.errors import InputError
from stagesurv.estimation.analysis import Filled, Labels
from stagesurv.estimation.estimator import Curve, Estimator, Options
from stagesurv.estimation.risk_sets import GroupSums, RiskSet, ratio
from stagesurv.estimation.tallies import Tallies
from stagesurv.estimation.variances import RELSURV_IN_WORDS, VarianceOptions


class LogRank(Estimator):
    title = "Graffeo's log-rank test"
    description = (
        "Net survival was compared between groups by the log-rank test of Graffeo et al. (2016)."
    )
    options_type = VarianceOptions

    @classmethod
    def in_words(cls, options: VarianceOptions) -> str:
        return cls.description + RELSURV_IN_WORDS * (options.variance == "relsurv")

    @classmethod
    def check(cls, options: Options, patients: pd.DataFrame, by: Sequence[str]) -> list[str]:
        if not by:
            raise InputError("has no groups to compare. Add a variable to `by`.")
        return []

    @cached_property
    def tallies(self) -> Tallies:
        return Tallies(self.analysis)

    def estimate(self, filled: Filled) -> list[Curve]:
        groups = [g for g in self.analysis.groups(filled) if EVERYONE not in g.labels]
        risks = {g.labels: GroupSums(self.tallies, g).risk_set() for g in groups}
        curves = []
        for position, variable in enumerate(self.analysis.by):
            strata: dict[Labels, list[RiskSet]] = defaultdict(list)
            for labels, own in risks.items():
                strata[labels[:position] + labels[position + 1 :]].append(own)
            size = len(self.analysis.levels(variable))
            score, covariance = np.zeros(size), np.zeros((size, size))
            for stratum in strata.values():
                own_score, own_covariance = _scores(stratum, self.options.variance != "relsurv")
                score, covariance = score + own_score, covariance + own_covariance
            curves.append(
                Curve(
                    measure="log_rank",
                    labels=(EVERYONE,) * len(self.analysis.by),
                    standard="none",
                    times=np.full(size, np.nan),
                    estimate=score,
                    variance=np.diag(covariance),
                    notes=[""] * size,
                    n=sum(len(g.rows) for g in groups),
                    deaths=sum(int(self.analysis.cohort.died[g.rows].sum()) for g in groups),
                    term=variable,
                    covariance=covariance,
                )
            )
        return curves


def _scores(risks: list[RiskSet], allow_for_ties: bool) -> tuple[Floats, Floats]:
    levels = [risk.weights for risk in risks]
    at_risk = np.array([w.at_risk for w in levels])
    before = np.array([w.after_previous for w in levels])
    dying = np.array([w.dying for w in levels])
    squared = np.array([w.dying_squared for w in levels])
    if allow_for_ties:
        surviving = np.sum([risk.counts.surviving for risk in risks], axis=0)
        squared *= ratio(
            surviving, np.sum([risk.counts.at_risk for risk in risks], axis=0) - 1, 1.0
        )
    expected = at_risk - before
    share = ratio(at_risk, at_risk.sum(axis=0))
    mean_share = (share + ratio(before, before.sum(axis=0))) / 2
    score = (dying - share * dying.sum(axis=0)) - (expected - mean_share * expected.sum(axis=0))
    cross = squared @ share.T
    covariance = np.diag(squared.sum(axis=1)) - cross - cross.T
    return score.sum(axis=1), covariance + (share * squared.sum(axis=0)) @ share.T


ESTIMATOR = LogRank
