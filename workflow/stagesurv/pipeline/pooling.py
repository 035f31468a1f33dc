"""One estimator's results for an analysis: the complete records, and each scenario pooled."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stagesurv.estimation.analysis import Labels
from stagesurv.estimation.estimator import Curve
from stagesurv.pipeline.estimating import data_set, load_estimator, read_curves
from stagesurv.pipeline.job import Job
from stagesurv.pooling.curves import DataSets, pool_curves, pool_tests


def pooled_tables(job: Job) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of all curves, and the rows of all tests."""
    settings = job.settings
    rows, tests = [], []
    for missing_data, scenario, data_sets in _data_sets(job):
        keys = {
            "estimator": settings["estimator"],
            "missing_data": missing_data,
            "scenario": scenario,
        }
        by, level = settings["analysis"]["by"], settings["confidence_level"]
        rows.append(pool_curves(data_sets, by, settings["scale"], level).assign(**keys))
        tested = pool_tests(data_sets)
        tests.append(tested.assign(**keys)[[*keys, *tested]])
    return pd.concat(rows, ignore_index=True), pd.concat(tests, ignore_index=True)


def _data_sets(job: Job) -> Iterator[tuple[str, str, DataSets]]:
    records = read_curves(job.folders("records")[0] / "curves.parquet")
    yield "complete_records", "main", [records]
    m = job.settings["m"]
    if m and not job.settings["scenarios"]:
        # Imputation was asked for and nothing is missing: every imputation is the data as it is.
        yield "imputed", "main", [records] * m
    for scenario in job.settings["scenarios"]:
        folder = job.folders(f"estimates {scenario}")[0]
        data_sets = [read_curves(folder / f"{number}.parquet") for number in range(1, m + 1)]
        yield "imputed", scenario, _stepped_down(job, scenario, data_sets)


def _stepped_down(job: Job, scenario: str, data_sets: list[list[Curve]]) -> list[list[Curve]]:
    """Where a model failed in any imputation, estimate all of them again with a simpler one."""
    shared = job.read_json("records", "shared")
    folder, override = (
        job.folders(f"imputations {scenario}")[0],
        job.settings["scenarios"][scenario],
    )
    while shared and (failed := _failed_groups(data_sets)):
        shared = load_estimator(job, shared).simplify(failed)
        if shared is not None:
            print(f"{scenario}: a simpler model for {failed}")
            estimator = load_estimator(job, shared)
            patients = estimator.analysis.cohort.patients
            data_sets = [
                estimator.estimate(data_set(folder, number, patients, override))
                for number in range(1, len(data_sets) + 1)
            ]
    return data_sets


def _failed_groups(data_sets: Sequence[Sequence[Curve]]) -> list[Labels]:
    """Groups that have patients, but no estimate at all, in some data set."""
    failed: set[Labels] = set()
    for curves in data_sets:
        answered = {c.labels for c in curves if not np.isnan(c.estimate).all()}
        failed |= {c.labels for c in curves if c.n} - answered
    return sorted(failed)
