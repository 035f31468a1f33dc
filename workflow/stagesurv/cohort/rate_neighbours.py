"""Each year and stratum of a life table, judged against its neighbours.

A real table must pass. Epidemics raise a year's rates in all strata, wars raise young men's, and
small populations are noisy, so each limit grows with the table's own scatter.
"""

from collections.abc import Iterator

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.rate_cells import CHECK_SOURCE, NEIGHBOURS, STEADY, cell_faults
from stagesurv.cohort.rate_grid import Fault, RateGrid, around, median
from stagesurv.cohort.rate_readings import APART, oddness, usual_limit
from stagesurv.reading.life_table_labels import FEMALE, MALE

# Log ratios. A year may stand out from all around it by STEP, and by EPIDEMIC if all strata rise.
STEP, EPIDEMIC, YEARLY_DRIFT = np.log(1.3), np.log(2.2), 0.03


def neighbour_faults(grid: RateGrid, rates: Floats) -> Iterator[Fault]:
    """`rates` has NaN in the cells that are already known to be wrong."""
    in_other_unit = _in_other_unit(grid, rates)
    is_zero = in_other_unit & ((rates[..., STEADY] == 0).sum(axis=2) >= 5)
    yield Fault(grid.whole(is_zero), "The rates are zero at many ages in {where}.", "Fill them in.")
    yield Fault(
        grid.whole(in_other_unit & ~is_zero),
        "The values in {where} are far from a human population's, unlike the table's others.",
        "They seem to be in another unit, or of another kind. Convert them.",
    )
    rates = np.where(in_other_unit[..., None], np.nan, rates)
    logs = np.log(np.where(rates > 0, rates, np.nan))
    yield from cell_faults(grid, rates)
    yield from _level_faults(grid, logs)
    yield from _shifted(grid, rates)
    yield from _copies(grid, rates)
    yield from _swapped_sexes(grid, logs)


def _in_other_unit(grid: RateGrid, rates: Floats) -> Mask:
    """Unusual, and far from the stratum's nearest usual year or else from the other strata."""
    odd = oddness(grid, rates)
    is_usual = np.abs(odd) <= usual_limit(grid)
    nearest = np.full(odd.shape, median(odd[is_usual]))
    for stratum in np.flatnonzero(is_usual.any(axis=1)):
        own = is_usual[stratum]
        nearest[stratum] = np.interp(grid.periods, grid.periods[own], odd[stratum, own])
    return ~is_usual & (np.abs(odd - nearest) > APART)


def _level_faults(grid: RateGrid, logs: Floats) -> Iterator[Fault]:
    steady = logs[..., STEADY]
    if not steady.size:
        return
    departures = steady - median(steady, 1)[:, None]
    level = median(departures, 2)
    bands = np.maximum(np.diff(grid.row[..., STEADY]).astype(bool).sum(axis=2), 1)
    scatter = median(np.abs(departures - level[..., None]), 2) / np.sqrt(bands)
    slack = 8 * median(scatter, 1)[:, None]

    near = around(level, NEIGHBOURS, 1, itself=False)
    years = np.where(np.isnan(level), np.nan, grid.periods)
    drift = YEARLY_DRIFT * np.abs(around(years, NEIGHBOURS, 1, itself=False) - years[..., None])
    above = np.fmin.reduce(level[..., None] - near - drift, axis=2) - slack
    below = np.fmin.reduce(near - level[..., None] - drift, axis=2) - slack
    rise = level - median(near, 2)
    # Among many strata, one does not move the median.
    few = len(rise) < 20
    others = (
        [median(np.delete(rise, k, 0), 0) for k in range(len(rise))] if few else median(rise, 0)
    )
    rises_alone = (above > STEP) & (rise - np.array(others) - slack > STEP)
    for blocks, how in ((rises_alone | (above > EPIDEMIC), "higher"), (below > STEP, "lower")):
        problem = f"The rates in {{where}} are much {how} than in the years around."
        yield Fault(grid.whole(blocks), problem, CHECK_SOURCE, is_certain=False)


def _shifted(grid: RateGrid, rates: Floats) -> Iterator[Fault]:
    """Adults' rates a few ages off look like an epidemic's, but infants' show the shift."""
    young = rates[..., :12]
    if young.shape[2] < 12:
        return
    typical = median(around(young, NEIGHBOURS, 1), 3)
    later = median(young[..., 2:], 2)
    is_telling = (typical[..., 0] > 4 * typical[..., 2]) & ~(young == 0).any(axis=(1, 2))[:, None]
    lacks_peak = ~(young[..., 0] > 2 * later) & ~(young[..., 0] > typical[..., 0] / 4)
    peak = np.fmax(4 * typical[..., 1:], typical[..., :1] / 2)
    has_other_peak = (young[..., 1:] > peak).any(axis=2)
    is_shifted = is_telling & ((lacks_peak & ~np.isnan(young[..., 0])) | has_other_peak)
    counts_from_1 = (typical[..., 1] > 5 * typical[..., 3]) & ~(typical[..., 0] > typical[..., 1])
    yield Fault(
        grid.whole(is_shifted | (counts_from_1 & (typical[..., 3] > 0))),
        "The ages seem shifted in {where}: infants' high rate is not at age 0.",
        CHECK_SOURCE,
        is_certain=False,
    )


def _copies(grid: RateGrid, rates: Floats) -> Iterator[Fault]:
    """A table may repeat its last year, or each year of a period, but not one here and there."""
    steady = rates[..., STEADY]
    is_known = (~np.isnan(steady)).sum(axis=2) >= 10
    block = np.full(is_known.shape, -1)
    block[is_known] = np.unique(np.nan_to_num(steady[is_known]), axis=0, return_inverse=True)[1]
    repeated, copied = np.zeros((2, *block.shape), dtype=bool)
    for stratum, known in enumerate(is_known):
        if not known.any():
            continue
        own = block[stratum, known]
        runs = np.flatnonzero(np.diff(own, prepend=-1, append=-1))
        lengths = np.diff(runs)
        is_stray = (lengths == 2) & (np.convolve(lengths > 1, [1, 0, 1])[1:-1] == 0)
        is_stray[:1] = is_stray[-1:] = False
        repeated[stratum, known] = np.repeat(is_stray, lengths)
        copied[stratum, known] = np.bincount(own[runs[:-1]])[own] > 1
    # Published tables do fill one stratum's gap with the year before.
    copied |= repeated & (repeated | ~is_known).all(axis=0)
    problem = "The life table's rates in {where} are the same, though its other years differ."
    yield Fault(grid.whole(copied), problem, CHECK_SOURCE, is_certain=False)
    yield Fault(grid.whole(repeated & ~copied), problem, "", is_certain=False, is_slight=True)

    twins = np.zeros(block.shape, dtype=bool)
    for one, other, variable in _pairs(grid):
        both = is_known[one] & is_known[other]
        same = both & (block[one] == block[other])
        if variable == "sex" or same.sum() < both.sum() / 2:
            twins[[one, other]] |= same
    problem = "Different strata have the very same rates in {where}."
    yield Fault(grid.whole(twins), problem, CHECK_SOURCE, is_certain=False)


def _swapped_sexes(grid: RateGrid, logs: Floats) -> Iterator[Fault]:
    """Years in which the sexes' order is the reverse of the table's usual one."""
    swapped = np.zeros(grid.present.shape, dtype=bool)
    for one, other, variable in _pairs(grid):
        if variable != "sex":
            continue
        differences = (logs[one] - logs[other])[:, STEADY]
        gap = median(differences, 1)
        slack = median(np.abs(differences - gap[:, None]), 1)
        order = np.sign(median(gap))
        sexes = [grid.raw.strata[k][grid.raw.settings.by.index("sex")].sex for k in (one, other)]
        if set(sexes) == {MALE, FEMALE}:
            order = np.array(1 if sexes[0] == MALE else -1)
        if (gap * order > 0.1).any():
            swapped[[one, other]] |= gap * order < -0.1 - slack
    problem = (
        "The sexes seem swapped in {where}: the one that lives longer in other years does not."
    )
    yield Fault(grid.whole(swapped), problem, CHECK_SOURCE, is_certain=False)


def _pairs(grid: RateGrid) -> Iterator[tuple[int, int, str]]:
    """Strata that differ in one variable, and that variable."""
    for k, variable in enumerate(grid.raw.settings.by):
        groups: dict[object, list[int]] = {}
        for stratum, levels in enumerate(grid.raw.strata):
            group = groups.setdefault(levels[:k] + levels[k + 1 :], [])
            yield from ((other, stratum, variable) for other in group)
            group.append(stratum)
