"""The plan of a run: what it will do, once the config has been checked against the data.

The plan is plain data. It is stored as JSON, and the Snakefile lays out its jobs by it. So this
module must not import pandas.
"""

from stagesurv.cohort.summary import IngestionSummary
from stagesurv.imputation.specification import Specification
from stagesurv.messages import Finding
from stagesurv.metadata import MAIN, Metadata, ReportPeriod, Scenario
from stagesurv.quality.records import Flaw, QualityCell
from stagesurv.rates.records import RateSite, StagePlan, TumourSummary
from stagesurv.settings.analyses import AnalysisSettings, Period, Window
from stagesurv.settings.base import Record
from stagesurv.settings.sensitivity import CauseChecks, Conclusion

# The name under which the working files keep a site's shared imputations.
SITE_IMPUTATIONS = "site"
# The kinds of check of imputed causes of death.
REMOVE_KNOWN, REIMPUTE_KNOWN, REIMPUTE_RANDOM = "remove_known", "reimpute_known", "reimpute_random"

# The first and the last year of diagnosis.
YearRange = tuple[int, int]
# An analysis's calendar window of follow-up, and its dates of diagnosis. None is no restriction.
AnalysisDates = tuple[Window | None, Period | None]


def settings_for_cohorts(settings: AnalysisSettings) -> AnalysisSettings:
    """Return only the settings that the cohorts and their table of quality depend on."""
    if not settings.is_multi_site:
        return settings.for_cohorts()
    region = settings.funnel.variable if settings.funnel else settings.group_columns.get("region")
    return settings.for_cohorts().but(columns={"region": region, "stage": settings.stage_variable})


class CauseCheck(Record, frozen=True, kw_only=True):
    """One check of imputed causes of death."""

    kind: str
    # The share of the known causes that REMOVE_KNOWN hides. The other kinds have none, and are made
    # in every imputation.
    share: float | None = None

    @property
    def key(self) -> str:
        """The name of the check's working files."""
        return self.kind if self.share is None else f"{self.kind}_{self.share!r}"


class SensitivityPlan(Record, frozen=True, kw_only=True):
    """The sensitivity analyses of one analysis."""

    scenarios: list[Scenario] = []
    # Each conclusion, after the name of the series of scenarios that it is judged by.
    conclusions: list[tuple[str, Conclusion]] = []
    cause_of_death: CauseChecks | None = None


class IncompleteVariables(Record, frozen=True, kw_only=True):
    """The variables with missing values that one estimator uses."""

    imputed: list[str]
    not_imputed: list[str]


class AnalysisPlan(Record, frozen=True, kw_only=True):
    """One analysis: one selection of patients in one period, with one set of grouping variables."""

    name: str
    settings: AnalysisSettings
    # As much of the results' metadata as is known before anything is estimated.
    metadata: Metadata
    imputation: Specification | None = None
    sensitivity: SensitivityPlan = SensitivityPlan()
    warnings: list[Finding] = []
    # By the name of the estimator. It is empty if the config asks for no imputation.
    incomplete_by_estimator: dict[str, IncompleteVariables] = {}
    # The variables that patients are selected by, and that are incomplete and not imputed.
    incomplete_selection: list[str] = []
    # The flaws of registration and of the life table that touch its patients.
    flaws: list[Flaw] = []
    # In a multi-site entry, the first date of diagnosis and the closing date of all its sites.
    data_dates: Period | None = None
    # For an analysis of a multi-site entry, its view and its period.
    view: str = MAIN
    report_period: ReportPeriod | None = None

    @property
    def m(self) -> int:
        """The number of imputations that are drawn, which is 0 if nothing is imputed."""
        if self.imputation and self.imputation.variables:
            return self.imputation.m
        return 0

    @property
    def scenarios(self) -> list[Scenario]:
        """The main scenario and those of the sensitivity analyses. Empty, if nothing is imputed."""
        return [Scenario(), *self.sensitivity.scenarios] if self.m else []

    @property
    def cause_checks(self) -> list[CauseCheck]:
        """The checks of imputed causes of death that the config asks for."""
        check_settings = self.sensitivity.cause_of_death
        if not check_settings:
            return []
        checks = [
            CauseCheck(kind=REMOVE_KNOWN, share=share) for share in check_settings.remove_known
        ]
        if check_settings.reimpute_known:
            checks.append(CauseCheck(kind=REIMPUTE_KNOWN))
        if check_settings.reimpute_random:
            checks.append(CauseCheck(kind=REIMPUTE_RANDOM))
        return checks

    def for_cause_checks(self) -> "AnalysisPlan":
        """Return only what the checks of causes depend on, so that no other change reruns them."""
        settings = AnalysisSettings(
            by=self.settings.by,
            within=self.settings.within,
            times=(self.settings.horizon,),
            confidence_level=self.settings.confidence_level,
            imputation=self.settings.imputation,
        )
        metadata = Metadata(entry=self.name, horizon=settings.horizon)
        return AnalysisPlan(
            name=self.name, settings=settings, metadata=metadata, imputation=self.imputation
        )


class DataSpan(Record, frozen=True, kw_only=True):
    """The years of diagnosis that a multi-site entry reports, and the day its follow-up ends."""

    first_year: int
    last_year: int
    closing_date: str
    # The first date of diagnosis in any of its sites.
    opening_date: str = ""

    @property
    def years(self) -> YearRange:
        """The first and the last year."""
        return self.first_year, self.last_year


class ImputationSample(Record, frozen=True, kw_only=True):
    """The patients of one imputation model in a multi-site entry: those of a unit in some years."""

    unit: str
    # The unit's stem, which names the model's random streams.
    stem: str
    cohort_digest: str
    years: YearRange
    # The samples whose patients are left out of this one.
    without: "tuple[ImputationSample, ...]" = ()

    @property
    def name(self) -> str:
        """The name under which the working files keep the sample's patients and its model."""
        return f"model of {self.stem}"


class RecordingGap(Record, frozen=True, kw_only=True):
    """Why a site has no estimates by a variable, or has them for only some years.

    The fields are the columns of the table `unrecorded`.
    """

    variable: str
    # None if the gap is in all the site's periods.
    period: str | None
    # "never", "too_little", "some_sites" (of a site group) or "some_years".
    why: str
    # For "some_years", the years that the period keeps, such as "2015-2017".
    years: str | None = None


class SitePlan(Record, frozen=True, kw_only=True):
    """What one site of a multi-site entry has besides its analyses."""

    settings: AnalysisSettings
    periods: list[ReportPeriod]
    # The number of its patients.
    patients: int
    # The patients of each of its imputation models. Those of the smaller sites within it are first.
    imputation_samples: list[ImputationSample]
    # The imputation model of each sample, by the sample's name.
    specifications: dict[str, Specification]
    # For each view, the years in which its variables are recorded.
    recorded_years: dict[str, YearRange]
    recording_gaps: list[RecordingGap]


class MultiSitePlan(Record, frozen=True, kw_only=True):
    """A multi-site entry, whose sites' tables are joined."""

    settings: AnalysisSettings
    span: DataSpan
    periods: list[ReportPeriod]
    # The names of its sites' units.
    units: list[str]
    # The number of rows that are in no site group, by their code.
    ungrouped: dict[str, int]
    quality: list[QualityCell] = []
    # Given for the annual report.
    tumours: TumourSummary | None = None

    @property
    def rate_sites(self) -> dict[str, RateSite]:
        """The sites that have incidence and prevalence, by the names of their units."""
        return self.tumours.sites if self.tumours else {}


class WorkUnit(Record, frozen=True, kw_only=True):
    """One site of one entry of the config, with all its analyses. Most jobs work on one unit."""

    # What the names of its analyses begin with, such as "survival_colon".
    stem: str
    # A checksum of its patients.
    cohort_digest: str
    analyses: list[AnalysisPlan]
    # For each of its estimators, the time for one data set, as a multiple of Pohar Perme's.
    efforts: dict[str, int]
    # Given if the unit belongs to a multi-site entry.
    site: SitePlan | None = None

    @property
    def tables(self) -> list[str]:
        """The names of its results. A site of a multi-site entry has one for all its analyses."""
        return [self.stem] if self.site else [analysis.name for analysis in self.analyses]

    @property
    def most_imputations(self) -> int:
        """The largest number of imputations that any of its analyses has."""
        return max(analysis.m for analysis in self.analyses)

    @property
    def analysis_dates(self) -> dict[str, AnalysisDates]:
        """The window and the dates of diagnosis of each analysis, by its name."""
        return {
            analysis.name: (analysis.settings.window, analysis.settings.diagnosis_period)
            for analysis in self.analyses
        }

    @property
    def imputation_samples(self) -> list[ImputationSample]:
        """The samples of a site's shared imputation.

        A unit outside a multi-site entry has none, because it imputes each analysis separately.
        """
        return self.site.imputation_samples if self.site else []

    @property
    def specifications(self) -> dict[str, Specification]:
        """Each imputation model, by the name of the sample or the analysis that it is for."""
        if self.site:
            return self.site.specifications
        return {
            analysis.name: analysis.imputation
            for analysis in self.analyses
            if analysis.imputation and analysis.m
        }


class Skipped(Record, frozen=True, kw_only=True):
    """Patients who are in no analysis of an entry. The fields are keys of edition.json."""

    # Who they are and why they are left out, in English.
    what: str
    patients: int


class Plan(Record, frozen=True, kw_only=True):
    """All that one run will do."""

    summary: IngestionSummary
    seed: int
    # A checksum of the life table's rates.
    life_table_digest: str
    units: dict[str, WorkUnit]
    skipped: list[Skipped]
    # The warnings about whole entries and sites. Each analysis has those about itself.
    selection_warnings: list[Finding] = []
    multi_site_entries: dict[str, MultiSitePlan] = {}
    # A checksum of the population and the deaths, if the config has them.
    counts_digest: str = ""

    @property
    def rate_sites(self) -> dict[str, RateSite]:
        """The sites that have incidence and prevalence. One without survival is not in `units`."""
        entries = self.multi_site_entries.values()
        return {unit: site for entry in entries for unit, site in entry.rate_sites.items()}

    def stage_plan(self, unit_name: str) -> StagePlan | None:
        """Return what the rates by stage of a site depend on, or None if it has none."""
        unit = self.units.get(unit_name)
        if not unit or not unit.site:
            return None
        variable = unit.site.settings.group_columns["stage"]
        by_stage = [analysis for analysis in unit.analyses if variable in analysis.settings.by]
        if not variable or not by_stage:
            return None
        years = unit.site.recorded_years[by_stage[0].view]
        return StagePlan(variable=variable, years=years, m=max(plan.m for plan in by_stage))

    @property
    def published(self) -> list[str]:
        """The names of the results in the report. A multi-site entry stands for all its sites."""
        entry_of_unit = {
            unit: name for name, entry in self.multi_site_entries.items() for unit in entry.units
        }
        names = []
        for unit_name, unit in self.units.items():
            if unit_name in entry_of_unit:
                names.append(entry_of_unit[unit_name])
            else:
                names += unit.tables
        return list(dict.fromkeys(names))

    @property
    def tables(self) -> list[str]:
        """The names of all the results: those of the units, and then of the multi-site entries."""
        of_units = [name for unit in self.units.values() for name in unit.tables]
        return [*of_units, *self.multi_site_entries]

    @property
    def warnings(self) -> list[Finding]:
        """The distinct warnings about the files, the selections and the analyses, in that order."""
        warnings = [*self.summary.warnings, *self.selection_warnings]
        for analysis in self.analyses.values():
            warnings += analysis.warnings
        return list(dict.fromkeys(warnings))

    @property
    def analyses(self) -> dict[str, AnalysisPlan]:
        """The analyses of all the units, by their names."""
        return {
            analysis.name: analysis for unit in self.units.values() for analysis in unit.analyses
        }
