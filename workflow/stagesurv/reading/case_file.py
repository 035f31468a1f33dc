"""Reads one case file into typed columns, and logs what is wrong with each row.

A "role" is what a column holds, by its key under registry.columns, such as "status". The `request`
says which columns to read and how, the `audit` records which codes of the config the files have,
and the `log` collects the rows that are excluded, changed or invalid. A preset, such as "seer", is
a ready-made part of the config.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError, Problems
from stagesurv.messages import Message
from stagesurv.messages.case_decoding import IN_SITU_BLADDER_LEFT_OUT
from stagesurv.messages.case_file import (
    EXCLUDED_BY_CONFIG,
    HAS_EXCLUDED_CODE,
    LIFE_TABLE_VARIABLE_MISSING,
    NOT_A_PATIENT,
    NUMBER_EXPECTED,
    PRESET_COLUMN_ABSENT,
    TAKEN_FROM_FURTHER_COLUMN,
    UNKNOWN_VITAL_STATUS,
)
from stagesurv.messages.layouts import NO_ROW_OF_PATIENT
from stagesurv.profiling.rivals import best_first
from stagesurv.reading.case_tables import IDENTIFIER_ROLES
from stagesurv.reading.checks.log import SourceColumn, SourceLog
from stagesurv.reading.checks.patients import PatientSource
from stagesurv.reading.code_audit import CodeAudit
from stagesurv.reading.coded_column import CodedColumn
from stagesurv.reading.conditions import REASON_BY_FLAG_RULE, ConditionMatcher, exclude_flagged
from stagesurv.reading.levels import Aliases, first_with_value, read_levels
from stagesurv.reading.numbers import distinct_numbers
from stagesurv.reading.outcomes import read_cause, read_status, status_from_death_dates
from stagesurv.reading.stray_rows import find_stray_rows
from stagesurv.reading.table import Column, Request, Table
from stagesurv.reading.times import TimesReader
from stagesurv.settings.registry import DateParts, Registry, Variable

# Built-in reasons for excluding a row, by their text. A rule under registry.rules.exclude that has
# such a text as its name is counted together with that reason.
USUAL_REASONS = {
    str(reason): reason for reason in (*REASON_BY_FLAG_RULE.values(), UNKNOWN_VITAL_STATUS())
}


@dataclass(frozen=True)
class CaseFile:
    """One case file as it was read. No row has been dropped."""

    # The file's text, with the cells of its stray rows emptied.
    table: Table
    # Its patients as typed columns, with what `validate` needs to know of them.
    source: PatientSource
    # The columns of identifiers that it has, by their roles: "id", "patient" and "sequence".
    identifiers: dict[str, Column]
    # For each categorical variable, the spellings that its levels have in this file.
    aliases: dict[str, Aliases]
    log: SourceLog
    # Notes on the file as a whole. Those on its values are in the log.
    notes: list[Message]
    # The rows that a rule with the key `first` excludes, such as deleted records.
    is_no_case: Mask

    @property
    def row_count(self) -> int:
        """The number of rows that were read."""
        return len(self.table.rows)


def read_case_file(
    table: Table, request: Request, settings: Registry, audit: CodeAudit
) -> CaseFile:
    """Decode the text of one case file. An InputError has all the problems that were found."""
    age_names = settings.columns.age
    # `optional` has the keys that only a preset gives. The user's list keeps its order.
    if "columns.age" in settings.optional and isinstance(age_names, tuple):
        most_exact_first = tuple(best_first(table, age_names, "age"))
        settings = settings.but(columns=settings.columns.but(age=most_exact_first))
    return _CaseFileReader(table, request, settings, audit).read()


class _CaseFileReader:
    """Holds what has been decoded so far, while one file is read."""

    def __init__(
        self, table: Table, request: Request, settings: Registry, audit: CodeAudit
    ) -> None:
        self.table = table
        self.request = request
        self.settings = settings
        self.audit = audit
        self.log = SourceLog(warnings=list(table.warnings))
        self.notes = list(table.notes)
        self.is_stray = np.zeros(len(table.rows), dtype=bool)
        self.is_no_case = np.zeros(len(table.rows), dtype=bool)
        # The typed columns, by their names in the table of patients.
        self.typed_columns: dict[str, Any] = {}
        self.aliases: dict[str, Aliases] = {}
        # Each categorical variable before any recoding. It is None if only the preset asks for the
        # variable, and the file lacks it.
        self.coded_variables: dict[str, CodedColumn | None] = {}
        self.number_columns: dict[str, SourceColumn] = {}

    def read(self) -> CaseFile:
        """Read every column that the config names."""
        problems = Problems()
        # Stray rows go first, or their text would be read as codes. If this step lacks a column,
        # the step that reads that column reports it below.
        with suppress(InputError):
            self._empty_stray_rows()
        if self.table.lacks_patient is not None:
            self.log.mark_excluded(NO_ROW_OF_PATIENT(), self.table.lacks_patient)
        identifiers = {}
        for role in IDENTIFIER_ROLES:
            names = getattr(self.settings.columns, role)
            with problems.collected():
                if names and (column := self._find_column(names, f"columns.{role}")):
                    identifiers[role] = column
        for rule in REASON_BY_FLAG_RULE:
            with problems.collected():
                self._read_flag(rule)
        self._read_outcome_and_times(problems)
        for name, variable in self.settings.variables.items():
            with problems.collected():
                self._read_variable(name, variable)
        problems.raise_any()

        # A condition may name any variable, so all must have been read.
        self._apply_conditions()
        if self.settings.preset in ("seer", "naaccr_xml"):
            self._warn_of_in_situ_bladder()
        self._count_excluded_stray_rows_apart()
        source = PatientSource(
            self.table.name,
            pd.DataFrame(self.typed_columns, copy=False),
            status_column=self.table.locate(self._status_column()),
            diagnosis_column=self.table.locate(self._column_with_role("diagnosis_date")),
            number_columns=self.number_columns,
            invalid=self.log.invalid,
            last_row_number=int(self.table.rows[-1]),
        )
        return CaseFile(
            self.table, source, identifiers, self.aliases, self.log, self.notes, self.is_no_case
        )

    def _find_column(self, names: str | Sequence[str], key: str) -> Column | None:
        """Return the column that `registry.<key>` names. `names` are the names that it may have.

        If only the preset asks for the column and the file lacks it, add a note and return None.
        """
        names = [names] if isinstance(names, str) else names
        # `optional` has the keys that only the preset asks for.
        if key in self.settings.optional and not self.table.first_of(names):
            note = PRESET_COLUMN_ABSENT(file=self.table.name, column=repr(names[0]), key=key)
            self.notes.append(note)
            return None
        return self.table.column(names, f"registry.{key}")

    def _column_with_role(self, role: str) -> Column:
        """Return the column that `registry.columns.<role>` names.

        For a date that is split over several columns, return the column of its year.
        """
        names = getattr(self.settings.columns, role)
        if isinstance(names, DateParts):
            names = names.year
        return self.table.column(names, f"registry.columns.{role}")

    def _status_column(self) -> Column:
        """Return the column that shows who is dead. Without a status, it is the date of death."""
        return self._column_with_role("status" if self.settings.columns.status else "death_date")

    def _empty_stray_rows(self) -> None:
        """Log totals, notes and repeated headers as invalid, and blank their cells.

        Their text would otherwise be taken for codes, and the errors would hide what they are.
        """
        diagnosis = self._column_with_role("diagnosis_date")
        sex = None if self.settings.sex else self._column_with_role("sex")
        for reason, column, rows in find_stray_rows(self.table, diagnosis, sex):
            self.log.mark_invalid(
                reason, self.table.locate(column), rows, "delete it from the file"
            )
            self.is_stray |= rows
        if self.is_stray.any():
            columns = [column.emptied(self.is_stray) for column in self.table.columns]
            self.table = replace(self.table, columns=columns)

    def _count_excluded_stray_rows_apart(self) -> None:
        """Give the stray rows that a rule excludes a reason of their own.

        A stray row is a total, a note or a repeated header. It does no harm once it is excluded,
        but must not be counted as, say, a patient of unknown status.
        """
        rows_by_reason = self.log.excluded
        if self.is_stray.any() and rows_by_reason:
            is_excluded_stray = self.is_stray & np.logical_or.reduce(list(rows_by_reason.values()))
            patients_by_reason = {
                reason: rows & ~is_excluded_stray for reason, rows in rows_by_reason.items()
            }
            self.log.excluded = {NOT_A_PATIENT(): is_excluded_stray} | patients_by_reason

    def _read_flag(self, rule: str) -> None:
        """Exclude the rows that a rule such as "autopsy" flags, if the config has that rule."""
        flag = getattr(self.settings.rules, rule)
        if flag and (column := self._find_column(flag.column, f"rules.{rule}")):
            exclude_flagged(rule, flag, CodedColumn(self.table, column), self.log, self.audit)

    def _read_outcome_and_times(self, problems: Problems) -> None:
        """Read the status, the times and the cause of death, and add their errors to `problems`."""
        # If the status cannot be read, the times are still looked at.
        alive = dead = np.zeros(len(self.table.rows), dtype=bool)
        with problems.collected():
            column = self._status_column()
            if self.settings.columns.status:
                status = CodedColumn(self.table, column)
                alive, dead = read_status(status, self.settings, self.log, self.audit)
            else:
                dead = status_from_death_dates(
                    self.table, column, self.settings, self.log, self.audit
                )
                alive = ~dead
            self.typed_columns["dead"] = dead
        with problems.collected():
            timeline = TimesReader(
                self.table, self.request, self.settings, alive, dead, self.log, self.audit
            ).read()
            self.typed_columns["age"] = timeline.age
            self.typed_columns["follow_up"] = timeline.follow_up
            self.typed_columns["diagnosis_date"] = _as_dates(timeline.diagnosis_day)
        cause = self.settings.cause
        # Only the dead have a cause, so it can be read only if the status could be.
        if cause and "dead" in self.typed_columns:
            with problems.collected():
                if cause_column := self._find_column(cause.column, "cause"):
                    coded = CodedColumn(self.table, cause_column)
                    self.typed_columns["cause"] = read_cause(
                        coded, cause, alive, dead, self.log, self.audit
                    )

    def _read_variable(self, name: str, variable: Variable) -> None:
        """Read one variable into `typed_columns`, as numbers or as levels."""
        if variable.from_:
            # It is cut into bands from another variable, once all the files are joined.
            return
        column_names = variable.column or name
        column: Column | None
        if name == "sex":
            column = self._column_with_role("sex")
        else:
            column = self._find_column(column_names, f"variables.{name}")
        if column is None:
            self.coded_variables[name] = None
            return
        if variable.is_number:
            self.typed_columns[name] = self._read_number_variable(name, variable, column)
            return

        # With several columns, a row that has no value in one, or a code of `next_column_if`, takes
        # the value of the next column.
        if variable.next_column_if and not isinstance(column_names, str):
            columns = list(filter(None, map(self.table.find, column_names)))
            column, is_from_later_column = first_with_value(
                self.table, columns, variable.next_column_if
            )
            self.log.mark_changed(TAKEN_FROM_FURTHER_COLUMN(name=name), is_from_later_column)
        coded = CodedColumn(self.table, column, variable, is_sex=name == "sex")
        self.coded_variables[name] = coded
        levels, self.aliases[name] = read_levels(name, coded, variable, self.log, self.audit)
        self.typed_columns[name] = levels
        if variable.in_life_table:
            reason = LIFE_TABLE_VARIABLE_MISSING(name=name)
            self.log.mark_invalid(reason, coded.source_column, levels.isna())

    def _read_number_variable(self, name: str, variable: Variable, column: Column) -> Floats:
        """Return a variable's number by row, with NaN for its missing and excluded codes."""
        key = f"registry.variables.{name}"
        # Each array here has one element for each distinct value, until `by_row` is applied.
        is_listed = self.audit.find_listed_values(f"{key}.missing", variable.missing, column)
        for code in variable.exclude:
            is_code = self.audit.find_listed_values(f"{key}.exclude", [code], column)
            reason = HAS_EXCLUDED_CODE(name=name, code=str(code))
            self.log.mark_excluded(reason, column.by_row(is_code))
            is_listed |= is_code
        numbers = np.where(is_listed, np.nan, distinct_numbers(self.table, column, self.request))
        is_text = np.isnan(numbers) & ~is_listed & ~column.no_value
        source_column = self.table.locate(column)
        remedy = f"list it under {key}.missing"
        self.log.mark_invalid(NUMBER_EXPECTED(), source_column, column.by_row(is_text), remedy)
        self.number_columns[name] = source_column
        return column.by_row(numbers)

    def _apply_conditions(self) -> None:
        """Apply the parts of the config that test several variables of a row together.

        These are registry.rules.exclude, and each variable's key `instead`, which gives a level to
        the rows that meet a condition, whatever their code.
        """
        matcher = ConditionMatcher(self.coded_variables, self.log, self.audit)
        first_reasons = []
        for rule_name, exclusion in self.settings.rules.exclude.items():
            # The user switches off a preset's rule by setting it to null.
            if exclusion is None:
                continue
            rows = matcher.rows_excluded_by(exclusion, f"registry.rules.exclude.{rule_name}")
            if rows is not None:
                reason = USUAL_REASONS.get(rule_name, EXCLUDED_BY_CONFIG(reason=rule_name))
                self.log.mark_excluded(reason, rows)
                if exclusion.first:
                    first_reasons.append(reason)
                    self.is_no_case |= rows
        # A row is counted under the first reason that it has.
        excluded = self.log.excluded
        self.log.excluded = {reason: excluded[reason] for reason in first_reasons} | excluded
        for name, variable in self.settings.variables.items():
            if self.coded_variables.get(name) is None:
                continue
            for level, condition in variable.instead.items():
                rows = matcher.rows_meeting(condition, f"registry.variables.{name}.instead.{level}")
                if rows is not None and rows.any():
                    self._set_level(name, level, rows)

    def _set_level(self, name: str, level: str, rows: Mask) -> None:
        """Give these rows a level of a variable, and add that level if it is new."""
        if level not in self.typed_columns[name].categories:
            self.typed_columns[name] = self.typed_columns[name].add_categories(level)
        self.typed_columns[name][rows] = level

    def _warn_of_in_situ_bladder(self) -> None:
        """Warn if SEER's in situ bladder tumours are excluded along with all others in situ.

        SEER keeps in situ tumours of the bladder (C67), and of no other site. One list of levels
        for all sites cannot do that.
        """
        stage = self.coded_variables.get("stage")
        site = self.coded_variables.get("topography")
        in_situ = self.log.excluded.get(HAS_EXCLUDED_CODE(name="stage", code="In situ"))
        if stage and site and in_situ is not None:
            in_bladder = in_situ & site.rows_with(["C67"])
            self.log.warn_of_rows(stage.source_column, IN_SITU_BLADDER_LEFT_OUT(), in_bladder)


def _as_dates(days: Floats) -> np.ndarray:
    """Return days since 1970 as the dates of the table of patients, with NaT for NaN."""
    dates = np.nan_to_num(days).astype(np.int64).astype("M8[D]").astype("M8[s]")
    dates[np.isnan(days)] = np.datetime64("NaT")
    return dates
