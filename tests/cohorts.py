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
