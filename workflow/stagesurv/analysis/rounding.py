"""What follow-up in completed months or years does to an estimate."""

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.follow_up import Cohort
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.estimation.estimators.flexible_parametric.coarse_times import WIDTHS
from stagesurv.estimation.risk_sets import ratio
from stagesurv.pooling.rises import largest_rise
from stagesurv.settings.analyses import Period

TIED = 1e-6


def rounding_of(patients: pd.DataFrame) -> float | None:
    """The years to which follow-up is known, if all of it stands at the middles of such spans."""
    years = patients["follow_up"].to_numpy(float)
    return next((width for width in WIDTHS if _is_whole(years / width - 0.5).all()), None)


def rounding_error(
    cohort: Cohort, rows: Integers, width: float, times: Floats, window: Period | None
) -> Floats:
    """Roughly how far observed survival is off.

    Those who leave alive within a span count as at risk for all its deaths, not for half of them.
    And a time within a span has all of its deaths, or none. Whole years also put up to half a
    year's deaths on the wrong side of a window's ends.
    """
    entry, exit_, died = cohort.entry[rows], cohort.exit[rows], cohort.died[rows]
    middles = (np.arange(int(times.max() / width) + 2) + 0.5) * width
    at_risk = np.sort(entry).searchsorted(middles - TIED) - np.sort(exit_).searchsorted(
        middles - TIED
    )
    span, tied = (exit_ / width).astype(np.intp), _is_whole(exit_ / width - 0.5)
    dying, leaving = (
        np.bincount(span[tied & own], minlength=len(middles))[: len(middles)]
        / np.maximum(at_risk, 1)
        for own in (died, ~died)
    )
    survival = np.append(1.0, np.cumprod(1 - dying))
    missed = np.append(0.0, np.cumsum(ratio(dying * leaving / 2, 1 - dying)))
    whole = (times / width + TIED).astype(np.intp)
    error = survival[whole] * (missed[whole] + ~_is_whole(times / width) * dying[whole] / 2)
    if window and width == 1:
        days = np.datetime64(window.end, "D") - np.datetime64(window.start, "D") + 1
        error += (1 - survival[whole]) * DAYS_PER_YEAR / 2 / days.astype(float)
    return np.asarray(error)


def with_yearly_rises(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """With deaths only at mid-year, net survival always rises between them. Compare whole years."""
    rises = np.full((len(rows), 2), np.nan)
    whole = np.flatnonzero(_is_whole(rows["time"].to_numpy(float)) & rows["rise"].notna())
    own = rows.iloc[whole]
    values = own[["estimate", "se", "effective_at_risk"]].to_numpy(float)
    for places in own.groupby([key for key in keys if key in rows]).indices.values():
        rises[whole[places]] = np.transpose(largest_rise(*values[places].T))
    return rows.assign(rise=rises[:, 0], rise_z=rises[:, 1])


def _is_whole(values: Floats) -> Mask:
    return np.abs(values - np.round(values)) < TIED
