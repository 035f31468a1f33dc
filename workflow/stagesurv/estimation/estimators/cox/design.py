"""A Cox model's patients and columns in one data set."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.splines import centile_knots, spline_basis


@dataclass(frozen=True)
class Category:
    """A column for each of its `size` levels. The model leaves out the first that it has."""

    size: int

    def columns(self, values: Values) -> Floats:
        return 1.0 * (values[:, None] == np.arange(self.size))


@dataclass(frozen=True)
class Number:
    """A spline, made orthonormal on the complete records so that no column is vast or tiny."""

    knots: Floats
    means: Floats
    basis: Floats

    @classmethod
    def of(cls, recorded: Floats, df: int) -> "Number":
        distinct = len(np.unique(recorded))
        if distinct < 2:
            return cls(np.arange(2.0), np.zeros(1), np.eye(1))
        knots = centile_knots(recorded, min(df, distinct - 1))
        columns = spline_basis(recorded, knots)
        means = columns.mean(axis=0)
        triangle = np.linalg.qr((columns - means) / np.sqrt(len(recorded)), mode="r")
        return cls(knots, means, np.linalg.pinv(triangle, 1e-12))

    @property
    def size(self) -> int:
        return len(self.means)

    def columns(self, values: Values) -> Floats:
        return (spline_basis(values.astype(float), self.knots) - self.means) @ self.basis


Coding = Category | Number


@dataclass(frozen=True)
class Design:
    """Every data set has the same slots. Those that are `used` are the columns of `x`."""

    rows: Integers
    x: Floats
    slots: dict[str, slice]
    used: Mask


def make_design(
    codings: Mapping[str, Coding], values: Mapping[str, Values], rows: Integers, died: Mask
) -> Design:
    """A level without deaths has a ratio of 0 at the maximum, so its patients leave the risk sets.

    Leaving them out gives that limit of the other coefficients.
    """
    for name, coding in codings.items():
        if isinstance(coding, Category):
            rows = rows[np.isin(values[name][rows], values[name][rows[died[rows]]])]
    parts: list[Floats] = [np.empty((len(rows), 0))]
    used, slots, start = [np.zeros(0, dtype=bool)], {}, 0
    for name, coding in codings.items():
        columns = coding.columns(values[name][rows])
        varies = (columns != columns[:1]).any(axis=0)
        if isinstance(coding, Category):
            varies[varies.argmax()] = False
        parts.append(columns[:, varies])
        used.append(varies)
        slots[name] = slice(start, start := start + coding.size)
    return Design(rows, np.hstack(parts), slots, np.concatenate(used))
