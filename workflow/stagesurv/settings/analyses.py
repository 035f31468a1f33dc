"""The keys of one entry of `analyses`."""

import calendar
from datetime import date
from typing import Annotated, Any, Literal

from msgspec import field

from stagesurv.columns import TIME_DECIMALS
from stagesurv.settings.base import (
    INTERNAL,
    Code,
    Count,
    Date,
    Name,
    Names,
    Positive,
    Range,
    Settings,
    SomeCodes,
    Years,
    must,
)
from stagesurv.settings.imputation import ImputationSettings, Share
from stagesurv.settings.multi_site import (
    AGE_GROUP,
    CalendarPeriods,
    CalendarYear,
    CustomSiteGroups,
    Funnel,
    SiteGroupSet,
)
from stagesurv.settings.sensitivity import Removal, Sensitivity

MONTHS_PER_YEAR = 12
# The settings that an estimate depends on, besides its patients and its estimator's options.
ESTIMATION_KEYS = (
    "by",
    "margins",
    "times",
    "max_follow_up",
    "conditional",
    "differences",
    "standards",
    "standardisation",
    "merge_age_groups_below",
)


class Period(Settings, frozen=True, kw_only=True):
    """A span of calendar time that includes its first and its last day."""

    start: Date
    end: Date

    @property
    def entering_from(self) -> str:
        """The first date of diagnosis of the patients who are followed from their diagnosis.

        Patients who were diagnosed earlier can only enter late. Here it is the period's start.
        """
        return self.start


class Window(Period, frozen=True, kw_only=True):
    """The follow-up that a period analysis uses. With a `lag`, it is a hybrid analysis."""

    lag: Annotated[float, must(minimum=0, maximum=100, hint="It is in years.")] | None = None

    @property
    def entering_from(self) -> str:
        """The first date of diagnosis of the patients who are followed from their diagnosis.

        It is the window's start, moved back by the lag in whole months.
        """
        start = date.fromisoformat(self.start)
        lag_months = round(MONTHS_PER_YEAR * (self.lag or 0))
        months_since_year_0 = MONTHS_PER_YEAR * start.year + start.month - 1 - lag_months
        year, months_into_year = divmod(months_since_year_0, MONTHS_PER_YEAR)
        month = months_into_year + 1
        _, days_in_month = calendar.monthrange(year, month)
        return date(year, month, min(start.day, days_in_month)).isoformat()


class PeriodSeries(Settings, frozen=True, kw_only=True):
    """Windows or periods of diagnosis of equal length, counted back from the year `to`."""

    from_: CalendarYear = field(name="from")
    to: CalendarYear
    years: Positive
    # The years from one period's start to the next one's. By default they do not overlap.
    step: Positive | None = None


class ForEach(Settings, frozen=True, kw_only=True):
    """The key `for_each`, which repeats an analysis for each level, each period, or both."""

    rules_across_keys = {
        "minProperties": 1,
        "not": {
            "anyOf": [
                {"required": ["window", "diagnosis_period"]},
                {"required": ["window", "period"]},
                {"required": ["diagnosis_period", "period"]},
            ]
        },
        "dependentRequired": {
            key: ["variable"] for key in ("levels", "site_groups", "own_groups", "morphology")
        },
        "hint": "Give a variable, and one of window, diagnosis_period and period.",
    }

    variable: Name | None = None
    levels: SomeCodes | None = None
    window: PeriodSeries | None = None
    diagnosis_period: PeriodSeries | None = None
    period: CalendarPeriods | None = None
    site_groups: SiteGroupSet | None = None
    own_groups: CustomSiteGroups | None = None
    morphology: Name | None = None

    @property
    def has_groups(self) -> bool:
        """Whether the variable's levels are put into site groups."""
        return bool(self.site_groups or self.own_groups)


class CustomStandard(Settings, frozen=True, kw_only=True):
    """An age standard that is not built in: the patients of one year, or weights of age groups."""

    rules_across_keys = {
        "if": {"type": "object"},
        "then": {
            "oneOf": [
                {
                    "required": ["diagnosed_in"],
                    "not": {"anyOf": [{"required": ["name"]}, {"required": ["weights"]}]},
                },
                {
                    "required": ["name", "age_groups", "weights"],
                    "not": {"required": ["diagnosed_in"]},
                },
            ],
            "hint": "Give diagnosed_in, or else name, age_groups and weights.",
        },
    }

    diagnosed_in: int | None = None
    name: Name | None = None
    # The age at which each group but the first starts.
    age_groups: tuple[Annotated[float, must(exclusiveMinimum=0)], ...] | None = None
    weights: tuple[Annotated[float, must(minimum=0)], ...] | None = None


class Conditional(Settings, frozen=True, kw_only=True):
    """Asks for survival for `more` years, among those who have survived `given` years."""

    given: Years
    more: Years


CutPoints = Annotated[tuple[float, ...], must(minItems=1, maxItems=30, uniqueItems=True)]


class Banding(Settings, frozen=True, kw_only=True):
    """How the descriptive tables cut a number into bands."""

    rules_across_keys = {"maxProperties": 1, "hint": "Give either bands or up_to."}

    # The values at which bands start, or else those with which they end.
    bands: CutPoints | None = None
    up_to: CutPoints | None = None


class Describe(Settings, frozen=True, kw_only=True):
    """The key `describe`, which sets the rows and the columns of the descriptive tables."""

    variables: Annotated[
        Names | dict[str, Banding] | None,
        must(hint="Write it as [age, stage] or as {age: {bands: [60, 75]}, stage: {}}."),
    ] = None
    columns: Annotated[Names, must(minItems=1, maxItems=6)] | None = None
    patients: Literal["analysed", "diagnosed"] = "analysed"
    percentages: Literal["columns", "rows"] = "columns"


# Each variable with a value, a list of values or ICD ranges, or a range of numbers.
Select = dict[str, Code | SomeCodes | Range]
By = Annotated[Names, must(maxItems=6)]
Times = Annotated[tuple[Years, ...], must(minItems=1, maxItems=1000)]
Standards = Annotated[tuple[str | CustomStandard, ...], must(minItems=1)]
Standardisation = Literal["auto", "weighted_mean", "individual_weights"]
ConfidenceLevel = Annotated[
    float, must(minimum=0.5, exclusiveMaximum=1, hint="Give a proportion, such as 0.9.")
]
Differences = Annotated[
    dict[str, Code],
    must(
        maxProperties=1,
        hint="Name one `by` variable and its reference level, such as {stage: Localised}.",
    ),
]
# Each estimator's options stay plain data here, as their type is in the estimator's module.
Estimators = Annotated[
    dict[str, dict[str, Any]], must(minProperties=1, hint="Write it as {pohar_perme: {}}.")
]
# The rules of the key `views`.
VIEWS = must(
    minProperties=1,
    maxProperties=20,
    propertyNames={
        "pattern": r"^[a-z][a-z0-9_]{0,39}\Z",
        "hint": "Use small letters, digits and '_'.",
    },
)


class ViewOverrides(Settings, frozen=True, kw_only=True):
    """The keys of an entry that one of its views may set differently."""

    by: By | None = None
    margins: bool | None = None
    standards: Standards | None = None
    conditional: tuple[Conditional, ...] | None = None
    differences: Differences | None = None
    estimators: Estimators | None = None

    def places_of_keys(self, place_of_view: str) -> dict[str, str]:
        """Return the path in the config under which each key that this view sets is written.

        That is `place_of_view` for them all. An error about such a key then points to the view, and
        not to its entry.
        """
        given_keys = [
            key for key in ViewOverrides.__struct_fields__ if getattr(self, key) is not None
        ]
        return dict.fromkeys(given_keys, place_of_view)


class View(ViewOverrides, frozen=True, kw_only=True):
    """One breakdown of a multi-site entry. A key that is not given is the entry's."""

    periods: Literal["all", "last"] = "all"
    # Whether it gives only its stage-standardised rows.
    only_standardised: bool = False


class AnalysisSettings(Settings, frozen=True, kw_only=True):
    """One entry of `analyses`, or one of the single analyses into which an entry is expanded."""

    title: str | None = None
    select: Select = {}
    window: Window | None = None
    # Set for each period of `for_each`.
    diagnosis_period: Annotated[Period | None, INTERNAL] = None
    # The part of `select` that is on imputed variables. It is applied in each imputed data set.
    within: Annotated[dict[str, tuple[str, ...] | Range] | None, INTERNAL] = None
    for_each: ForEach | None = None
    by: By = ()
    margins: bool = False
    times: Times = (1, 5, 10)
    max_follow_up: Years | None = None
    confidence_level: ConfidenceLevel = 0.95
    standards: Standards = ("none",)
    standardisation: Standardisation = "auto"
    merge_age_groups_below: Count | None = None
    conditional: tuple[Conditional, ...] = ()
    differences: Differences = {}
    estimators: Estimators = field(default_factory=lambda: {"pohar_perme": {}})
    imputation: ImputationSettings | None = None
    sensitivity: Sensitivity = Sensitivity()
    remove: Removal | None = None
    describe: Describe | None = None

    # Any of these keys, or for_each.period, makes the entry a multi-site one.
    views: Annotated[dict[str, View], VIEWS] | None = None
    funnel: Funnel | None = None
    # Whether to estimate the slopes of the trends, and the survival index.
    slopes: bool | None = None
    index: bool | None = None
    # The variable that holds stage, if survival is to be standardised by it.
    stage_standardised: Name | None = None
    # The share with stage recorded, below which a year has no figures by stage.
    least_recorded: Share | None = None
    # With False, a multi-site entry gives no range for other assumptions about the unstaged.
    stage_range: bool | None = None
    # Each grouping column of the multi-site table, with the variable that fills it.
    columns: dict[str, Name | None] | None = None

    is_annual_report: Annotated[bool | None, INTERNAL] = None
    # The annual report's key of this name.
    applies_to: Annotated[dict[str, str] | None, INTERNAL] = None
    # Set by `for_cohorts`, which leaves out the keys that make an entry a multi-site one.
    from_multi_site_entry: Annotated[bool | None, INTERNAL] = None

    @property
    def is_multi_site(self) -> bool:
        """Whether the entry imputes once per site, and joins all its results in one table."""
        return bool(
            self.from_multi_site_entry
            or (self.for_each and self.for_each.period)
            or self.views
            or self.funnel
            or self.slopes
            or self.index
            or self.stage_standardised
            or self.least_recorded is not None
            or self.columns
        )

    @property
    def view_settings(self) -> dict[str, "AnalysisSettings"]:
        """Each view's name, with its settings as an ordinary analysis.

        A view has the entry's settings, changed by the keys that the view gives. An entry without
        `views` has a single view, which is named "main".
        """
        entry_settings = self.but(views=None, funnel=None, slopes=None, index=None, columns=None)
        settings_by_view = {}
        for name, view in (self.views or {"main": View()}).items():
            overrides = {key: getattr(view, key) for key in ViewOverrides.__struct_fields__}
            given_overrides = {key: value for key, value in overrides.items() if value is not None}
            settings_by_view[name] = entry_settings.but(**given_overrides)
        return settings_by_view

    @property
    def variables_of_views(self) -> list[str]:
        """The grouping variables (`by`) of all the views, each once."""
        return list(dict.fromkeys(name for view in self.view_settings.values() for name in view.by))

    @property
    def group_columns(self) -> dict[str, str | None]:
        """Each grouping column of the multi-site table, with the variable that fills it, if any.

        A grouping variable that the key `columns` does not mention gets a column of its name.
        """
        columns = self.columns or {}
        other_variables = [name for name in self.variables_of_views if name not in columns.values()]
        return columns | {name: name for name in other_variables}

    @property
    def stage_variable(self) -> str | None:
        """The variable that holds stage, or None if there is none.

        It is the one that `stage_standardised` names, or else the one that fills the first grouping
        column with "stage" in its name.
        """
        if self.stage_standardised:
            return self.stage_standardised
        for column, variable in self.group_columns.items():
            if "stage" in column.casefold():
                return variable
        return None

    @property
    def last_time(self) -> float:
        """The latest time since diagnosis that an estimate is asked for."""
        conditional_ends = [interval.given + interval.more for interval in self.conditional]
        return round(float(max([*self.times, *conditional_ends])), TIME_DECIMALS)

    @property
    def horizon(self) -> float:
        """The time since diagnosis at which follow-up is cut."""
        return round(float(self.max_follow_up or self.last_time), TIME_DECIMALS)

    @property
    def to_impute(self) -> tuple[str, ...]:
        """The variables that the config asks to impute, whether or not they have missing values.

        They are those of `imputation.variables`, or else the grouping variables.
        """
        if not self.imputation:
            return ()
        return tuple(self.by if self.imputation.variables is None else self.imputation.variables)

    @property
    def for_each_variable(self) -> str | None:
        """The variable of `for_each`, whose levels are usually the sites."""
        return self.for_each.variable if self.for_each else None

    @property
    def has_internal_standard(self) -> bool:
        """Whether an age standard is made from the patients who were diagnosed in some year."""
        return any(
            isinstance(standard, CustomStandard) and standard.diagnosed_in
            for standard in self.standards
        )

    def for_estimator(self, name: str) -> "AnalysisSettings":
        """Return only the settings that one estimator's results depend on.

        A change to any other key then does not make a run estimate them again.
        """
        estimation_settings = {key: getattr(self, key) for key in ESTIMATION_KEYS}
        estimators = {name: self.estimators[name]}
        # `within` is the part of the selection of patients that is on imputed variables.
        return AnalysisSettings(**estimation_settings, within=self.within, estimators=estimators)

    def for_cohorts(self) -> "AnalysisSettings":
        """Return only the settings that decide who the patients are.

        A change to any other key then does not make a run form the cohorts again.
        """
        # A grouping variable is kept only if it selects patients, divides them into sites, or is
        # the age group, which is added to a cohort when it is formed.
        variables_affecting_cohorts = (*self.select, self.for_each_variable, AGE_GROUP)
        for_each, imputation = None, None
        if self.for_each:
            # A cohort has the patients of all periods, so the series of periods do not matter.
            for_each = self.for_each.but(window=None, diagnosis_period=None)
        if self.imputation:
            imputation = ImputationSettings(
                derived=self.imputation.derived, variables=self.imputation.variables
            )
        return AnalysisSettings(
            select=self.select,
            by=tuple(
                name for name in self.variables_of_views if name in variables_affecting_cohorts
            ),
            for_each=for_each,
            imputation=imputation,
            remove=self.remove,
            is_annual_report=self.is_annual_report,
            applies_to=self.applies_to,
            from_multi_site_entry=self.is_multi_site or None,
        )
