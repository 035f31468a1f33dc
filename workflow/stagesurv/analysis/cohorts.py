"""Each unit's patients, in an order that does not depend on the files'."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from stagesurv.analysis.content import digest_of, in_canonical_order
from stagesurv.analysis.expansion import check_count, file_safe_names
from stagesurv.analysis.plan import Skipped
from stagesurv.analysis.sensitivity.removal import remove_by_year
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.selection import Ingested, Selected, select_patients
from stagesurv.cohort.summary import Summary
from stagesurv.errors import Doubt, Problems, problems_at
from stagesurv.estimation.checks import levels_of
from stagesurv.imputation.derived import add_derived
from stagesurv.randomness import random_stream
from stagesurv.reading.codes import match_level
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Record


class Formed(Record, frozen=True, kw_only=True):
    entry: str
    level: str | None
    stem: str
    digest: str
    # Each a list of {"reason", "patients"}.
    excluded: list[dict[str, Any]]
    adjusted: list[dict[str, Any]]


class CohortIndex(Record, frozen=True, kw_only=True):
    summary: Summary
    # The digest of the rates.
    life_table: str
    units: dict[str, Formed]
    skipped: list[Skipped]
    doubts: list[Doubt] = []


@dataclass(frozen=True)
class Cohorts:
    index: CohortIndex
    rates: pd.DataFrame
    patients: Mapping[str, pd.DataFrame]


def form_cohorts(entries: Mapping[str, AnalysisSettings], ingested: Ingested, seed: int) -> Cohorts:
    rates = in_canonical_order(ingested.life_table)
    with problems_at("life_table: "):
        LifeTable.from_frame(rates)
    former, problems = _Former(ingested, seed), Problems()
    for entry, settings in entries.items():
        with problems.collected():
            # The rest is left out here too, as a change to it does not form the cohorts again.
            former.add(entry, settings.for_cohorts())
    problems.raise_any()
    index = CohortIndex(
        summary=ingested.summary,
        life_table=digest_of(rates),
        units=former.units,
        skipped=former.skipped,
    )
    return Cohorts(index, rates, former.patients)


class _Former:
    def __init__(self, ingested: Ingested, seed: int) -> None:
        self.cases, self.summary, self.seed = ingested.cases, ingested.summary, seed
        self.units: dict[str, Formed] = {}
        self.patients: dict[str, pd.DataFrame] = {}
        self.skipped: list[Skipped] = []
        self._selections: dict[str, Selected] = {}

    def add(self, entry: str, settings: AnalysisSettings) -> None:
        where = f"analyses.{entry}"
        levels = self._levels(entry, settings, where)
        check_count(len(self.units) + len(levels), where)
        for stem, level in levels.items():
            selected = self._selected(settings, level, where)
            patients, adjusted = selected.patients, list(selected.adjusted)
            if settings.remove and len(patients):
                rng = random_stream(self.seed, stem, "remove")
                patients, removed = remove_by_year(patients, settings.remove, rng, where)
                adjusted.append(removed)
            if settings.imputation:
                with problems_at(f"{where}."):
                    patients = add_derived(patients, settings.imputation)
            # Two entries may share a stem, if their periods tell their analyses apart.
            unit = stem + "+" * sum(
                own.stem.casefold() == stem.casefold() for own in self.units.values()
            )
            self.patients[unit] = patients
            self.units[unit] = Formed(
                entry=entry,
                level=level,
                stem=stem,
                digest=digest_of(patients),
                excluded=selected.excluded,
                adjusted=adjusted,
            )

    def _selected(self, settings: AnalysisSettings, level: str | None, where: str) -> Selected:
        """Entries for the same site share its patients."""
        variable = settings.each_variable
        exactly = {variable: level} if variable and level is not None else None
        key = repr((settings.select, exactly))
        if key not in self._selections:
            own = select_patients(self.cases, self.summary, settings.select, where, exactly)
            self._selections[key] = replace(own, patients=in_canonical_order(own.patients))
        return self._selections[key]

    def _levels(self, entry: str, settings: AnalysisSettings, where: str) -> dict[str, str | None]:
        each = settings.for_each
        if not each or not each.variable:
            return {entry: None}
        patients = select_patients(self.cases, self.summary, settings.select, where).patients
        known = levels_of(patients, each.variable, f"{where}.for_each")
        counts, aliases = patients[each.variable].value_counts(), self.summary.aliases
        asked = [
            match_level(known, value, f"{where}.for_each.levels", aliases.get(each.variable))
            for value in each.levels or ()
        ]
        if unknown := int(patients[each.variable].isna().sum()):
            what = f"{entry}: {each.variable} is missing"
            self.skipped.append(Skipped(what=what, patients=unknown))
        names = file_safe_names(asked or [level for level in known if counts[level]])
        return {f"{entry}_{safe}": level for level, safe in names.items()}
