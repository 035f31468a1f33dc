"""Reads the .dic file that SEER*Stat writes beside a case listing."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from stagesurv.errors import InputError
from stagesurv.messages import Finding
from stagesurv.messages.layouts import DICTIONARY_NAMES_DIFFER
from stagesurv.reading.codes import normalised
from stagesurv.reading.formats.text import read_text
from stagesurv.reading.table import Column, Request, Table

# Years and ages are exported as codes whose labels hold the real numbers.
NUMBER_LABEL = re.compile(r"\d+\+?( years)?")
# How the listing writes a missing value, by the export option "missing character".
MISSING_CHARACTERS = {"period": ".", ".": ".", "na": "NA"}
# A section such as [Format=Sex] holds a variable's value labels.
LABELS_SECTION = "format="


@dataclass(frozen=True)
class SeerDictionary:
    """What SEER*Stat says of the layout and the codes of a case listing."""

    # The delimiter's name, such as "tab".
    delimiter: str
    has_header: bool
    missing_character: str
    # The names of the listing's columns.
    names: list[str]
    # The value labels, by normalised name of the column and then by normalised code.
    labels: dict[str, dict[str, str]]

    def applied_to(self, table: Table) -> Table:
        """Return the listing with its value labels, and with blanks for its missing values."""
        return replace(table, columns=[self._labelled(column) for column in table.columns])

    def _labelled(self, column: Column) -> Column:
        """Return a column with its labels. A label that is a number takes the place of its code."""
        labels = self.labels.get(normalised(column.name), {})
        text = column.text.mask(column.text == self.missing_character, "")
        number_labels = {
            code: label for code, label in labels.items() if NUMBER_LABEL.fullmatch(label)
        }
        if number_labels:
            text = pd.Series(
                [number_labels.get(normalised(code), code) for code in text], dtype=text.dtype
            )
        word_labels = {code: label for code, label in labels.items() if code not in number_labels}
        return replace(column, text=text, labels=word_labels)


def read_dictionary(path: Path, request: Request) -> SeerDictionary:
    """Read a .dic file, in the encoding of the listing that `request` is for."""
    sections = _read_sections(path, request)
    options = {key: value.casefold() for key, value in sections.get("export options", {}).items()}
    names_by_number = {}
    labels = {}
    # A listing that has the labels themselves needs none.
    has_codes = "label" not in options.get("variable format", "")
    for title, section in sections.items():
        for key, value in section.items():
            # A line such as Var3Name=Sex names the listing's third column.
            if variable := re.fullmatch(r"var(\d+)name", key):
                names_by_number[int(variable[1])] = value
        if has_codes and title.startswith(LABELS_SECTION):
            labels[normalised(title.removeprefix(LABELS_SECTION))] = section
    return SeerDictionary(
        delimiter=options.get("field delimiter", "").replace("-", ""),
        has_header=options.get("variable names included") == "true",
        missing_character=MISSING_CHARACTERS.get(options.get("missing character", ""), ""),
        names=[names_by_number[number] for number in sorted(names_by_number)],
        labels=labels,
    )


def compare_with_header(
    path: Path, header: Sequence[str], dictionary_path: Path, names: Sequence[str]
) -> Iterator[Finding]:
    """Stop or warn if a listing's header row differs from the `names` in its dictionary.

    The dictionary may be that of an earlier export. It must be if the columns have moved, or if
    their number has changed. A column that only has another name may have been renamed.
    """
    # R and other programs change the punctuation of names.
    in_header, in_dictionary = (
        [re.sub(r"[\W_]", "", normalised(name)) for name in spellings if name.strip()]
        for spellings in (header, names)
    )
    if in_header == in_dictionary:
        return
    differing_names = [
        name for name, other in zip(in_header, in_dictionary, strict=False) if name != other
    ]
    if len(in_header) != len(in_dictionary) or set(differing_names) & set(in_dictionary):
        raise InputError(
            f"{path.name}: its header row does not have the columns that {dictionary_path.name} "
            "lists, in that order. The dictionary may be of another export. Export both again, or "
            "remove the dictionary."
        )
    yield Finding(path.name, DICTIONARY_NAMES_DIFFER(file=dictionary_path.name))


def _read_sections(path: Path, request: Request) -> dict[str, dict[str, str]]:
    """Return the values of an INI file by normalised section title and normalised key.

    configparser would refuse SEER*Stat's repeated keys and its names with brackets.
    """
    data, _ = read_text(path, request)
    sections: dict[str, dict[str, str]] = {}
    section: dict[str, str] = {}
    for line in map(str.strip, data.decode().splitlines()):
        if line.startswith("[") and line.endswith("]"):
            section = sections.setdefault(normalised(line[1:-1]), {})
        elif "=" in line:
            key, value = line.split("=", maxsplit=1)
            section[normalised(key.strip('"'))] = value.strip().strip('"')
    return sections
