"""A simulated registry with many columns that could be mistaken for the true ones."""

import numpy as np
import pandas as pd
import pyarrow as pa

from stagesurv.reading.table import Column, Table

CLOSING = pd.Timestamp("2022-12-31")
STAGES = np.array(["I", "II", "III", "IV"])
# The columns that a sound file needs, in the plainest layout.
PLAIN = ["tumour", "sex", "born", "diagnosed", "left", "vital", "code", "staged"]


def simulated_columns(seed=1, size=600):
    """Return every column, under names that say nothing to the profile. Stage is 1 in 5 missing."""
    rng = np.random.default_rng(seed)

    def days(numbers):
        return pd.to_timedelta(np.ceil(numbers), "D")

    is_male = rng.random(size) < 0.5
    age = rng.normal(68, 11, size).clip(25, 95)
    stage = rng.integers(0, 4, size)
    diagnosed = pd.Series(pd.Timestamp("2013-01-01") + days(rng.uniform(0, 3645, size)))
    born = diagnosed - days(365.25 * age)
    hazard = np.array([0.03, 0.08, 0.2, 0.7])[stage] + 2e-5 * np.exp(0.1 * age)
    death = diagnosed + days(365.25 * (rng.exponential(size=size) / hazard).clip(0.01, 30))
    dead = death <= CLOSING
    left = death.where(dead, CLOSING)
    follow_up = (left - diagnosed).dt.days
    age = (diagnosed - born).dt.days / 365.241
    sexed_site = np.where(is_male, "C61.9", "C50.9")
    recurred = diagnosed + days(follow_up * rng.random(size))
    has_recurred = rng.random(size) < np.where(dead, 0.6, 0.15)
    return pd.DataFrame(
        {
            "tumour": np.arange(size) + 1,
            "sex": np.where(is_male, 1, 2),
            "born": born,
            "diagnosed": diagnosed,
            "left": left,
            "vital": np.where(dead, 2, 1),
            "code": np.where(
                rng.random(size) < 0.3, sexed_site, rng.choice(["C34.1", "C18.7"], size)
            ),
            "staged": np.where(rng.random(size) < 0.2, "Ignoto", STAGES[stage]),
            # Other layouts.
            "deceased": death.where(dead),
            "years": age.astype(int),
            "months": (follow_up * 12 / 365.241).astype(int),
            "days": follow_up,
            "year": diagnosed.dt.year,
            # Columns that have no role.
            "treated": np.minimum(diagnosed + days(rng.uniform(5, 120, size)), left),
            "symptoms": diagnosed - days(rng.uniform(5, 120, size)),
            "visited": diagnosed + days(follow_up * rng.uniform(0.5, 1, size)),
            "changed": left + days(rng.uniform(1, 200, size)),
            "exported": pd.Timestamp("2024-03-05"),
            "recurred": recurred.where(has_recurred),
            "recurrence": has_recurred.astype(int),
            "at_exit": (age + follow_up / 365.241).astype(int),
            "capped": age.astype(int).clip(upper=80),
            "banded": [f"{first}-{first + 4}" for first in (age // 5 * 5).astype(int)],
            "size": rng.lognormal(3 + stage / 5, 0.5).round(),
            "weight": rng.normal(75, 12, size).round(),
            "hospital": rng.integers(101, 109, size),
            "side": rng.integers(1, 3, size),
            "smoker": rng.choice(["Y", "N"], size),
            "differentiated": rng.integers(1, 4, size),
            "later_edition": np.where(diagnosed.dt.year > 2018, STAGES[stage], ""),
            "clinical": STAGES[np.clip(stage + rng.choice([-1, 0, 0, 1], size), 0, 3)],
            "underlying": np.where(dead, rng.choice(["C34.9", "C18.9", "I21.9"], size), ""),
        }
    )


def as_table(frame):
    """Return a data frame as a file's table of text."""
    texts = frame.astype(str).where(frame.notna(), "")
    columns = [Column.of(name, pa.array(texts[name].tolist())) for name in frame]
    return Table("cases.csv", list(frame), columns, np.arange(len(frame)) + 2)
