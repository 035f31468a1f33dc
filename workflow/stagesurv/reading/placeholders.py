"""Values such as 999 or 1900-01-01, which stand in for one that is not known."""

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask

NUMBERS = (
    99,
    99.9,
    888,
    998,
    999,
    999.9,
    8888,
    9998,
    9999,
    99999,
    999999,
    -1,
    -9,
    -99,
    -999,
    -9999,
)
# The first days of spreadsheets' and databases' calendars, and then of Stata's, SAS's and R's.
OLD_DAYS = ("1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01")
RECENT_DAYS = ("1960-01-01", "1970-01-01")
# A heap has at least this many rows, and this many times as many as any value near it.
HEAP = 5
NEIGHBOURS = 10
THREE_YEARS = 1096


def placeholder_numbers(values: Floats, counts: Integers, also: tuple[float, ...] = ()) -> Mask:
    """Which of a column's distinct numbers are usual placeholders, and stand out from the rest."""
    is_usual, found = np.isin(values, (*NUMBERS, *also)), np.zeros(len(values), dtype=bool)
    is_real = ~is_usual & ~np.isnan(values) & (counts > 0)
    if not (is_usual.any() and is_real.any()):
        return found
    real, rows = values[is_real], counts[is_real]
    for value in np.unique(values[is_usual & (counts > 0)]):
        own = values == value
        nearest = np.argpartition(np.abs(real - value), min(NEIGHBOURS, len(real) - 1))[:NEIGHBOURS]
        is_apart = value > 1.5 * real.max() or value < 0 <= real.min()
        if is_apart or counts[own].sum() >= HEAP * rows[nearest].max() + HEAP - 1:
            found |= own
    return found


def placeholder_days(days: Floats, is_birth: bool) -> tuple[Mask, Mask]:
    """Rows on a calendar's first day: those years before any other date, and those in a heap."""
    usual = np.array((*OLD_DAYS, *RECENT_DAYS), "M8[D]").astype(float)
    apart, heaped = np.zeros(len(days), dtype=bool), np.zeros(len(days), dtype=bool)
    is_usual = np.isin(days, usual)
    real = days[~is_usual & ~np.isnan(days)] if is_usual.any() else days[:0]
    for day in np.unique(days[is_usual]) if len(real) else ():
        near = np.unique(real[np.abs(real - day) <= THREE_YEARS], return_counts=True)[1]
        own = days == day
        if day < real.min() - THREE_YEARS and not (is_birth and day in usual[len(OLD_DAYS) :]):
            apart |= own
        elif own.sum() >= HEAP * near.max(initial=1) + HEAP - 1:
            heaped |= own
    return apart, heaped
