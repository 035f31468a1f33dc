"""Reads Excel and OpenDocument workbooks.

The `request` has the names of the wanted columns, and the config's settings for the file. A
`Header` is the row most likely to name the columns: its `position` among the rows, its
`wanted_name_count`, and its `width`, the number of cells that are not empty. Its `score` is those
two numbers, in that order.
"""

import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from stagesurv.errors import InputError, listed, suggest
from stagesurv.messages import Finding
from stagesurv.messages.case_decoding import OTHER_SHEETS_NOT_READ
from stagesurv.messages.case_file import MERGED_CELLS_FILLED, SHEET_CHOSEN
from stagesurv.messages.layouts import SHEET_WITH_OTHER_HEADER, SHEETS_READ
from stagesurv.reading.codes import trimmed
from stagesurv.reading.formats.grid import (
    HEADER_FULLNESS,
    MAX_TITLE_ROWS,
    Header,
    find_header,
    grid_table,
)
from stagesurv.reading.limits import check_size
from stagesurv.reading.table import Request, Table, normalised_name
from stagesurv.settings.sources import ALL_SHEETS

ERRORS = (CalamineError, ElementTree.ParseError)
# A sheet whose header has this many of the wanted columns holds data, and not a summary.
NAMES_IN_SHEET_OF_DATA = 4
# The first and the last cell of a merged range, each as its row and its column.
MergedRange = tuple[tuple[int, int], tuple[int, int]]

# What stands in for a formula that has no result.
NOT_CALCULATED = "#NOT_CALCULATED!"
# The files inside an .xlsx archive that list its sheets, and say which file holds each.
WORKBOOK_XML = "xl/workbook.xml"
LINKS_XML = "xl/_rels/workbook.xml.rels"
HAS_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(\w+:)?f[ >/]""")


def read_sheets(path: Path, request: Request) -> list[Table]:
    """Read the sheets that the config names, or else the one whose header fits best."""
    sheets = open_sheets(path, request)
    first_rows = {
        name: _as_text(sheet.to_python(skip_empty_area=False, nrows=MAX_TITLE_ROWS))
        for name, sheet in sheets.items()
    }
    headers = {name: find_header(rows, request) for name, rows in first_rows.items()}
    notes = []
    warnings = []
    if ALL_SHEETS in request.settings.sheet_names:
        chosen_sheets = _sheets_with_same_header(first_rows, headers, request)
        narrowest = min(headers[name].width for name in chosen_sheets)
        for name, header in headers.items():
            if name not in chosen_sheets and header.width >= HEADER_FULLNESS * narrowest:
                message = SHEET_WITH_OTHER_HEADER(sheet=repr(name), key=request.key)
                warnings.append(Finding(path.name, message))
        sheet_names = tuple(map(repr, chosen_sheets))
        notes.append(SHEETS_READ(file=path.name, sheets=sheet_names))
    elif request.settings.sheet_names:
        chosen_sheets = list(sheets)
    else:
        chosen_sheets = [_choose_sheet(path, headers, request)]
        warnings += _warn_of_unread_sheets(path, chosen_sheets[0], headers, request)
        if len(sheets) > 1:
            notes.append(SHEET_CHOSEN(file=path.name, sheet=repr(chosen_sheets[0])))

    tables = []
    for name in chosen_sheets:
        place = f"{path.name}, sheet {name!r}" if len(chosen_sheets) > 1 else path.name
        tables.append(_read_sheet(path, sheets[name], place, headers[name].position, request))
    # What concerns the whole workbook is said once, with its first table.
    first, *others = tables
    return [replace(first, notes=[*notes, *first.notes], warnings=warnings), *others]


def _read_sheet(path: Path, sheet: Any, place: str, header_row: int, request: Request) -> Table:
    """Read the rows below a sheet's header. `place` is what messages call the sheet."""
    rows = _as_text(sheet.to_python(skip_empty_area=False)) or [[]]
    # The library reads a failed formula as a blank, which would pass for a missing value.
    for row, column, error in _failed_cells(path, sheet.name):
        if header_row < row < len(rows) and column < len(rows[row]):
            rows[row][column] = error
    merged_ranges = sheet.merged_cell_ranges or []
    merged_in_body = [
        (first_cell, last_cell)
        for first_cell, last_cell in merged_ranges
        if first_cell[0] > header_row
    ]
    wanted_columns = request.wants([trimmed(name) for name in rows[header_row]])
    notes = []
    if _fill_merged_cells(rows, merged_in_body, wanted_columns):
        notes.append(MERGED_CELLS_FILLED(file=place))

    # The user counts rows from 1, and the data start one row below the header.
    first_row_number = header_row + 2
    body = rows[header_row + 1 :]
    table = grid_table(place, rows[header_row], body, first_row_number, request)
    return replace(table, notes=notes)


def _sheets_with_same_header(
    first_rows: Mapping[str, list[list[str]]], headers: Mapping[str, Header], request: Request
) -> list[str]:
    """Return the sheets that have over half of the wanted columns of the best sheet.

    The header may change a little over the years. `first_rows` are the first rows of each sheet.
    """
    names_by_sheet = {}
    for sheet, rows in first_rows.items():
        names = [trimmed(cell) for cell in rows[headers[sheet].position]] if rows else []
        names_by_sheet[sheet] = {normalised_name(names[column]) for column in request.wants(names)}
    best_sheet = max(headers, key=lambda sheet: headers[sheet].score)
    best_names = names_by_sheet[best_sheet]
    alike_sheets = [
        sheet
        for sheet, names in names_by_sheet.items()
        if len(names & best_names) > len(best_names) / 2
    ]
    return alike_sheets or [best_sheet]


def _warn_of_unread_sheets(
    path: Path, chosen_sheet: str, headers: Mapping[str, Header], request: Request
) -> Iterator[Finding]:
    """Warn if other sheets than the chosen one seem to hold data too."""
    unread_sheets = [
        name
        for name, header in headers.items()
        if name != chosen_sheet and header.wanted_name_count >= NAMES_IN_SHEET_OF_DATA
    ]
    if unread_sheets:
        message = OTHER_SHEETS_NOT_READ(sheet=repr(chosen_sheet), key=request.key)
        yield Finding(path.name, message, listed(unread_sheets))


def open_sheets(path: Path, request: Request) -> dict[str, Any]:
    """Return the sheets that the config names, or else all the sheets, by their names."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked_bytes = sum(member.file_size for member in archive.infolist())
        check_size(path.name, unpacked_bytes, path.stat().st_size)
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    names = workbook.sheet_names
    stated_sheets = [name for name in request.settings.sheet_names if name != ALL_SHEETS]
    for name in stated_sheets:
        if name not in names:
            raise InputError(f"{path.name}: has no sheet {name!r}. {suggest(name, names)}")
    return {name: workbook.get_sheet_by_name(name) for name in stated_sheets or names}


def _choose_sheet(path: Path, headers: Mapping[str, Header], request: Request) -> str:
    """Return the name of the sheet with the best header, or stop if several are as good."""
    best_header = max(headers.values(), key=lambda header: header.score)
    best_sheets = [
        name
        for name, header in headers.items()
        if header.score == best_header.score
        or header.wanted_name_count == best_header.wanted_name_count > 0
    ]
    # If even the best header is empty, all the sheets are empty and there is nothing to choose.
    if len(best_sheets) > 1 and best_header.width:
        raise InputError(
            f"{path.name}: the sheets {listed(best_sheets)} could each be the data. Name one with "
            f'{request.key}.sheet, or set that to "{ALL_SHEETS}" to read them all.'
        )
    return best_sheets[0]


def _fill_merged_cells(
    rows: list[list[str]], ranges: list[MergedRange], wanted_columns: list[int]
) -> bool:
    """Copy each merged range's value to all its cells, and return whether any cell was filled.

    A workbook keeps such a value in the first cell only.
    """
    is_any_filled = False
    for (top, left), (bottom, right) in ranges:
        if top >= len(rows) or left >= len(rows[top]) or not rows[top][left]:
            continue
        value = rows[top][left]
        columns = [column for column in wanted_columns if left <= column <= right]
        for row in rows[top : bottom + 1]:
            for column in columns:
                row[column] = value
                is_any_filled = True
    return is_any_filled


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    return [[_cell_text(cell) for cell in row] for row in rows]


def _cell_text(cell: Any) -> str:
    """Return a cell as text. A date loses its time of day, and a whole number its decimals."""
    if isinstance(cell, date):
        return cell.isoformat()[: len("yyyy-mm-dd")]
    if isinstance(cell, timedelta):
        return f"{cell / timedelta(days=1):g} days"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def _failed_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row, the column and the text of each cell whose formula failed or never ran.

    calamine gives such cells as blanks, so they are looked up in the XML of an .xlsx file. Rows
    and columns count from 0.
    """
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        sheet_xml = _sheet_xml_name(archive, sheet)
        if sheet_xml is None or not HAS_ERROR_OR_FORMULA.search(archive.read(sheet_xml)):
            return
        row = -1
        for _, element in ElementTree.iterparse(archive.open(sheet_xml)):
            if not element.tag.endswith("}row"):
                continue
            # The attribute "r" has a row's number from 1, or a cell's reference such as C7. A row
            # or a cell without it follows the one before.
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element.iterfind("{*}c"):
                column = _column_position(cell.get("r", "")) or column + 1
                if error := _error_in_cell(cell):
                    yield row, column, error
            element.clear()


def _error_in_cell(cell: ElementTree.Element) -> str | None:
    """Return what a cell shows if its formula failed or never ran, and otherwise None."""
    value = cell.findtext("{*}v")
    # The element "v" has the value, and "f" the formula. The type is "e" for an error, and "n" for
    # a number.
    cell_type = cell.get("t", "n")
    if cell_type == "e":
        return value or NOT_CALCULATED
    if cell_type == "n" and not value and cell.find("{*}f") is not None:
        return NOT_CALCULATED
    return None


def _sheet_xml_name(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """Return the name of the file inside an .xlsx archive that holds a sheet, if there is one."""
    members = archive.namelist()
    if WORKBOOK_XML not in members or LINKS_XML not in members:
        return None
    # The workbook gives each sheet the id of a link, and the link names the file.
    links = ElementTree.XML(archive.read(LINKS_XML))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in ElementTree.XML(archive.read(WORKBOOK_XML)).iterfind("{*}sheets/{*}sheet"):
        if entry.get("name") == sheet:
            link_id = next((value for key, value in entry.items() if key.endswith("}id")), None)
            target = targets.get(link_id, "")
            member = target[1:] if target.startswith("/") else f"xl/{target}"
            return member if member in members else None
    return None


def _column_position(reference: str) -> int:
    """Return the column of a reference such as C7. It is 0 for column A, and for no reference."""
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = number * 26 + ord(letter) - ord("A") + 1
    return max(number - 1, 0)
