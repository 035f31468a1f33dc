"""What the simulated registries share: dates, ages, deaths from the cancer, and follow-up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.studies.populations._life_table import other_cause_times


@dataclass(frozen=True)
class Risk:
    """One way to die of the cancer. Its cumulative hazard levels off, so some are cured:

    H(t) = total * (1 - exp(-(t / scale)^shape))
    """

    total: Floats
    scale: Floats | float
    shape: Floats | float

    def cumulative_hazard(self, times: Floats | float) -> Floats:
        return -self.total * np.expm1(-((times / self.scale) ** self.shape))

    def draw(self, rng: np.random.Generator) -> Floats:
        share = rng.exponential(size=len(self.total)) / self.total
        cured = share >= 1
        times = self.scale * (-np.log1p(-np.where(cured, 0.0, share))) ** (1 / self.shape)
        return np.where(cured, np.inf, times)


def mean_net_survival(risks: Sequence[Risk], times: Sequence[float] | Floats) -> Floats:
    return np.array([np.exp(-sum(r.cumulative_hazard(t) for r in risks)).mean() for t in times])


def draw_codes(odds: Floats, rng: np.random.Generator) -> Integers:
    """One category per row, with chances in proportion to the row."""
    running = np.cumsum(odds, axis=1)
    return (running < rng.random((len(odds), 1)) * running[:, -1:]).sum(axis=1)


def draw_dates(
    age: Floats, first_year: int, last_year: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Dates of birth and diagnosis, with diagnoses spread evenly over the years."""
    first, after = np.datetime64(f"{first_year}-01-01"), np.datetime64(f"{last_year + 1}-01-01")
    diagnosed = first + rng.integers((after - first).astype(int), size=len(age))
    born = diagnosed - np.round(age * DAYS_PER_YEAR).astype(np.int64)
    return {"birth_date": born.astype("M8[ns]"), "diagnosis_date": diagnosed.astype("M8[ns]")}


def follow(
    patients: pd.DataFrame,
    risks: Sequence[Risk],
    life_table: pd.DataFrame,
    last_day: str,
    rng: np.random.Generator,
) -> dict[str, object]:
    """The columns exit_date, status and cause. A death is dated to the end of its day."""
    diagnosed = patients["diagnosis_date"].to_numpy("datetime64[D]")
    days_left = (np.datetime64(last_day) - diagnosed).astype(np.int64)
    cancer = np.minimum.reduce([risk.draw(rng) for risk in risks])
    other = other_cause_times(
        patients, life_table, np.minimum(cancer, days_left / DAYS_PER_YEAR), rng
    )
    days = np.ceil(np.minimum(cancer, other) * DAYS_PER_YEAR)
    dead = days <= days_left
    return {
        "exit_date": (diagnosed + np.minimum(days, days_left).astype(np.int64)).astype("M8[ns]"),
        "status": labelled(dead.astype(np.int8), ["Alive", "Dead"]),
        "cause": labelled(np.where(dead, other < cancer, -1), ["Cancer", "Other"]),
    }


def labelled(codes: Integers, levels: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, categories=list(levels))


def codes_of(column: pd.Series, levels: Sequence[str]) -> Integers:
    codes = column.astype("category").cat.set_categories(list(levels)).cat.codes.to_numpy()
    if (codes < 0).any():
        raise ValueError(f"The truth needs every patient's {column.name}: use `complete`.")
    return codes
