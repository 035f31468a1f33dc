"""Finds rows that are no patient: a total, a note above or below the data, or the header again."""

import re
from typing import NamedTuple

import numpy as np

from stagesurv.arrays import Mask
from stagesurv.messages import Message
from stagesurv.messages.case_file import REPEATS_HEADER, TOTAL_OR_NOTE
from stagesurv.reading.codes import normalised
from stagesurv.reading.table import Column, Table

# How a total or a note begins, in several languages.
SUMMARY_WORDS = re.compile(
    r"((grand|sub) ?)?(total\w{0,2}|sum|summ[ae]|gesamt\w*|insgesamt|totaal|i alt|yhteensä"
    r"|mean|average|count|source|notes?)\b.*|.* total|n ?= ?\d+|\(?\d+ (rows|records|cases)\b.*"
)
# A number of three digits or more is a count, and no code of sex.
COUNT = re.compile(r"\d[\d,. ]{2,}")
# Only the last so many of the rows that lack a date or a sex are looked at.
MAX_ROWS_LOOKED_AT = 2000


class StrayRows(NamedTuple):
    """Rows that are no patient, with the reason and the column that shows it."""

    reason: Message
    column: Column
    rows: Mask


def find_stray_rows(table: Table, diagnosis: Column, sex: Column | None) -> list[StrayRows]:
    """Return the rows that are no patient, among those that lack a date of diagnosis or a sex.

    Such a row repeats the header, or is a total, or lies above or below all the data. `diagnosis`
    and `sex` are the columns of the date of diagnosis and of sex. A file of one sex may have no
    column for it, and is then judged by the date alone.
    """
    is_header_text = (diagnosis.text == diagnosis.name).to_numpy(bool)
    lacks_date = diagnosis.by_row(~diagnosis.contains(r"\d") | is_header_text)
    lacks_sex = sex.by_row(sex.no_value) if sex else lacks_date
    candidate_rows = np.flatnonzero(lacks_date | lacks_sex)[-MAX_ROWS_LOOKED_AT:]
    if not len(candidate_rows):
        return []
    # The data run from the first row that has a date or a sex to the last.
    has_either = ~lacks_date | ~lacks_sex
    rows_of_data = range(np.argmax(has_either), len(has_either) - np.argmax(has_either[::-1]))
    # Joined and added columns have no part in the rows of this file.
    columns = [column for column in table.columns if column.name in table.header]
    columns = [column for column in columns if not column.origin]
    header = [normalised(column.name) for column in columns]
    # [column][candidate row]. A column's `codes` give each row the position of its value in `text`.
    cells_by_column = [list(column.text.iloc[column.codes[candidate_rows]]) for column in columns]

    # By the reason, and by the position of the column that shows it.
    stray_rows: dict[tuple[Message, int], list[int]] = {}
    for row, cells in zip(candidate_rows, zip(*cells_by_column, strict=True), strict=True):
        if list(map(normalised, cells)) == header:
            stray_rows.setdefault((REPEATS_HEADER(), 0), []).append(row)
            continue
        columns_with_summary_word = [
            position
            for position, text in enumerate(cells)
            if SUMMARY_WORDS.fullmatch(normalised(text))
        ]
        # A word such as "total" in the row of a patient who has a sex does not make it a total.
        has_no_sex = sex is None or lacks_sex[row] or _is_total(sex.text_in_row(row))
        is_total = columns_with_summary_word and has_no_sex
        if is_total or int(row) not in rows_of_data:
            columns_with_text = [position for position, text in enumerate(cells) if text]
            column_to_show = (columns_with_summary_word or columns_with_text or [0])[0]
            stray_rows.setdefault((TOTAL_OR_NOTE(), column_to_show), []).append(row)

    all_rows = np.arange(len(table.rows))
    return [
        StrayRows(reason, columns[position], np.isin(all_rows, rows))
        for (reason, position), rows in stray_rows.items()
    ]


def _is_total(sex_text: str) -> bool:
    """Return whether the cell in which the sex belongs has a total's label or its count."""
    is_label = SUMMARY_WORDS.fullmatch(normalised(sex_text))
    return bool(is_label or COUNT.fullmatch(sex_text.removesuffix(".0")))
