"""What reading found about a file's rows: which are excluded, changed or impossible, and why."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stagesurv.arrays import Mask
from stagesurv.reading.codes import WHOLE_NUMBER, matching, tidy
from stagesurv.reading.limits import MOST_CODES
from stagesurv.reading.table import Column, Table


@dataclass(frozen=True)
class Rejection:
    reason: str
    column: Column
    rows: Mask
    # Another way out than correcting the rows or setting them aside.
    cure: str = ""


@dataclass
class Findings:
    table: Table
    excluded: dict[str, Mask] = field(default_factory=dict)
    changed: dict[str, Mask] = field(default_factory=dict)
    rejected: list[Rejection] = field(default_factory=list)

    def exclude(self, reason: str, rows: Mask) -> None:
        self.excluded[reason] = rows | self.excluded.get(reason, False)

    def change(self, reason: str, rows: Mask) -> None:
        if rows.any():
            self.changed[reason] = rows | self.changed.get(reason, False)

    def reject(self, reason: str, column: Column, rows: Mask, cure: str = "") -> None:
        if rows.any():
            self.rejected.append(Rejection(reason, column, rows, cure))

    def rows_with(self, column: Column, values: Sequence[Any]) -> Mask:
        has = np.zeros(len(column.text), dtype=bool)
        if len(column.text) > MOST_CODES:
            # Measurements: too many to spell out one by one, and not labelled.
            for value in map(tidy, values):
                whole = WHOLE_NUMBER.fullmatch(value)
                own = (
                    column.text.str.fullmatch(rf"{whole[1]}0*{whole[2]}([.,]0*)?")
                    if whole
                    else column.text.str.lower() == value.lower()
                )
                has |= own.to_numpy(bool)
        elif values:
            spellings = column.spellings(self.table.place(column))
            for value in values:
                has[matching(value, spellings)] = True
        return column.by_row(has)
