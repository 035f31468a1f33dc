"""Look up the figure that a placeholder quotes. It is the very cell that a table would show."""

from collections.abc import Sequence
from dataclasses import replace

from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.errors import InputError, listed
from stagesurv.measures import NET_SURVIVAL, PERCENT, SURVIVAL_INDEX
from stagesurv.messages import N_
from stagesurv.metadata import COHORT, MAIN
from stagesurv.reporting.builders.cells import estimate_cell, main_time
from stagesurv.reporting.contents import ReportSite
from stagesurv.reporting.disclosure.suppression import CellSuppression
from stagesurv.reporting.document import Cell, Footnote
from stagesurv.reporting.estimates import TIMELESS, Estimate, Method
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.site_tables import count_cell, stage_share_cell
from stagesurv.reporting.layouts.site_views import views_of
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.registry_text import placeholders as words
from stagesurv.reporting.registry_text.choosing import (
    NO_SUCH_FIGURE,
    group_of,
    narrowed,
    period_of,
    period_years,
    quoted_part,
    years_label,
)
from stagesurv.reporting.registry_text.placeholders import Placeholder
from stagesurv.reporting.registry_text.quoting_rates import (
    TABLE_OF_MEASURE,
    latest_years,
    rate_cell,
)
from stagesurv.reporting.registry_text.sites import site_spellings
from stagesurv.reporting.site_rates import SiteRates, rates_by_site
from stagesurv.reporting.text import WITHHELD
from stagesurv.reporting.user_files import name_meant
from stagesurv.settings.report import ReportSettings
from stagesurv.subgroups import Subgroup

PREDICTION = N_("A prediction, which also rests on patients who were diagnosed earlier.")


class PublishedFigures:
    """Answers placeholders from a report's published results, in the current language."""

    def __init__(
        self,
        sites: Sequence[ReportSite],
        entries: Sequence[PublishedResults],
        suppression: CellSuppression,
        report: ReportSettings,
    ) -> None:
        """`entries` are the whole multi-site entries. `suppression` knows the counts shown."""
        self._sites = sites
        self._entries = entries
        self._suppression = suppression
        analyses = [analysis for site in sites for analysis in site.analyses]
        self._rates = {
            name: rates for entry in entries for name, rates in rates_by_site(entry).items()
        }
        self.spellings = site_spellings(
            [(analysis.settings, analysis.metadata) for analysis in analyses], self._rates, report
        )

    def site_named(self, name: str) -> ReportSite | None:
        """Return the site that has this key of `spellings`, or None if it has only rates."""
        sites = [
            site
            for site in self._sites
            if name == (site.level or site.representative.metadata.entry)
        ]
        if len(sites) > 1:
            raise InputError(f"{name!r} names {len(sites)} parts of the report. Rename a level.")
        return sites[0] if sites else None

    def cell(self, placeholder: Placeholder, default_site: str | None) -> Cell:
        """Return a placeholder's text and footnotes. `default_site` is that of its file, if any."""
        measure, site_name = placeholder.measure, default_site
        if "site" in placeholder.keys:
            site_name = name_meant(placeholder.keys["site"], self.spellings, "site")
        if not placeholder.form.parts:
            return years_label(placeholder, *self._years(placeholder, site_name))
        if measure == words.INDEX:
            if "site" in placeholder.keys:
                raise InputError("the index is of all sites. Remove the key 'site'.")
            return self._survival_cell(placeholder, self._of_one_entry(placeholder, self._entries))

        site_name = site_name or self._only_site(placeholder)
        if measure in TABLE_OF_MEASURE:
            return rate_cell(placeholder, self._rates_of(placeholder, site_name))
        periods = self._of_one_entry(placeholder, self._analyses_of(site_name))
        if measure == words.STAGE_SHARE:
            return self._stage_share_cell(placeholder, periods)
        return self._survival_cell(placeholder, periods)

    def _years(self, placeholder: Placeholder, site_name: str | None) -> tuple[int, int]:
        """Return the first and last year of the period that a label is about."""
        if "of" in placeholder.keys:
            rates = self._rates_of(placeholder, site_name or next(iter(self._rates), ""))
            return latest_years(rates, placeholder.keys["of"])
        analyses = self._first_analyses()
        if site_name and self.site_named(site_name):
            analyses = self._analyses_of(site_name)
        return period_years(placeholder, self._of_one_entry(placeholder, analyses))

    def _rates_of(self, placeholder: Placeholder, site_name: str) -> SiteRates:
        """Return a site's incidence, mortality and prevalence."""
        if site_name not in self._rates:
            raise InputError("only a site of an annual report has this figure.")
        rates = self._rates[site_name]
        # This refuses the key `analysis`, if it names another entry.
        self._of_one_entry(placeholder, [rates.analysis])
        return rates

    def _only_site(self, placeholder: Placeholder) -> str:
        """Return the site of a placeholder that has none: All sites, or else the only one."""
        sites_by_entry: dict[str, list[str]] = {}
        for site in self._sites:
            for chapter in site.chapters:
                entry = chapter.last.metadata.entry
                name = site.level or site.representative.metadata.entry
                sites_by_entry.setdefault(entry, []).append(name)
        names = list(self.spellings)
        if written := placeholder.keys.get("analysis"):
            names = sites_by_entry[
                name_meant(written, dict.fromkeys(sites_by_entry, ()), "analysis")
            ]
        if ALL_SITES in names:
            return ALL_SITES
        if len(names) > 1:
            raise InputError(f"it may be of several sites. Add site= with one of {listed(names)}.")
        return names[0]

    def _analyses_of(self, site_name: str) -> list[PublishedResults]:
        """Return a site's analyses, with those of the entry of its headline first."""
        site = self.site_named(site_name)
        if site is None:
            raise InputError(f"the report has no survival of {site_name}.")
        headline_entry = site.representative.metadata.entry
        return sorted(site.analyses, key=lambda analysis: analysis.metadata.entry != headline_entry)

    def _first_analyses(self) -> list[PublishedResults]:
        """Return each multi-site entry, and then the analyses of each other entry's first site."""
        by_entry = {entry.metadata.entry: [entry] for entry in self._entries}
        for site in self._sites:
            for chapter in site.chapters:
                by_entry.setdefault(chapter.last.metadata.entry, chapter.analyses)
        return [analysis for analyses in by_entry.values() for analysis in analyses]

    @staticmethod
    def _of_one_entry(
        placeholder: Placeholder, analyses: Sequence[PublishedResults]
    ) -> list[PublishedResults]:
        """Return the analyses of the entry that is meant. It has one, or one for each period.

        By default it is the first entry. If that is not by the placeholder's variables, or lacks
        its measure, it is the only entry that fits.
        """
        by_entry: dict[str, list[PublishedResults]] = {}
        for analysis in analyses:
            by_entry.setdefault(analysis.metadata.entry, []).append(analysis)
        if not by_entry:
            raise InputError("only an annual report has this figure.")
        if "analysis" in placeholder.keys:
            names = dict.fromkeys(by_entry, ())
            return by_entry[name_meant(placeholder.keys["analysis"], names, "analysis")]

        def fits(analysis: PublishedResults) -> bool:
            variables = {*analysis.by, *map(analysis.variable_in, analysis.by)}
            measures = {*words.FORMS, *(method.measure for method in analysis.methods)}
            return variables.issuperset(placeholder.levels) and placeholder.measure in measures

        first_entry = next(iter(by_entry))
        entries = [entry for entry, periods in by_entry.items() if fits(periods[-1])]
        if first_entry in entries or not entries:
            return by_entry[first_entry]
        if len(entries) > 1:
            raise InputError(
                f"several analyses have it. Add analysis= with one of {listed(entries)}."
            )
        return by_entry[entries[0]]

    def _survival_cell(self, placeholder: Placeholder, periods: Sequence[PublishedResults]) -> Cell:
        """Return an estimate of survival, or of a measure like it. `periods` are one entry's."""
        analysis, period = period_of(placeholder, periods)
        group = group_of(placeholder, analysis)
        if analysis.has_too_few_patients:
            return Cell(_(WITHHELD))
        methods = _methods_for(placeholder, analysis)
        time = _time_of(placeholder, analysis, methods)
        estimate = _first_estimate(analysis, methods, group, time, period)
        if estimate is None:
            if _is_estimated(analysis, methods, group, time, period):
                # The group has no row, as it or a wider group has too few patients.
                return Cell(_(WITHHELD))
            raise InputError(NO_SUCH_FIGURE)
        if placeholder.part == words.COUNT:
            return self._count_cell(analysis, estimate)
        cell = estimate_cell(estimate)
        if estimate.has_value and estimate.approach != COHORT:
            # In a table, the caption names the approach.
            cell.footnotes.append(Footnote(_(PREDICTION)))
        return quoted_part(cell, placeholder.part, estimate.method.definition.unit)

    def _count_cell(self, analysis: PublishedResults, estimate: Estimate) -> Cell:
        """Return the patients of an estimate's group, as the column of its table has them."""
        if analysis.is_multi_site:
            estimates = analysis.estimates(estimate.method)
            return count_cell(analysis, estimates, estimate.group, "n_diagnosed", estimate.period)
        cell = analysis.count_cell(estimate.group, estimate.method)
        # A count that is in no table was not judged, and so is withheld.
        self._suppression.fill([cell])
        return cell

    def _stage_share_cell(
        self, placeholder: Placeholder, periods: Sequence[PublishedResults]
    ) -> Cell:
        """Return a stage's share of the patients. `periods` are one entry's analyses."""
        analysis, period = period_of(placeholder, periods)
        group = group_of(placeholder, analysis)
        columns = tuple(group.variables - {"sex"})
        if len(columns) != 1:
            raise InputError("a share is of one stage, and maybe one sex. Write it like stage=I.")
        if analysis.has_too_few_patients:
            return Cell(_(WITHHELD))
        kinds = dict.fromkeys(analysis.missing_data_kinds, ())
        missing_data = placeholder.keys.get("missing_data")
        missing_data = missing_data and name_meant(missing_data, kinds, "missing_data")
        if not analysis.is_multi_site:
            cell = self._share_of_counts(analysis, group, columns[0], missing_data)
        else:
            views = [view for view in views_of(analysis) if view.columns_besides_sex == columns]
            if not views or analysis.variable_in(columns[0]) != analysis.settings.stage_variable:
                raise InputError(NO_SUCH_FIGURE)
            cell = stage_share_cell(views[0], group, period, missing_data)
        return quoted_part(cell, words.ESTIMATE, PERCENT)

    def _share_of_counts(
        self, analysis: PublishedResults, group: Subgroup, column: str, missing_data: str | None
    ) -> Cell:
        """Return a group's share in a single analysis, from the counts that its table shows.

        The whole is the sum over the levels of `column`. If one of them is not shown, nor is the
        share, which would give it away.
        """
        if not analysis.primary_method:
            raise InputError(NO_SUCH_FIGURE)
        method = analysis.primary_method
        method = replace(method, missing_data=missing_data or method.missing_data)
        cells = {
            other: analysis.count_cell(other, method)
            for other in analysis.groups
            if other.variables == group.variables and other.without(column) == group.without(column)
        }
        self._suppression.fill(cells.values())
        counts = {other: cell.value for other, cell in cells.items() if cell.value is not None}
        if group not in counts or len(counts) < len(cells):
            return analysis.rules.withheld_cell()
        return analysis.rules.share_cell(counts[group], sum(counts.values()))


def _methods_for(placeholder: Placeholder, analysis: PublishedResults) -> list[Method]:
    """Return the methods that fit a placeholder, from the most preferred. There is at least one."""
    methods = narrowed(analysis.methods, placeholder, "estimator")
    measure = SURVIVAL_INDEX.name if placeholder.measure == words.INDEX else placeholder.measure
    if measure == words.SURVIVAL and methods:
        # As for the headline, net survival is preferred to the first measure.
        primary = analysis.primary_method if analysis.primary_method in methods else methods[0]
        has_net_survival = any(method.measure == NET_SURVIVAL.name for method in methods)
        measure = NET_SURVIVAL.name if has_net_survival else primary.measure
    if measure not in (measures := dict.fromkeys(method.measure for method in methods)):
        raise InputError(f"this analysis has no {measure!r}. It has {listed(measures) or 'none'}.")
    methods = [method for method in methods if method.measure == measure]
    return narrowed(narrowed(methods, placeholder, "standard"), placeholder, "missing_data")


def _time_of(placeholder: Placeholder, analysis: PublishedResults, methods: list[Method]) -> float:
    """Return the time that is meant. The default does not depend on what is withheld."""
    times = sorted({time for method in methods for time in analysis.estimates(method).times})
    if placeholder.time is None:
        return main_time(times)
    if placeholder.time not in times:
        choices = listed(f"{time:g}" for time in times if time != TIMELESS) or "none"
        raise InputError(f"there is no time {placeholder.time:g}. This measure has {choices}.")
    return placeholder.time


def _first_estimate(
    analysis: PublishedResults, methods: list[Method], group: Subgroup, time: float, period: str
) -> Estimate | None:
    """Return the estimate that the tables lead with, or else that of the first method with one."""
    estimate_sets = [*map(analysis.primary_estimates, methods), *map(analysis.estimates, methods)]
    estimates = (estimates.get(group, time, period) for estimates in estimate_sets)
    return next(
        (estimate for estimate in estimates if estimate and estimate.method in methods), None
    )


def _is_estimated(
    analysis: PublishedResults, methods: list[Method], group: Subgroup, time: float, period: str
) -> bool:
    """Return whether any group by the same variables is estimated, which tells of no patient."""
    rows = analysis.results.estimates
    rows = rows[
        (rows["measure"] == methods[0].measure)
        & rows["standard"].isin([method.standard for method in methods])
        & (rows["scenario"] == MAIN)
        & (rows["period"] == period)
        & (rows["time"].fillna(TIMELESS) == time)
    ]
    return any(other.variables == group.variables for other in rows["group"].unique())
