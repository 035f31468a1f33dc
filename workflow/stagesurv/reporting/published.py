"""Results as the report may show them. Every section takes its estimates from here alone.

Three steps lead from a table of the results to a published one:

1. `judge_table` gives each row its verdict by the report's thresholds.
2. `without_withheld` takes out the numbers that are withheld.
3. Disclosure control withholds what would give away a small count, and rounds the counts.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import COMPLETE_RECORDS, IMPUTED, METHOD_COLUMNS
from stagesurv.derived.parts import judge_table
from stagesurv.measures import AVOIDABLE_DEATHS, NET_SURVIVAL, SURVIVAL_INDEX
from stagesurv.messages import Notes
from stagesurv.messages.reliability import UNSTABLE, UNSTABLE_LATE
from stagesurv.metadata import MAIN, Scope
from stagesurv.reporting.disclosure.counts import DIED, Counts, imputed_or_derived_variables
from stagesurv.reporting.disclosure.estimates import published_rows
from stagesurv.reporting.disclosure.groups import PatientsKey, groups_with_rows, patient_keys
from stagesurv.reporting.disclosure.rates import published_rates
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.reporting.document import Cell
from stagesurv.reporting.estimates import Estimate, EstimateSet, Method, estimates_in, primary_rows
from stagesurv.reporting.language import _
from stagesurv.reporting.naming import NamedResults
from stagesurv.reporting.text import capitalised, caption, join_with_semicolons, joined, number
from stagesurv.reporting.wording import APPROACHES, MISSING_DATA, estimator_title, standard_title
from stagesurv.results import CURVES, ESTIMATES, RATE_TABLES, Results, mapped
from stagesurv.settings.report import ReportSettings
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# A mean count is rounded to so many decimals first, to be the same before and after it is saved.
COUNT_DECIMALS = 6


class PublishedResults(NamedResults):
    """The results of one analysis, site or multi-site entry, after the publication rules."""

    def __init__(
        self, results: Results, report: ReportSettings, rules: Rules | None = None
    ) -> None:
        """If `rules` is given, it is used in place of the publication rules in `report`."""
        super().__init__(results, report)
        self.rules = rules or Rules.from_config(report.publication)
        self._tables: dict[str, pd.DataFrame] = {}
        self._rows_by_method: dict[str, dict[Method, pd.DataFrame]] = {}
        self._estimates: dict[Method, EstimateSet] = {}
        self._primary_estimates: dict[tuple[str, str], EstimateSet] = {}

    # Published tables.

    def table(self, name: str = ESTIMATES) -> pd.DataFrame:
        """Return the published estimates, curves or models, or one of the RATE_TABLES.

        Groups without patients are left out, and so are the parts of a group that is too small to
        be divided. If the results have no table of this name, an empty data frame is returned.
        """
        if name not in self._tables:
            rows = self.results.tables.get(name, pd.DataFrame())
            if name in RATE_TABLES:
                rows = published_rates(self.results, name, self.rules)
            elif len(rows):
                rows = self.publish(rows[self._may_be_listed(rows)], name, is_curve=name == CURVES)
            self._tables[name] = rows
        return self._tables[name]

    def publish(self, rows: pd.DataFrame, name: str, *, is_curve: bool = False) -> pd.DataFrame:
        """Return some rows of the long table `name` after the publication rules.

        Withheld estimates lose their numbers, counts are rounded, and the columns that hold
        evidence about the patients are dropped. `is_curve` says that the rows' times are so close
        together that the step at each death could be seen.
        """
        results_with_rows = replace(self.results, tables=self.results.tables | {name: rows})
        judged_rows = judge_table(results_with_rows, name, self.rules)
        # A site's pages leave out the advice. estimates.csv is written from the results of the
        # whole entry, and so keeps it. The column `support_note` has the reasons for a verdict.
        if self.metadata.scope is Scope.SITE:
            judged_rows["support_note"] = mapped(judged_rows["support_note"], _without_advice)
        return published_rows(judged_rows, self.by, self.rules, is_curve=is_curve)

    @cached_property
    def _groups_with_rows(self) -> set[PatientsKey]:
        return groups_with_rows(self.results, self.rules)

    @property
    def has_too_few_patients(self) -> bool:
        """Whether a site has so few patients that nothing may be said about its survival."""
        return self.metadata.scope is Scope.SITE and not self._groups_with_rows

    def _may_be_listed(self, rows: pd.DataFrame) -> list[bool]:
        """Return for each row whether its group may have rows, in its site and period.

        A single analysis keeps the rows of all patients, even if there are no patients.
        """
        keeps_all_patients_row = not self.is_multi_site
        return [
            keys in self._groups_with_rows or (keeps_all_patients_row and group == ALL_PATIENTS)
            for keys, group in zip(patient_keys(rows), rows["group"], strict=True)
        ]

    def rows_by_method(self, name: str = ESTIMATES) -> dict[Method, pd.DataFrame]:
        """Return a published table's rows for each of its methods, of every scenario."""
        if name not in self._rows_by_method:
            table = self.table(name)
            method_groups = table.groupby(list(METHOD_COLUMNS), sort=False) if len(table) else ()
            self._rows_by_method[name] = {Method(*keys): rows for keys, rows in method_groups}
        return self._rows_by_method[name]

    def rows(self, method: Method, name: str = ESTIMATES) -> pd.DataFrame:
        """Return one method's rows of a published table. There may be none."""
        return self.rows_by_method(name).get(method, self.table(name).iloc[:0])

    @cached_property
    def primary_table(self) -> pd.DataFrame:
        """The published estimates of the main scenario: imputed, or else of complete records."""
        table = self.table()
        if table.empty:
            return table
        is_reported = table["missing_data"].isin(self.missing_data_kinds)
        return primary_rows(table[is_reported & (table["scenario"] == MAIN)])

    def diagnostic(self, name: str) -> pd.DataFrame:
        """Return a table of the imputation's diagnostics, such as "warnings". It may be empty.

        No publication rule has been applied to the table.
        """
        return self.results.tables.get(f"imputation_{name}", pd.DataFrame())

    # Estimates to look up. These methods ignore the site. So for a whole multi-site entry they are
    # of use only for the survival index.

    def estimates(self, method: Method) -> EstimateSet:
        """Return the estimates of exactly this method."""
        if method not in self._estimates:
            self._estimates[method] = EstimateSet(estimates_in(self.rows(method)), self.periods[-1])
        return self._estimates[method]

    def primary_estimates(self, method: Method) -> EstimateSet:
        """Return the primary estimates by this method's estimator and measure.

        Each view of a multi-site entry has its own standards and imputation. So a group's primary
        estimate has the first standard that the group has, and is imputed if an imputed one exists.
        A whole entry has primary estimates only of its index, as the others are those of its sites.
        """
        if self.metadata.scope is Scope.ENTRY and method.measure != SURVIVAL_INDEX.name:
            return EstimateSet([], self.periods[-1])
        if method.estimator_and_measure not in self._primary_estimates:
            primary_row_labels = set(self.primary_table.index)
            estimates = [
                estimate
                for other_method in self.methods
                if other_method.estimator_and_measure == method.estimator_and_measure
                for estimate in self.estimates(other_method)
                if estimate.row in primary_row_labels
            ]
            self._primary_estimates[method.estimator_and_measure] = EstimateSet(
                estimates, self.periods[-1]
            )
        return self._primary_estimates[method.estimator_and_measure]

    @cached_property
    def groups(self) -> list[Subgroup]:
        """All patients, and then each group that may have rows, in the order of the table."""
        rows = self.results.estimates
        return list(dict.fromkeys([ALL_PATIENTS, *rows.loc[self._may_be_listed(rows), "group"]]))

    # Methods.

    @property
    def imputed_variables(self) -> list[str]:
        """The variables in which values were imputed."""
        return list(self.metadata.imputed_variables)

    @cached_property
    def imputed_or_derived_variables(self) -> set[str]:
        """The variables that were imputed, and those that are derived from them."""
        return imputed_or_derived_variables(self.results)

    @property
    def missing_data_kinds(self) -> list[str]:
        """The values of `missing_data` that are reported, with the preferred one first.

        Where nothing was missing, the imputed rows only repeat those of the complete records.
        """
        return [IMPUTED, COMPLETE_RECORDS] if self.imputed_variables else [COMPLETE_RECORDS]

    @cached_property
    def methods(self) -> list[Method]:
        """The methods of the main scenario, in the table's order.

        Each imputed method comes just before the same method on the complete records.
        """
        methods_in_table = [method for method in self.rows_by_method() if method.scenario == MAIN]
        candidates = (
            replace(method, missing_data=kind)
            for method in methods_in_table
            if method.missing_data in self.missing_data_kinds
            for kind in self.missing_data_kinds
        )
        return [method for method in dict.fromkeys(candidates) if method in methods_in_table]

    @cached_property
    def primary_method(self) -> Method | None:
        """The method of the headline, or None if no estimate has a time since diagnosis.

        It is the first method of net survival, or else the first method that has such times.
        """
        methods_with_times = [
            method for method in self.methods if self.rows(method)["time"].notna().any()
        ]
        net_survival_methods = [
            method for method in methods_with_times if method.measure == NET_SURVIVAL.name
        ]
        return next(iter(net_survival_methods or methods_with_times), None)

    def is_like_primary(self, method: Method) -> bool:
        """Return whether a method has the same `standard` and `missing_data` as the primary one."""
        primary = self.primary_method
        return (
            primary is not None
            and method.missing_data == primary.missing_data
            and method.standard == primary.standard
        )

    @property
    def method_for_each_measure(self) -> list[Method]:
        """The first method for each measure that is not conditional, with the primary one first.

        Measures are told apart by their titles, so overall and cause-specific survival are two.
        """
        candidates = [self.primary_method, *(method.from_diagnosis for method in self.methods)]
        by_title: dict[str, Method] = {}
        for method in filter(None, candidates):
            by_title.setdefault(method.title, method)
        return list(by_title.values())

    def method_and_conditional_forms(self, method: Method) -> list[Method]:
        """Return a method, and its forms that are conditional on having survived some years."""
        return [other for other in self.methods if other.from_diagnosis == method]

    # Captions.

    def describe(self, method: Method, *, estimator: bool = True) -> str:
        """Return a method in words: its estimator, its standard, and imputed or complete records.

        With `estimator=False`, the estimator is not named.
        """
        parts = [estimator_title(method.estimator, self.settings)] if estimator else []
        parts.append(standard_title(method.standard))
        if self.imputed_variables:
            parts.append(_(MISSING_DATA[method.missing_data]))
        return capitalised(join_with_semicolons(parts))

    def describe_estimates(self, estimates: Iterable[Estimate | None]) -> str:
        """Return in words how some estimates were made, which may be by several methods.

        The approach (cohort, period or hybrid) is named if all the estimates have the same one.
        """
        existing_estimates = [estimate for estimate in estimates if estimate]
        methods = dict.fromkeys(estimate.method for estimate in existing_estimates)
        approaches = {estimate.approach for estimate in existing_estimates}
        parts = [estimator_title(method.estimator, self.settings) for method in methods]
        if len(approaches) == 1:
            parts.append(_(APPROACHES[approaches.pop()]))
        parts += [standard_title(method.standard) for method in methods]
        if any(method.missing_data == IMPUTED for method in methods):
            parts.append(_(MISSING_DATA[IMPUTED]))
        return capitalised(join_with_semicolons(dict.fromkeys(parts)))

    def describe_comparison(self, method: Method, references: Iterable[Subgroup]) -> str:
        """Return what a difference or the avoidable deaths compare, or "" for another measure.

        `references` are the reference groups (`versus`) of the estimates that are shown.
        """
        if not method.definition.compares:
            return ""
        reference_names = dict.fromkeys(
            self.level_name(column, reference_text)
            for reference in dict.fromkeys(references)
            for column, reference_text in reference.pairs
        )
        reference_text = joined(reference_names, "or")
        if method.measure != AVOIDABLE_DEATHS.name:
            return _("Each group minus {level}", level=reference_text)
        sentences = [
            _(
                "Deaths that each group would be spared with the net survival of {level}",
                level=reference_text,
            )
        ]
        if self.settings.window:
            sentences.append(
                _(
                    "They are among the patients diagnosed in the period, not all who were "
                    "followed in it"
                )
            )
        if method.standard != UNSTANDARDISED:
            sentences.append(_("They are summed over the standard's age groups"))
        return caption(*sentences)

    # Counts.

    @cached_property
    def counts(self) -> Counts:
        """The exact counts of a single analysis. Its cells stay blank until cell suppression."""
        return Counts(self.results)

    def flow_cell(self, step: str) -> Cell:
        """Return the cell with the number of patients at one step from the file to the analysis.

        `step` is "selected" (before the exclusions) or "diagnosed" (after them).
        """
        if self.is_multi_site:
            return self.rules.count_cell(getattr(self.metadata.flow, step))
        return self.counts.flow_cell(step)

    def count_cell(self, group: Subgroup, method: Method, column: str = "n") -> Cell:
        """Return the cell with a group's patients ("n") or "deaths" in a single analysis.

        If imputed values decide who is in the group, the count is a mean over the imputations.
        """
        conditions = list(group.pairs)
        if column == "deaths":
            conditions.append(DIED)
        # These variables decide who is in the group. `within` is the part of the selection that is
        # on imputed variables.
        deciding_variables = list(self.settings.within or ())
        if group != ALL_PATIENTS:
            deciding_variables += self.by
        depends_on_imputation = not self.imputed_or_derived_variables.isdisjoint(deciding_variables)
        if method.missing_data != IMPUTED or not depends_on_imputation:
            return self.counts.cell(conditions)

        patients, deaths = self._mean_counts.get((method.estimator, group), (0.0, 0.0))
        mean_count = deaths if column == "deaths" else patients
        if self.rules.rounds_counts:
            return self.rules.count_cell(round(mean_count, COUNT_DECIMALS))
        # The rules suppress small counts, or protect none. The patients less the deaths are the
        # survivors, so that difference must not be small either.
        reveals_survivors = column == "deaths" and self.rules.is_small(patients - deaths)
        if self.rules.is_small(mean_count) or reveals_survivors:
            return self.rules.withheld_cell()
        text = self.rules.rounded(mean_count) if self._rounds_means else number(mean_count)
        # The mean is shown only if cell suppression allows the count of the complete records.
        return self.counts.cell(conditions, instead=text)

    def rounded_count_cell(self, estimate: Estimate, column: str) -> Cell:
        """Return the cell with an estimate's patients followed ("n") or diagnosed ("n_diagnosed").

        The count is always rounded. A multi-site entry uses this method, as it has too many counts
        for cell suppression to judge together.
        """
        count = self.results.estimates.at[estimate.row, column]
        return self.rules.count_cell(round(count, COUNT_DECIMALS))

    @property
    def counts_caption(self) -> str:
        """What a table's caption must say of the cells that `count_cell` gives."""
        # `within` is the part of the selection that is on imputed variables.
        if self.imputed_or_derived_variables.isdisjoint([*self.by, *(self.settings.within or ())]):
            return self.rules.counts_note
        text = _("With imputation, a group's counts are means over the imputations")
        return f"{text}, {self.rules.rounding_note}." if self._rounds_means else f"{text}."

    @cached_property
    def _rounds_means(self) -> bool:
        """Whether the mean counts over the imputations are rounded.

        A mean count minus the count of the complete records is the number of patients who were
        imputed into the group, and that number could be small.
        """
        threshold = self.rules.hide_counts_below
        return self.rules.rounds_counts or self.counts.has_small_missing_count(self.by, threshold)

    @cached_property
    def _mean_counts(self) -> dict[tuple[str, Subgroup], tuple[float, float]]:
        """For each estimator and group, the mean patients and deaths over the imputations."""
        rows = self.results.estimates
        rows = rows[(rows["missing_data"] == IMPUTED) & (rows["scenario"] == MAIN)]
        rows = rows.drop_duplicates(["estimator", "group"])
        return {(row.estimator, row.group): (row.n, row.deaths) for row in rows.itertuples()}


def _without_advice(reasons: Notes) -> Notes:
    """Return the reasons for caution without their advice, which is meant for the analyst.

    UNSTABLE_LATE is the message UNSTABLE, followed by advice such as to use an earlier time.
    """
    return Notes.of(
        *(UNSTABLE() if reason.is_a(UNSTABLE_LATE) else reason for reason in reasons.messages)
    )
