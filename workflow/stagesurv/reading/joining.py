"""Joins a table of patients to a table of tumours, as `registry.join` asks.

A tumour's "partner" is the row of the table of patients that has the same key. The joined table has
one row for each tumour. A column from the patients keeps its file and its row numbers, so that an
error points at the right place.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.errors import InputError
from stagesurv.messages.layouts import PATIENTS_WITHOUT_TUMOUR, TUMOURS_WITHOUT_PATIENT
from stagesurv.reading.formats import read_table
from stagesurv.reading.inputs import find_files
from stagesurv.reading.table import Column, Origin, Request, Table
from stagesurv.settings.registry import Join

# A column that both tables have is named in the config with one of these before its name.
TUMOURS_PREFIX, PATIENTS_PREFIX = "tumours.", "patients."
# A larger share of tumours without a partner gets a warning.
MAX_SHARE_WITHOUT_PARTNER = 0.01
NO_PARTNER = -1


def request_with_keys(request: Request, join: Join) -> Request:
    """Return a request that also wants the keys, and each prefixed column under its plain name."""
    if request.wanted is None:
        return request
    plain_names = [
        name.removeprefix(TUMOURS_PREFIX).removeprefix(PATIENTS_PREFIX) for name in request.wanted
    ]
    return replace(request, wanted=[*request.wanted, *plain_names, *join.key])


def join_patients(
    tumour_tables: Sequence[Table], join: Join, request: Request, base: Path
) -> list[Table]:
    """Return each table of tumours with the columns of its patients.

    `request` has the columns that the config names, and `base` is the config's folder.
    """
    patients = _read_patients(join, request, base)
    patient_key = patients.column(join.key[-1], "registry.join.key")
    _refuse_repeated_keys(patients, patient_key)
    has_tumour = np.zeros(len(patients.rows), dtype=bool)
    joined_tables = []
    for tumours in tumour_tables:
        tumour_key = tumours.column(join.key[0], "registry.join.key")
        partner = partners(tumour_key, patient_key)
        lacks_partner = partner == NO_PARTNER
        if lacks_partner.all():
            raise InputError(
                f"{tumours.place(tumour_key)}: none of its values is in "
                f"{patients.place(patient_key)}. Check registry.join.key."
            )
        has_tumour[partner[~lacks_partner]] = True
        joined = _with_columns_of_patients(tumours, patients, patient_key, partner, request)
        warnings = list(tumours.warnings)
        if lacks_partner.mean() > MAX_SHARE_WITHOUT_PARTNER:
            key_column = tumours.locate(tumour_key)
            warnings.append(key_column.warning(TUMOURS_WITHOUT_PATIENT(), lacks_partner))
        joined_tables.append(replace(joined, lacks_patient=lacks_partner, warnings=warnings))

    # What concerns the table of patients is said once, with the first table.
    first, *others = joined_tables
    notes = [*first.notes, *patients.notes]
    if not has_tumour.all():
        notes.append(PATIENTS_WITHOUT_TUMOUR(file=patients.name, count=int((~has_tumour).sum())))
    return [replace(first, notes=notes, warnings=[*first.warnings, *patients.warnings]), *others]


def _read_patients(join: Join, request: Request, base: Path) -> Table:
    path, *further_paths = find_files(join.path, base, "registry.join.path")
    if further_paths:
        raise InputError("registry.join.path: names several files. Put all patients in one.")
    settings = request.settings.but(sheet=join.sheet, column_names=None)
    return read_table(path, replace(request_with_keys(request, join), settings=settings))


def _refuse_repeated_keys(patients: Table, key: Column) -> None:
    """Stop if two rows of patients have the same key, since a tumour could belong to either."""
    keys = _key_texts(key).iloc[key.codes]
    is_repeated = (keys.duplicated(keep=False) & keys.notna()).to_numpy(bool)
    if is_repeated.any():
        column = patients.locate(key)
        raise InputError(
            f"{column.place(is_repeated)}: the key {column.first_value(is_repeated)!r} is in more "
            "than one row. registry.join.path needs one row for each patient. Correct the file, or "
            "swap it with registry.path if these are the tumours."
        )


def _key_texts(key: Column) -> pd.Series:
    """Return each distinct key without a closing ".0", and as missing if it is no value."""
    return key.text.str.replace(r"\.0$", "", regex=True).mask(key.no_value | key.is_error)


def partners(tumour_key: Column, patient_key: Column) -> Integers:
    """Return, for each tumour, the position of its partner among the patients, or NO_PARTNER."""
    tumours = _key_texts(tumour_key)
    patients = _key_texts(patient_key).iloc[patient_key.codes].reset_index(drop=True).dropna()
    # A spreadsheet drops leading zeros, perhaps in only one of the files. So they are ignored, and
    # letter case too, unless that is all that tells two patients apart.
    if _without_zeros_or_case(patients).is_unique:
        tumours, patients = _without_zeros_or_case(tumours), _without_zeros_or_case(patients)
    # `get_indexer` gives -1 for a key that is not found, which picks the appended element.
    positions = np.append(patients.index, NO_PARTNER)
    return tumour_key.by_row(positions[pd.Index(patients).get_indexer(pd.Index(tumours))])


def _without_zeros_or_case(keys: pd.Series) -> pd.Series:
    return keys.str.lstrip("0").str.lower()


def _with_columns_of_patients(
    tumours: Table, patients: Table, patient_key: Column, partner: Integers, request: Request
) -> Table:
    """Return the tumours with their partners' columns, which are blank for those without one.

    A column that both tables have is given twice, with a prefix for each table. It also keeps its
    plain name if both have the same values.
    """
    lacks_partner = partner == NO_PARTNER
    origin = Origin(patients.name, patients.rows[partner])
    columns = list(tumours.columns)
    for patient_column in patients.columns:
        name = patient_column.name
        column = replace(patient_column, codes=patient_column.codes[partner], origin=origin)
        column = column.emptied(lacks_partner)
        twin = tumours.find(name)
        if twin is None:
            columns.append(column)
            continue
        # The patients' key is never needed under its plain name, as the tumours have it too.
        is_key = patient_column is patient_key
        is_same = is_key or _have_same_values(twin.emptied(lacks_partner), column)
        if not is_same and request.wanted is not None and request.wants([name]):
            raise InputError(
                f"{tumours.name} and {patients.name}: both have a column {name!r}, with different "
                f"values. Name it in the config as {TUMOURS_PREFIX}{name} or "
                f"{PATIENTS_PREFIX}{name}."
            )
        if not is_same:
            columns = [other for other in columns if other is not twin]
        # A request for all the columns has no use for two copies of one.
        if not is_same or request.wanted is not None:
            columns.append(replace(twin, name=TUMOURS_PREFIX + name))
            columns.append(replace(column, name=PATIENTS_PREFIX + name))
    header = [column.name for column in columns]
    if request.wanted is not None:
        header = list(dict.fromkeys([*tumours.header, *patients.header]))
    return replace(tumours, header=header, columns=columns)


def _have_same_values(first: Column, second: Column) -> bool:
    first_texts, second_texts = (
        _key_texts(column).fillna("").array[column.codes] for column in (first, second)
    )
    return bool((first_texts == second_texts).all())
