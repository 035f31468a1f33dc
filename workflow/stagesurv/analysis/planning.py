"""Make the plan of a run: lay out each entry of the config as units of work and their analyses.

`place` is the key of the entry in the config, such as "analyses.survival". Errors and warnings
begin with it.

A `unit` is one site of one entry, and its `stem` is what the names of its analyses begin with. A
cohort's `within` is the part of its selection that is on imputed variables. Only the patients whose
recorded values meet it count as selected here.
"""

from collections.abc import Iterator
from pathlib import Path

from stagesurv.analysis.analysis_planning import has_follow_up, plan_analysis
from stagesurv.analysis.cohorts import CohortDescription, Cohorts
from stagesurv.analysis.data_warnings import unknown_level_warnings
from stagesurv.analysis.multi_site.checks import check_multi_site_entry, ineffective_key_warnings
from stagesurv.analysis.multi_site.planning import plan_site
from stagesurv.analysis.names import check_number_of_analyses, place_of
from stagesurv.analysis.periods import settings_by_period
from stagesurv.analysis.plan import AnalysisPlan, MultiSitePlan, Plan, SitePlan, Skipped, WorkUnit
from stagesurv.analysis.site_settings import settings_for_site
from stagesurv.cohort.selection import meets, patients_known_to_meet
from stagesurv.errors import InputError, Problems
from stagesurv.estimation.estimators import find_estimator
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.messages import Finding
from stagesurv.messages.cohort import quoted_list
from stagesurv.messages.rates import RULES_UNDECLARED
from stagesurv.messages.stage_rates import IN_SITU_COUNTED
from stagesurv.quality.flaw_warnings import flaw_warnings
from stagesurv.rates.early_stage import early_levels
from stagesurv.rates.records import TumourSummary
from stagesurv.reading.code_warnings import check_reported_stage
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.config import Config
from stagesurv.settings.references import references_of


def make_plan(
    config: Config, cohorts: Cohorts, base: Path | None = None, *, place: str | None = None
) -> Plan:
    """Check the config against the cohorts, and return all that a run will do.

    An InputError lists the problems of all the entries.

    Args:
        config: The whole config.
        cohorts: The cohorts of its entries.
        base: The config's folder. Without it, no reference life table is read.
        place: What errors and warnings name in place of an entry's key in the config.
    """
    planner = _Planner(config, cohorts)
    problems = Problems()
    for entry, settings in config.analyses.items():
        with problems.collected():
            planner.add_entry(entry, settings, place or place_of(entry, settings))
    problems.raise_any()
    planner.warnings += unknown_level_warnings(config.registry, planner.units.values())
    stages = {settings.stage_standardised for settings in config.analyses.values()}
    for name, variable in config.registry.variables.items():
        if name in stages:
            levels = list(cohorts.index.summary.levels.get(name, ()))
            planner.warnings += check_reported_stage(name, variable, levels)
    plan = Plan(
        summary=cohorts.index.summary,
        seed=config.seed,
        life_table_digest=cohorts.index.life_table_digest,
        units=planner.units,
        skipped=planner.skipped,
        selection_warnings=planner.warnings,
        multi_site_entries=planner.multi_site_entries,
    )
    if base is None or not any(references_of(config)):
        return plan
    # Only a plan with a reference life table should pay for importing the readers.
    from stagesurv.analysis.reference_tables import with_reference_tables

    return with_reference_tables(plan, config, cohorts, base)


class _Planner:
    """Collects the units of one entry after another."""

    def __init__(self, config: Config, cohorts: Cohorts) -> None:
        self.config = config
        self.cohorts = cohorts
        self.life_table = LifeTable.from_frame(cohorts.rates)
        self.units: dict[str, WorkUnit] = {}
        self.multi_site_entries: dict[str, MultiSitePlan] = {}
        self.skipped = list(cohorts.index.skipped)
        self.warnings = list(cohorts.index.warnings)
        self._names_in_use: set[str] = set()

    def add_entry(self, entry: str, settings: AnalysisSettings, place: str) -> None:
        """Plan the units of one entry. It is an error if none of them has an analysis."""
        if settings.merge_age_groups_below is None:
            # The entry does not set this key, so it takes the report's.
            default = self.config.report.publication.merge_age_groups_below
            settings = settings.but(merge_age_groups_below=default or 0)
        if settings.is_multi_site:
            units = self._plan_multi_site_entry(entry, settings, place)
        else:
            units = self._plan_ordinary_entry(entry, settings, place)
        if not units:
            raise InputError(
                f"{place}: has no patients with follow-up. Check `select`, the dates and `times`."
            )
        self.units |= units

    def _plan_ordinary_entry(
        self, entry: str, settings: AnalysisSettings, place: str
    ) -> dict[str, WorkUnit]:
        """Return the units that have an analysis, of an entry that is not a multi-site one."""
        by_period = settings_by_period(settings, place)
        units = {}
        for name, cohort in self.cohorts.units_of(entry).items():
            analyses = list(self._plan_periods(name, by_period, place))
            if analyses:
                units[name] = self._make_unit(cohort, analyses)
        return units

    def _plan_periods(
        self, unit: str, by_period: dict[str | None, AnalysisSettings], place: str
    ) -> Iterator[AnalysisPlan]:
        """Yield an analysis for each period in which some of a unit's patients are followed."""
        cohort, patients = self.cohorts.index.units[unit], self.cohorts.patients[unit]
        selected = patients_known_to_meet(patients, cohort.within)
        for period, settings in by_period.items():
            name = f"{cohort.stem}_{period}" if period else cohort.stem
            if not has_follow_up(selected, settings):
                self._skip_without_follow_up(name, unit)
                continue
            self._reserve_name(name, place)
            analysis = plan_analysis(
                name,
                self._settings_for(unit, settings, place),
                patients,
                self.life_table,
                place,
                # The variables whose levels the config lists are taken to be in that order.
                ordered_variables=self.cohorts.index.summary.declared,
                incomplete_selection=cohort.incomplete_selection,
                cohort_flaws=cohort.flaws,
            )
            yield analysis.but(metadata=analysis.metadata.but(period=period))

    def _plan_multi_site_entry(
        self, entry: str, settings: AnalysisSettings, place: str
    ) -> dict[str, WorkUnit]:
        """Check a multi-site entry, keep its plan, and return the units that have an analysis."""
        check_multi_site_entry(settings, place)
        self.warnings += ineffective_key_warnings(settings, place)
        if self.config.report.publication.counts == "suppressed":
            raise InputError(
                f"report.publication.counts: `suppressed` cannot protect {place}, whose sites, "
                "periods and views overlap. Remove the key, so that counts are rounded."
            )
        cohorts = self.cohorts.units_of(entry)
        planned_units = self._plan_sites(cohorts, settings, place)
        # The sites were planned with the members first, and now get their usual order back.
        units = {name: planned_units[name] for name in cohorts if name in planned_units}
        if units:
            self._reserve_name(entry, place)
            # All the sites have the same span and the same periods.
            first_unit = next(iter(units))
            span, site = cohorts[first_unit].span, units[first_unit].site
            assert span and site
            tumours = self.cohorts.index.tumours if settings.is_annual_report else None
            self.multi_site_entries[entry] = MultiSitePlan(
                settings=settings,
                span=span,
                periods=site.periods,
                units=list(units),
                ungrouped=self.cohorts.index.ungrouped.get(entry, {}),
                quality=self.cohorts.index.quality[entry],
                tumours=tumours,
            )
            if tumours:
                self._check_rates(tumours, place)
            self.warnings += flaw_warnings(
                (cohorts[name].level, flaw)
                for name, unit in units.items()
                for analysis in unit.analyses
                for flaw in analysis.flaws
            )
        return units

    def _check_rates(self, tumours: TumourSummary, place: str) -> None:
        """Check the annual report's early stages, and warn of rules that may spoil incidence."""
        report = self.config.annual_report
        if report and report.early_stages:
            # This raises an InputError for a level that the registry lacks.
            early_levels(next(iter(tumours.sites.values())).stage_levels, report.early_stages)
        in_situ = {level for site in tumours.sites.values() for level in site.in_situ_stages}
        if report and (stages := in_situ - {str(level) for level in report.early_stages or ()}):
            message = IN_SITU_COUNTED(stages=quoted_list(sorted(stages)))
            self.warnings.append(Finding(f"{place}.stage", message))
        if tumours.undeclared_rules and self.config.population:
            message = RULES_UNDECLARED(rules=quoted_list(tumours.undeclared_rules))
            self.warnings.append(Finding(place, message))

    def _plan_sites(
        self, cohorts: dict[str, CohortDescription], settings: AnalysisSettings, place: str
    ) -> dict[str, WorkUnit]:
        """Return the unit of each site of a multi-site entry that has an analysis."""
        units: dict[str, WorkUnit] = {}
        unrecorded_variables = []
        # A site group uses the imputations of its members, which are the smaller site groups within
        # it. So the members are planned first.
        for name in sorted(cohorts, key=lambda name: len(cohorts[name].members)):
            cohort, patients = cohorts[name], self.cohorts.patients[name]
            if patients_known_to_meet(patients, cohort.within).empty:
                self._skip_without_follow_up(cohort.stem, name)
                continue
            members = [units[member].site for member in cohort.members if member in units]
            site, analyses = plan_site(
                name,
                self._settings_for(name, settings, place),
                self.cohorts,
                self.life_table,
                [member for member in members if member],
                place,
            )
            if analyses:
                self._reserve_name(cohort.stem, place)
                units[name] = self._make_unit(cohort, analyses, site)
            elif site.recording_gaps:
                # The site has no analysis because too few of its patients have a variable recorded.
                variable = site.recording_gaps[0].variable
                unrecorded_variables.append(variable)
                what = f"{cohort.stem}: too few have {variable} recorded"
                self.skipped.append(Skipped(what=what, patients=len(patients)))
            else:
                self._skip_without_follow_up(cohort.stem, name)
        if unrecorded_variables and not units:
            raise InputError(
                f"{place}: too few patients have {unrecorded_variables[0]!r} recorded for any "
                "figure. Check its codes, or lower `least_recorded`."
            )
        return units

    def _settings_for(self, unit: str, settings: AnalysisSettings, place: str) -> AnalysisSettings:
        """Return the entry's settings for one unit, and keep the warnings about what it lacks."""
        settings, warnings = settings_for_site(settings, unit, self.cohorts, place)
        self.warnings += warnings
        return settings

    def _make_unit(
        self, cohort: CohortDescription, analyses: list[AnalysisPlan], site: SitePlan | None = None
    ) -> WorkUnit:
        """Return the unit of one cohort. Only a unit of a multi-site entry is given a `site`."""
        estimators = [name for analysis in analyses for name in analysis.settings.estimators]
        return WorkUnit(
            stem=cohort.stem,
            cohort_digest=cohort.digest,
            analyses=[self._with_cohort_metadata(analysis, cohort) for analysis in analyses],
            efforts={name: find_estimator(name).effort for name in estimators},
            site=site,
        )

    def _with_cohort_metadata(
        self, analysis: AnalysisPlan, cohort: CohortDescription
    ) -> AnalysisPlan:
        """Add the entry, the site and the exclusions of its cohort to an analysis's metadata."""
        flow = analysis.metadata.flow
        excluded_patients = sum(step.patients for step in cohort.excluded)
        metadata = analysis.metadata.but(
            entry=cohort.entry,
            level=cohort.level,
            simulated=bool(self.config.simulate),
            site_group=cohort.site_group,
            flow=flow.but(
                selected=flow.diagnosed + excluded_patients,
                excluded=cohort.excluded,
                adjusted=cohort.adjusted,
            ),
        )
        return analysis.but(metadata=metadata)

    def _skip_without_follow_up(self, name: str, unit: str) -> None:
        """Record that the analysis or the site called `name` is left out for lack of follow-up."""
        within = self.cohorts.index.units[unit].within
        what = f"{name}: no patient has follow-up"
        if within:
            what += f" and the {' and '.join(within)} asked for"
        # The patients who lack an imputed variable count too, as imputation might select them.
        count = int(meets(self.cohorts.patients[unit], within, or_lacks=True).sum())
        self.skipped.append(Skipped(what=what, patients=count))

    def _reserve_name(self, name: str, place: str) -> None:
        """Raise an InputError if other results would be saved under the same file name."""
        # Some file systems do not tell upper from lower case, and tables/<name> is a folder too.
        file_name = name.casefold().removesuffix(".csv")
        if file_name in self._names_in_use:
            raise InputError(f"{place}: a second analysis would be named {name!r}. Rename one.")
        self._names_in_use.add(file_name)
        check_number_of_analyses(len(self._names_in_use), place)
