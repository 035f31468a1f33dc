"""Age, diagnosis date and follow-up, from whichever columns and units a file has."""

from typing import Any

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError, Problems
from stagesurv.reading.date_filling import fill_birth, fill_diagnosis, fill_exit
from stagesurv.reading.dates import UNKNOWN_PARTS, Span, month_number, read_dates, span_of
from stagesurv.reading.findings import Findings
from stagesurv.reading.numbers import has_no_value, read_numbers
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.base import as_written
from stagesurv.settings.registry import DateParts, Registry

OLDEST = 125
DATES = {"birth_date": "birth date", "diagnosis_date": "diagnosis date", "exit_date": "exit date"}
NUMBERS = {"age": "age", "follow_up": "follow-up time"}
DEFAULT_UNITS = {"age": "years", "follow_up": "days"}
PER_YEAR = {"days": DAYS_PER_YEAR, "months": 12.0, "years": 1.0}


def read_times(
    table: Table, request: Request, settings: Registry, alive: Mask, findings: Findings
) -> dict[str, Floats]:
    """`age` and `follow_up` in years, and `diagnosed` in days since 1970."""
    return _Times(table, request, settings, alive, findings).read()


class _Times:
    def __init__(
        self, table: Table, request: Request, settings: Registry, alive: Mask, findings: Findings
    ) -> None:
        self.table, self.request, self.alive, self.findings = table, request, alive, findings
        self.settings = settings
        self.roles = {
            role: own for role in DATES | NUMBERS if (own := getattr(settings.columns, role))
        }
        self.numbers = [role for role in NUMBERS if role in self.roles]
        self.columns: dict[str, Column] = {}
        self.parts: dict[str, dict[str, Column]] = {}
        problems = Problems()
        for role, names in self.roles.items():
            with problems.collected():
                key = f"registry.columns.{role}"
                if isinstance(names, DateParts):
                    self.parts[role] = {
                        part: table.column(own, key) for part, own in as_written(names).items()
                    }
                self.columns[role] = (
                    self.parts[role]["year"] if role in self.parts else table.column(names, key)
                )
        problems.raise_any()

    def read(self) -> dict[str, Floats]:
        problems, years, spans = Problems(), {}, {}
        for role in self.numbers:
            with problems.collected():
                years[role] = self._years(role)
        with problems.collected():
            spans = self._dates()
        problems.raise_any()

        diagnosed = fill_diagnosis(
            spans["diagnosis_date"], spans.get("birth_date"), spans.get("exit_date")
        )
        if "birth_date" in spans:
            years["age"] = (diagnosed - fill_birth(spans["birth_date"], diagnosed)) / DAYS_PER_YEAR
        if "exit_date" in spans:
            years["follow_up"] = (
                fill_exit(spans["exit_date"], diagnosed) - diagnosed
            ) / DAYS_PER_YEAR
        age, follow_up = years["age"], years["follow_up"]
        self._check_units(years, diagnosed)
        start = self.columns.get("age") or self.columns["birth_date"]
        end = self.columns.get("follow_up") or self.columns["exit_date"]
        self.findings.reject("the age at diagnosis is negative", start, age < 0)
        self.findings.reject(f"the age at diagnosis is over {OLDEST}", start, age > OLDEST)
        self.findings.reject("follow-up ends before diagnosis", end, follow_up < 0)
        self.findings.reject(f"follow-up ends after age {OLDEST}", end, age + follow_up > OLDEST)
        return {"age": age, "follow_up": follow_up, "diagnosed": diagnosed}

    def _unknown(self, role: str) -> Mask:
        """Rows with a code that the config lists as unknown. They are excluded, and counted."""
        listed = getattr(self.settings.unknown, role)
        rows = self.findings.rows_with(self.columns[role], listed)
        if listed:
            self.findings.exclude(f"unknown {(DATES | NUMBERS)[role]}", rows)
        return rows

    def _reject_unread(self, role: str, values: Floats, kind: str) -> None:
        column, name = self.columns[role], (DATES | NUMBERS)[role]
        blank = has_no_value(column)
        cure = f"list it under registry.unknown.{role}"
        self.findings.reject(f"the {name} is not {kind}", column, np.isnan(values) & ~blank, cure)
        cure = "set registry.rules.living_exit_date" if role == "exit_date" else ""
        self.findings.reject(f"the {name} is missing", column, np.isnan(values) & blank, cure)

    def _years(self, role: str) -> Floats:
        column, unit = (
            self.columns[role],
            getattr(self.settings.units, role) or DEFAULT_UNITS[role],
        )
        numbers = np.where(
            self._unknown(role), np.nan, read_numbers(self.table, column, self.request)
        )
        self._reject_unread(role, numbers, "a number")
        if not column.is_typed:
            open_ended = column.by_row(column.text.str.contains(r"\d\+").to_numpy(bool))
            self.findings.change(f"open-ended {NUMBERS[role]} taken at its lower limit", open_ended)
        half = 0.5 if unit.startswith("completed_") else 0.0
        return (
            np.where(numbers < 0, numbers, numbers + half)
            / PER_YEAR[unit.removeprefix("completed_")]
        )

    def _dates(self) -> dict[str, Span]:
        roles = [role for role in DATES if role in self.roles]
        unknown = {role: self._unknown(role) for role in roles}
        whole = [role for role in roles if role not in self.parts]
        columns = [self.columns[role].blanked(unknown[role]) for role in whole]
        spans = dict(zip(whole, read_dates(self.table, columns, self.settings.dates), strict=True))
        spans |= {role: self._joined(parts) for role, parts in self.parts.items()}
        if (end := self.settings.rules.living_exit_date) and "exit_date" in spans:
            open_ = self.alive & has_no_value(self.columns["exit_date"])
            day, span = np.datetime64(end, "D").astype(float), spans["exit_date"]
            spans["exit_date"] = Span(
                np.where(open_, day, span.first), np.where(open_, day, span.last)
            )
            self.findings.change(f"alive with no exit date, followed to {end}", open_)
        for role, span in spans.items():
            self._reject_unread(role, span.first, "a date")
            self.findings.change(f"partial {DATES[role]} filled in", span.is_partial)
        return spans

    def _joined(self, columns: dict[str, Column]) -> Span:
        parts: dict[str, Any] = {
            part: np.full(len(self.table.rows), np.nan) for part in ("month", "day")
        }
        for part, column in columns.items():
            numbers = read_numbers(self.table, column, self.request)
            if part == "month":
                named = [
                    month_number(own[0]) or np.nan
                    for own in column.spellings(self.table.place(column))
                ]
                numbers = np.where(np.isnan(numbers), column.by_row(np.array(named)), numbers)
            unknown = has_no_value(column) | np.isin(numbers, UNKNOWN_PARTS)
            # -1 is no month or day, so text that is not one makes the date invalid.
            parts[part] = np.where(unknown, np.nan, np.nan_to_num(numbers, nan=-1))
        return span_of(parts["year"], parts["month"], parts["day"])

    def _check_units(self, years: dict[str, Floats], diagnosed: Floats) -> None:
        """A wrong unit makes every number wrong, yet each row may look possible."""
        for role in self.numbers:
            values = years[role][~np.isnan(years[role])]
            stated = getattr(self.settings.units, role)
            if not len(values):
                continue
            problem = ""
            if np.mean(values > OLDEST) > 0.2 or (
                role == "follow_up" and np.mean(years["age"] + years[role] > OLDEST) > 0.2
            ):
                problem = f"reaches {values.max():,.0f} years"
            elif (
                role == "age"
                and stated
                and stated != "years"
                and len(values) > 20
                and values.max() < 130 / PER_YEAR[stated.removeprefix("completed_")] < 12
            ) or (role == "follow_up" and not stated and _is_too_short(values, diagnosed)):
                problem = f"is never over {values.max():.1f} years"
            if problem:
                raise InputError(
                    f"{self.table.place(self.columns[role])}: read in "
                    f"{stated or DEFAULT_UNITS[role]}, "
                    f"the {NUMBERS[role]} {problem}. Set registry.units.{role} to its unit: days, "
                    "months, completed_months or years."
                )


def _is_too_short(follow_up: Floats, diagnosed: Floats) -> bool:
    known = diagnosed[~np.isnan(diagnosed)]
    span = np.ptp(known) / DAYS_PER_YEAR if len(known) else 0.0
    return len(follow_up) > 20 and follow_up.max() < np.clip(span / 8, 0.75, 1.5)
