"""One function for each estimator, with its own options. Name a new one in `stagesurv.__all__`."""

from collections.abc import Sequence
from typing import Literal, Unpack

import pandas as pd

from stagesurv.analysis.model_tables import interval_table
from stagesurv.columns import INTERVAL
from stagesurv.errors import InputError
from stagesurv.notebook.estimating import Keys, Rates, Written, estimate, with_keys

Variance = Literal["auto", "greenwood", "relsurv"]


@with_keys
def pohar_perme(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    avoidable_deaths: bool | None = None,
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Net survival by Pohar Perme's estimator, in continuous time.

    `avoidable_deaths` are given against the reference group of `differences`.
    """
    return estimate(
        "pohar_perme",
        patients,
        life_table,
        variance=variance,
        avoidable_deaths=avoidable_deaths,
        **keys,
    )


@with_keys
def ederer2(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    actuarial_months: int | None = None,
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Relative survival by the Ederer II method.

    With `actuarial_months` it is an actuarial table, and `stagesurv.intervals` gives that in full.
    """
    return estimate(
        "ederer2",
        patients,
        life_table,
        variance=variance,
        actuarial_months=actuarial_months,
        **keys,
    )


@with_keys
def observed(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    actuarial_months: int | None = None,
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Survival from all causes, by Kaplan and Meier. It needs no life table.

    With `actuarial_months` it is an actuarial table, and `stagesurv.intervals` gives that in full.
    """
    return estimate(
        "observed",
        patients,
        life_table,
        variance=variance,
        actuarial_months=actuarial_months,
        **keys,
    )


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
def reference_adjusted(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    variance: Variance = "auto",
    reference: Rates | None = None,
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """All-cause survival and crude probabilities of death under another population's mortality.

    `reference` is that population's life table. If it has one year, that serves at every date.
    """
    return estimate(
        "reference_adjusted", patients, life_table, variance=variance, reference=reference, **keys
    )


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
    are the model's coefficients and fit, and the measure `excess_hazard_ratio`.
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


@with_keys
def cox(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    deaths: str | Sequence[Literal["all", "cancer", "other"]] = ("all",),
    covariates: Sequence[str] | Written = ("age", "sex"),
    strata: str | Sequence[str] = (),
    one_model: bool = True,
    **keys: Unpack[Keys],
) -> pd.DataFrame:
    """Hazard ratios from Cox models, and tests of proportional hazards, each with its `term`.

    It needs no life table. Its options are those of `estimators.cox` in the config.
    """
    return estimate(
        "cox",
        patients,
        life_table,
        deaths=deaths,
        covariates=covariates,
        strata=strata,
        one_model=one_model,
        **keys,
    )


def intervals(rows: pd.DataFrame) -> pd.DataFrame:
    """The table of intervals, from `observed` or `ederer2` with `actuarial_months` and `curves`."""
    if "term" not in rows or not (rows["term"] == INTERVAL).any():
        raise InputError("These rows have no intervals. Pass actuarial_months and curves=True.")
    by = rows.columns[rows.columns.get_loc("standard") + 1 : rows.columns.get_loc("time")]
    return interval_table(rows[rows["term"] == INTERVAL], list(by))
