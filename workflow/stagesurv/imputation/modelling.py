"""One variable's model, derived from the analysis.

Whatever the analysis lets survival differ by, the model lets the variable's tie to the outcome
differ by: groups as strata, and age, year and covariates as products with the outcome.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.imputation.methods import choose_method
from stagesurv.imputation.outcomes import DEAD, SEX, TIME, find_form
from stagesurv.imputation.picking import pick_predictors
from stagesurv.imputation.specification import Condition, Term, VariableSpecification
from stagesurv.imputation.terms import make_term, spline, term_name, variables_of
from stagesurv.imputation.values import Columns, levels_of
from stagesurv.settings.imputation import ImputationSettings, ImputedVariable, Predictor

AGE_DF, YEAR_DF = 3, 3
YEAR = "diagnosis_year"
# A variable with more levels enters only through the strata, so that the design stays narrow.
FEW_LEVELS = 8
# The strata's covariance matrices together may hold this many numbers.
MOST_NUMBERS = 6_000_000


@dataclass(frozen=True)
class Modeller:
    settings: ImputationSettings
    patients: pd.DataFrame
    columns: Columns
    # All that the analysis's estimators read, and those that form its groups.
    used: Sequence[str]
    by: Sequence[str]
    life_table_by: Sequence[str]
    imputed: Sequence[str]
    # For each imputed variable, those that follow from it and so cannot predict it.
    followers: Mapping[str, Sequence[str]]
    # The recorded variables behind `used`.
    analysed: Sequence[str]

    def model(
        self, name: str, options: ImputedVariable, where: list[Condition], applies: Mask
    ) -> tuple[VariableSpecification, list[str]]:
        """With a note on each predictor that was asked for and cannot be had."""
        place = f"imputation.variables.{name}"
        form = find_form(options.outcome or self.settings.outcome, f"{place}.outcome")
        barred = {name, *self.followers[name]}
        is_tied = bool(form.terms) and name in self.analysed
        others = [v for v in self.used if is_tied and v not in barred]
        strata = [v for v in others if self._is_stratum(v)]
        wide = [v for v in strata if self._levels(v) > FEW_LEVELS]

        # A data frame of one sex's patients may lack that column.
        outcome = [term for term in form.terms if SEX not in term or "sex" in self.patients]
        asked = [*self._predictors(name, options, applies, wide, place), *outcome]
        if "cause" in others:
            cause = make_term("cause", self.patients, place)
            asked += [cause, (*cause, TIME)]
        asked = [term for term in dict.fromkeys(asked) if name not in variables_of(term)]
        terms = [term for term in asked if barred.isdisjoint(variables_of(term))]
        notes = [
            f"{term_name(term)} does not predict {name}: it follows from {name}, so would "
            "only repeat the last imputed value."
            for term in asked
            if term not in terms and not (term[0].variable in self.used and len(term) == 1)
        ]
        shrunk = list(form.refinements) if is_tied else []
        if is_tied and form.crossed:
            crossed = [v for v in others if v not in (*strata, "cause")]
            if any(YEAR in variables_of(term) for term in terms):
                crossed.append(YEAR)
                shrunk.append((spline(YEAR, YEAR_DF),))
            factors = [make_term(v, self.patients, place) for v in crossed]
            shrunk += [(*factor, own) for factor in factors for own in form.crossed]
        shrunk = [term for term in dict.fromkeys(shrunk) if term not in terms]
        if name == "cause":
            terms, shrunk = ([t for t in own if DEAD not in t] for own in (terms, shrunk))

        method = choose_method(options.method, self.patients[name], f"{place}.method")
        kept = self._affordable(strata, name, [*terms, *shrunk], method)
        model = VariableSpecification(
            method=method,
            where=where,
            terms=terms,
            shrunk=shrunk,
            strata=kept,
            pooled_over=[v for v in strata if v not in kept],
        )
        return model, notes

    def _levels(self, variable: str) -> int:
        """Those that occur, with one for a missing value; none for a number."""
        if levels_of(self.patients, variable) is None:
            return 0
        return int(self.patients[variable].nunique(dropna=False))

    def _is_stratum(self, variable: str) -> bool:
        return self._levels(variable) > (1 if variable in self.by else FEW_LEVELS)

    def _affordable(
        self, strata: list[str], name: str, terms: list[Term], method: str
    ) -> list[str]:
        columns = sum(math.prod(f.df or self._levels(f.variable) for f in term) for term in terms)
        equations = self.patients[name].nunique() - 1 if method == "multinomial" else 1
        kept = list(strata)
        while kept:
            count = len(self.patients[kept].drop_duplicates())
            if count * (equations * columns) ** 2 <= MOST_NUMBERS:
                break
            kept.remove(max(kept, key=self._levels))
        return kept

    def _predictors(
        self, name: str, options: ImputedVariable, applies: Mask, wide: list[str], place: str
    ) -> list[Term]:
        def terms(asked: Iterable[str | Predictor], where: str) -> list[Term]:
            return [make_term(one, self.patients, where) for one in asked if one not in wide]

        settings = self.settings
        auxiliary = terms(settings.auxiliary, "imputation.auxiliary")
        if options.predictors is not None:
            return terms(options.predictors, f"{place}.predictors") + auxiliary
        if settings.predictors is not None:
            return terms(settings.predictors, "imputation.predictors") + auxiliary
        if limits := settings.pick_predictors:
            candidates = [v for v in self.columns if v not in (name, "dead", "follow_up")]
            others = [*pick_predictors(name, candidates, self.columns, applies, limits), *self.by]
            return terms(others, "imputation.pick_predictors") + auxiliary
        sex = ["sex"] * ("sex" in self.patients)
        others = [*sex, YEAR, *self.life_table_by, *self.used, *self.imputed]
        defaults = [(spline("age", AGE_DF),), *terms((v for v in others if v != "age"), place)]
        # An auxiliary predictor with a form of its own replaces a default; a bare name does not.
        reformed = {one.variable for one in settings.auxiliary if not isinstance(one, str)}
        defaults = [term for term in defaults if term[0].variable not in reformed]
        kept = {term[0].variable for term in defaults}
        return defaults + [t for t in auxiliary if len(t) > 1 or t[0].variable not in kept]


def predictor_names(model: VariableSpecification) -> list[str]:
    own = [" × ".join([*model.strata, "each of these"])] if model.strata else []
    return [*map(term_name, model.all_terms), *own]
