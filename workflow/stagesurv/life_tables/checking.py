"""Load a life table and check it by itself, before the patients show which of its faults matter.

A cell is one stratum, period and single age, and a block is all the cells of one stratum and
period. Rates and masks of cells are [stratum, period, age]. `grid.row_of_cell` has the row of the
table as read that each cell comes from, or -1.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.summary import CountsFit
from stagesurv.life_tables.cell_checks import row_faults
from stagesurv.life_tables.counts import read_counts
from stagesurv.life_tables.grid import AGE_AXIS, PERIOD_AXIS, Fault, RateGrid, last_true_index
from stagesurv.life_tables.reading import RawLifeTable, read_life_table
from stagesurv.life_tables.rows import TableSource
from stagesurv.life_tables.smoothing import smooth_counts
from stagesurv.life_tables.units import KINDS_IN_WORDS, check_unit, declared_unit
from stagesurv.life_tables.year_checks import faults_by_comparison
from stagesurv.messages import Finding, Message
from stagesurv.messages import life_table as messages
from stagesurv.messages.message import Parameter
from stagesurv.settings.life_table import LifeTableSettings


@dataclass(frozen=True)
class CheckedTable:
    """A life table with all that is known about it before it meets the patients."""

    grid: RateGrid
    # Deaths per person-year in each cell of the grid. Those that cannot be right were replaced.
    rates: Floats
    faults: list[Fault]
    notes: list[Message]
    warnings: list[Finding]
    # For a table that was smoothed from counts, the age from which they are one group.
    open_from: int | None = None


def load_life_table(
    settings: LifeTableSettings, source: TableSource
) -> tuple[CheckedTable, tuple[CountsFit, ...]]:
    """Read and check a table of rates or of counts. For counts, also return each stratum's fit."""
    if not settings.has_counts:
        return check_life_table(read_life_table(settings, source)), ()
    smoothed = smooth_counts(read_counts(settings, source))
    checked = check_life_table(smoothed.raw)
    warnings = [*smoothed.warnings, *checked.warnings]
    return replace(checked, warnings=warnings, open_from=smoothed.open_from), smoothed.fits


def check_life_table(raw: RawLifeTable) -> CheckedTable:
    """Turn a table's values into rates, find its faults, and replace the rates that are wrong."""
    grid = RateGrid(raw)
    rates = declared_unit(grid).rates(grid)
    are_human_rates, warnings = check_unit(grid, rates)
    faults = list(row_faults(grid, rates))
    is_wrong = _certainly_wrong(grid, faults)
    notes = list(raw.notes)
    # A row without a finite rate that is no error is at the oldest ages, and takes a younger age's
    # rate.
    if (~np.isfinite(rates) & (grid.row_of_cell >= 0) & ~is_wrong).any():
        notes.append(messages.OLDEST_RATE_CARRIED_ON())
    # Cells are compared with their neighbours only if the rates are like a human population's.
    if are_human_rates:
        faults += faults_by_comparison(grid, np.where(is_wrong | np.isinf(rates), np.nan, rates))
    faults = [fault for fault in faults if fault.cells.any()]
    repaired_rates = _repaired_rates(grid, rates, _certainly_wrong(grid, faults))
    return CheckedTable(grid, repaired_rates, faults, notes, warnings)


def _certainly_wrong(grid: RateGrid, faults: Iterable[Fault]) -> Mask:
    """Return the cells that cannot be right."""
    is_wrong = np.zeros(grid.row_of_cell.shape, dtype=bool)
    for fault in faults:
        if fault.is_error:
            is_wrong |= fault.cells
    return is_wrong


def _repaired_rates(grid: RateGrid, rates: Floats, is_wrong: Mask) -> Floats:
    """Give each wrong cell another year's rate. A year that has no other cells is left out.

    The repair must not depend on the patients. All sites share the rates, so a change to one site's
    records would then rerun every site.
    """
    rates = np.where(is_wrong | ~np.isfinite(rates), np.nan, rates)
    block_has_rates = (~np.isnan(rates)).any(axis=AGE_AXIS, keepdims=True)
    # A rate is borrowed from an earlier period if one has it, and else from a later one.
    rates_from_earlier = _carried_forward(rates, PERIOD_AXIS)
    borrowed_rates = _carried_forward(rates_from_earlier[:, ::-1], PERIOD_AXIS)[:, ::-1]
    rates = np.where(is_wrong, borrowed_rates, rates)

    # The holes that are left below a block's last age take a younger age's rate.
    is_up_to_last_age = grid.ages <= last_true_index(~np.isnan(rates))[..., None]
    rates = _carried_forward(rates, AGE_AXIS)
    rates = np.where(np.isnan(rates), _carried_forward(borrowed_rates, AGE_AXIS), rates)
    return np.where(is_up_to_last_age & block_has_rates, rates, np.nan)


def _carried_forward(values: Floats, axis: int) -> Floats:
    """Replace each NaN with the last number before it along an axis."""
    positions: Integers = np.indices(values.shape, sparse=True)[axis]
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, positions), axis)
    return np.take_along_axis(values, last_known, axis)


def describe_fault(grid: RateGrid, fault: Fault, cells: Mask) -> Finding:
    """Return the message for some of a fault's cells, at the file and row of the first of them."""
    stratum, period, age = np.argwhere(cells)[0]
    row = grid.row_of_cell[stratum, period, age]
    first_row = grid.first_row_of_cell[stratum, period, age]
    parameters: dict[str, Parameter] = {
        "where": grid.years_and_strata(cells),
        "age": age,
        "first_age": int(fault.cells[stratum, period].argmax()),
        "value": repr(_value_as_written(grid, row)),
        "kind_in_words": KINDS_IN_WORDS[grid.raw.kind],
    }
    message_type = fault.message_type
    if first_row != row:
        parameters["other_row"] = grid.place(first_row)
    elif message_type is messages.RATE_REPEATED:
        # No other row has this very cell, so it is the period that overlaps another.
        message_type = messages.RATE_PERIODS_OVERLAP
    # Each type of message takes only the parameters that its text has.
    message = message_type(**{name: parameters[name] for name in message_type.placeholders})
    # A cell that no row gives can be placed only by its file and column.
    if row >= 0:
        return Finding(grid.place(row), message)
    if fault.is_error:
        message = _with_misspelt_level(grid, message, stratum, period, age)
    return Finding(grid.raw.place, message)


def _value_as_written(grid: RateGrid, row: int) -> str:
    """Return the text or the number in one row of the table, or "" for the row -1."""
    if row < 0:
        return ""
    frame = grid.raw.frame
    return frame["invalid_text"].iloc[row] or f"{frame['value'].iloc[row]:g}"


def _with_misspelt_level(
    grid: RateGrid, error: Message, stratum: int, period: int, age: int
) -> Message:
    """Add to the error about a missing row that it may be there, under a misspelt level.

    That is likely if a stratum with far fewer cells has a row for the same period and age.
    """
    cell_counts = (grid.row_of_cell >= 0).sum(axis=(PERIOD_AXIS, AGE_AXIS))
    is_small = cell_counts < cell_counts[stratum] / 2
    candidates = np.flatnonzero((grid.row_of_cell[:, period, age] >= 0) & is_small)
    if not len(candidates):
        return error
    misspelt_stratum = candidates[0]
    return messages.RATE_UNDER_OTHER_LEVEL(
        fault=error,
        hint=error.hint(),
        stratum=repr(grid.raw.stratum_name(misspelt_stratum)),
        row=grid.place(grid.row_of_cell[misspelt_stratum, period, age]),
    )
