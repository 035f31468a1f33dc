"""One imputation: only the cells that it filled."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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


def completed(patients: pd.DataFrame, filled: Mapping[str, Values]) -> pd.DataFrame:
    columns = {
        name: pd.Categorical.from_codes(values, dtype=patients[name].dtype)
        if isinstance(patients[name].dtype, pd.CategoricalDtype)
        else values
        for name, values in filled.items()
    }
    return patients.assign(**columns)
