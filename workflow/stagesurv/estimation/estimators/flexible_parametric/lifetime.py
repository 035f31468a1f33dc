"""Measures that join the model's net survival S to the life table's expected survival E.

    crude_other(t) = mean of the integral of S(u) * -dE(u)          (Lambert et al. 2010)
    crude_cancer(t) = 1 - mean of S(t) * E(t) - crude_other(t)
    life_expectancy = mean of the integral of S(u) * E(u) du        (Andersson et al. 2013)
    life_expectancy_lost = mean of the integral of E(u) du - life_expectancy

Each patient follows the life table from their own date of diagnosis. The table is taken as known.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.cohort.follow_up import Cohort
from stagesurv.cohort.life_table import LifeTable
from stagesurv.estimation.estimators.flexible_parametric.design import Design
from stagesurv.estimation.estimators.flexible_parametric.margins import (
    PATIENTS_PER_PASS,
    Measure,
    Predictions,
    total,
)
from stagesurv.estimation.estimators.flexible_parametric.options import is_categorical
from stagesurv.estimation.estimators.flexible_parametric.populations import Population, cells_of

# Patients alike but for this many years of age, and diagnosed in one year, count as their mean.
AGE_CELL = 0.25
END_OF_LIFE = 120
# Integrals take short steps at first, where survival falls fastest.
FIRST_STEPS = 2.0 ** np.arange(-11, 0, 0.5)


def in_life_table(design: Design, population: Population, cohort: Cohort) -> Population:
    """The population in cells, youngest first, each with its stratum of the life table."""
    patients, weights = population.patients, population.weights
    exact = dict.fromkeys([*(own.name for own in design.covariates), *cohort.life_table.by])
    keys = [patients[name] for name in exact if name != "age"]
    keys += [(patients["age"] / AGE_CELL).astype(int), patients["calendar_time"].astype(int)]
    cell, example = cells_of(keys, len(population))
    cells, cell_weights = population.take(example), np.bincount(cell, weights).astype(float)
    values = dict(cells.patients)
    for name in ("age", "calendar_time"):
        # As offsets, so that rounding cannot move a whole age or year into the one before.
        offsets = weights * (patients[name] - values[name][cell])
        values[name] = values[name] + np.bincount(cell, offsets) / cell_weights

    frame = pd.DataFrame({"age": values["age"], "diagnosis_year": values["calendar_time"] // 1})
    for name in cohort.life_table.by:
        column = cohort.patients[name]
        coded = is_categorical(column)
        frame[name] = (
            pd.Categorical.from_codes(values[name], dtype=column.dtype) if coded else values[name]
        )
    values["life_table_stratum"] = cohort.life_table.stratum_of(frame)
    return replace(cells, patients=values, weights=cell_weights).take(np.argsort(values["age"]))


def crude_probabilities(
    design: Design, coefficients: Floats, cells: Population, life_table: LifeTable, times: Floats
) -> dict[str, Measure]:
    monthly = np.round(np.arange(0, times[-1], 1 / 12), 11)
    edges = np.unique([*monthly, *FIRST_STEPS[times[-1] > FIRST_STEPS], *times])
    middles, asked = (edges[:-1] + edges[1:]) / 2, np.searchsorted(edges, times)
    other, alive = [], []
    for some in cells.in_passes(PATIENTS_PER_PASS):
        expected = some.weights[:, None] * _expected_survival(some, life_table, edges)
        during = Predictions(design, coefficients, some, middles)
        other.append(during.mean_survival(-np.diff(expected, axis=1)))
        at_times = Predictions(design, coefficients, some, times)
        alive.append(at_times.mean_survival(expected[:, asked]))
    crude_other = total(other).cumulative()[asked - 1]
    not_cancer = total(alive) + crude_other
    crude_cancer = Measure(1 - not_cancer.value, -not_cancer.gradient)
    return {"crude_cancer": crude_cancer, "crude_other": crude_other}


def life_expectancy(
    design: Design,
    coefficients: Floats,
    cells: Population,
    life_table: LifeTable,
    last_follow_up: float,
    extrapolation: str,
) -> dict[str, Measure]:
    """The model holds up to `last_follow_up`, and the `extrapolation` after it."""
    early = np.unique([0.0, *FIRST_STEPS, *np.arange(1, last_follow_up, 0.5)])
    times, steps = _quadrature(np.append(early[early < last_follow_up], last_follow_up))
    lived, without_cancer, lived_later, lost_later = [], 0.0, 0.0, 0.0
    for some in cells.in_passes(PATIENTS_PER_PASS):
        years_left = max(END_OF_LIFE - some.patients["age"].min() - last_follow_up, 1.0)
        later, later_steps = _quadrature(last_follow_up + np.arange(0, years_left + 1))
        expected = _expected_survival(some, life_table, np.append(times, later))
        expected *= some.weights[:, None] * np.append(steps, later_steps)
        without_cancer += expected.sum()

        followed = Predictions(design, coefficients, some, times)
        lived.append(followed.mean_survival(expected[:, : len(times)]).cumulative()[-1:])
        last = Predictions(design, coefficients, some, np.array([last_follow_up]))
        growth, by_slope = _growth(last.slope, later / last_follow_up, extrapolation)
        alive = expected[:, len(times) :] * np.exp(-last.cumulative_hazard * growth)
        lived_later += alive.sum()
        lost_later += (expected[:, len(times) :] - alive).sum()
        lost = -alive * last.cumulative_hazard
        by_both = [(lost * factor).sum(axis=1, keepdims=True) for factor in (growth, by_slope)]
        lived.append(Measure(np.array([alive.sum()]), last.gradient(*by_both)))
    years = total(lived)
    lost_years = Measure(without_cancer - years.value, -years.gradient)
    return {
        "life_expectancy": _with_share(years, lived_later),
        "life_expectancy_lost": _with_share(lost_years, lost_later),
    }


def _with_share(years: Measure, later: float) -> Measure:
    whole = years.value.item()
    return replace(years, extrapolated=min(later / whole, 1.0) if whole > 0 else np.nan)


def _growth(slope: Floats, ratio: Floats, extrapolation: str) -> tuple[Floats, Floats]:
    """H(t) / H(T) at t = ratio * T, and its derivative in the slope of log H at T.

    A slope below 0 is a negative excess hazard, which becomes zero. One above 1 is a rising excess
    hazard, which is held constant. Between them `trend` carries the model's Weibull tail on.
    """
    positive = (slope > 0) & (extrapolation != "cure")
    slope = slope * positive
    falling = (slope < 1) & (extrapolation == "trend")
    weibull = np.exp(np.minimum(slope, 1) * np.log(ratio))
    growth = np.where(falling, weibull, 1 + slope * (ratio - 1))
    return growth, np.where(falling, weibull * np.log(ratio), ratio - 1) * positive


def _quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """The times and weights of Gauss's two-point rule between the edges."""
    offsets = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    times = np.concatenate([start + offsets * (end - start) for start, end in pairwise(edges)])
    return times, np.repeat(np.diff(edges) / 2, 2)


def _expected_survival(some: Population, life_table: LifeTable, times: Floats) -> Floats:
    years, size = int(times[-1]) + 1, len(some)
    stratum, age, start = (some.patients[k] for k in ("life_table_stratum", "age", "calendar_time"))
    pieces = life_table.split(stratum, age, start, np.full(size, float(years)))
    year = times.astype(np.intp)

    def at_times(values: Floats) -> Floats:
        return values.reshape(size, years)[:, year]

    hazard = at_times(pieces.hazard[0])
    # The birthday and the new year fall at the same place in each year of follow-up.
    bounds = pieces.bounds[:, ::years, None]
    for k in range(3):
        spent = np.clip(times - year, bounds[k], bounds[k + 1]) - bounds[k]
        hazard += at_times(pieces.rate[k]) * spent
    return np.exp(-hazard)
