"""One case file as typed columns, with what is wrong with each row. No row is dropped here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import CAUSES
from stagesurv.errors import Problems
from stagesurv.reading.findings import Findings
from stagesurv.reading.levels import (
    UNLISTED,
    Aliases,
    read_levels,
    refuse_unlisted,
    sort_codes,
    spellings_of,
)
from stagesurv.reading.numbers import has_no_value, read_numbers
from stagesurv.reading.table import Column, Request, Table
from stagesurv.reading.times import read_times
from stagesurv.settings.base import as_written
from stagesurv.settings.registry import Cause, Registry, Variable

IDENTIFIERS = ("id", "patient", "sequence")
FLAGGED = {"death_certificate_only": "death certificate only", "autopsy": "found at autopsy"}
UNKNOWN_STATUS = "unknown vital status"


@dataclass
class Records:
    name: str
    # Patient columns and variables, with dates as days since 1970, and `row`.
    frame: pd.DataFrame
    identifiers: dict[str, Column]
    findings: Findings
    aliases: dict[str, Aliases]
    notes: list[str]


def wanted_columns(settings: Registry) -> list[str]:
    def names(given: Any) -> Iterator[str]:
        if isinstance(given, str):
            yield given
        elif given:
            for own in given.values() if isinstance(given, dict) else given:
                yield from names(own)

    sources = [settings.cause, *(getattr(settings.rules, rule) for rule in FLAGGED)]
    variables = [own.column or name for name, own in settings.variables.items() if not own.from_]
    return list(
        names([as_written(settings.columns), variables, [own.column for own in sources if own]])
    )


def read_records(table: Table, request: Request, settings: Registry) -> Records:
    return _Reader(table, request, settings).records()


class _Reader:
    def __init__(self, table: Table, request: Request, settings: Registry) -> None:
        self.table, self.request = table, request
        self.settings, self.notes = settings, list(table.notes)
        self.findings = Findings(table)
        self.columns: dict[str, Any] = {"row": table.rows}
        self.aliases: dict[str, Aliases] = {}

    def records(self) -> Records:
        problems, identifiers = Problems(), {}
        for role in (role for role in IDENTIFIERS if getattr(self.settings.columns, role)):
            with problems.collected():
                if column := self._column(getattr(self.settings.columns, role), f"columns.{role}"):
                    identifiers[role] = column
        with problems.collected():
            self._flags()
        alive = np.zeros(len(self.table.rows), dtype=bool)
        with problems.collected():
            alive = self._status()
        with problems.collected():
            self.columns |= read_times(
                self.table, self.request, self.settings, alive, self.findings
            )
        for name, own in self.settings.variables.items():
            with problems.collected():
                self._variable(name, own)
        if self.settings.cause and "dead" in self.columns:
            with problems.collected():
                self._cause(self.settings.cause)
        problems.raise_any()
        frame = pd.DataFrame(self.columns, copy=False)
        return Records(self.table.name, frame, identifiers, self.findings, self.aliases, self.notes)

    def _column(self, names: str | Sequence[str], key: str) -> Column | None:
        names = [names] if isinstance(names, str) else names
        if key in self.settings.optional and not any(map(self.table.find, names)):
            self.notes.append(
                f"{self.table.name}: has no column {names[0]!r}, so the preset's {key} is not used."
            )
            return None
        return self.table.column(names, f"registry.{key}")

    def _flags(self) -> None:
        for rule, reason in FLAGGED.items():
            own = getattr(self.settings.rules, rule)
            if own and (column := self._column(own.column, f"rules.{rule}")):
                self.findings.exclude(reason, self.findings.rows_with(column, own.values))

    def _status(self) -> Mask:
        """Returns who is known to be alive."""
        column = self.table.column(self.settings.columns.status or "", "registry.columns.status")
        listed = self.settings.status
        groups = {name: getattr(listed, name) for name in ("alive", "dead", "unknown")}
        spellings = spellings_of(self.table, column, Variable())
        found = sort_codes(self.table, column, spellings, groups, "registry.status")
        known = [value for values in groups.values() for value in values]
        cure = "Add to registry.status: dead, alive or unknown."
        refuse_unlisted(self.table, column, spellings, found, known, cure)
        status = column.by_row(found)
        unknown = (status != 0) & (status != 1)
        rule = self.settings.rules.unknown_status or ("exclude" if listed.unknown else "invalid")
        if rule == "exclude":
            self.findings.exclude(UNKNOWN_STATUS, unknown)
        elif rule == "censor":
            self.findings.change(f"{UNKNOWN_STATUS}, taken as alive", unknown)
        else:
            self.findings.reject(
                "the vital status is missing", column, unknown, "set registry.rules.unknown_status"
            )
        self.columns["dead"] = status == 1
        return status == 0

    def _variable(self, name: str, own: Variable) -> None:
        if own.from_:
            return
        if name == "sex":
            column: Column | None = self.table.column(
                self.settings.columns.sex or "", "registry.columns.sex"
            )
        else:
            column = self._column(own.column or name, f"variables.{name}")
        if column is None:
            return
        for value in own.exclude:
            self.findings.exclude(f"{name} is {value}", self.findings.rows_with(column, [value]))
        if own.is_number:
            self.columns[name] = self._number(column, own)
            return
        key = f"registry.variables.{name}"
        self.columns[name], self.aliases[name] = read_levels(self.table, column, own, key)
        if own.in_life_table:
            self.findings.reject(
                f"the life table needs {name}, which is missing",
                column,
                self.columns[name].codes < 0,
            )

    def _number(self, column: Column, own: Variable) -> Floats:
        numbers = read_numbers(self.table, column, self.request)
        missing = has_no_value(column) | self.findings.rows_with(column, own.missing)
        self.findings.reject(
            "a number is expected",
            column,
            np.isnan(numbers) & ~missing,
            "list it under the variable's missing",
        )
        return np.where(missing, np.nan, numbers)

    def _cause(self, own: Cause) -> None:
        if (column := self._column(own.column, "cause")) is None:
            return
        spellings = spellings_of(self.table, column, Variable())
        groups = {name: getattr(own, name) or () for name in (*CAUSES, "missing")}
        # Ranges may nest: the cancer's codes within "other", and ill-defined codes within either.
        found = np.full(len(spellings), UNLISTED)
        for name in ("other", "cancer", "missing"):
            within = sort_codes(
                self.table, column, spellings, {name: groups[name]}, "registry.cause"
            )
            found = np.where(
                within == 0, list(groups).index(name), np.where(within == -1, -1, found)
            )
        if own.other is None:
            found[found == UNLISTED] = CAUSES.index("other")
        dead = self.columns["dead"]
        found[~np.isin(np.arange(len(found)), column.codes[dead])] = -1
        cause = np.where(dead, column.by_row(found), -1)
        known = [value for values in groups.values() for value in values]
        cure = "Add to registry.cause: cancer, other or missing."
        refuse_unlisted(self.table, column, spellings, found, known, cure)
        self.columns["cause"] = pd.Categorical.from_codes(
            np.where(cause < len(CAUSES), cause, -1), CAUSES
        )
