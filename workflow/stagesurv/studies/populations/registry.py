"""A simulated registry of colon, lung and breast cancer, with stage better recorded of late.

Patients are diagnosed from 2005 to 2017 and followed to the end of 2017. The excess hazard depends
on site, stage and age, falls with time since diagnosis, and is the same in every calendar year.
Stage is missing at random, given age, year of diagnosis, survival time and death.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.randomness import random_stream
from stagesurv.studies.populations import Simulated
from stagesurv.studies.populations._life_table import (
    age_at_diagnosis,
    mean_lifetime,
    simulated_life_table,
)
from stagesurv.studies.populations._patients import (
    Risk,
    codes_of,
    draw_codes,
    draw_dates,
    follow,
    labelled,
    mean_net_survival,
)

PATIENTS = 45_000
FIRST_YEAR, LAST_YEAR = 2005, 2017
UNKNOWN = "Unknown"
SITES = ("Colon", "Lung", "Breast")
STAGES = ("Localised", "Regional", "Distant")
GRADES = ("I", "II", "III", "IV")

# The rows of these tables are the sites.
SITE_SHARE = np.array([0.32, 0.33, 0.35])
MEN = np.array([0.51, 0.54, 0.0])
# Age is 18 + 81 times a beta variable with these parameters.
AGE_SHAPE = np.array([[5.6, 3.3], [9.5, 5.4], [4.4, 3.7]])
STAGE_SHARE = np.array([[0.39, 0.38, 0.23], [0.21, 0.25, 0.54], [0.61, 0.31, 0.08]])
# The change in each stage's log odds per ten years of age.
STAGE_BY_AGE = np.array([[0.0, -0.03, -0.08], [0.0, -0.06, -0.08], [0.0, -0.14, 0.04]])
# The chances of the codes .0 to .9 within each site's ICD-O-3 topography.
TOPOGRAPHY = {
    "C18": [22, 3, 19, 5, 9, 3, 6, 28, 1, 4],
    "C34": [5, 52, 4, 27, 0, 0, 0, 0, 1, 11],
    "C50": [1, 5, 12, 5, 34, 7, 1, 0, 22, 13],
}
# By stage.
GRADE_SHARE = np.array([[26, 52, 19, 3], [10, 48, 35, 7], [5, 33, 47, 15]])
GRADE_MISSING = 0.15

# By site and stage, at age 70: the total hazard of early death, then the total hazard, scale
# (years) and shape of death from the cancer's progress.
EXCESS = np.array(
    [
        [[0.025, 0.16, 7.0, 1.0], [0.045, 0.50, 4.2, 1.0], [0.16, 2.5, 3.6, 1.0]],
        [[0.030, 0.85, 5.0, 1.0], [0.070, 1.70, 3.4, 1.0], [0.25, 3.3, 2.6, 0.95]],
        [[0.004, 0.12, 12.0, 1.0], [0.010, 0.48, 11.0, 1.0], [0.10, 2.6, 8.0, 1.0]],
    ]
)
EARLY_SCALE, EARLY_SHAPE = 0.35, 0.9
# Log hazard ratios per ten years of age.
EARLY_BY_AGE, LATER_BY_AGE = 0.5, 0.14


def simulate(patients: int, seed: int) -> Simulated:
    return simulate_registry(patients, seed, log_odds_missing=-1.45)


def simulate_registry(patients: int, seed: int, log_odds_missing: float) -> Simulated:
    """`log_odds_missing` is that of a survivor aged 70, a year after diagnosis in 2011."""
    rng = random_stream(seed, "registry")
    life_table = simulated_life_table(FIRST_YEAR, LAST_YEAR)
    complete = _diagnoses(patients, rng)
    outcome = follow(complete, _risks(complete), life_table, f"{LAST_YEAR}-12-31", rng)
    complete = complete.assign(**outcome)
    complete = complete[[*complete.columns.drop(["stage", "grade"]), "stage", "grade"]]

    chance = 1 / (1 + np.exp(-log_odds_missing - _missingness(complete)))
    hidden = {"stage": rng.random(patients) < chance, "grade": rng.random(patients) < GRADE_MISSING}
    cases = complete.assign(
        **{
            name: complete[name].cat.add_categories(UNKNOWN).mask(rows, UNKNOWN)
            for name, rows in hidden.items()
        }
    )
    return Simulated(cases, life_table, complete)


def true_net_survival(patients: pd.DataFrame, times: Sequence[float] | Floats) -> Floats:
    """The mean net survival of these rows of `complete`."""
    return mean_net_survival(_risks(patients), times)


def true_life_expectancy(patients: pd.DataFrame, with_cancer: bool = True) -> float:
    """Their mean years of life from diagnosis, with the life table's last year carried on."""

    def excess_hazard(own: pd.DataFrame, times: Floats) -> Floats:
        risks = _risks(own) if with_cancer else []
        return sum((risk.cumulative_hazard(times) for risk in risks), np.zeros_like(times))

    return mean_lifetime(patients, simulated_life_table(FIRST_YEAR, LAST_YEAR), excess_hazard)


def _diagnoses(patients: int, rng: np.random.Generator) -> pd.DataFrame:
    site = rng.choice(len(SITES), patients, p=SITE_SHARE)
    age = 18 + 81 * rng.beta(*AGE_SHAPE[site].T)
    stage = draw_codes(
        STAGE_SHARE[site] * np.exp(STAGE_BY_AGE[site] * (age[:, None] - 70) / 10), rng
    )
    subsite = draw_codes(np.array(list(TOPOGRAPHY.values()), dtype=np.float32)[site], rng)
    codes = [f"{organ}.{digit}" for organ in TOPOGRAPHY for digit in range(10)]
    return pd.DataFrame(
        {
            "id": np.arange(1, patients + 1),
            "site": labelled(site, SITES),
            "topography": labelled(10 * site + subsite, codes).remove_unused_categories(),
            "sex": labelled((rng.random(patients) < MEN[site]).astype(int), ["Female", "Male"]),
            **draw_dates(age, FIRST_YEAR, LAST_YEAR, rng),
            "stage": labelled(stage, STAGES),
            "grade": labelled(draw_codes(GRADE_SHARE[stage], rng), GRADES),
        }
    )


def _risks(patients: pd.DataFrame) -> list[Risk]:
    site, stage = codes_of(patients["site"], SITES), codes_of(patients["stage"], STAGES)
    early, later, scale, shape = EXCESS[site, stage].T
    decades = (age_at_diagnosis(patients) - 70) / 10
    return [
        Risk(early * np.exp(EARLY_BY_AGE * decades), EARLY_SCALE, EARLY_SHAPE),
        Risk(later * np.exp(LATER_BY_AGE * decades), scale, shape),
    ]


def _missingness(patients: pd.DataFrame) -> Floats:
    """The old, the long ago and those who soon died are the least often staged."""
    decades = (age_at_diagnosis(patients) - 70) / 10
    years = (patients["exit_date"] - patients["diagnosis_date"]).dt.days.to_numpy() / DAYS_PER_YEAR
    dead = (patients["status"] == "Dead").to_numpy()
    since_2011 = patients["diagnosis_date"].dt.year.to_numpy() - 2011
    return 0.3 * decades - 0.27 * since_2011 + dead * (0.35 + 1.1 * np.exp(-years))
