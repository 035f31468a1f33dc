"""The working files that pass tables from one job to the next.

A job's tables go into one Parquet file, with a row group for each. Whatever else it has to say
about each table is JSON in the file's metadata. Messages are stored as their codes and parameters,
never as text.
"""

import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stagesurv.analysis.plan import SITE_IMPUTATIONS
from stagesurv.analysis.windows import imputations_for
from stagesurv.columns import SITE_ROW
from stagesurv.estimation.analysis import GroupLabels
from stagesurv.estimation.estimator import ModelChoices
from stagesurv.estimation.versions import ARRAY_FIELDS, COUNT_FIELDS, CurveVersions, join_batches
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.imputer import SharedFit
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.messages import Message, Notes
from stagesurv.pipeline.folder import RATES, Folder
from stagesurv.pipeline.store import BLANK, SEAL, DamagedFile, read_sealed, sealed
from stagesurv.subgroups import Subgroup

# One table of a file: its name, the table, and plain data about it that JSON can hold.
NamedTable = tuple[str, pa.Table, Any]
# The number under which the complete records' curves stand among those of the imputations.
COMPLETE_RECORDS = 0
# With at most so many levels, codes of one byte leave room for those of a file's other cohorts.
MAX_LEVELS_FOR_BYTE_CODES = 32

# The fields of a curve that are stored as the bytes of their floats, and those stored as JSON.
NUMBER_FIELDS = ("times", *COUNT_FIELDS, *ARRAY_FIELDS)
JSON_FIELDS: dict[str, Any] = {
    "measure": str,
    "standard": str,
    "labels": GroupLabels,
    "versus": Subgroup,
    "term": str | Message,
    # Most data sets, and most times, have the same notes as the one before. So each run of data
    # sets, and within it each run of times, is stored once with its length.
    "notes": list[tuple[list[tuple[Notes, int]], int]],
}

Item = TypeVar("Item")


def parquet_bytes(tables: Iterable[NamedTable]) -> bytearray:
    """Return the content of a file that holds one or more tables with the same columns.

    Each table comes with its name, and with plain data about it. If the same table object comes
    twice in a row, under two names, it is written only once. The file gets a checksum (a "seal").
    """
    buffer = io.BytesIO()
    writer = None
    metadata_by_table = {}
    row_groups = {}
    row_group = -1
    previous_table = None
    for name, table, table_metadata in tables:
        if writer is None:
            writer = _writer(buffer, table.schema)
        if table is not previous_table:
            row_group_size = max(len(table), 1)
            writer.write_table(_with_schema(table, writer.schema), row_group_size=row_group_size)
            row_group += 1
            previous_table = table
        row_groups[name] = row_group
        metadata_by_table[name] = table_metadata
    assert writer
    # `sealed` will put the checksum in place of BLANK.
    writer.add_key_value_metadata(
        {
            "parts": json.dumps(metadata_by_table),
            "places": json.dumps(row_groups),
            "seal": SEAL + BLANK,
        }
    )
    writer.close()
    return sealed(buffer.getbuffer())


def _writer(buffer: io.BytesIO, schema: pa.Schema) -> pq.ParquetWriter:
    """Return a writer of tables with this schema."""
    # The bytes of curves hardly repeat, so trying to shrink them would only take time.
    has_only_bytes = set(schema.types) == {pa.binary()}
    return pq.ParquetWriter(
        buffer,
        schema,
        write_statistics=False,
        use_dictionary=not has_only_bytes,
        compression="none" if has_only_bytes else "snappy",
    )


def _with_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return the table with this schema. Another cohort's columns may differ in order or levels."""
    return table if table.schema.equals(schema) else table.select(schema.names).cast(schema)


class Stored:
    """One working file, opened for reading. Raises DamagedFile if it was not written whole.

    `about` has the name of each of its tables, with the plain data that was stored beside it.
    """

    def __init__(self, path: str | Path) -> None:
        # pq.read_table would import pyarrow.dataset, which is slow to load.
        self.file = pq.ParquetFile(pa.BufferReader(read_sealed(Path(path))))
        metadata = self.file.metadata.metadata
        self.about: dict[str, Any] = json.loads(metadata[b"parts"])
        # The number of the row group that holds each table, by the table's name.
        self.places: dict[str, int] = json.loads(metadata.get(b"places", "{}"))
        if self.places.keys() != self.about.keys():
            raise DamagedFile(Path(path))

    def table(self, name: str = "") -> pa.Table:
        """Return one table as Arrow holds it. The only table of a file usually has no name."""
        return self.file.read_row_group(self.places[name], use_threads=False)

    def frame(self, name: str = "") -> pd.DataFrame:
        """Return one table as a data frame. The only table of a file usually has no name."""
        return self.table(name).to_pandas(use_threads=False, split_blocks=True)


def read_cohort(folder: Folder, unit: str) -> pd.DataFrame:
    """Return the patients of a unit (one site of one entry), from the working files."""
    return Stored(folder.cohorts / f"{unit}.parquet").frame()


def read_life_table(folder: Folder) -> LifeTable:
    """Return the life table, from the results folder's working files."""
    return LifeTable.from_frame(Stored(folder.cohorts / RATES).frame())


def frame_part(frame: pd.DataFrame, name: str = "", about: Any = None) -> NamedTable:
    """Return a data frame as a table for `parquet_bytes`. Its categories keep their levels.

    `about` is plain data to store beside the table.
    """
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    for position, column in enumerate(table.column_names):
        dtype = frame[column].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            # Parquet keeps the levels only if they are text. Arrow cannot infer that type for a
            # column without levels, so it is stated.
            has_few_levels = len(dtype.categories) <= MAX_LEVELS_FOR_BYTE_CODES
            code_type = pa.int8() if has_few_levels else pa.int32()
            stored_type = pa.dictionary(code_type, pa.string(), dtype.ordered)
            table = table.set_column(position, column, table[column].cast(stored_type))
    return name, table, about


def frame_parts(frames: Iterable[tuple[str, pd.DataFrame]]) -> Iterator[NamedTable]:
    """Yield named data frames as tables for `parquet_bytes`.

    If the same frame comes twice in a row, it gives the same table object, which is stored once.
    """
    previous_frame = None
    table = None
    for name, frame in frames:
        if frame is not previous_frame:
            _name, table, _about = frame_part(frame)
            previous_frame = frame
        yield name, table, None


def imputation_part(
    analysis: str,
    number: int,
    imputation: Imputation,
    fitted_models: Mapping[str, SharedFit] | None = None,
) -> NamedTable:
    """Return an imputation as a table for `parquet_bytes`, with a row for each imputed value.

    `analysis` is the analysis's name, and `number` is that of the imputation. The variables' values
    follow one another, and `value_counts` says how many each variable has. Any `fitted_models` are
    stored beside the table.
    """
    # For each variable, an imputation has the patients' rows that it filled, and their values.
    rows, values = zip(*imputation.values.values(), strict=True)
    table = pa.table(
        {
            "row": np.concatenate(rows).astype(np.int32),
            "value": np.concatenate(values).astype(float),
        }
    )
    about = {
        "value_counts": dict(zip(imputation.values, map(len, rows), strict=True)),
        "steps": imputation.steps,
        "notes": msgspec.to_builtins(imputation.notes),
        "fitted_models": msgspec.to_builtins(fitted_models),
    }
    return f"{analysis}/{number}", table, about


def curves_part(
    analysis: str,
    first_number: int,
    curves: Sequence[CurveVersions],
    model_choices: ModelChoices | None = None,
) -> NamedTable:
    """Return the curves of a batch of data sets as a table for `parquet_bytes`, a row for each.

    `analysis` is the analysis's name. `first_number` is the number of the batch's first imputation,
    or COMPLETE_RECORDS. `model_choices` says which models the estimator chose, and is stored beside
    the table.
    """
    columns: dict[str, list[bytes | None]] = {}
    for field in NUMBER_FIELDS:
        arrays = [getattr(curve, field) for curve in curves]
        columns[field] = [
            None if array is None else np.asarray(array, dtype=float).tobytes() for array in arrays
        ]
    for field in JSON_FIELDS:
        values = [getattr(curve, field) for curve in curves]
        if field == "notes":
            values = [
                [(_as_runs(by_time), count) for by_time, count in _as_runs(notes)]
                for notes in values
            ]
        columns[field] = [msgspec.json.encode(value) for value in values]
    table = pa.table({field: pa.array(cells, pa.binary()) for field, cells in columns.items()})
    return f"{analysis}/{first_number}", table, model_choices


def _curve_in(row: dict[str, bytes]) -> CurveVersions:
    """Return the curve that one row of a table from `curves_part` holds."""
    fields = {name: msgspec.json.decode(row[name], type=kind) for name, kind in JSON_FIELDS.items()}
    fields["notes"] = _from_runs((_from_runs(runs), count) for runs, count in fields["notes"])
    m = len(fields["notes"])
    fields |= {name: np.frombuffer(row[name]) for name in NUMBER_FIELDS if row[name] is not None}
    for name in fields.keys() & ARRAY_FIELDS:
        fields[name] = fields[name].reshape(m, -1)
    if "covariance" in fields:
        score_count = fields["estimate"].shape[1]
        fields["covariance"] = fields["covariance"].reshape(m, score_count, score_count)
    return CurveVersions(**fields)


def _as_runs(items: Iterable[Item]) -> list[tuple[Item, int]]:
    """Return some items in run-length form: (item, how many times it comes in succession)."""
    return [(item, len(list(run))) for item, run in groupby(items)]


def _from_runs(runs: Iterable[tuple[Item, int]]) -> list[Item]:
    """Return the items that `_as_runs` was given."""
    return list(chain.from_iterable([item] * count for item, count in runs))


class Batches:
    """The files of one series of imputations, or of their estimates, read as if they were one."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        # The file that holds each table. A table's name is "<analysis>/<number>", with the number
        # of its data set. A table of curves has a batch of data sets, and the number of the first.
        self.files = {name: file for file in map(Stored, paths) for name in file.about}

    def about(self, name: str) -> Any:
        """Return the plain data that was stored beside the table of this name."""
        return self.files[name].about[name]

    def imputations(self, analysis: str, numbers: Iterable[int]) -> Iterator[Imputation]:
        """Yield the imputations of an analysis that have these numbers."""
        for number in numbers:
            name = f"{analysis}/{number}"
            table = self.files[name].table(name)
            rows, values = table["row"].to_numpy(), table["value"].to_numpy()
            about = self.about(name)
            value_counts = about["value_counts"]
            ranges = pairwise(np.cumsum([0, *value_counts.values()]))
            values_by_variable = {
                variable: (rows[start:stop], values[start:stop])
                for variable, (start, stop) in zip(value_counts, ranges, strict=True)
            }
            steps = [tuple(step) for step in about["steps"]]
            notes = msgspec.convert(about["notes"], list[Message])
            yield Imputation(values_by_variable, steps, notes)

    def fitted_models(self) -> dict[str, SharedFit]:
        """Return a site's imputation models by their sample. Its first imputation has them."""
        stored = self.about(f"{SITE_IMPUTATIONS}/1")["fitted_models"]
        return msgspec.convert(stored, dict[str, SharedFit])

    def of_window(
        self, analysis: str, patients: pd.DataFrame, numbers: Iterable[int]
    ) -> Iterator[Imputation]:
        """Yield the imputations with these numbers, in the rows of an analysis's `patients`.

        In a multi-site entry they are taken from the imputations that the whole site shares. Only
        then do the patients have the column SITE_ROW, with their rows in the site's table.
        """
        name = SITE_IMPUTATIONS if SITE_ROW in patients else analysis
        return imputations_for(patients, self.imputations(name, numbers))

    def curves(self, analysis: str, numbers: Iterable[int]) -> list[CurveVersions]:
        """Return the curves of the batches that start at any of these numbers, joined.

        The numbers are those of imputations, or else only COMPLETE_RECORDS.
        """
        names = [f"{analysis}/{number}" for number in numbers]
        tables = [self.files[name].table(name) for name in names if name in self.files]
        return join_batches([[_curve_in(row) for row in table.to_pylist()] for table in tables])
