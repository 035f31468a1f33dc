"""Marginal net survival and excess hazard, with gradients for the delta method.

With weights w over a population whose members have the net survival S and the excess hazard h,

    net survival(t) = sum(w * S(t))
    excess hazard(t) = sum(w * S(t) * h(t)) / sum(w * S(t))
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.estimation.estimators.flexible_parametric.design import Design
from stagesurv.estimation.estimators.flexible_parametric.populations import Population, cells_of

# Years between the ages at which predictions are made, for cubic interpolation between them.
AGE_STEP = 0.2
PATIENTS_PER_PASS = 500
# No one survives a log cumulative hazard of this size, and nothing overflows at it.
CERTAIN_DEATH = 6.0
# Less survival than this is too little to divide by.
NO_SURVIVORS = 1e-12


@dataclass(frozen=True)
class Measure:
    """A value at each time, and its gradient in the coefficients, with a row per time."""

    value: Floats
    gradient: Floats
    # Of years of life, the share that lies past the last follow-up.
    extrapolated: float = np.nan

    def __getitem__(self, times: Any) -> "Measure":
        return Measure(self.value[times], self.gradient[times])

    def __add__(self, other: "Measure") -> "Measure":
        return Measure(self.value + other.value, self.gradient + other.gradient)

    def __sub__(self, other: "Measure") -> "Measure":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "Measure":
        return Measure(self.value * factor, self.gradient * factor)

    def __truediv__(self, other: "Measure") -> "Measure":
        divisor = np.where(other.value > NO_SURVIVORS, other.value, np.nan)
        value = self.value / divisor
        return Measure(value, (self.gradient - value[:, None] * other.gradient) / divisor[:, None])

    def cumulative(self) -> "Measure":
        return Measure(np.cumsum(self.value), np.cumsum(self.gradient, axis=0))

    def variance(self, covariance: Floats) -> Floats:
        return np.maximum(((self.gradient @ covariance) * self.gradient).sum(axis=1), 0.0)


def total(measures: Sequence[Measure]) -> Measure:
    return sum(measures[1:], measures[0])


class Predictions:
    """The model's values for some patients (rows) at some times (columns)."""

    def __init__(
        self, design: Design, coefficients: Floats, population: Population, times: Floats
    ) -> None:
        self._design, self._times = design, times
        self._fixed, self._varying = design.covariate_columns(population.patients, len(population))
        self._baseline, self._in_time = design.time_columns(times)
        edges = np.cumsum([len(self._baseline), len(self._fixed)])
        self._on_baseline, on_fixed, on_varying = np.split(coefficients, edges)
        self._effects = self._varying.T @ on_varying.reshape(len(self._varying), len(self._in_time))
        log_hazard = self._effects @ self._in_time + self._on_baseline @ self._baseline
        log_hazard += (on_fixed @ self._fixed)[:, None]
        self.cumulative_hazard = np.exp(np.minimum(log_hazard, CERTAIN_DEATH))
        self.survival = np.exp(-self.cumulative_hazard)

    @cached_property
    def slope(self) -> Floats:
        """Of the log cumulative hazard, in log time."""
        baseline, in_time = self._slope_columns
        return self._effects @ in_time + self._on_baseline @ baseline

    def mean_survival(self, weights: Floats) -> Measure:
        """`weights` has a row per patient, and one column or one per time."""
        weighted = weights * self.survival
        return Measure(weighted.sum(axis=0), self.gradient(-weighted * self.cumulative_hazard))

    def gradient(self, by_log_hazard: Floats, by_slope: Floats | None = None) -> Floats:
        """Of a sum over patients, from each term's derivatives in its log hazard and its slope."""
        fixed = by_log_hazard.T @ self._fixed.T
        baseline, products = self._chained(by_log_hazard, self._baseline, self._in_time)
        if by_slope is not None:
            more_baseline, more_products = self._chained(by_slope, *self._slope_columns)
            baseline, products = baseline + more_baseline, products + more_products
        return np.hstack([baseline, fixed, products])

    @cached_property
    def _slope_columns(self) -> tuple[Floats, Floats]:
        return self._design.time_columns(self._times, slope=True)

    def _chained(self, by: Floats, baseline: Floats, in_time: Floats) -> tuple[Floats, Floats]:
        products = (self._varying @ by).T[:, :, None] * in_time.T[:, None, :]
        return (by.sum(axis=0) * baseline).T, products.reshape(len(self._times), -1)


def net_measures(
    design: Design,
    coefficients: Floats,
    population: Population,
    times: Floats,
    given: Sequence[float] = (),
) -> dict[str, Measure]:
    """Net survival, the excess hazard, and net survival at the times after each of `given`."""
    if not given:
        population = replace(population, parts=np.zeros_like(population.parts))
    points = on_age_grid(design, population)
    survival, dying, shares = [], [], []
    for part in np.unique(points.parts):
        members, passes = points.take(points.parts == part), []
        for some in members.in_passes(PATIENTS_PER_PASS):
            model = Predictions(design, coefficients, some, times)
            passes.append(model.mean_survival(some.weights[:, None]))
            per_slope = some.weights[:, None] * model.survival * model.cumulative_hazard / times
            density = per_slope * model.slope
            gradient = model.gradient(density * (1 - model.cumulative_hazard), per_slope)
            dying.append(Measure(density.sum(axis=0), gradient))
        survival.append(total(passes))
        shares.append(float(members.weights.sum()))
    measures = {"net_survival": total(survival), "excess_hazard": total(dying) / total(survival)}
    for start in given:
        ratios = [own[times > start] / own[times == start] for own in survival]
        weighted = [ratio * share for ratio, share in zip(ratios, shares, strict=True)]
        measures[conditional_name(start)] = total(weighted)
    return measures


def conditional_name(given: float) -> str:
    return f"net_survival_given_{given:g}"


def on_age_grid(design: Design, population: Population) -> Population:
    """A few weighted points with the same mean of any smooth function of the covariates.

    Each patient's weight goes to the four nearest ages of a grid, as Lagrange's cubic shares it
    out, so a point's weight may be negative.
    """
    others = {c.name: population.patients[c.name] for c in design.covariates if c.name != "age"}
    cell, example = cells_of([population.parts, *others.values()], len(population))
    covariate = design.covariate("age")
    age = covariate.winsorised(population.patients["age"]) if covariate else np.zeros(len(cell))
    youngest, span = age.min(), float(np.ptp(age))
    size = max(int(np.ceil(span / AGE_STEP)), 3) + 1
    if len(example) * size >= len(population):
        return population
    step = span / (size - 1)
    position = (age - youngest) / (step or 1.0)
    first = np.clip(position.astype(np.intp) - 1, 0, size - 4)
    u, slot = position - first, cell * size + first
    low, high = population.weights * u * (u - 1), population.weights * (u - 2) * (u - 3)
    shares = (high * (1 - u) / 6, high * u / 2, low * (3 - u) / 2, low * (u - 2) / 6)
    weights = np.sum(
        [np.bincount(slot + k, share, len(example) * size) for k, share in enumerate(shares)],
        axis=0,
    )
    used = np.flatnonzero(weights)
    rows = example[used // size]
    patients = {name: values[rows] for name, values in others.items()}
    patients["age"] = youngest + used % size * step
    return Population(patients, weights[used], population.parts[rows])
