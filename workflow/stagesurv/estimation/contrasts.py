"""What a hazard ratio compares: two levels of a category, or two values of a number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.cohort.life_table import level_text
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.estimation.analysis import Analysis, Labels
from stagesurv.estimation.estimator import Curve
from stagesurv.settings.base import Code

NO_TIME = np.array([np.nan])
NO_PATIENTS = "no patients have one of the two levels"
OUTSIDE = "one of the two values is outside those of the patients"
# A number's round values lie between these centiles, in at most this many steps.
MIDDLE, MOST_STEPS = (5, 95), 5
# In years. A registry's age groups may rest on an age that was rounded another way, so they may
# overlap a little. Among patients of nearly one age, any groups would pass for them.
AGE_OVERLAP, LEAST_AGE_SPAN = 1, 5


@dataclass(frozen=True)
class Contrast:
    variable: str
    # Category codes, or numbers.
    value: float
    reference: float
    term: str
    is_level: bool

    def sides(self, values: Values) -> tuple[Mask, ...]:
        """The patients on whom it rests: those of each level, or for a number all."""
        if self.is_level:
            return values == self.value, values == self.reference
        return (np.ones(len(values), dtype=bool),)

    def why_not(self, values: Values) -> str:
        """Why patients with these values cannot give it; "" if they can."""
        if self.is_level:
            return "" if all(side.any() for side in self.sides(values)) else NO_PATIENTS
        low, high = sorted((self.value, self.reference))
        return "" if len(values) and values.min() <= low and high <= values.max() else OUTSIDE


def age_groupings(patients: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Those whose levels are bands of age. Adjusted for age, their ratios would mean nothing."""

    def is_of_age(name: str) -> bool:
        ages = patients["age"].groupby(patients[name], observed=True).agg(["min", "max"])
        lowest, highest = ages.sort_values("min").to_numpy().T
        if len(ages) < 2 or highest.max() - lowest[0] < LEAST_AGE_SPAN:
            return False
        return bool((highest[:-1] <= lowest[1:] + AGE_OVERLAP).all())

    return [name for name in names if name in patients and is_of_age(name)]


def contrasts_of(
    analysis: Analysis, name: str, reference: Code | None, at: Sequence[float] | None, df: int
) -> list[Contrast]:
    """Chosen on the recorded values of all groups, so that every model has the same terms."""
    values = analysis.values(name, {})[analysis.selected({})]
    if hasattr(analysis.cohort.patients[name], "cat"):
        levels, found = analysis.levels(name), np.unique(values[values >= 0]).tolist()
        if len(found) < 2:
            return []
        reference = analysis.versus.get(name) if reference is None else reference
        first = found[0] if reference is None else levels.index(level_text(reference))
        return [
            Contrast(name, code, first, f"{name}: {levels[code]} versus {levels[first]}", True)
            for code in found
            if code != first
        ]
    values = values[~np.isnan(values)].astype(float)
    if not len(values) or values.min() == values.max():
        return []
    rounded = _round_values(values)
    middle = rounded[np.abs(rounded - np.median(values)).argmin()]
    base = float(middle if reference is None else reference)
    if df == 1 and not at:
        # A straight line has one ratio, even where the values span less than a unit.
        return [PerUnit(name, base + 1, base, f"{name}: per unit", False)]
    return [
        Contrast(name, value, base, f"{name}: {value:g} versus {base:g}", False)
        for value in sorted(at or rounded.tolist())
        if value != base
    ]


class PerUnit(Contrast):
    def why_not(self, values: Values) -> str:
        return "" if len(values) and values.min() < values.max() else OUTSIDE


def _round_values(values: Floats) -> Floats:
    low, high = np.percentile(values, MIDDLE)
    if low == high:
        low, high = values.min(), values.max()
    least = (high - low) / MOST_STEPS
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * k for k in (1, 2, 5, 10) if power * k >= least)
    return np.round(np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step, 10)


def ratio_curve(
    measure: str,
    labels: Labels,
    contrast: Contrast,
    log_ratio: tuple[Floats, Floats],
    notes: Sequence[str],
    *,
    analysis: Analysis,
    sides: Sequence[Integers],
    died: Mask,
    times: Floats = NO_TIME,
) -> Curve:
    """From the log ratio and its variance. The counts are those of the thinner of the `sides`."""
    ratio, deaths = np.exp(log_ratio[0]), min(int(died[rows].sum()) for rows in sides)
    at_risk = effective = None
    if times is not NO_TIME:
        entry, exit_ = analysis.cohort.entry, analysis.cohort.exit
        each = [
            np.sort(entry[rows]).searchsorted(times) - np.sort(exit_[rows]).searchsorted(times)
            for rows in sides
        ]
        at_risk = np.min(each, axis=0).astype(float)
        effective = np.minimum.accumulate(at_risk)
    return Curve(
        *(measure, labels, UNSTANDARDISED, times, ratio, ratio**2 * log_ratio[1], notes),
        n=min(map(len, sides)),
        deaths=deaths,
        at_risk=at_risk,
        term=contrast.term,
        effective_at_risk=effective,
    )
