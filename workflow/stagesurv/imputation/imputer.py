"""Proper imputation: draw the parameters, then the values.

One incomplete variable is fitted once. Several are imputed by chained equations (van Buuren 2007),
each imputation a chain of its own.
"""

import io
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Values
from stagesurv.cohort.follow_up import values_of
from stagesurv.imputation.conditions import evaluate
from stagesurv.imputation.derived import derive_again
from stagesurv.imputation.design import Design
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.outcomes import OUTCOME_COLUMNS
from stagesurv.imputation.posterior import Posterior
from stagesurv.imputation.specification import Specification
from stagesurv.imputation.values import is_missing, levels_of, usable_variables
from stagesurv.imputation.variable import VariableModel
from stagesurv.settings.base import Record

# For each variable, what is added to some levels' log-odds among the imputed.
Shifts = Mapping[str, Mapping[str, float]]


class Fitted(Record, frozen=True, kw_only=True):
    """What all imputations share. Chains share nothing: each refits as it goes."""

    # Each field of the posterior, in NumPy's format.
    posterior: dict[str, bytes] = {}
    notes: list[str] = []


def fit(patients: pd.DataFrame, specification: Specification) -> Fitted:
    if specification.chained:
        return Fitted()
    only = Imputer(patients, specification, Fitted()).only_model
    posterior = {name: _packed(value) for name, value in vars(only.fit()).items()}
    return Fitted(posterior=posterior, notes=list(only.notes()))


def _packed(value: Any) -> bytes:
    np.save(buffer := io.BytesIO(), value)
    return buffer.getvalue()


class Imputer:
    def __init__(self, patients: pd.DataFrame, specification: Specification, model: Fitted) -> None:
        self.specification, self.model, self.size = specification, model, len(patients)
        names = usable_variables(patients)
        self.recorded = {name: values_of(patients[name]) for name in names}
        predictors = {name for own in specification.models.values() for name in own.variables}
        for name in predictors & set(OUTCOME_COLUMNS):
            self.recorded[name] = OUTCOME_COLUMNS[name](patients)
        levels = {name: levels_of(patients, name) for name in names}
        self.design = Design(self.recorded, levels, recurs=specification.chained)

    @cached_property
    def only_model(self) -> VariableModel:
        [name] = self.specification.variables
        return self._model(name, self.recorded)

    @cached_property
    def _posterior(self) -> Posterior:
        saved = self.model.posterior.items()
        return Posterior(**{name: np.load(io.BytesIO(own))[()] for name, own in saved})

    @cached_property
    def _missing(self) -> dict[str, Integers]:
        names = [*self.specification.variables, *self.specification.derived]
        return {name: np.flatnonzero(is_missing(self.recorded[name])) for name in names}

    def draw(self, rng: np.random.Generator, shifts: Shifts | None = None) -> Imputation:
        columns, shifts = dict(self.recorded), shifts or {}
        if self.specification.chained:
            return self._chain(columns, rng, shifts)
        only = self.only_model
        values = only.draw(self._posterior, rng, shifts.get(only.name, {}))
        self._fill(columns, only.name, only.rows, values)
        return Imputation(self._cells(columns), notes=self.model.notes)

    def _chain(
        self, columns: dict[str, Values], rng: np.random.Generator, shifts: Shifts
    ) -> Imputation:
        variables = self.specification.variables
        for name in variables:
            applies, _ = evaluate(self.specification.models[name].where, columns, self.size)
            missing = is_missing(self.recorded[name])
            rows, donors = (
                np.flatnonzero(applies & missing),
                self.recorded[name][applies & ~missing],
            )
            self._fill(columns, name, rows, rng.choice(donors, len(rows)))

        starts: dict[Any, Posterior] = {}
        steps = []
        notes: list[str] = []
        for iteration in range(1, self.specification.iterations + 1):
            # A stream for each visit keeps a shifted chain in step with the unshifted one.
            for name, own in zip(variables, rng.spawn(len(variables)), strict=True):
                model = self._model(name, columns)
                posterior = model.fit(starts.get((name, model.shape)))
                starts[name, model.shape] = posterior
                values = model.draw(posterior, own, shifts.get(name, {}))
                self._fill(columns, name, model.rows, values)
                moments = (values.mean(), values.var()) if len(values) else (np.nan, np.nan)
                steps.append((name, iteration, float(moments[0]), float(moments[1])))
                if iteration == self.specification.iterations:
                    notes += model.notes()
        return Imputation(self._cells(columns), steps, list(dict.fromkeys(notes)))

    def _model(self, name: str, columns: Mapping[str, Values]) -> VariableModel:
        return VariableModel(name, self.specification.models[name], self.design, columns)

    def _fill(self, columns: dict[str, Values], name: str, rows: Integers, values: Values) -> None:
        """Each change makes a new array, which is how the design knows what to rebuild."""
        columns[name] = self.recorded[name].copy()
        columns[name][rows] = values
        derive_again(self.specification.derived, columns, name)

    def _cells(self, columns: Mapping[str, Values]) -> dict[str, tuple[Integers, Values]]:
        cells = {}
        for name, rows in self._missing.items():
            values = columns[name][rows]
            filled = ~is_missing(values)
            cells[name] = rows[filled], values[filled]
        return cells
