"""Guess a life table's layout, and what each of its columns holds, from their values and names.

The layout and the axes of a population or a table of deaths are guessed here too.

The axes of a life table are its age, year and sex. Its values are of one kind: rates, or
probabilities of death or of survival. Or it has counts of deaths and of the population.

A `Column` keeps each distinct value once, in `text`. Its `codes` have each row's position in
`text`, and `by_row` turns an array by distinct value into one by row.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import (
    age_spans,
    code_and_label,
    sex_in_title,
    sex_of,
    spans_around_middles,
    year_in_title,
    year_span,
)
from stagesurv.life_tables.layouts import read_tables
from stagesurv.life_tables.rows import could_define_strata, read_values
from stagesurv.messages import Finding
from stagesurv.messages.life_table import COLUMNS_NOT_TOLD_APART
from stagesurv.reading.codes import natural_order, normalised
from stagesurv.reading.table import Column, Request, Table


class NamePatterns(NamedTuple):
    """The names that a role's column may have, as regular expressions."""

    certain: str
    possible: str


class ColumnGuess(NamedTuple):
    """The likeliest column for a role, if there is one, and whether its name confirms that."""

    column: Column | None
    is_certain: bool


ROLE_NAMES = {
    "age": NamePatterns(
        r"age|x|age_?(x|group|grp|years)", r".*(age|alter|alder|[åa]lder|edad|et[àa]).*|dim2"
    ),
    "year": NamePatterns(
        r"year|time|time_?(period|dim)|period", r".*(year|period|time|jahr|ann[oé]|[åa]r).*"
    ),
    "sex": NamePatterns(r"sex|gender", r".*(sex|gender).*|kj?[oöø]n|geschlecht|dim1"),
    "rate": NamePatterns(
        r"rate|haz(ard)?|n?m_?x|mu|(central_)?death_?rate(_m_x_n)?|life_0+29",
        r".*(rate|haz|mx).*",
    ),
    "death": NamePatterns(
        r"n?q_?x|probdeath|probability_of_dying.*|life_0+30",
        r".*(qx|dying|death.*prob|prob.*death).*|death",
    ),
    "survival": NamePatterns(
        r"prob|n?p_?x|surv(ival)?|probsurv|probability_of_surviving.*", r".*(surv|prob).*"
    ),
    # A column of values whose name does not give their kind.
    "value": NamePatterns(r"(obs_?|numeric_?|fact_?value_?)?(value|numeric)", r".*val.*"),
}
# A column holds counts if its name, or a word of it, is one of these.
COUNT_NAMES = {
    "deaths": r"deaths|d|n?dx|n_?deaths?|dead|died|d[eé]c[eè]s|defunciones|muertes|[oó]bitos"
    r"|gestorbene|sterbef(ä|ae)lle",
    "population": r"pop\w*|p|n|pyrs?|person|exposures?|poblaci[oó]n|bev(ö|oe)lkerung|habitant\w*",
}
# These are enough to find the header below lines of titles that look like one.
USUAL_HEADINGS = ("year", "age", "x", "sex", "Female", "Male", "mx", "q(x)")

# An axis has at most this many labels, and more than this share of its rows can be read as one.
MAX_AXIS_LABELS = 1000
MIN_SHARE_READABLE = 0.8
# A column that is not named for age is taken as the ages only if it has more labels than the first
# of these, or than the second if they are ranges. It must also reach the age that follows.
MIN_LABELS_OF_UNNAMED_AGES, MIN_RANGES_OF_UNNAMED_AGES, MIN_LAST_AGE = 15, 4, 60
# A further variable is blank in at most the first share of the rows. Crossed with the variables
# before it, it multiplies the number of cells by at least the factor, and more than the last share
# of all the combinations occur.
MAX_SHARE_BLANK = 0.2
MIN_FACTOR_ON_CELLS = 1.2
MIN_SHARE_OF_COMBINATIONS = 0.3


class NameMatch(IntEnum):
    """How well a name fits a role. A better fit is a larger number."""

    NONE = 0
    POSSIBLE = 1
    CERTAIN = 2


def columns_without(columns: Iterable[Column], *left_out: Column | None) -> list[Column]:
    """Return the columns that are not left out. They hold arrays, so `in` cannot compare them."""
    return [column for column in columns if not any(column is other for other in left_out)]


def guess_layout(path: Path, key: str) -> tuple[dict[str, str], Table]:
    """Return the keys `years_in` and `ages_in` that a file needs, and its first table when so read.

    `key` is the config's key for the file. The first layout that gives a column of ages and one of
    years is chosen. If none does, the file is read by rows.
    """
    request = Request(None, key)
    other_layouts = [
        {"years_in": "columns"},
        {"ages_in": "columns"},
        {"ages_in": "columns", "years_in": "sheets"},
        {"years_in": "sheets"},
    ]
    attempts: list[tuple[dict[str, str], Callable[[], list[Table]]]] = [
        ({}, partial(read_tables, path, request)),
        ({}, partial(_read_below_titles, path, key)),
        *((layout, partial(read_tables, path, request, **layout)) for layout in other_layouts),
    ]
    errors = []
    tables_read_by_rows = []
    for layout, read in attempts:
        try:
            table = read()[0]
        except InputError as error:
            problem = error.as_raised[0]
            if isinstance(problem, Finding) and problem.message.is_a(COLUMNS_NOT_TOLD_APART):
                raise
            errors.append(error)
            continue
        if guess_axis(table, "age").column and guess_axis(table, "year").column:
            return layout, table
        if not layout:
            tables_read_by_rows.append(table)
    if tables_read_by_rows:
        return {}, tables_read_by_rows[0]
    raise errors[0]


def _read_below_titles(path: Path, key: str) -> list[Table]:
    """Read all the columns under the first line that has any of the usual headings."""
    header = read_tables(path, Request(USUAL_HEADINGS, key))[0].header
    return read_tables(path, Request(header, key))


def name_match(name: str, role: str) -> NameMatch:
    """Return how well a name fits a role. Of a code and its label, the better fit counts."""
    parts = [re.sub(r"\W+", "_", part).strip("_") for part in code_and_label(normalised(name))]
    patterns = ROLE_NAMES[role]
    if any(re.fullmatch(patterns.certain, part) for part in parts):
        return NameMatch.CERTAIN
    if any(re.fullmatch(patterns.possible, part) for part in parts):
        return NameMatch.POSSIBLE
    return NameMatch.NONE


def kind_by_name(name: str) -> tuple[str, NameMatch]:
    """Return the kind of value that a column's or an indicator's name fits best, and how well."""
    kind = max(("rate", "death", "survival"), key=lambda role: name_match(name, role))
    return kind, name_match(name, kind)


def settles_kind(name: str) -> bool:
    """Return whether the name of a column or an indicator says for certain what its values are."""
    _kind, match = kind_by_name(name)
    return match is NameMatch.CERTAIN


def guess_axis(table: Table, role: str) -> ColumnGuess:
    """Return the likeliest column for the role "age", "year" or "sex"."""
    candidates = [column for column in table.columns if _score_as_axis(column, role)]
    if not candidates:
        return ColumnGuess(None, is_certain=False)
    # Each label of an axis has about as many rows, which is not so for a column of small counts.
    column = max(
        candidates,
        key=lambda column: (
            _score_as_axis(column, role),
            round(column.counts.mean() / column.counts.max(), 1),
        ),
    )
    return ColumnGuess(column, name_match(column.name, role) is NameMatch.CERTAIN)


def _labels(column: Column) -> list[str]:
    """Return each distinct value's label, or the value itself if it has none."""
    return [column.labels.get(normalised(text), text) for text in column.text]


def first_ages(column: Column) -> Floats:
    """Return the first age that each distinct value of a column means, or NaN."""
    spans = spans_around_middles(_labels(column)) or age_spans(_labels(column))
    return np.array([span.first if span else np.nan for span in spans])


def _score_as_axis(column: Column, role: str) -> int:
    """Return 0 if a column cannot be this axis. Its name and its labels each add to the score."""
    if len(column.text) > MAX_AXIS_LABELS:
        return 0
    labels = _labels(column)
    name_score = name_match(column.name, role)
    if role == "age":
        is_readable = ~np.isnan(first_ages(column))
    elif role == "year":
        is_readable = np.array(
            [bool(year_span(label) or (name_score and year_in_title(label))) for label in labels]
        )
    else:
        is_readable = np.array([bool(sex_of(label)) for label in labels])
    if column.by_row(is_readable).mean() <= MIN_SHARE_READABLE:
        # Sexes may have codes that only the cases explain, such as those of SexID.
        return name_score if role == "sex" else 0
    if name_score is NameMatch.NONE:
        # A column that is T throughout may mean true, and not the total of both sexes.
        if role == "sex" and len(labels) <= 1:
            return 0
        if role == "age" and not _spans_a_lifetime(column):
            return 0
    return name_score + 1


def _spans_a_lifetime(column: Column) -> bool:
    """Return whether a column that can be read as ages has enough of them, up to old age."""
    has_ranges = column.contains(r"\d\D+\d").mean() > 0.5
    fewest_labels = MIN_RANGES_OF_UNNAMED_AGES if has_ranges else MIN_LABELS_OF_UNNAMED_AGES
    return len(column.text) > fewest_labels and bool(np.nanmax(first_ages(column)) >= MIN_LAST_AGE)


def column_of_sex_codes(
    table: Table, axes: Sequence[Column], cases: Table, value_columns: Sequence[Column] = ()
) -> Column | None:
    """Return the column that may be the sex, in a table where no name or word shows which is.

    It tells rows apart, has two levels or else three, and is no other variable of the cases.
    """
    candidates = [
        column
        for column in columns_without(further_variables(table, axes, cases), *value_columns)
        if len(levels_in_column(column)) in (2, 3)
        and not cases.find(column.name)
        and not any(map(settles_kind, levels_in_column(column)))
    ]
    return min(candidates, key=lambda column: len(levels_in_column(column)), default=None)


def numbers_in(table: Table, column: Column) -> Floats | None:
    """Return each row's number if most of a column's cells that are not blank hold one."""
    with suppress(InputError):
        values, is_text, _has_flags = read_values(table, column, Request(None, "life_table"))
        if np.isfinite(values).sum() > is_text.sum():
            return values
    return None


def columns_by_sex(columns: Sequence[Column]) -> dict[str, Column]:
    """Return the first column named for each sex, such as mx_f and mx_m, if both have one."""
    by_sex: dict[str, Column] = {}
    for column in columns:
        if sex := sex_in_title(column.name):
            by_sex.setdefault(sex, column)
    return dict(sorted(by_sex.items())) if len(by_sex) == 2 else {}


def has_word(name: str, pattern: str) -> bool:
    """Return whether a name or any word of it fits. One letter counts only as the whole name."""
    words = [word for word in re.split(r"[\W_]+", normalised(name)) if len(word) > 1]
    return any(re.fullmatch(pattern, word) for word in (normalised(name), *words))


def further_variables(table: Table, axes: Sequence[Column], cases: Table) -> Iterator[Column]:
    """Yield the columns that tell apart rows of the same age, year and sex, such as a region."""
    # Each row's cell, which is a number for its combination of the variables so far.
    cells: Integers = np.zeros(len(table.rows), dtype=np.int64)
    for axis in axes:
        cells = _crossed(cells, axis)
    candidates = [
        column
        for column in table.columns
        if could_define_strata(column) and column.blank.mean() <= MAX_SHARE_BLANK
    ]
    # Of a code and its name, the one that the cases have goes first, or else the name.
    candidates.sort(
        key=lambda column: (
            not cases.find(column.name),
            normalised(column.text.iloc[0]).isdecimal(),
        )
    )
    # Each round takes the column that tells the most rows apart, until none adds enough.
    while candidates:
        factors = [_factor_on_cells(cells, column) for column in candidates]
        if max(factors) < MIN_FACTOR_ON_CELLS:
            return
        variable = candidates.pop(int(np.argmax(factors)))
        cells = _crossed(cells, variable)
        yield variable


def _crossed(cells: Integers, column: Column) -> Integers:
    """Return for each row a number, from 0 up, for the combination of its cell and its value."""
    return pd.factorize(cells * len(column.text) + column.codes)[0]


def _factor_on_cells(cells: Integers, column: Column) -> float:
    """Return the factor by which a column multiplies the number of cells.

    It is 0 if few of the possible combinations occur, as with a column of row numbers.
    """
    cells_before = cells.max() + 1
    cells_after = _crossed(cells, column).max() + 1
    if cells_after <= MIN_SHARE_OF_COMBINATIONS * cells_before * len(column.text):
        return 0.0
    return cells_after / cells_before


def levels_in_column(column: Column) -> list[str]:
    """Return the labels or codes that a column has, in their natural order."""
    spellings = column.spellings(column.name)
    levels = {spellings[code][0] for code in np.unique(column.codes)}
    return sorted(levels - {""}, key=natural_order)
