"""The key `annual_report`, which is a short way to write one multi-site entry of `analyses`."""

from typing import Annotated, Any, Literal

import msgspec

from stagesurv.columns import SCOPE_COLUMNS
from stagesurv.errors import InputError, Problems, problems_at
from stagesurv.settings.analyses import (
    VIEWS,
    AnalysisSettings,
    Conditional,
    ConfidenceLevel,
    Estimators,
    ForEach,
    Select,
    Standardisation,
    Standards,
    Times,
    View,
    ViewOverrides,
)
from stagesurv.settings.base import Name, Positive, Range, Settings, SomeCodes, as_data
from stagesurv.settings.imputation import ImputationSettings, Share
from stagesurv.settings.multi_site import (
    AGE_GROUP,
    BY_SITE,
    CalendarPeriods,
    CalendarYear,
    CustomSiteGroups,
    Funnel,
    SiteGroupSet,
)
from stagesurv.settings.sensitivity import Sensitivity

# The name of the key, and of the entry of `analyses` that it stands for.
ANNUAL_REPORT = "annual_report"
# The rows of the survival index have this in the column `view`, so no view may be named so.
INDEX_VIEW = "index"
ADULT_AGES = Range(from_=15, to=99)
NORDCAN_AGES = Range(from_=0, to=89)
FIVE_MORE_YEARS = (Conditional(given=1, more=5), Conditional(given=5, more=5))
# The built-in views that exist only if other keys are given, with those keys.
KEYS_NEEDED_BY_VIEW = {
    "stage": "annual_report.stage",
    "region": "annual_report.region",
    "region_by_stage": "annual_report.stage and annual_report.region",
}


class AnnualView(ViewOverrides, frozen=True, kw_only=True):
    """One entry of `annual_report.views`: a new view, or changes to a built-in one.

    It has the keys of a `View`, but no defaults, so that a built-in view keeps what is not given.
    """

    periods: Literal["all", "last"] | None = None
    only_standardised: bool | None = None

    def applied_to(self, view: View) -> View:
        """Return a copy of the view, changed by the keys that the user gave in this entry."""
        keys = msgspec.structs.asdict(self)
        return view.but(**{key: value for key, value in keys.items() if value is not None})


class AnnualReport(Settings, frozen=True, kw_only=True):
    """The keys of `annual_report`."""

    # The names of the registry's variables that hold these.
    site: Name
    stage: Name | None = None
    region: Name | None = None
    morphology: Name | None = None

    site_groups: SiteGroupSet = "icd10"
    own_groups: CustomSiteGroups = {}
    levels: SomeCodes | None = None
    last_year: CalendarYear | None = None
    period_years: Positive = 5
    times: Times = (1, 5, 10)
    ages: Range | None = None
    select: Select = {}
    standards: Standards = (BY_SITE,)
    standardisation: Standardisation = "auto"
    confidence_level: ConfidenceLevel = 0.95
    estimators: Estimators = msgspec.field(default_factory=lambda: {"pohar_perme": {}})
    imputation: ImputationSettings = ImputationSettings()
    sensitivity: Sensitivity = Sensitivity()
    least_recorded: Share | None = None
    stage_range: bool = True
    overdispersion: bool = False
    views: Annotated[dict[str, AnnualView], VIEWS] | None = None

    # The standard populations of incidence and mortality. By default europe2013 and world.
    rate_standards: Standards | None = None
    # The levels of stage that count as early. By default they are found from the levels' names.
    early_stages: SomeCodes | None = None
    # For a rule that leaves rows out, whether it is for survival only or for incidence too.
    applies_to: dict[str, Literal["survival", "both"]] | None = None

    def as_entry(self) -> dict[str, Any]:
        """Return the entry of `analyses` that these keys stand for, as plain data."""
        if self.rate_standards:
            # Only such a config should pay for importing NumPy.
            from stagesurv.rates.standards import rate_standards

            # This raises an InputError now, and not when the rates are due.
            rate_standards(self.rate_standards)
        default_ages = NORDCAN_AGES if self.site_groups == "nordcan" else ADULT_AGES
        funnel = None
        if self.region:
            funnel = Funnel(variable=self.region, overdispersion=self.overdispersion)
        entry = AnalysisSettings(
            select={"age": self.ages or default_ages} | self.select,
            for_each=ForEach(
                variable=self.site,
                levels=self.levels,
                site_groups=self.site_groups,
                own_groups=self.own_groups or None,
                morphology=self.morphology,
                period=CalendarPeriods(years=self.period_years, to=self.last_year),
            ),
            times=self.times,
            confidence_level=self.confidence_level,
            standards=self.standards,
            standardisation=self.standardisation,
            estimators=self.estimators,
            imputation=self._imputation(),
            sensitivity=self.sensitivity,
            views=self._all_views(),
            funnel=funnel,
            slopes=True,
            index=True,
            stage_standardised=self.stage,
            least_recorded=self.least_recorded,
            # The default is left out, so that editions from before this key have the same settings.
            stage_range=None if self.stage_range else False,
            columns=self._fixed_columns(),
            is_annual_report=True,
            applies_to=dict(self.applies_to) if self.applies_to else None,
        )
        return dict(as_data(entry))

    def _fixed_columns(self) -> dict[str, str | None]:
        """Return the columns that every annual report has, with the variables that fill them."""
        return {"sex": "sex", AGE_GROUP: AGE_GROUP, "stage": self.stage, "region": self.region}

    def _built_in_views(self) -> dict[str, View]:
        """Return the views that a report has by default. Some need a stage or a region variable.

        `margins` adds the rows for all levels of a variable together. With `only_standardised`, a
        view gives only its stage-standardised rows.
        """
        views = {
            "sex": View(by=("sex",), conditional=FIVE_MORE_YEARS),
            "age": View(by=("sex", AGE_GROUP), margins=True, standards=("none",), periods="last"),
        }
        if self.stage:
            views["stage"] = View(by=("sex", self.stage), margins=True)
        if self.region:
            views["region"] = View(by=(self.region,), periods="last")
        if self.stage and self.region:
            views["region_by_stage"] = View(
                by=(self.region, self.stage), periods="last", only_standardised=True
            )
        return views

    def _all_views(self) -> dict[str, View]:
        """Return the built-in views with the user's changes, and then the user's new views."""
        views, problems = self._built_in_views(), Problems()
        for name, user_view in (self.views or {}).items():
            with problems.collected(), problems_at(f"{ANNUAL_REPORT}.views.{name}"):
                views[name] = user_view.applied_to(views.get(name) or _new_view(name, user_view))
                self._check_grouping_variables(name, views[name].by or ())
                _check_beside_other_views(name, views)
        problems.raise_any()
        return views

    def _check_grouping_variables(self, view_name: str, by: tuple[str, ...]) -> None:
        """Raise an InputError if a view cannot be grouped by the variables in `by`.

        A further variable gets a column of its name in the report's table, so that name must be
        free. An error's text goes on from the path of the view's key, which the caller puts before
        it.
        """
        if view_name == "sex" and by != ("sex",):
            raise InputError(
                ".by: cannot be changed, as the survival index is made from this view. Add a view "
                "with another name."
            )
        if not by:
            raise InputError(".by: needs a variable. The view `sex` has the rows for everyone.")
        columns = self._fixed_columns()
        for name in by:
            if name in columns.values():
                continue
            renaming = f"another name, as in variables: {{my_{name}: {{column: {name}}}}}."
            if name in SCOPE_COLUMNS:
                raise InputError(
                    f".by: {name!r} is also a column of the report's table. Give the variable "
                    + renaming
                )
            if columns.get(name):
                raise InputError(
                    f".by: the table's column {name!r} holds the variable {columns[name]!r}. "
                    f"Write {columns[name]!r} if you mean that. Otherwise give {name!r} {renaming}"
                )

    def _imputation(self) -> ImputationSettings | None:
        """Return the imputation settings, or None if there is nothing to impute.

        By default stage is imputed, and the cause of death if an estimator uses it. A missing
        region is not imputed, and nor is the variable of another view.
        """
        if self.imputation.variables is not None:
            return self.imputation
        # If stage is derived, as from T, N and M, its inputs are imputed in its place.
        variables = list(self.imputation.inputs_of(self.stage)) if self.stage else []
        estimators_of_views = [view.estimators or {} for view in (self.views or {}).values()]
        if any(map(_uses_cause_of_death, [self.estimators, *estimators_of_views])):
            variables.append("cause")
        return self.imputation.but(variables=tuple(variables)) if variables else None


def _check_beside_other_views(name: str, views: dict[str, View]) -> None:
    """Raise an InputError if a view would spoil what another view or the index shows.

    An error's text goes on from the path of the view's key, which the caller puts before it.
    """
    view = views[name]
    if name == "sex" and view.periods == "last":
        raise InputError(
            ".periods: cannot be changed, as the trends and the survival index are made from this "
            "view."
        )
    # The report has one gap for each group of patients.
    for other_name, other in views.items():
        have_gaps = view.differences and other.differences
        have_same_groups = set(view.by or ()) == set(other.by or ())
        if have_gaps and have_same_groups and view.differences != other.differences:
            raise InputError(
                f".differences: the view {other_name!r} compares the same groups with another "
                "reference. Keep one, or ask for the other in an entry of `analyses`."
            )


def _new_view(name: str, user_view: AnnualView) -> View:
    """Return the defaults of a view that the user adds. They resemble the built-in views.

    An error's text goes on from the path of the view's key, which the caller puts before it.
    """
    if name == INDEX_VIEW:
        raise InputError(": that name marks the rows of the survival index. Choose another.")
    if user_view.by is None:
        remedy = f"Add it, as in {{by: [{name}]}}."
        if name in KEYS_NEEDED_BY_VIEW:
            remedy = f"Add it, or get the built-in view with {KEYS_NEEDED_BY_VIEW[name]}."
        raise InputError(f": is no view of this report, so it needs the key 'by'. {remedy}")
    view = View()
    if len(user_view.by) > 1:
        view = view.but(margins=True)
    if AGE_GROUP in user_view.by:
        # One age group cannot be standardised over all of them.
        view = view.but(standards=("none",))
    return view


def _uses_cause_of_death(estimators: Estimators) -> bool:
    """Return whether there is a cause-specific estimator, or a Cox model of deaths by cause."""
    deaths_in_cox_model = estimators.get("cox", {}).get("deaths", "all")
    return "cause_specific" in estimators or deaths_in_cox_model not in ("all", ["all"])
