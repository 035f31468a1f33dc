"""Life tables whose years are columns or sheets, turned into ones with a column `year`."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from stagesurv.errors import InputError, suggest
from stagesurv.reading.codes import fold, tidy
from stagesurv.reading.formats import FORMATS, read_table
from stagesurv.reading.formats.delimited import DELIMITERS
from stagesurv.reading.formats.grid import MOST_TITLE_ROWS
from stagesurv.reading.formats.text import read_text
from stagesurv.reading.life_table_labels import age_span, sex_in, sex_of, year_in, year_span
from stagesurv.reading.limits import check_shape, check_size
from stagesurv.reading.table import Column, Request, Table

Rows = list[list[str]]
FEWEST_AGES = 5


def read_tables(path: Path, request: Request, years_in: str) -> list[Table]:
    """One table for the file, or one for each sheet and block of columns."""
    if years_in == "rows":
        return [read_table(path, request)]
    sheets, delimiter, notes = _sheets(path, request)
    tables, skipped = [], []
    for sheet, rows in sheets.items():
        name = f"{path.name}, sheet {sheet!r}" if len(sheets) > 1 else path.name
        width = max(map(len, rows), default=0)
        check_shape(name, len(rows), width)
        rows = [row + [""] * (width - len(row)) for row in rows]
        found = list(
            _years_across(name, rows, sheet, path.stem)
            if years_in == "columns"
            else _one_year(name, rows, sheet, path.stem, request)
        )
        tables += [replace(table, delimiter=delimiter) for table in found]
        skipped += [sheet] * (not found)
    if not tables:
        what = "row of years as headings" if years_in == "columns" else "table of ages"
        raise InputError(f"{path.name}: has no {what}. Check life_table.years_in.")
    if skipped:
        notes.append(f"{path.name}: {len(skipped)} sheets without a life table were skipped.")
    return [replace(tables[0], notes=notes), *tables[1:]]


def _years_across(name: str, rows: Rows, sheet: str, stem: str) -> Iterator[Table]:
    """The cells under the years become the column `value`. A second heading may name the sexes."""
    counts = [sum(map(bool, map(year_span, row))) for row in rows[:MOST_TITLE_ROWS]]
    counts = [count * (not _is_data(row)) for count, row in zip(counts, rows, strict=False)]
    top = int(np.argmax([*counts, 0]))
    if not any(counts) or top + 1 == len(rows):
        return
    years, below = rows[top], rows[top + 1]
    across = [k for k, cell in enumerate(years) if year_span(cell)]
    has_sexes = all(sex_of(below[k]) for k in across)
    if has_sexes:
        # A year may stand only above the first of its columns.
        years = _carried_right(years)
        across = [k for k in range(across[0], len(years)) if sex_of(below[k])]
    first = top + 1 + has_sexes
    body = rows[first:]
    ids: dict[str, Sequence[str]] = {}
    for k in sorted(set(range(len(years))) - set(across)):
        if heading := tidy((below[k] if has_sexes else "") or years[k]) or "age" * (k == 0):
            ids |= _split(name, heading, [row[k] for row in body], first)
    columns = [_column(key, cells) for key, cells in ids.items()]
    columns = [replace(own, codes=np.tile(own.codes, len(across))) for own in columns]
    for key, cells in {"year": years, **({"sex": below} if has_sexes else {})}.items():
        own = _column(key, [cells[k] for k in across])
        columns.append(replace(own, codes=np.repeat(own.codes, len(body))))
    columns.append(_column("value", [row[k] for k in across for row in body]))
    numbers = np.tile(np.arange(len(body)) + first + 1, len(across))
    yield _table(name, columns, numbers, _titled_sex(rows[:top], sheet, stem))


def _split(name: str, heading: str, cells: list[str], first: int) -> dict[str, Sequence[str]]:
    r"""Eurostat joins its variables in one column, headed `freq,indic_de,sex,age,geo\TIME`."""
    names = heading.partition("\\")[0].split(",")
    if "\\" not in heading or len(names) == 1:
        return {heading.partition("\\")[0]: cells}
    parts = [cell.split(",") if tidy(cell) else [""] * len(names) for cell in cells]
    for number, own in enumerate(parts, first + 1):
        if len(own) != len(names):
            raise InputError(
                f"{name}, row {number}: starts with {len(own)} codes, but the header names "
                f"{len(names)}. Correct it, or download the file again."
            )
    return {key: [own[k] for own in parts] for k, key in enumerate(names)}


def _one_year(name: str, rows: Rows, sheet: str, stem: str, request: Request) -> Iterator[Table]:
    """The year is in the sheet's name, a title or the file's name. Sexes may stand side by side."""
    data = [k for k, row in enumerate(rows) if _is_data(row)]
    above = [row for row in rows[: data[0]] if any(map(tidy, row))] if data else []
    if len(data) < FEWEST_AGES or not above:
        return
    # The last row above the data, unless one before it has more of the names asked for.
    hits = [len(request.wants([*map(tidy, row)])) if request.wanted else 0 for row in above]
    *titles, header = above[: len(above) - hits[::-1].index(max(hits))]
    year = next(filter(None, map(year_in, [sheet, *map(" ".join, titles), stem])), None)
    if year is None:
        raise InputError(
            f"{name}: no year is in its name or title. Add one, or name the sheet to read with "
            "life_table.sheet."
        )
    header = [tidy(cell) for cell in header]
    header[0] = header[0] or "age"
    blocks = {_titled_sex(titles, sheet, stem): list(range(len(header)))}
    for row in titles:
        if len(set(filter(None, map(sex_of, row)))) > 1:
            sexes = [sex_of(cell) for cell in _carried_right(row)]
            shared = [k for k, sex in enumerate(sexes) if k == 0 or not sex]
            blocks = {
                sex: [*(k for k, own in enumerate(sexes) if own == sex), *shared]
                for sex in filter(None, sexes)
            }
    body = rows[data[0] :]
    for sex, own in blocks.items():
        places = {fold(header[k]): k for k in reversed(own) if header[k]}
        columns = [_column(header[k], [row[k] for row in body]) for k in sorted(places.values())]
        columns += [_column("year", [year] * len(body))] * ("year" not in places)
        yield _table(name, columns, np.arange(len(body)) + data[0] + 1, sex)


def _is_data(row: list[str]) -> bool:
    return any(re.match(r" *\d*[.,]\d*[1-9]", cell) for cell in row) and any(map(age_span, row))


def _carried_right(row: list[str]) -> list[str]:
    cells = list(row)
    for k in range(1, len(cells)):
        cells[k] = tidy(cells[k]) or cells[k - 1]
    return cells


def _titled_sex(titles: Rows, sheet: str, stem: str) -> str | None:
    return next(filter(None, map(sex_in, [sheet, *map(" ".join, titles), stem])), None)


def _column(name: str, cells: Sequence[str]) -> Column:
    return Column.of(name, pa.array(cells, pa.string()))


def _table(name: str, columns: list[Column], rows: np.ndarray, sex: str | None) -> Table:
    if sex and "sex" not in [fold(own.name) for own in columns]:
        columns = [*columns, _column("sex", [sex] * len(rows))]
    return Table(name, [own.name for own in columns], columns, rows)


def _sheets(path: Path, request: Request) -> tuple[dict[str, Rows], str, list[str]]:
    """Every cell as text, by sheet; a text file's delimiter; and notes."""
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(FORMATS["excel"][0]):
        return _workbook(path, request), "", []
    if any(start.startswith(own[0]) or path.suffix.lower() in own[1] for own in FORMATS.values()):
        table = read_table(path, replace(request, wanted=None))
        cells = [
            own.by_row(np.array([own.labels.get(fold(text), text) for text in own.text], object))
            for own in table.columns
        ]
        rows = [[own.name for own in table.columns], *map(list, zip(*cells, strict=True))]
        return {"": rows}, "", list(table.notes)
    try:
        data, notes, *_ = read_text(path, request)
        text = data.decode()
        delimiter = DELIMITERS.get(request.settings.delimiter or "") or _delimiter(text)
        return {"": _text_rows(text, delimiter)}, delimiter, list(notes)
    except (OSError, EOFError, csv.Error) as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Export it again.") from None


def _delimiter(text: str) -> str:
    """The first that most lines have. Commas come late, since they are also within cells."""
    lines = [line for line in text[: 1 << 18].splitlines() if line.strip()]
    return next((d for d in "\t;|," if 2 * sum(d in line for line in lines) > len(lines)), " ")


def _text_rows(text: str, delimiter: str) -> Rows:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"))


def _workbook(path: Path, request: Request) -> dict[str, Rows]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(own.file_size for own in archive.infolist())
            check_size(path.name, unpacked, path.stat().st_size)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        names, asked = workbook.sheet_names, request.settings.sheet
        if asked and asked not in names:
            raise InputError(f"{path.name}: has no sheet {asked!r}. {suggest(asked, names)}")
        return {
            name: [
                [str(cell).removesuffix(".0") for cell in row]
                for row in workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            ]
            for name in ([asked] if asked else names)
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Export it again.") from None
