"""The cells of an .xlsx sheet whose formula failed or never ran. calamine gives them as blanks."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

NOT_CALCULATED = "#NOT_CALCULATED!"
WORKBOOK, LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
MAY_HAVE_FAILED = re.compile(rb"""t=["']e["']|<(\w+:)?f[ >/]""")


def failed_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Each one's row and column, from 0, and what it shows."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        part = _part(archive, sheet)
        if part is None or not MAY_HAVE_FAILED.search(archive.read(part)):
            return
        row = -1
        for _, element in ElementTree.iterparse(archive.open(part)):
            if not element.tag.endswith("}row"):
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                column = _column_number(cell.get("r", "")) or column + 1
                value, kind = cell.findtext("{*}v"), cell.get("t", "n")
                if kind == "e":
                    yield row, column, value or NOT_CALCULATED
                elif kind == "n" and not value and cell.find("{*}f") is not None:
                    yield row, column, NOT_CALCULATED
            element.clear()


def _part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    names = archive.namelist()
    if WORKBOOK not in names or LINKS not in names:
        return None
    targets = {own.get("Id"): own.get("Target", "") for own in ElementTree.XML(archive.read(LINKS))}
    for own in ElementTree.XML(archive.read(WORKBOOK)).iterfind("{*}sheets/{*}sheet"):
        if own.get("name") == sheet:
            link = next((value for key, value in own.items() if key.endswith("}id")), None)
            target = targets.get(link, "")
            part = target[1:] if target.startswith("/") else f"xl/{target}"
            return part if part in names else None
    return None


def _column_number(reference: str) -> int:
    """0 for column A, and for a cell that does not say."""
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = number * 26 + ord(letter) - ord("A") + 1
    return max(number - 1, 0)
