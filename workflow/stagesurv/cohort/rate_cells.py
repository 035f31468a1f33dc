"""Each value of a life table, judged against those of the ages and years around it."""

from collections.abc import Iterator

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.rate_grid import Fault, RateGrid, around, median

# The ages at which years are compared: past those of soldiers, and before few are left.
STEADY = slice(50, 90)
NEIGHBOURS = 3
CHECK_SOURCE = "Compare these rows with their source."
# A cell is doubtful, or cannot be right, this far from its neighbours.
ODD_CELL, WILD_CELL = np.log(2.5), np.log(7)
# Smaller differences in a rate are rounding, or a handful of deaths.
SLIGHT = 0.001
# A last survivor who dies within two months gives a rate of 6.
HIGHEST_RATE = 6.5
# Stands for a rate of zero among logarithms.
LOG_ZERO = -20.0


def cell_faults(grid: RateGrid, rates: Floats) -> Iterator[Fault]:
    # Three bands on each side if they are single ages, one or two if they are of five.
    reach = 3 if grid.raw.frame["ages"].median() == 1 else 7
    size, ages = np.array([_departures(own, reach) for own in rates]), grid.ages
    wild = (rates > HIGHEST_RATE) | ((size > WILD_CELL) & (ages < 90))
    problem = "The value {value} for age {age} in {where} is far from those around it."
    yield Fault(wild, problem, "Correct it.")

    is_zero = (rates == 0) & (ages >= 75)
    zeros = _in_runs_of_five(is_zero & (ages < 100))
    is_padded = zeros[..., :86].any(axis=2, keepdims=True) & is_zero
    zero = "The rates are zero at age {age} and the ages around it in {where}."
    cure = "Fill them in, or remove those rows."
    yield Fault(is_padded & ~wild, zero, cure)
    yield Fault(zeros & ~is_padded, zero, cure, is_certain=False)
    odd = (size > ODD_CELL) & (ages < 100) & ~wild & ~zeros
    yield Fault(odd, problem, CHECK_SOURCE, is_certain=False)


def _departures(rates: Floats, reach: int) -> Floats:
    """[period, age]: each log ratio to its neighbours, less what the table's scatter explains."""
    logs = np.log(np.maximum(rates, np.exp(LOG_ZERO)))
    by_age = median(around(logs, reach, 1), 2)
    along_ages = logs - by_age
    noise = _noise(np.where(by_age < LOG_ZERO + 1, -LOG_ZERO, along_ages)[:, 1:])
    noise = np.append(noise[:1], noise) if len(noise) else np.zeros(1)
    along_ages[:, : 1 + reach] = np.nan
    # A run of wrong ages hides among its own, but not among other years.
    along_years = logs - median(around(logs, NEIGHBOURS, 0), 2)
    along_years -= np.nan_to_num(median(along_years[:, STEADY], 1))[:, None]
    along_years[:, 1 + reach : STEADY.start] = np.nan

    largest = np.zeros(rates.shape)
    for departure in (along_ages, along_years)[: 1 + (len(rates) >= 3)]:
        matters = np.abs(rates - np.exp(logs - departure)) > SLIGHT
        # Where deaths are few, there may be far fewer, or none.
        matters &= (rates > 0) | (noise < 0.25)
        matters &= (logs - departure > LOG_ZERO / 2) | (noise < 0.25)
        size = np.abs(departure) - noise * np.where(departure < 0, 5, 3)
        largest = np.maximum(largest, np.where(matters, size, 0))
    return largest


def _noise(departures: Floats) -> Floats:
    """By age, the size that a tenth of departures pass, over all years and the ages near it."""
    if not departures.size:
        return np.zeros(0)
    near = np.moveaxis(around(np.abs(departures), 7, 1), 0, 1)
    ordered = np.sort(near.reshape(len(near), -1))
    place = (0.9 * ((~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1)).astype(int)
    return np.nan_to_num(np.take_along_axis(ordered, place, 1)[:, 0])


def _in_runs_of_five(cells: Mask) -> Mask:
    if not cells.any():
        return cells
    middles = around(cells, 2, 2).sum(axis=3) == 5
    return np.nansum(around(middles, 2, 2), axis=3) > 0
