"""The views of one site of a multi-site entry, each with the estimates that its pages show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from stagesurv.cohort.site_codes import is_mix_of_sites
from stagesurv.measures import NET_SURVIVAL, STAGE_STANDARDISED_SURVIVAL, SURVIVAL_INDEX
from stagesurv.reporting.builders.cells import HEADLINE_TIME, main_time
from stagesurv.reporting.builders.comparisons import (
    RegionComparison,
    Slope,
    region_comparisons,
    slopes_of,
)
from stagesurv.reporting.estimates import TIMELESS, Estimate, EstimateSet, Method
from stagesurv.reporting.published import PublishedResults
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

SEX = "sex"


@dataclass(frozen=True)
class SiteView:
    """One breakdown of a site's patients, with the method and the time that it is shown by.

    The first view of a site is its headline: all patients, and each sex.
    """

    # The results of the site, or of the whole entry for the survival index.
    analysis: PublishedResults
    # The grouping columns, which may include sex.
    columns: tuple[str, ...]
    method: Method
    # The years since diagnosis that its sentences and figures are about, or TIMELESS.
    time: float
    # A group for each sex. There are none for a site of one sex, whose figures are everyone's.
    sexes: tuple[Subgroup, ...]

    @property
    def columns_besides_sex(self) -> tuple[str, ...]:
        """The grouping columns other than sex. The headline has none."""
        return tuple(column for column in self.columns if column != SEX)

    @property
    def is_headline(self) -> bool:
        """Whether this is the view of all patients and of each sex."""
        return not self.columns_besides_sex

    @property
    def has_changing_mix_of_sites(self) -> bool:
        """Whether this is a total or a rest of sites, whose groups and periods differ in their mix.

        They are then not compared. The index, which belongs to the whole entry, fixes that mix.
        """
        return is_mix_of_sites(self.analysis.metadata.level)

    @property
    def has_times(self) -> bool:
        """Whether its measure has times since diagnosis, which life expectancy has not."""
        return self.time != TIMELESS

    @property
    def last_period(self) -> str:
        """The last period of the entry."""
        return self.analysis.periods[-1]

    @property
    def estimates(self) -> EstimateSet:
        """The site's primary estimates by this view's estimator and measure, of every view."""
        return self.analysis.primary_estimates(self.method)

    def latest_estimate(self, group: Subgroup = ALL_PATIENTS) -> Estimate | None:
        """Return a group's estimate in the last period at the view's time, if it can be shown."""
        # No period is named, because an `EstimateSet` then takes the last period of the entry.
        return self.estimates.get_if_shown(group, self.time)

    @cached_property
    def groups(self) -> list[Subgroup]:
        """The groups that are the rows of its tables."""
        return self.groups_in(self.estimates)

    def groups_in(self, estimates: EstimateSet) -> list[Subgroup]:
        """Return the groups of `estimates` that are rows of the view's tables.

        The groups of both sexes together are preferred. If there are none, the groups are by sex
        too.
        """
        if self.is_headline:
            return [ALL_PATIENTS, *self.sexes]
        groups_of_both_sexes = groups_by(self.analysis, estimates, self.columns_besides_sex)
        return groups_of_both_sexes or groups_by(self.analysis, estimates, self.columns)

    def columns_dividing(self, groups: Sequence[Subgroup]) -> list[str]:
        """Return those of the view's columns that tell these groups apart."""
        # The last group is used because the first may be all patients, which no column restricts.
        return [column for column in self.columns if column in groups[-1].variables]

    def periods_with_estimates(self, groups: Iterable[Subgroup]) -> list[str]:
        """Return the periods in which any of these groups has an estimate, from the earliest."""
        wanted_groups = set(groups)
        periods_present = {
            estimate.period for estimate in self.estimates if estimate.group in wanted_groups
        }
        return [period for period in self.analysis.periods if period in periods_present]

    @cached_property
    def slopes(self) -> dict[tuple[Subgroup, float], Slope]:
        """The slope for each of its groups and times, if the config asks for slopes."""
        if not self.analysis.settings.slopes or self.has_changing_mix_of_sites:
            return {}
        group_estimates = [estimate for estimate in self.estimates if estimate.group in self.groups]
        return slopes_of(self.analysis, group_estimates)

    @property
    def is_of_regions(self) -> bool:
        """Whether its groups are those that the config compares in a funnel plot."""
        funnel = self.analysis.settings.funnel
        variables = [self.analysis.variable_in(column) for column in self.columns_besides_sex]
        return funnel is not None and variables == [funnel.variable]

    @cached_property
    def funnel_comparisons(self) -> dict[tuple[Subgroup, float], RegionComparison]:
        """For each region and time, its comparison with all patients in the last period.

        A region that cannot be compared is left out.
        """
        funnel = self.analysis.settings.funnel
        if not funnel or not self.is_of_regions or self.has_changing_mix_of_sites:
            return {}
        (column,) = self.columns_besides_sex
        # These are the last period's estimates of each region and of all patients.
        estimates = [
            estimate
            for estimate in self.estimates
            if estimate.period == self.last_period and estimate.group.variables <= {column}
        ]
        if not any(estimate.group == ALL_PATIENTS for estimate in estimates):
            return {}
        return region_comparisons(self.analysis, estimates, column, funnel.overdispersion)

    @property
    def funnel_comparisons_at_time(self) -> dict[Subgroup, RegionComparison]:
        """Each region's comparison with all patients at the view's time."""
        return {
            group: region
            for (group, time), region in self.funnel_comparisons.items()
            if time == self.time
        }

    def with_time(self, time: float) -> "SiteView":
        """Return the view with its sentences and figures about another time."""
        return replace(self, time=time)


def groups_by(
    analysis: PublishedResults, estimates: EstimateSet, columns: Sequence[str]
) -> list[Subgroup]:
    """Return the estimates' groups by exactly these columns, in the order of their levels."""
    levels = analysis.metadata.levels

    def level_positions(group: Subgroup) -> list[int]:
        return [levels[column].index(group.level(column)) for column in columns]

    return sorted(
        (group for group in estimates.groups if group.variables == set(columns)),
        key=level_positions,
    )


def headline_view(site: PublishedResults) -> SiteView | None:
    """Return the view of all a site's patients, or None if it has no estimates over time."""
    if site.primary_method is None:
        return None
    # With no columns, `_method_for` looks for a method that has an estimate of all patients.
    return _headline(site, _method_for(site, (), site.primary_method) or site.primary_method)


def index_view(entry: PublishedResults) -> SiteView | None:
    """Return the all-cancer index as a headline view, or None if the entry has no index."""
    methods = [method for method in entry.methods if method.measure == SURVIVAL_INDEX.name]
    return _headline(entry, methods[0]) if methods else None


def index_by_region(index: SiteView) -> SiteView | None:
    """Return the view of the index by the groups of the funnel plot, or None if it has none."""
    for column in index.analysis.by:
        view = replace(index, columns=(column,), sexes=())
        if view.is_of_regions and view.groups:
            return view
    return None


def views_of(site: PublishedResults) -> list[SiteView]:
    """Return a site's views, with the headline first. It has none without estimates over time.

    Views that differ only in sex are shown as one. A view without any estimates is left out.
    """
    headline = headline_view(site)
    if headline is None:
        return []
    views = {headline.columns_besides_sex: headline}
    # A view by sex alone, or by nothing, is the headline.
    for columns_of_view in site.metadata.views.values():
        # The name of a group has its levels in the order of the table's columns. The headings must
        # have the same order, or a reader would take "1, 3" for "3, 1".
        columns = [column for column in site.by if column in columns_of_view]
        if set(columns) <= {SEX}:
            continue
        if method := _method_for(site, columns, headline.method):
            view = SiteView(site, tuple(columns), method, _main_time(site, method), headline.sexes)
            views[view.columns_besides_sex] = view
    return list(views.values())


def other_measures(view: SiteView, views: Sequence[SiteView]) -> list[Method]:
    """Return a method for each further measure that `view` shows. `views` are all the site's.

    A measure is shown only by the first view that has it. But a comparison with a reference group
    is what a view was asked for, so every view shows its comparisons. Stage-standardised survival
    is left out, as it has a column in the view's main table.
    """
    methods = []
    for method in view.analysis.method_for_each_measure:
        if method.measure == STAGE_STANDARDISED_SURVIVAL.name or method.title == view.method.title:
            continue
        estimates = view.analysis.primary_estimates(method)
        # A gap between the sexes has no row for both sexes together, so its groups are by sex too.
        views_with_measure = [
            other_view
            for other_view in views
            if set(estimates.groups).intersection(other_view.groups_in(estimates))
        ]
        showing_views = views_with_measure if method.definition.compares else views_with_measure[:1]
        if view in showing_views:
            methods.append(method)
    return methods


def conditional_forms(site: PublishedResults, method: Method) -> list[Method]:
    """Return a method, and then the methods of its conditional survival, by any standard.

    There is one for each number of years that the patients have already survived.
    """
    by_measure = {method.measure: method}
    for other_method in site.methods:
        if other_method.from_diagnosis.estimator_and_measure == method.estimator_and_measure:
            by_measure.setdefault(other_method.measure, other_method)
    return list(by_measure.values())


def _headline(analysis: PublishedResults, method: Method) -> SiteView:
    """Return the view of all patients, also by sex if two or more sexes have estimates."""
    sexes = groups_by(analysis, analysis.primary_estimates(method), [SEX])
    time = _main_time(analysis, method)
    if len(sexes) < 2:
        return SiteView(analysis, (), method, time, sexes=())
    return SiteView(analysis, (SEX,), method, time, tuple(sexes))


def _method_for(
    site: PublishedResults, columns: Sequence[str], usual_method: Method
) -> Method | None:
    """Return the method by which the groups of some columns are shown, or None if none has them.

    `usual_method` is chosen if it has estimates for these groups. But a view may have other
    estimators. Then the first method of net survival is chosen, or else the first that has times.
    """

    def sort_key(method: Method) -> tuple[bool, bool]:
        """Put net survival first, and then the measures with times. False sorts before True."""
        return method.measure != NET_SURVIVAL.name, TIMELESS in site.primary_estimates(method).times

    def has_groups(method: Method) -> bool:
        return bool(groups_by(site, site.primary_estimates(method), columns))

    if has_groups(usual_method):
        return usual_method
    candidates = [
        method for method in site.methods if method.measure != STAGE_STANDARDISED_SURVIVAL.name
    ]
    return min(filter(has_groups, candidates), key=sort_key, default=None)


def _main_time(analysis: PublishedResults, method: Method) -> float:
    """Return 5 years if any estimate is shown at that time, or else the last time with one."""
    estimates = analysis.primary_estimates(method)
    times_reached = sorted({estimate.time for estimate in estimates if estimate.has_value})
    return main_time(times_reached or estimates.times or [HEADLINE_TIME])
