"""From an analysis's imputation settings and its patients to the model's specification."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.follow_up import values_of
from stagesurv.errors import InputError, Problems
from stagesurv.imputation import LEAST_IMPUTATIONS
from stagesurv.imputation.conditions import Test, evaluate, resolve_tests
from stagesurv.imputation.derived import resolve_derived
from stagesurv.imputation.methods import choose_method
from stagesurv.imputation.outcomes import DEAD, TIME, outcome_terms
from stagesurv.imputation.picking import pick_predictors
from stagesurv.imputation.specification import Specification, VariableSpecification
from stagesurv.imputation.terms import Term, make_term, spline, term_name, variables_of
from stagesurv.imputation.values import is_missing, require, usable_variables
from stagesurv.settings.imputation import ImputationSettings, ImputedVariable

AGE_DF = 3
# A `by` variable with more levels than this does not get its own outcome terms.
MOST_INTERACTING_LEVELS = 25


def specify(
    settings: ImputationSettings,
    patients: pd.DataFrame,
    used: Sequence[str],
    by: Sequence[str],
    life_table_by: Sequence[str],
) -> Specification:
    """`used` are all the variables that the analysis's estimators read."""
    return _Specifier(settings, patients, used, by, life_table_by).specification()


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
        outcome_terms(self.settings.outcome, "imputation.outcome")
        variables = self._visit_order()
        problems, models = Problems(), {}
        for name in variables:
            with problems.collected():
                models[name] = self._model(name, variables)
        problems.raise_any()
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
            predictors={name: list(map(term_name, own.terms)) for name, own in models.items()},
            notes=self.notes,
        )

    def _sources(self, names: Iterable[str]) -> list[str]:
        """The recorded variables behind these, which may be derived."""
        found: list[str] = []
        for name in names:
            found += self._sources(self.derived[name]["inputs"]) if name in self.derived else [name]
        return list(dict.fromkeys(found))

    def _where(self, name: str) -> list[Test]:
        asked = (self.options[name].where or {}) | ({"dead": True} if name == "cause" else {})
        return resolve_tests(asked, self.patients, f"imputation.variables.{name}.where")

    def _gates(self, name: str) -> list[str]:
        """The recorded variables that decide whether this one applies."""
        return self._sources(test["variable"] for test in self.where.get(name, []))

    def _applies(self, name: str) -> tuple[Mask, Mask]:
        return evaluate(self.where[name], self.columns, len(self.patients))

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

    def _model(self, name: str, imputed: list[str]) -> VariableSpecification:
        where, options = f"imputation.variables.{name}", self.options[name]
        if not (~is_missing(self.columns[name]) & self._applies(name)[0]).any():
            raise InputError(
                f"imputation: no patient has {name!r} recorded, so it cannot be imputed. Check its "
                "codes, or leave these patients out with `select`."
            )
        terms = []
        for term in [*self._predictors(name, imputed, where), *self._outcome(name, where)]:
            if name in variables_of(term) or term in terms:
                continue
            if self._follows_from(name, term):
                self.notes.append(
                    f"{term_name(term)} does not predict {name}: it follows from {name}, so would "
                    "only repeat the last imputed value."
                )
            else:
                terms.append(term)
        method = choose_method(options.method, self.patients[name], f"{where}.method")
        return VariableSpecification(method=method, where=self.where[name], terms=terms)

    def _follows_from(self, name: str, term: Term) -> bool:
        sources = self._sources(variables_of(term))
        return name in sources or any(name in self._gates(source) for source in sources)

    def _predictors(self, name: str, imputed: list[str], where: str) -> list[Term]:
        def terms(asked: Iterable[Any], place: str) -> list[Term]:
            return [make_term(one, self.patients, place) for one in asked]

        settings = self.settings
        auxiliary = terms(settings.auxiliary, "imputation.auxiliary")
        if (own := self.options[name].predictors) is not None:
            return terms(own, f"{where}.predictors") + auxiliary
        if settings.predictors is not None:
            return terms(settings.predictors, "imputation.predictors") + auxiliary
        if settings.pick_predictors:
            candidates = [v for v in self.columns if v not in (name, "dead", "follow_up")]
            rows, limits = self._applies(name)[0], settings.pick_predictors
            others = [*pick_predictors(name, candidates, self.columns, rows, limits), *self.by]
            return terms(others, "imputation.pick_predictors") + auxiliary
        others = ["sex", "diagnosis_year", *self.life_table_by, *self.used, *imputed]
        defaults = [[spline("age", AGE_DF)], *terms((v for v in others if v != "age"), where)]
        # An auxiliary predictor with a form of its own replaces a default; a bare name does not.
        reformed = {one.variable for one in settings.auxiliary if not isinstance(one, str)}
        defaults = [term for term in defaults if term[0]["variable"] not in reformed]
        kept = {term[0]["variable"] for term in defaults}
        return defaults + [t for t in auxiliary if len(t) > 1 or t[0]["variable"] not in kept]

    def _outcome(self, name: str, where: str) -> list[Term]:
        form = self.options[name].outcome or self.settings.outcome
        terms = outcome_terms(form, f"{where}.outcome")
        if name == "cause":
            return [term for term in terms if DEAD not in term]
        if not terms or name not in self._sources(self.by):
            return terms
        # The analysis lets survival differ in every combination of groups, so the model must too.
        crossed = [
            [*make_term(other, self.patients, where), *term]
            for other in self.by
            if name not in self._sources([other])
            and 1 < self.patients[other].nunique() <= MOST_INTERACTING_LEVELS
            for term in [[], *terms]
            if other not in variables_of(term)
        ]
        if "cause" in self.used:
            cause = make_term("cause", self.patients, where)
            crossed += [cause, [*cause, TIME]]
        return terms + crossed
