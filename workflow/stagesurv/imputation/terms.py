"""A predictor is a term: the product of one or more factors, each made from one variable."""

import pandas as pd

from stagesurv.errors import InputError
from stagesurv.imputation.specification import Factor, Term
from stagesurv.imputation.values import levels_of, require
from stagesurv.settings import imputation

MOST_LEVELS = 200


def spline(variable: str, df: int = 1) -> Factor:
    return Factor(variable=variable, df=df)


def make_factor(asked: str | imputation.Factor, patients: pd.DataFrame, where: str) -> Factor:
    asked = imputation.Factor(variable=asked) if isinstance(asked, str) else asked
    variable = asked.variable
    require(patients, variable, where)
    if levels_of(patients, variable) is None and not asked.categorical:
        return spline(variable, asked.df or 1)
    if asked.df:
        raise InputError(f"{where}: {variable!r} is categorical, so it has no spline. Remove df.")
    if (levels := patients[variable].nunique()) > MOST_LEVELS:
        raise InputError(
            f"{where}: {variable!r} has {levels:,} levels, and a predictor may have {MOST_LEVELS}. "
            "Group them, or declare it with `type: number`."
        )
    return Factor(variable=variable, categorical=True)


def make_term(asked: str | imputation.Predictor, patients: pd.DataFrame, where: str) -> Term:
    factors = (asked,) if isinstance(asked, str) else asked.factors
    return tuple(make_factor(factor, patients, where) for factor in factors)


def variables_of(term: Term) -> list[str]:
    return [factor.variable for factor in term]


def term_name(term: Term) -> str:
    return " × ".join(
        f"{f.variable} (spline, {f.df} df)" if (f.df or 1) > 1 else f.variable for f in term
    )
