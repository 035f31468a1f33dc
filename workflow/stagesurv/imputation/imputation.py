"""One imputation: only the cells that it filled."""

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

    def cells(self) -> pd.DataFrame:
        rows, values = zip(*self.values.values(), strict=True)
        variable = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
        return pd.DataFrame(
            {
                "variable": pd.Categorical.from_codes(variable, list(self.values)),
                "row": np.concatenate(rows).astype(np.int32),
                "value": np.concatenate(values).astype(float),
            }
        )

    @classmethod
    def from_cells(cls, cells: pd.DataFrame) -> "Imputation":
        rows, values = cells["row"].to_numpy(), cells["value"].to_numpy()
        variable = cells["variable"].cat
        own = {name: variable.codes.to_numpy() == k for k, name in enumerate(variable.categories)}
        return cls({name: (rows[mask], values[mask]) for name, mask in own.items()})

    def trace(self) -> pd.DataFrame:
        return pd.DataFrame(self.steps, columns=["variable", "iteration", "mean", "variance"])
