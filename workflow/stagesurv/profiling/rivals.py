"""Orders the columns that a preset lists for one role, by their values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stagesurv.profiling.columns import ColumnProfile, profile_columns
from stagesurv.profiling.readings import age_readings
from stagesurv.reading.stages import stages_of
from stagesurv.reading.table import Table

# Columns whose shares of rows with a value differ by less than about this are equally full.
STEP_OF_FULLNESS = 0.1


def best_first(table: Table, names: Sequence[str], role: str) -> list[str]:
    """Return the names with the most exact age, or the fullest stage, first.

    `role` is "age" or "stage". Equals keep their order, and names that the file lacks come last.
    """
    columns = {name: column for name in names if (column := table.find(name))}
    if len(columns) < 2:
        return list(names)
    profiles = profile_columns(replace(table, columns=list(columns.values())))
    shortcoming = _coarseness_of_ages if role == "age" else _emptiness_of_stages
    shortcomings = dict(zip(columns, map(shortcoming, profiles), strict=True))
    return sorted(names, key=lambda name: shortcomings.get(name, (np.inf,)))


def _coarseness_of_ages(column: ColumnProfile) -> tuple[float, ...]:
    """Return a key by which full columns come first, then single years, then the highest cap."""
    readings = age_readings(column)
    if not readings:
        return (np.inf,)
    # The last reading is in groups, or else in years.
    ages = readings[-1]
    emptiness = round((1 - ages.share_known) / STEP_OF_FULLNESS)
    highest_age = float(np.nanmax(ages.low))
    return emptiness, float(np.nanmedian(ages.high - ages.low).round()), -highest_age


def _emptiness_of_stages(column: ColumnProfile) -> tuple[float, ...]:
    has_stage = column.rows_with(*stages_of(column.levels))
    return (round((1 - has_stage.mean()) / STEP_OF_FULLNESS),)
