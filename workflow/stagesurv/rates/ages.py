"""The tumours' ages as a population counts them, and how finely the case files give them."""

from statistics import mode

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.selection import CHANGED
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.messages import Message
from stagesurv.messages.case_file import OPEN_ENDED_TIME, ROLE_NAMES
from stagesurv.messages.layouts import AGE_GROUP_AT_MIDDLE

UNKNOWN_AGE = -1
# Only within so many years of a birthday can the calendar give another age than the days do.
NEAR_BIRTHDAY = 0.01
# The usual width of an age group. The first is often divided, as into 0 and 1-4.
USUAL_WIDTH = 5


def completed_ages(cases: pd.DataFrame, summary: IngestionSummary, has_age: Mask) -> Integers:
    """Return each row's age in completed years, or UNKNOWN_AGE unless it `has_age`."""
    age = cases["age"].to_numpy(float)
    is_known = has_age & (age >= 0)
    ages = np.full(len(age), UNKNOWN_AGE, dtype=np.int16)
    ages[is_known] = np.floor(age[is_known])
    if summary.has_ages_in_days:
        is_near_birthday = is_known & (np.abs(age - np.round(age)) < NEAR_BIRTHDAY)
        ages[is_near_birthday] = completed_years_by_calendar(
            cases["diagnosis_date"].to_numpy()[is_near_birthday],
            np.round(age[is_near_birthday] * DAYS_PER_YEAR).astype(np.int64),
        )
    return ages


def completed_years_by_calendar(diagnosis_dates: np.ndarray, days_of_age: Integers) -> Integers:
    """Return the age at the last birthday. One of 29 February counts as 1 March in other years.

    A number of days divided by the mean length of a year can be a year off on or near a birthday.
    """
    diagnosis = pd.DatetimeIndex(diagnosis_dates)
    birth = pd.DatetimeIndex(diagnosis_dates.astype("M8[D]") - days_of_age)
    is_before_birthday = 100 * diagnosis.month + diagnosis.day < 100 * birth.month + birth.day
    return np.asarray(diagnosis.year - birth.year) - is_before_birthday


def recorded_age_starts(cases: pd.DataFrame, summary: IngestionSummary) -> tuple[float, ...] | None:
    """Return the ages at which the case files can be divided, or None if they can be at any age."""

    def ages_changed_by(change: Message) -> Floats:
        """Return the distinct ages of the rows that reading changed in this way."""
        if change not in summary.changed:
            return np.empty(0)
        is_changed = (cases[CHANGED].to_numpy() >> summary.changed.index(change)) & 1 == 1
        return np.unique(cases["age"][is_changed].dropna())

    if len(middles := ages_changed_by(AGE_GROUP_AT_MIDDLE())):
        return starts_of_groups(middles)
    if len(open_ages := ages_changed_by(OPEN_ENDED_TIME(role=ROLE_NAMES["age"]))):
        return tuple(map(float, range(int(open_ages[0]) + 1)))
    return None


def starts_of_groups(middles: Floats) -> tuple[float, ...]:
    """Return the first ages of some age groups, as far as their sorted middles show them.

    So the middles 52.5, 57.5 and 67.5 give 0, 5, ... 65. The last group is taken to be open.
    """
    # The groups of the youngest are often narrower, and would hide the usual width.
    middles = middles[middles > USUAL_WIDTH]
    if len(middles) < 2:
        return (0.0,)
    gaps = np.diff(middles)
    width = mode(gaps)
    # Among narrow groups, a gap of several widths means that some groups have no tumour. Among wide
    # groups, it may as well be one very wide group, such as 15-44.
    has_only_empty_groups_between = width <= USUAL_WIDTH and (gaps % width == 0).all()
    if (gaps == width).all() or has_only_empty_groups_between:
        # All the groups have that width, so their limits are counted back from the last group's.
        limits = np.arange(middles[-1] - width / 2, 0, -width)
    else:
        # Only two neighbours whose middles are that far apart are known to have that width.
        shared_limits = middles[:-1][gaps == width] + width / 2
        limits = np.concatenate([shared_limits - width, shared_limits, shared_limits + width])
    starts = limits[(limits > 0) & (limits < middles[-1])]
    return tuple(np.unique([0, *starts]).tolist())
