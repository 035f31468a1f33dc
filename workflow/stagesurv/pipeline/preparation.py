"""Read the files, form each analysis's cohort and check it: all that `stagesurv check` does."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.registry import Ingested, ingest
from stagesurv.cohort.selection import select_patients
from stagesurv.cohort.window import select_window
from stagesurv.errors import InputError, Problems, problems_at, suggest
from stagesurv.estimation.checks import categorical_variables, check_estimation
from stagesurv.estimation.settings import horizon_of
from stagesurv.imputation.derived import add_derived
from stagesurv.imputation.specification import specify
from stagesurv.pipeline.content import digest_of, in_canonical_order
from stagesurv.pipeline.expansion import Period, file_safe_names, periods_of
from stagesurv.pipeline.run import Run, input_digests
from stagesurv.randomness import random_stream
from stagesurv.reading.codes import match_level
from stagesurv.studies.levels import levels_of
from stagesurv.studies.populations import simulate_population
from stagesurv.studies.removal import remove_by_year
from stagesurv.studies.resampling import design_study
from stagesurv.studies.scenarios import resolve_sensitivity

MOST_ANALYSES = 2000


@dataclass
class Prepared:
    """`manifest` is plain data; it names each of `cohorts` and the life table by its digest."""

    manifest: dict[str, Any]
    life_table: pd.DataFrame
    cohorts: dict[str, pd.DataFrame] = field(default_factory=dict)


def read_inputs(run: Run) -> Ingested:
    config = run.config
    if "simulate" in config:
        with tempfile.TemporaryDirectory() as folder:
            write_simulated(config["simulate"], Path(folder))
            registry = config["registry"] | {"path": ["cases.csv"]}
            return ingest(
                registry, config["life_table"] | {"path": ["life_table.csv"]}, Path(folder)
            )
    ingested = ingest(config["registry"], config["life_table"], run.base)
    if input_digests(config, run.base) != run.inputs:
        raise InputError("An input file changed while it was being read. Run the command again.")
    return ingested


def write_simulated(simulate: Mapping[str, Any], folder: Path) -> None:
    simulated = simulate_population(**simulate)
    simulated.cases.to_csv(folder / "cases.csv", index=False)
    simulated.life_table.to_csv(folder / "life_table.csv", index=False)


def prepare(config: Mapping[str, Any], ingested: Ingested) -> Prepared:
    rates = in_canonical_order(ingested.life_table)
    manifest = {"registry": ingested.summary, "life_table": digest_of(rates), "analyses": {}}
    prepared = Prepared(manifest | {"skipped": [], "set_aside": len(ingested.set_aside)}, rates)
    preparer = _Preparer(config, ingested, prepared)
    problems = Problems()
    for entry, settings in config["analyses"].items():
        with problems.collected():
            preparer.add_entry(entry, settings)
    problems.raise_any()
    if "validation" in config:
        prepared.manifest["studies"] = preparer.studies(config["validation"])
    return prepared


def _in_window(patients: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    return select_window(patients, settings.get("window"), settings.get("diagnosis_period"))


class _Preparer:
    def __init__(self, config: Mapping[str, Any], ingested: Ingested, prepared: Prepared) -> None:
        self.config, self.ingested, self.prepared = config, ingested, prepared
        with problems_at("life_table: "):
            self.life_table = LifeTable.from_frame(prepared.life_table)
        self.names: Counter[str] = Counter()

    def add_entry(self, entry: str, settings: Mapping[str, Any]) -> None:
        where = f"analyses.{entry}"
        periods = list(periods_of(settings, where))
        before = len(self.prepared.manifest["analyses"])
        cases, summary = self.ingested.cases, self.ingested.summary
        for name, level in self._levels(entry, settings, where):
            exactly = None if level is None else {settings["for_each"]["variable"]: level}
            selected = select_patients(cases, summary, settings["select"], where, exactly)
            patients, adjusted = in_canonical_order(selected.patients), list(selected.adjusted)
            if "remove" in settings and len(patients):
                rng = random_stream(self.config["seed"], name, "remove")
                patients, removed = remove_by_year(patients, settings["remove"], rng, where)
                adjusted.append(removed)
            if "imputation" in settings:
                with problems_at(f"{where}."):
                    patients = add_derived(patients, settings["imputation"])
            excluded = selected.excluded
            facts = {
                "entry": entry,
                "level": level,
                "simulated": "simulate" in self.config,
                "selected": len(patients) + sum(e["patients"] for e in excluded),
                "excluded": excluded,
                "adjusted": adjusted,
            }
            select = settings["select"] | {key: [value] for key, value in (exactly or {}).items()}
            for period in periods:
                self._add(name, {**settings, "select": select}, period, patients, facts, where)
        if len(self.prepared.manifest["analyses"]) == before:
            raise InputError(
                f"{where}: has no patients with follow-up. Check `select`, the dates and `times`."
            )

    def studies(self, validation: Mapping[str, Any]) -> dict[str, Any]:
        """By default every analysis that is by the variable is studied."""
        analyses, variable = self.prepared.manifest["analyses"], validation["variable"]
        known = {*analyses, *self.config["analyses"]}
        for name in set(validation.get("analyses", [])) - known:
            raise InputError(f"validation.analyses: no {name!r}. {suggest(name, sorted(known))}")
        studies = {}
        for name, about in analyses.items():
            settings = about["settings"]
            is_named = {name, about["facts"]["entry"]} & set(validation.get("analyses", []))
            if is_named if "analyses" in validation else variable in settings["by"]:
                patients = _in_window(self.prepared.cohorts[about["cohort"]], settings)
                where = f"validation of {name}"
                studies[name] = design_study(validation, settings, patients, self.life_table, where)
        if not studies:
            raise InputError(
                f"validation: no analysis is by {variable!r}. Set validation.variable, or name "
                "some under validation.analyses."
            )
        return studies

    def _levels(
        self, entry: str, settings: Mapping[str, Any], where: str
    ) -> Iterator[tuple[str, str | None]]:
        for_each, select = settings.get("for_each", {}), settings["select"]
        if "variable" not in for_each:
            yield entry, None
            return
        variable, summary = for_each["variable"], self.ingested.summary
        patients = select_patients(self.ingested.cases, summary, select, where).patients
        known = levels_of(patients, variable, f"{where}.for_each")
        counts = patients[variable].value_counts()
        asked = [
            self._level(patients, variable, value, f"{where}.for_each.levels")
            for value in for_each.get("levels", [])
        ]
        if unknown := int(patients[variable].isna().sum()):
            self._skip(f"{entry}: {variable} is missing", unknown)
        for level, safe in file_safe_names(asked or [v for v in known if counts[v]]).items():
            yield f"{entry}_{safe}", level

    def _skip(self, what: str, patients: int) -> None:
        self.prepared.manifest["skipped"].append({"what": what, "patients": patients})

    def _add(
        self,
        name: str,
        given: Mapping[str, Any],
        period: Period | None,
        patients: pd.DataFrame,
        facts: dict[str, Any],
        where: str,
    ) -> None:
        settings = dict(given)
        if period:
            name = f"{name}_{period.name}"
            dates = {"start": f"{period.first}-01-01", "end": f"{period.last}-12-31"}
            settings[period.kind] = dates
        in_window = _in_window(patients, settings)
        window = settings.get("window")
        is_followed = (in_window["risk_entry"] < horizon_of(settings)).any()
        if not is_followed and not (window and window["start"] > window["end"]):
            self._skip(f"{name}: no patient has follow-up", len(patients))
            return
        self._claim(name, where)
        least = self.config["report"].get("publication", {}).get("merge_age_groups_below", 0)
        settings.setdefault("merge_age_groups_below", least)
        settings["differences"] = {
            variable: self._level(patients, variable, value, f"{where}.differences")
            for variable, value in settings["differences"].items()
        }
        settings["estimators"], used = check_estimation(settings, patients, where)
        with problems_at(f"{where}: "):
            self.life_table.stratum_of(in_window)
        specification = None
        if "imputation" in settings:
            with problems_at(f"{where}."):
                specification = specify(
                    settings["imputation"],
                    in_window,
                    used,
                    settings["by"],
                    list(self.life_table.by),
                )
        registry = self.config["registry"]
        sensitivity = resolve_sensitivity(settings, specification, in_window, registry, where)
        digest = digest_of(patients)
        self.prepared.cohorts[digest] = patients
        self.prepared.manifest["analyses"][name] = {
            "cohort": digest,
            "settings": settings,
            "horizon": horizon_of(settings),
            "imputation": specification,
            "sensitivity": sensitivity,
            "facts": facts
            | {
                "period": period and period.name,
                "diagnosed": len(patients),
                "in_window": len(in_window),
                "levels": {v: list(patients[v].cat.categories) for v in settings["by"]},
            },
        }

    def _level(self, patients: pd.DataFrame, variable: str, value: Any, where: str) -> Any:
        if variable not in categorical_variables(patients):
            return value
        levels = list(patients[variable].cat.categories)
        return match_level(levels, value, where, self.ingested.summary["aliases"].get(variable))

    def _claim(self, name: str, where: str) -> None:
        # Some file systems do not tell upper from lower case, and tables/<name> is a folder too.
        folded = name.casefold().removesuffix(".csv")
        self.names[folded] += 1
        if self.names[folded] > 1:
            raise InputError(f"{where}: a second analysis would be named {name!r}. Rename one.")
        if len(self.names) > MOST_ANALYSES:
            raise InputError(f"{where}: makes over {MOST_ANALYSES:,} analyses. Narrow for_each.")
