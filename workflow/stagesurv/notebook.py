"""The estimators as plain functions on data frames."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.combining import pooled
from stagesurv.analysis.evidence import supported, supported_tests
from stagesurv.analysis.in_memory import work_out
from stagesurv.analysis.planning import plan_analysis
from stagesurv.cohort.life_table import LifeTable, level_text
from stagesurv.columns import CAUSES
from stagesurv.errors import InputError, listed
from stagesurv.estimation.curve_times import is_reported
from stagesurv.estimation.estimators import find_estimator
from stagesurv.settings.analyses import ESTIMATION_KEYS, AnalysisSettings
from stagesurv.settings.schema import parse

ANALYSIS_ARGUMENTS = (*ESTIMATION_KEYS, "window", "confidence_level")
# Key columns that are the same in every row.
UNSAID = ["estimator", "missing_data", "scenario"]
# Estimators that need no life table still run through one.
NO_MORTALITY = pd.DataFrame({"age": [0], "year": [1], "rate": [0.0]})


def estimate(
    estimator: str,
    patients: pd.DataFrame,
    life_table: pd.DataFrame | LifeTable | None = None,
    *,
    curves: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Run one estimator on the complete records.

    `patients` has age and follow_up in years, diagnosis_date, dead, the life table's variables and
    any others used. `life_table` has age, year, rate and nothing else but its variables. Keyword
    arguments are an analysis's keys (by, times, window, standards, ...) or the estimator's options.
    With `curves`, the monthly grid is given as well as the listed times.
    """
    method = find_estimator(estimator)
    own = {key: settings.pop(key) for key in ANALYSIS_ARGUMENTS if key in settings}
    own = {key: value for key, value in own.items() if value is not None}
    analysis = parse(AnalysisSettings, own | {"estimators": {estimator: settings}})
    if life_table is None and method.needs_life_table:
        raise InputError(f"{estimator} needs a life table. Pass one as the second argument.")
    table = NO_MORTALITY if life_table is None else life_table
    if isinstance(table, pd.DataFrame):
        table = LifeTable.from_frame(table)
    patients = _patient_table(patients, analysis.by)
    plan = plan_analysis(estimator, analysis, patients, table, estimator)
    worked = work_out(plan, patients, table, seed=0)
    rows, tests = pooled(worked, estimator)
    if rows.empty:
        return supported_tests(tests).drop(columns=UNSAID)
    rows = supported(rows, worked).drop(columns=UNSAID)
    return rows if curves else rows[is_reported(rows, analysis)].reset_index(drop=True)


def as_function(estimator: str) -> Callable[..., pd.DataFrame]:
    def run(
        patients: pd.DataFrame, life_table: pd.DataFrame | LifeTable | None = None, **settings: Any
    ) -> pd.DataFrame:
        return estimate(estimator, patients, life_table, **settings)

    run.__name__ = run.__qualname__ = estimator
    run.__doc__ = f"`estimate({estimator!r}, ...)`.\n\n    {estimate.__doc__}"
    return run


def _patient_table(patients: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    needed = ("age", "diagnosis_date", "follow_up", "dead")
    if absent := [name for name in needed if name not in patients]:
        raise InputError(f"The patients lack the columns {listed(absent)}. Add or rename them.")
    table = patients.reset_index(drop=True)
    age, follow_up = (pd.to_numeric(table[c], errors="coerce") for c in ("age", "follow_up"))
    dates = table["diagnosis_date"]
    if not pd.api.types.is_datetime64_dtype(dates):
        dates = pd.to_datetime(dates.astype(str), format="ISO8601", errors="coerce")
    checks = [
        ("age", age.between(0, 125), "an age in years"),
        ("follow_up", (follow_up > 1e-9) & (follow_up < 125), "a time in years, above zero"),
        ("diagnosis_date", dates.notna(), "a date"),
        ("dead", (table["dead"].eq(0) | table["dead"].eq(1)).fillna(False), "True or False"),
    ]
    if "cause" in table:
        known = table["cause"].isin(CAUSES) | table["cause"].isna()
        checks.append(("cause", known, f"missing or one of {listed(CAUSES)}"))
    for name, valid, wanted in checks:
        if not valid.all():
            row = int(np.argmin(valid))
            raise InputError(
                f"Column {name!r}, row {patients.index[row]}: {table[name][row]} is not {wanted} "
                f"({(~valid).sum():,} such rows). Correct them, or leave them out."
            )
    text = [name for name in table if name not in needed and table[name].dtype.kind == "O"]
    changed = {name: _categories(table[name]) for name in {*text, *by} if name in table}
    if "cause" in table:
        changed["cause"] = table["cause"].astype(pd.CategoricalDtype(CAUSES))
    return table.assign(**changed).assign(
        age=age.astype(float),
        follow_up=follow_up.astype(float),
        dead=table["dead"].astype(bool),
        diagnosis_date=dates,
        diagnosis_year=dates.dt.year,
    )


def _categories(column: pd.Series) -> pd.Series:
    categorical = column.astype("category")
    return categorical.cat.rename_categories([level_text(c) for c in categorical.cat.categories])
