"""The estimator's options: their types, their defaults, and their check against the patients."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import pandas as pd

from stagesurv.cohort.life_table import level_text
from stagesurv.columns import WORKING_COLUMNS
from stagesurv.errors import suggest
from stagesurv.settings.base import Code, Names, Settings, as_written, must

CRUDE = ("crude_cancer", "crude_other")
LIFE_EXPECTANCY = ("life_expectancy", "life_expectancy_lost")
RATIO = "excess_hazard_ratio"
DEFAULT_COVARIATES = ("age", "sex")
VARYING_DF = 2
AGE_DF, AGE_WINSORISE = 4, 2
NOT_COVARIATES = ("follow_up", "dead", "cause", "diagnosis_date", *WORKING_COLUMNS)
MOST_LEVELS = 50


Measure = Literal[
    "net_survival",
    "excess_hazard",
    "crude_cancer",
    "crude_other",
    "life_expectancy",
    "life_expectancy_lost",
    "excess_hazard_ratio",
]
MEASURES = get_args(Measure)
Df = Annotated[int, must(minimum=1, maximum=10)]
Values = Annotated[tuple[float, ...], must(minItems=1, maxItems=20, uniqueItems=True)]
Knot = Annotated[float, must(exclusiveMinimum=0)]
Profile = Annotated[
    dict[str, Code],
    must(minProperties=1, cure="Give covariate values, such as {age: 70, sex: Female}."),
]


class CovariateOptions(Settings, frozen=True, kw_only=True):
    """Their defaults depend on the covariate: see `Asked`."""

    df: Df | None = None
    winsorise: Annotated[float, must(minimum=0, maximum=25)] | None = None
    time_varying: bool | None = None
    interaction_df: Df | None = None
    reference: Code | None = None
    # For a number, the values whose hazard ratios against `reference` are given.
    at: Values | None = None


class ModelOptions(Settings, frozen=True, kw_only=True):
    # With knots at centiles of the deaths. Without it or `knots`, they are spread into the tail.
    df: Df | None = None
    # The baseline's inner knots in years since diagnosis, in place of df.
    knots: Annotated[tuple[Knot, ...], must(minItems=1, maxItems=12, uniqueItems=True)] | None = (
        None
    )
    time_varying_df: Annotated[int, must(minimum=0, maximum=10)] | None = None
    covariates: Annotated[
        Names | dict[str, CovariateOptions],
        must(cure="Write it as [age, sex] or as {age: {df: 3}, sex: {}}."),
    ] = DEFAULT_COVARIATES
    one_model: bool = False
    step_down: bool = True
    measures: tuple[Measure, ...] = ()
    extrapolation: Literal["trend", "constant", "cure"] = "trend"
    profiles: Annotated[
        dict[str, Profile], must(cure="Write it as {woman_70: {age: 70, sex: Female}}.")
    ] = {}

    @property
    def baseline_df(self) -> int | None:
        return len(self.knots) + 1 if self.knots else self.df

    @property
    def varying_df(self) -> int:
        return VARYING_DF if self.time_varying_df is None else self.time_varying_df

    @property
    def is_specified(self) -> bool:
        """Whether the user has chosen the size of any part of the model."""
        each = self.covariates.values() if isinstance(self.covariates, Mapping) else ()
        sized = any(as_written(own.but(reference=None, at=None)) for own in each)
        return sized or self.baseline_df is not None or self.time_varying_df is not None


@dataclass(frozen=True)
class Asked:
    """One covariate as the config asks for it."""

    name: str
    df: int = 1
    winsorise: float = 0
    time_varying: bool = True
    interaction_df: int = 2
    reference: Any = None
    at: Sequence[float] | None = None


def asked_covariates(options: ModelOptions, patients: pd.DataFrame) -> list[Asked]:
    # A standard may weigh the youngest 2% heavily, and the default's prior steadies the ends.
    of_age = {"df": AGE_DF, "winsorise": AGE_WINSORISE * options.is_specified}
    return [
        Asked(name, **((of_age if name == "age" else {}) | as_written(own)))
        for name, own in _covariate_options(options, patients).items()
    ]


def asked_measures(options: ModelOptions) -> list[str]:
    """Those of each group's standard populations."""
    asked = {*MEASURES[:2], *options.measures} - {RATIO}
    return [name for name in MEASURES if name in asked]


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def value_in(column: pd.Series, written: Any) -> float:
    """A value from the config as the column holds it: a level's code, or a number."""
    if is_categorical(column):
        return list(column.cat.categories).index(level_text(written))
    if not math.isfinite(number := float(written)):
        raise ValueError(written)
    return number


def option_problems(
    options: ModelOptions, patients: pd.DataFrame, by: Sequence[str]
) -> Iterator[str]:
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
    for profile, values in options.profiles.items():
        for name, value in values.items():
            place = f"profiles.{profile}"
            if name not in covariates and name not in by:
                yield f"{place}: {name!r} is not a covariate. {suggest(name, covariates)}"
            elif name in usable:
                yield from _value_problems(patients[name], value, f"{place}.{name}")


def _covariate_options(
    options: ModelOptions, patients: pd.DataFrame
) -> Mapping[str, CovariateOptions]:
    given = options.covariates
    if given == DEFAULT_COVARIATES:
        given = tuple(name for name in given if name in patients)
    return given if isinstance(given, Mapping) else dict.fromkeys(given, CovariateOptions())


def _covariate_problems(column: pd.Series, own: CovariateOptions, place: str) -> Iterator[str]:
    if not is_categorical(column):
        if own.reference is not None:
            yield from _value_problems(column, own.reference, f"{place}.reference")
        return
    for key in ("df", "winsorise", "interaction_df", "at"):
        if getattr(own, key) is not None:
            yield f"{place}: has levels, and `{key}` is for numbers. Remove it."
    if own.reference is not None:
        yield from _value_problems(column, own.reference, f"{place}.reference")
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
