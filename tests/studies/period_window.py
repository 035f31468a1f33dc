"""Imputation under a period window, against the known truth of independent simulated populations.

    python -m tests.studies.period_window [populations]

Stage mix, completeness and survival all drift over the years, and follow-up ends with the window.
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from stagesurv.analysis.reanalysis import Reanalysis, without
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.window import select_window
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.pooling.curves import pool_curve
from stagesurv.settings.analyses import AnalysisSettings, Period
from stagesurv.settings.imputation import ImputationSettings

STAGES = ["Localised", "Regional", "Distant"]
FIRST, YEARS, WINDOW_YEARS = np.datetime64("2005-01-01"), 15, 5
WINDOW = Period(start="2015-01-01", end="2019-12-31")
TIMES = (1.0, 2.0, 3.0, 4.0, 5.0)
# About 5,000 of them have follow-up in the window.
DIAGNOSED = 9000
# Each stage's excess hazard: deaths soon after surgery, and later ones from the disease.
SURGERY, DISEASE = np.array([0.03, 0.05, 0.2]), np.array([0.3, 0.9, 2.6])
SHAPE, SCALE = np.array([1.3, 1.3, 1.0]), np.array([4.0, 2.6, 1.3])
AGES = np.arange(40.5, 90)
RATES = pd.DataFrame({"age": np.arange(111), "year": 2000}).eval("rate = exp(-10 + 0.09 * age)")


def case_mix(year):
    """The chances of each age and stage, by years since the first diagnosis."""
    age = (AGES[:, None] - 70) / 10
    stage = np.array([0.6, -0.5, 0.2]) + np.array([0.05, 0, -0.03]) * (year[:, None, None] - 8)
    stage = softmax(stage + np.array([0, -0.1, 0.1]) * age, axis=2)
    return softmax(-(age**2) / 2.5) * stage


def cumulative_excess(t, stage, age, year):
    early = SURGERY[stage] * np.exp(0.05 * (age - 70)) * -np.expm1(-t / 0.08)
    late = DISEASE[stage] * -np.expm1(-((t / SCALE[stage]) ** SHAPE[stage]))
    better = np.array([0.04, 0.03, 0.01])[stage] * (year - 10)
    return (early + late * np.exp(0.01 * (age - 70))) * np.exp(-better)


def truth():
    """Net survival by stage and time, from the net hazard of those who are in the window."""
    edges = np.linspace(0, 5, 251)
    stage, age, survival = np.arange(3), AGES[:, None], [np.ones(3)]
    for start, end in pairwise(edges):
        year = YEARS - WINDOW_YEARS * (np.arange(20) + 0.5) / 20 - (start + end) / 2
        before, after = (
            (case_mix(year) * np.exp(-cumulative_excess(t, stage, age, year[:, None, None])))
            for t in (start, end)
        )
        survival.append(survival[-1] * after.sum(axis=(0, 1)) / before.sum(axis=(0, 1)))
    return np.array(survival)[50::50].T


def population(rng, size):
    """Those with follow-up in the window, and who of them lacks a stage."""
    day = rng.integers(int(YEARS * DAYS_PER_YEAR), size=size)
    year, month = day / DAYS_PER_YEAR, day // 30
    below = case_mix((np.arange(month.max() + 1) + 0.5) * 30 / DAYS_PER_YEAR)
    below = below.reshape(len(below), -1).cumsum(axis=1)
    cell = (below[month] < rng.random(size)[:, None]).sum(axis=1)
    age, stage = AGES[cell // 3], cell % 3
    need, low, high = rng.exponential(size=size), np.zeros(size), np.full(size, 16.0)
    for _ in range(16):
        middle = (low + high) / 2
        reached = cumulative_excess(middle, stage, age, year) > need
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    # The table's cumulative rate is a straight line between birthdays.
    total, birthdays = np.append(0, RATES.rate.cumsum()), np.arange(112)
    other = np.interp(age, birthdays, total) + rng.exponential(size=size)
    death = np.minimum(high, np.interp(other, total, birthdays) - age)
    death, limit = np.ceil(death * DAYS_PER_YEAR), int(YEARS * DAYS_PER_YEAR) - day
    patients = pd.DataFrame(
        {
            "age": age,
            "sex": pd.Categorical(rng.choice(["F", "M"], size)),
            "diagnosis_date": pd.to_datetime(FIRST + day),
            "follow_up": np.minimum(death, limit) / DAYS_PER_YEAR,
            "dead": death <= limit,
            "stage": pd.Categorical.from_codes(stage, STAGES),
        }
    )
    patients = patients.assign(diagnosis_year=patients.diagnosis_date.dt.year)
    patients = select_window(patients, WINDOW)
    a, since = (patients.age - 70) / 10, patients.diagnosis_year - 2015
    odds = 0.7 - 0.25 * patients.follow_up + 0.1 * patients.dead + 0.35 * a + 0.12 * a * a
    return patients, rng.random(len(patients)) < expit(odds - 0.12 * since)


def replicate(seed, size=DIAGNOSED, m=20):
    """For each method, the estimates, lower and upper limits, by stage and time."""
    patients, hidden = population(np.random.default_rng(seed), size)
    settings = AnalysisSettings(by=("stage",), times=TIMES)
    study = Reanalysis(LifeTable.from_frame(RATES), settings, patients, ("stage",))
    estimator = study.estimator(without(patients, "stage", hidden))
    data_sets = {
        "before removal": [estimator.estimate({"stage": patients.stage.cat.codes.to_numpy()})],
        "complete records": [estimator.estimate({})],
        "imputed": study.imputed(estimator, "stage", ImputationSettings(m=m), (seed,)),
    }
    return {method: _pooled(own) for method, own in data_sets.items()}


def _pooled(data_sets):
    found = []
    for versions in zip(*data_sets, strict=True):
        if versions[0].measure == "net_survival" and versions[0].labels[0] in STAGES:
            own = pool_curve(versions, "auto", 0.95)[0]
            at = np.searchsorted(versions[0].times, TIMES)
            found.append([own.estimate[at], own.lower[at], own.upper[at]])
    return np.swapaxes(found, 0, 1)


def report(samples, true):
    for method in samples[0]:
        estimate, lower, upper = np.swapaxes([own[method] for own in samples], 0, 1)
        bias, error = 100 * (estimate.mean(axis=0) - true), 100 * estimate.std(axis=0)
        coverage = 100 * ((lower <= true) & (true <= upper)).mean(axis=0)
        print(
            f"{method}: Monte Carlo error of bias at most {error.max() / len(samples) ** 0.5:.2f}"
        )
        for stage, *cells in zip(STAGES, bias, coverage, strict=True):
            print("|", stage, *(f"| {b:+.2f}, {c:.1f}" for b, c in zip(*cells, strict=True)), "|")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 250
    report([replicate(seed) for seed in range(count)], truth())
