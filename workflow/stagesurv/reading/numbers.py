"""Numbers as people write them."""

import numpy as np
import pandas as pd
import pyarrow as pa

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError
from stagesurv.reading.table import Column, Request, Table

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?"
MARKS = {"point": ".", "comma": ","}


def has_no_value(column: Column) -> Mask:
    return column.by_row(column.no_value)


def read_numbers(table: Table, column: Column, request: Request) -> Floats:
    """NaN where there is no number. Ages may read `67 years` or `90+`."""
    return column.by_row(distinct_numbers(table, column, request))


def distinct_numbers(table: Table, column: Column, request: Request) -> Floats:
    text = column.text
    if not column.is_typed:
        text = text.str.replace(r"(?i)\+? ?(years?)?$", "", regex=True).str.replace("\u2212", "-")
        text = text.str.replace("(\\d)[ '\u2019\xa0\u202f](\\d{3})", r"\1\2", regex=True)
        decimal = _decimal_mark(table, column, text, request)
        other = "," if decimal == "." else "."
        grouped = text.str.fullmatch(rf"{_thousands(other)}(\{decimal}\d*)?")
        text = text.mask(grouped, text.str.replace(other, "", regex=False))
        if decimal == ",":
            text = text.str.replace(",", ".", regex=False)
    numbers = pa.array(text.where(text.str.fullmatch(NUMBER))).cast(pa.float64())
    return np.where(column.declared, np.nan, np.asarray(numbers.fill_null(np.nan)))


def _thousands(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _decimal_mark(table: Table, column: Column, text: pd.Series, request: Request) -> str:
    if request.settings.decimal:
        return MARKS[request.settings.decimal]
    marked = {mark: text[text.str.fullmatch(rf"[-+\d.,eE]*\{mark}[-+\deE]+")] for mark in ".,"}
    # The last mark in a number is the decimal one, unless it could be grouping thousands.
    sure = [mark for mark, own in marked.items() if not own.str.fullmatch(_thousands(mark)).all()]
    if len(sure) == 1 or (sure and not _groups_thousands(text)):
        return sure[-1]
    doubtful = marked[","] if len(marked[","]) or table.delimiter != ";" else marked["."]
    if len(doubtful):
        rows = column.by_row((text == doubtful.iloc[0]).to_numpy(bool))
        raise InputError(
            f"{table.place(column, rows)}: in {doubtful.iloc[0]!r} the mark could be a decimal one "
            f"or could group thousands. Set {request.key}.decimal to point or comma."
        )
    return "."


def _groups_thousands(text: pd.Series) -> bool:
    return bool(text.str.fullmatch(rf"{_thousands('.')}|{_thousands(',')}").any())
