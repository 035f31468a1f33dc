"""A job's tables as one Parquet file: a row group for each, and what else it has to say as JSON."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stagesurv.analysis.plan import SITE
from stagesurv.analysis.windows import in_rows_of
from stagesurv.cohort.life_table import LifeTable
from stagesurv.columns import SITE_ROW
from stagesurv.estimation.estimator import Curve
from stagesurv.imputation.imputation import Imputation
from stagesurv.pipeline.folder import RATES, Folder
from stagesurv.pipeline.store import BLANK, SEAL, DamagedFile, read_sealed, sealed

# A table's name, the table, and plain data about it.
Part = tuple[str, pa.Table, Any]
# The number under which the complete records' curves stand among the imputations'.
RECORDS = 0
ARRAYS = [field.name for field in fields(Curve) if "ndarray" in str(field.type).casefold()]
TEXTS = ("labels", "notes")
# No label has it: `tidy` clears codes of it.
SEPARATOR = "\x1f"
# Codes of one byte then leave room for the levels of a file's other cohorts.
FEW_LEVELS = 32


def parquet_bytes(parts: Iterable[Part]) -> bytearray:
    """A table that follows itself under another name is written once."""
    buffer, about, places, writer, last = io.BytesIO(), {}, dict[str, int](), None, None
    for name, table, said in parts:
        writer = writer or pq.ParquetWriter(buffer, table.schema, write_statistics=False)
        if table is not last:
            # Another cohort's columns may stand in another order, and have fewer levels.
            is_alike = table.schema.equals(writer.schema)
            own = table if is_alike else table.select(writer.schema.names).cast(writer.schema)
            writer.write_table(own, row_group_size=max(len(table), 1))
        places[name] = next(reversed(places.values()), -1) + (table is not last)
        about[name], last = said, table
    assert writer
    described = {"parts": json.dumps(about), "places": json.dumps(places)}
    writer.add_key_value_metadata(described | {"seal": SEAL + BLANK})
    writer.close()
    return sealed(buffer.getbuffer())


class Stored:
    def __init__(self, path: str | Path) -> None:
        # pq.read_table would import pyarrow.dataset, which is slow to load.
        self.file = pq.ParquetFile(pa.BufferReader(read_sealed(Path(path))))
        self.about: dict[str, Any] = json.loads(self.file.metadata.metadata[b"parts"])
        self.places: dict[str, int] = json.loads(self.file.metadata.metadata.get(b"places", "{}"))
        if self.places.keys() != self.about.keys():
            raise DamagedFile(Path(path))

    def table(self, name: str = "") -> pa.Table:
        return self.file.read_row_group(self.places[name], use_threads=False)

    def frame(self, name: str = "") -> pd.DataFrame:
        return self.table(name).to_pandas(use_threads=False, split_blocks=True)


def read_cohort(folder: Folder, unit: str) -> pd.DataFrame:
    return Stored(folder.cohorts / f"{unit}.parquet").frame()


def read_life_table(folder: Folder) -> LifeTable:
    return LifeTable.from_frame(Stored(folder.cohorts / RATES).frame())


def frame_part(frame: pd.DataFrame, name: str = "", about: Any = None) -> Part:
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    for place, column in enumerate(table.column_names):
        if isinstance(kind := frame[column].dtype, pd.CategoricalDtype):
            # Parquet keeps levels only of text, and with none Arrow cannot tell that they are.
            codes = pa.int8() if len(kind.categories) <= FEW_LEVELS else pa.int32()
            stored = pa.dictionary(codes, pa.string(), kind.ordered)
            table = table.set_column(place, column, table[column].cast(stored))
    return name, table, about


def frame_parts(frames: Iterable[tuple[str, pd.DataFrame]]) -> Iterator[Part]:
    last, table = None, None
    for name, frame in frames:
        last, table = frame, table if frame is last else frame_part(frame)[1]
        yield name, table, None


def imputation_part(analysis: str, number: int, imputation: Imputation) -> Part:
    rows, values = zip(*imputation.values.values(), strict=True)
    table = pa.table(
        {
            "row": np.concatenate(rows).astype(np.int32),
            "value": np.concatenate(values).astype(float),
        }
    )
    sizes = dict(zip(imputation.values, map(len, rows), strict=True))
    return f"{analysis}/{number}", table, [sizes, imputation.steps, imputation.notes]


def curves_part(analysis: str, number: int, curves: list[Curve], shared: Any = None) -> Part:
    """One row per curve."""
    columns = {}
    for field in fields(Curve):
        values = [getattr(curve, field.name) for curve in curves]
        if field.name in ARRAYS:
            flat = [None if v is None else np.ravel(v).astype(float, copy=False) for v in values]
            columns[field.name] = pa.array(flat, pa.list_(pa.float64()))
        elif field.name in TEXTS:
            columns[field.name] = pa.array([SEPARATOR.join([*v, ""]) for v in values], pa.string())
        else:
            kinds: Mapping[Any, Any] = {int: pa.int64(), float: pa.float64(), str: pa.string()}
            columns[field.name] = pa.array(values, kinds[field.type])
    return f"{analysis}/{number}", pa.table(columns), shared


class Batches:
    """The files of one series of imputations, or of their estimates."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self.files = {name: own for own in map(Stored, paths) for name in own.about}

    def imputations(self, analysis: str, numbers: Iterable[int]) -> Iterator[Imputation]:
        for name in (f"{analysis}/{number}" for number in numbers):
            table, (sizes, steps, notes) = self.files[name].table(name), self.about(name)
            rows, values = table["row"].to_numpy(), table["value"].to_numpy()
            ends = pairwise(np.cumsum([0, *sizes.values()]))
            cells = {v: (rows[a:b], values[a:b]) for v, (a, b) in zip(sizes, ends, strict=True)}
            yield Imputation(cells, list(map(tuple, steps)), notes)

    def of_window(
        self, analysis: str, patients: pd.DataFrame, numbers: Iterable[int]
    ) -> Iterator[Imputation]:
        name = SITE if SITE_ROW in patients else analysis
        return in_rows_of(patients, self.imputations(name, numbers))

    def curves(self, analysis: str, number: int) -> list[Curve]:
        name = f"{analysis}/{number}"
        table = self.files[name].table(name)
        rows = table.drop_columns(ARRAYS).to_pylist()
        for column in ARRAYS:
            for row, values in zip(rows, _arrays(table[column].combine_chunks()), strict=True):
                row[column] = values
        for row in rows:
            row["labels"] = tuple(row["labels"].split(SEPARATOR)[:-1])
            row["notes"] = row["notes"].split(SEPARATOR)[:-1]
            if row["covariance"] is not None:
                row["covariance"] = row["covariance"].reshape(len(row["estimate"]), -1)
        return [Curve(**row) for row in rows]

    def about(self, name: str) -> Any:
        return self.files[name].about[name]


def _arrays(column: pa.ListArray) -> Iterator[np.ndarray | None]:
    values, offsets = column.values.to_numpy(), column.offsets.to_pylist()
    for row, present in enumerate(column.is_valid().to_pylist()):
        yield values[offsets[row] : offsets[row + 1]] if present else None
