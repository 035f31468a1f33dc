"""A simulated registry of random size, sites, lethality and completeness of follow-up."""

import numpy as np
import pandas as pd

from stagesurv.columns import DAYS_PER_YEAR

CLOSING_DATE = pd.Timestamp("2017-12-31")
# Each site's ICD-10 codes, share of women, mean age, and yearly excess hazard in the middle stage.
SITES = {
    "Colon": (["C18.0", "C18.2", "C18.7", "C18.9"], 0.5, 71, 0.1),
    "Lung": (["C34.1", "C34.3", "C34.9"], 0.4, 69, 0.5),
    "Stomach": (["C16.0", "C16.3", "C16.9"], 0.4, 70, 0.35),
    "Melanoma": (["C43.5", "C43.7"], 0.5, 58, 0.04),
    "Breast": (["C50.2", "C50.4", "C50.9"], 1, 61, 0.04),
    "Ovary": (["C56.9"], 1, 63, 0.15),
    "Prostate": (["C61.9"], 0, 71, 0.03),
}
SITES_OF_BOTH_SEXES = [
    ["Colon"],
    ["Lung"],
    ["Colon", "Lung", "Stomach", "Melanoma"],
    ["Breast", "Colon", "Lung"],
    list(SITES),
]
SITES_OF_ONE_SEX = [["Ovary"], ["Prostate"], ["Breast", "Ovary"]]


def simulated_tumours(choose, *, is_of_one_sex, can_lose_patients):
    """Return a row for each tumour. `severity` is its true stage, from 0 to 1."""
    rng = choose.rng
    size = choose("patients", [200, 300, 500, 800])
    sites = choose("sites", SITES_OF_ONE_SEX if is_of_one_sex else SITES_OF_BOTH_SEXES)
    first_day = pd.Timestamp(choose("first year", [2005, 2008, 2011]), 1, 1)
    last_day = pd.Timestamp(choose("last year", [2017, 2017, 2016, 2014]), 12, 30)

    site = rng.choice(sites, size)
    share_of_women, mean_age, hazard = np.array([SITES[name][1:] for name in site]).T
    age = rng.normal(mean_age, 12)
    age = np.where((age < 18) | (age > 97), mean_age + rng.random(size), age)
    severity = rng.random(size)
    diagnosis = first_day + _days(rng.integers(0, (last_day - first_day).days + 1, size))

    hazard = hazard * choose("lethality", [0.5, 1, 2]) * np.exp(3 * (severity - 0.5))
    years_to_cancer_death = rng.weibull(0.85, size) / (hazard * np.exp(0.015 * (age - 68)))
    # Other deaths follow Gompertz's law.
    years_to_other_death = np.log1p(rng.exponential(size=size) / np.exp(0.1 * age - 8.6)) / 0.1
    years_to_death = np.minimum(years_to_cancer_death, years_to_other_death).clip(max=107 - age)
    death = diagnosis + _days(np.ceil(years_to_death * DAYS_PER_YEAR))
    end = death.where(death <= CLOSING_DATE, CLOSING_DATE)
    share_lost = choose("share lost", [0, 0.01, 0.05, 0.2]) if can_lose_patients else 0
    is_lost = rng.random(size) < share_lost
    loss = diagnosis + _days(np.ceil((end - diagnosis).days * rng.random(size)))
    patients = pd.DataFrame(
        {
            "patient": 100_000 + rng.choice(800_000, size, replace=False),
            "sex": np.where(rng.random(size) < share_of_women, "Female", "Male"),
            "birth_date": diagnosis - _days(np.round(age * DAYS_PER_YEAR)),
            "diagnosis_date": diagnosis,
            "exit_date": end.where(~is_lost, loss),
            "dead": (death <= CLOSING_DATE) & ~is_lost,
            "lost": is_lost,
            "other_cause": years_to_other_death < years_to_cancer_death,
            # This picks among codes that mean the same, alike for all of a patient's tumours.
            "lot": rng.random(size),
            "site": site,
            "severity": severity,
            "sequence": 1,
        }
    )
    seconds = _second_tumours(patients, last_day, choose)
    tumours = pd.concat([patients, seconds], ignore_index=True)
    tumours["icd10"] = [rng.choice(SITES[name][0]) for name in tumours.site]
    tumours["is_staged"] = rng.random(len(tumours)) > choose("share unstaged", [0.05, 0.15, 0.35])
    return tumours


def _second_tumours(patients, last_day, choose):
    """Return a later tumour for some patients, at a site that another of their sex has."""
    rng = choose.rng
    days_left = (patients.exit_date.clip(upper=last_day) - patients.diagnosis_date).dt.days
    is_drawn = rng.random(len(patients)) < choose("share with two tumours", [0, 0, 0.04, 0.12])
    is_young = (last_day - patients.birth_date).dt.days < 99 * DAYS_PER_YEAR
    seconds = patients[is_drawn & is_young & (days_left > 60)]
    delay = _days(rng.integers(30, days_left[seconds.index]))
    return seconds.assign(
        diagnosis_date=seconds.diagnosis_date + delay,
        site=[rng.choice(patients.site[patients.sex == sex]) for sex in seconds.sex],
        severity=rng.random(len(seconds)),
        sequence=2,
    ).astype(patients.dtypes)


def _days(numbers):
    return pd.to_timedelta(np.asarray(numbers), unit="D")
