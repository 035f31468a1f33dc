"""Read a table whose years or ages are not in rows, as tables with the columns `year` and `age`.

A `Request` has the names of the columns that are `wanted`, or None for all, and the config's
`settings` for the file. A `Column` keeps each distinct value once, in `text`. Its `codes` have each
row's position in `text`.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from stagesurv.arrays import Integers
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import (
    age_spans,
    is_no_age,
    sex_in_title,
    sex_of,
    year_in_title,
    year_span,
)
from stagesurv.life_tables.sheets import Rows, read_cells
from stagesurv.messages import Finding
from stagesurv.messages.life_table import COLUMNS_NOT_TOLD_APART, SHEETS_SKIPPED
from stagesurv.reading.codes import normalised, trimmed
from stagesurv.reading.formats import read_parts
from stagesurv.reading.formats.grid import MAX_TITLE_ROWS
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.life_table import LifeTableSettings

# A sheet with fewer rows of ages is no life table.
MIN_AGES = 5
DECIMAL_FRACTION = re.compile(r" *\d*[.,]\d*[1-9]")
COUNT = re.compile(r"\s*\d[\d\s.,']*")


@dataclass(frozen=True)
class _Sheet:
    """The cells of one sheet, in rows of equal length."""

    # What messages call it.
    place: str
    name: str
    # The name of its file, without the ending.
    file_stem: str
    rows: Rows

    def texts_about(self, title_rows: Rows) -> list[str]:
        """Return the texts that may name the sheet's year or sex, with the most trusted first."""
        return [self.name, *map(" ".join, title_rows), self.file_stem]

    def sex_named(self, title_rows: Rows) -> str | None:
        """Return the sex that the sheet's name, its titles or its file's name gives."""
        return next(filter(None, map(sex_in_title, self.texts_about(title_rows))), None)

    def year_named(self, title_rows: Rows, key: str) -> str:
        """Return the year that its name, its titles or its file's name gives. There must be one.

        `key` is the config's key for the file.
        """
        year = next(filter(None, map(year_in_title, self.texts_about(title_rows))), None)
        if year is None:
            raise InputError(
                f"{self.place}: no year is in its name or title. Add one, or name the sheet to "
                f"read with {key}.sheet."
            )
        return year


def read_tables(
    path: Path, request: Request, years_in: str = "rows", ages_in: str = "rows"
) -> list[Table]:
    """Return one table for the file, or one for each sheet and each block of columns.

    `years_in` is "rows", "columns" or "sheets", and `ages_in` is "rows" or "columns".
    """
    if years_in == ages_in == "rows":
        return read_parts(path, request)
    file = read_cells(path, request)
    tables: list[Table] = []
    skipped_sheet_count = 0
    for name, rows in file.sheets.items():
        place = f"{path.name}, sheet {name!r}" if len(file.sheets) > 1 else path.name
        sheet = _Sheet(place, name, path.stem, _equally_long(place, rows))
        if years_in == "columns":
            tables_in_sheet = list(_table_with_years_across(sheet))
        elif ages_in == "columns":
            tables_in_sheet = list(_table_with_ages_across(sheet, years_in, request.key))
        else:
            tables_in_sheet = list(_tables_of_one_year(sheet, request))
        tables += [replace(table, delimiter=file.delimiter) for table in tables_in_sheet]
        if not tables_in_sheet:
            skipped_sheet_count += 1
    if not tables:
        axis = "age" if ages_in == "columns" else "year"
        is_across = "columns" in (years_in, ages_in)
        content = f"row of {axis}s as headings" if is_across else "table of ages"
        raise InputError(f"{path.name}: has no {content}. Check {request.key}.{axis}s_in.")
    notes = list(file.notes)
    if skipped_sheet_count:
        notes.append(SHEETS_SKIPPED(file=path.name, count=skipped_sheet_count))
    # The notes are about the whole file, so only its first table carries them.
    return [replace(tables[0], notes=notes), *tables[1:]]


def _equally_long(place: str, rows: Rows) -> Rows:
    """Pad the rows with blanks to the length of the longest, unless that takes too many cells."""
    width = max(map(len, rows), default=0)
    check_shape(place, len(rows), width)
    return [row + [""] * (width - len(row)) for row in rows]


def _table_with_years_across(sheet: _Sheet) -> Iterator[Table]:
    """Yield the sheet as a table, if it has a row of years as headings.

    The cells under the years become the column `value`. A second heading may name the sexes.
    """
    rows = sheet.rows
    heading_row = _row_of_years(rows)
    if heading_row is None or heading_row + 1 == len(rows):
        return
    years, row_below = rows[heading_row], rows[heading_row + 1]
    value_positions = [position for position, cell in enumerate(years) if year_span(cell)]
    has_sexes = all(sex_of(row_below[position]) for position in value_positions)
    first_row = heading_row + 1
    headings = years
    if has_sexes:
        # A year may stand only above the first of its columns.
        years = _carried_right(years)
        from_first_year = range(value_positions[0], len(years))
        value_positions = [position for position in from_first_year if sex_of(row_below[position])]
        headings = [lower or upper for lower, upper in zip(row_below, years, strict=True)]
        first_row += 1
    heading_rows = {"year": years}
    if sexes := (row_below if has_sexes else _sex_of_each_column(rows[:heading_row])):
        heading_rows["sex"] = sexes
    yield _stacked(sheet, headings, heading_rows, value_positions, heading_row, first_row)


def _table_with_ages_across(sheet: _Sheet, years_in: str, key: str) -> Iterator[Table]:
    """Yield the sheet as a table, if it has a row of ages as headings.

    The cells under the ages become the column `value`. `key` is the config's key for the file.
    """
    for heading_row, headings in enumerate(sheet.rows[:-1][:MAX_TITLE_ROWS]):
        spans = age_spans(headings)
        first_ages = [span.first for span in spans if span]
        if len(first_ages) < MIN_AGES or first_ages != sorted(set(first_ages)):
            continue
        value_positions = [position for position, span in enumerate(spans) if span]
        # Counts after the last age are a total or are of unknown age, and must be accounted for.
        value_positions += [
            position
            for position in range(value_positions[-1] + 1, len(headings))
            if is_no_age(headings[position])
            and COUNT.fullmatch(sheet.rows[heading_row + 1][position])
            and not year_span(sheet.rows[heading_row + 1][position])
        ]
        heading_rows = {"age": headings}
        if years_in == "sheets":
            heading_rows["year"] = [sheet.year_named(sheet.rows[:heading_row], key)] * len(headings)
        yield _stacked(sheet, headings, heading_rows, value_positions, heading_row, heading_row + 1)
        return


def _stacked(
    sheet: _Sheet,
    headings: list[str],
    heading_rows: Mapping[str, list[str]],
    value_positions: list[int],
    title_count: int,
    first_row: int,
) -> Table:
    """Return the sheet's columns at `value_positions` one below another, as the column `value`.

    Each of `heading_rows` becomes a column of that name, and `headings` name the other columns.
    The sheet starts with `title_count` rows of titles, and its data start at `first_row`.
    """
    body = sheet.rows[first_row:]
    # Each row's labels come again for each column of values.
    unnamed_axis = "year" if "age" in heading_rows else "age"
    columns = [
        replace(column, codes=np.tile(column.codes, len(value_positions)))
        for column in _label_columns(sheet, headings, value_positions, first_row, unnamed_axis)
    ]
    for name, cells in heading_rows.items():
        column = _column(name, [cells[position] for position in value_positions])
        columns.append(replace(column, codes=np.repeat(column.codes, len(body))))
    values = [row[position] for position in value_positions for row in body]
    columns.append(_column("value", values))
    row_numbers = np.tile(np.arange(len(body)) + first_row + 1, len(value_positions))
    return _table(sheet.place, columns, row_numbers, sheet.sex_named(sheet.rows[:title_count]))


def _row_of_years(rows: Rows) -> int | None:
    """Return the position of the row near the top that has the most years, if any has one."""
    year_counts = [
        0 if _is_data(row, DECIMAL_FRACTION.match) else sum(1 for cell in row if year_span(cell))
        for row in rows[:MAX_TITLE_ROWS]
    ]
    return int(np.argmax(year_counts)) if any(year_counts) else None


def _label_columns(
    sheet: _Sheet, headings: list[str], value_positions: list[int], first_row: int, axis: str
) -> list[Column]:
    """Return the columns that say what each row is about, such as its age.

    They are the columns that are not at `value_positions`. Their cells start at the sheet's row
    `first_row`. A first column without a heading is given the name `axis`.
    """
    cells_by_name: dict[str, Sequence[str]] = {}
    for position in sorted(set(range(len(headings))) - set(value_positions)):
        heading = trimmed(headings[position])
        if not heading and position == 0:
            heading = axis
        if heading:
            cells = [row[position] for row in sheet.rows[first_row:]]
            cells_by_name |= _split_joined_column(sheet.place, heading, cells, first_row)
    return [_column(name, cells) for name, cells in cells_by_name.items()]


def _split_joined_column(
    place: str, heading: str, cells: list[str], first_row: int
) -> dict[str, Sequence[str]]:
    r"""Return the cells of each variable that a column holds, which is usually one.

    Eurostat joins its variables in one column, headed `freq,indic_de,sex,age,geo\TIME`.

    `place` names the sheet in an error, and `first_row` is the position of the first cell's row.
    """
    joined_names, backslash, _ = heading.partition("\\")
    names = joined_names.split(",")
    if not backslash or len(names) == 1:
        return {joined_names: cells}
    codes_by_row = [cell.split(",") if trimmed(cell) else [""] * len(names) for cell in cells]
    for row_number, codes in enumerate(codes_by_row, first_row + 1):
        if len(codes) != len(names):
            raise InputError(
                f"{place}, row {row_number}: starts with {len(codes)} codes, but the header names "
                f"{len(names)}. Correct it, or download the file again."
            )
    return {
        name: [codes[position] for codes in codes_by_row] for position, name in enumerate(names)
    }


def _tables_of_one_year(sheet: _Sheet, request: Request) -> Iterator[Table]:
    """Yield the sheet's table of ages, or one for each sex if they stand side by side.

    The year is in the sheet's name, in a title or in the file's name.
    """
    # Death rates have fractions, where residents and deaths are whole numbers.
    is_value = DECIMAL_FRACTION.match if request.key == LifeTableSettings.key else COUNT.fullmatch
    data_rows = [position for position, row in enumerate(sheet.rows) if _is_data(row, is_value)]
    if len(data_rows) < MIN_AGES:
        return
    first_row = data_rows[0]
    # A total may stand above the first age. It has values wherever that age has.
    has_value = [bool(is_value(cell)) for cell in sheet.rows[first_row][1:]]
    while first_row and has_value == [
        bool(is_value(cell)) for cell in sheet.rows[first_row - 1][1:]
    ]:
        first_row -= 1
    rows_above = [row for row in sheet.rows[:first_row] if any(map(trimmed, row))]
    if not rows_above:
        return
    titles, header = _titles_and_header(rows_above, request)
    year = sheet.year_named(titles, request.key)
    body = sheet.rows[first_row:]
    for sex, (block, shared_positions) in _columns_by_sex(sheet, titles).items():
        _refuse_repeated_columns(sheet.place, header, body, block, request)
        # A block's column is used before a shared one of the same name.
        positions = [*block, *shared_positions]
        position_of = {
            normalised(header[position]): position
            for position in reversed(positions)
            if header[position]
        }
        columns = [
            _column(header[position], [row[position] for row in body])
            for position in sorted(position_of.values())
        ]
        if "year" not in position_of:
            columns.append(_column("year", [year] * len(body)))
        yield _table(sheet.place, columns, np.arange(len(body)) + first_row + 1, sex)


def _titles_and_header(rows_above: Rows, request: Request) -> tuple[Rows, list[str]]:
    """Divide the rows above the data into the titles and the names of the columns.

    The header is the last of these rows, unless one before it has more of the names asked for.
    """
    position = len(rows_above) - 1
    if request.wanted:
        wanted_counts = [len(request.wants([trimmed(cell) for cell in row])) for row in rows_above]
        position -= wanted_counts[::-1].index(max(wanted_counts))
    header = [trimmed(cell) for cell in rows_above[position]]
    header[0] = header[0] or "age"
    return rows_above[:position], header


def _columns_by_sex(sheet: _Sheet, titles: Rows) -> dict[str | None, tuple[list[int], list[int]]]:
    """Return the positions of each sex's block of columns, and of those that the sexes share.

    Unless a title row names several sexes, all the columns belong to the sheet's sex, or to None.
    """
    positions = range(len(sheet.rows[0]))
    sexes = _sex_of_each_column(titles)
    if not sexes:
        return {sheet.sex_named(titles): (list(positions), [])}
    shared_positions = [position for position in positions if position == 0 or not sexes[position]]
    return {
        sex: ([position for position in positions if sexes[position] == sex], shared_positions)
        for sex in filter(None, sexes)
    }


def _sex_of_each_column(titles: Rows) -> list[str]:
    """Return the sex that is named above each column or "", or nothing if no row names several.

    A block's heading may be the bare word, or have it within, as in "Life tables, Males".
    """
    for row in reversed(titles):
        sexes = [sex_of(cell) or sex_in_title(cell) or "" for cell in _carried_right(row)]
        if len(set(sexes) - {""}) > 1:
            return sexes
    return []


def _refuse_repeated_columns(
    place: str, header: list[str], body: Rows, block: list[int], request: Request
) -> None:
    """Raise an error if a block has two wanted columns of one name, with different values."""
    values_by_name: dict[str, list[str]] = {}
    for position in sorted(set(request.wants(header)) & set(block)):
        values = [row[position] for row in body if COUNT.fullmatch(row[position])]
        if values_by_name.setdefault(normalised(header[position]), values) != values:
            raise InputError(Finding(place, COLUMNS_NOT_TOLD_APART(name=repr(header[position]))))


def _is_data(row: list[str], is_value: Callable[[str], object]) -> bool:
    """Return whether a row has a value, and an age in another cell."""
    last_value = max((position for position, cell in enumerate(row) if is_value(cell)), default=-1)
    other_cells = (cell for position, cell in enumerate(row) if position != last_value)
    return last_value >= 0 and any(age_spans([cell])[0] for cell in other_cells)


def _carried_right(row: list[str]) -> list[str]:
    """Return the row with each blank cell filled from its left, as merged cells are meant."""
    cells = list(row)
    for position in range(1, len(cells)):
        cells[position] = trimmed(cells[position]) or cells[position - 1]
    return cells


def _column(name: str, cells: Sequence[str]) -> Column:
    return Column.of(name, pa.array(cells, pa.string()))


def _table(place: str, columns: list[Column], row_numbers: Integers, sex: str | None) -> Table:
    """Return a table of these columns. It gains a column `sex` if it has none and one is given.

    `place` is what messages call the table, and `row_numbers` are as the user sees them.
    """
    if sex and "sex" not in [normalised(column.name) for column in columns]:
        columns = [*columns, _column("sex", [sex] * len(row_numbers))]
    return Table(place, [column.name for column in columns], columns, row_numbers)
