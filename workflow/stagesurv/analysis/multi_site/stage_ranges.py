"""How far each stage's survival would move if the unstaged were more or less advanced than imputed.

This is the not-at-random analysis of docs/sensitivity.md with fixed shifts. For the stages k = 0,
..., K in their order, a shift adds

    +/- log(ODDS_RATIO) * k / K

to the log-odds of stage k among the imputed. Only the first few imputations are drawn again, with
the same random numbers. Their mean change is added to the estimate from all the imputations.

The range reaches from the lowest to the highest confidence limit under these assumptions. If only
the stage decides whether it is recorded, the truth lies at the edge of what any shift can give. So
a range of the estimates alone would often miss it by chance.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from stagesurv.analysis.estimating import estimate_imputed, make_estimator
from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.analysis.imputing import SiteImputer
from stagesurv.analysis.multi_site.unstaged import POHAR_PERME, plain_net_survival
from stagesurv.analysis.windows import imputations_for
from stagesurv.arrays import Floats
from stagesurv.columns import COMPLETE_RECORDS, IMPUTED
from stagesurv.estimation.estimator import Estimator
from stagesurv.imputation.imputation import Imputation
from stagesurv.measures import NET_SURVIVAL
from stagesurv.messages import NO_NOTES, Message, Notes
from stagesurv.messages.stage import (
    STAGE_IS_DERIVED,
    STAGE_ORDER_UNKNOWN,
    STAGE_RANGE_NEEDS_POHAR_PERME,
)
from stagesurv.metadata import MAIN
from stagesurv.results import levels_in, mapped

# The name of the table.
STAGE_RANGES = "stage_ranges"
RANGE_COLUMNS = ("if_less_advanced", "if_more_advanced", "lower", "upper", "odds_ratio")
# The odds of the last stage against the first are divided and multiplied by this. With four stages
# that is 10 from each to the next. 100 is too little if late stages are seldom recorded.
ODDS_RATIO = 1000
# With common random numbers, a few imputations are enough to find the change.
REDRAWN_IMPUTATIONS = 3
# The order of the stages is not believed if survival goes against it by more than chance and this.
ORDER_MARGIN, ORDER_STANDARD_ERRORS = 0.1, 3


def stage_ranges(
    by_stage: FittedAnalysis,
    estimates: pd.DataFrame,
    stage: str,
    column: str,
    make_imputer: Callable[[], SiteImputer],
) -> pd.DataFrame:
    """Return the table `stage_ranges`, with a row for each stage and time.

    If no range can be made, the limits are NaN and the `note` says why. The table is empty if stage
    is not imputed, or if there are no estimates by stage for both sexes together.

    Args:
        by_stage: The analysis by stage of the last period.
        estimates: Its long table of estimates.
        stage: The variable that holds stage.
        column: The grouping column that the variable fills.
        make_imputer: Returns what draws the site's imputations again.
    """
    model = by_stage.plan.imputation
    if not model or stage not in (*model.variables, *model.derived):
        return pd.DataFrame()
    rows = _rows_by_stage_alone(estimates, column)
    imputed = rows[rows["missing_data"] == IMPUTED]
    if imputed.empty:
        return pd.DataFrame()
    table = imputed[["site", "period", "approach", "standard", column, "time", "estimate"]]
    recorded = rows[rows["missing_data"] == COMPLETE_RECORDS]
    if reason := _reason_for_no_range(by_stage, recorded, stage):
        return table.assign(**dict.fromkeys(RANGE_COLUMNS, np.nan), note=Notes.of(reason))

    less, more = _changes(by_stage, stage, table[[column, "time"]], make_imputer())
    # The range includes the main analysis, as a stage may move the same way under both shifts.
    largest_fall = np.minimum.reduce([less, more, np.zeros(len(table))])
    largest_rise = np.maximum.reduce([less, more, np.zeros(len(table))])
    return table.assign(
        if_less_advanced=(table["estimate"] + less).clip(lower=0),
        if_more_advanced=(table["estimate"] + more).clip(lower=0),
        lower=(imputed["lower"] + largest_fall).clip(lower=0),
        upper=imputed["upper"] + largest_rise,
        odds_ratio=float(ODDS_RATIO),
        note=NO_NOTES,
    )


def stage_shifts(stages: Sequence[str]) -> list[dict[str, float]]:
    """Return what is added to the log-odds of each stage, if less and then if more advanced."""
    steps = np.linspace(0, np.log(ODDS_RATIO), len(stages))
    return [dict(zip(stages, (sign * steps).tolist(), strict=True)) for sign in (-1, 1)]


def _rows_by_stage_alone(estimates: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the main scenario's net survival by stage alone, with the stage in `column`.

    The rows are of one estimator, which is Pohar Perme if possible, and of the first standard.
    """
    rows = estimates[
        (estimates["measure"] == NET_SURVIVAL.name)
        & (estimates["scenario"] == MAIN)
        & mapped(estimates["group"], lambda group: group.variables == {column}, bool)
    ]
    if rows.empty:
        return rows
    estimators = list(rows["estimator"])
    estimator = POHAR_PERME if POHAR_PERME in estimators else estimators[0]
    rows = rows[(rows["estimator"] == estimator) & (rows["standard"] == rows["standard"].iloc[0])]
    return rows.assign(**{column: levels_in(rows["group"], column)})


def _reason_for_no_range(
    by_stage: FittedAnalysis, recorded: pd.DataFrame, stage: str
) -> Message | None:
    """Return why no range can be made, or None. `recorded` has the complete records' estimates."""
    plan = by_stage.plan
    assert plan.imputation
    if stage in plan.imputation.derived:
        # Its inputs are imputed, and a shift of the stage does not say how far each of them moves.
        return STAGE_IS_DERIVED()
    if POHAR_PERME not in plan.settings.estimators:
        return STAGE_RANGE_NEEDS_POHAR_PERME()
    if not plan.settings.sensitivity.has_listed_stages or _contradicts_order(recorded):
        return STAGE_ORDER_UNKNOWN()
    return None


def _contradicts_order(recorded: pd.DataFrame) -> bool:
    """Return whether some stage clearly does better than the first, or worse than the last.

    That happens if the config lists the stages alphabetically, or lists "Unknown" as one. Stages
    in between are not compared with each other, as IIIA may really do better than IIB. At each
    time, the rows of `recorded` are in the order of the stages.
    """
    for _time, rows in recorded.dropna(subset="se").groupby("time"):
        survival, se = rows["estimate"].to_numpy(float), rows["se"].to_numpy(float)
        for end, gaps in ((0, survival - survival[0]), (-1, survival[-1] - survival)):
            if (gaps > ORDER_MARGIN + ORDER_STANDARD_ERRORS * np.hypot(se, se[end])).any():
                return True
    return False


def _changes(
    by_stage: FittedAnalysis, stage: str, cells: pd.DataFrame, imputer: SiteImputer
) -> Floats:
    """Return how far each shift moves net survival, as [shift, cell].

    `cells` has a stage and a time in each row.
    """
    cohort = by_stage.cohort
    settings = plain_net_survival(by_stage.plan.settings, by=(stage,))
    estimator = make_estimator(settings, POHAR_PERME, cohort, by_stage.diagnosed)
    numbers = range(1, min(REDRAWN_IMPUTATIONS, by_stage.plan.m) + 1)
    unshifted = _survival(estimator, islice(by_stage.imputations(MAIN), len(numbers)), cells)

    # A stage that none of the site's patients has is never imputed, and so takes no step.
    stages = list(by_stage.diagnosed[stage].cat.remove_unused_categories().cat.categories)
    changes = []
    for shift in stage_shifts(stages):
        imputations = imputations_for(cohort.patients, imputer.draw(numbers, {stage: shift}))
        changes.append((_survival(estimator, imputations, cells) - unshifted).mean(axis=0))
    return np.array(changes)


def _survival(
    estimator: Estimator, imputations: Iterable[Imputation], cells: pd.DataFrame
) -> Floats:
    """Return net survival as [imputation, cell].

    `cells` has a stage and a time in each row. The estimator's groups are the stages.
    """
    survival = []
    for curves in estimate_imputed(estimator, imputations):
        by_stage_and_time = {
            (curve.labels[0], time): estimate
            for curve in curves
            if curve.measure == NET_SURVIVAL.name
            for time, estimate in zip(curve.times, curve.estimate, strict=True)
        }
        survival.append([by_stage_and_time[cell] for cell in cells.itertuples(index=False)])
    return np.array(survival, dtype=float)
