"""A simulated nation: 22 sites with ICD-10 codes, in six regions, over twenty years.

Patients are diagnosed from 2003 to 2022 and followed to the end of 2022. The excess hazard depends
on site, stage and age, and is the same in every region and calendar year. Later diagnoses are of
earlier stage. Stage is missing at random: for about 47% at first, and 14% at last.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.randomness import random_stream
from stagesurv.studies.populations import Simulated
from stagesurv.studies.populations._life_table import simulated_life_table
from stagesurv.studies.populations._patients import (
    Risk,
    codes_of,
    draw_codes,
    draw_dates,
    follow,
    labelled,
    mean_net_survival,
)

PATIENTS = 600_000
MIDDLE_YEAR, LAST_YEAR = 2013, 2022
STAGES = ("I", "II", "III", "IV")
REGIONS = {"Capital": 28, "East": 20, "South": 17, "West": 16, "Central": 12, "North": 7}
SITES = pd.DataFrame(
    [
        ("Prostate", "C61", 14.0, 1.00, 70, 9, 0.10, -0.3),
        ("Breast", "C50", 13.0, 0.00, 62, 13, 0.22, -0.8),
        ("Lung", "C34", 11.0, 0.53, 70, 10, 1.50, 0.5),
        ("Colon", "C18", 10.0, 0.49, 72, 11, 0.42, 0.1),
        ("Melanoma", "C43", 7.0, 0.50, 61, 15, 0.35, -1.0),
        ("Bladder", "C67", 5.0, 0.74, 73, 10, 0.55, -0.6),
        ("Rectum", "C20", 4.6, 0.59, 69, 11, 0.40, 0.1),
        ("Non-Hodgkin lymphoma", "C85", 3.6, 0.55, 66, 14, 0.22, 0.2),
        ("Kidney", "C64", 3.0, 0.67, 66, 12, 0.42, -0.4),
        ("Pancreas", "C25", 3.0, 0.50, 71, 11, 2.40, 0.7),
        ("Uterus", "C54", 2.7, 0.00, 67, 11, 0.42, -0.9),
        ("Stomach", "C16", 1.9, 0.62, 72, 12, 1.30, 0.4),
        ("Mouth and pharynx", "C10", 1.9, 0.66, 64, 11, 0.38, 0.3),
        ("Ovary", "C56", 1.7, 0.00, 63, 14, 0.62, 0.3),
        ("Brain", "C71", 1.6, 0.58, 56, 16, 1.10, 0.3),
        ("Thyroid", "C73", 1.3, 0.28, 52, 15, 0.16, -0.7),
        ("Cervix", "C53", 1.2, 0.00, 47, 15, 0.45, -0.6),
        ("Liver", "C22", 1.1, 0.65, 69, 12, 1.80, 0.3),
        ("Oesophagus", "C15", 1.0, 0.75, 70, 10, 1.50, 0.4),
        ("Testis", "C62", 1.0, 1.00, 36, 10, 0.06, -0.9),
        ("Hodgkin lymphoma", "C81", 0.5, 0.57, 42, 17, 0.16, 0.0),
        ("Bone", "C40", 0.3, 0.56, 48, 18, 0.50, -0.1),
    ],
    # `hazard` scales the total excess hazard; `late` is the log odds of each next stage.
    columns=["name", "icd10", "share", "men", "age", "spread", "hazard", "late"],
)
HAZARD_BY_STAGE = np.array([0.3, 0.7, 1.4, 3.6])
YEARS_BY_STAGE = np.array([6.0, 4.5, 3.2, 2.0])
EARLY_SHARE, EARLY_SCALE, EARLY_SHAPE = 0.08, 0.35, 0.9
# Log hazard ratios per ten years of age.
EARLY_BY_AGE, LATER_BY_AGE = 0.5, 0.14


@dataclass(frozen=True)
class Nation:
    sites: Sequence[str] = tuple(SITES["name"])
    first_year: int = 2003
    # The yearly change in the log odds of a next stage.
    late_by_year: float = -0.012
    # Ratios of the excess hazard.
    hazard_by_year: float = 1.0
    hazard_by_region: Mapping[str, float] = field(default_factory=dict)

    def simulate(self, patients: int, seed: int) -> Simulated:
        rng = random_stream(seed, "nation")
        life_table = simulated_life_table(self.first_year, LAST_YEAR)
        complete = self._diagnoses(patients, rng)
        outcome = follow(complete, self.risks(complete), life_table, f"{LAST_YEAR}-12-31", rng)
        complete = complete.assign(**outcome)
        hidden = rng.random(patients) < 1 / (1 + np.exp(-_log_odds_missing(complete)))
        stage = complete["stage"].cat.add_categories("Unknown").mask(hidden, "Unknown")
        return Simulated(complete.assign(stage=stage), life_table, complete)

    def _diagnoses(self, patients: int, rng: np.random.Generator) -> pd.DataFrame:
        weights = SITES["share"] * SITES["name"].isin(self.sites)
        site = rng.choice(len(SITES), patients, p=weights / weights.sum())
        own = SITES.iloc[site]
        # A beta variable over the ages 15 to 100, with the site's mean and spread.
        mean, spread = (own["age"].to_numpy() - 15) / 85, own["spread"].to_numpy() / 85
        size = mean * (1 - mean) / spread**2 - 1
        age = np.floor(100 * (15 + 85 * rng.beta(mean * size, (1 - mean) * size))) / 100
        diagnosed = draw_dates(age, self.first_year, LAST_YEAR, rng)["diagnosis_date"]
        since = pd.DatetimeIndex(diagnosed).year.to_numpy() - MIDDLE_YEAR
        late = own["late"].to_numpy() + self.late_by_year * since + 0.03 * (age - 65) / 10
        shares = np.array(list(REGIONS.values()))
        is_man = rng.random(patients) < own["men"].to_numpy()
        return pd.DataFrame(
            {
                "id": np.arange(1, patients + 1),
                "site": labelled(site, SITES["name"]),
                "icd10": labelled(site, SITES["icd10"]),
                "region": labelled(
                    rng.choice(len(shares), patients, p=shares / shares.sum()), list(REGIONS)
                ),
                "sex": labelled(is_man.astype(int), ["Female", "Male"]),
                "age": age,
                "diagnosis_date": diagnosed,
                "stage": labelled(draw_codes(np.exp(late[:, None] * np.arange(4)), rng), STAGES),
            }
        )

    def risks(self, patients: pd.DataFrame) -> list[Risk]:
        site, stage = codes_of(patients["site"], SITES["name"]), codes_of(patients["stage"], STAGES)
        total = SITES["hazard"].to_numpy()[site] * HAZARD_BY_STAGE[stage]
        since = patients["diagnosis_date"].dt.year.to_numpy() - MIDDLE_YEAR
        by_region = np.array([self.hazard_by_region.get(name, 1.0) for name in REGIONS])
        total = (
            total
            * by_region[codes_of(patients["region"], list(REGIONS))]
            * self.hazard_by_year**since
        )
        decades = (patients["age"].to_numpy() - 70) / 10
        return [
            Risk(EARLY_SHARE * total * np.exp(EARLY_BY_AGE * decades), EARLY_SCALE, EARLY_SHAPE),
            Risk(total * np.exp(LATER_BY_AGE * decades), YEARS_BY_STAGE[stage], 1.0),
        ]


simulate = Nation().simulate


def true_net_survival(patients: pd.DataFrame, times: Sequence[float] | Floats) -> Floats:
    """The mean net survival of these rows of `complete`."""
    return mean_net_survival(Nation().risks(patients), times)


def _log_odds_missing(patients: pd.DataFrame) -> Floats:
    """The old, the long ago and those who soon died are the least often staged."""
    years = (patients["exit_date"] - patients["diagnosis_date"]).dt.days.to_numpy() / DAYS_PER_YEAR
    dead = (patients["status"] == "Dead").to_numpy()
    since = patients["diagnosis_date"].dt.year.to_numpy() - (MIDDLE_YEAR - 10)
    decades = (patients["age"].to_numpy() - 70) / 10
    return -0.35 + 0.25 * decades - 0.078 * since + dead * (0.2 + 0.9 * np.exp(-years))
