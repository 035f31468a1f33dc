"""What the report calls an analysis and its groups, and the look that each group has."""

from dataclasses import replace

import pandas as pd

from stagesurv.analysis.description import is_stage, main_variable
from stagesurv.columns import EVERYONE
from stagesurv.reporting.figures.style import EVERYONE_LOOK, SOLID, Look, looks_of
from stagesurv.reporting.language import _, localised
from stagesurv.reporting.text import capitalised, joined, plain, span, titled
from stagesurv.reporting.wording import ALL_PATIENTS, Labels, dates
from stagesurv.results import AnalysisResults
from stagesurv.settings.report import ReportSettings

# One level, or EVERYONE, for each `by` variable.
Group = tuple[str, ...]


class Named:
    def __init__(self, results: AnalysisResults, report: ReportSettings) -> None:
        self.results, self.name = results, results.name
        self.settings, self.facts = results.typed_settings, results.facts
        self.labels = Labels(report.labels, self.facts["levels"].get("sex") or self._sexes)
        self.by = list(self.settings.by)
        self.main = main_variable(self.by)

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
