"""Every job of a run, from the config and from what ingestion found in the data.

Each task is given only the settings that it reads, so a change reruns only what it affects.
"""

from collections.abc import Mapping
from typing import Any

from stagesurv.estimation import ESTIMATION_KEYS
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.tasks import Task, batches, overlapping, with_needs

# Starting a job costs more than an imputation does, so a job makes several.
IMPUTATIONS_PER_JOB = 10
# Written by the checkpoint, under the digest of their content.
STORED = ("cohort", "life_table")
NOT_IN_REPORT = ("execution", "validation")
Manifest = Mapping[str, Any]


def preparation_tasks(run: Run) -> tuple[Task, Task]:
    """Ingestion, and the checkpoint whose manifest decides all the rest."""
    config = run.config
    sources = {key: config.get(key) for key in ("simulate", "registry", "life_table")}
    ingest = Task("ingest", "", run.code["reading"], sources | {"inputs": run.inputs})
    merging = config["report"].get("publication", {}).get("merge_age_groups_below", 0)
    settings = {"seed": config["seed"], "analyses": config["analyses"], "merging": merging}
    settings["validation"] = config.get("validation")
    return ingest, Task("form_cohorts", "", run.code["computing"], settings, {"ingest": [ingest]})


def stored_task(kind: str, digest: str) -> Task:
    return Task(kind, "", digest)


def report_tasks(run: Run, manifest: Manifest) -> list[Task]:
    """All that follows the checkpoint, each after its needs. The last one writes the report."""
    tables = [AnalysisPlan(run, manifest, name).tables() for name in manifest["analyses"]]
    report = run.config["report"]
    code = run.code["reporting"]
    chapters = [
        Task("draw_figures", table.analysis, code, {"report": report}, {"tables": [table]})
        for table in tables
    ]
    edition = {
        "analyses": list(manifest["analyses"]),
        "config": {key: value for key, value in run.config.items() if key not in NOT_IN_REPORT},
        "inputs": run.inputs,
        "packages": run.packages,
        "registry": {
            key: manifest["registry"][key] for key in ("rows", "notes", "life_expectancy")
        },
        "skipped": manifest["skipped"],
        "simulated": "simulate" in run.config,
    }
    settings = {"edition": edition, "files": run.report_files}
    last = Task("write_report", "", code, settings, {"tables": tables, "chapters": chapters})
    return [task for task in with_needs([last]) if task.rule not in STORED]


class AnalysisPlan:
    def __init__(self, run: Run, manifest: Manifest, name: str) -> None:
        self.run, self.name = run, name
        self.about = manifest["analyses"][name]
        self.settings = self.about["settings"]
        self.cohort = stored_task("cohort", self.about["cohort"])
        self.life_table = stored_task("life_table", manifest["life_table"])
        specification = dict(self.about["imputation"] or {})
        self.m = specification.pop("m", 0)
        self.scale = specification.pop("pooling", "auto")
        self.specification = specification
        self.stream = {"seed": run.config["seed"], "analysis": name}

        window = {key: self.settings.get(key) for key in ("window", "diagnosis_period")}
        self.window = self.task("select_window", window, cohort=[self.cohort])
        self.merged = self.task(
            "merge_life_table",
            {"horizon": self.about["horizon"]},
            window=[self.window],
            life_table=[self.life_table],
        )
        self.model = self.task("fit_imputation", specification, window=[self.window])

    def task(
        self, rule: str, settings: Any, batch: range | None = None, **needs: list[Task]
    ) -> Task:
        code = self.run.code["reporting" if rule == "write_tables" else "computing"]
        patients = self.about["facts"]["diagnosed"]
        return Task(rule, self.name, code, settings, needs, batch, patients)

    @property
    def imputes(self) -> bool:
        return bool(self.specification.get("variables"))

    def imputations(self, shifts: Any = None) -> list[Task]:
        size = self._batch_size(1 if self.specification["chained"] else IMPUTATIONS_PER_JOB)
        settings = self.stream | {"specification": self.specification, "shifts": shifts}
        return [
            self.task("impute", settings, batch, window=[self.window], model=[self.model])
            for batch in batches(self.m, size)
        ]

    def pooled(self, estimator: str) -> Task:
        asked = {
            "estimator": estimator,
            "options": self.settings["estimators"][estimator],
            "analysis": {k: self.settings[k] for k in ESTIMATION_KEYS if k in self.settings},
        }
        data = {"cohort": [self.cohort], "merged": [self.merged], "life_table": [self.life_table]}
        records = self.task("estimate_records", asked, None, **data)
        needs = data | {"records": [records]}
        scenarios = [{"name": "main"}, *self.about["sensitivity"]["scenarios"]]
        overrides, fanned_out = {}, {}
        for scenario in scenarios if self.imputes else ():
            name, imputations = scenario["name"], self.imputations(scenario.get("shifts"))
            overrides[name] = scenario.get("override")
            settings = asked | {"override": overrides[name]}
            fanned_out[f"imputations {name}"] = imputations
            fanned_out[f"estimates {name}"] = [
                self.task("estimate", settings, b, imputations=overlapping(imputations, b), **needs)
                for b in batches(self.m, self._batch_size(IMPUTATIONS_PER_JOB))
            ]
        pooling = {
            "m": self.m,
            "scale": self.scale,
            "confidence_level": self.settings["confidence_level"],
            "scenarios": overrides,
        }
        return self.task("pool", asked | pooling, None, **needs, **fanned_out)

    def cause_checks(self) -> list[Task]:
        if not (asked := self.about["sensitivity"]["cause_of_death"]):
            return []
        common = self.stream | {
            "imputation": self.settings["imputation"],
            "by": self.settings["by"],
            "horizon": self.about["horizon"],
            "confidence_level": self.settings["confidence_level"],
            "scale": self.scale,
            "m": self.m,
        }
        data = {"window": [self.window], "life_table": [self.life_table]}
        tasks = [
            self.task("check_causes", common | {"check": "remove_known", "share": s}, None, **data)
            for s in asked["remove_known"]
        ]
        for check in ("reimpute_known", "reimpute_random"):
            for batch in batches(self.m, IMPUTATIONS_PER_JOB) if asked[check] else ():
                needs = data | {"imputations": overlapping(self.imputations(), batch)}
                tasks.append(self.task("check_causes", common | {"check": check}, batch, **needs))
        return tasks

    def tables(self) -> Task:
        needs = {
            "cohort": [self.cohort],
            "window": [self.window],
            "merged": [self.merged],
            "pooled": [self.pooled(estimator) for estimator in self.settings["estimators"]],
            "cause_checks": self.cause_checks(),
        }
        if self.imputes:
            settings = self.stream | {"specification": self.specification, "m": self.m}
            sources = {"window": [self.window], "imputations": self.imputations()}
            needs["model"] = [self.model]
            needs["diagnostics"] = [self.task("diagnose", settings, None, **sources)]
        return self.task("write_tables", self.about, None, **needs)

    def _batch_size(self, default: int) -> int:
        return self.run.config["execution"].get("imputations_per_job", default)
