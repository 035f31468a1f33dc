"""A simulated nation: 22 sites with ICD-10 codes, in six regions, over twenty years.

Patients are diagnosed from 2003 to 2022 and followed to the end of 2022. The excess hazard depends
on site, stage and age, and is the same in every region and calendar year. Later diagnoses are of
earlier stage. Stage is missing at random: for about 47% at first, and 14% at last.

The nation also has residents and deaths by cause, as its statistics office would count them. It
has the same number of diagnoses in each year and a growing population, so incidence falls slowly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.randomness import random_stream
from stagesurv.studies.background_mortality import REFERENCE_YEAR, simulated_life_table
from stagesurv.studies.populations import Simulated
from stagesurv.studies.simulation import (
    CancerHazard,
    codes_of,
    decades_over_70,
    draw_codes,
    draw_dates,
    labelled,
    log_odds_from_death,
    mean_net_survival,
    with_follow_up,
    with_unknown,
)

PATIENTS = 600_000
# Trends are centred on this year.
MIDDLE_YEAR = 2013
LAST_YEAR = 2022
YOUNGEST_AGE, OLDEST_AGE = 15, 100
STAGES = ("I", "II", "III", "IV")
# Each region with its percentage of the patients.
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
    # `hazard` scales the total excess hazard. `stage_slope` is the log odds of each stage against
    # the one before it.
    columns=["name", "icd10", "share", "share_men", "mean_age", "age_sd", "hazard", "stage_slope"],
)
# A site's `stage_slope` is that at this age, and rises by so much per ten years of age.
STAGE_SLOPE_AGE = 65
STAGE_SLOPE_BY_AGE = 0.03
# By stage: the total hazard of death from the cancer's progress, and its scale in years.
HAZARD_BY_STAGE = np.array([0.3, 0.7, 1.4, 3.6])
YEARS_BY_STAGE = np.array([6.0, 4.5, 3.2, 2.0])
# The hazard of early death is this share of that total.
EARLY_SHARE = 0.08
EARLY_SCALE, EARLY_SHAPE = 0.35, 0.9
# Log hazard ratios per ten years of age.
EARLY_BY_AGE, LATER_BY_AGE = 0.5, 0.14
# The log-odds that stage is missing for a survivor aged 70 in this year, and what changes them.
MISSING_REFERENCE_YEAR = 2003
MISSING_LOG_ODDS = -0.35
MISSING_BY_AGE = 0.25
MISSING_BY_YEAR = -0.078
MISSING_IF_DEAD = 0.2
MISSING_IF_DEAD_AT_ONCE = 0.9
# The yearly diagnoses of all 22 sites for each resident. This sets the size of the population.
CRUDE_INCIDENCE = 0.006
# The ratio of a region's incidence to the usual one. It has that many fewer residents per patient.
INCIDENCE_BY_REGION = {"Capital": 0.93, "North": 1.2, "West": 1.06}
# The statistics office counts in groups of five years of age, up to an open group.
AGE_GROUPS = (*(f"{age}-{age + 4}" for age in range(0, 90, 5)), "90+")
# Patients who were diagnosed up to so many years before the registry began may die in its years.
YEARS_BEFORE_REGISTRY = 15


@dataclass(frozen=True)
class Nation:
    """A simulator of the nation, perhaps with fewer sites, other trends or unequal regions."""

    sites: Sequence[str] = tuple(SITES["name"])
    first_year: int = 2003
    # The yearly change in the log odds of each stage against the one before it.
    stage_slope_by_year: float = -0.012
    # Ratios of the excess hazard: from one year of diagnosis to the next, and in some regions.
    hazard_by_year: float = 1.0
    hazard_by_region: Mapping[str, float] = field(default_factory=dict)
    # The ratio of the number of residents from one year to the next.
    growth_by_year: float = 1.004

    def simulate(self, patients: int, seed: int) -> Simulated:
        """Simulate this many patients, and then make the stage of some of them unknown."""
        rng = random_stream(seed, "nation")
        life_table = simulated_life_table(self.first_year, LAST_YEAR)
        at_diagnosis = self._draw_diagnoses(patients, self.first_year, LAST_YEAR, rng)
        last_day = f"{LAST_YEAR}-12-31"
        complete = with_follow_up(
            at_diagnosis, self.cancer_hazards(at_diagnosis), life_table, last_day, rng
        )
        is_hidden = rng.random(patients) < 1 / (1 + np.exp(-_log_odds_missing(complete)))
        cases = complete.assign(stage=with_unknown(complete["stage"], is_hidden))
        return Simulated(cases, life_table, complete)

    def residents(self, patients: int) -> pd.DataFrame:
        """Return the mid-year population in which this many patients give realistic rates.

        The columns are year, region, sex, age and population. The ages are those of a population
        that has long had the same births and death rates.
        """
        years = np.arange(self.first_year, LAST_YEAR + 1)
        share_of_all_sites = SITES["share"][SITES["name"].isin(self.sites)].sum() / 100
        total = patients / len(years) / share_of_all_sites / CRUDE_INCIDENCE

        life_table = simulated_life_table(REFERENCE_YEAR, REFERENCE_YEAR)
        hazard_to_mid_age = life_table.groupby("sex")["rate"].cumsum() - life_table["rate"] / 2
        alive = np.exp(-hazard_to_mid_age)
        by_age = alive.groupby([life_table["sex"], _age_groups(life_table["age"])], observed=True)
        ages = (by_age.sum() / alive.sum()).rename("age_share").reset_index()

        cells = pd.MultiIndex.from_product([years, list(REGIONS)], names=["year", "region"])
        table = cells.to_frame(index=False).merge(ages, how="cross")
        relative_incidence = table["region"].map(INCIDENCE_BY_REGION).fillna(1.0)
        region_share = table["region"].map(REGIONS) / 100 / relative_incidence
        growth = self.growth_by_year ** (table["year"] - MIDDLE_YEAR)
        population = total * growth * region_share * table.pop("age_share")
        return table.assign(population=np.ceil(population).astype(np.int64))

    def deaths(self, complete: pd.DataFrame, seed: int) -> pd.DataFrame:
        """Return the deaths from cancer, with the columns year, region, sex, age, icd10 and deaths.

        They are those of the registry's patients, which `complete` has, and those of patients who
        were diagnosed before the registry began. Without the latter, mortality would seem to rise
        from nothing. A cell without a death has no row.
        """
        # A separate stream leaves the registry's patients as they are.
        rng = random_stream(seed, "before the registry")
        start = self.first_year - YEARS_BEFORE_REGISTRY
        patients_a_year = len(complete) / (LAST_YEAR + 1 - self.first_year)
        earlier_count = round(patients_a_year * YEARS_BEFORE_REGISTRY)
        earlier = self._draw_diagnoses(earlier_count, start, self.first_year - 1, rng)
        life_table = simulated_life_table(start, LAST_YEAR)
        last_day = f"{LAST_YEAR}-12-31"
        earlier = with_follow_up(earlier, self.cancer_hazards(earlier), life_table, last_day, rng)

        patients = pd.concat([complete, earlier], ignore_index=True)
        years_lived = (patients["exit_date"] - patients["diagnosis_date"]).dt.days / DAYS_PER_YEAR
        patients = patients.assign(
            year=patients["exit_date"].dt.year, age=_age_groups(patients["age"] + years_lived)
        )
        dead = patients[(patients["cause"] == "Cancer") & (patients["year"] >= self.first_year)]
        cells = dead.groupby(["year", "region", "sex", "age", "icd10"], observed=True)
        return cells.size().rename("deaths").reset_index()

    def _draw_diagnoses(
        self, patient_count: int, first_year: int, last_year: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Draw all that is known at their diagnosis of the patients of these years."""
        site_weights = SITES["share"].where(SITES["name"].isin(self.sites), 0.0)
        site = rng.choice(len(SITES), patient_count, p=site_weights / site_weights.sum())
        site_of_patient = SITES.iloc[site]
        age = _draw_ages(site_of_patient, rng)
        diagnosis_dates = draw_dates(age, first_year, last_year, rng)["diagnosis_date"]
        is_man = rng.random(patient_count) < site_of_patient["share_men"].to_numpy()
        region_weights = np.array(list(REGIONS.values()))
        region = rng.choice(len(REGIONS), patient_count, p=region_weights / region_weights.sum())
        # The log odds of each stage against the one before it, for each patient.
        stage_slope = (
            site_of_patient["stage_slope"].to_numpy()
            + self.stage_slope_by_year
            * (pd.DatetimeIndex(diagnosis_dates).year.to_numpy() - MIDDLE_YEAR)
            + STAGE_SLOPE_BY_AGE * (age - STAGE_SLOPE_AGE) / 10
        )
        stage = draw_codes(np.exp(stage_slope[:, None] * np.arange(len(STAGES))), rng)
        return pd.DataFrame(
            {
                "id": np.arange(1, patient_count + 1),
                "site": labelled(site, SITES["name"]),
                "icd10": labelled(site, SITES["icd10"]),
                "region": labelled(region, list(REGIONS)),
                "sex": labelled(is_man.astype(int), ["Female", "Male"]),
                "age": age,
                "diagnosis_date": diagnosis_dates,
                "stage": labelled(stage, STAGES),
            }
        )

    def cancer_hazards(self, patients: pd.DataFrame) -> list[CancerHazard]:
        """Return the true hazards of early and of later cancer death. No stage may be missing."""
        site = codes_of(patients["site"], SITES["name"])
        stage = codes_of(patients["stage"], STAGES)
        region = codes_of(patients["region"], list(REGIONS))
        region_ratios = np.array([self.hazard_by_region.get(name, 1.0) for name in REGIONS])
        years_after_middle = patients["diagnosis_date"].dt.year.to_numpy() - MIDDLE_YEAR
        total = (
            SITES["hazard"].to_numpy()[site]
            * HAZARD_BY_STAGE[stage]
            * region_ratios[region]
            * self.hazard_by_year**years_after_middle
        )
        decades = decades_over_70(patients["age"].to_numpy())
        early_total = EARLY_SHARE * total * np.exp(EARLY_BY_AGE * decades)
        later_total = total * np.exp(LATER_BY_AGE * decades)
        return [
            CancerHazard(early_total, EARLY_SCALE, EARLY_SHAPE),
            CancerHazard(later_total, YEARS_BY_STAGE[stage], 1.0),
        ]


NATION = Nation()
simulate = NATION.simulate


def true_net_survival(patients: pd.DataFrame, times: Sequence[float] | Floats) -> Floats:
    """Return the patients' true mean net survival, at each time in years.

    The patients are rows of the simulation's table `complete`, in which no value is missing.
    """
    return mean_net_survival(NATION.cancer_hazards(patients), times)


def _age_groups(ages: pd.Series) -> pd.Series:
    """Return the group of AGE_GROUPS that each age is in."""
    starts = 5 * np.arange(len(AGE_GROUPS))
    return pd.cut(ages, [*starts, np.inf], right=False, labels=list(AGE_GROUPS))


def _draw_ages(site_of_patient: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Draw ages, to two decimals, from a beta distribution with each site's mean and spread.

    `site_of_patient` has, for each patient, the row of SITES for their site.
    """
    age_span = OLDEST_AGE - YOUNGEST_AGE
    mean = (site_of_patient["mean_age"].to_numpy() - YOUNGEST_AGE) / age_span
    sd = site_of_patient["age_sd"].to_numpy() / age_span
    concentration = mean * (1 - mean) / sd**2 - 1
    age = YOUNGEST_AGE + age_span * rng.beta(mean * concentration, (1 - mean) * concentration)
    return np.floor(100 * age) / 100


def _log_odds_missing(patients: pd.DataFrame) -> Floats:
    """Return the log-odds that stage is missing.

    They are highest for the old, for those diagnosed long ago, and for those who soon died.
    """
    years_after_reference = patients["diagnosis_date"].dt.year.to_numpy() - MISSING_REFERENCE_YEAR
    return (
        MISSING_LOG_ODDS
        + MISSING_BY_AGE * decades_over_70(patients["age"].to_numpy())
        + MISSING_BY_YEAR * years_after_reference
        + log_odds_from_death(patients, MISSING_IF_DEAD, MISSING_IF_DEAD_AT_ONCE)
    )
