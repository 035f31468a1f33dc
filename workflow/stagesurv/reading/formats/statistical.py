"""Stata, SAS and SPSS files, with their value labels."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from stagesurv.reading.codes import fold
from stagesurv.reading.limits import check_shape, check_size
from stagesurv.reading.table import Column, Request, Table

ERRORS = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, pa.ArrowException)
READERS: dict[str, Any] = {
    ".dta": pyreadstat.read_dta,
    ".sas7bdat": pyreadstat.read_sas7bdat,
    ".xpt": pyreadstat.read_xport,
    ".sav": pyreadstat.read_sav,
    ".zsav": pyreadstat.read_sav,
}


def read(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        by_start = pyreadstat.read_sav if file.read(3) == b"$FL" else pyreadstat.read_dta
    reader = READERS.get(path.suffix.lower(), by_start)
    load = partial(reader, str(path), encoding=request.settings.encoding)
    check_size(path.name, path.stat().st_size, path.stat().st_size)
    names = (about := load(metadataonly=True)[1]).column_names
    check_shape(path.name, about.number_rows or 0, len(names))
    wanted = [names[k] for k in request.wants(names)]
    frame, about = load(usecols=wanted or names[:1])
    columns = []
    for name in wanted:
        values = pa.array(frame[name], from_pandas=True)
        if about.readstat_variable_types.get(name) == "float" and pa.types.is_floating(values.type):
            # So that a code such as 1.1 is not read as 1.10000002384.
            values = values.cast(pa.float32())
        labels = about.variable_value_labels.get(name, {})
        folded = {fold(code): str(label) for code, label in labels.items() if str(label).strip()}
        columns.append(replace(Column.of(name, values), labels=folded))
    return Table(path.name, names, columns, np.arange(len(frame)) + 1)
