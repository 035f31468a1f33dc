"""One variable's model, given the present values of all the others."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.imputation.conditions import evaluate
from stagesurv.imputation.design import UNKNOWN, Design, independent_columns
from stagesurv.imputation.methods import Regression, find_method
from stagesurv.imputation.posterior import Posterior
from stagesurv.imputation.specification import VariableSpecification
from stagesurv.imputation.values import Columns, is_missing


class VariableModel:
    def __init__(
        self, name: str, model: VariableSpecification, design: Design, columns: Columns
    ) -> None:
        self.name, self.terms, self.design = name, model.all_terms, design
        self.method = find_method(model.method)
        self.recorded, self.levels = design.recorded[name], design.levels[name]
        applies, _ = evaluate(model.where, columns, len(self.recorded))
        missing = is_missing(self.recorded)
        self.rows = np.flatnonzero(applies & missing)
        donors = np.flatnonzero(applies & ~missing)

        stratum, self._strata = _strata([columns[v] for v in model.strata], len(missing), applies)
        donors = donors[np.argsort(stratum[donors], kind="stable")]
        order = np.argsort(stratum[self.rows], kind="stable")
        # Values are drawn stratum by stratum, and then put back in the order of `rows`.
        self._places = np.argsort(order) if model.strata else slice(None)
        self._free = len(design.names(model.terms))

        x = design.matrix(self.terms, columns, donors)
        lacking = design.matrix(self.terms, columns, self.rows[order])
        self._is_needed = np.asarray(lacking.any(axis=1))
        self._products = x @ x.T
        self.kept = independent_columns(self._products)
        y = self.recorded[donors]
        if self.levels is not None:
            seen = np.bincount(y, minlength=len(self.levels)) > 0
            self.seen, y = np.flatnonzero(seen), (np.cumsum(seen) - 1)[y]
        count = max(len(self._strata), 1)
        self.regression = Regression(
            _only(x, self.kept),
            y,
            _only(lacking, self.kept),
            shrunk=int((self.kept >= self._free).sum()),
            recorded_strata=_slices(stratum[donors], count),
            lacking_strata=_slices(stratum[self.rows], count),
        )

    @property
    def shape(self) -> tuple[Any, ...]:
        """Parameters can be carried over between models of the same shape."""
        return tuple(self.kept), self._strata, tuple(self.seen) if self.levels is not None else ()

    @cached_property
    def is_constant(self) -> bool:
        return bool((self.regression.y == self.regression.y[0]).all())

    def fit(self, start: Posterior | None = None) -> Posterior:
        if self.is_constant:
            return Posterior(np.empty(0), np.empty(0), np.empty(0))
        return self.method.fit(self.regression, start)

    def draw(
        self, posterior: Posterior, rng: np.random.Generator, shift: Mapping[str, float]
    ) -> Values:
        """Values for `rows`. `shift` is added to the log-odds of the levels that it names."""
        if self.is_constant:
            return np.full(
                len(self.rows), self.regression.y[0] if self.levels is None else self.seen[0]
            )
        drawn = self.method.draw(self.regression, posterior, rng)[..., self._places]
        if self.levels is None:
            return drawn
        if shift:
            drawn = (
                drawn * np.exp([shift.get(self.levels[code], 0.0) for code in self.seen])[:, None]
            )
        return self.seen[_one_level_each(drawn, rng)]

    def notes(self) -> Iterator[str]:
        """What the model had to do without."""
        names = self.design.names(self.terms)
        dropped = np.setdiff1d(np.arange(self._free), self.kept)
        for column in dropped:
            is_absent = self._products[column, column] == 0
            if is_absent and self._is_needed[column]:
                yield (
                    f"No patient with {names[column]} has {self.name} recorded, so they are "
                    "imputed like the commonest level."
                )
            elif not is_absent and not names[column].endswith(f"= {UNKNOWN}"):
                yield f"{names[column]} was dropped for {self.name}: other predictors determine it."
        for name in (names[k] for k in self.kept if "×" not in names[k]):
            if name.endswith(f"= {UNKNOWN}"):
                predictor = name.removesuffix(f" = {UNKNOWN}")
                yield f"A missing {predictor} is a category of its own in the model of {self.name}."
        for code, level in enumerate(self.levels or ()):
            if code not in self.seen:
                yield f"No patient has {self.name} recorded as {level}, so none is imputed so."


def _only(matrix: Floats, kept: Integers) -> Floats:
    """`matrix[kept]` in its own memory, as these are a large cohort's largest arrays."""
    for new, old in enumerate(kept.tolist()):
        if new != old:
            matrix[new] = matrix[old]
    return matrix[: len(kept)]


def _strata(codes: list[Values], size: int, applies: Mask) -> tuple[Integers, tuple[int, ...]]:
    """Each patient's stratum, and a key for each. A missing level is one of its own."""
    key = np.zeros(size, dtype=np.int64)
    if not codes:
        return key, ()
    for own in codes:
        key = key * (int(own.max()) + 2) + own + 1
    keys = np.unique(key[applies])
    return np.searchsorted(keys, key), tuple(keys.tolist())


def _slices(stratum: Integers, count: int) -> tuple[slice, ...]:
    ends = np.cumsum(np.bincount(stratum, minlength=count)).tolist()
    return tuple(slice(*own) for own in pairwise([0, *ends]))


def _one_level_each(chances: Floats, rng: np.random.Generator) -> Integers:
    """By one uniform number each, so that a small shift changes few patients."""
    point = rng.random(chances.shape[1]) * chances.sum(axis=0)
    level, below = np.zeros(len(point), dtype=np.intp), np.zeros(len(point))
    for own in chances[:-1]:
        below += own
        level += below <= point
    return level
