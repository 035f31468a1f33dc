"""Scores columns as the age at diagnosis, or as the date of birth.

Times are in days. A fit is higher the better the values suit the role.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.profiling.outcomes import (
    Mortality,
)
from stagesurv.profiling.readings import (
    MAX_AGE,
    Reading,
    unit_in_name,
)

# This only orders options that are otherwise equal.
SLIGHT_PREFERENCE = 0.01
# Any numbers within a lifetime have the first fit as ages. The rest is added or taken away.
FIT_OF_POSSIBLE_AGES = 0.5
MIN_FIT_OF_AGES = 0.25
FOR_USUAL_AGES = 0.05
FOR_THE_OLD_DYING_SOONER = 0.08
FOR_AGREEING_WITH_ANOTHER_AGE = 0.05
FOR_A_DATE_DECADES_EARLIER = 0.2
AGAINST_MANY_CHILDREN = 0.2
AGAINST_BEING_ANOTHER_TIME = 0.3
# In days. A date that is earlier than diagnosis by less than this is no birth.
MIN_MEDIAN_AGE = 3 * DAYS_PER_YEAR
# In years. Most patients' median age is within these limits, and ages vary by at least this much.
USUAL_MEDIAN_AGES = (45, 80)
MIN_SPREAD_OF_AGES = 3
MIN_SPREAD_OF_ADULT_AGES = 6
MIN_ADULT_AGE = 15
MAX_SHARE_OF_CHILDREN = 0.12
# A trend in deaths with this z counts in full.
CLEAR_TREND = 4


@dataclass(frozen=True)
class Age:
    """One way to get the age at diagnosis."""

    # "age" or "birth_date", and that role's reading.
    role: str
    reading: Reading
    at_diagnosis: Reading

    @cached_property
    def highest(self) -> float:
        """The highest of the ages, or 0 if there are none."""
        return float(self.at_diagnosis.in_order.max(initial=0))

    @cached_property
    def if_capped(self) -> Reading:
        """The ages with the highest left open. A cap that few patients reach does not show."""
        ages = self.at_diagnosis
        return replace(ages, high=np.where(ages.middle == self.highest, np.inf, ages.high))


def are_same_ages(first: Age, second: Age) -> bool:
    """Return whether two readings could give the same ages at diagnosis."""
    return first.if_capped.agrees_with(second.if_capped)


def age_at(diagnosis: Reading, births: Reading) -> Reading:
    """Return the ages. A two-digit year of birth that is after diagnosis is a century earlier."""
    ages = diagnosis.minus(births)
    if not births.has_two_digit_years:
        return ages
    century = np.where(ages.high < 0, 100 * DAYS_PER_YEAR, 0)
    return replace(ages, low=ages.low + century, high=ages.high + century)


def share_within_a_life(ages: Reading) -> float:
    """Return the share of the rows with a possible age, or 0 if these are no patients' ages."""
    if not ages.quantile(0.9) - ages.quantile(0.1) >= MIN_SPREAD_OF_AGES * DAYS_PER_YEAR:
        return 0.0
    is_possible = (ages.high >= 0) & (ages.low <= MAX_AGE * DAYS_PER_YEAR)
    return float(is_possible.mean()) if is_possible.sum() >= 0.9 * ages.is_known.sum() else 0.0


def fit_of_age(age: Age, others: Sequence[Age], follow_up: Reading, mortality: Mortality) -> float:
    """Return how well some ages suit cancer patients at diagnosis. `others` are the other ages."""
    ages = age.at_diagnosis
    years = ages.middle / DAYS_PER_YEAR
    fit = FIT_OF_POSSIBLE_AGES
    median = np.nanmedian(years)
    if np.mean(years < MIN_ADULT_AGE) > MAX_SHARE_OF_CHILDREN:
        fit -= AGAINST_MANY_CHILDREN
    elif np.nanstd(years) >= MIN_SPREAD_OF_ADULT_AGES:
        if USUAL_MEDIAN_AGES[0] <= median <= USUAL_MEDIAN_AGES[1]:
            fit += FOR_USUAL_AGES
        # Many numbers pass for day numbers, so those get only half of this.
        if age.role == "birth_date":
            fit += FOR_A_DATE_DECADES_EARLIER / (2 if age.reading.unit else 1)
    fit += FOR_THE_OLD_DYING_SOONER * np.clip(mortality.trend(years) / CLEAR_TREND, 0, 1)
    if age.role == "age" and age.reading.unit == unit_in_name(age.reading.columns[0]):
        fit += SLIGHT_PREFERENCE

    # The column may be the follow-up itself, or another column's age with the follow-up added.
    is_age_at_exit = any(
        other.at_diagnosis.plus(follow_up).agrees_with(ages) and not are_same_ages(age, other)
        for other in others
    )
    if is_age_at_exit or ages.agrees_with(follow_up):
        fit -= AGAINST_BEING_ANOTHER_TIME
    elif any(are_same_ages(age, other) for other in others):
        fit += FOR_AGREEING_WITH_ANOTHER_AGE
    return max(float(fit), SLIGHT_PREFERENCE) * share_within_a_life(ages)
