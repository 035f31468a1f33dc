"""Sort a table by its content and take its checksum, so that a file's order changes nothing."""

import hashlib

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.cohort.follow_up import codes_or_numbers


def canonical_order(frame: pd.DataFrame) -> Integers:
    """Return the positions of a table's rows, sorted by their content."""
    return np.lexsort([_as_numbers(frame[name]) for name in sorted(frame)])


def in_canonical_order(frame: pd.DataFrame, order: Integers | None = None) -> pd.DataFrame:
    """Return the table with its columns sorted by their names, and its rows by their content.

    `order` is its `canonical_order`, if the caller has that already.
    """
    order = canonical_order(frame) if order is None else order
    return frame[sorted(frame)].take(order).reset_index(drop=True)


def digest_of(frame: pd.DataFrame) -> str:
    """Return a checksum of a table's column names, levels and values."""
    digest = hashlib.sha256()
    for name in frame:
        dtype = frame[name].dtype
        levels = (list(dtype.categories), dtype.ordered) if hasattr(dtype, "categories") else None
        digest.update(repr((name, levels, len(frame))).encode())
        # NaN has many bit patterns, and they must all give one checksum.
        values = np.nan_to_num(_as_numbers(frame[name]).astype(float), nan=np.inf)
        digest.update(values.tobytes())
    return digest.hexdigest()


def _as_numbers(column: pd.Series) -> np.ndarray:
    """Return numbers that sort as the column does: days for dates, and codes for text or levels."""
    if column.dtype.kind == "M":
        return column.to_numpy("datetime64[D]").astype(np.int64)
    if column.dtype == object:
        return pd.factorize(column, sort=True)[0]
    return codes_or_numbers(column)
