"""The estimator's options, their check against the patients, and the model in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal

import pandas as pd

from stagesurv.errors import suggest
from stagesurv.estimation.checks import categorical_variables
from stagesurv.estimation.contrasts import age_groupings
from stagesurv.estimation.estimators.flexible_parametric.options import (
    DEFAULT_COVARIATES,
    CovariateOptions,
    Df,
    ModelOptions,
    Values,
    option_problems,
)
from stagesurv.settings.base import Code, Names, Settings, as_written, must

AGE_DF = 3
DEATHS = {
    "all": "death from any cause",
    "cancer": "death from the cancer",
    "other": "death from other causes",
}


class Covariate(Settings, frozen=True, kw_only=True):
    df: Df | None = None
    reference: Code | None = None
    at: Values | None = None


class CoxOptions(Settings, frozen=True, kw_only=True):
    deaths: Annotated[
        tuple[Literal["all", "cancer", "other"], ...], must(minItems=1, uniqueItems=True)
    ] = ("all",)
    covariates: Annotated[
        Names | dict[str, Covariate],
        must(cure="Write it as [age, sex] or as {age: {df: 3}, sex: {}}."),
    ] = DEFAULT_COVARIATES
    # Each combination of their levels has a baseline hazard of its own, and they have no ratios.
    strata: Names = ()
    # The `by` variables are covariates. Otherwise each group has its own model.
    one_model: bool = True


def covariates_of(
    options: CoxOptions, patients: pd.DataFrame, by: Sequence[str]
) -> dict[str, Covariate]:
    """With every df written out, and the `by` variables first where they are covariates."""
    given = options.covariates
    if given == DEFAULT_COVARIATES:
        is_by_age = options.one_model and age_groupings(
            patients, [v for v in by if v not in options.strata]
        )
        given = tuple(
            name for name in given if name in patients and not (name == "age" and is_by_age)
        )
    own = dict.fromkeys(by if options.one_model else (), Covariate())
    own |= given if isinstance(given, Mapping) else dict.fromkeys(given, Covariate())
    return {
        name: one.but(df=one.df or (AGE_DF if name == "age" else 1))
        for name, one in own.items()
        if name not in options.strata
    }


def problems_of(options: CoxOptions, patients: pd.DataFrame, by: Sequence[str]) -> Iterator[str]:
    given = options.covariates
    asked = dict.fromkeys(covariates_of(options, patients, by), CovariateOptions())
    for name, own in given.items() if isinstance(given, Mapping) else ():
        asked[name] = CovariateOptions(**as_written(own))
    yield from option_problems(ModelOptions(covariates=asked), patients, by)
    choices = [name for name in categorical_variables(patients) if name != "cause"]
    for name in options.strata:
        if name not in choices:
            yield f"strata: no variable {name!r} has levels. {suggest(name, choices)}"
    if options.deaths != ("all",) and "cause" not in patients:
        yield "deaths: needs the cause of death. Add registry.cause, or ask only for `all`."
    if not covariates_of(options, patients, by):
        yield "has no covariate, and so no hazard ratio. List one under `covariates`."


def in_words(options: CoxOptions) -> str:
    deaths = " and of ".join(DEATHS[kind] for kind in options.deaths)
    groups = "with the groups as covariates" if options.one_model else "fitted to each group"
    covariates = ", ".join(name for name in options.covariates if name not in options.strata)
    strata = f", and were stratified by {', '.join(options.strata)}" * bool(options.strata)
    is_default = options.one_model and options.covariates == DEFAULT_COVARIATES
    by_age = " Any age groups took the place of age." * is_default
    censored = " Deaths from the other cause were censored." * (options.deaths != ("all",))
    return (
        f"Cox models of {deaths}, {groups}, had the covariates {covariates or 'none'}{strata}."
        f"{by_age}{censored} They were fitted by lifelines, with Efron's method for ties. "
        "Proportional hazards were checked by the score test of Grambsch and Therneau (1994). "
        "Hazard ratios are not age-standardised, and are pooled over any imputations on the log "
        "scale."
    )
