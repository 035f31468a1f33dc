"""Imputation under a period window, against the known truth of independent simulated populations.

    python -m tests.studies.period_window [populations]

Stage mix, completeness and survival all drift over the years, and follow-up ends with the window.
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from stagesurv.analysis.reanalysis import Reanalysis, with_values_hidden
from stagesurv.cohort.window import select_window
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.estimation.versions import stack_versions
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.pooling.curves import pool_curve
from stagesurv.settings.analyses import AnalysisSettings, Period
from stagesurv.settings.imputation import ImputationSettings

STAGES = ["Localised", "Regional", "Distant"]
FIRST_DAY = np.datetime64("2005-01-01")
YEARS = 15
WINDOW_YEARS = 5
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
    """Return the share of each age and stage, at each of some years since the first diagnosis."""
    age = (AGES[:, None] - 70) / 10
    stage = np.array([0.6, -0.5, 0.2]) + np.array([0.05, 0, -0.03]) * (year[:, None, None] - 8)
    stage = softmax(stage + np.array([0, -0.1, 0.1]) * age, axis=2)
    return softmax(-(age**2) / 2.5) * stage


def cumulative_excess(t, stage, age, year):
    """Return the true cumulative excess hazard at t years since diagnosis."""
    early = SURGERY[stage] * np.exp(0.05 * (age - 70)) * -np.expm1(-t / 0.08)
    late = DISEASE[stage] * -np.expm1(-((t / SCALE[stage]) ** SHAPE[stage]))
    improvement = np.array([0.04, 0.03, 0.01])[stage] * (year - 10)
    return (early + late * np.exp(0.01 * (age - 70))) * np.exp(-improvement)


def truth():
    """Return net survival by stage and time, from the net hazard of those in the window."""
    edges = np.linspace(0, 5, 251)
    stage, age = np.arange(3), AGES[:, None]
    survival = [np.ones(3)]
    for start, end in pairwise(edges):
        year = YEARS - WINDOW_YEARS * (np.arange(20) + 0.5) / 20 - (start + end) / 2
        before, after = (
            (case_mix(year) * np.exp(-cumulative_excess(t, stage, age, year[:, None, None])))
            for t in (start, end)
        )
        survival.append(survival[-1] * after.sum(axis=(0, 1)) / before.sum(axis=(0, 1)))
    return np.array(survival)[50::50].T


def population(rng, size):
    """Simulate patients. Return those with follow-up in the window, and who lacks a stage."""
    day = rng.integers(int(YEARS * DAYS_PER_YEAR), size=size)
    year, month = day / DAYS_PER_YEAR, day // 30
    cumulative_shares = case_mix((np.arange(month.max() + 1) + 0.5) * 30 / DAYS_PER_YEAR)
    cumulative_shares = cumulative_shares.reshape(len(cumulative_shares), -1).cumsum(axis=1)
    cell = (cumulative_shares[month] < rng.random(size)[:, None]).sum(axis=1)
    age, stage = AGES[cell // 3], cell % 3
    # The time of death from the cancer is found by bisection.
    hazard_at_death = rng.exponential(size=size)
    low, high = np.zeros(size), np.full(size, 16.0)
    for _ in range(16):
        middle = (low + high) / 2
        reached = cumulative_excess(middle, stage, age, year) > hazard_at_death
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    # The table's cumulative rate is a straight line between birthdays.
    total, birthdays = np.append(0, RATES.rate.cumsum()), np.arange(112)
    other = np.interp(age, birthdays, total) + rng.exponential(size=size)
    death = np.minimum(high, np.interp(other, total, birthdays) - age)
    death = np.ceil(death * DAYS_PER_YEAR)
    limit = int(YEARS * DAYS_PER_YEAR) - day
    patients = pd.DataFrame(
        {
            "age": age,
            "sex": pd.Categorical(rng.choice(["F", "M"], size)),
            "diagnosis_date": pd.to_datetime(FIRST_DAY + day),
            "follow_up": np.minimum(death, limit) / DAYS_PER_YEAR,
            "dead": death <= limit,
            "stage": pd.Categorical.from_codes(stage, STAGES),
        }
    )
    patients = patients.assign(diagnosis_year=patients.diagnosis_date.dt.year)
    patients = select_window(patients, WINDOW)
    decades = (patients.age - 70) / 10
    log_odds_missing = (
        0.7
        - 0.25 * patients.follow_up
        + 0.1 * patients.dead
        + 0.35 * decades
        + 0.12 * decades * decades
        - 0.12 * (patients.diagnosis_year - 2015)
    )
    return patients, rng.random(len(patients)) < expit(log_odds_missing)


def replicate(seed, size=DIAGNOSED, m=20):
    """Analyse one population. Return each method's estimates and limits, by stage and time."""
    patients, hidden = population(np.random.default_rng(seed), size)
    settings = AnalysisSettings(by=("stage",), times=TIMES)
    study = Reanalysis(LifeTable.from_frame(RATES), settings, patients, ("stage",))
    estimator = study.estimator(with_values_hidden(patients, "stage", hidden))
    data_sets = {
        "before removal": [estimator.estimate({"stage": patients.stage.cat.codes.to_numpy()})],
        "complete records": [estimator.estimate({})],
        "imputed": study.imputed(estimator, "stage", ImputationSettings(m=m), (seed,)),
    }
    return {method: _pooled(curves) for method, curves in data_sets.items()}


def _pooled(data_sets):
    """Return the pooled estimates, lower limits and upper limits, each by stage and time."""
    stages = []
    for versions in stack_versions(data_sets):
        if versions.measure == "net_survival" and versions.labels[0] in STAGES:
            pooled = pool_curve(versions, "auto", 0.95)[0]
            at = np.searchsorted(versions.times, TIMES)
            stages.append([pooled.estimate[at], pooled.lower[at], pooled.upper[at]])
    return np.swapaxes(stages, 0, 1)


def report(samples, true):
    """Print each method's bias and coverage, in points, as rows of a Markdown table."""
    for method in samples[0]:
        estimate, lower, upper = np.swapaxes([sample[method] for sample in samples], 0, 1)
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
