"""One site's periods and views, as one set of tables."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pandas as pd

from stagesurv.analysis.combining import Worked
from stagesurv.analysis.description import describe, describe_imputed
from stagesurv.analysis.expansion import period_name
from stagesurv.analysis.gathering.funnel import SOME_YEARS, regions
from stagesurv.analysis.gathering.slopes import slopes
from stagesurv.analysis.gathering.stages import (
    STANDARDISED,
    distribution,
    latest_mix,
    standardised,
)
from stagesurv.analysis.linkage import Linkage
from stagesurv.analysis.plan import MAIN, AnalysisPlan, Site, Unit
from stagesurv.analysis.tabulating import diagnosed_imputation, estimate_tables, stacked
from stagesurv.arrays import Values
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.selection import recorded_within
from stagesurv.cohort.window import select_window
from stagesurv.columns import EVERYONE, GATHERED_COLUMNS, KEY_COLUMNS, SITE_ROW
from stagesurv.estimation.estimator import Curve
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.limits import Limit, limits_of
from stagesurv.results import ESTIMATES, AnalysisResults
from stagesurv.settings.analyses import AnalysisSettings, Period, View
from stagesurv.settings.base import as_data, as_written

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class SiteWork:
    """All that was worked out for one site, whether by jobs or in one process."""

    unit: Unit
    patients: pd.DataFrame
    life_table: LifeTable
    # Each source's patients, by its name.
    modelled: Callable[[str], pd.DataFrame]
    # Those of the main scenario, on the rows of `patients`.
    imputations: Callable[[], Iterable[Imputation]]
    worked: Callable[[AnalysisPlan], Worked]


def tabulate_site(work: SiteWork, seed: int) -> AnalysisResults:
    assert work.unit.site
    return _SiteTables(work, work.unit.site).results(seed)


def site_name(level: str | None) -> str:
    return level or "All patients"


def gathered_settings(settings: AnalysisSettings) -> dict[str, object]:
    """With `by` as the columns that tell the gathered rows apart."""
    return dict(as_written(settings.but(by=(*GATHERED_COLUMNS[:3], *settings.gathered_columns))))


class _SiteTables:
    def __init__(self, work: SiteWork, site: Site) -> None:
        self.work, self.site, self.settings = work, site, site.settings
        self.name = site_name(work.unit.analyses[0].facts["level"])
        self.columns = self.settings.gathered_columns
        self.renamed = {own: column for column, own in self.columns.items() if own}
        self.stage = self.settings.stage_variable
        self._linkages: dict[tuple[str, ...], Linkage] = {}

    def results(self, seed: int) -> AnalysisResults:
        work, site, settings, variables = self.work, self.site, self.settings, list(self.columns)
        parts = [self._tables_of(plan) for plan in work.unit.analyses]
        names = dict.fromkeys(name for own in parts for name in own)
        tables = {name: stacked([own[name] for own in parts if name in own]) for name in names}
        keys = [*KEY_COLUMNS, "period", *variables, "versus", "time"]
        for name in (own for own in (ESTIMATES, "curves") if len(tables.get(own, ()))):
            tables[name] = tables[name].drop_duplicates(keys, ignore_index=True)
        if (estimates := tables[ESTIMATES]).empty:
            estimates = tables[ESTIMATES] = next(p[ESTIMATES] for p in parts if ESTIMATES in p)
        if settings.funnel:
            region = self.renamed[settings.funnel.variable]
            tables["regions"] = regions(
                estimates, variables, region, settings.funnel.overdispersion
            )
        if settings.slopes:
            level = settings.confidence_level
            tables["trends"] = slopes(estimates, variables, site.slots, level, site.recorded_years)
        if len(mix := self._distribution):
            # Not by another variable's name, which may be `period`.
            named = {own: self.renamed[own] for own in ("sex", self.stage) if own in self.renamed}
            tables["stage_distribution"] = self._with_site(mix.rename(columns=named))
        tables["unrecorded"] = self._with_site(
            pd.DataFrame(as_data(self.site.unrecorded)).fillna("")
        )
        facts = self._describe(tables, seed)
        filled = {name: own for name, own in tables.items() if len(own) or name == ESTIMATES}
        return AnalysisResults(work.unit.stem, gathered_settings(settings), facts, filled)

    def _with_site(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(site=self.name)[["site", *table]]

    def _tables_of(self, plan: AnalysisPlan) -> Tables:
        worked = replace(self.work.worked(plan), shared_limits=self._limits if plan.m else [])
        worked = replace(worked, linkages=self._linkages)
        view, by = plan.facts["view"], plan.settings.by
        is_first = view == next(iter(self.settings.each_view))
        only_standardised = (self.settings.views or {}).get(view, View()).only_standardised
        if self.settings.stage_standardised in by and len(self._distribution):
            place = by.index(self.settings.stage_standardised)
            worked = replace(worked, to_pool=partial(self._to_pool, place, only_standardised))
        elif only_standardised:
            return {}
        tables = {}
        for name, table in estimate_tables(worked).items():
            if name == "information" or (name == "curves" and not plan.facts["is_last"]):
                continue
            if "n" in table and name != "hazard_ratios" and by and set(by) <= set(table):
                # The first view has those of a later one's rows that are not by its last variable.
                own = is_first | (table[by[-1]] != EVERYONE) | (table["measure"] == STANDARDISED)
                table = table[own & (table["n"] > 0)]
            if len(table) or name == ESTIMATES:
                tables[name] = self._labelled(table, plan)
        return tables

    def _to_pool(self, place: int, only_standardised: bool, curves: list[Curve]) -> list[Curve]:
        own = list(standardised(curves, place, self._stage_weights))
        return own if only_standardised else [*curves, *own]

    def _labelled(self, table: pd.DataFrame, plan: AnalysisPlan) -> pd.DataFrame:
        keys = {"site": self.name} | {key: plan.facts[key] for key in GATHERED_COLUMNS[1:]}
        table = table.rename(columns=self.renamed)
        if "note" in table and (cut := self._cut_to(plan)):
            table = table.assign(note=[f"{own}; {cut}".removeprefix("; ") for own in table["note"]])
        table = table.assign(**keys, **{own: EVERYONE for own in self.columns if own not in table})
        first = [
            *(own for own in KEY_COLUMNS if own in table),
            *GATHERED_COLUMNS[:3],
            *self.columns,
        ]
        return table[list(dict.fromkeys([*first, *table]))]

    def _cut_to(self, plan: AnalysisPlan) -> str:
        used = (*plan.settings.by, *(plan.settings.within or ()))
        first, last = self.site.recorded_years[plan.facts["view"]]
        slot = next(own for own in self.site.slots if own.period == plan.facts["period"])
        years = period_name(max(first, int(slot.own.start[:4])), min(last, int(slot.own.end[:4])))
        for own in self.site.unrecorded:
            if (own.period, own.years) == (slot.period, years) and own.variable in used:
                return f"{SOME_YEARS} {years}, when {own.variable} was recorded"
        return ""

    @cached_property
    def _limits(self) -> list[Limit]:
        models = self.site.specifications.items()
        return [own for name, model in models for own in limits_of(self.work.modelled(name), model)]

    @cached_property
    def _stage_weights(self) -> dict[str, float]:
        return latest_mix(self._distribution, self.stage or "")

    @cached_property
    def _distribution(self) -> pd.DataFrame:
        plans = [own for own in self.work.unit.analyses if self.stage in own.settings.by]
        if not plans or not self.stage or self.settings.within:
            return pd.DataFrame()
        first, last = self.site.recorded_years[plans[0].facts["view"]]
        staged, patients = {own.facts["period"] for own in plans}, self.work.patients
        periods = {
            slot.period: Period(
                start=max(slot.own.start, f"{first}-01-01"), end=min(slot.own.end, f"{last}-12-31")
            )
            for slot in self.site.slots
            if slot.period in staged
        }
        level = self.settings.confidence_level
        return distribution(patients, periods, self.stage, self._stages(plans), level)

    def _stages(self, plans: list[AnalysisPlan]) -> Iterator[Values]:
        for imputation in self.work.imputations() if any(own.m for own in plans) else ():
            if self.stage in imputation.values:
                yield imputation.filled(self.work.patients)[self.stage]

    def _describe(self, tables: Tables, seed: int) -> dict[str, object]:
        """Add the tables that describe all the site's patients, and give the facts."""
        work, site, plans = self.work, self.site, self.work.unit.analyses
        horizon = max(own.settings.horizon for own in plans)
        imputed = next((own for own in plans if own.m), None)
        staged = next((own for own in plans if self.stage in own.settings.by), plans[0])
        whole = staged.settings.but(window=None, diagnosis_period=None, max_follow_up=horizon)
        cohort = merge_life_table(select_window(work.patients, None), work.life_table, horizon)
        tables |= describe(work.patients, cohort.patients, whole)
        specification = imputed and imputed.imputation
        if site.sources and (source := site.sources[-1]).stem == work.unit.stem:
            own = work.modelled(source.name)
            each = (one.among(own[SITE_ROW].to_numpy()) for one in work.imputations())
            model = site.specifications[source.name]
            diagnostics, specification = diagnosed_imputation(own, model, each, seed, source.stem)
            tables |= diagnostics
            each = (one.among(own[SITE_ROW].to_numpy()) for one in work.imputations())
            tables |= describe_imputed(own, whole, model, each)
        selected = replace(cohort, patients=recorded_within(cohort.patients, whole.within))
        kept = ("entry", "level", "simulated", "selected", "excluded", "adjusted", "diagnosed")
        facts = {key: plans[0].facts[key] for key in (*kept, "group")} | selected.facts()
        facts |= {"period": None, "in_window": len(selected.patients), "horizon": horizon}
        levels = {self.renamed[v]: own for plan in plans for v, own in plan.facts["levels"].items()}
        scenarios = {own.name: own for plan in plans for own in plan.sensitivity.scenarios}
        return facts | as_data(
            {
                "gathered": "site",
                "levels": levels,
                "described_by": whole.by,
                "views": {
                    plan.facts["view"]: [self.renamed[name] for name in plan.settings.by]
                    for plan in plans
                },
                "periods": as_written(site.slots),
                "years": site.recorded_years,
                "stage_weights": self._stage_weights if len(self._distribution) else {},
                "scenarios": [own for own in scenarios.values() if own.name != MAIN],
                "imputation": specification,
                "imputed_with": [own.stem for own in site.sources],
            }
        )
