"""Reads all the case files of a config into one table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import union_categoricals

from stagesurv.arrays import Integers, Mask
from stagesurv.columns import PATIENT_COLUMNS, WORKING_COLUMNS
from stagesurv.errors import InputError, Problems, suggest
from stagesurv.messages import Finding, Message
from stagesurv.messages.case_decoding import FILE_IS_A_COPY
from stagesurv.messages.case_file import SPELLINGS_JOINED
from stagesurv.reading.case_file import CaseFile, read_case_file
from stagesurv.reading.case_tables import fit_to_tables, read_case_tables, wanted_columns
from stagesurv.reading.checks.levels import LevelOrigins
from stagesurv.reading.checks.log import merge_across_files
from stagesurv.reading.checks.times import SET_LIVING_EXIT_DATE
from stagesurv.reading.code_audit import CodeAudit
from stagesurv.reading.code_warnings import (
    check_cause_codes,
    check_flag_codes,
    check_variable_codes,
)
from stagesurv.reading.levels import (
    Aliases,
    cut_into_bands,
    join_spellings,
    refuse_codes_beside_words,
)
from stagesurv.reading.table import Column, Request
from stagesurv.settings.base import as_written
from stagesurv.settings.registry import DateParts, Registry, Variable

# No variable may have one of these names.
TAKEN_NAMES = (*PATIENT_COLUMNS, *WORKING_COLUMNS, "row", "diagnosed")
# The config must name a column for exactly one role of each group. A preset may offer both.
RIVAL_ROLES = (("age", "birth_date"), ("exit_date", "follow_up"))
KEYS_ABOUT_LEVELS = ("labels", "levels", "other", "recode", "instead")
# A longer identifier is not a spelling of no value, nor a spreadsheet's error.
LONGEST_NO_VALUE = 16
# The key of `Cases.remainders` for the codes that count as another cause of death.
OTHER_CAUSES_KEY = "registry.cause.other"


class Identifiers(NamedTuple):
    """One kind of identifier, over all the files."""

    # By row, the position of its identifier in `distinct`, or -1 if it has none.
    number: Integers
    distinct: pd.Series


@dataclass
class Cases:
    """Every row of the case files, in the files' order, with what reading found."""

    # The config's settings, in which sex and the life table's variables are variables too.
    settings: Registry
    files: list[CaseFile]
    # The columns of stagesurv.columns, and the variables.
    frame: pd.DataFrame
    # For each categorical variable and each level, the other spellings that mean it.
    aliases: dict[str, Aliases] = field(default_factory=dict)
    # The variables whose levels `validate` is to check.
    level_origins: dict[str, LevelOrigins] = field(default_factory=dict)
    notes: list[Message] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    # For a key of the config that takes all the rest, the values that it took, commonest first.
    remainders: dict[str, list[tuple[str, int]]] = field(default_factory=dict)

    def excluded_rows(self) -> dict[Message, Mask]:
        """Return the rows that the config excludes by their codes, by reason."""
        return self._join_rows([file.log.excluded for file in self.files])

    def changed_rows(self) -> dict[Message, Mask]:
        """Return the rows in which reading filled in or changed a value, by reason."""
        return self._join_rows([file.log.changed for file in self.files])

    def identifiers(self, role: str) -> Identifiers | None:
        """Return the identifiers with the role "id", "patient" or "sequence".

        Return None unless every file has that column. An identifier is the same in every file,
        whether or not a program wrote ".0" after it. But with `ids_restart`, no two files share an
        "id".
        """
        if not all(role in file.identifiers for file in self.files):
            return None
        columns = [file.identifiers[role] for file in self.files]
        # The distinct values of each file's column, one file after another.
        text = pa.array(pd.concat([column.text for column in columns], ignore_index=True))
        if pc.any(pc.ends_with(text, ".0")).as_py():
            text = pc.replace_substring_regex(text, r"\.0$", "")
        if not isinstance(text, pa.ChunkedArray):
            text = pa.chunked_array([text])
        encoded = pc.dictionary_encode(text).combine_chunks()
        # Equal values get the same number, whichever file they are in.
        number_of_value = encoded.indices.to_numpy()
        distinct_identifiers = pd.Series(pd.arrays.ArrowStringArray(encoded.dictionary))
        if role == "id" and self.settings.ids_restart:
            value_counts = [len(column.text) for column in columns]
            file_of_value = np.repeat(np.arange(len(columns)), value_counts)
            # Each pair of a file and a value is made one number, and those are numbered from 0.
            value_count = len(distinct_identifiers)
            number_of_value, pairs = pd.factorize(file_of_value * value_count + number_of_value)
            distinct_identifiers = distinct_identifiers.iloc[pairs % value_count]

        numbers = []
        values_in_earlier_files = 0
        for file, column in zip(self.files, columns, strict=True):
            # `codes` has, by row, the position of the row's value among its file's values.
            number = number_of_value[column.codes + values_in_earlier_files]
            # A deleted record may have the identifier of the one that has replaced it.
            lacks_identifier = column.by_row(_is_no_identifier(column)) | file.is_no_case
            numbers.append(np.where(lacks_identifier, -1, number))
            values_in_earlier_files += len(column.text)
        return Identifiers(np.concatenate(numbers), distinct_identifiers)

    def _join_rows(self, by_file: Sequence[Mapping[Message, Mask]]) -> dict[Message, Mask]:
        """Join each file's rows by reason into rows of the whole table.

        `by_file` has one mapping for each file, whose masks cover that file's rows only.
        """
        reasons = dict.fromkeys(reason for rows_by_reason in by_file for reason in rows_by_reason)
        return {
            reason: np.concatenate(
                [
                    rows_by_reason.get(reason, np.zeros(file.row_count, dtype=bool))
                    for rows_by_reason, file in zip(by_file, self.files, strict=True)
                ]
            )
            for reason in reasons
        }


def read_cases(registry: Registry, life_table_by: Sequence[str], base: Path) -> Cases:
    """Read the case files, whose paths are relative to `base`. No row is dropped.

    `life_table_by` are the variables of the life table, which every patient must have. An
    InputError has the problems of all the files.
    """
    settings = _with_implied_variables(registry, life_table_by)
    Problems(_problems_in_settings(settings)).raise_any()

    # The audit records which codes of the config occur, and which values the config does not list.
    audit = CodeAudit(settings.preset)
    # The request says which columns to read from each file, and how.
    request = Request(wanted_columns(settings), "registry", settings)
    settings, tables = fit_to_tables(settings, read_case_tables(settings, request, base))
    problems = Problems()
    files = []
    for table in tables:
        with problems.collected():
            files.append(read_case_file(table, request, settings, audit))
    problems.raise_any()

    cases = Cases(settings, files, _join_files(files))
    cases.notes = [note for file in files for note in file.notes]
    for name, variable in settings.variables.items():
        if not variable.is_number and name in cases.frame:
            _settle_levels(cases, name, variable)
    _cut_bands(cases.frame, settings.variables)

    cases.warnings = merge_across_files(warning for file in files for warning in file.log.warnings)
    _audit_codes(cases, audit)
    cases.warnings += _warn_of_copied_files(files)
    notes_on_values = [note for file in files for note in file.log.notes]
    all_notes = [*cases.notes, *notes_on_values, *audit.notes_on_unused_codes()]
    cases.notes = list(dict.fromkeys(all_notes))
    return cases


def _with_implied_variables(registry: Registry, life_table_by: Sequence[str]) -> Registry:
    """Return the settings with sex and the life table's variables added to `variables`.

    The user need not list these. The life table's variables are also taken out of `optional`, the
    keys of a preset that a file may lack.
    """
    variables = dict.fromkeys(("sex", *life_table_by), Variable()) | registry.variables
    needed_keys = {f"variables.{name}" for name in life_table_by}
    return registry.but(
        variables={
            name: variable.but(in_life_table=name in life_table_by)
            for name, variable in variables.items()
        },
        optional=tuple(set(registry.optional) - needed_keys),
    )


def _problems_in_settings(settings: Registry) -> Iterator[str]:
    """Yield what is missing from the settings, or contradictory, once a preset has been applied."""
    yield from _problems_in_roles(settings)
    for name, variable in settings.variables.items():
        key = f"registry.variables.{name}"
        if name != "sex" and name in TAKEN_NAMES:
            yield f"{key}: that name is taken. Choose another, as in my_{name}: {{column: {name}}}."
        if not variable.is_number:
            continue
        if keys_about_levels := [part for part in KEYS_ABOUT_LEVELS if getattr(variable, part)]:
            yield f"{key}: a number has no {keys_about_levels[0]}. Remove that key."
        if variable.in_life_table:
            yield f"{key}: the life table is by it, so it needs levels. Use recode."


def _problems_in_roles(settings: Registry) -> Iterator[str]:
    """Yield what is missing from registry.columns and the keys that can stand in for a column."""
    columns = settings.columns
    # `optional` has the keys that only the preset gives.
    roles_of_user = [
        role for role in as_written(columns) if f"columns.{role}" not in settings.optional
    ]
    for roles in RIVAL_ROLES:
        if all(role in roles_of_user for role in roles):
            yield f"registry.columns: {' and '.join(roles)} are both given. Keep one."
    if not (columns.sex or settings.sex):
        yield (
            "registry.columns: sex is missing. Add it, or set registry.sex to female or male if "
            "all the patients are of one sex."
        )
    elif settings.sex and "sex" in roles_of_user:
        yield "registry: sex and columns.sex are both given. Keep one."
    if not (columns.age or columns.birth_date):
        yield "registry.columns: age or birth_date is missing. Add it."
    if not columns.diagnosis_date:
        yield "registry.columns: diagnosis_date is missing. Add it."

    if not columns.death_date:
        if not (columns.exit_date or columns.follow_up):
            yield "registry.columns: exit_date or follow_up is missing. Add it."
    elif columns.follow_up or isinstance(columns.exit_date, DateParts):
        yield "registry.columns.death_date: needs an exit_date in one column, for the living."
    elif not (columns.exit_date or settings.rules.living_exit_date):
        yield (
            "registry.columns.death_date: needs an exit_date for the living. Add that column, or "
            f"{SET_LIVING_EXIT_DATE}."
        )

    if columns.status:
        for status in ("dead", "alive"):
            if getattr(settings.status, status) is None:
                yield (
                    f"registry.status: the key {status!r} is missing. List the codes that mean it."
                )
    elif not columns.death_date:
        yield "registry.columns: status is missing. Add it, or name a column as death_date."
    elif settings.status.dead or settings.status.unknown:
        yield "registry.columns: status is missing, though registry.status has its codes. Add it."


def _join_files(files: list[CaseFile]) -> pd.DataFrame:
    """Return the patients of all the files as one new table, with their year of diagnosis."""
    sources = [file.source for file in files]
    columns: dict[str, Any] = {}
    for name in sources[0].patients:
        column_of_each_file = [source.patients[name] for source in sources]
        if isinstance(column_of_each_file[0].dtype, pd.CategoricalDtype):
            # An empty set of levels has no type of its own, and could not be joined to others.
            columns[name] = union_categoricals(
                [
                    part.cat.rename_categories(part.cat.categories.astype(object))
                    for part in column_of_each_file
                ]
            )
        else:
            columns[name] = np.concatenate(column_of_each_file)
    # The date and the year of diagnosis are the last columns.
    dates = columns.pop("diagnosis_date")
    years = np.where(np.isnat(dates), -1, dates.astype("M8[Y]").astype(np.int64) + 1970)
    columns["diagnosis_date"] = dates
    columns["diagnosis_year"] = years.astype(np.int32)
    return pd.DataFrame(columns, copy=False)


def _settle_levels(cases: Cases, name: str, variable: Variable) -> None:
    """Give a variable its final levels in `cases.frame`, and put their aliases in `cases`.

    A level's aliases are the other spellings that mean it. If the config does not list the levels,
    spellings of one level are joined across the files.
    """
    frame = cases.frame
    aliases_by_file = [file.aliases[name] for file in cases.files]
    new_spelling: dict[str, str] = {}
    if not variable.levels:
        levels_named_in_config = [*variable.recode, *variable.labels.values(), *variable.instead]
        if variable.other is not None:
            levels_named_in_config.append(variable.other)
        frame[name], new_spelling = join_spellings(
            frame[name].array, levels_named_in_config, is_sex=name == "sex"
        )
        # This is true if two old levels have become one.
        if len(set(new_spelling.values())) < len(new_spelling):
            cases.notes.append(SPELLINGS_JOINED(name=name))
        # The aliases show which codes have a label. But after a recode they are the recoded values,
        # and show nothing of the kind.
        aliases_from_labels = [] if variable.recode else aliases_by_file
        refuse_codes_beside_words(name, list(frame[name].cat.categories), aliases_from_labels)
    elif variable.ordinal:
        frame[name] = frame[name].cat.as_ordered()

    aliases: Aliases = {}
    for aliases_in_file in aliases_by_file:
        for level_in_file, spellings in aliases_in_file.items():
            level = new_spelling.get(level_in_file, level_in_file)
            aliases[level] = sorted({*aliases.get(level, []), *spellings} - {level})
    cases.aliases[name] = aliases


def _cut_bands(frame: pd.DataFrame, variables: Mapping[str, Variable]) -> None:
    """Put into the table each variable that the config cuts into bands, such as age groups.

    The numbers are taken before any is replaced by its bands, so two variables can be cut from one.
    """
    numbers = frame.select_dtypes("number")
    for name, variable in variables.items():
        if not variable.bands:
            continue
        cut_from = variable.from_ or name
        if cut_from not in numbers:
            raise InputError(
                f"registry.variables.{name}.from: {cut_from!r} is no number. "
                f"{suggest(cut_from, numbers)}"
            )
        frame[name] = cut_into_bands(numbers[cut_from], sorted(variable.bands))


def _audit_codes(cases: Cases, audit: CodeAudit) -> None:
    """Add to `cases` what the audit shows about the config's codes and the files' values.

    That is the warnings, the values that a key for all the rest took (`remainders`), and whether
    each variable's levels came from the config or from the data (`level_origins`).
    """
    settings, frame = cases.settings, cases.frame
    if settings.cause and "cause" in frame:
        cases.warnings += check_cause_codes(settings.cause, int(frame["dead"].sum()), audit)
        if settings.cause.other is None:
            cases.remainders[OTHER_CAUSES_KEY] = audit.unlisted_values("registry.cause")
    cases.warnings += check_flag_codes(settings, audit)
    for name, variable in settings.variables.items():
        if variable.is_number or name not in frame:
            continue
        if variable.other is not None:
            key = f"registry.variables.{name}"
            cases.remainders[f"{key}.other"] = audit.unlisted_values(key)
        # A variable that only the preset asks for (`optional`) may never be used, so it is checked
        # only if its levels are listed.
        if f"variables.{name}" not in settings.optional or variable.levels:
            warnings, origins = check_variable_codes(name, variable, frame[name], audit)
            cases.warnings += warnings
            cases.level_origins[name] = origins


def _warn_of_copied_files(files: list[CaseFile]) -> Iterator[Finding]:
    """Warn of a file with the same number of rows, total age and total follow-up as another.

    Without identifiers, nothing else would show that a wildcard took in a copy.
    """
    if len(files) == 1:
        return
    name_by_totals: dict[tuple[int, float, float], str] = {}
    for file in files:
        patients = file.source.patients
        # Sorting makes each sum the same in any order of the rows.
        total_age = float(np.nansum(np.sort(patients["age"])))
        total_follow_up = float(np.nansum(np.sort(patients["follow_up"])))
        totals = (file.row_count, total_age, total_follow_up)
        if totals in name_by_totals and file.row_count > 1:
            yield Finding(file.table.name, FILE_IS_A_COPY(file=name_by_totals[totals]))
        name_by_totals[totals] = file.table.name


def _is_no_identifier(column: Column) -> Mask:
    """Return which distinct values, such as NA, stand for no identifier.

    All the patients without an identifier would otherwise be taken for the same patient.
    """
    # Only short values that are not numbers are looked at, as there may be millions of others.
    text = pa.array(column.text)
    is_short = pc.binary_length(text).to_numpy() <= LONGEST_NO_VALUE
    suspect_positions = np.flatnonzero(is_short & ~np.asarray(pc.ascii_is_decimal(text)))
    suspect_values = replace(column, text=column.text.iloc[suspect_positions])
    is_no_identifier = column.is_declared_missing.copy()
    # These are the spellings of no value, and a spreadsheet's errors such as #REF!.
    is_no_identifier[suspect_positions] |= suspect_values.no_value | suspect_values.is_error
    return is_no_identifier
