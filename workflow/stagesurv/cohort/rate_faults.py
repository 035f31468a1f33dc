"""Rows and values that a life table lacks, or has twice."""

from collections.abc import Iterator

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.cohort.rate_grid import VERY_OLD, Fault, RateGrid, last_true
from stagesurv.cohort.rate_readings import noun

# Tables have been published that end here, though later years go on.
LOWEST_USUAL_END = 84


def row_faults(grid: RateGrid, rates: Floats) -> Iterator[Fault]:
    frame, kind = grid.raw.frame, grid.raw.kind
    is_written = grid.spread((frame["value"].notna() | (frame["wrong"] != "")).to_numpy(), False)
    yield Fault(
        is_written & np.isnan(rates),
        f"{{value}} cannot be a {noun(kind)}, at age {{age}} in {{where}}.",
        "Correct it.",
    )
    yield Fault(
        (grid.row != grid.first_row) | grid.whole(_overlapping(grid)),
        "repeats an age and year{other}: age {age} in {where}.",
        "Remove one, or add the variable that tells them apart to life_table.by.",
    )

    last = last_true(is_written)[..., None]
    first = is_written.any(axis=1).argmax(axis=1)[:, None, None]
    is_lacking = ~is_written | (np.isinf(rates) & (grid.row != _at(grid.row, last)))
    yield Fault(
        is_lacking & (first <= grid.ages) & (grid.ages < np.minimum(last, VERY_OLD)),
        f"has no usable {noun(kind)} for age {{age}} in {{where}}.",
        "Fill it in.",
    )

    # A band such as 85+, or certain death, says that the table is meant to end there.
    is_open = grid.spread(frame["is_open"].to_numpy(), False)
    is_meant = _at(is_open | np.isinf(rates), last) | _at(is_open, last + 1)
    end = min(last_true(grid.row >= 0).max(), VERY_OLD)
    beyond = grid.whole(~is_meant[..., 0]) & (grid.ages > last) & (last < end)
    problem = "The ages stop early in {where}: there is no rate from age {first_age}."
    yield Fault(beyond & (last < LOWEST_USUAL_END), problem, "Add the older ages.")
    cure = "Add the older ages, or write the last as an open band, such as 90+."
    yield Fault(beyond & (last >= LOWEST_USUAL_END), problem, cure, is_certain=False)


def _overlapping(grid: RateGrid) -> np.ndarray:
    """[stratum, period]: it shares a year with another."""
    reached = np.maximum.accumulate(grid.last_year, axis=1)
    starts = np.where(grid.present, grid.periods, np.inf)
    following = np.minimum.accumulate(starts[:, ::-1], axis=1)[:, ::-1]
    shares = np.zeros(grid.present.shape, dtype=bool)
    shares[:, 1:] = reached[:, :-1] >= starts[:, 1:]
    shares[:, :-1] |= grid.last_year[:, :-1] >= following[:, 1:]
    return shares


def _at(cells: np.ndarray, ages: np.ndarray) -> np.ndarray:
    return np.take_along_axis(cells, np.clip(ages, 0, cells.shape[2] - 1), 2)
