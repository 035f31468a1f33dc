"""One estimator on data frames. The functions of `estimators.py` all come here."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

import pandas as pd

from stagesurv.analysis.combining import pooled
from stagesurv.analysis.evidence import supported, supported_tests
from stagesurv.analysis.in_memory import unwatched, work_out
from stagesurv.cohort.life_table import LifeTable
from stagesurv.columns import INTERVAL
from stagesurv.errors import InputError, suggest
from stagesurv.estimation.curve_times import is_reported
from stagesurv.estimation.estimators import find_estimator
from stagesurv.notebook.patients import NOTED
from stagesurv.notebook.preparing import prepare
from stagesurv.notebook.telling import watch
from stagesurv.settings.references import REFERENCE_ADJUSTED
from stagesurv.settings.schema import schema_of

# Keys and their values, as they would stand in the config.
Written = Mapping[str, Any]
Rates: TypeAlias = pd.DataFrame | LifeTable
Function = TypeVar("Function", bound=Callable[..., pd.DataFrame])
SEED, NAME = 2026, "analysis"


class Keys(TypedDict, total=False):
    """The keyword arguments of `estimate`, which every estimator's function hands on."""

    by: str | Sequence[str] | None
    times: float | Sequence[float] | None
    window: Written | None
    standards: str | Written | Sequence[str | Written] | None
    imputation: Written | None
    curves: bool
    select: Written | None
    margins: bool | None
    max_follow_up: float | None
    confidence_level: float | None
    standardisation: Literal["auto", "weighted_mean", "individual_weights"] | None
    merge_age_groups_below: int | None
    conditional: Written | Sequence[Written] | None
    differences: Written | None
    sensitivity: Written | None
    remove: Written | None
    seed: int
    name: str
    alongside: Written | None
    check: bool
    progress: bool


def estimate(
    estimator: str,
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    by: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = (1, 5, 10),
    window: Written | None = None,
    standards: str | Written | Sequence[str | Written] | None = "none",
    imputation: Written | None = None,
    curves: bool = False,
    select: Written | None = None,
    margins: bool | None = False,
    max_follow_up: float | None = None,
    confidence_level: float | None = 0.95,
    standardisation: Literal["auto", "weighted_mean", "individual_weights"] | None = "auto",
    merge_age_groups_below: int | None = None,
    conditional: Written | Sequence[Written] | None = None,
    differences: Written | None = None,
    sensitivity: Written | None = None,
    remove: Written | None = None,
    seed: int = SEED,
    name: str = NAME,
    alongside: Written | None = None,
    check: bool = True,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Run the estimator of this name. `options` are its own.

    Args:
        patients: `age` and `follow_up` in years, `diagnosis_date`, `dead`, the life table's
            variables and any others. NaN is a missing value.
        life_table: `age`, `year`, `rate` per person-year, and nothing else but its variables.
            With `deaths` and `population` in place of `rate`, it is smoothed from them.
        by: The variables whose combinations form the groups.
        times: Years since diagnosis.
        window: `start` and `end` of a period analysis.
        standards: Age standards, such as "icss1".
        imputation: The config's keys, such as {"m": 20}; {} for the defaults.
        curves: Give the monthly grid as well as the listed times.
        select: Each variable with the levels or the range to analyse.
        margins: Also give groups such as women of all stages.
        max_follow_up: Where follow-up is cut; by default at the last time.
        confidence_level: Of the intervals.
        standardisation: How the standards are applied.
        merge_age_groups_below: Merge a standard's age groups that have fewer patients.
        conditional: Survival for `more` years, `given` some.
        differences: A `by` variable and its reference level.
        sensitivity: The config's `not_at_random` and `historical_stage`.
        remove: Values to remove on purpose, as in the config.
        seed: With `name`, fixes the imputations. A config's seed and an analysis's name give
            that analysis's numbers.
        name: The analysis's, such as "survival_colon".
        alongside: The analysis's other estimators, whose variables its imputations take in.
        check: False skips the checks that files get, as for a simulation's many calls.
        progress: Show the progress of long steps.

    Returns:
        Rows as in the table of estimates, with nothing withheld: read `support`. With
        `imputation`, the column `missing_data` tells the pooled rows from the complete records'.
    """
    method = find_estimator(estimator)
    reference = None
    if estimator == REFERENCE_ADJUSTED:
        if (reference := options.pop("reference", None)) is None:
            raise InputError(
                f"{estimator} needs `reference`, the reference population's life table."
            )
        options["life_table"] = "reference"
    known = [*schema_of(method.options_type)["properties"], *Keys.__annotations__]
    for key in options.keys() - known:
        raise InputError(f"{estimator}: unknown key {key!r}. {suggest(key, known)}")
    if life_table is None and method.needs_life_table:
        raise InputError(f"{estimator} needs a life table. Pass one as the second argument.")
    options = {key: value for key, value in options.items() if value is not None}
    keys = {
        "by": by,
        "times": times,
        "window": window,
        "standards": standards,
        "imputation": imputation,
        "select": select,
        "margins": margins,
        "max_follow_up": max_follow_up,
        "confidence_level": confidence_level,
        "standardisation": standardisation,
        "merge_age_groups_below": merge_age_groups_below,
        "conditional": conditional,
        "differences": differences,
        "sensitivity": sensitivity,
        "remove": remove,
        "estimators": {**(alongside or {}), estimator: options},
    }
    ready = prepare(
        patients, life_table, keys, seed=seed, name=name, check=check, reference=reference
    )
    settings = ready.plan.settings
    plan = ready.plan.but(
        settings=settings.but(estimators={estimator: settings.estimators[estimator]})
    )
    worked = work_out(
        plan, ready.diagnosed, ready.life_table, ready.seed, watch if progress else unwatched
    )
    rows, tests = pooled(worked, estimator)
    if rows.empty:
        rows = supported_tests(tests)
    else:
        rows = supported(rows, worked)
        if not curves:
            rows = rows[is_reported(rows, settings) & (rows["term"] != INTERVAL)]
            rows = rows.reset_index(drop=True)
    # Key columns that would be the same in every row are left out.
    said = ["missing_data"] * (imputation is not None) + ["scenario"] * (sensitivity is not None)
    rows = rows[[*said, *rows.columns.drop(["estimator", "missing_data", "scenario"])]].copy()
    rows.attrs = {NOTED: {"estimator": estimator, "levels": plan.facts["levels"]}}
    return rows


def with_keys(function: Function) -> Function:
    """Spell out `**keys` for help(), as `Keys` does for an editor."""
    own, shared = inspect.signature(function), inspect.signature(estimate).parameters
    named = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
    spelt = own.replace(parameters=[*named, *(shared[key] for key in Keys.__annotations__)])
    vars(function)["__signature__"] = spelt
    arguments = (inspect.getdoc(estimate) or "").partition("\n\n")[2]
    function.__doc__ = f"{inspect.getdoc(function)}\n\n{arguments}"
    return function
