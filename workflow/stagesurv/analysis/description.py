"""The counts that describe an analysis's patients. Disclosure control comes later, in the report.

Every analysis has these tables. `characteristics.py` has those that the key `describe` asks for.

    groups     the patients and the deaths in each combination of the `by` variables
    baseline   each characteristic within each `group`, which is a level of the main variable
    by_year    each variable by year, among all the `diagnosed` and among those `in_window`

A blank level stands for a missing value.

`settings.within` is the part of the selection that is on imputed variables. The tables count the
patients whose recorded values meet it.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.characteristics import (
    MISSING,
    categories_of,
    characteristics_table,
    imputation_comparisons,
    summaries_table,
)
from stagesurv.cohort.selection import patients_known_to_meet
from stagesurv.cohort.window import is_diagnosed_in, with_columns
from stagesurv.columns import EVERYONE
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.specification import Specification
from stagesurv.settings.analyses import AnalysisSettings, Describe

AGE_EDGES = (-np.inf, 45, 55, 65, 75, np.inf)
AGE_GROUPS = ("Under 45", "45 to 54", "55 to 64", "65 to 74", "75 and over")


def describe(
    diagnosed: pd.DataFrame, in_window: pd.DataFrame, settings: AnalysisSettings
) -> dict[str, pd.DataFrame]:
    """Return the tables that describe an analysis's patients, by their names.

    `diagnosed` are all the patients of its unit, and `in_window` those who are followed in its
    window. The latter and their deaths are counted as the estimates count them, up to the horizon.
    If the selection is on an imputed variable, only the patients whose recorded value meets it are
    counted.
    """
    diagnosed = patients_known_to_meet(diagnosed, settings.within)
    if settings.diagnosis_period:
        diagnosed = diagnosed[is_diagnosed_in(diagnosed, settings.diagnosis_period)]
    in_window = patients_known_to_meet(in_window, settings.within)
    is_followed = in_window["risk_entry"] < settings.horizon
    # Selecting rows copies the table, which is slow for a large one.
    followed = in_window if is_followed.all() else in_window[is_followed]
    died = followed["risk_death"] & (followed["risk_exit"] <= settings.horizon)
    variables = _usual_variables(in_window, settings)
    return {
        "groups": _groups_table(followed, died, settings.by),
        "baseline": _baseline_table(followed, died, variables, main_variable(settings.by)),
        "by_year": _by_year_table({"diagnosed": diagnosed, "in_window": followed}, variables),
        **_tables_asked_for(diagnosed, with_columns(followed, dead=died.to_numpy()), settings),
    }


def describe_imputed(
    patients: pd.DataFrame,
    settings: AnalysisSettings,
    specification: Specification,
    imputations: Iterable[Imputation],
) -> dict[str, pd.DataFrame]:
    """Return two tables about the imputed variables, or none without the key `describe`.

    `with_without` compares the patients who have the variable recorded with the patients who lack
    it, by age and other characteristics. `observed_imputed` compares the variable's recorded values
    with its imputed values.

    Args:
        patients: All the patients to whom the imputation model was fitted.
        settings: The settings of the analysis. Its key `describe` may list the characteristics.
        specification: The imputation model, which names the imputed variables.
        imputations: The imputations that were drawn from that model.
    """
    describe_settings = settings.describe
    if describe_settings is None:
        return {}
    characteristics = describe_settings.variables or ["age", *_usual_variables(patients, settings)]
    return imputation_comparisons(
        patients, characteristics, describe_settings, specification, imputations
    )


def main_variable(by: Sequence[str]) -> str | None:
    """Return the grouping variable whose levels share a panel and are told apart by colour.

    It is the first of the grouping variables `by` that is a stage, or else the last of them.
    """
    for variable in by:
        if is_stage(variable):
            return variable
    return by[-1] if by else None


def is_stage(variable: str) -> bool:
    """Return whether the user's name for a variable says that it is a stage."""
    return "stage" in variable.casefold()


def _usual_variables(patients: pd.DataFrame, settings: AnalysisSettings) -> list[str]:
    """Return sex and the variables that the analysis groups by or imputes, if they have levels."""
    names = ["sex", *settings.by]
    if settings.imputation:
        names += settings.imputation.variables or ()
    if "cause_specific" in settings.estimators:
        names.append("cause")
    return [
        name
        for name in dict.fromkeys(names)
        if name in patients and isinstance(patients[name].dtype, pd.CategoricalDtype)
    ]


def _tables_asked_for(
    diagnosed: pd.DataFrame, followed: pd.DataFrame, settings: AnalysisSettings
) -> dict[str, pd.DataFrame]:
    """Return the table `summaries` and, if the config has the key `describe`, `characteristics`.

    By default the columns are sex and the main variable. Without the key, only age is summarised,
    and the columns are only the first of those two. In `followed`, the column `dead` counts only
    the deaths in the window and up to the horizon.
    """
    describe_settings = settings.describe or Describe()
    main_name = main_variable(settings.by)
    patients = diagnosed if describe_settings.patients == "diagnosed" else followed

    default_columns = [name for name in ("sex", main_name) if name and name in patients]
    if not settings.describe:
        default_columns = default_columns[:1]
    columns = categories_of(
        patients, describe_settings.columns or default_columns, describe_settings
    )
    default_variables = ["age", *_usual_variables(patients, settings)]
    variables = categories_of(
        patients, describe_settings.variables or default_variables, describe_settings
    )

    numeric_variables = [
        name for name in variables if variables[name].is_number and name != "diagnosis_year"
    ]
    tables = {"summaries": summaries_table(patients, numeric_variables, columns, main_name)}
    if settings.describe:
        tables["characteristics"] = characteristics_table(patients, variables, columns)
    return tables


def _groups_table(patients: pd.DataFrame, died: pd.Series, by: Sequence[str]) -> pd.DataFrame:
    """Return the numbers of patients and of deaths in each combination of the `by` variables."""
    if not by:
        return pd.DataFrame({"n": [len(died)], "deaths": [int(died.sum())]})
    grouped = died.groupby([_with_missing_level(patients[name]) for name in by], observed=True)
    return grouped.agg(n="size", deaths="sum").reset_index().astype(dict.fromkeys(by, str))


def _baseline_table(
    patients: pd.DataFrame, died: pd.Series, variables: list[str], main_name: str | None
) -> pd.DataFrame:
    """Return the counts of age groups and of each variable, by the levels of the main variable.

    `main_name` names the main variable. Causes of death are counted among those who `died`.
    """
    if main_name:
        groups = _with_missing_level(patients[main_name])
    else:
        groups = pd.Series(EVERYONE, patients.index)
    columns = {"age": pd.cut(patients["age"], AGE_EDGES, right=False, labels=AGE_GROUPS)}
    columns |= {name: patients[name] for name in variables if name != main_name}
    if "cause" in columns:
        columns["cause"] = patients.loc[died, "cause"]
    rows = []
    for name, values in columns.items():
        counts = _count_pairs(_with_missing_level(values), groups[values.index])
        rows += [(name, level, group, n) for (level, group), n in counts]
    return pd.DataFrame(rows, columns=["variable", "level", "group", "n"])


def _by_year_table(populations: dict[str, pd.DataFrame], variables: list[str]) -> pd.DataFrame:
    """Return the counts of each variable by year of diagnosis, in each named set of patients.

    Causes of death are counted among the dead.
    """
    rows = []
    for name in variables:
        for population, patients in populations.items():
            counted = patients[patients["dead"]] if name == "cause" else patients
            counts = _count_pairs(counted["diagnosis_year"], _with_missing_level(counted[name]))
            rows += [(name, population, year, level, n) for (year, level), n in counts]
    return pd.DataFrame(rows, columns=["variable", "population", "year", "level", "n"])


def _with_missing_level(values: pd.Series) -> pd.Series:
    return values.cat.add_categories(MISSING).fillna(MISSING)


def _count_pairs(first: pd.Series, second: pd.Series) -> Iterable[tuple[tuple[Any, Any], int]]:
    """Return each pair of values that occurs in two columns, with its number of rows."""
    return first.groupby([first, second], observed=True).size().items()
