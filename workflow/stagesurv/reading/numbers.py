"""Reads numbers as people write them, with a decimal comma or with their thousands grouped.

A `Column` holds each distinct value once, in `text`, and `by_row` turns an array by value into one
by row. The `request` has the config's settings for the file, and their key.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError
from stagesurv.reading.table import Column, Request, Table, fits_pattern

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?"
DECIMAL_MARKS = {"point": ".", "comma": ","}
# What follows the number in an age such as `67 years` or `90+`.
AGE_SUFFIX = r"(?i)\+? ?(years?)?$"
# Spaces and apostrophes between digits can only group thousands.
SPACED_THOUSANDS = "(\\d)[ '\u2019\xa0\u202f](\\d{3})"
MINUS_SIGN = "\u2212"


def rows_without_value(column: Column) -> Mask:
    """Return, by row, whether the cell is blank or has a usual spelling of no value."""
    return column.by_row(column.no_value)


def read_numbers(table: Table, column: Column, request: Request) -> Floats:
    """Return each row's number, or NaN if it has none. An age may read `67 years` or `90+`."""
    return column.by_row(distinct_numbers(table, column, request))


def distinct_numbers(table: Table, column: Column, request: Request) -> Floats:
    """Return each distinct value of a column as a number, or NaN if it is none."""
    text = column.text
    # If the file stores numbers and not text, they are already spelt in the standard way. So
    # are plain digits.
    if not column.is_typed and not column.matches(r"\d*").all():
        text = text.str.replace(AGE_SUFFIX, "", regex=True).str.replace(MINUS_SIGN, "-")
        text = text.str.replace(SPACED_THOUSANDS, r"\1\2", regex=True)
        decimal_mark = _decimal_mark(table, column, text, request)
        grouping_mark = "," if decimal_mark == "." else "."
        is_grouped = text.str.fullmatch(rf"{_grouped_by(grouping_mark)}(\{decimal_mark}\d*)?")
        text = text.mask(is_grouped, text.str.replace(grouping_mark, "", regex=False))
        if decimal_mark == ",":
            text = text.str.replace(",", ".", regex=False)
    numbers = pc.if_else(fits_pattern(text, NUMBER), pa.array(text), None).cast(pa.float64())
    return np.where(column.is_declared_missing, np.nan, np.asarray(numbers.fill_null(np.nan)))


def _grouped_by(mark: str) -> str:
    """Return a pattern for a whole number whose thousands are grouped by this mark."""
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _decimal_mark(table: Table, column: Column, text: pd.Series, request: Request) -> str:
    """Return the decimal mark that the config gives or the values show, or stop if neither does.

    `text` has the column's distinct values, without spaces between thousands or words after them.
    """
    if request.settings.decimal:
        return DECIMAL_MARKS[request.settings.decimal]
    # The last mark in a number is the decimal one, unless it could be grouping thousands.
    values_by_last_mark = {
        mark: text[text.str.fullmatch(rf"[-+\d.,eE]*\{mark}[-+\deE]+")] for mark in (".", ",")
    }
    sure_decimal_marks = [
        mark
        for mark, values in values_by_last_mark.items()
        if not values.str.fullmatch(_grouped_by(mark)).all()
    ]
    # If both marks are surely decimal, and no value is like 1,234, the comma is returned. The
    # caller then reads both marks as decimal.
    if len(sure_decimal_marks) == 1 or (sure_decimal_marks and not _may_group_thousands(text)):
        return sure_decimal_marks[-1]

    # A point is taken as decimal, except in a file with semicolons, where 1.234 may be 1234.
    ambiguous_values = values_by_last_mark[","]
    if ambiguous_values.empty and table.delimiter == ";":
        ambiguous_values = values_by_last_mark["."]
    if not ambiguous_values.empty:
        example = ambiguous_values.iloc[0]
        rows = column.by_row((text == example).to_numpy(bool))
        raise InputError(
            f"{table.place(column, rows)}: in {example!r} the mark could be a decimal one "
            f"or could group thousands. Set {request.key}.decimal to point or comma."
        )
    return "."


def _may_group_thousands(text: pd.Series) -> bool:
    """Return whether any value is like 1,234 or 1.234."""
    return bool(text.str.fullmatch(f"{_grouped_by('.')}|{_grouped_by(',')}").any())
