"""Columns that an export has beside those that survival needs, and that look like them."""

import numpy as np
import pandas as pd

from stagesurv.columns import DAYS_PER_YEAR
from tests.commands.misreads.registries import CLOSING_DATE

SHARES_OF_DECOYS = [0, 0.2, 0.4, 0.7]


def age_groups(ages):
    """Return the label of each age's five-year group."""
    return ["85+" if age >= 85 else f"{age}-{age + 4}" for age in (ages // 5 * 5).astype(int)]


def add_decoys(cases, tumours, choose):
    """Add a random selection of decoys to the file."""
    decoys = {role: cases.spelled(dates) for role, dates in _dates(tumours, choose.rng).items()}
    decoys |= _others(cases, tumours, choose)
    # Beside age groups, any finer age would be the right column, and no decoy.
    if choose.made["age"] != "groups":
        decoys |= _ages(cases, tumours)
    share = choose("share of decoys", SHARES_OF_DECOYS)
    choose.made["decoys"] = [role for role in decoys if choose.rng.random() < share]
    for role in choose.made["decoys"]:
        cases.put(role, decoys[role])


def _dates(tumours, rng):
    def days_between(low, high):
        return pd.to_timedelta(rng.integers(low, high, len(tumours)), unit="D")

    diagnosis, end = tumours.diagnosis_date, tumours.exit_date
    treatment = diagnosis + days_between(5, 120)
    is_treated = (treatment < end) & (rng.random(len(tumours)) < 0.8)
    # A change of database has touched many records on one day.
    migration = CLOSING_DATE + pd.Timedelta(days=74)
    modified = (end + days_between(10, 300)).where(rng.random(len(tumours)) < 0.6, migration)
    return {
        "treatment": treatment.where(is_treated),
        "visit": (end - days_between(0, 500)).clip(lower=diagnosis),
        "modified": modified,
        "registered": diagnosis + days_between(20, 400),
    }


def _ages(cases, tumours):
    age = (tumours.diagnosis_date - tumours.birth_date).dt.days / DAYS_PER_YEAR
    last_age = (tumours.exit_date - tumours.birth_date).dt.days / DAYS_PER_YEAR
    ages = {
        "capped age": age.astype(int).clip(upper=85),
        "age at death": [
            int(years) if died else None for years, died in zip(last_age, tumours.dead, strict=True)
        ],
        "age group": age_groups(age),
    }
    if cases.column("age") is None:
        ages["age"] = age.astype(int)
    return ages


def _others(cases, tumours, choose):
    rng, rows = choose.rng, len(tumours)
    year = tumours.diagnosis_date.dt.year
    is_recent = year > year.median()
    grades = choose("grades", [(1, 2, 3, 9), ("G1", "G2", "G3", "GX"), ("I", "II", "III", None)])
    grade = np.digitize(tumours.severity + rng.normal(0, 0.6, rows), [0.1, 0.8])
    grade[rng.random(rows) < 0.2] = -1
    stages = zip(cases.column("stage"), is_recent, strict=True)
    return {
        "year": year,
        "hospital": rng.choice(rng.integers(100, 999, 9), rows),
        "emptier stage": [stage if is_coded else None for stage, is_coded in stages],
        "grade": [grades[number] for number in grade],
        "size": np.exp(rng.normal(3.1 + tumours.severity, 0.45)).astype(int),
        "surgery": (rng.random(rows) > 0.1 + 0.6 * tumours.severity).astype(int),
        "side": rng.choice([1, 2], rows),
        "morphology": rng.choice([8140, 8010, 8070, 8480], rows, p=[0.6, 0.2, 0.1, 0.1]),
    }
