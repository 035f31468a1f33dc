"""Small made-up cohorts and life tables."""

import numpy as np
import pandas as pd

YEAR = 365.241


def flat_life_table(rate):
    return pd.DataFrame({"age": [0], "year": [1900], "rate": [rate]})


def random_life_table(rng, last_age=95, last_year=2008, highest=0.4):
    """Rates that jump at every birthday and new year, and end before the follow-up does."""
    cells = pd.MultiIndex.from_product(
        [["F", "M"], range(1995, last_year + 1), range(last_age + 1)], names=["sex", "year", "age"]
    ).to_frame(index=False)
    return cells.assign(
        rate=rng.uniform(0.2, 1, len(cells)) * highest * (cells.age / last_age) ** 4
    )


def random_patients(rng, n, tie_days=30):
    """Dates and times on a coarse grid, so that deaths, censorings and entries tie."""
    dead = rng.random(n) < 0.7
    age = rng.uniform(30, 99, n)
    return pd.DataFrame(
        {
            "age": np.where(rng.random(n) < 0.3, age.round(), age),
            "sex": rng.choice(["F", "M"], n),
            "diagnosis_date": pd.Timestamp("2000-01-01")
            + pd.to_timedelta(rng.integers(0, 3000 // tie_days, n) * tie_days, unit="D"),
            "follow_up": rng.integers(1, 2900 // tie_days, n) * tie_days / YEAR,
            "dead": dead,
            "cause": np.where(dead, rng.choice(["cancer", "other"], n), None),
            "stage": rng.choice(["I", "II", "III"], n),
        }
    )


def patients_of(follow_up, dead, age=70.0, diagnosed="2000-01-01", **others):
    columns = {"follow_up": follow_up, "dead": dead, "age": age, "diagnosis_date": diagnosed}
    return pd.DataFrame(columns | others)


def gompertz_life_table():
    age = np.arange(111)
    return pd.DataFrame({"age": age, "year": 1900, "rate": np.exp(-10.2 + 0.092 * age)})


def simulated_patients(rng, age, excess, first="2005-01-01", years=6, closing="2025-12-31"):
    """With a constant excess hazard, and other deaths as in `gompertz_life_table`."""
    age = np.asarray(age, dtype=float)
    ages = np.arange(201)
    hazard = np.append(0, np.cumsum(gompertz_life_table().rate.to_numpy()[ages[:-1].clip(0, 110)]))
    fatal = np.interp(age, ages, hazard) + rng.exponential(size=len(age))
    death = np.minimum(np.interp(fatal, hazard, ages) - age, rng.exponential(1 / excess, len(age)))
    diagnosed = np.datetime64(first) + rng.integers(0, 365 * years, len(age))
    days, seen = np.ceil(death * YEAR), (np.datetime64(closing) - diagnosed).astype(int)
    patients = patients_of(np.minimum(days, seen) / YEAR, days <= seen, age, diagnosed)
    return patients.assign(diagnosis_year=patients.diagnosis_date.dt.year)
