"""One case file as typed columns, with what is wrong with each row. No row is dropped here."""

from collections.abc import Iterator, Mapping, Sequence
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


def wanted_columns(settings: Mapping[str, Any]) -> list[str]:
    def names(given: Any) -> Iterator[str]:
        if isinstance(given, str):
            yield given
        elif given:
            for own in given.values() if isinstance(given, dict) else given:
                yield from names(own)

    sources = [settings.get("cause"), *(settings["rules"].get(rule) for rule in FLAGGED)]
    variables = [
        own.get("column", name) for name, own in settings["variables"].items() if "from" not in own
    ]
    return list(names([settings["columns"], variables, [own["column"] for own in sources if own]]))


def read_records(table: Table, request: Request, optional: set[str]) -> Records:
    return _Reader(table, request, optional).records()


class _Reader:
    def __init__(self, table: Table, request: Request, optional: set[str]) -> None:
        self.table, self.request, self.optional = table, request, optional
        self.settings, self.notes = request.settings, list(table.notes)
        self.findings = Findings(table)
        self.columns: dict[str, Any] = {"row": table.rows}
        self.aliases: dict[str, Aliases] = {}

    def records(self) -> Records:
        problems, identifiers = Problems(), {}
        for role in (role for role in IDENTIFIERS if role in self.settings["columns"]):
            with problems.collected():
                if column := self._column(self.settings["columns"][role], f"columns.{role}"):
                    identifiers[role] = column
        with problems.collected():
            self._flags()
        alive = np.zeros(len(self.table.rows), dtype=bool)
        with problems.collected():
            alive = self._status()
        with problems.collected():
            self.columns |= read_times(self.table, self.request, alive, self.findings)
        for name, own in self.settings["variables"].items():
            with problems.collected():
                self._variable(name, own)
        if self.settings.get("cause") and "dead" in self.columns:
            with problems.collected():
                self._cause(self.settings["cause"])
        problems.raise_any()
        frame = pd.DataFrame(self.columns, copy=False)
        return Records(self.table.name, frame, identifiers, self.findings, self.aliases, self.notes)

    def _column(self, names: str | Sequence[str], key: str) -> Column | None:
        names = [names] if isinstance(names, str) else names
        if key in self.optional and not any(map(self.table.find, names)):
            self.notes.append(
                f"{self.table.name}: has no column {names[0]!r}, so the preset's {key} is not used."
            )
            return None
        return self.table.column(names, f"registry.{key}")

    def _flags(self) -> None:
        for rule, reason in FLAGGED.items():
            own = self.settings["rules"].get(rule)
            if own and (column := self._column(own["column"], f"rules.{rule}")):
                self.findings.exclude(reason, self.findings.rows_with(column, own["values"]))

    def _status(self) -> Mask:
        """Returns who is known to be alive."""
        column = self.table.column(self.settings["columns"]["status"], "registry.columns.status")
        listed = self.settings["status"]
        groups = {name: listed.get(name, []) for name in ("alive", "dead", "unknown")}
        spellings = spellings_of(self.table, column, {})
        found = sort_codes(self.table, column, spellings, groups, "registry.status")
        known = [value for values in groups.values() for value in values]
        cure = "Add to registry.status: dead, alive or unknown."
        refuse_unlisted(self.table, column, spellings, found, known, cure)
        status = column.by_row(found)
        unknown = (status != 0) & (status != 1)
        rule = self.settings["rules"].get(
            "unknown_status", "exclude" if groups["unknown"] else "invalid"
        )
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

    def _variable(self, name: str, own: Mapping[str, Any]) -> None:
        if "from" in own:
            return
        if name == "sex":
            column: Column | None = self.table.column(
                self.settings["columns"]["sex"], "registry.columns.sex"
            )
        else:
            column = self._column(own.get("column", name), f"variables.{name}")
        if column is None:
            return
        for value in own.get("exclude", []):
            self.findings.exclude(f"{name} is {value}", self.findings.rows_with(column, [value]))
        if own.get("type") == "number" or "bands" in own:
            self.columns[name] = self._number(column, own)
            return
        key = f"registry.variables.{name}"
        self.columns[name], self.aliases[name] = read_levels(self.table, column, own, key)
        if own.get("in_life_table"):
            self.findings.reject(
                f"the life table needs {name}, which is missing",
                column,
                self.columns[name].codes < 0,
            )

    def _number(self, column: Column, own: Mapping[str, Any]) -> Floats:
        numbers = read_numbers(self.table, column, self.request)
        missing = has_no_value(column) | self.findings.rows_with(column, own.get("missing", []))
        self.findings.reject(
            "a number is expected",
            column,
            np.isnan(numbers) & ~missing,
            "list it under the variable's missing",
        )
        return np.where(missing, np.nan, numbers)

    def _cause(self, own: Mapping[str, Any]) -> None:
        if (column := self._column(own["column"], "cause")) is None:
            return
        spellings = spellings_of(self.table, column, own)
        groups = {name: own.get(name, []) for name in (*CAUSES, "missing")}
        # Ranges may nest: the cancer's codes within "other", and ill-defined codes within either.
        found = np.full(len(spellings), UNLISTED)
        for name in ("other", "cancer", "missing"):
            within = sort_codes(
                self.table, column, spellings, {name: groups[name]}, "registry.cause"
            )
            found = np.where(
                within == 0, list(groups).index(name), np.where(within == -1, -1, found)
            )
        if "other" not in own:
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
