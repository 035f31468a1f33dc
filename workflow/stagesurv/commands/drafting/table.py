"""What the drafts of a life table, a population and a table of deaths have in common.

The axes of such a table are its columns of age, year and sex. A "check" is the text of a CHECK
comment, which tells the user what to settle. PLACEHOLDER is the word that the user must replace.
"""

from collections import defaultdict
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from stagesurv.commands.drafting.life_table_columns import (
    guess_axis,
    guess_layout,
    levels_in_column,
)
from stagesurv.commands.drafting.lines import yaml_line
from stagesurv.errors import listed
from stagesurv.life_tables.labels import sex_in_title
from stagesurv.life_tables.matching import Coding
from stagesurv.reading.table import Column, Table
from stagesurv.settings.schema import PLACEHOLDER
from stagesurv.settings.yaml_text import texts_in

KEY_ORDER = (
    *("path", "preset", "years_in", "ages_in", "columns", "per", "time_unit", "suppressed"),
    *("select", "by", "sum_over", "recode"),
)


class TableDraft:
    """The guesses at the keys of one table. Creating it guesses the layout and the axes.

    Attributes:
        table: The first file's first table, by which the guesses go.
        keys: Each key with its value, except `columns`.
        columns: What goes under `columns`.
        axes: The column of each axis that was found.
        checks: For each key, what the user must settle about it.
    """

    def __init__(self, key: str, files: list[Path], paths: list[str], cases: Table | None) -> None:
        """Start the draft of the config's `key`. `paths` are the files as the config names them."""
        self.files = files
        self.paths = paths
        self.cases = cases or Table("", [], [], np.array([], dtype=int))
        layout, self.table = guess_layout(files[0], key)
        self.keys: dict[str, Any] = {"path": paths[0] if len(paths) == 1 else paths, "by": ["sex"]}
        self.keys |= layout
        self.columns: dict[str, Any] = {}
        self.axes: dict[str, Column] = {}
        self.checks: dict[str, list[str]] = defaultdict(list)
        for role in ("age", "year", "sex"):
            column, is_certain = guess_axis(self.table, role)
            if column:
                self.take_axis(role, column, is_certain)
            elif role != "sex":
                self.columns[role] = PLACEHOLDER
                self.checks["columns"].append(f"{role} not found")

    def take_axis(self, role: str, column: Column, is_certain: bool) -> None:
        """Use a column as an axis."""
        self.axes[role] = column
        # Sex, and a year that comes from headings or sheets, need no key under the default name.
        may_be_left_out = role == "sex" or (role == "year" and "years_in" in self.keys)
        if may_be_left_out and column.name.lower() == role:
            return
        self.columns[role] = column.name
        if not is_certain:
            self.checks["columns"].append(f"{role} is a guess")

    @property
    def knows_sexes(self) -> bool:
        """Whether the table has a column of sexes, or a column of values for each sex."""
        has_column_for_each_sex = any(isinstance(names, dict) for names in self.columns.values())
        return "sex" in self.axes or has_column_for_each_sex

    def guess_sex_of_each_file(self) -> bool:
        """Take each file's sex from its name, or ask. Return False for one file that names none."""
        sexes = [sex_in_title(file.stem) for file in self.files]
        if all(sexes) and len(set(sexes)) == len(sexes):
            self.keys["path"] = dict(zip(sexes, self.paths, strict=True))
            self.checks["path"].append("each file's sex is taken from its name")
        elif len(self.files) > 1:
            self.keys["path"] = {"Female": PLACEHOLDER, "Male": PLACEHOLDER}
            self.checks["path"].append(f"which of {', '.join(self.paths)} is which? Wildcards work")
        return isinstance(self.keys["path"], dict)

    def select(self, column: Column, level: str) -> None:
        """Add to the key `select` that only the rows with this level of the column are read."""
        self.keys.setdefault("select", {})[column.name] = [level]

    def ask_to_select(self, column: Column, other_key: str) -> None:
        """Ask the user to choose a level of the column, or else to list it under `other_key`."""
        self.select(column, PLACEHOLDER)
        levels = listed(levels_in_column(column))
        self.checks["select"].append(
            f"{column.name} has {levels}: choose one, or move it to `{other_key}`"
        )

    def has_placeholder(self) -> bool:
        """Return whether the user must fill something in before the files can be read."""
        keys = self.keys | {"columns": self.columns}
        return any(text == PLACEHOLDER for _place, text in texts_in(keys))

    def keys_to_try(self, columns: dict[str, Any]) -> dict[str, Any]:
        """Return the keys so far, with these `columns` and with absolute paths."""
        absolute_paths = {
            path: str(file.resolve()) for path, file in zip(self.paths, self.files, strict=True)
        }
        keys = self.keys | {"columns": columns}
        if isinstance(keys["path"], dict):
            keys["path"] = {sex: absolute_paths[path] for sex, path in keys["path"].items()}
        else:
            keys["path"] = list(absolute_paths.values())
        return keys

    def coding_in_cases(self, name: str) -> Coding | None:
        """Return the levels that the cases have in a column, or None if they lack it."""
        column = self.cases.find(name)
        if not column:
            return None
        # Each distinct value that is not blank or missing, as its label (if any) and its code.
        spellings = sorted(compress(column.spellings(column.name), ~column.no_value))
        return Coding({spelling[0]: spelling[1:] for spelling in spellings}, column.labels)

    def lines_with(self, more_keys: dict[str, Any]) -> list[str]:
        """Return the lines of the keys so far, and of some more."""
        keys = self.keys | more_keys
        return [
            yaml_line(1, key, keys[key], "; ".join(self.checks[key]))
            for key in KEY_ORDER
            if key in keys
        ]
