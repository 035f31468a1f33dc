"""Stata, SAS and SPSS files, with their value labels, missing codes and date formats."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat

from stagesurv.reading.codes import fold
from stagesurv.reading.formats.display_formats import as_displayed
from stagesurv.reading.limits import check_shape, check_size
from stagesurv.reading.table import Column, Request, Table

ERRORS = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, pa.ArrowException)
# Each kind of file's program, and its reader with what keeps the declared missing codes.
READERS: dict[str, tuple[str, Any]] = {
    ".dta": ("stata", partial(pyreadstat.read_dta, user_missing=True)),
    ".sas7bdat": ("sas", partial(pyreadstat.read_sas7bdat, user_missing=True)),
    ".xpt": ("sas", pyreadstat.read_xport),
    ".sav": ("spss", partial(pyreadstat.read_sav, user_missing=True)),
    ".zsav": ("spss", partial(pyreadstat.read_sav, user_missing=True)),
}


def read(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        by_start = ".sav" if file.read(3) == b"$FL" else ".dta"
    program, reader = READERS.get(path.suffix.lower(), READERS[by_start])
    # pyreadstat knows only some of the formats that make a number a date.
    load = partial(
        reader, str(path), encoding=request.settings.encoding, disable_datetime_conversion=True
    )
    check_size(path.name, path.stat().st_size, path.stat().st_size)
    names = (about := load(metadataonly=True)[1]).column_names
    check_shape(path.name, about.number_rows or 0, len(names))
    wanted = [names[k] for k in request.wants(names)]
    frame, about = load(usecols=wanted or names[:1])
    columns = [_column(name, frame[name], about, program) for name in wanted]
    return Table(path.name, names, columns, np.arange(len(frame)) + 1)


def _column(name: str, values: pd.Series, about: Any, program: str) -> Column:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    kind, stored = about.readstat_variable_types.get(name), pd.Series(distinct)
    is_declared = np.zeros(len(stored), dtype=bool)
    for limits in about.missing_ranges.get(name, []):
        is_declared |= stored.between(limits["lo"], limits["hi"]).to_numpy(bool)
    labels = about.variable_value_labels.get(name, {})
    if kind == "string":
        column = Column.of(name, pa.array(stored, pa.string(), from_pandas=True))
        text = column.text.iloc[column.codes].reset_index(drop=True)
    else:
        # Stata's .a to .z, and SAS's, come as letters among the numbers.
        is_tag = stored.isin(about.missing_user_values.get(name, [])).to_numpy(bool)
        numbers = stored.mask(is_tag).to_numpy(float)
        shown_as = about.original_variable_types.get(name)
        # So that a code such as 1.1 is not read as 1.10000002384.
        plain = pa.array(numbers.astype(np.float32 if kind == "float" else np.float64))
        column = as_displayed(name, numbers, shown_as, program, is_declared) or Column.of(
            name, plain
        )
        text = column.text.iloc[column.codes].reset_index(drop=True)
        for place in np.flatnonzero(is_tag):
            text.iloc[place] = f".{stored.iloc[place].lower()}"
        is_declared |= is_tag
        labels = {f".{k}" if re.fullmatch("[a-zA-Z_]", str(k)) else k: v for k, v in labels.items()}
    return replace(
        column,
        codes=codes,
        text=text,
        labels={fold(code): str(label) for code, label in labels.items() if str(label).strip()},
        declared_missing=frozenset(text[is_declared]),
    )
