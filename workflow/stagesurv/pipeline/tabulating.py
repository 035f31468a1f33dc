"""Gather one analysis's pooled rows, descriptions and diagnostics into its tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from stagesurv.columns import ESTIMATE_COLUMNS, KEY_COLUMNS
from stagesurv.estimation.settings import is_reported
from stagesurv.pipeline.job import Job, read_frame
from stagesurv.pooling.information import missing_information
from stagesurv.reporting.description import describe
from stagesurv.results import ESTIMATES, AnalysisResults
from stagesurv.studies.tipping import tipping_points


def gather_results(job: Job) -> AnalysisResults:
    about = job.settings
    settings, sensitivity = about["settings"], about["sensitivity"]
    columns = [*KEY_COLUMNS, *settings["by"], *ESTIMATE_COLUMNS]
    rows = _joined([folder / "rows.parquet" for folder in job.folders("pooled")])
    rows = rows[columns] if len(rows) else pd.DataFrame(columns=columns, dtype=object)
    details, plain = rows[rows["term"] != ""], rows[rows["term"] == ""].drop(columns="term")
    estimates = plain[is_reported(plain, settings)]
    checks = [
        job.run.work / task.folder / f"{name}.parquet"
        for task in job.task.needs["cause_checks"]
        for name in task.batch or ["rows"]
    ]
    tables = {
        "curves": plain[plain["time"].notna()],
        "models": details.drop(columns=["time", "at_risk", "smallest_age_group", "versus"]),
        "tests": _joined([folder / "tests.parquet" for folder in job.folders("pooled")]),
        "information": missing_information(estimates),
        "tipping": tipping_points(estimates, sensitivity),
        "cause_checks": _joined(checks),
        **describe(job.read("cohort", "patients"), job.read("window", "patients"), settings),
    }
    for folder in job.folders("diagnostics"):
        for name in job.read_json("diagnostics", "summary")["tables"]:
            tables[f"imputation_{name}"] = read_frame(folder / f"{name}.parquet")
    facts = about["facts"] | job.read_json("merged", "facts")
    facts |= {"horizon": about["horizon"], "scenarios": sensitivity["scenarios"]}
    facts["imputation"] = _imputation_facts(job)
    filled = {name: table for name, table in tables.items() if len(table)}
    return AnalysisResults(job.task.analysis, settings, facts, {ESTIMATES: estimates} | filled)


def _imputation_facts(job: Job) -> dict[str, Any] | None:
    specification = job.settings["imputation"]
    if not job.folders("model"):
        return specification and specification | {"notes": ["Nothing is missing."]}
    notes = (
        job.read_json("model", "model")["notes"] + job.read_json("diagnostics", "summary")["notes"]
    )
    return specification | {"notes": list(dict.fromkeys(notes))}


def _joined(paths: list[Path]) -> pd.DataFrame:
    frames = [frame for frame in map(read_frame, paths) if len(frame)]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
