"""One analysis as the report may show it. Sections take their estimates from here alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from stagesurv.analysis.description import is_stage, main_variable
from stagesurv.columns import EVERYONE, KEY_COLUMNS
from stagesurv.publication.grounds import INSTEAD
from stagesurv.reporting.document import Cell
from stagesurv.reporting.figures.style import (
    EVERYONE_LOOK,
    SOLID,
    Look,
    looks_of,
)
from stagesurv.reporting.language import _, localised
from stagesurv.reporting.publication.counts import (
    DIED,
    Counts,
    claim,
    conditions_of,
    filled_variables,
)
from stagesurv.reporting.publication.rows import published_rows
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.text import capitalised, joined, number, plain, span, titled
from stagesurv.reporting.wording import (
    ALL_PATIENTS,
    MISSING_DATA,
    Labels,
    Measure,
    dates,
    estimator_title,
    measure_of,
    standard_title,
)
from stagesurv.results import ESTIMATES, AnalysisResults
from stagesurv.settings.report import ReportSettings

# One level, or EVERYONE, for each `by` variable.
Group = tuple[str, ...]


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


class Published:
    def __init__(
        self, results: AnalysisResults, report: ReportSettings, rules: Rules | None = None
    ) -> None:
        self.results, self.name = results, results.name
        self.settings, self.facts = results.typed_settings, results.facts
        self.rules = rules or Rules.from_config(report.publication)
        self.labels = Labels(report.labels, self.facts["levels"].get("sex") or self._sexes)
        self.by = list(self.settings.by)
        self.main = main_variable(self.by)
        self._tables: dict[str, dict[Method, pd.DataFrame]] = {}

    @property
    def _sexes(self) -> list[str]:
        by_year = self.results.tables.get("by_year")
        return (
            [] if by_year is None else list(by_year["level"][by_year["variable"] == "sex"].unique())
        )

    @property
    def analysis_name(self) -> str:
        """As in estimates.csv."""
        return self.facts["entry"] if self.gathered else self.name

    @property
    def gathered(self) -> str | None:
        """Which of a gathered entry's results these are: a site's, or the whole entry's."""
        return self.facts.get("gathered")

    @property
    def approaches(self) -> list[str]:
        if self.gathered:
            return [own["approach"] for own in self.facts["periods"]]
        return ["period" if self.settings.window else "cohort"]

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
        return capitalised("; ".join(parts))

    @property
    def intervals(self) -> str:
        level = localised(f"{100 * self.settings.confidence_level:g}")
        return _("{level}% confidence intervals", level=level)

    @property
    def bands(self) -> str:
        return _("Bands are {intervals}", intervals=self.intervals)

    def with_intervals(self, how: str) -> str:
        return _("{method}; with {intervals}", method=how, intervals=self.intervals)

    @property
    def patients_title(self) -> str:
        return _("Patients followed") if self.settings.window else _("Patients")

    def flow_cell(self, step: str) -> Cell:
        if self.gathered:
            return self.rules.count_cell(self.facts[step])
        return claim(self.counts.flow[step], last=True)

    @cached_property
    def groups(self) -> list[Group]:
        """Those with patients, in the tables' order."""
        rows = self.results.tables[ESTIMATES]
        return list(dict.fromkeys([self.everyone, *self.groups_of(rows[rows["n"] > 0])]))

    @property
    def everyone(self) -> Group:
        return (EVERYONE,) * len(self.by)

    def groups_of(self, rows: pd.DataFrame) -> list[Group]:
        return list(zip(*(rows[name] for name in self.by), strict=True)) or [()] * len(rows)

    def group_name(self, group: Group, only: list[str] | None = None) -> str:
        own = {v: level for v, level in zip(self.by, group, strict=True) if v in (only or self.by)}
        if group == self.everyone:
            return _(ALL_PATIENTS)
        names = [
            _("any {variable}", variable=self.labels.variable(v))
            if level == EVERYONE
            else self.labels.level(v, level)
            for v, level in own.items()
        ]
        return ", ".join(names)

    def series_name(self, group: Group) -> str:
        level = group[self.by.index(self.main)] if self.main else EVERYONE
        return _(ALL_PATIENTS) if level == EVERYONE else self.labels.level(self.main or "", level)

    def panel_name(self, group: Group) -> str:
        others = [name for name in self.by if name != self.main]
        return self.group_name(group, others) if others else ""

    def level_looks(self, variable: str, levels: list[str]) -> dict[str, Look]:
        return looks_of([self.labels.level(variable, own) for own in levels], is_stage(variable))

    @property
    def looks(self) -> dict[str, Look]:
        """By a level's place among all the registry's, so that it is the same in every chapter."""
        if not self.main:
            return {_(ALL_PATIENTS): replace(EVERYONE_LOOK, dashes=SOLID, width=1.5)}
        own = self.level_looks(self.main, self.facts["levels"][self.main])
        return {_(ALL_PATIENTS): replace(EVERYONE_LOOK, band=False), **own}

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

    @property
    def entry_title(self) -> str:
        if self.settings.is_annual_report:
            return _("Annual report")
        own = self.settings.title or capitalised(self.facts["entry"].replace("_", " "))
        return plain(own)

    @property
    def level_title(self) -> str:
        if self.facts["level"] is None:
            return ""
        return self.level_name(self.settings.each_variable or "", self.facts["level"])

    def level_name(self, variable: str, level: str) -> str:
        """Of the variable that tells the sites apart, whatever it is called."""
        labelled = self.labels.level(variable, level)
        return _(level) if labelled == level else labelled

    @property
    def subject(self) -> str:
        """The title without the period."""
        if self.level_title and self.settings.title:
            return titled(self.level_title, self.entry_title)
        return self.level_title or self.entry_title

    @property
    def period_title(self) -> str:
        return (self.facts["period"] or "").replace("-", "–")

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.subject, self.period_title]))

    @property
    def by_phrase(self) -> str:
        names = joined(map(self.labels.variable, self.by))
        return " " + _("by {variables}", variables=names) if self.by else ""

    @property
    def scope(self) -> str:
        """Who is counted and when."""
        if self.gathered:
            periods = [own["own"] for own in self.facts["periods"]]
            years = span(periods[0]["start"][:4], periods[-1]["end"][:4])
            return _("Patients diagnosed in {years}", years=years)
        by_year = self.results.tables["by_year"]
        diagnosed = by_year.loc[by_year["population"] == "in_window", "year"]
        first_to_last, window = span(diagnosed.min(), diagnosed.max()), self.settings.window
        if not window:
            return _("Patients diagnosed in {years}", years=first_to_last)
        return _(
            "Patients diagnosed in {years} and followed during {period}",
            years=first_to_last,
            period=dates(window),
        )
