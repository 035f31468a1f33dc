"""One function for each estimator, with its own options. Name a new one in `stagesurv.__all__`."""

from collections.abc import Sequence
from typing import Literal, Unpack

import pandas as pd

from stagesurv.notebook.estimating import Keys, Rates, Written, estimate, with_keys

Variance = Literal["auto", "greenwood", "relsurv"]


@with_keys
def pohar_perme(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Net survival by Pohar Perme's estimator, in continuous time."""
    return estimate("pohar_perme", patients, life_table, variance=variance, **keys)


@with_keys
def ederer2(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Relative survival by the Ederer II method."""
    return estimate("ederer2", patients, life_table, variance=variance, **keys)


@with_keys
def observed(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Survival from all causes, by Kaplan and Meier. It needs no life table."""
    return estimate("observed", patients, life_table, variance=variance, **keys)


@with_keys
def cause_specific(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Cause-specific survival, and the cumulative incidence of each cause of death.

    It needs no life table. The patients' `cause` is "cancer", "other" or missing.
    """
    return estimate("cause_specific", patients, life_table, variance=variance, **keys)


@with_keys
def crude_probability(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """The probabilities of death from the cancer and from other causes, by the life table."""
    return estimate("crude_probability", patients, life_table, variance=variance, **keys)


@with_keys
def log_rank(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """A test of equal net survival for each `by` variable. Its rows are tests, not estimates."""
    return estimate("log_rank", patients, life_table, variance=variance, **keys)


@with_keys
def flexible_parametric(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    time_varying_df: int | None = None,
    covariates: Sequence[str] | Written = ("age", "sex"),
    one_model: bool = False,
    step_down: bool = True,
    measures: Sequence[str] = (),
    extrapolation: Literal["trend", "constant", "cure"] = "trend",
    profiles: Written | None = None,
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Net survival, the excess hazard and other `measures`, by a flexible parametric model.

    Its options are those of `estimators.flexible_parametric` in the config. Rows with a `term`
    are the model's coefficients and fit.
    """
    return estimate(
        "flexible_parametric",
        patients,
        life_table,
        df=df,
        knots=knots,
        time_varying_df=time_varying_df,
        covariates=covariates,
        one_model=one_model,
        step_down=step_down,
        measures=measures,
        extrapolation=extrapolation,
        profiles=profiles,
        **keys,
    )
