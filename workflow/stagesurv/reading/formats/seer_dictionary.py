"""The .dic file that SEER*Stat writes beside a case listing."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from stagesurv.reading.codes import fold
from stagesurv.reading.formats.text import read_text
from stagesurv.reading.table import Column, Request, Table

# Years and ages are exported as codes whose labels hold the real numbers.
NUMBER_LABEL = re.compile(r"\d+\+?( years)?")
BLANKS = {"period": ".", ".": ".", "na": "NA"}


@dataclass(frozen=True)
class Dictionary:
    delimiter: str
    has_header: bool
    blank: str
    names: list[str]
    # By folded variable name, and then by folded code.
    labels: dict[str, dict[str, str]]

    def applied_to(self, table: Table) -> Table:
        return replace(table, columns=[self._labelled(column) for column in table.columns])

    def _labelled(self, column: Column) -> Column:
        labels = self.labels.get(fold(column.name), {})
        text = column.text.mask(column.text == self.blank, "")
        numbers = {code: label for code, label in labels.items() if NUMBER_LABEL.fullmatch(label)}
        if numbers:
            text = pd.Series([numbers.get(fold(code), code) for code in text], dtype=text.dtype)
        others = {code: label for code, label in labels.items() if code not in numbers}
        return replace(column, text=text, labels=others)


def read_dictionary(path: Path, request: Request) -> Dictionary:
    # configparser would refuse SEER*Stat's repeated keys and bracketed names.
    sections: dict[str, dict[str, str]] = {}
    section: dict[str, str] = {}
    for line in map(str.strip, read_text(path, request)[0].decode().splitlines()):
        if line.startswith("[") and line.endswith("]"):
            section = sections.setdefault(fold(line[1:-1]), {})
        elif "=" in line:
            key, _, value = line.partition("=")
            section[fold(key.strip('"'))] = value.strip().strip('"')
    options = {key: value.casefold() for key, value in sections.get("export options", {}).items()}
    names = {
        int(number[1]): name
        for own in sections.values()
        for key, name in own.items()
        if (number := re.fullmatch(r"var(\d+)name", key))
    }
    formats = {name: own for name, own in sections.items() if name.startswith("format=")}
    is_coded = "label" not in options.get("variable format", "")
    return Dictionary(
        delimiter=options.get("field delimiter", "").replace("-", ""),
        has_header=options.get("variable names included") == "true",
        blank=BLANKS.get(options.get("missing character", ""), ""),
        names=[names[number] for number in sorted(names)],
        labels={fold(name[len("format=") :]): own for name, own in formats.items() if is_coded},
    )
