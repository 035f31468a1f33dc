"""Sort a table by its content and take its checksum, so that a file's order changes nothing."""

import hashlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.cohort.follow_up import codes_or_numbers


def canonical_order(frame: pd.DataFrame) -> Integers:
    """Return the positions of a table's rows, sorted by their content."""
    return np.lexsort([_as_sort_key(_as_numbers(frame[name])) for name in sorted(frame)])


def in_canonical_order(frame: pd.DataFrame, order: Integers | None = None) -> pd.DataFrame:
    """Return the table with its columns sorted by their names, and its rows by their content.

    `order` is its `canonical_order`, if the caller has that already.
    """
    order = canonical_order(frame) if order is None else order
    return take_rows(frame, order, sorted(frame))


def take_rows(frame: pd.DataFrame, rows: Integers, columns: Iterable[str]) -> pd.DataFrame:
    """Return some rows and columns with a new index. Column by column, that is twice as fast."""
    values = {
        name: pd.Series(frame[name].array.take(rows), dtype=frame[name].dtype, copy=False)
        for name in columns
    }
    return pd.DataFrame(values, copy=False)


def digest_of(frame: pd.DataFrame) -> str:
    """Return a checksum of a table's column names, levels and values."""
    digest = hashlib.sha256()
    for name in frame:
        dtype = frame[name].dtype
        levels = (list(dtype.categories), dtype.ordered) if hasattr(dtype, "categories") else None
        digest.update(repr((name, levels, len(frame))).encode())
        # NaN has many bit patterns, and they must all give one checksum.
        values = _as_numbers(frame[name])
        if not np.isfinite(values).all():
            values = np.nan_to_num(values.astype(float), nan=np.inf)
        digest.update(np.ascontiguousarray(values, dtype=float).data)
    return digest.hexdigest()


def _as_sort_key(numbers: np.ndarray) -> np.ndarray:
    """Return numbers in the same order, in two bytes if possible. NumPy sorts those far faster."""
    if numbers.itemsize <= 2 or not len(numbers):
        return numbers
    if numbers.dtype.kind == "f":
        # A column of numbers usually has few distinct values, such as whole days.
        codes, distinct_numbers = pd.factorize(numbers, use_na_sentinel=False)
        numbers = np.unique(distinct_numbers, return_inverse=True)[1].take(codes)
    from_zero = numbers - numbers.min()
    return from_zero.astype(np.min_scalar_type(from_zero.max()))


def _as_numbers(column: pd.Series) -> np.ndarray:
    """Return numbers that sort as the column does: days for dates, and codes for text or levels."""
    if column.dtype.kind == "M":
        return column.to_numpy("datetime64[D]").astype(np.int64)
    if column.dtype == object:
        return pd.factorize(column, sort=True)[0]
    return codes_or_numbers(column)
