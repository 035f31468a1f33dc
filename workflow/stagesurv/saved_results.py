"""Results as they are saved, and as users' programs read them: plain tables of text and numbers.

stagesurv.json                  the folder's format version
edition.json                    the last whole report's analyses, config and provenance
tables/<analysis>.csv           the estimates at the listed times
tables/<analysis>/<table>.csv   curves, models, tests, descriptions and diagnostics
tables/<analysis>/analysis.json the analysis's settings, facts and column types
"""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from stagesurv.settings.analyses import AnalysisSettings

ESTIMATES = "estimates"
# Enough for any use, and short of the last digits, which differ between processors.
NUMBER_FORMAT = "%.10g"
# How each type of column that analysis.json names is read.
ARROW_TYPES = {"bool": pa.bool_(), "int": pa.int64(), "float": pa.float64(), "str": pa.string()}
# A cell of a CSV file is quoted if it has one of these characters.
NEEDS_QUOTES = re.compile(r'[,"\r\n]')


@dataclass(frozen=True)
class AnalysisResults:
    """The tables of one analysis, as the results folder has them.

    Attributes:
        name: The name of the analysis, as in `results/tables`.
        settings: Its part of the config, with every default filled in.
        facts: Its flow of patients, its imputation model and other facts, as in `analysis.json`.
        tables: Its data frames by name, such as "estimates" and "curves". A table with no rows is
            left out, except the estimates, and the regions and trends of a multi-site entry.
    """

    name: str
    settings: dict[str, Any]
    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @cached_property
    def typed_settings(self) -> AnalysisSettings:
        """The settings as an object with attributes."""
        return msgspec.convert(self.settings, AnalysisSettings)

    def save(self, folder: Path) -> None:
        """Write the tables and `analysis.json` into a `tables` folder.

        Args:
            folder: The folder. It must not have results of this name yet.
        """
        (folder / self.name).mkdir(parents=True)
        column_types = {}
        for name, table in self.tables.items():
            # CSV has no types, so analysis.json keeps them for `load`.
            column_types[name] = {column: _column_type(table[column]) for column in table}
            _table_path(folder, self.name, name).write_bytes(_csv_text(table).encode())
        description = {"settings": self.settings, "facts": self.facts, "tables": column_types}
        text = json.dumps(description, indent=1, ensure_ascii=False) + "\n"
        (folder / self.name / "analysis.json").write_text(text, encoding="utf-8")

    @classmethod
    def load(
        cls,
        folder: Path,
        name: str,
        without: Collection[str] = (),
        only: Collection[str] | None = None,
    ) -> "AnalysisResults":
        """Read one analysis. Text stays text, so that levels such as 01 and NA survive.

        Args:
            folder: The `tables` folder of some results.
            name: The name of the analysis.
            without: The names of tables that are not wanted, such as the long "curves".
            only: The names of the only tables that are wanted.
        """
        description = json.loads((folder / name / "analysis.json").read_bytes())
        tables = {
            table: _read_table(_table_path(folder, name, table), column_types)
            for table, column_types in description["tables"].items()
            if table not in without and (only is None or table in only)
        }
        return cls(name, description["settings"], description["facts"], tables)


def with_saved_digits(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its numbers rounded as saving it and reading it back would."""
    rounded = {
        column: np.where(texts == "", "nan", texts).astype(float)
        for column, texts in _formatted_numbers(table).items()
    }
    return table.assign(**rounded)


def _table_path(folder: Path, analysis: str, table: str) -> Path:
    return folder / f"{analysis}.csv" if table == ESTIMATES else folder / analysis / f"{table}.csv"


def _read_table(path: Path, column_types: dict[str, str]) -> pd.DataFrame:
    """Read a CSV file. Only a blank in a column of floats is missing, so the level NA stays."""
    # Arrow reads numbers exactly, and several times as fast as pandas does.
    types = {column: ARROW_TYPES[kind] for column, kind in column_types.items()}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(path.read_bytes()),
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=[""]),
    )
    return table.to_pandas(use_threads=False)


def _csv_text(table: pd.DataFrame) -> str:
    """Return the text of a table's CSV file. `to_csv` is slow, as it quotes every cell anew."""
    numbers = _formatted_numbers(table)
    columns = [numbers[name] if name in numbers else _text_cells(table[name]) for name in table]
    header = [_quoted(str(name)) for name in table]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    # A lone blank cell is quoted, as readers skip empty lines.
    lines = [",".join(cells) or '""' for cells in (header, *rows)]
    return "\n".join(lines) + "\n"


def _text_cells(column: pd.Series) -> np.ndarray:
    """Return the cells of a column that is not of floats, with "" for a missing value."""
    codes, distinct = pd.factorize(column)
    texts = [_quoted(text) for text in distinct.astype(str)]
    # A missing value has the code -1.
    return np.array([*texts, ""], dtype=object)[codes]


def _quoted(text: str) -> str:
    """Return a text as a cell of a CSV file."""
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def _formatted_numbers(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the text of each column of floats, with "" for a missing value."""
    formatted = {}
    for column in table:
        if table[column].dtype.kind == "f":
            # Most columns repeat a few values, so each is formatted once. NaN has the code -1.
            codes, distinct = pd.factorize(table[column].to_numpy())
            texts = [NUMBER_FORMAT % value for value in distinct.tolist()]
            formatted[column] = np.array([*texts, ""], dtype=object)[codes]
    return formatted


def _column_type(column: pd.Series) -> str:
    """Return "bool", "int", "float" or "str". Integers with missing values count as floats."""
    kind = {"b": "bool", "i": "int", "u": "int", "f": "float"}.get(column.dtype.kind, "str")
    return "float" if kind == "int" and column.hasnans else kind
