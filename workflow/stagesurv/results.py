"""A results folder as others read it: the report, `stagesurv compare` and users' own programs.

stagesurv.json                  the folder's format version
edition.json                    the last whole report's analyses, config and provenance
tables/<analysis>.csv           the estimates at the listed times
tables/<analysis>/<table>.csv   curves, models, tests, descriptions and diagnostics
tables/<analysis>/analysis.json the analysis's settings, facts and column types
"""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from stagesurv.settings.analyses import AnalysisSettings

ESTIMATES = "estimates"
# Enough for any use, and short of the last digits, which differ between processors.
NUMBER_FORMAT = "%.10g"


@dataclass(frozen=True)
class AnalysisResults:
    name: str
    # The analysis's part of the config, with every default filled in.
    settings: dict[str, Any]
    facts: dict[str, Any]
    # A table with no rows is left out, except the estimates, and an entry's regions and trends.
    tables: dict[str, pd.DataFrame]

    @cached_property
    def typed_settings(self) -> AnalysisSettings:
        return msgspec.convert(self.settings, AnalysisSettings)

    def save(self, folder: Path) -> None:
        (folder / self.name).mkdir(parents=True)
        kinds = {}
        for name, table in self.tables.items():
            kinds[name] = {column: _kind(table[column]) for column in table}
            path = _table_path(folder, self.name, name)
            numbers = {c: _written(table[c]) for c in table if table[c].dtype.kind == "f"}
            table.assign(**numbers).to_csv(path, index=False, lineterminator="\n")
        about = {"settings": self.settings, "facts": self.facts, "tables": kinds}
        text = json.dumps(about, indent=1, ensure_ascii=False) + "\n"
        (folder / self.name / "analysis.json").write_text(text, encoding="utf-8")

    @classmethod
    def load(
        cls,
        folder: Path,
        name: str,
        without: Collection[str] = (),
        only: Collection[str] | None = None,
    ) -> "AnalysisResults":
        """From a `tables` folder. Text stays text, so that levels such as 01 and NA survive."""
        about = json.loads((folder / name / "analysis.json").read_bytes())
        tables = {
            table: pd.read_csv(
                _table_path(folder, name, table),
                dtype=kinds,
                keep_default_na=False,
                na_values={column: [""] for column, kind in kinds.items() if kind == "float"},
                float_precision="round_trip",
            )
            for table, kinds in about["tables"].items()
            if table not in without and (only is None or table in only)
        }
        return cls(name, about["settings"], about["facts"], tables)


def _table_path(folder: Path, analysis: str, table: str) -> Path:
    return folder / f"{analysis}.csv" if table == ESTIMATES else folder / analysis / f"{table}.csv"


def as_saved(table: pd.DataFrame) -> pd.DataFrame:
    """With its numbers as a file has them."""
    floats = (name for name in table if table[name].dtype.kind == "f")
    texts = {name: _written(table[name]) for name in floats}
    return table.assign(**{k: np.where(v == "", "nan", v).astype(float) for k, v in texts.items()})


def _written(numbers: pd.Series) -> np.ndarray:
    """Most columns repeat a few values, so each is formatted once."""
    codes, distinct = pd.factorize(numbers.to_numpy())
    return np.array([*(NUMBER_FORMAT % v for v in distinct.tolist()), ""], dtype=object)[codes]


def _kind(column: pd.Series) -> str:
    kind = {"b": "bool", "i": "int", "u": "int", "f": "float"}.get(column.dtype.kind, "str")
    return "float" if kind == "int" and column.hasnans else kind
