"""Reads NAACCR XML, in which North American registries exchange their data.

The root element, NaaccrData, holds Patient elements, and each of those holds Tumor elements. Any of
the three may hold Item elements, whose attribute `naaccrId` says what the value is. The table has
one row for each tumour, and one column for each `naaccrId`. A tumour's row also has the items of
its patient and of the root. Rows are numbered by the tumours' order in the file.
"""

from array import array
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from stagesurv.errors import InputError
from stagesurv.messages.layouts import PATIENTS_WITHOUT_TUMOUR
from stagesurv.reading.formats.packed import unpacked_chunks
from stagesurv.reading.limits import check_shape
from stagesurv.reading.table import Column, Request, Table

# A LookupError means that the file declares an unknown encoding.
ERRORS = (expat.ExpatError, LookupError)
ROOT, PATIENT, TUMOUR, ITEM = "NaaccrData", "Patient", "Tumor", "Item"
# The elements that the standard allows in each element. The empty name stands for the file itself.
CHILDREN = {"": (ROOT,), ROOT: (ITEM, PATIENT), PATIENT: (ITEM, TUMOUR), TUMOUR: (ITEM,), ITEM: ()}
# A registry's extensions are nested a few elements deep.
MAX_DEPTH = 100

# The values of one element's items, by their naaccrId.
Items = dict[str, str]


def read(path: Path, request: Request) -> Table:
    """Read the wanted items of a plain or packed file, a piece at a time."""
    reader = _Reader(path.name, request)
    # Each element's name is then its namespace, a space, and its name within that.
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = reader.refuse_document_type
    parser.StartElementHandler = reader.start_element
    parser.EndElementHandler = reader.end_element
    parser.CharacterDataHandler = reader.add_text
    for chunk in unpacked_chunks(path):
        parser.Parse(chunk, False)
    parser.Parse(b"", True)
    return reader.table()


class _ItemColumn:
    """The values of one item. Only the rows that have the item take up memory."""

    def __init__(self) -> None:
        # The position of each distinct value. A row without the item is blank.
        self.position_of_value = {"": 0}
        self.rows = array("i")
        self.codes = array("i")

    def add(self, row: int, value: str) -> None:
        """Give a row this value."""
        self.rows.append(row)
        self.codes.append(self.position_of_value.setdefault(value, len(self.position_of_value)))

    def as_column(self, name: str, row_count: int) -> Column:
        """Return the values as a column of so many rows."""
        codes = np.zeros(row_count, dtype=np.int32)
        codes[np.asarray(self.rows)] = self.codes
        return Column.of(name, pa.array(list(self.position_of_value), pa.string()).take(codes))


class _Reader:
    """Collects the rows, while the parser calls its methods for each part of the file."""

    def __init__(self, file_name: str, request: Request) -> None:
        self.file_name = file_name
        self.request = request
        # The root's namespace. Elements of any other are extensions, and are skipped.
        self.namespace = ""
        self.depth_in_extension = 0
        self.open_elements = [""]
        # The items of the root, and of the patient and the tumour that are being read.
        self.items: dict[str, Items] = {ROOT: {}, PATIENT: {}, TUMOUR: {}}
        self.tumours_of_patient: list[Items] = []
        self.item_id = ""
        self.item_text: list[str] = []
        # Every item that has occurred. It has a column only if it is wanted.
        self.columns: dict[str, _ItemColumn | None] = {}
        self.row_count = 0
        self.patients_without_tumour = 0

    def refuse_document_type(self, *_: object) -> NoReturn:
        """Stop at a DOCTYPE. Only there can entities be defined, which grow or read other files."""
        raise InputError(
            f"{self.file_name}: has a DOCTYPE declaration, which NAACCR XML does not use. Remove "
            "it, or export the file again."
        )

    def start_element(self, full_name: str, attributes: dict[str, str]) -> None:
        """Begin an element, or stop if the standard does not allow it here."""
        namespace, _, name = full_name.rpartition(" ")
        parent = self.open_elements[-1]
        if not parent:
            self.namespace = namespace
        if self.depth_in_extension or (namespace != self.namespace and name not in CHILDREN):
            self.depth_in_extension += 1
            if self.depth_in_extension > MAX_DEPTH:
                self._refuse(f"elements are nested over {MAX_DEPTH} deep")
            return
        if name not in CHILDREN[parent]:
            self._refuse(f"the element {name!r} is not allowed in {parent or 'NAACCR XML'}")
        self.open_elements.append(name)
        if name != ITEM:
            self.items[name] = {}
            return
        self.item_id = attributes.get("naaccrId", "")
        self.item_text = []
        if not self.item_id:
            self._refuse("an Item has no naaccrId")
        if self.item_id not in self.columns:
            is_wanted = bool(self.request.wants([self.item_id]))
            self.columns[self.item_id] = _ItemColumn() if is_wanted else None
            check_shape(self.file_name, self.row_count, len(self.columns))

    def add_text(self, text: str) -> None:
        """Keep a piece of an item's value."""
        if self.open_elements[-1] == ITEM and not self.depth_in_extension:
            self.item_text.append(text)

    def end_element(self, _: str) -> None:
        """Finish an element. A patient's rows are added when all its items are known."""
        if self.depth_in_extension:
            self.depth_in_extension -= 1
            return
        name = self.open_elements.pop()
        if name == ITEM and self.columns[self.item_id]:
            value = "".join(self.item_text)
            if self.items[self.open_elements[-1]].setdefault(self.item_id, value) != value:
                self._refuse(f"the item {self.item_id!r} is given twice, with different values")
        elif name == TUMOUR:
            self.tumours_of_patient.append(self.items[TUMOUR])
        elif name == PATIENT:
            self._add_rows_of_patient()

    def table(self) -> Table:
        """Return the rows that were read."""
        columns = [
            column.as_column(name, self.row_count)
            for name, column in self.columns.items()
            if column
        ]
        notes = []
        if count := self.patients_without_tumour:
            notes.append(PATIENTS_WITHOUT_TUMOUR(file=self.file_name, count=count))
        row_numbers = np.arange(self.row_count) + 1
        return Table(self.file_name, list(self.columns), columns, row_numbers, notes)

    def _add_rows_of_patient(self) -> None:
        if not self.tumours_of_patient:
            self.patients_without_tumour += 1
        for tumour in self.tumours_of_patient:
            for name, value in (self.items[ROOT] | self.items[PATIENT] | tumour).items():
                if column := self.columns[name]:
                    column.add(self.row_count, value)
            self.row_count += 1
        self.tumours_of_patient = []
        check_shape(self.file_name, self.row_count, len(self.columns))

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(
            f"{self.file_name}, near tumour {self.row_count + 1}: {problem}. Export it again."
        )
