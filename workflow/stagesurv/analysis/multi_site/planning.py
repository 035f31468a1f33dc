"""Plan one site of a multi-site entry: its imputation, and an analysis for each period and view.

The `members` of a site group are the smaller site groups within it. `settings.within` is the part
of the selection that is on imputed variables. `place` is the key of the entry in the config, such
as "analyses.survival". Errors and warnings begin with it.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import pandas as pd

from stagesurv.analysis.analysis_planning import has_follow_up, plan_analysis
from stagesurv.analysis.cohorts import Cohorts
from stagesurv.analysis.multi_site.checks import staging_change_warnings
from stagesurv.analysis.multi_site.imputation_samples import is_in_samples, patients_of_sample
from stagesurv.analysis.multi_site.recording import Recording
from stagesurv.analysis.multi_site.scenarios import SiteLevels, sensitivity_for_view
from stagesurv.analysis.periods import report_periods, whole_years
from stagesurv.analysis.plan import AnalysisPlan, ImputationSample, SitePlan, settings_for_cohorts
from stagesurv.cohort.selection import patients_known_to_meet
from stagesurv.cohort.window import is_diagnosed_in
from stagesurv.columns import DIAGNOSIS_PERIOD
from stagesurv.errors import problems_at
from stagesurv.estimation.checks import categorical_variables, check_estimation
from stagesurv.imputation.specification import Specification
from stagesurv.imputation.specifying import incomplete_sources, specify_imputation
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.metadata import ReportPeriod
from stagesurv.quality.deaths import death_flaws, variables_to_test
from stagesurv.quality.records import Flaw
from stagesurv.settings.analyses import AnalysisSettings, View
from stagesurv.settings.imputation import ImputationSettings
from stagesurv.settings.multi_site import AGE_GROUP
from stagesurv.settings.sensitivity import Sensitivity

# The default is the same for all sites, as a site group must have its members' imputations.
DEFAULT_IMPUTATIONS = 30
# The patients of a site group who are in none of its members get a model for themselves if this
# many have recorded values. With fewer, the model is fitted to the members' patients too.
MIN_RECORDED_FOR_SEPARATE_MODEL = 200


def plan_site(
    unit: str,
    settings: AnalysisSettings,
    cohorts: Cohorts,
    life_table: LifeTable,
    members: Sequence[SitePlan],
    place: str,
) -> tuple[SitePlan, list[AnalysisPlan]]:
    """Return the plan of one site, and its analyses. There may be none.

    Args:
        unit: The name of the site's unit.
        settings: The entry's settings, fitted to this site.
        cohorts: The cohorts of all the units.
        life_table: The life table.
        members: The plans of the smaller site groups within this one.
        place: The key of the entry in the config, for errors and warnings.
    """
    return _SitePlanner(unit, settings, cohorts, life_table, members, place).plan()


class _SitePlanner:
    """Holds what the periods and views of one site share while they are planned."""

    def __init__(
        self,
        unit: str,
        settings: AnalysisSettings,
        cohorts: Cohorts,
        life_table: LifeTable,
        members: Sequence[SitePlan],
        place: str,
    ) -> None:
        self.unit = unit
        self.settings = settings
        self.cohorts = cohorts
        self.life_table = life_table
        self.members = members
        self.place = place
        self.cohort = cohorts.index.units[unit]
        self.patients = cohorts.patients[unit]
        assert self.cohort.span and self.cohort.site_group
        self.span = self.cohort.span

        # The patients whose recorded values meet the selection on imputed variables.
        self.selected = patients_known_to_meet(self.patients, settings.within)
        # A site that is not `staged` has no figures by stage, and so lacks the views by stage.
        self.views = {
            name: view
            for name, view in settings.view_settings.items()
            if self.cohort.site_group.staged or settings.stage_variable not in view.by
        }
        # Each view is checked here. The check also gives the variables that its estimators use.
        self.variables_of_view: dict[str, list[str]] = {}
        for name, view in self.views.items():
            view_as_written = (settings.views or {}).get(name, View())
            places_of_keys = view_as_written.places_of_keys(f"{place}.views.{name}")
            _settings, used_variables = check_estimation(view, self.selected, place, places_of_keys)
            self.variables_of_view[name] = [*used_variables, *(view.within or ())]
        self.recording = Recording(self.patients, settings, self.views, self.span, members)
        # By the grouping variable whose levels were tested.
        self._death_flaws: dict[str, list[Flaw]] = {}
        self._is_view_imputed: dict[str, bool] = {}

    def plan(self) -> tuple[SitePlan, list[AnalysisPlan]]:
        """Return the plan of the site, and its analyses."""
        periods = report_periods(self.settings, self.span, self.place)
        analyses = [analysis for period in periods for analysis in self._plan_views(period)]

        stage = self.settings.stage_variable
        if stage and any(stage in analysis.settings.by for analysis in analyses):
            warnings = staging_change_warnings(self.patients, stage, self.place)
            # These warnings are about the whole site, so only its first analysis carries them.
            analyses[0] = analyses[0].but(warnings=[*analyses[0].warnings, *warnings])

        # `m` is an analysis's number of imputations, which is 0 if it imputes nothing.
        is_imputed = any(analysis.m for analysis in analyses)
        models = self._imputation_models if is_imputed else {}
        site = SitePlan(
            settings=self.settings,
            periods=periods,
            patients=len(self.patients),
            imputation_samples=list(models),
            specifications={sample.name: model for sample, model in models.items()},
            recorded_years=self.recording.years,
            recording_gaps=self.recording.gaps,
        )
        return site, analyses

    def _plan_views(self, period: ReportPeriod) -> Iterator[AnalysisPlan]:
        """Yield an analysis for each view that has estimates in this period."""
        views_as_written = self.settings.views or {}
        for view in self.views:
            is_only_for_last = view in views_as_written and views_as_written[view].periods == "last"
            if is_only_for_last and not period.is_last:
                continue
            settings = self._settings_in_period(view, period)
            if settings is None or not has_follow_up(self.selected, settings):
                continue
            analysis = plan_analysis(
                f"{self.cohort.stem}_{period.name}_{period.approach}_{view}",
                settings,
                self.patients,
                self.life_table,
                self.place,
                ordered_variables=self.cohorts.index.summary.declared,
                incomplete_selection=self.cohort.incomplete_selection,
                shared_imputation=self._combined_model if settings.imputation else None,
                cohort_flaws=self._flaws_for(settings),
                span=self.span,
            )
            metadata = analysis.metadata.but(period=period.name)
            yield analysis.but(metadata=metadata, view=view, report_period=period)

    def _flaws_for(self, settings: AnalysisSettings) -> list[Flaw]:
        """Return the site's flaws, and those in the deaths of each further group of a view.

        The table of quality is by region. A view may be by hospital, say, and each hospital may be
        linked to the death register separately. An age group or a stage is not.
        """
        region = settings_for_cohorts(self.settings).group_columns["region"]
        not_tested = (AGE_GROUP, self.settings.stage_variable, region)
        variables = [variable for variable in settings.by if variable not in not_tested]
        flaws = list(self.cohort.flaws)
        for variable in variables_to_test(self.selected, variables):
            if variable not in self._death_flaws:
                self._death_flaws[variable] = death_flaws(self.selected, variable)
            flaws += self._death_flaws[variable]
        return flaws

    def _settings_in_period(self, view: str, period: ReportPeriod) -> AnalysisSettings | None:
        """Return the settings of a view in one period, or None if too little is recorded in it.

        The patients of the years in which too little is recorded are left out, even from a window.
        """
        dates = self.recording.dates_in_period(view, period)
        if dates is None:
            return None
        recorded_dates = whole_years(*self.recording.years[view])
        if period.window:
            # A window also follows patients who were diagnosed before the period. So its dates of
            # diagnosis are all the years in which the view's variables are recorded.
            dates = None if self.recording.has_all_years(view) else recorded_dates
        settings = self.views[view].but(
            window=period.window, diagnosis_period=dates, times=period.times
        )
        if not period.is_last:
            # Only the last period has conditional survival, and curves beyond the listed times.
            settings = settings.but(conditional=(), max_follow_up=None)

        # A view is imputed even in a period that lacks nothing, as a trend must be of one method.
        if not self._is_imputed(view):
            return settings.but(imputation=None, sensitivity=Sensitivity())
        site_levels = SiteLevels(self.unit, self.cohorts)
        sensitivity = sensitivity_for_view(settings, period, self.settings, site_levels)
        return settings.but(sensitivity=sensitivity)

    @cached_property
    def _imputation_settings(self) -> ImputationSettings | None:
        """The config's imputation, without the variables that no patient of this site has.

        Such a variable has no recorded value to impute from.
        """
        imputation = self.settings.imputation
        if not imputation or not imputation.variables:
            return imputation
        listed_variables = imputation.variables
        never_recorded = {
            name
            for name in listed_variables
            if name in self.patients and self.patients[name].isna().all()
        }
        kept_names = tuple(name for name in listed_variables if name not in never_recorded)
        # The config lists the variables either as names, or as a mapping with options for each.
        return imputation.but(
            variables=(
                {name: listed_variables[name] for name in kept_names}
                if isinstance(listed_variables, dict)
                else kept_names
            ),
            visit_order=tuple(
                name for name in imputation.visit_order if name not in never_recorded
            ),
        )

    def _is_imputed(self, view: str) -> bool:
        """Return whether a view needs imputation in any of the years that it has."""
        if view not in self._is_view_imputed:
            is_in_years = is_diagnosed_in(self.patients, whole_years(*self.recording.years[view]))
            self._is_view_imputed[view] = self._needs_imputation(view, self.patients[is_in_years])
        return self._is_view_imputed[view]

    def _needs_imputation(self, view: str, patients: pd.DataFrame) -> bool:
        """Return whether some of these patients lack a variable of the view that is imputed."""
        imputation = self._imputation_settings
        if not imputation:
            return False
        with problems_at(f"{self.place}."):
            incomplete = incomplete_sources(imputation, patients, self.variables_of_view[view])
        if imputation.variables is None:
            # The config lists no variables, so every incomplete one is imputed.
            return bool(incomplete)
        return any(variable in imputation.variables for variable in incomplete)

    @cached_property
    def _imputation_models(self) -> dict[ImputationSample, Specification]:
        """Each sample of patients that the site is imputed from, with its imputation model.

        The members' samples come first. If the site's remaining patients need imputation, one more
        sample follows. It has only those patients if enough of them are complete records, and else
        the members' patients too.
        """
        models = {
            sample: member.specifications[sample.name]
            for member in self.members
            for sample in member.imputation_samples
        }
        imputed_views = [
            view for view in self.recording.years if self._needs_imputation(view, self.patients)
        ]
        first_year = min(self.recording.years[view][0] for view in imputed_views)
        last_year = max(self.recording.years[view][1] for view in imputed_views)

        cohort_of = self.cohorts.patients.__getitem__
        is_in_years = self.patients["diagnosis_year"].between(first_year, last_year).to_numpy()
        is_in_member = is_in_samples(self.patients, models, cohort_of)
        remaining_patients = self.patients[is_in_years & ~is_in_member]
        if remaining_patients.empty or not any(
            self._needs_imputation(view, remaining_patients) for view in imputed_views
        ):
            return models

        fewest_complete_records = min(
            (~self.recording.is_incomplete(view, remaining_patients)).sum()
            for view in imputed_views
        )
        has_separate_model = fewest_complete_records >= MIN_RECORDED_FOR_SEPARATE_MODEL
        sample = ImputationSample(
            unit=self.unit,
            stem=self.cohort.stem,
            cohort_digest=self.cohort.digest,
            years=(first_year, last_year),
            without=tuple(models) if has_separate_model else (),
        )
        model = self._specify(patients_of_sample(sample, cohort_of), imputed_views)
        return models | {sample: model}

    def _specify(self, patients: pd.DataFrame, views: list[str]) -> Specification:
        """Return one imputation model for these views.

        The model's strata are the first view's groups, and the levels of any imputed variable that
        patients are selected by. The other views' variables, and the period of diagnosis, are
        covariates.
        """
        imputation = self._imputation_settings
        assert imputation
        used_variables = [variable for view in views for variable in self.variables_of_view[view]]
        if DIAGNOSIS_PERIOD in patients:
            used_variables.append(DIAGNOSIS_PERIOD)
        selected_by = set(self.settings.within or ()) & set(categorical_variables(patients))
        by = list(dict.fromkeys([*self.views[views[0]].by, *sorted(selected_by)]))
        imputation = imputation.but(m=imputation.m or DEFAULT_IMPUTATIONS)
        with problems_at(f"{self.place}."):
            return specify_imputation(
                imputation, patients, list(dict.fromkeys(used_variables)), by, self.life_table.by
            )

    @cached_property
    def _combined_model(self) -> Specification:
        """The last sample's model, with every variable that any of the samples imputes.

        The site's analyses have this in their plans, to know which variables are imputed. The
        imputations themselves are drawn from each sample's model.
        """
        specifications = list(self._imputation_models.values())
        by_variable = {}
        for specification in specifications:
            by_variable.update(specification.models)
        return specifications[-1].but(variables=list(by_variable), models=by_variable)
