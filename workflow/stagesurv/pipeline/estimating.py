"""Estimation as jobs see it: the estimator, the data sets, and their curves on disk."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stagesurv.cohort.follow_up import Cohort
from stagesurv.cohort.life_table import LifeTable
from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.estimator import Curve, Estimator, Shared
from stagesurv.estimation.estimators import find_estimator
from stagesurv.estimation.settings import make_analysis
from stagesurv.imputation.imputation import Imputation
from stagesurv.pipeline.job import Job, read_frame, read_table
from stagesurv.studies.overrides import apply_override

ARRAYS = ("times", "estimate", "variance", "at_risk", "covariance")


def load_estimator(job: Job, shared: Shared | None = None) -> Estimator:
    asked = job.settings["analysis"]
    life_table = LifeTable.from_frame(job.read("life_table", "rates"))
    cohort = Cohort(job.read("merged", "patients"), life_table)
    is_internal = any(isinstance(s, dict) and "diagnosed_in" in s for s in asked["standards"])
    diagnosed = job.read("cohort", "patients") if is_internal else cohort.patients
    analysis = make_analysis(cohort, asked, diagnosed)
    return find_estimator(job.settings["estimator"])(analysis, job.settings["options"], shared)


def read_imputation(folder: Path, number: int) -> Imputation:
    return Imputation.from_cells(read_frame(folder / f"{number}.parquet"))


def data_set(folder: Path, number: int, patients: pd.DataFrame, override: Any = None) -> Filled:
    return apply_override(read_imputation(folder, number).filled(patients), patients, override)


def curves_table(curves: list[Curve]) -> pa.Table:
    """One row per curve."""
    columns = {}
    for name in (field.name for field in fields(Curve)):
        values = [getattr(curve, name) for curve in curves]
        if name in ARRAYS:
            flat = [None if v is None else np.ravel(v).astype(float) for v in values]
            columns[name] = pa.array(flat, pa.list_(pa.float64()))
        elif name in ("labels", "notes"):
            columns[name] = pa.array([list(v) for v in values], pa.list_(pa.string()))
        else:
            columns[name] = pa.array(values)
    return pa.table(columns)


def read_curves(path: Path) -> list[Curve]:
    table = read_table(path)
    rows = table.drop_columns(list(ARRAYS)).to_pylist()
    for name in ARRAYS:
        for row, values in zip(rows, _arrays(table[name].combine_chunks()), strict=True):
            row[name] = values
    for row in rows:
        row["labels"] = tuple(row["labels"])
        if row["covariance"] is not None:
            row["covariance"] = row["covariance"].reshape(len(row["estimate"]), -1)
    return [Curve(**row) for row in rows]


def _arrays(column: pa.ListArray) -> Iterator[np.ndarray | None]:
    values, offsets = column.values.to_numpy(), column.offsets.to_numpy()
    for row, present in enumerate(column.is_valid().to_pylist()):
        yield values[offsets[row] : offsets[row + 1]] if present else None
