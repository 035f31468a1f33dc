"""A table's content, whatever order its file had."""

import hashlib

import numpy as np
import pandas as pd

from stagesurv.cohort.follow_up import values_of


def in_canonical_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Sorted by content, so that the order of a file's rows or columns changes no result."""
    frame = frame[sorted(frame)]
    order = np.lexsort([_plain_values(frame[name]) for name in frame])
    return frame.take(order).reset_index(drop=True)


def digest_of(frame: pd.DataFrame) -> str:
    digest = hashlib.sha256()
    for name in frame:
        kind = frame[name].dtype
        levels = (list(kind.categories), kind.ordered) if hasattr(kind, "categories") else None
        digest.update(repr((name, levels, len(frame))).encode())
        digest.update(np.nan_to_num(_plain_values(frame[name]).astype(float), nan=np.inf).tobytes())
    return digest.hexdigest()


def _plain_values(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "M":
        return column.to_numpy("datetime64[D]").astype(np.int64)
    if column.dtype == object:
        return pd.factorize(column, sort=True)[0]
    return values_of(column)
