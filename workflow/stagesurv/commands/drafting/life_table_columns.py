"""Guess a life table's layout, and what each of its columns holds, from their names and values.

The axes of a life table are its age, year and sex. Its values are of one kind: rates, or
probabilities of death or of survival. Or it has counts of deaths and of the population.

A `Column` keeps each distinct value once, in `text`. Its `codes` have each row's position in
`text`, and `by_row` turns an array by distinct value into one by row.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.commands.drafting.case_columns import ColumnGuess, NamePatterns, columns_without
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import age_span, code_and_label, sex_in_title, sex_of, year_span
from stagesurv.life_tables.layouts import read_tables
from stagesurv.life_tables.reading import VALUE_KINDS
from stagesurv.life_tables.rows import could_define_strata, read_values
from stagesurv.reading.codes import natural_order, normalised
from stagesurv.reading.table import Column, Request, Table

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
# For each axis, the function that reads one of its labels. It gives a false value for any other.
LABEL_READERS: dict[str, Callable[[str], object]] = {
    "age": age_span,
    "year": year_span,
    "sex": sex_of,
}
# These are enough to find the header below lines of titles that look like one.
USUAL_HEADINGS = ("year", "age", "x", "sex", "Female", "Male", "mx", "q(x)")

# An axis has at most this many labels, and more than this share of its rows can be read as one.
MAX_AXIS_LABELS = 1000
MIN_SHARE_READABLE = 0.8
# A column that is not named for age is taken as the ages only if it has more labels than this.
MIN_LABELS_OF_UNNAMED_AGES = 15
# A column of values has more than this many numbers for each cell of text.
MIN_NUMBERS_PER_TEXT = 9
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


def guess_layout(path: Path) -> tuple[str, Table]:
    """Return where a file has its years, and the file's first table when it is read in that way.

    The years are in "rows", "columns" or "sheets", as for the key `years_in`. The first layout that
    gives a column of ages and one of years is chosen. If none does, "rows" is returned.
    """
    request = Request(None, "life_table")
    attempts: list[tuple[str, Callable[[], list[Table]]]] = [
        ("rows", lambda: read_tables(path, request, "rows")),
        ("rows", lambda: _read_below_titles(path)),
        ("columns", lambda: read_tables(path, request, "columns")),
        ("sheets", lambda: read_tables(path, request, "sheets")),
    ]
    errors = []
    tables_read_by_rows = []
    for years_in, read in attempts:
        try:
            table = read()[0]
        except InputError as error:
            errors.append(error)
            continue
        if guess_axis(table, "age").column and guess_axis(table, "year").column:
            return years_in, table
        if years_in == "rows":
            tables_read_by_rows.append(table)
    if tables_read_by_rows:
        return "rows", tables_read_by_rows[0]
    raise errors[0]


def _read_below_titles(path: Path) -> list[Table]:
    """Read all the columns under the first line that has any of the usual headings."""
    header = read_tables(path, Request(USUAL_HEADINGS, "life_table"), "rows")[0].header
    return read_tables(path, Request(header, "life_table"), "rows")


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
    best_column = None
    best_score = 0
    for column in table.columns:
        score = _score_as_axis(column, role)
        if score > best_score:
            best_column = column
            best_score = score
    if best_column is None:
        return ColumnGuess(None, is_certain=False)
    return ColumnGuess(best_column, name_match(best_column.name, role) is NameMatch.CERTAIN)


def _score_as_axis(column: Column, role: str) -> int:
    """Return 0 if a column cannot be this axis. Its name and its labels each add to the score."""
    if len(column.text) > MAX_AXIS_LABELS:
        return 0
    labels = [column.labels.get(normalised(text), text) for text in column.text]
    is_readable = np.array([bool(LABEL_READERS[role](label)) for label in labels])
    labels_fit = column.by_row(is_readable).mean() > MIN_SHARE_READABLE
    name_score = name_match(column.name, role)
    if not labels_fit:
        # Sexes may have codes that only the cases explain, such as those of SexID.
        return name_score if role == "sex" else 0
    if name_score is NameMatch.NONE:
        # A column that is T throughout may mean true, and not the total of both sexes.
        if role == "sex" and len(labels) <= 1:
            return 0
        if role == "age" and len(labels) <= MIN_LABELS_OF_UNNAMED_AGES:
            return 0
    return name_score + 1


def value_columns(table: Table, axes: Sequence[Column]) -> list[Column]:
    """Return the possible columns of values, likeliest first. Rates go before probabilities."""

    def order(column: Column) -> tuple[int, int, int]:
        """Sort by how well the name fits, then by kind, and then by most distinct values."""
        kind, match_as_kind = kind_by_name(column.name)
        best_match = max(match_as_kind, name_match(column.name, "value"))
        return -best_match, VALUE_KINDS.index(kind), -len(column.text)

    candidates = [column for column in table.columns if _may_hold_values(table, column, axes)]
    return sorted(candidates, key=order)


def _may_hold_values(table: Table, column: Column, axes: Sequence[Column]) -> bool:
    """Return whether a column is mostly numbers and no axis or variable, or is named as values."""
    is_axis = any(column is axis for axis in axes)
    with suppress(InputError):
        if not is_axis and not could_define_strata(column):
            values, is_text, _has_flags = read_values(table, column, Request(None, "life_table"))
            return bool(np.isfinite(values).sum() > MIN_NUMBERS_PER_TEXT * is_text.sum())
    # An empty or ambiguous column is still the one that its name says.
    return settles_kind(column.name) or name_match(column.name, "value") is NameMatch.CERTAIN


def columns_by_sex(columns: Sequence[Column]) -> dict[str, Column]:
    """Return the first column named for each sex, such as mx_f and mx_m, if both have one."""
    by_sex: dict[str, Column] = {}
    for column in columns:
        if sex := sex_in_title(column.name):
            by_sex.setdefault(sex, column)
    return dict(sorted(by_sex.items())) if len(by_sex) == 2 else {}


def count_columns(
    table: Table, axes: Sequence[Column], has_sex_axis: bool
) -> dict[str, str | dict[str, str]]:
    """Return the names of the columns of `deaths` and `population`, or nothing if either is absent.

    Without a column for sex, each may be a pair of columns, by sex. There is also nothing if the
    table has ready rates or probabilities, as those are preferred.
    """
    unused_columns = columns_without(table.columns, *axes)
    if any(settles_kind(column.name) for column in unused_columns):
        return {}
    names: dict[str, str | dict[str, str]] = {}
    for role, pattern in COUNT_NAMES.items():
        candidates = [column for column in unused_columns if _has_word(column.name, pattern)]
        if not candidates:
            return {}
        by_sex = {} if has_sex_axis else columns_by_sex(candidates)
        names[role] = {sex: column.name for sex, column in by_sex.items()} or candidates[0].name
        unused_columns = columns_without(unused_columns, *candidates)
    return names


def _has_word(name: str, pattern: str) -> bool:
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
