"""Death rates by single age and year from one stratum's counts, after Rachet et al. (2015).

    deaths ~ Poisson(population x the mean rate over the band's ages)
    logit(rate) = infant + spline(age) + spline(year) + spline(age) x spline(year)

Below a rate of 0.1 the logit is nearly the usual logarithm. Past the last knot the spline of age is
a straight line, so that the oldest ages follow Kannisto's logistic law.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.rate_readings import BACKGROUND, GROWTH, RATE_AT_85
from stagesurv.splines import spline_basis

OLDEST = 109
# Inner knots. The outer ones are at the first age after infancy, and the last band or LAST_KNOT.
FEW_AGE_KNOTS, MANY_AGE_KNOTS, LAST_KNOT = (10, 20, 50), (10, 15, 20, 25, 35, 50, 65, 75), 90
# Where the trend over the years may differ, with straight lines between.
TREND_AGES = (0, 40, 70, 90)
# Each age leans to the usual rate with the weight of this many deaths, so that none gets zero.
PRIOR_DEATHS = 0.002
# By how much a birth cohort may be larger or smaller than the next, in the spread within a band.
MOST_GROWTH = 0.06
MOST_STEPS, TOLERANCE, RESPREADS = 100, 1e-8, 3


@dataclass(frozen=True)
class Form:
    age_knots: tuple[int, ...] = FEW_AGE_KNOTS
    # The years between the knots of the level, and of the trend by age; None for no such trend.
    level_step: float = np.inf
    trend_step: float | None = None


# Tried in turn. Each stays if it lowers Akaike's criterion.
REFINEMENTS = (
    {"age_knots": MANY_AGE_KNOTS},
    {"trend_step": np.inf},
    {"level_step": 10},
    {"level_step": 1},
    {"trend_step": 10},
)


@dataclass(frozen=True)
class Fit:
    form: Form
    coefficients: Floats
    # For each row of the counts.
    deaths: Floats
    deviance: float

    @property
    def criterion(self) -> float:
        return self.deviance + 2 * len(self.coefficients)


def usual_rate(age: Floats) -> Floats:
    return np.minimum(BACKGROUND + RATE_AT_85 * np.exp(GROWTH * (age - 85)), 0.7) + 0.01 * (age < 1)


class CountsModel:
    """`counts` are in order of year and age, as `read_counts` gives them."""

    def __init__(self, counts: pd.DataFrame) -> None:
        self.deaths, self.population = (counts[c].to_numpy(float) for c in ("deaths", "population"))
        start = counts["age"].to_numpy()
        widths = np.where(counts["is_open"], np.maximum(OLDEST + 1 - start, 1), counts["ages"])
        middle = (counts["year"] + counts["last_year"]).to_numpy() / 2
        self.years, self.period = np.unique(middle, return_inverse=True)
        self.first_age, self.last_knot = int(start.min()), min(int(start.max()), LAST_KNOT)
        # A point is one age within one row.
        self.row: Integers = np.repeat(np.arange(len(counts)), widths)
        self.firsts: Integers = np.cumsum(widths) - widths
        self.age = start[self.row] + np.arange(len(self.row)) - self.firsts[self.row]
        self.year = middle[self.row]
        self.shares = self._spread(usual_rate(self.age))

    def best(self) -> Fit:
        best = self._settled(Form())
        for change in REFINEMENTS:
            tried = self.fit(replace(best.form, **change))
            best = tried if tried.criterion < best.criterion - 1e-6 else best
        return self._settled(best.form)

    def rates(self, fit: Fit, age: Integers, year: Floats) -> Floats:
        return _logistic(self.design(fit.form, age, year) @ fit.coefficients)

    def design(self, form: Form, age: Integers, year: Floats) -> Floats:
        first = max(self.first_age, 1)
        inner = [knot for knot in form.age_knots if first + 4 < knot <= self.last_knot - 5]
        knots = np.array([first, *inner, self.last_knot]) / 100
        columns = [
            self._by_year(year, form.level_step),
            spline_basis(np.maximum(age, 1) / 100, knots),
        ]
        columns += [(age == 0)[:, None]] * (self.first_age == 0)
        if form.trend_step is not None:
            places = np.unique(np.clip(TREND_AGES, self.first_age, self.last_knot))
            by_age = _linear_spline(age, places)[:, 1:]
            columns += [by_age * own[:, None] for own in self._by_year(year, form.trend_step).T[1:]]
        return np.hstack(columns)

    def fit(self, form: Form) -> Fit:
        """By Fisher's scoring, with the spread of the population within bands held fixed."""
        design = self.design(form, self.age, self.year)
        usual = np.log(usual_rate(self.age) / (1 - usual_rate(self.age)))
        prior = PRIOR_DEATHS / len(self.years)
        people, crossed = self.population[self.row] * self.shares, prior * design.T @ design

        def expected(beta: Floats) -> tuple[Floats, float]:
            deaths = np.add.reduceat(people * _logistic(design @ beta), self.firsts)
            return deaths, self._deviance(deaths) + prior * np.sum((design @ beta - usual) ** 2)

        beta = np.linalg.lstsq(design, usual)[0]
        deaths, loss = expected(beta)
        for _ in range(MOST_STEPS):
            rate = _logistic(design @ beta)
            slopes = np.add.reduceat(design * (people * rate * (1 - rate))[:, None], self.firsts)
            score = slopes.T @ (self.deaths / deaths - 1) - prior * design.T @ (
                design @ beta - usual
            )
            step = np.linalg.lstsq(slopes.T @ (slopes / deaths[:, None]) + crossed, score)[0]
            if score @ step < TOLERANCE:
                break
            step /= max(np.abs(design @ step).max() / 3, 1)
            while (tried := expected(beta + step))[1] > loss and np.abs(step).max() > TOLERANCE:
                step /= 2
            beta, (deaths, loss) = beta + step, tried
        return Fit(form, beta, deaths, self._deviance(deaths))

    def _settled(self, form: Form) -> Fit:
        for _ in range(RESPREADS * (len(self.row) > len(self.deaths))):
            self.shares = self._spread(self.rates(self.fit(form), self.age, self.year))
        return self.fit(form)

    def _spread(self, rates: Floats) -> Floats:
        """Each age's share of its band: the survivors of cohorts that grow as the bands suggest."""
        alive, growth = np.empty(len(rates)), np.zeros(len(self.deaths))
        for period in range(len(self.years)):
            own = self.period[self.row] == period
            alive[own] = np.exp(rates[own] / 2 - np.cumsum(rates[own]))
        in_band = np.add.reduceat(alive, self.firsts)
        mean_age = np.add.reduceat(alive * self.age, self.firsts) / in_band
        born = np.log(self.population / in_band)
        for period in range(len(self.years)):
            if (own := self.period == period).sum() > 1:
                growth[own] = np.gradient(born[own], mean_age[own])
        growth = np.clip(growth, -MOST_GROWTH, MOST_GROWTH)
        people = alive * np.exp(growth[self.row] * (self.age - mean_age[self.row]))
        return people / np.add.reduceat(people, self.firsts)[self.row]

    def _by_year(self, year: Floats, step: float) -> Floats:
        """Its knots are years with counts. It stays level beyond the outer ones."""
        pieces = int(np.clip(np.round(np.ptp(self.years) / step), 1, None))
        places = np.linspace(0, len(self.years) - 1, pieces + 1).round().astype(int)
        return _linear_spline(year, np.unique(self.years[places]))

    def _deviance(self, fitted: Floats) -> float:
        return float(deviances(self.deaths, fitted).sum())


def deviances(deaths: Floats, fitted: Floats) -> Floats:
    ratio = np.where(deaths > 0, deaths / fitted, 1.0)
    return np.maximum(2 * (deaths * np.log(ratio) - deaths + fitted), 0)


def _logistic(logits: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(logits, -30, 30)))


def _linear_spline(x: np.ndarray, knots: np.ndarray) -> Floats:
    return np.column_stack([np.interp(x, knots, own) for own in np.eye(len(knots))])
