"""What one site's results say about stage, besides the estimates by stage.

That is the stage distribution, the unstaged patients, and the evidence of stage migration.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.analysis.imputing import SiteImputer
from stagesurv.analysis.multi_site.stage_migration import period_migration, region_migration
from stagesurv.analysis.multi_site.stage_ranges import STAGE_RANGES, stage_ranges
from stagesurv.analysis.multi_site.unstaged import UNSTAGED, unstaged_survival
from stagesurv.analysis.periods import dates_within
from stagesurv.analysis.plan import AnalysisPlan
from stagesurv.analysis.tabulating import Tables
from stagesurv.arrays import Values
from stagesurv.columns import EVERYONE
from stagesurv.derived.parts import StageWeights, judge_estimates
from stagesurv.estimation.stage_distribution import latest_stage_shares, stage_distribution
from stagesurv.reliability.thresholds import Thresholds

if TYPE_CHECKING:
    from stagesurv.analysis.multi_site.site_results import FittedSite


class SiteStages:
    """The stages of one site of a multi-site entry, which need not have any.

    Args:
        fitted: The site.
        name: What the column `site` calls it.
        column_of: The grouping column that each variable fills.
        seed: The config's seed, with which its imputations were drawn.
    """

    def __init__(
        self, fitted: "FittedSite", name: str, column_of: dict[str, str], seed: int
    ) -> None:
        assert fitted.unit.site
        self.fitted = fitted
        self.site = fitted.unit.site
        self.name = name
        self.column_of = column_of
        self.seed = seed
        self.variable = self.site.settings.stage_variable or ""
        self.analyses = [plan for plan in fitted.unit.analyses if self.variable in plan.settings.by]

    @cached_property
    def distribution(self) -> pd.DataFrame:
        """Each stage's share in each period that has estimates by stage, for everyone and by sex.

        The table is empty if no analysis is by stage, or if patients are selected by an imputed
        variable.
        """
        if not self.analyses or self.site.settings.within:
            return pd.DataFrame()
        return self._distribution_by(self.fitted.patients["sex"], self.analyses)

    @cached_property
    def shares(self) -> dict[str, float]:
        """The stages' shares in the last period, to which survival is standardised."""
        if self.distribution.empty:
            return {}
        return latest_stage_shares(self.distribution, self.variable)

    @property
    def weights(self) -> StageWeights | None:
        """Those shares as weights, or None if survival is not stage-standardised."""
        if not self.site.settings.stage_standardised or self.distribution.empty:
            return None
        return StageWeights(self.column_of[self.variable], {self.name: self.shares})

    def with_column_names(self, distribution: pd.DataFrame) -> pd.DataFrame:
        """Return a stage distribution with the results' names for sex and stage."""
        # No other variable is renamed: one may be called `period`, as a column here is.
        columns = {name: self.column_of.get(name, name) for name in ("sex", self.variable)}
        return distribution.rename(columns=columns)

    def unstaged_tables(
        self, fitted: FittedAnalysis, estimates: pd.DataFrame, keys: dict[str, str]
    ) -> Tables:
        """Return the tables `unstaged` and `stage_ranges`, if this is the analysis that gives them.

        That is the last period's first analysis by stage, and by nothing else but sex. Some of its
        patients must lack a stage. `estimates` are its rows, and `keys` are their site, period,
        approach and view.
        """
        candidates = [
            plan.name
            for plan in self.analyses
            if plan.report_period
            and plan.report_period.is_last
            and set(plan.settings.by) <= {"sex", self.variable}
        ]
        if candidates[:1] != [fitted.plan.name] or self.distribution.empty:
            return {}
        cohort = fitted.cohort
        if not cohort.patients.loc[cohort.followed, self.variable].isna().any():
            return {}
        tables = {UNSTAGED: unstaged_survival(fitted, self.variable, keys)}
        if self.site.settings.stage_range is not False:
            column = self.column_of[self.variable]
            tables[STAGE_RANGES] = stage_ranges(
                fitted, estimates, self.variable, column, self._imputer
            )
        return tables

    def with_migration(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """Return the site's estimates with the column `stage_migration` filled in, judged again."""
        if self.distribution.empty or estimates.empty:
            return estimates
        column = self.column_of[self.variable]
        shares = self.with_column_names(self.distribution[self.distribution["sex"] == EVERYONE])
        errors = period_migration(estimates, shares, column)

        funnel = self.site.settings.funnel
        by_region = [
            plan for plan in self.analyses if funnel and funnel.variable in plan.settings.by
        ]
        if funnel and by_region and funnel.variable != self.variable:
            region_column = self.column_of[funnel.variable]
            regions = self.fitted.patients[funnel.variable].rename(region_column)
            shares = self.with_column_names(self._distribution_by(regions, by_region))
            region_errors = region_migration(estimates, shares, column, region_column)
            errors = np.maximum(errors, region_errors)

        if not errors.any():
            return estimates
        estimates = estimates.assign(stage_migration=np.where(errors > 0, errors, np.nan))
        return judge_estimates(estimates, Thresholds.default(), self.weights)

    def _distribution_by(self, groups: pd.Series, analyses: Sequence[AnalysisPlan]) -> pd.DataFrame:
        """Return the stage distribution by the patients' `groups`, in these analyses' periods."""
        years = self.site.recorded_years[analyses[0].view]
        period_names = {plan.metadata.period for plan in analyses}
        dates_by_period = {
            period.name: dates_within(period.diagnosed, years)
            for period in self.site.periods
            if period.name in period_names
        }
        return stage_distribution(
            self.fitted.patients,
            dates_by_period,
            self.variable,
            self._imputed_stages(),
            self.site.settings.confidence_level,
            groups,
        )

    def _imputed_stages(self) -> Iterator[Values]:
        """Yield every patient's stage in each imputation, if stage is imputed."""
        if not any(plan.m for plan in self.analyses):
            return
        for imputation in self.fitted.imputations():
            if self.variable in imputation.values:
                yield imputation.filled(self.fitted.patients)[self.variable]

    def _imputer(self) -> SiteImputer:
        """Return what draws the site's imputations again, with the same random numbers."""
        samples = {
            sample: self.fitted.patients_of_sample(sample.name)
            for sample in self.site.imputation_samples
        }
        models = self.fitted.imputation_models()
        return SiteImputer(
            self.fitted.patients, samples, self.site.specifications, self.seed, models
        )
