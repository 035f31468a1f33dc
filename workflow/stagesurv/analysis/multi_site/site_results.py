"""Make the results of one site of a multi-site entry: all its periods and views in one table.

`settings.within` is the part of the selection that is on imputed variables. `plan.m` is an
analysis's number of imputations, which is 0 if it imputes nothing.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from stagesurv.analysis.description import describe, describe_imputed
from stagesurv.analysis.fitted_analysis import FittedAnalysis, with_note
from stagesurv.analysis.multi_site.background import with_background_error
from stagesurv.analysis.multi_site.last_estimates import with_last_estimates
from stagesurv.analysis.multi_site.missing_region import missing_region_bias
from stagesurv.analysis.multi_site.site_stages import SiteStages
from stagesurv.analysis.periods import dates_within, name_of_dates
from stagesurv.analysis.plan import AnalysisPlan, WorkUnit
from stagesurv.analysis.tabulating import (
    Tables,
    estimate_tables,
    imputation_diagnostics,
    stacked,
    without_empty,
)
from stagesurv.analysis.windows import imputations_for
from stagesurv.cohort.follow_up import Cohort, merge_life_table
from stagesurv.cohort.selection import patients_known_to_meet
from stagesurv.cohort.window import select_window
from stagesurv.columns import EVERYONE, METHOD_COLUMNS
from stagesurv.derived.funnel import compare_regions
from stagesurv.derived.parts import judge_estimates
from stagesurv.derived.slopes import trend_slopes
from stagesurv.estimation.stage_standardising import stage_standardised_curves
from stagesurv.estimation.versions import CurveVersions
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.imputer import SharedFit
from stagesurv.imputation.limits import Limit, limits_of
from stagesurv.imputation.specification import Specification
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.measures import NET_SURVIVAL, STAGE_STANDARDISED_SURVIVAL, measure_named
from stagesurv.messages import Message
from stagesurv.messages.multi_site import GROUPS_SHARE_LIFE_TABLE, RECORDED_IN_SOME_YEARS
from stagesurv.metadata import MAIN, Metadata, Scope
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.results import (
    CURVES,
    ESTIMATES,
    HAZARD_RATIOS,
    LONG_TABLES,
    TRENDS,
    Results,
    levels_in,
    mapped,
)
from stagesurv.settings.analyses import AnalysisSettings, View
from stagesurv.settings.base import as_data
from stagesurv.settings.multi_site import AGE_GROUP

# Rows with the same values here are one estimate, though several views may give it.
ESTIMATE_KEYS = [*METHOD_COLUMNS, "period", "group", "versus", "time"]


@dataclass(frozen=True)
class FittedSite:
    """One site with its patients and its analyses, whether jobs made them or one process did."""

    unit: WorkUnit
    patients: pd.DataFrame
    life_table: LifeTable
    # Returns the patients of the imputation sample with the given name.
    patients_of_sample: Callable[[str], pd.DataFrame]
    # Returns the imputations of the main scenario, in the rows of `patients`.
    imputations: Callable[[], Iterable[Imputation]]
    # Returns the models that they were drawn from, by the name of each one's sample.
    imputation_models: Callable[[], Mapping[str, SharedFit]]
    # Returns one of its analyses. They are asked for in turn, so only one is in memory.
    fitted_analysis: Callable[[AnalysisPlan], FittedAnalysis]


def site_results(fitted: FittedSite, seed: int) -> Results:
    """Return the results of one site of a multi-site entry."""
    return _SiteTabulator(fitted, seed).results()


def site_name(level: str | None) -> str:
    """Return what the column `site` calls a level of `for_each`, or an entry that has none."""
    return level or "All patients"


def columns_by_variable(settings: AnalysisSettings) -> dict[str, str]:
    """Return the grouping column of a multi-site entry's tables that each variable fills."""
    return {variable: column for column, variable in settings.group_columns.items() if variable}


class _SiteTabulator:
    """Holds what the periods and views of one site share while their tables are made."""

    def __init__(self, fitted: FittedSite, seed: int) -> None:
        assert fitted.unit.site
        self.fitted = fitted
        self.seed = seed
        self.site = fitted.unit.site
        self.analyses = fitted.unit.analyses
        self.settings = self.site.settings
        self.name = site_name(self.analyses[0].metadata.level)
        self.column_of = columns_by_variable(self.settings)
        self.stages = SiteStages(fitted, self.name, self.column_of, seed)

    def results(self) -> Results:
        """Return the site's tables and metadata."""
        tables = self._tables_of_all_analyses()
        tables[ESTIMATES] = self.stages.with_migration(self._with_region_bias(tables[ESTIMATES]))
        tables |= self._derived_tables(tables[ESTIMATES])
        gaps = pd.DataFrame(as_data(self.site.recording_gaps)).fillna("")
        tables["unrecorded"] = self._with_site_column(gaps)

        # The description is of all the site's years, by the groups of its first view with stage.
        horizon = max(plan.settings.horizon for plan in self.analyses)
        description_settings = (self.stages.analyses or self.analyses)[0].settings.but(
            window=None, diagnosis_period=None, max_follow_up=horizon
        )
        patients = self.fitted.patients
        cohort = merge_life_table(select_window(patients, None), self.fitted.life_table, horizon)
        tables |= describe(patients, cohort.patients, description_settings)
        diagnostics, specification = self._diagnose_imputation(description_settings)
        tables |= diagnostics

        selected_cohort = replace(
            cohort, patients=patients_known_to_meet(cohort.patients, description_settings.within)
        )
        metadata = self._metadata(selected_cohort, horizon, description_settings.by, specification)
        return Results(self.fitted.unit.stem, self.settings, metadata, without_empty(tables))

    def _with_region_bias(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """Return the estimates with the column `missing_region_bias` filled in, judged again."""
        if not self.settings.funnel or estimates.empty:
            return estimates
        bias = missing_region_bias(estimates, self.column_of[self.settings.funnel.variable])
        estimates = estimates.assign(missing_region_bias=bias)
        if not np.nan_to_num(bias).any():
            return estimates
        return judge_estimates(estimates, Thresholds.default(), self.stages.weights)

    def _tables_of_all_analyses(self) -> Tables:
        """Return the tables of all the periods and views, with each estimate in them once."""
        parts: dict[str, list[pd.DataFrame]] = {}
        for plan in self.analyses:
            for name, table in self._tables_of(plan).items():
                parts.setdefault(name, []).append(table)
        tables = {name: stacked(parts[name]) for name in parts}
        for name in (ESTIMATES, CURVES):
            if name in tables and len(tables[name]):
                tables[name] = tables[name].drop_duplicates(ESTIMATE_KEYS, ignore_index=True)
        if tables[ESTIMATES].empty:
            # The file must still have its columns.
            tables[ESTIMATES] = parts[ESTIMATES][0]
        return tables

    def _tables_of(self, plan: AnalysisPlan) -> Tables:
        """Return the rows that one view of one period adds to the site's tables."""
        assert plan.report_period
        fitted = replace(
            self.fitted.fitted_analysis(plan),
            shared_limits=self._imputation_limits if plan.m else [],
        )
        # Whether the view gives only its stage-standardised rows.
        only_standardised = (self.settings.views or {}).get(plan.view, View()).only_standardised
        stage, stage_weights = self.settings.stage_standardised, None
        if stage and stage in plan.settings.by and len(self.stages.distribution):
            stage_position = plan.settings.by.index(stage)
            standardise = partial(self._with_stage_standardised, stage_position, only_standardised)
            fitted = replace(fitted, curves_to_pool=standardise)
            stage_weights = self.stages.weights
        elif only_standardised:
            # Survival cannot be stage-standardised here, so the view has nothing to give.
            return {}

        keys = {
            "site": self.name,
            "period": plan.report_period.name,
            "approach": plan.report_period.approach,
            "view": plan.view,
        }
        group_columns = {self.column_of[variable]: variable for variable in plan.settings.by}
        # A site has curves only for its last period.
        tables = estimate_tables(
            fitted, keys, group_columns, stage_weights, with_curves=plan.report_period.is_last
        )

        for name, table in without_empty(tables).items():
            # The tests and the tipping points do not have the fixed keys yet. The hazard ratios are
            # kept whole, as they stand in the row for all patients.
            if name not in LONG_TABLES:
                table = self._with_key_columns(table, keys)
            elif name != HAZARD_RATIOS:
                table = self._rows_of_view(table, plan)
            if name == ESTIMATES:
                table = with_background_error(with_last_estimates(table, fitted), fitted)
            if name in (ESTIMATES, CURVES):
                table = self._with_life_table_note(table, plan)
            tables[name] = table
        tables |= self.stages.unstaged_tables(fitted, tables[ESTIMATES], keys)

        tables = without_empty(tables)
        if years_note := self._restriction_to_some_years(plan):
            return {name: with_note(table, years_note) for name, table in tables.items()}
        return tables

    def _with_life_table_note(self, table: pd.DataFrame, plan: AnalysisPlan) -> pd.DataFrame:
        """Note on each gap in net survival that its groups share one life table, if they do.

        Social groups and regions differ in their other mortality, which then passes for a gap in
        cancer survival. Stages are taken not to differ in it, and every life table is by age.
        """
        allowed_for = (*self.fitted.life_table.by, self.stages.variable, AGE_GROUP)
        if not self.settings.is_annual_report or set(plan.settings.differences) <= {*allowed_for}:
            return table
        is_gap = mapped(
            table["measure"], lambda name: measure_named(name).compares == NET_SURVIVAL.name, bool
        )
        return with_note(table, GROUPS_SHARE_LIFE_TABLE(), is_gap)

    def _with_stage_standardised(
        self, stage_position: int, only_standardised: bool, curves: list[CurveVersions]
    ) -> list[CurveVersions]:
        """Add the stage-standardised curves to the others, or return only them.

        `stage_position` is the position of stage among the analysis's grouping variables.
        """
        standardised_curves = list(
            stage_standardised_curves(curves, stage_position, self.stages.shares)
        )
        return standardised_curves if only_standardised else [*curves, *standardised_curves]

    def _rows_of_view(self, table: pd.DataFrame, plan: AnalysisPlan) -> pd.DataFrame:
        """Return a long table without the groups that have no patients or belong to another view.

        A view after the first keeps only the rows that are by its last variable, and those that are
        stage-standardised.
        """
        if not plan.settings.by:
            return table
        is_kept = table["n"] > 0
        # `view_settings` has the views in their order, so this is any view but the first.
        if plan.view != next(iter(self.settings.view_settings)):
            last_column = self.column_of[plan.settings.by[-1]]
            is_by_last_variable = levels_in(table["group"], last_column) != EVERYONE
            is_kept &= is_by_last_variable | (table["measure"] == STAGE_STANDARDISED_SURVIVAL.name)
        return table[is_kept]

    def _with_key_columns(self, table: pd.DataFrame, keys: dict[str, str]) -> pd.DataFrame:
        """Give the tests or the tipping points the key columns that the saved estimates have.

        `keys` has their site, period, approach and view. A grouping column that the view does not
        use gets the level "all".
        """
        group_columns = list(self.settings.group_columns)
        table = table.rename(columns=self.column_of)
        unrestricted_columns = {column: EVERYONE for column in group_columns if column not in table}
        table = table.assign(**keys, **unrestricted_columns)
        method_columns = [column for column in METHOD_COLUMNS if column in table]
        key_columns = [*method_columns, "site", "period", "approach", *group_columns]
        return table[[*key_columns, *(column for column in table if column not in key_columns)]]

    def _restriction_to_some_years(self, plan: AnalysisPlan) -> Message | None:
        """Return the note that an analysis has only some of its period's years, or else None.

        That happens when a variable of its view was not recorded in the other years.
        """
        assert plan.report_period
        period = plan.report_period
        years = name_of_dates(dates_within(period.diagnosed, self.site.recorded_years[plan.view]))
        variables = (*plan.settings.by, *(plan.settings.within or ()))
        for gap in self.site.recording_gaps:
            if gap.period == period.name and gap.years == years and gap.variable in variables:
                return RECORDED_IN_SOME_YEARS(years=years, variable=gap.variable)
        return None

    def _derived_tables(self, estimates: pd.DataFrame) -> Tables:
        """Return the regions' funnels, the trends and the stage distribution, if asked for."""
        settings = self.settings
        tables = {}
        if settings.funnel:
            region = self.column_of[settings.funnel.variable]
            tables["regions"] = compare_regions(estimates, region, settings.funnel.overdispersion)
        if settings.slopes:
            tables[TRENDS] = trend_slopes(
                estimates, self.site.periods, settings.confidence_level, self.site.recorded_years
            )
        if len(self.stages.distribution):
            shares = self.stages.with_column_names(self.stages.distribution)
            tables["stage_distribution"] = self._with_site_column(shares)
        return tables

    def _with_site_column(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(site=self.name)[["site", *table]]

    @cached_property
    def _imputation_limits(self) -> list[Limit]:
        """The weaknesses of the site's imputation models that may move an estimate."""
        limits: list[Limit] = []
        for sample, model in self.site.specifications.items():
            limits += limits_of(self.fitted.patients_of_sample(sample), model)
        return limits

    def _diagnose_imputation(
        self, description_settings: AnalysisSettings
    ) -> tuple[Tables, Specification | None]:
        """Return the tables about the site's imputation, and the model that its metadata name.

        A site group that only uses the imputations of the smaller sites within it gets no tables,
        because those sites have them. A sample is a set of patients who are imputed together, and
        a stem is the name that a site's files and random streams start with. If the site imputes
        any patients itself, they are its last sample, which has the site's stem.
        """
        samples = self.site.imputation_samples
        if not samples or samples[-1].stem != self.fitted.unit.stem:
            return {}, next((plan.imputation for plan in self.analyses if plan.m), None)
        sample = samples[-1]
        patients = self.fitted.patients_of_sample(sample.name)
        model = self.site.specifications[sample.name]

        def imputations() -> Iterator[Imputation]:
            """Return the site's imputations in the rows of its sample, anew for each use."""
            return imputations_for(patients, self.fitted.imputations())

        tables, model_with_notes = imputation_diagnostics(
            patients, model, imputations(), self.seed, sample.stem
        )
        return tables | describe_imputed(
            patients, description_settings, model, imputations()
        ), model_with_notes

    def _metadata(
        self,
        selected_cohort: Cohort,
        horizon: float,
        described_by: tuple[str, ...],
        imputation: Specification | None,
    ) -> Metadata:
        """Return the site's metadata.

        `selected_cohort` has the site's patients of all years. `described_by` are the variables by
        which its descriptive tables are grouped.
        """
        levels, views, scenarios = {}, {}, {}
        for plan in self.analyses:
            views[plan.view] = [self.column_of[variable] for variable in plan.settings.by]
            for variable, variable_levels in plan.metadata.levels.items():
                levels[self.column_of[variable]] = variable_levels
            for scenario in plan.sensitivity.scenarios:
                if scenario.name != MAIN:
                    scenarios[scenario.name] = scenario
        first_metadata = self.analyses[0].metadata
        return Metadata(
            scope=Scope.SITE,
            entry=first_metadata.entry,
            level=first_metadata.level,
            simulated=first_metadata.simulated,
            horizon=horizon,
            levels=levels,
            imputation=imputation,
            scenarios=list(scenarios.values()),
            flow=first_metadata.flow.but(in_window=len(selected_cohort.patients), modelled=None),
            follow_up=selected_cohort.follow_up_summary(),
            site_group=first_metadata.site_group,
            periods=self.site.periods,
            years=self.site.recorded_years,
            views=views,
            described_by=described_by,
            stage_weights=self.stages.shares,
            imputed_with=[sample.stem for sample in self.site.imputation_samples],
        )
