"""What follow-up in completed months or years does to an estimate.

Such follow-up stands at the middle of its month or year. Its resolution is the length of that
interval, in years.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, ratio
from stagesurv.cohort.follow_up import Cohort
from stagesurv.columns import DAYS_PER_YEAR, METHOD_COLUMNS
from stagesurv.estimation.estimators.flexible_parametric.records import COARSE_TIME_UNITS
from stagesurv.pooling.diagnostics import largest_rise
from stagesurv.settings.analyses import Period

# Numbers that differ by less than this are taken as equal.
TOLERANCE = 1e-6
WHOLE_YEARS = 1


def follow_up_resolution(patients: pd.DataFrame) -> float | None:
    """Return 1 if all follow-up is in completed years, 1/12 if in months, and else None."""
    follow_up = patients["follow_up"].to_numpy(float)
    for resolution in COARSE_TIME_UNITS:
        # The first patient usually settles it, which saves looking at the others.
        if all(_is_at_middle(times, resolution).all() for times in (follow_up[:1], follow_up)):
            return resolution
    return None


def rounding_error(
    cohort: Cohort, rows: Integers, resolution: float, times: Floats, window: Period | None
) -> Floats:
    """Return roughly how far the observed survival of some rows of a cohort is off at each time.

    There are three causes. Those who leave alive within an interval count as at risk for all its
    deaths, not for half of them. A time within an interval has all of its deaths, or none. And
    whole years put up to half a year's deaths on the wrong side of a window's ends.

    `rows` are the positions of the patients in the cohort, and `times` are years since diagnosis.
    """
    entry, exit_, died = cohort.entry[rows], cohort.exit[rows], cohort.died[rows]
    # An interval is one month or one year since diagnosis. `at_risk`, `dying` and `leaving_alive`
    # have a value for each interval. `survival` and `missed_hazard` have one for each number of
    # completed intervals, from 0.
    interval_count = int(times.max() / resolution) + 2
    before_middles = (np.arange(interval_count) + 0.5) * resolution - TOLERANCE
    entered = np.sort(entry).searchsorted(before_middles)
    at_risk = entered - np.sort(exit_).searchsorted(before_middles)
    exit_interval = (exit_ / resolution).astype(np.intp)
    # An exit at the horizon or at the window's end is exact.
    is_rounded = _is_at_middle(exit_, resolution)

    def share_of_at_risk(is_counted: Mask) -> Floats:
        """Return for each interval the share of those at risk who exit in it and are counted."""
        counts = np.bincount(exit_interval[is_rounded & is_counted], minlength=interval_count)
        return np.asarray(counts[:interval_count] / np.maximum(at_risk, 1))

    dying, leaving_alive = share_of_at_risk(died), share_of_at_risk(~died)
    survival = np.append(1.0, np.cumprod(1 - dying))
    missed_hazard = np.append(0.0, np.cumsum(ratio(dying * leaving_alive / 2, 1 - dying)))
    completed_intervals = (times / resolution + TOLERANCE).astype(np.intp)
    error_within_interval = np.where(
        is_whole(times / resolution), 0.0, dying[completed_intervals] / 2
    )
    error = survival[completed_intervals] * (
        missed_hazard[completed_intervals] + error_within_interval
    )
    if window and resolution == WHOLE_YEARS:
        window_days = np.datetime64(window.end, "D") - np.datetime64(window.start, "D") + 1
        error += (1 - survival[completed_intervals]) * DAYS_PER_YEAR / 2 / window_days.astype(float)
    return np.asarray(error)


def with_rises_between_whole_years(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return pooled rows with `rise` and `rise_z` worked out again from the whole years only.

    With follow-up in completed years, all deaths stand at the middle of a year. From one middle to
    the next nobody dies, so net survival rises there only because of the rounding.

    A rise is measured from the lowest earlier net survival. Of all the rises so far, `rise` is the
    one with the highest z value, and `rise_z` is that z. Both are NaN between whole years. `by`
    names the grouping variables.
    """
    # The axes are [row, (rise, rise_z)].
    rises = np.full((len(rows), 2), np.nan)
    positions = np.flatnonzero(is_whole(rows["time"].to_numpy(float)) & rows["rise"].notna())
    at_whole_years = rows.iloc[positions]
    values = at_whole_years[["estimate", "se", "effective_at_risk"]].to_numpy(float)
    curve_keys = [key for key in (*METHOD_COLUMNS, *by) if key in rows]
    for curve_rows in at_whole_years.groupby(curve_keys).indices.values():
        rises[positions[curve_rows]] = np.transpose(largest_rise(*values[curve_rows].T))
    return rows.assign(rise=rises[:, 0], rise_z=rises[:, 1])


def _is_at_middle(times: Floats, resolution: float) -> Mask:
    """Return which times stand at the middle of an interval of this length."""
    return is_whole(times / resolution - 0.5)


def is_whole(values: Floats) -> Mask:
    """Return which values are whole numbers, but for rounding error."""
    return np.abs(values - np.round(values)) < TOLERANCE
