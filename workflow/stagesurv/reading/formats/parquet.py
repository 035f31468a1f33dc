"""Parquet files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stagesurv.reading.codes import tidy
from stagesurv.reading.limits import MOST_BYTES, check_shape, check_size
from stagesurv.reading.table import Column, Request, Table

ERRORS = (pa.ArrowException,)


def read(path: Path, request: Request) -> Table:
    with pq.ParquetFile(path) as file:
        about, stored = file.metadata, file.schema_arrow.names
        check_shape(path.name, about.num_rows, len(stored))
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(path.name, sum(group.total_byte_size for group in groups), MOST_BYTES)
        names = [tidy(name) for name in stored]
        columns = [_column(names[k], file.read([stored[k]])) for k in request.wants(names)]
    return Table(path.name, names, columns, np.arange(about.num_rows) + 1)


def _column(name: str, table: pa.Table) -> Column:
    values, about = table[0], table.field(0).metadata or {}
    # pandas stores months and years as counts from 1970, which would pass for day numbers.
    if getattr(values.type, "extension_name", "") == "pandas.period":
        values = pa.array(values.to_pandas().astype(str))
    elif about.get(b"ARROW:extension:name") == b"pandas.period":
        step = json.loads(about[b"ARROW:extension:metadata"])["freq"]
        counts = values.fill_null(np.iinfo(np.int64).min).to_numpy()
        values = pa.array(pd.PeriodIndex.from_ordinals(counts, freq=step).astype(str))
    elif pa.types.is_nested(values.type):
        values = pa.repeat("(several values)", len(values))
    return Column.of(name, values)
