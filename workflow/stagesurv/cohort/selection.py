"""An analysis's patients, with a count of every row that it does not use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.summary import Summary
from stagesurv.errors import InputError, suggest
from stagesurv.reading.codes import icd_test, match_level, matching
from stagesurv.settings.analyses import Select
from stagesurv.settings.base import Range

# Columns of `cases`: the number of the reason in summary.excluded or -1, and one bit for each
# reason in summary.changed.
EXCLUDED, CHANGED = "(excluded)", "(changed)"


@dataclass(frozen=True)
class Ingested:
    # Every row that was read.
    cases: pd.DataFrame
    life_table: pd.DataFrame
    set_aside: pd.DataFrame
    summary: Summary


@dataclass(frozen=True)
class Selected:
    patients: pd.DataFrame
    # Each is a list of {"reason", "patients"}, among those selected.
    excluded: list[dict[str, Any]]
    adjusted: list[dict[str, Any]]


def select_patients(
    cases: pd.DataFrame,
    summary: Summary,
    select: Select,
    where: str,
    exactly: Mapping[str, str] | None = None,
) -> Selected:
    """`exactly` narrows the selection to levels by name, never read as ICD ranges."""
    chosen = np.ones(len(cases), dtype=bool)
    for variable, wanted in select.items():
        chosen &= _rows_with(cases, summary, variable, wanted, f"{where}.select")
    for variable, level in (exactly or {}).items():
        chosen &= (cases[variable] == level).to_numpy()
    reason = cases[EXCLUDED].to_numpy()
    counts = np.bincount(reason[chosen] + 1, minlength=len(summary.excluded) + 1)[1:]
    patients = cases[chosen & (reason < 0)].reset_index(drop=True)
    del patients[EXCLUDED]
    bits = patients.pop(CHANGED).to_numpy()
    changes = [np.count_nonzero(bits >> bit & 1) for bit in range(len(summary.changed))]
    # Another site's levels must not change this one's table.
    for name in patients.select_dtypes("category").columns.difference(summary.declared):
        patients[name] = patients[name].cat.remove_unused_categories()
    return Selected(
        patients, _counted(summary.excluded, counts), _counted(summary.changed, changes)
    )


def completed_years(age: pd.Series) -> Floats:
    return np.floor(age.to_numpy())


def within(values: Floats, limits: Range) -> Mask:
    low = -np.inf if limits.from_ is None else limits.from_
    return (values >= low) & (values <= (np.inf if limits.to is None else limits.to))


def _counted(reasons: Sequence[str], counts: Any) -> list[dict[str, Any]]:
    return [{"reason": r, "patients": int(n)} for r, n in zip(reasons, counts, strict=True) if n]


def _rows_with(
    cases: pd.DataFrame, summary: Summary, variable: str, wanted: Any, where: str
) -> Mask:
    known = [name for name in cases if name not in (EXCLUDED, CHANGED, "diagnosis_date")]
    if variable not in known:
        raise InputError(
            f"{where}: there is no variable {variable!r}. {suggest(variable, known)} "
            "A column of the file must be listed under registry.variables."
        )
    column, where = cases[variable], f"{where}.{variable}"
    values = wanted if isinstance(wanted, tuple) else [wanted]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        numbers = completed_years(column) if variable == "age" else column.to_numpy(float)
        if isinstance(wanted, Range):
            return within(numbers, wanted)
        asked = pd.to_numeric(pd.Series(values), errors="coerce")
        if asked.isna().any():
            raise InputError(f"{where}: is a number. Give numbers, or {{from: 15, to: 99}}.")
        return np.isin(numbers, asked)
    if isinstance(wanted, Range):
        raise InputError(f"{where}: has levels. List them, or declare it with `type: number`.")
    levels, aliases = list(column.cat.categories), summary.aliases.get(variable, {})
    ranges = [value for value in values if icd_test(value)]
    codes = [k for value in ranges for k in matching(value, [(level,) for level in levels])]
    # A range without patients is no mistake, if something else that was asked for has some.
    for value in [v for v in values if v not in ranges] or ([] if codes else ranges):
        codes.append(levels.index(match_level(levels, value, where, aliases)))
    return np.isin(column.cat.codes.to_numpy(), codes)
