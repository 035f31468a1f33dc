"""From an analysis's imputation settings and its patients to the model's specification."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.follow_up import values_of
from stagesurv.errors import InputError, Problems
from stagesurv.imputation import LEAST_IMPUTATIONS
from stagesurv.imputation.conditions import evaluate, resolve_tests
from stagesurv.imputation.derived import resolve_derived, sources_of
from stagesurv.imputation.modelling import Modeller, predictor_names
from stagesurv.imputation.outcomes import find_form
from stagesurv.imputation.specification import Condition, Specification, VariableSpecification
from stagesurv.imputation.values import is_missing, require, usable_variables
from stagesurv.settings.imputation import ImputationSettings, ImputedVariable


def specify(
    settings: ImputationSettings,
    patients: pd.DataFrame,
    used: Sequence[str],
    by: Sequence[str],
    life_table_by: Sequence[str],
) -> Specification:
    """`used` are all the variables that the analysis's estimators read."""
    return _Specifier(settings, patients, used, by, life_table_by).specification()


def incomplete_sources(
    settings: ImputationSettings, patients: pd.DataFrame, used: Sequence[str]
) -> list[str]:
    """The recorded variables whose missing values leave one of `used` missing."""
    return _Specifier(settings, patients, used, (), ()).incomplete_sources()


class _Specifier:
    def __init__(
        self,
        settings: ImputationSettings,
        patients: pd.DataFrame,
        used: Sequence[str],
        by: Sequence[str],
        life_table_by: Sequence[str],
    ) -> None:
        self.settings, self.patients, self.by, self.used = settings, patients, by, used
        self.life_table_by = life_table_by
        self.columns = {name: values_of(patients[name]) for name in usable_variables(patients)}
        self.derived = {n: resolve_derived(n, d, patients) for n, d in settings.derived.items()}
        asked = self._sources(used) if settings.variables is None else settings.variables
        self.options: dict[str, ImputedVariable] = (
            asked if isinstance(asked, dict) else dict.fromkeys(asked, ImputedVariable())
        )
        for name in [*self.options, *settings.visit_order]:
            require(
                patients,
                name,
                "imputation.variables" if name in asked else "imputation.visit_order",
            )
            if name in self.derived:
                raise InputError(
                    f"imputation: {name!r} is derived. Impute its inputs in its place."
                )
        self.where = {name: self._where(name) for name in self.options}
        self.notes: list[str] = []

    def specification(self) -> Specification:
        find_form(self.settings.outcome, "imputation.outcome")
        variables = self._visit_order()
        models = self._models(variables)
        self.notes += [
            f"{name} is incomplete but not imputed; patients without it are in no group of it."
            for name in self._sources(self.by)
            if name not in variables and is_missing(self.columns[name]).any()
        ]
        incomplete = int(np.sum(np.any([self._lacking(name) for name in variables], axis=0)))
        percent = math.ceil(100 * incomplete / len(self.patients))
        return Specification(
            m=self.settings.m or max(LEAST_IMPUTATIONS, percent),
            pooling=self.settings.pooling,
            outcome=self.settings.outcome,
            variables=variables,
            chained=len(variables) > 1,
            iterations=self.settings.iterations if len(variables) > 1 else 0,
            incomplete=incomplete,
            models=models,
            derived=self.derived,
            by=list(self.by),
            predictors={name: predictor_names(own) for name, own in models.items()},
            notes=self.notes,
        )

    def incomplete_sources(self) -> list[str]:
        found = [
            source
            for name in self.used
            for source in self._sources([name])
            if (is_missing(self.columns[name]) & self._lacking(source)).any()
        ]
        return list(dict.fromkeys(found))

    def _sources(self, names: Iterable[str]) -> list[str]:
        return sources_of(names, self.derived)

    def _where(self, name: str) -> list[Condition]:
        own = self.options.get(name, ImputedVariable())
        asked = (own.where or {}) | ({"dead": True} if name == "cause" else {})
        return resolve_tests(asked, self.patients, f"imputation.variables.{name}.where")

    def _gates(self, name: str) -> list[str]:
        """The recorded variables that decide whether this one applies."""
        return self._sources(test.variable for test in self.where.get(name, []))

    def _applies(self, name: str) -> tuple[Mask, Mask]:
        return evaluate(self.where.get(name) or self._where(name), self.columns, len(self.patients))

    def _lacking(self, name: str) -> Mask:
        return is_missing(self.columns[name]) & self._applies(name)[0]

    def _visit_order(self) -> list[str]:
        """As asked, and each variable after those that decide whether it applies."""
        order: list[str] = []
        asked = self.settings.visit_order

        def visit(name: str, waiting: tuple[str, ...]) -> None:
            if name in waiting:
                raise InputError(
                    f"imputation.variables.{name}.where: depends on itself. Remove it."
                )
            if name in order or name not in self.options:
                return
            for gate in self._gates(name):
                if name in asked and gate in asked[asked.index(name) + 1 :]:
                    raise InputError(
                        f"imputation.visit_order: {gate!r} decides where {name!r} is imputed. "
                        "Put it first."
                    )
                visit(gate, (*waiting, name))
            holds, fails = self._applies(name)
            may_apply = ~fails if set(self._gates(name)) & set(order) else holds
            if (is_missing(self.columns[name]) & may_apply).any():
                order.append(name)

        for name in [*asked, *self.options]:
            visit(name, ())
        return order

    def _models(self, imputed: list[str]) -> dict[str, VariableSpecification]:
        modeller = Modeller(
            settings=self.settings,
            patients=self.patients,
            columns=self.columns,
            used=self.used,
            by=self.by,
            life_table_by=self.life_table_by,
            imputed=imputed,
            followers={name: self._followers(name) for name in imputed},
            analysed=self._sources(self.used),
        )
        problems, models = Problems(), {}
        for name in imputed:
            applies = self._applies(name)[0]
            with problems.collected():
                if not (~is_missing(self.columns[name]) & applies).any():
                    raise InputError(
                        f"imputation: no patient has {name!r} recorded, so it cannot be imputed. "
                        "Check its codes, or leave these patients out with `select`."
                    )
                own = modeller.model(name, self.options[name], self.where[name], applies)
                models[name] = own[0]
                self.notes += own[1]
        problems.raise_any()
        return models

    def _followers(self, name: str) -> list[str]:
        """Those derived from it, or that apply only where it says so."""
        return [
            other
            for other in self.columns
            if any(name in (source, *self._gates(source)) for source in self._sources([other]))
        ]
