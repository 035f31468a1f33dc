"""Counts that describe an analysis's patients. Nothing is withheld yet."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.characteristics import (
    MISSING,
    characteristics,
    imputation_comparisons,
    levels_asked,
    summaries,
)
from stagesurv.cohort.selection import recorded_within
from stagesurv.columns import EVERYONE
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.specification import Specification
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.description import Describe

AGE_EDGES = (-np.inf, 45, 55, 65, 75, np.inf)
AGE_GROUPS = ("Under 45", "45 to 54", "55 to 64", "65 to 74", "75 and over")


def describe(
    diagnosed: pd.DataFrame, in_window: pd.DataFrame, settings: AnalysisSettings
) -> dict[str, pd.DataFrame]:
    """These tables and those of `characteristics.py`. A blank level stands for a missing value.

    groups     patients and deaths in each combination of the `by` variables
    baseline   each characteristic within each `group`, a level of the main variable
    by_year    each variable by year, among all the `diagnosed` and those `in_window`

    All but the `diagnosed` count as the estimates do, within the window and up to the horizon.
    Where each imputation selects its own patients, they count those of the complete records.
    """
    diagnosed, in_window = (recorded_within(own, settings.within) for own in (diagnosed, in_window))
    if period := settings.diagnosis_period:
        diagnosed = diagnosed[diagnosed["diagnosis_date"].between(period.start, period.end)]
    horizon, by = settings.horizon, settings.by
    followed = in_window[in_window["risk_entry"] < horizon]
    died = followed["risk_death"] & (followed["risk_exit"] <= horizon)
    variables = _described(in_window, settings)
    return {
        "groups": _groups(followed, died, by),
        "baseline": _baseline(followed, died, variables, main_variable(by)),
        "by_year": _by_year({"diagnosed": diagnosed, "in_window": followed}, variables),
        **_as_asked(diagnosed, followed.assign(dead=died), settings),
    }


def describe_imputed(
    modelled: pd.DataFrame,
    settings: AnalysisSettings,
    model: Specification,
    imputations: Iterable[Imputation],
) -> dict[str, pd.DataFrame]:
    if (asked := settings.describe) is None:
        return {}
    variables = asked.variables or ["age", *_described(modelled, settings)]
    return imputation_comparisons(modelled, variables, asked, model, imputations)


def main_variable(by: Sequence[str]) -> str | None:
    """The one whose levels share a panel and are told apart by colour."""
    return next((name for name in by if is_stage(name)), by[-1] if by else None)


def is_stage(variable: str) -> bool:
    return "stage" in variable.casefold()


def _described(patients: pd.DataFrame, settings: AnalysisSettings) -> list[str]:
    imputed = settings.imputation.variables if settings.imputation else None
    asked = ["sex", *settings.by, *(imputed or ())]
    asked += ["cause"] if "cause_specific" in settings.estimators else []
    return [
        name
        for name in dict.fromkeys(asked)
        if name in patients and isinstance(patients[name].dtype, pd.CategoricalDtype)
    ]


def _as_asked(
    diagnosed: pd.DataFrame, followed: pd.DataFrame, settings: AnalysisSettings
) -> dict[str, pd.DataFrame]:
    """Without `describe`, only the summary of age by the main variable and sex."""
    asked, main = settings.describe or Describe(), main_variable(settings.by)
    patients = diagnosed if asked.patients == "diagnosed" else followed
    usual = [name for name in ("sex", main) if name and name in patients]
    names = asked.columns or (usual if settings.describe else usual[:1])
    columns = levels_asked(patients, names, asked)
    variables = levels_asked(
        patients, asked.variables or ["age", *_described(patients, settings)], asked
    )
    numbers = [k for k, own in variables.items() if own.is_number and k != "diagnosis_year"]
    tables = {"summaries": summaries(patients, numbers, columns, main)}
    if settings.describe:
        tables["characteristics"] = characteristics(patients, variables, columns)
    return tables


def _with_missing(values: pd.Series) -> pd.Series:
    return values.cat.add_categories(MISSING).fillna(MISSING)


def _groups(patients: pd.DataFrame, died: pd.Series, by: Sequence[str]) -> pd.DataFrame:
    if not by:
        return pd.DataFrame({"n": [len(died)], "deaths": [int(died.sum())]})
    grouped = died.groupby([_with_missing(patients[name]) for name in by], observed=True)
    return grouped.agg(n="size", deaths="sum").reset_index().astype(dict.fromkeys(by, str))


def _baseline(
    patients: pd.DataFrame, died: pd.Series, variables: list[str], main: str | None
) -> pd.DataFrame:
    group = _with_missing(patients[main]) if main else pd.Series(EVERYONE, patients.index)
    columns = {"age": pd.cut(patients["age"], AGE_EDGES, right=False, labels=AGE_GROUPS)}
    columns |= {name: patients[name] for name in variables if name != main}
    if "cause" in columns:
        columns["cause"] = patients.loc[died, "cause"]
    rows = [
        (name, *levels, n)
        for name, values in columns.items()
        for levels, n in _crossed(_with_missing(values), group[values.index])
    ]
    return pd.DataFrame(rows, columns=["variable", "level", "group", "n"])


def _by_year(populations: dict[str, pd.DataFrame], variables: list[str]) -> pd.DataFrame:
    rows = []
    for name in variables:
        for population, patients in populations.items():
            own = patients[patients["dead"]] if name == "cause" else patients
            crossed = _crossed(own["diagnosis_year"], _with_missing(own[name]))
            rows += [(name, population, *levels, n) for levels, n in crossed]
    return pd.DataFrame(rows, columns=["variable", "population", "year", "level", "n"])


def _crossed(one: pd.Series, other: pd.Series) -> Any:
    return one.groupby([one, other], observed=True).size().items()
