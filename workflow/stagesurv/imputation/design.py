"""Terms as columns of numbers.

Each spline's columns are made uncorrelated, with mean 0 and variance 1, so that one weak prior
suits them all. A category has a column for each level but its commonest. A missing value, which
only a predictor that is not imputed there can have, is a category of its own.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from stagesurv.arrays import Floats, Integers, Values
from stagesurv.imputation.specification import Factor, Term
from stagesurv.imputation.terms import term_name, variables_of
from stagesurv.imputation.values import Columns, is_missing
from stagesurv.splines import centile_knots, spline_basis

UNKNOWN = "unknown"
# The share of a column's variance that others must leave unexplained for it to be kept.
OWN_VARIANCE = 1e-9
# Few enough for their columns to stay in the processor's cache.
PATIENTS_PER_PASS = 8192


@dataclass(frozen=True)
class Coding:
    """One factor's columns, as a function of its variable's values."""

    names: list[str]
    columns: Callable[[Values], Floats]


class Design:
    """Codings come from the recorded values, so they are the same in every job and iteration."""

    def __init__(
        self, recorded: Columns, levels: Mapping[str, list[str] | None], recurs: bool = True
    ) -> None:
        """A design that `recurs`, as in a chain, keeps its columns at the cost of their memory."""
        self.recorded, self.levels, self.recurs = recorded, levels, recurs
        self._codings: dict[Factor, Coding] = {}
        self._blocks: dict[Term, tuple[list[Values], Floats]] = {}

    def matrix(self, terms: list[Term], columns: Columns, rows: Integers) -> Floats:
        """One row per column of the design, the constant first, for these patients."""
        if not self.recurs:
            return self._in_passes(terms, columns, rows)
        blocks = [self._block(term, columns) for term in terms]
        matrix = np.ones((1 + sum(map(len, blocks)), len(rows)))
        start = 1
        for block in blocks:
            np.take(block, rows, axis=1, out=matrix[start : start + len(block)], mode="clip")
            start += len(block)
        return matrix

    def names(self, terms: list[Term]) -> list[str]:
        names = ["constant"]
        for term in terms:
            own = self._coding(term[0]).names
            for factor in term[1:]:
                own = [f"{a} × {b}" for a in own for b in self._coding(factor).names]
            names += own
        return names

    def _in_passes(self, terms: list[Term], columns: Columns, rows: Integers) -> Floats:
        matrix = np.ones((len(self.names(terms)), len(rows)))
        factors = dict.fromkeys(factor for term in terms for factor in term)
        for first in range(0, len(rows) if terms else 0, PATIENTS_PER_PASS):
            part = slice(first, first + PATIENTS_PER_PASS)
            coded = {f: self._coding(f).columns(columns[f.variable][rows[part]]) for f in factors}
            matrix[1:, part] = np.vstack([_products(coded[f] for f in term) for term in terms])
        return matrix

    def _block(self, term: Term, columns: Columns) -> Floats:
        """Kept until one of its variables is replaced by another array."""
        sources = [columns[name] for name in variables_of(term)]
        used, block = self._blocks.get(term, ([], np.empty(0)))
        if not used or any(old is not new for old, new in zip(used, sources, strict=True)):
            block = _products(self._coding(f).columns(columns[f.variable]) for f in term)
            self._blocks[term] = sources, block
        return block

    def _coding(self, factor: Factor) -> Coding:
        if factor not in self._codings:
            self._codings[factor] = (self._category if factor.categorical else self._spline)(factor)
        return self._codings[factor]

    def _category(self, factor: Factor) -> Coding:
        name = factor.variable
        recorded, levels = self.recorded[name], self.levels.get(name)
        missing = is_missing(recorded)
        if levels is None:
            seen, counts = np.unique(recorded[~missing], return_counts=True)
            labels = [f"{value:g}" for value in seen]
        else:
            counts = np.bincount(recorded[~missing], minlength=len(levels))
            # A level that nobody has yet may still be derived from imputed values.
            seen = np.flatnonzero((counts > 0) | missing.any())
            counts, labels = counts[seen], [levels[code] for code in seen]
        others = np.delete(np.arange(len(seen)), counts.argmax()) if len(seen) else seen
        names = [f"{name} = {labels[k]}" for k in others]
        return _with_unknown(
            name, Coding(names, lambda v: 1.0 * (v == seen[others, None])), missing
        )

    def _spline(self, factor: Factor) -> Coding:
        name = factor.variable
        missing = is_missing(self.recorded[name])
        known = self.recorded[name][~missing]
        if len(known) == 0 or (known == known[0]).all():
            return _with_unknown(name, Coding([], lambda v: np.empty((0, len(v)))), missing)
        knots = np.array([known.min(), known.max()])
        if factor.df and factor.df > 1:
            deaths = known[self.recorded["dead"][~missing] > 0]
            at_deaths = factor.knots_at_deaths and len(deaths) > 0 and np.ptp(deaths) > 0
            knots = centile_knots(deaths if at_deaths else known, factor.df)
        basis = spline_basis(known, knots)
        mean = basis.mean(axis=0)
        basis -= mean
        products = basis.T @ basis / len(known)
        kept = independent_columns(products)
        whiten = np.zeros((len(kept), len(mean)))
        whiten[:, kept] = np.linalg.inv(np.linalg.cholesky(products[np.ix_(kept, kept)]))

        def columns(values: Any) -> Floats:
            centred = spline_basis(values, knots) - mean
            centred[np.isnan(values)] = 0.0
            return whiten @ centred.T

        return _with_unknown(name, Coding([term_name((factor,))] * len(kept), columns), missing)


def _products(factors: Iterable[Floats]) -> Floats:
    return reduce(lambda a, b: (a[:, None] * b[None]).reshape(-1, b.shape[1]), factors)


def independent_columns(products: Floats) -> Integers:
    """From a matrix of cross products, the columns that earlier ones do not already make up."""
    scale = np.sqrt(np.diag(products))
    kept = np.flatnonzero(scale > 0)
    left = products[np.ix_(kept, kept)] / np.outer(scale[kept], scale[kept])
    try:
        if (np.diag(np.linalg.cholesky(left)) ** 2 > OWN_VARIANCE).all():
            return kept
    except np.linalg.LinAlgError:
        pass
    own = np.zeros(len(kept), dtype=bool)
    for k in range(len(kept)):
        if left[k, k] > OWN_VARIANCE:
            own[k] = True
            left -= np.outer(left[k], left[k] / left[k, k])
    return kept[own]


def _with_unknown(name: str, coding: Coding, missing: Values) -> Coding:
    if not missing.any():
        return coding
    return Coding(
        [*coding.names, f"{name} = {UNKNOWN}"],
        lambda values: np.vstack([coding.columns(values), is_missing(values)]),
    )
