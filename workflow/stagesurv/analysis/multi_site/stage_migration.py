"""Find stage migration, or the Will Rogers effect (Feinstein, Sosin and Wells 1985).

If better imaging moves the worst patients of each stage up by one, the mix of stages gets worse and
every stage's survival gets better, though nobody's survival has changed. A group of patients is
compared with a reference: an earlier period with the latest, or a region with the whole registry.
With the shares w and the net survival S of the stages, the gap in their survival has two parts:

    mix effect    = sum((w - w_reference) * S_reference)
    within effect = sum(w_reference * (S - S_reference))

A real change in stage has only the first, and a real change in treatment only the second. Migration
has both, with opposite signs. The part of them that cancels out is taken as its size. The rule
needs no order of the stages, and it cannot tell migration from two real changes that cancel out.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import EVERYONE, IMPUTED
from stagesurv.measures import NET_SURVIVAL, STAGE_STANDARDISED_SURVIVAL, Kind, measure_named
from stagesurv.metadata import MAIN
from stagesurv.results import levels_in, mapped

# Each effect must be this many standard errors from 0. A real change in stage has one effect for
# certain, so the other alone must keep false alarms rare over all of a report's sites and periods.
STANDARD_ERRORS = 3.5
# Less than this may come from a population that ages, as the shares are not age-standardised.
SMALLEST_MIGRATION = 0.01

# Each stage's share or net survival, and its standard error.
StageTable = Mapping[str, tuple[float, float]]


class Effect(NamedTuple):
    """A difference in net survival, with its standard error."""

    size: float
    se: float


class ByStage(NamedTuple):
    """Shares or net survival, with their standard errors. Both are [stage]."""

    estimate: Floats
    se: Floats


def period_migration(estimates: pd.DataFrame, shares: pd.DataFrame, column: str) -> Floats:
    """Return roughly how far each estimate is off, as its period is staged unlike the latest.

    It is 0 except in the rows by stage and the stage-standardised rows of such a period.

    Args:
        estimates: One site's long table of estimates.
        shares: Each stage's share of all the patients, by `period`, from the earliest period.
        column: The column that has the stage, in the groups and in `shares`.
    """
    by_stage = _main_rows(estimates, NET_SURVIVAL.name, column)
    shares = _imputed_if_any(shares).set_index(column)
    *earlier_periods, latest = shares["period"].unique()
    shares_of = _parts(shares, ["period"])
    latest_shares = shares_of[(latest,)]
    survival_of = _parts(by_stage, ["period", "time"])

    errors = np.zeros(len(estimates))
    for period in earlier_periods:
        effects = {}
        for time in by_stage["time"].dropna().unique():
            survival, reference = survival_of[period, time], survival_of[latest, time]
            effects[time] = (
                mix_effect(shares_of[(period,)], latest_shares, reference),
                within_effect(survival, reference, latest_shares),
            )
        is_of_period = (estimates["period"] == period).to_numpy()
        errors[is_of_period] = _errors_at(estimates.loc[is_of_period, "time"], effects)
    return np.where(_depends_on_staging(estimates, column), errors, 0.0)


def region_migration(
    estimates: pd.DataFrame, shares: pd.DataFrame, column: str, region_column: str
) -> Floats:
    """Return roughly how far each estimate is off, as its region stages unlike the whole registry.

    It is 0 except in the rows by stage and the stage-standardised rows of such a region. A region
    need have no rows by stage, so its within effect is the gap in stage-standardised survival.

    Args:
        estimates: One site's long table of estimates.
        shares: Each stage's share by `period` and region, where "all" is the whole registry.
        column: The column that has the stage, in the groups and in `shares`.
        region_column: The column that has the region, in the groups and in `shares`.
    """
    regions = levels_in(estimates["group"], region_column)
    by_stage = _main_rows(estimates, NET_SURVIVAL.name, column)
    standardised = STAGE_STANDARDISED_SURVIVAL.name
    by_region = _main_rows(estimates, standardised, region_column).reset_index(names="region")
    pairs = by_region.merge(
        _main_rows(estimates, standardised, None),
        on=["period", "time", "standard"],
        suffixes=("", "_of_all"),
    )
    shares_of = _parts(_imputed_if_any(shares).set_index(column), ["period", region_column])
    survival_of = _parts(by_stage, ["period", "time"])
    pairs = pairs[["period", "region", "time", "estimate", "se", "estimate_of_all", "se_of_all"]]

    errors = np.zeros(len(estimates))
    for (period, region), rows in pairs.groupby(["period", "region"]):
        region_shares, all_shares = shares_of[period, region], shares_of[period, EVERYONE]
        effects = {}
        for row in rows.itertuples():
            effects[row.time] = (
                mix_effect(region_shares, all_shares, survival_of[period, row.time]),
                # The region is a part of the whole, so this standard error errs on the high side.
                Effect(row.estimate - row.estimate_of_all, np.hypot(row.se, row.se_of_all)),
            )
        is_of_region = (estimates["period"] == period).to_numpy() & (regions == region)
        errors[is_of_region] = _errors_at(estimates.loc[is_of_region, "time"], effects)
    return np.where(_depends_on_staging(estimates, column), errors, 0.0)


def mix_effect(
    shares: StageTable, reference_shares: StageTable, reference_survival: StageTable
) -> Effect:
    """Return how far the reference's survival would move with another mix of stages.

    A stage without survival counts as having the mean survival of the others.
    """
    mix, reference_mix, survival = _in_common(shares, reference_shares, reference_survival)
    if not reference_mix.estimate.sum():
        return Effect(0.0, np.nan)
    deviations = survival.estimate - np.average(survival.estimate, weights=reference_mix.estimate)
    share_changes = mix.estimate - reference_mix.estimate
    variance = ((share_changes * survival.se) ** 2).sum()
    for share, se in (mix, reference_mix):
        # Shares are multinomial. `se` gives their effective number of patients after imputation.
        variance_per_patient = share @ deviations**2 - (share @ deviations) ** 2
        if variance_per_patient > 0:
            variance += variance_per_patient * (se**2).sum() / (share @ (1 - share))
    return Effect(float(share_changes @ deviations), float(np.sqrt(variance)))


def within_effect(
    survival: StageTable, reference_survival: StageTable, reference_shares: StageTable
) -> Effect:
    """Return the gap in survival at the reference's mix of stages.

    A stage without survival on either side counts as having no gap.
    """
    group, reference, shares = _in_common(survival, reference_survival, reference_shares)
    gaps = group.estimate - reference.estimate
    variances = group.se**2 + reference.se**2
    return Effect(float(shares.estimate @ gaps), float(np.sqrt(shares.estimate**2 @ variances)))


def _in_common(*tables: StageTable) -> Iterator[ByStage]:
    """Yield each table's values for the stages that are in them all."""
    stages = [stage for stage in tables[0] if all(stage in table for table in tables)]
    for table in tables:
        values = np.array([table[stage] for stage in stages], dtype=float).reshape(-1, 2)
        yield ByStage(*values.T)


def _parts(rows: pd.DataFrame, keys: list[str]) -> Mapping[tuple, StageTable]:
    """Return the stages that have an estimate, for any values of the columns `keys`.

    The rows have the stage as their index. A missing standard error counts as 0.
    """
    parts: dict[tuple, dict[str, tuple[float, float]]] = defaultdict(dict)
    for stage, estimate, se, *key in rows[["estimate", "se", *keys]].itertuples(name=None):
        if pd.notna(estimate):
            parts[tuple(key)][stage] = (estimate, se if pd.notna(se) else 0.0)
    return parts


def _errors_at(times: pd.Series, effects: dict[float, tuple[Effect, Effect]]) -> Floats:
    """Return the size of the migration at each of some times, which is 0 if none is found.

    `effects` has the mix effect and the within effect at each time that can be compared. Staging
    does not depend on the time, so migration that is found at one time holds at all. But the
    effects at a late time may be too uncertain to cancel out. So each time gets the largest size
    so far.
    """
    sizes, is_found = {}, False
    for time, (mix, within) in sorted(effects.items()):
        have_opposite_signs = mix.size * within.size < 0
        sizes[time] = min(abs(mix.size), abs(within.size)) if have_opposite_signs else 0.0
        are_clear = all(abs(effect.size) > STANDARD_ERRORS * effect.se for effect in (mix, within))
        is_found |= are_clear and sizes[time] > SMALLEST_MIGRATION
    if not is_found:
        return np.zeros(len(times))
    largest_so_far = np.maximum.accumulate(list(sizes.values()))
    return np.asarray(np.interp(times.fillna(np.inf).to_numpy(float), list(sizes), largest_so_far))


def _main_rows(estimates: pd.DataFrame, measure: str, column: str | None) -> pd.DataFrame:
    """Return one estimate of a measure for each period, time and level of one grouping column.

    The levels are the index. Without a column, the rows are those of all patients. Each is of the
    main scenario, by the first estimator and standard, and imputed if possible.
    """
    columns = {column} if column else set()
    rows = estimates[
        (estimates["measure"] == measure)
        & (estimates["scenario"] == MAIN)
        & mapped(estimates["group"], lambda group: group.variables == columns, bool)
    ]
    for key in ("estimator", "standard"):
        rows = rows[rows[key].isin(rows[key].head(1))]
    rows = _imputed_if_any(rows)
    return rows.set_axis(levels_in(rows["group"], column)) if column else rows


def _imputed_if_any(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the imputed rows, and the others only of a period that has no imputed rows."""
    is_imputed = rows["missing_data"] == IMPUTED
    return rows[is_imputed | ~is_imputed.groupby(rows["period"]).transform("any")]


def _depends_on_staging(estimates: pd.DataFrame, column: str) -> Mask:
    """Return which rows are a proportion of one stage, or are standardised by stage."""
    is_proportion = mapped(
        estimates["measure"], lambda name: measure_named(name).kind is Kind.PROPORTION, bool
    )
    is_of_one_stage = levels_in(estimates["group"], column) != EVERYONE
    is_standardised = (estimates["measure"] == STAGE_STANDARDISED_SURVIVAL.name).to_numpy()
    return np.asarray((is_proportion & is_of_one_stage) | is_standardised)
