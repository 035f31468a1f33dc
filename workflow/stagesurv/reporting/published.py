"""One analysis as the report may show it. Sections take their estimates from here alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from stagesurv.columns import KEY_COLUMNS
from stagesurv.publication.grounds import INSTEAD
from stagesurv.reporting.document import Cell
from stagesurv.reporting.language import _
from stagesurv.reporting.naming import Group, Named
from stagesurv.reporting.publication.counts import (
    DIED,
    Counts,
    claim,
    conditions_of,
    filled_variables,
)
from stagesurv.reporting.publication.rows import published_rows
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.text import capitalised, clauses, number
from stagesurv.reporting.wording import (
    MISSING_DATA,
    Measure,
    estimator_title,
    measure_of,
    standard_title,
)
from stagesurv.results import ESTIMATES, AnalysisResults
from stagesurv.settings.report import ReportSettings


@dataclass(frozen=True)
class Method:
    """The keys of one set of estimates."""

    estimator: str
    measure: str
    missing_data: str
    scenario: str
    standard: str

    @property
    def shown(self) -> Measure:
        return measure_of(self.estimator, self.measure)


class Published(Named):
    def __init__(
        self, results: AnalysisResults, report: ReportSettings, rules: Rules | None = None
    ) -> None:
        super().__init__(results, report)
        self.rules = rules or Rules.from_config(report.publication)
        self._tables: dict[str, dict[Method, pd.DataFrame]] = {}

    def rows(self, method: Method, table: str = ESTIMATES) -> pd.DataFrame:
        """From the estimates, curves or models, after the rules."""
        return self.table(table).get(method, pd.DataFrame())

    def table(self, name: str = ESTIMATES) -> dict[Method, pd.DataFrame]:
        if name not in self._tables:
            self._tables[name] = {}
            rows = self.results.tables.get(name, pd.DataFrame())
            if len(rows):
                rows = rows[pd.Series(self.groups_of(rows), rows.index).isin(self.groups)]
                shown = published_rows(rows, self.by, self.rules, curves=name == "curves")
                if self.gathered == "site":
                    # Advice for the analyst, who has it in estimates.csv.
                    shown["note"] = shown["note"].str.replace(f". {INSTEAD}", "", regex=False)
                grouped = shown.groupby(list(KEY_COLUMNS), sort=False)
                self._tables[name] = {Method(*keys): own for keys, own in grouped}
        return self._tables[name]

    def diagnostic(self, name: str) -> pd.DataFrame:
        """A table of imputation.diagnostics, before any rule; empty if there is none."""
        return self.results.tables.get(f"imputation_{name}", pd.DataFrame())

    @cached_property
    def counts(self) -> Counts:
        return Counts(self.results)

    @property
    def imputed_variables(self) -> list[str]:
        return list((self.facts["imputation"] or {}).get("variables", []))

    @cached_property
    def methods(self) -> list[Method]:
        """Of the main scenario. Where nothing was missing, the imputed rows say nothing new."""
        kinds = ["imputed"] * bool(self.imputed_variables) + ["complete_records"]
        found = [m for m in self.table() if m.scenario == "main" and m.missing_data in kinds]
        order = list(dict.fromkeys(replace(m, missing_data="") for m in found))
        return sorted(
            found,
            key=lambda m: (order.index(replace(m, missing_data="")), kinds.index(m.missing_data)),
        )

    @cached_property
    def lead(self) -> Method | None:
        """The headline: the first estimator of net survival, with the first standard."""
        timed = [m for m in self.methods if self.rows(m)["time"].notna().any()]
        return next((m for m in timed if m.measure == "net_survival"), timed[0] if timed else None)

    def like_lead(self, method: Method) -> bool:
        assert self.lead
        return (method.missing_data, method.standard) == (
            self.lead.missing_data,
            self.lead.standard,
        )

    def describe(self, method: Method, *, estimator: bool = True) -> str:
        parts = [estimator_title(method.estimator, self.settings)] * estimator
        parts.append(standard_title(method.standard))
        parts += [_(MISSING_DATA[method.missing_data])] * bool(self.imputed_variables)
        return capitalised(clauses(parts))

    def flow_cell(self, step: str) -> Cell:
        if self.gathered:
            return self.rules.count_cell(self.facts[step])
        return claim(self.counts.flow[step], last=True)

    @cached_property
    def groups(self) -> list[Group]:
        """Those with patients, in the tables' order."""
        rows = self.results.tables[ESTIMATES]
        return list(dict.fromkeys([self.everyone, *self.groups_of(rows[rows["n"] > 0])]))

    def count_cell(self, group: Group, method: Method, column: str = "n") -> Cell:
        """The group's patients or deaths; in imputed rows, their mean over the imputations."""
        conditions = conditions_of(self.by, group) + [DIED] * (column == "deaths")
        forming = [*(self.settings.within or ()), *self.by * (group != self.everyone)]
        if method.missing_data != "imputed" or filled_variables(self.results).isdisjoint(forming):
            return self.counts.cell(conditions)
        means = self._mean_counts[method.estimator].get(group, {"n": 0.0, "deaths": 0.0})
        mean, alive = means[column], means["n"] - means["deaths"]
        if self.rules.rounds_all:
            return self.rules.count_cell(round(mean, 6))
        if self.rules.is_small(mean) or (column == "deaths" and self.rules.is_small(alive)):
            return self.rules.hidden_cell()
        text = self.rules.rounded(mean) if self._rounds_means else number(mean)
        return self.counts.cell(conditions, instead=text)

    @property
    def counts_caption(self) -> str:
        if filled_variables(self.results).isdisjoint([*self.by, *(self.settings.within or ())]):
            return self.rules.counts_note
        text = _("With imputation, a group's counts are means over the imputations")
        return text + f", {self.rules.rounding_note}" * self._rounds_means + "."

    @cached_property
    def _rounds_means(self) -> bool:
        least = self.rules.hide_counts_below
        return self.rules.rounds_all or self.counts.has_small_unknown(self.by, least)

    @cached_property
    def _mean_counts(self) -> dict[str, dict[Group, dict[str, float]]]:
        rows = self.results.tables[ESTIMATES]
        rows = rows[(rows["missing_data"] == "imputed") & (rows["scenario"] == "main")]
        rows = rows.drop_duplicates(["estimator", *self.by])
        return {
            str(name): dict(zip(self.groups_of(own), own.to_dict("records"), strict=True))
            for name, own in rows.groupby("estimator")
        }
