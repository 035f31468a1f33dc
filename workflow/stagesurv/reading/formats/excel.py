"""Excel and OpenDocument workbooks."""

import zipfile
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from stagesurv.errors import InputError, listed, suggest
from stagesurv.reading.formats.grid import MOST_TITLE_ROWS, find_header, grid_table
from stagesurv.reading.limits import check_size
from stagesurv.reading.table import Request, Table

ERRORS = (CalamineError,)


def read(path: Path, request: Request) -> Table:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(path.name, sum(i.file_size for i in archive.infolist()), path.stat().st_size)
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    names = workbook.sheet_names
    if asked := request.settings.sheet:
        if asked not in names:
            raise InputError(f"{path.name}: has no sheet {asked!r}. {suggest(asked, names)}")
        names = [asked]
    sheets = {n: workbook.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    headers = {
        n: find_header(_texts(rows[:MOST_TITLE_ROWS]), request) for n, rows in sheets.items()
    }
    most = max(score for score, _ in headers.values())
    best = [
        name for name, (score, _) in headers.items() if score == most or score[0] == most[0] > 0
    ]
    if len(best) > 1 and most[1]:
        raise InputError(
            f"{path.name}: the sheets {listed(best)} could each be the data. Name one with "
            f"{request.key}.sheet, or put all rows on one."
        )
    rows, header = _texts(sheets[best[0]]) or [[]], headers[best[0]][1]
    table = grid_table(path.name, rows[header], rows[header + 1 :], header + 2, request)
    return replace(table, notes=[f"{path.name}: sheet {best[0]!r} was read."] * (len(names) > 1))


def _texts(rows: list[list[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _text(cell: Any) -> str:
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
