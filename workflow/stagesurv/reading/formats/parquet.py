"""Parquet files."""

from pathlib import Path

import numpy as np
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
        columns = [Column.of(names[k], file.read([stored[k]])[0]) for k in request.wants(names)]
    return Table(path.name, names, columns, np.arange(about.num_rows) + 1)
