"""The working file that holds one site's tables of incidence, mortality and prevalence."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from stagesurv.pipeline.publishing import packed, scratch, unpack
from stagesurv.results import RATE_TABLES, loaded_rate_table, saved_rate_table
from stagesurv.saved_results import AnalysisResults

# The name of the folder within the file.
NAME = "rates"


def rate_tables_bytes(tables: Mapping[str, pd.DataFrame], work: Path) -> bytes:
    """Return the content of the file. `work` is the folder for temporary files."""
    saved_tables = {
        name: saved_rate_table(rows) if name in RATE_TABLES else rows
        for name, rows in tables.items()
    }
    with scratch(work) as folder:
        AnalysisResults(NAME, {}, {}, saved_tables).save(folder)
        return packed(folder)


def read_rate_tables(path: str | Path) -> dict[str, pd.DataFrame]:
    """Return the tables of the file by their names, as `site_rate_tables` gave them."""
    with scratch(Path(path).parent) as folder:
        tables = AnalysisResults.load(unpack(path, folder), NAME).tables
    return {
        name: loaded_rate_table(table) if name in RATE_TABLES else table
        for name, table in tables.items()
    }
