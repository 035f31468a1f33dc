"""What the values of each column look like, in a sample of the rows.

A `Column` keeps each distinct value once, in `text`, and its `codes` have each row's position in
`text`. Every array by row here has one element for each row of the sample. Lists of values and
their counts are of the whole file, so that a draft lists the rarest code too.
"""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.errors import InputError
from stagesurv.reading.codes import natural_order, normalised, without_accents
from stagesurv.reading.numbers import read_numbers
from stagesurv.reading.table import Column, Request, Table

MAX_SAMPLE_ROWS = 4000
SAMPLE_SEED = 22
# A column with more distinct values than this is not taken to have levels.
MAX_LEVELS = 2000
# A column holds numbers if more than this share of its values can be read as numbers.
MIN_SHARE_OF_NUMBERS = 0.9
USUAL_CODES_FOR_UNKNOWN = (-1, -9, -99, 999, 9999, 99999)
# A positive code means unknown only if it is more than this many times the largest other value.
MIN_FACTOR_ABOVE_OTHERS = 1.2
# Serial numbers are at least this share of distinct values, and of the numbers in their range.
MIN_SHARE_DISTINCT = 0.7
MIN_SHARE_OF_RANGE = 0.9


class ColumnProfile:
    """One column of a case file.

    Attributes:
        column: The column with all its rows.
        sample: The column with only the rows of the sample.
        table: The file with only the rows of the sample.
        position: Its place among the file's columns, from 0.
    """

    def __init__(self, column: Column, table: Table, position: int, rows: Integers) -> None:
        """`table` has the rows of the sample, and `rows` are their positions in the whole file."""
        self.column = column
        self.name = column.name
        self.table = table
        self.position = position
        self.sample = table.columns[position]
        self._rows = rows

    @cached_property
    def plain_name(self) -> str:
        """The name in lower case, without accents, and with underscores between its words."""
        return re.sub(r"\W+", "_", without_accents(normalised(self.name))).strip("_")

    @cached_property
    def has_value(self) -> Mask:
        """By row, whether the cell has more than a blank or a usual spelling of no value."""
        return self.sample.by_row(~self.sample.no_value)

    @cached_property
    def distinct_count(self) -> int:
        """The number of distinct values in the whole file."""
        return int(np.count_nonzero((self.column.counts > 0) & ~self.column.no_value))

    @cached_property
    def _values_by_level(self) -> dict[str, list[int]]:
        """Each level in natural order, with the positions of its spellings in `column.text`.

        A level is named by its label, or else by its commonest spelling.
        """
        column = self.column
        if len(column.text) > MAX_LEVELS:
            return {}
        spellings = column.spellings(self.name)
        positions_by_key: dict[str, list[int]] = {}
        for position in np.argsort(-column.counts, kind="stable"):
            if column.counts[position] and not column.no_value[position]:
                key = normalised(spellings[position][0])
                positions_by_key.setdefault(key, []).append(int(position))
        levels = {}
        for key in sorted(positions_by_key, key=natural_order):
            positions = positions_by_key[key]
            levels[key if key.isdecimal() else spellings[positions[0]][0]] = positions
        return levels

    @cached_property
    def levels(self) -> dict[str, int]:
        """Each level with its rows in the whole file. It is empty if there are too many."""
        counts = self.column.counts
        return {level: int(counts[values].sum()) for level, values in self._values_by_level.items()}

    @cached_property
    def level_numbers(self) -> Integers:
        """By row, the position of its level in `levels`, or -1 if it has none."""
        number_by_value = np.full(len(self.column.text), -1)
        for number, values in enumerate(self._values_by_level.values()):
            number_by_value[values] = number
        return number_by_value[self.column.codes[self._rows]]

    def levels_like(self, pattern: str) -> list[str]:
        """Return the levels that fit a pattern as a whole, whatever their case and spacing."""
        return [level for level in self.levels if re.fullmatch(pattern, normalised(level))]

    def by_row(self, by_level: list[float]) -> Floats:
        """Give each row the number of its level, and NaN if it has no level."""
        return np.array([*by_level, np.nan], dtype=float)[self.level_numbers]

    def rows_with(self, *levels: str) -> Mask:
        """Return the rows that have one of these levels."""
        wanted = set(levels)
        return self.by_row([level in wanted for level in self.levels]) == 1

    @cached_property
    def _written_numbers(self) -> Floats | None:
        """By row, the number as it is written, or NaN. It is None for a column of text."""
        least_count = MIN_SHARE_OF_NUMBERS * self.has_value.sum()
        # This quick test spares most columns of text the slower reading.
        may_be_number = self.sample.matches(r"\W?\.?\d[^-/]*([eE]-\d+)?")
        if self.sample.counts[may_be_number].sum() <= least_count:
            return None
        try:
            numbers = read_numbers(self.table, self.sample, Request(None, "registry"))
        except InputError:
            return None
        return numbers if np.count_nonzero(~np.isnan(numbers)) > least_count else None

    @cached_property
    def codes_for_unknown(self) -> list[int]:
        """The usual codes for unknown, such as 999, that stand apart from the other numbers."""
        numbers = self._written_numbers
        if numbers is None:
            return []
        largest_other = np.nanmax(numbers[~np.isin(numbers, USUAL_CODES_FOR_UNKNOWN)], initial=0)
        # A rare code may be only in rows outside the sample.
        is_code = self.column.matches(r"(-1|-?9+)(\.0)?")
        in_file = set(map(float, self.column.text[is_code])) if is_code.any() else set()
        return [
            code
            for code in USUAL_CODES_FOR_UNKNOWN
            if (code < 0 or code > MIN_FACTOR_ABOVE_OTHERS * largest_other)
            and (code in numbers or code in in_file)
        ]

    @cached_property
    def numbers(self) -> Floats | None:
        """By row, the number, with NaN for a code for unknown. It is None for a column of text."""
        numbers = self._written_numbers
        if numbers is None:
            return None
        numbers = np.where(np.isin(numbers, self.codes_for_unknown), np.nan, numbers)
        return None if np.isnan(numbers).all() else numbers

    @cached_property
    def known_numbers(self) -> Floats:
        """The numbers of the rows that have one. There are none in a column of text."""
        return np.array([]) if self.numbers is None else self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def has_whole_numbers(self) -> bool:
        """Whether the column has numbers, and all of them are whole."""
        return self.numbers is not None and bool((self.known_numbers % 1 == 0).all())

    @cached_property
    def is_serial_number(self) -> bool:
        """Whether the numbers count the rows or the patients, and so measure nothing."""
        if not self.has_whole_numbers:
            return False
        row_count = len(self.column.codes)
        range_size = float(np.ptp(self.known_numbers)) + 1
        least_count = max(MIN_SHARE_DISTINCT * row_count, MIN_SHARE_OF_RANGE * range_size)
        return bool(self.distinct_count >= least_count)


def profile_columns(table: Table) -> list[ColumnProfile]:
    """Return the profile of every column. A large file is judged by a fixed random sample."""
    rows = np.arange(len(table.rows))
    if table.lacks_patient is not None:
        # A tumour that was joined to no patient would look like one with no sex and no status.
        rows = rows[~table.lacks_patient]
    if len(rows) > MAX_SAMPLE_ROWS:
        generator = np.random.default_rng(SAMPLE_SEED)
        rows = np.sort(generator.choice(rows, MAX_SAMPLE_ROWS, replace=False))
    sampled_columns = [
        replace(column, codes=column.codes[rows]).without_unused_values()
        for column in table.columns
    ]
    sample = replace(table, columns=sampled_columns, rows=table.rows[rows])
    return [
        ColumnProfile(column, sample, position, rows)
        for position, column in enumerate(table.columns)
    ]
