"""One imputation: only the cells that it filled."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Values
from stagesurv.cohort.follow_up import values_of


@dataclass(frozen=True)
class Imputation:
    # For each imputed or derived variable: rows, and their codes or numbers.
    values: dict[str, tuple[Integers, Values]]
    # The mean and variance of each variable's imputed values in each iteration of a chain.
    steps: list[tuple[str, int, float, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def filled(self, patients: pd.DataFrame) -> dict[str, Values]:
        columns = {}
        for name, (rows, values) in self.values.items():
            columns[name] = values_of(patients[name]).copy()
            columns[name][rows] = values
        return columns

    def among(self, rows: Integers) -> "Imputation":
        """For the patients in these rows, numbered anew. A row of -1 gets nothing."""
        size = max(int(own.max(initial=0)) for own in (rows, *(r for r, _ in self.values.values())))
        place = np.full(size + 2, -1)
        place[rows] = np.arange(len(rows))
        values = {
            name: (place[own][place[own] >= 0], values[place[own] >= 0])
            for name, (own, values) in self.values.items()
        }
        return Imputation(values, self.steps, self.notes)


def completed(patients: pd.DataFrame, filled: Mapping[str, Values]) -> pd.DataFrame:
    columns = {
        name: pd.Categorical.from_codes(values, dtype=patients[name].dtype)
        if isinstance(patients[name].dtype, pd.CategoricalDtype)
        else values
        for name, values in filled.items()
    }
    return patients.assign(**columns)
