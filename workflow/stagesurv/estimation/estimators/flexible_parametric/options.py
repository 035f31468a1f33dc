"""The estimator's options: their schema, their defaults, and their check against the patients."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stagesurv.cohort.life_table import level_text
from stagesurv.columns import WORKING_COLUMNS
from stagesurv.errors import suggest
from stagesurv.estimation.estimator import Options

CRUDE = ("crude_cancer", "crude_other")
LIFE_EXPECTANCY = ("life_expectancy", "life_expectancy_lost")
MEASURES = ("net_survival", "excess_hazard", *CRUDE, *LIFE_EXPECTANCY)
DEFAULT_COVARIATES = ["age", "sex"]
AGE_DEFAULTS = {"df": 4, "winsorise": 2}
NOT_COVARIATES = ("follow_up", "dead", "cause", "diagnosis_date", *WORKING_COLUMNS)
MOST_LEVELS = 50


def _df(least: int, description: str) -> dict[str, Any]:
    return {"type": "integer", "minimum": least, "maximum": 10, "description": description}


_CODE = {"type": ["string", "number", "boolean"]}
_COVARIATE = {
    "type": "object",
    "additionalProperties": False,
    "properties": {
        "df": _df(1, "Of a number's spline; 1 is a straight line. 4 for age, otherwise 1."),
        "winsorise": {
            "type": "number",
            "minimum": 0,
            "maximum": 25,
            "description": "Percent at each end with a constant effect. 2 for age, otherwise 0.",
        },
        "time_varying": {"type": "boolean", "description": "True unless set."},
        "interaction_df": _df(1, "Of the number's spline in its time-varying part. 2, or its df."),
        "reference": _CODE | {"description": "The level that a category's others are set against."},
    },
}
SCHEMA = {
    "type": "object",
    "additionalProperties": False,
    "properties": {
        "df": _df(1, "Of the baseline spline of log time.") | {"default": 5},
        "knots": {
            "type": "array",
            "description": "The baseline's inner knots in years since diagnosis, in place of df.",
            "items": {"type": "number", "exclusiveMinimum": 0},
            "minItems": 1,
            "maxItems": 12,
            "uniqueItems": True,
        },
        "time_varying_df": _df(0, "Of time-varying effects; 0 for none.") | {"default": 2},
        "covariates": {
            "type": ["array", "object"],
            "default": DEFAULT_COVARIATES,
            "description": "A list of variables, or each variable with its own options.",
            "cure": "Write it as [age, sex] or as {age: {df: 3}, sex: {}}.",
            "items": {"type": "string"},
            "uniqueItems": True,
            "additionalProperties": _COVARIATE,
        },
        "one_model": {
            "type": "boolean",
            "default": False,
            "description": "One model with the `by` variables as covariates, not one per group.",
        },
        "measures": {
            "type": "array",
            "default": [],
            "description": "Measures to give besides net survival and the excess hazard.",
            "items": {"enum": list(MEASURES)},
        },
        "extrapolation": {
            "enum": ["trend", "constant", "cure"],
            "default": "trend",
            "description": "The excess hazard after the last follow-up, for life expectancy.",
        },
        "profiles": {
            "type": "object",
            "default": {},
            "description": "Named sets of covariate values to predict for.",
            "cure": "Write it as {woman_70: {age: 70, sex: Female}}.",
            "additionalProperties": {
                "type": "object",
                "minProperties": 1,
                "cure": "Give covariate values, such as {age: 70, sex: Female}.",
                "additionalProperties": _CODE,
            },
        },
    },
}


@dataclass(frozen=True)
class Asked:
    """One covariate as the config asks for it."""

    name: str
    df: int = 1
    winsorise: float = 0
    time_varying: bool = True
    interaction_df: int = 2
    reference: Any = None


def asked_covariates(options: Options, patients: pd.DataFrame) -> list[Asked]:
    return [
        Asked(name, **((AGE_DEFAULTS if name == "age" else {}) | dict(own)))
        for name, own in _covariate_options(options, patients).items()
    ]


def asked_measures(options: Options) -> list[str]:
    return [name for name in MEASURES if name in (*MEASURES[:2], *options["measures"])]


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def value_in(column: pd.Series, written: Any) -> float:
    """A value from the config as the column holds it: a level's code, or a number."""
    if is_categorical(column):
        return list(column.cat.categories).index(level_text(written))
    if not math.isfinite(number := float(written)):
        raise ValueError(written)
    return number


def option_problems(options: Options, patients: pd.DataFrame, by: Sequence[str]) -> Iterator[str]:
    covariates = _covariate_options(options, patients)
    usable = [
        name
        for name in patients
        if name not in NOT_COVARIATES
        and (is_categorical(patients[name]) or pd.api.types.is_numeric_dtype(patients[name]))
    ]
    for name, own in covariates.items():
        if name in usable:
            yield from _covariate_problems(patients[name], own, f"covariates.{name}")
        else:
            yield (
                f"covariates: {name!r} is no variable known at diagnosis. {suggest(name, usable)} "
                "A column of the file must be listed under registry.variables."
            )
    for profile, values in options["profiles"].items():
        for name, value in values.items():
            place = f"profiles.{profile}"
            if name not in covariates and name not in by:
                yield f"{place}: {name!r} is not a covariate. {suggest(name, covariates)}"
            elif name in usable:
                yield from _value_problems(patients[name], value, f"{place}.{name}")


def _covariate_options(options: Options, patients: pd.DataFrame) -> Mapping[str, Options]:
    given = options["covariates"]
    if given == DEFAULT_COVARIATES:
        given = [name for name in given if name in patients]
    return given if isinstance(given, Mapping) else {name: {} for name in given}


def _covariate_problems(column: pd.Series, own: Options, place: str) -> Iterator[str]:
    if not is_categorical(column):
        if "reference" in own:
            yield f"{place}: is a number, so it has no reference level. Remove `reference`."
        return
    for key in ("df", "winsorise", "interaction_df"):
        if key in own:
            yield f"{place}: has levels, and `{key}` is for numbers. Remove it."
    if "reference" in own:
        yield from _value_problems(column, own["reference"], f"{place}.reference")
    if (levels := column.nunique()) > MOST_LEVELS:
        yield (
            f"{place}: has {levels:,} levels; the limit is {MOST_LEVELS}. Group them, or make it "
            "a number, under registry.variables."
        )


def _value_problems(column: pd.Series, written: Any, place: str) -> Iterator[str]:
    try:
        value = value_in(column, written)
    except ValueError:
        if is_categorical(column):
            yield f"{place}: {written!r} is no level. {suggest(written, column.cat.categories)}"
        else:
            yield f"{place}: must be a number, but is {written!r}."
    else:
        if column.name == "age" and not 0 <= value <= 110:
            yield f"{place}: must be an age in years from 0 to 110, but is {written!r}."
