"""Choose an analysis's patients from the cases, and count every row that it does not use."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import SupportsInt

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.ordering import take_rows
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.errors import InputError, suggest
from stagesurv.messages import Finding, Message
from stagesurv.messages.cohort import (
    IN_DAMAGED_RATES,
    SELECTED_VALUE_ABSENT,
    SELECTED_VARIABLE_UNKNOWN,
    quoted_list,
)
from stagesurv.metadata import FlowStep
from stagesurv.reading.codes import is_icd_code_or_range, match_level, positions_matching
from stagesurv.settings.analyses import Select
from stagesurv.settings.base import Code, Codes, Range

# A column of the cases. It has the position of the row's reason in IngestionSummary.excluded, or -1
# if the row is kept.
EXCLUDED = "(excluded)"
# A column of the cases. It has the position in IngestionSummary.reason_sets of all the reasons that
# concern the row, or -1 if it is kept.
REASONS = "(reasons)"
# A column of the cases, with one bit for each reason in IngestionSummary.changed.
CHANGED = "(changed)"
# The reason that marks the patients who live through rates of the life table that cannot be right.
IN_WRONG_RATES = IN_DAMAGED_RATES()
# A column of the cases, if some patient has several tumours. It holds the patient's number times
# MAX_TUMOURS, plus the tumour's place in their order. It is -1 for a patient's only tumour.
TUMOUR = "(tumour)"
MAX_TUMOURS = 2**24
NOT_SELECTABLE = (EXCLUDED, REASONS, CHANGED, TUMOUR, "diagnosis_date")

# What a patient must have: one of some levels, a number in a range, or one of some numbers.
Criterion = tuple[str, ...] | Range | frozenset[float]
# Each variable with its criterion.
Criteria = Mapping[str, Criterion]
# The part of a selection that is on imputed variables. It is applied to each imputed data set.
CriteriaOnImputed = dict[str, tuple[str, ...] | Range]


@dataclass(frozen=True)
class Ingested:
    """The case files and the life table, read and checked."""

    # Every row that was read, with the columns EXCLUDED, REASONS and CHANGED.
    cases: pd.DataFrame
    life_table: pd.DataFrame
    # The impossible records, for the user to correct.
    set_aside: pd.DataFrame
    summary: IngestionSummary


@dataclass(frozen=True)
class Selected:
    """The patients of a selection, and what the registry's rules did to its rows."""

    patients: pd.DataFrame
    # The rows that were excluded, and those that were changed and kept, by reason.
    exclusions: list[FlowStep]
    adjustments: list[FlowStep]
    # The positions of the patients among the cases, in the order of the case files.
    rows: Integers


def take_patients(cases: pd.DataFrame, summary: IngestionSummary, is_selected: Mask) -> Selected:
    """Return the selected rows that no rule excludes, and count the exclusions and changes.

    It is an error if one of these patients lives through rates of the life table that cannot be
    right.
    """
    reason_number = cases[EXCLUDED].to_numpy()
    # The first bin holds the rows that are kept.
    excluded_counts = np.bincount(
        reason_number[is_selected] + 1, minlength=len(summary.excluded) + 1
    )[1:]
    is_patient = is_selected & (reason_number < 0)
    columns = [name for name in cases if name not in (EXCLUDED, REASONS, TUMOUR)]
    patients = take_rows(cases, np.flatnonzero(is_patient), columns)
    change_bits = patients.pop(CHANGED).to_numpy()
    changed_counts = [
        np.count_nonzero((change_bits >> bit) & 1) for bit in range(len(summary.changed))
    ]
    if summary.life_table_errors and changed_counts[summary.changed.index(IN_WRONG_RATES)]:
        raise InputError(*summary.life_table_errors)
    # Drop the levels that only other sites have, so that they cannot change this site's tables. The
    # `declared` variables have their levels listed in the config, and keep them all.
    for name in patients.select_dtypes("category").columns.difference(summary.declared):
        patients[name] = patients[name].cat.remove_unused_categories()
    return Selected(
        patients,
        exclusions=_flow_steps(summary.excluded, excluded_counts),
        adjustments=_flow_steps(summary.changed, changed_counts),
        rows=np.flatnonzero(is_patient),
    )


def _flow_steps(reasons: Sequence[Message], counts: Iterable[SupportsInt]) -> list[FlowStep]:
    """Return a step of the patient flow for each reason that applies to some patients."""
    return [
        FlowStep(reason=str(reason), patients=int(count))
        for reason, count in zip(reasons, counts, strict=True)
        if count
    ]


def criteria_of(
    cases: pd.DataFrame, summary: IngestionSummary, select: Select, place: str
) -> Criteria:
    """Return what an analysis's key `select` asks of each variable, after checking it.

    `place` is where the analysis stands in the config, for errors. Every level is spelt as in the
    data, and a range of ICD codes becomes the levels that lie in it.
    """
    return {
        variable: _criterion(cases, summary, variable, wanted, f"{place}.select")
        for variable, wanted in select.items()
    }


def meets(patients: pd.DataFrame, criteria: Criteria, *, or_lacks: bool = False) -> Mask:
    """Return which patients meet all the criteria.

    With `or_lacks`, a patient whose value of a variable is missing meets its criterion too.
    """
    meets_all = np.ones(len(patients), dtype=bool)
    for variable, criterion in criteria.items():
        column = patients[variable]
        meets_criterion = _meets_criterion(variable, column, criterion)
        if or_lacks:
            meets_criterion = meets_criterion | column.isna().to_numpy()
        meets_all &= meets_criterion
    return meets_all


def _meets_criterion(variable: str, column: pd.Series, criterion: Criterion) -> Mask:
    """Return which rows have one of the criterion's levels or numbers, or lie in its range."""
    if isinstance(criterion, tuple):
        # A missing value has the code -1, and so takes the False at the end.
        is_wanted_level = np.append(column.cat.categories.isin(criterion), False)
        return np.asarray(is_wanted_level[column.cat.codes])
    numbers = completed_years(column) if variable == "age" else column.to_numpy(float)
    if isinstance(criterion, Range):
        return in_range(numbers, criterion)
    return np.isin(numbers, list(criterion))


def lacking(patients: pd.DataFrame, criteria: Criteria, variable: str) -> Mask:
    """Return which patients lack this variable, and are not ruled out by another criterion."""
    is_missing = patients[variable].isna().to_numpy()
    if not is_missing.any():
        return is_missing
    return is_missing & meets(patients, criteria, or_lacks=True)


def patients_known_to_meet(patients: pd.DataFrame, criteria: Criteria | None) -> pd.DataFrame:
    """Return the patients whose values meet the criteria. A missing value meets none.

    Callers pass an analysis's `within`, the part of its selection that is on imputed variables.
    """
    if not criteria:
        return patients
    return patients[meets(patients, criteria)].reset_index(drop=True)


def absent_value_warnings(
    cases: pd.DataFrame,
    summary: IngestionSummary,
    variable: str,
    wanted: Code | Codes | Range,
    place: str,
) -> Iterator[Finding]:
    """Warn of wanted values that no row of the case data has.

    `wanted` is what the config asks of the variable, and `place` is that key of the config. All the
    rows are searched, because a level that only one site lacks is no sign of a mistake.
    """
    if isinstance(wanted, Range):
        return
    column = cases[variable]
    has_levels = isinstance(column.dtype, pd.CategoricalDtype)
    absent_values = []
    for value in _as_tuple(wanted):
        criterion: Criterion
        if has_levels and is_icd_code_or_range(value):
            # `_criterion` would raise an error for a range without levels. Here it is a warning.
            criterion = tuple(_levels_in_icd_range(value, list(column.cat.categories)))
        else:
            criterion = _criterion(cases, summary, variable, value, place)
        if not meets(cases, {variable: criterion}).any():
            absent_values.append(value)
    if absent_values:
        yield Finding(
            place, SELECTED_VALUE_ABSENT(column=variable, values=quoted_list(absent_values))
        )


def completed_years(age: pd.Series) -> Floats:
    """Return each age at the last birthday."""
    return np.floor(age.to_numpy())


def in_range(values: Floats, limits: Range) -> Mask:
    """Return which values lie in the range, which includes both its ends."""
    lowest = -np.inf if limits.from_ is None else limits.from_
    highest = np.inf if limits.to is None else limits.to
    return (values >= lowest) & (values <= highest)


def _criterion(
    cases: pd.DataFrame,
    summary: IngestionSummary,
    variable: str,
    wanted: Code | Codes | Range,
    place: str,
) -> Criterion:
    """Return the criterion for what the config wants of one variable, after checking it.

    `place` is the key of the config that an error names.
    """
    selectable = [name for name in cases if name not in NOT_SELECTABLE]
    if variable not in selectable:
        suggestion = suggest(variable, selectable)
        error = SELECTED_VARIABLE_UNKNOWN(name=repr(variable), suggestion=suggestion)
        raise InputError(Finding(place, error))
    column = cases[variable]
    place = f"{place}.{variable}"
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return wanted if isinstance(wanted, Range) else _wanted_numbers(_as_tuple(wanted), place)
    if isinstance(wanted, Range):
        raise InputError(f"{place}: has levels. List them, or declare it with `type: number`.")
    aliases = summary.aliases.get(variable, {})
    return _wanted_levels(_as_tuple(wanted), list(column.cat.categories), aliases, place)


def _wanted_numbers(values: Codes, place: str) -> Range | frozenset[float]:
    """Return the criterion for values of a numeric variable.

    One number becomes the range from that number to itself. `place` is the key for an error.
    """
    parsed_numbers = pd.to_numeric(pd.Series(list(values)), errors="coerce")
    if parsed_numbers.isna().any():
        raise InputError(f"{place}: is a number. Give numbers, or {{from: 15, to: 99}}.")
    numbers = [float(number) for number in parsed_numbers]
    if len(numbers) > 1:
        return frozenset(numbers)
    return Range(from_=numbers[0], to=numbers[0])


def _wanted_levels(
    values: Codes, levels: list[str], aliases: dict[str, list[str]], place: str
) -> tuple[str, ...]:
    """Return the levels that the config's values mean. A value that means none is an error.

    `aliases` has each level's other spellings, and `place` is the key that an error names.
    """
    icd_ranges = [value for value in values if is_icd_code_or_range(value)]
    matched_levels = [
        level for value in icd_ranges for level in _levels_in_icd_range(value, levels)
    ]
    values_that_must_match = [value for value in values if value not in icd_ranges]
    # An ICD range without a level is no mistake, unless nothing else was asked for or found. Then
    # `match_level` raises the error for it.
    if not values_that_must_match and not matched_levels:
        values_that_must_match = icd_ranges
    matched_levels += [
        match_level(levels, value, place, aliases) for value in values_that_must_match
    ]
    return tuple(dict.fromkeys(matched_levels))


def _levels_in_icd_range(icd_range: Code, levels: list[str]) -> list[str]:
    spellings_by_level = [(level,) for level in levels]
    return [levels[position] for position in positions_matching(icd_range, spellings_by_level)]


def _as_tuple(wanted: Code | Codes) -> Codes:
    return wanted if isinstance(wanted, tuple) else (wanted,)
