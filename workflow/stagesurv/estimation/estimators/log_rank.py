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
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, ratio
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import EVERYONE
from stagesurv.errors import InputError
from stagesurv.estimation.analysis import GroupLabels, ImputedColumns
from stagesurv.estimation.estimator import Curve, Estimator, Options
from stagesurv.estimation.group_sums import CohortSums, GroupSums
from stagesurv.estimation.risk_sets import RiskSet
from stagesurv.estimation.variances import VarianceOptions, add_variance_sentence
from stagesurv.messages import N_, NO_NOTES


class LogRank(Estimator):
    """A test of whether net survival differs between the levels of each `by` variable."""

    title = N_("Graffeo's log-rank test")
    description = (
        "Net survival was compared between groups by the log-rank test of Graffeo et al. (2016)."
    )
    options_type = VarianceOptions

    @classmethod
    def in_words(cls, options: VarianceOptions) -> str:
        """Return the sentences for the report's methods."""
        return add_variance_sentence(cls.description, options)

    @classmethod
    def check(cls, options: Options, patients: pd.DataFrame, by: Sequence[str]) -> list[str]:
        """Raise InputError if there are no groups to compare. It uses no further variables."""
        if not by:
            raise InputError("has no groups to compare. Add a variable to `by`.")
        return []

    @cached_property
    def _cohort_sums(self) -> CohortSums:
        return CohortSums(self.analysis)

    def estimate(self, imputed: ImputedColumns) -> list[Curve]:
        """Return each `by` variable's scores and their covariance. Pooling makes them a test."""
        # Only the groups with one level of every `by` variable are compared, not those with "all".
        batches = self.analysis.group_batches([imputed])
        compared = [batch for batch in batches if EVERYONE not in batch.labels]
        risk_sets = {
            batch.labels: RiskSet.unstandardised(GroupSums(self._cohort_sums, batch))
            for batch in compared
        }
        rows_by_group = [batch.only_group.rows for batch in compared]
        rows = np.concatenate(rows_by_group or [np.zeros(0, dtype=np.intp)])
        curves = []
        for variable in self.analysis.by:
            scores, covariance = self._stratified_scores(variable, risk_sets)
            curves.append(
                Curve(
                    measure="log_rank",
                    labels=(EVERYONE,) * len(self.analysis.by),
                    standard=UNSTANDARDISED,
                    # The estimate is a score for each level, and has no time.
                    times=np.full(len(scores), np.nan),
                    estimate=scores,
                    variance=np.diag(covariance),
                    notes=[NO_NOTES] * len(scores),
                    n=len(rows),
                    deaths=int(self.analysis.cohort.died[rows].sum()),
                    term=variable,
                    covariance=covariance,
                )
            )
        return curves

    def _stratified_scores(
        self, variable: str, risk_sets: Mapping[GroupLabels, RiskSet]
    ) -> tuple[Floats, Floats]:
        """Return one variable's scores and covariance, summed over the other variables' levels."""
        position = self.analysis.by.index(variable)
        strata: dict[GroupLabels, list[RiskSet]] = defaultdict(list)
        for labels, risk in risk_sets.items():
            strata[labels[:position] + labels[position + 1 :]].append(risk)
        level_count = len(self.analysis.levels(variable))
        scores = np.zeros(level_count)
        covariance = np.zeros((level_count, level_count))
        allow_for_ties = self.options.variance != "relsurv"
        for stratum in strata.values():
            stratum_scores, stratum_covariance = _scores(stratum, allow_for_ties)
            scores += stratum_scores
            covariance += stratum_covariance
        return scores, covariance


def _scores(risk_sets: list[RiskSet], allow_for_ties: bool) -> tuple[Floats, Floats]:
    """Return the scores of one stratum and their covariance, from a risk set for each level.

    The formulas are at the top of this file. `at_start` is the weight of those at risk just after
    the time before, so that the growth from there to `at_risk` is the expected weighted deaths.
    """
    # These have a row for each level and a column for each time of the grid.
    at_risk = np.array([risk.weight_sums.at_risk for risk in risk_sets])
    at_start = np.array([risk.weight_sums.at_risk_at_start for risk in risk_sets])
    dying = np.array([risk.weight_sums.dying for risk in risk_sets])
    dying_squared = np.array([risk.weight_sums.dying_squared for risk in risk_sets])
    if allow_for_ties:
        number_surviving = np.sum([risk.counts.surviving for risk in risk_sets], axis=0)
        number_at_risk = np.sum([risk.counts.at_risk for risk in risk_sets], axis=0)
        dying_squared *= ratio(number_surviving, number_at_risk - 1, otherwise=1.0)
    expected_deaths = at_risk - at_start
    share = ratio(at_risk, at_risk.sum(axis=0))
    mean_share = (share + ratio(at_start, at_start.sum(axis=0))) / 2
    scores = (dying - share * dying.sum(axis=0)) - (
        expected_deaths - mean_share * expected_deaths.sum(axis=0)
    )
    cross_terms = dying_squared @ share.T
    covariance = np.diag(dying_squared.sum(axis=1)) - cross_terms - cross_terms.T
    return scores.sum(axis=1), covariance + (share * dying_squared.sum(axis=0)) @ share.T


ESTIMATOR = LogRank
