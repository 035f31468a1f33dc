"""A file's columns as text, whatever format the file came in.

A column holds each distinct value once. So an array here is either "by value", with one element
for each distinct value, or "by row". Most work is done by value, and does not grow with the rows.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stagesurv.arrays import Integers, Mask, Values
from stagesurv.errors import InputError, suggest
from stagesurv.messages import Finding, Message
from stagesurv.messages.case_file import EMPTY_ROWS_SKIPPED
from stagesurv.reading.checks.log import SourceColumn
from stagesurv.reading.codes import normalised, trimmed
from stagesurv.reading.limits import MAX_CODES
from stagesurv.reading.spelling import DASHES, NO_VALUE, SPREADSHEET_ERROR
from stagesurv.settings.sources import Source

SPACES = " \t\r\n\xa0\u202f\u200b\ufeff"
SECONDS_PER_DAY = 86_400
# A column's name of this many letters and digits is recognised without its punctuation.
LONG_NAME = 16
NAMES_OF_UTC = ("UTC", "+00:00", "Etc/UTC")


@dataclass(frozen=True)
class Request:
    """What the reader of a format needs to know: which columns to read, and how."""

    # Column names as the config has them, or None for all columns.
    wanted: Sequence[str] | None
    # The config's key for the file, such as "registry", and the settings under it.
    key: str
    settings: Source = field(default_factory=Source)

    def wants(self, names: Sequence[str]) -> list[int]:
        """Return the positions of the wanted columns among the `names` of a header.

        A column without a name is never wanted.
        """
        if self.wanted is None:
            return [position for position, name in enumerate(names) if name]
        wanted = set(map(normalised_name, self.wanted))
        return [
            position
            for position, name in enumerate(names)
            if name and normalised_name(name) in wanted
        ]


class Origin(NamedTuple):
    """Where a joined column came from: its file, and by row the number of its row there."""

    file: str
    rows: Integers


@dataclass(frozen=True)
class Column:
    """One column of a file, as its distinct values and the value that each row has."""

    name: str
    # By row, the position of its value in `text`.
    codes: Integers
    # The distinct values. A blank is "".
    text: pd.Series
    # The file's value labels, by normalised code.
    labels: Mapping[str, str] = field(default_factory=dict)
    # Whether the file stores numbers or dates, and not text. If so, this package wrote `text`, with
    # a decimal point and ISO dates.
    is_typed: bool = False
    # The codes that the file itself declares missing, as they stand in `text`.
    declared_missing: frozenset[str] = frozenset()
    # The unit of a column that the file stores as durations.
    unit: str = ""
    # This is given only if the column is from another file than its table.
    origin: Origin | None = None

    @classmethod
    def constant(cls, name: str, text: str, row_count: int) -> "Column":
        """Make a column in which every row has the same text."""
        return replace(cls.of(name, pa.array([text])), codes=np.zeros(row_count, dtype=np.int32))

    @classmethod
    def of(cls, name: str, values: pa.Array | pa.ChunkedArray) -> "Column":
        """Make a column from an Arrow array of any type. Durations become numbers of days."""
        if pa.types.is_dictionary(values.type):
            values = values.cast(values.type.value_type)
        unit = ""
        if pa.types.is_duration(values.type):
            unit = "days"
            seconds = values.cast(pa.duration("s"), safe=False).cast(pa.int64())
            values = pc.divide(seconds, float(SECONDS_PER_DAY))
        elif pa.types.is_timestamp(values.type) and values.type.tz not in NAMES_OF_UTC:
            # Keep only the date, as it is in the stamp's own time zone. A stamp in UTC keeps its
            # time, from which the reader of dates sees if it is the next day's midnight elsewhere.
            values = pc.local_timestamp(values).cast(pa.date32(), safe=False)
        elif pa.types.is_null(values.type):
            values = values.cast(pa.string())

        # This gives the distinct values (`dictionary`), and each row's position in them
        # (`indices`).
        encoded = pc.dictionary_encode(values, null_encoding="encode")
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        distinct_values = encoded.dictionary
        if pa.types.is_floating(distinct_values.type):
            distinct_values = pc.if_else(pc.is_nan(distinct_values), None, distinct_values)
        text = pc.utf8_trim(distinct_values.cast(pa.string()).fill_null(""), SPACES)
        is_text = pa.types.is_string(values.type) or pa.types.is_large_string(values.type)
        return cls(
            name,
            codes=encoded.indices.to_numpy(),
            text=pd.Series(pd.arrays.ArrowStringArray(text)),
            is_typed=not is_text,
            unit=unit,
        )

    @cached_property
    def blank(self) -> Mask:
        """By row, whether the cell is empty."""
        return self.by_row(_is_among(pa.array(self.text), [""]))

    @cached_property
    def counts(self) -> Integers:
        """By value, the number of rows that have it."""
        return np.bincount(self.codes, minlength=len(self.text))

    @cached_property
    def is_declared_missing(self) -> Mask:
        """By value, whether the file itself declares it missing."""
        return _is_among(pa.array(self.text), self.declared_missing)

    @cached_property
    def no_value(self) -> Mask:
        """By value, whether it is blank, a usual spelling of no value, or declared missing."""
        text = pc.ascii_lower(pa.array(self.text))
        means_nothing = _is_among(text, (*NO_VALUE, *DASHES))
        is_dash = _is_among(text, DASHES)
        if is_dash.any() and _is_among(text, ["+"]).any():
            # Beside a plus, a dash is a minus.
            means_nothing = means_nothing & ~is_dash
        return means_nothing | self.is_declared_missing

    @cached_property
    def is_error(self) -> Mask:
        """By value, whether it is what a spreadsheet shows where a formula failed."""
        return self.matches(f"({SPREADSHEET_ERROR})") & ~self.no_value

    def matches(self, pattern: str) -> Mask:
        """Return, by value, whether the whole text fits a regular expression."""
        return fits_pattern(self.text, pattern)

    def contains(self, pattern: str) -> Mask:
        """Return, by value, whether some part of the text fits a regular expression."""
        return np.asarray(pc.match_substring_regex(pa.array(self.text), pattern), dtype=bool)

    def by_row(self, by_value: Values) -> Values:
        """Turn an array with one element for each distinct value into one for each row."""
        return by_value[self.codes]

    def text_in_row(self, position: int) -> str:
        """Return the text of one cell."""
        return str(self.text.iloc[self.codes[position]])

    def emptied(self, rows: Mask) -> "Column":
        """Return a copy in which these rows are blank."""
        text = pd.concat([self.text, pd.Series([""], dtype=self.text.dtype)], ignore_index=True)
        codes = np.where(rows, len(self.text), self.codes)
        return replace(self, codes=codes, text=text).without_unused_values()

    def taking(self, rows: Mask, other_column: "Column") -> "Column":
        """Return a copy that has the other column's values in these rows.

        Whatever means no value in either column becomes a blank.
        """
        both_texts = pd.concat(
            [column.text.mask(column.no_value, "") for column in (self, other_column)]
        )
        new_codes, distinct_texts = pd.factorize(both_texts)
        joined_column = Column(
            f"{self.name} or {other_column.name}",
            # In `both_texts`, the other column's values come after this column's.
            codes=new_codes[np.where(rows, other_column.codes + len(self.text), self.codes)],
            text=pd.Series(distinct_texts),
            is_typed=self.is_typed and other_column.is_typed,
            origin=self.origin and other_column.origin,
        )
        return joined_column.without_unused_values()

    def without_unused_values(self) -> "Column":
        """Return a copy without the values that no row has."""
        is_used = self.counts > 0
        if is_used.all():
            return self
        text = self.text[is_used].reset_index(drop=True)
        new_position = np.cumsum(is_used) - 1
        return replace(self, codes=self.by_row(new_position), text=text)

    def spellings(self, place: str | Message) -> list[tuple[str, ...]]:
        """Return, by value, its label and its code, or only its code if it has no label.

        Stop with an error at `place` if there are too many values for a column of codes.
        """
        if len(self.text) > MAX_CODES:
            raise InputError(
                f"{place}: has over {MAX_CODES:,} different values, too many for codes. If it "
                "holds numbers, declare it with `type: number`."
            )
        spellings: list[tuple[str, ...]] = []
        for code in map(trimmed, self.text):
            label = self.labels.get(normalised(code))
            spellings.append((code,) if label is None else (trimmed(label), code))
        return spellings


@dataclass(frozen=True)
class Table:
    """The wanted columns of one file."""

    # The file's name.
    name: str
    # The names of all the file's columns, wanted or not.
    header: list[str]
    columns: list[Column]
    # Each row's number as the user sees it.
    rows: Integers
    notes: list[Message] = field(default_factory=list)
    # What parts the cells of a text file.
    delimiter: str = ""
    warnings: list[Finding] = field(default_factory=list)
    # If a table of patients was joined to it, the rows that have no partner there.
    lacks_patient: Mask | None = None

    def find(self, name: str) -> Column | None:
        """Return the column with this name, or else with another spelling of it, or else None."""
        matching_columns = [column for column in self.columns if column.name == name]
        if not matching_columns:
            spelling = normalised_name(name)
            matching_columns = [
                column for column in self.columns if normalised_name(column.name) == spelling
            ]
        if len(matching_columns) > 1:
            raise InputError(f"{self.name}: two columns are named {name!r}. Rename one.")
        return matching_columns[0] if matching_columns else None

    def first_of(self, names: str | Sequence[str]) -> Column | None:
        """Return the first of the columns with these names that the file has, or else None."""
        names = [names] if isinstance(names, str) else names
        return next(filter(None, map(self.find, names)), None)

    def column(self, names: str | Sequence[str], key: str) -> Column:
        """Return the first of the columns with these names that the file has.

        If the file has none, stop with an error. `key` is the key of the config that gives the
        names.
        """
        names = [names] if isinstance(names, str) else names
        if column := self.first_of(names):
            return column
        raise InputError(
            f"{self.name}: has no column {names[0]!r}, which {key} names. "
            f"{suggest(names[0], filter(None, self.header))}"
        )

    def locate(self, column: Column) -> SourceColumn:
        """Return what a message needs in order to point at this column and its rows."""
        file, rows = column.origin or (self.name, self.rows)
        return SourceColumn(file, column.name, rows, column.text_in_row)

    def with_column(self, column: Column) -> "Table":
        """Return the table with one more column."""
        return replace(self, columns=[*self.columns, column])

    def place(self, column: Column, rows: Mask | None = None) -> Message:
        """Return the file and the column for a message, with the first of these rows if given."""
        return self.locate(column).place(rows)

    def without_empty_rows(self) -> "Table":
        """Return the table without the rows that are blank in every column, and with a note."""
        is_empty = np.logical_and.reduce([column.blank for column in self.columns])
        if not self.columns or not is_empty.any():
            return self
        columns = [replace(column, codes=column.codes[~is_empty]) for column in self.columns]
        note = EMPTY_ROWS_SKIPPED(file=self.name, count=is_empty.sum())
        return replace(self, columns=columns, rows=self.rows[~is_empty], notes=[*self.notes, note])


def fits_pattern(text: pd.Series, pattern: str) -> Mask:
    """Return whether each whole text fits a regular expression.

    Arrow does this without the checks of pandas, which take longer than a short column does.
    """
    return np.asarray(pc.match_substring_regex(pa.array(text), f"^(?:{pattern})$"), dtype=bool)


def _is_among(text: pa.Array | pa.ChunkedArray, words: Collection[str]) -> Mask:
    if not words:
        return np.zeros(len(text), dtype=bool)
    return np.asarray(pc.is_in(text, pa.array(list(words), text.type)), dtype=bool)


@lru_cache(maxsize=10_000)
def normalised_name(name: str) -> str:
    """Return the form in which the names of columns are compared.

    A long name loses its punctuation, which R and other programs change.
    """
    letters_and_digits = re.sub(r"[\W_]", "", normalised(name))
    if len(letters_and_digits) >= LONG_NAME:
        return letters_and_digits
    return normalised(name).replace(" ", "_")
