"""A simulated life table, and deaths from other causes that follow it exactly."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.cohort.life_table import LifeTable, Pieces, decimal_year
from stagesurv.columns import DAYS_PER_YEAR

OLDEST = 109
# No one is followed past this age when a lifetime is summed.
END_OF_LIFE = 120
PATIENTS_PER_PASS = 20_000
# Gompertz's law in 2010: the rate at age 70, and the growth of its logarithm per year of age.
SENESCENCE = {"Female": (0.0135, 0.109), "Male": (0.0215, 0.100)}
BACKGROUND = {"Female": 0.0002, "Male": 0.0005}
YEARLY_IMPROVEMENT = 0.02
# The log rate ratio at age 70 between neighbouring fifths of deprivation.
DEPRIVATION_STEP = 0.14


def simulated_life_table(
    first_year: int, last_year: int, deprivation: bool = False
) -> pd.DataFrame:
    """Columns sex (Female, Male), year, age and rate, and on request deprivation (1 to 5)."""
    axes = {"sex": list(SENESCENCE), "deprivation": range(1, 6)}
    if not deprivation:
        del axes["deprivation"]
    axes |= {"year": range(first_year, last_year + 1), "age": range(OLDEST + 1)}
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    age = table["age"].to_numpy() + 0.5
    at_70, growth = np.array([SENESCENCE[sex] for sex in table["sex"]]).T
    ageing = at_70 * np.exp(growth * (age - 70))
    # The rate levels off among centenarians, and the gaps between years and groups close.
    rate = table["sex"].map(BACKGROUND) + ageing / (1 + ageing / 1.5) + 0.004 * (age < 1)
    gap = -YEARLY_IMPROVEMENT * (table["year"] - 2010)
    if deprivation:
        gap += DEPRIVATION_STEP * (table["deprivation"] - 3)
    return table.assign(rate=(rate * np.exp(gap * np.clip((105 - age) / 35, 0, 1.2))).round(7))


def age_at_diagnosis(patients: pd.DataFrame) -> Floats:
    """From the column `age`, or else from `birth_date` and `diagnosis_date`."""
    if "age" in patients:
        return patients["age"].to_numpy(float)
    return (patients["diagnosis_date"] - patients["birth_date"]).dt.days.to_numpy() / DAYS_PER_YEAR


def other_cause_times(
    patients: pd.DataFrame,
    life_table: pd.DataFrame,
    limit: Floats,
    rng: np.random.Generator,
    multiplier: Floats | float = 1.0,
) -> Floats:
    """Years from diagnosis to death at the table's rates times `multiplier`; inf if after `limit`.

    `patients` need diagnosis_date, birth_date or age, and the variables that the table is by.
    """
    fatal = rng.exponential(size=len(patients)) / multiplier
    times = np.full(len(patients), np.inf)
    for rows, pieces in _paths(patients, life_table, limit):
        own = fatal[rows][pieces.patient]
        stretch, column = np.nonzero((pieces.hazard[:3] < own) & (own <= pieces.hazard[1:]))
        at = (stretch, column)
        wait = (own[column] - pieces.hazard[at]) / pieces.rate[at]
        times[rows.start + pieces.patient[column]] = pieces.bounds[at] + wait
    return times


def mean_lifetime(
    patients: pd.DataFrame,
    life_table: pd.DataFrame,
    excess_hazard: Callable[[pd.DataFrame, Floats], Floats],
) -> float:
    """The mean years left at diagnosis, given the cumulative `excess_hazard(patients, times)`."""
    nodes, weights = np.polynomial.legendre.leggauss(5)
    total = 0.0
    for rows, pieces in _paths(patients, life_table, END_OF_LIFE - age_at_diagnosis(patients)):
        own = patients.iloc[rows.start + pieces.patient]
        length = np.diff(pieces.bounds, axis=0)
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            hazard = pieces.hazard[:3] + pieces.rate * length * node
            hazard += excess_hazard(own, pieces.bounds[:3] + length * node)
            total += weight * float((length * np.exp(-hazard)).sum())
    return total / len(patients)


def _paths(
    patients: pd.DataFrame, life_table: pd.DataFrame, end: Floats
) -> Iterator[tuple[slice, Pieces]]:
    by: Sequence[str] = [name for name in life_table if name not in ("year", "age", "rate")]
    table = LifeTable.from_frame(life_table, by)
    age, calendar_time = age_at_diagnosis(patients), decimal_year(patients["diagnosis_date"])
    stratum = table.stratum_of(patients.assign(age=age, diagnosis_year=np.floor(calendar_time)))
    for start in range(0, len(patients), PATIENTS_PER_PASS):
        rows = slice(start, start + PATIENTS_PER_PASS)
        yield rows, table.split(stratum[rows], age[rows], calendar_time[rows], end[rows])
