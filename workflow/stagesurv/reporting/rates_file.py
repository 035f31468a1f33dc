"""The report's rates.csv: every published figure of incidence, mortality and prevalence."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from stagesurv.columns import RATE_GROUP_COLUMNS
from stagesurv.measures import ANNUAL_CHANGE, measure_named
from stagesurv.reliability.verdicts import published_note_text
from stagesurv.reporting.builders.rate_cells import RISK_DECIMALS
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.site_rates import with_shown_counts
from stagesurv.reporting.text import csv_number, write_csv
from stagesurv.results import RATE_TABLES, RATE_TRENDS, levels_in, mapped

RATES_FILE = "rates.csv"
# `table` names the table of the results that a row is from.
COLUMNS = (
    *("table", "measure", "site", "period", *RATE_GROUP_COLUMNS, "standard", "missing_data"),
    *("years", "count", "estimate", "lower", "upper", "unit", "risk_to_75", "note", "support"),
)


def write_rates_csv(entries: Sequence[PublishedResults], path: Path) -> None:
    """Write the entries' rows in the unit and to the digits of the report."""
    write_csv(path, COLUMNS, (row for entry in entries for row in _csv_rows(entry)))


def _csv_rows(entry: PublishedResults) -> Iterator[Sequence[str]]:
    for table in RATE_TABLES:
        published = entry.table(table)
        if published.empty:
            continue
        for measure, rows in with_shown_counts(published, entry).groupby("measure", sort=False):
            texts = _as_text(rows, table, str(measure))
            yield from texts[list(COLUMNS)].itertuples(index=False)


def _as_text(rows: pd.DataFrame, table: str, measure: str) -> pd.DataFrame:
    """Return one measure's rows of a published table, with a text in each of the COLUMNS."""
    unit = (ANNUAL_CHANGE if table == RATE_TRENDS else measure_named(measure)).unit

    def numbers(column: str, decimals: int, factor: float = 1) -> list[str]:
        values = rows[column] if column in rows else [math.nan] * len(rows)
        return [csv_number(factor * value, decimals) for value in values]

    return rows.assign(
        table=table,
        unit=unit.name,
        years=numbers("years", 0),
        count=numbers("count", 0),
        risk_to_75=numbers("risk_to_75", RISK_DECIMALS, factor=100),
        note=mapped(rows["note"], published_note_text),
        **{column: levels_in(rows["group"], column) for column in RATE_GROUP_COLUMNS},
        **{
            column: numbers(column, unit.decimals, unit.factor)
            for column in ("estimate", "lower", "upper")
        },
    )
