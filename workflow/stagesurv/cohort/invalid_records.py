"""Collects the impossible records and the repeated identifiers of all the case files.

They stop the run, unless the config asks for them to be set aside.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Mask
from stagesurv.errors import InputError
from stagesurv.messages import Finding, Message
from stagesurv.messages.case_file import IDENTIFIER_NOT_UNIQUE
from stagesurv.messages.layouts import COLUMN_IS_NO_IDENTIFIER
from stagesurv.reading.cases import Cases
from stagesurv.reading.checks.log import InvalidRows

CORRECT_OR_SET_ASIDE = "Correct the file, or set registry.rules.invalid_records to set_aside"
# A working column, with one number for each tumour. No variable can have this name.
KEY_COLUMN = "(tumour key)"


@dataclass(frozen=True)
class SetAside:
    """The invalid rows, which are left out of every analysis."""

    rows_by_reason: dict[Message, Mask]
    # The file, row number and reason of each, for set_aside.csv.
    listing: pd.DataFrame
    warnings: list[Finding]


def set_aside_invalid(cases: Cases, excluded: Mask) -> SetAside:
    """Return the invalid rows, or raise an InputError if the config does not set them aside.

    `excluded` are the rows that a rule has left out already, which need not be valid. A row that is
    invalid for several reasons is reported under the first only.
    """
    _mark_repeated_identifiers(cases)
    rows_by_reason: dict[Message, Mask] = {}
    reported_rows: list[InvalidRows] = []
    is_accounted_for = excluded.copy()
    for file, file_rows in zip(cases.files, _rows_of_each_file(cases), strict=True):
        # Each has a reason, and a mask over this one file's rows.
        for invalid in file.log.invalid:
            new_rows = invalid.rows & ~is_accounted_for[file_rows]
            if not new_rows.any():
                continue
            is_accounted_for[file_rows] |= new_rows
            rows_with_reason = rows_by_reason.setdefault(invalid.reason, np.zeros_like(excluded))
            rows_with_reason[file_rows] |= new_rows
            reported_rows.append(replace(invalid, rows=new_rows))

    if reported_rows and cases.settings.rules.invalid_records != "set_aside":
        raise InputError(*map(_error_text, reported_rows))
    warnings = [
        Finding(invalid.column.place(), invalid.warning_if_set_aside)
        for invalid in reported_rows
        if invalid.warning_if_set_aside
    ]
    return SetAside(rows_by_reason, _list_rows(reported_rows), warnings)


def _rows_of_each_file(cases: Cases) -> list[slice]:
    """Return where each file's rows are in the joined table."""
    ends = np.cumsum([file.row_count for file in cases.files])
    return [slice(end - file.row_count, end) for file, end in zip(cases.files, ends, strict=True)]


def _error_text(invalid: InvalidRows) -> str:
    """Return the place, the reason and the first value of some invalid rows, and what to do."""
    problem = f"{invalid.column.place(invalid.rows)}: {invalid.reason}"
    if value := invalid.column.first_value(invalid.rows):
        problem += f" ({value!r})"
    if invalid.warning_if_set_aside:
        # Rows have such a warning if their remedy is known to work. Setting them aside would lose
        # them for nothing, so it is not offered.
        return f"{problem}. To read them, {invalid.remedy}."
    if invalid.remedy:
        return f"{problem}. {CORRECT_OR_SET_ASIDE}, or {invalid.remedy}."
    return f"{problem}. {CORRECT_OR_SET_ASIDE}."


def _list_rows(reported_rows: list[InvalidRows]) -> pd.DataFrame:
    """Return a table with the file, the row number and the reason of each invalid row."""
    # This gives the columns their types, even if no row is invalid.
    no_rows = pd.DataFrame({"file": [""], "row": [0], "reason": [""]}).iloc[:0]
    listings = [
        pd.DataFrame(
            {
                "file": invalid.column.source,
                "row": invalid.column.row_labels[invalid.rows].astype(int),
                "reason": str(invalid.reason),
            }
        )
        for invalid in reported_rows
    ]
    return pd.concat([no_rows, *listings]).sort_values(["file", "row"], ignore_index=True)


def _mark_repeated_identifiers(cases: Cases) -> None:
    """Log as invalid, in each file, the rows whose tumour is in another row too.

    If all the rows of a tumour agree, the first stays valid. If they differ, all are invalid, since
    none is known to be right.
    """
    numbers_by_role = _identifiers_of_tumour(cases)
    if not numbers_by_role:
        return
    # A row's identifiers are joined into one number, as digits are joined into a number. Each is
    # first raised by 1, since -1 means that the row has no identifier.
    tumour_key: Integers = np.zeros(len(cases.frame), dtype=np.int64)
    for numbers in numbers_by_role.values():
        tumour_key = tumour_key * (int(numbers.max()) + 2) + numbers + 1
    is_identified = np.logical_and.reduce([numbers >= 0 for numbers in numbers_by_role.values()])
    rows_of_copies = np.flatnonzero(
        pd.Series(tumour_key).duplicated(keep=False).to_numpy() & is_identified
    )

    copies = cases.frame.iloc[rows_of_copies].assign(**{KEY_COLUMN: tumour_key[rows_of_copies]})
    is_exact_copy = copies.duplicated().to_numpy()
    version_count_by_key = copies[KEY_COLUMN][~is_exact_copy].value_counts()
    has_other_version = copies[KEY_COLUMN].map(version_count_by_key).to_numpy() > 1
    is_repeated = np.zeros(len(tumour_key), dtype=bool)
    is_repeated[rows_of_copies] = is_exact_copy | has_other_version

    # The error points at one column only.
    last_role = list(numbers_by_role)[-1]
    remedy = f"correct or remove registry.columns.{last_role}"
    warning = None
    rows_of_each_file = _rows_of_each_file(cases)
    # If most rows have other versions, the fault is not in the rows, and none should be lost.
    if np.count_nonzero(has_other_version) > len(tumour_key) / 2:
        warning = COLUMN_IS_NO_IDENTIFIER(key=f"registry.columns.{last_role}")
    repeats_within_file = any(
        pd.Series(tumour_key[rows][is_repeated[rows]]).duplicated().any()
        for rows in rows_of_each_file
    )
    if last_role == "id" and has_other_version.any() and not repeats_within_file:
        remedy = "set registry.ids_restart to true if each file numbers its tumours afresh"
    for file, file_rows in zip(cases.files, rows_of_each_file, strict=True):
        column = file.table.locate(file.identifiers[last_role])
        rows = is_repeated[file_rows]
        file.log.mark_invalid(IDENTIFIER_NOT_UNIQUE(), column, rows, remedy, warning)


def _identifiers_of_tumour(cases: Cases) -> dict[str, Integers]:
    """Return the identifiers that together tell tumours apart. There may be none.

    The keys are roles under registry.columns: "patient", "id" or "sequence". Each array has, by
    row, a number that stands for the identifier, or -1 if the row has none.
    """
    patient = cases.identifiers("patient")
    id_ = cases.identifiers("id")
    if patient and id_:
        return {"patient": patient.number, "id": id_.number}
    if id_ and not cases.settings.rules.first_tumour:
        return {"id": id_.number}
    sequence = cases.identifiers("sequence")
    if sequence and patient:
        return {"patient": patient.number, "sequence": sequence.number}
    # With the rule first_tumour and no column for the patient, `id` is the patient's number.
    if sequence and id_:
        return {"sequence": sequence.number, "id": id_.number}
    return {}
