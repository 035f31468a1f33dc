"""Find how the case files belong together, and make one table of them.

Files with the same header are stacked, and so are the sheets of a workbook. Files with different
headers are either years whose columns were renamed, or a table of patients and one of tumours. A
"check" is the text of a CHECK comment, which tells the user what to settle.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stagesurv.commands.drafting.lines import yaml_line
from stagesurv.errors import InputError, listed
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.profiling.people import could_identify
from stagesurv.profiling.roles import FileProfile
from stagesurv.profiling.timeline import MARGIN
from stagesurv.reading.case_tables import all_columns, stacked
from stagesurv.reading.formats import read_parts
from stagesurv.reading.formats.delimited import DELIMITERS
from stagesurv.reading.joining import NO_PARTNER, partners
from stagesurv.reading.table import Request, Table, normalised_name
from stagesurv.settings.registry import Join, Registry
from stagesurv.settings.sources import ALL_SHEETS, Source

# No config can do with fewer columns than the first. A table to be joined needs a key and one more.
MIN_COLUMNS, MIN_COLUMNS_TO_JOIN = 3, 2
WHOLE_DATE = re.compile(r"\d{1,4}([-./])\d{1,2}\1\d{2,4}( .*)?")
# A first row is a patient's if this many columns have their name among their values.
MIN_NAMES_AMONG_VALUES = 3
# A key finds a patient for at least this share of the tumours. Another key to the same column of
# the patients is tried too if it comes this near to it.
MIN_SHARE_JOINED = 0.7
MARGIN_OF_KEYS = 0.02
MAX_KEYS_TRIED = 4


class _Key(NamedTuple):
    """A pair of columns that could link the tumours to the patients."""

    in_tumours: str
    in_patients: str
    share_joined: float
    # Serial numbers find a partner among any other serial numbers, so that shows little.
    is_serial_number: bool

    @property
    def names(self) -> tuple[str, ...]:
        """The value of `registry.join.key`, which has one name if both columns have it."""
        return tuple(dict.fromkeys((self.in_tumours, self.in_patients)))


class CaseFiles:
    """The case files as one table.

    Attributes:
        table: All the rows and columns. A column that was renamed has its commonest name.
        parts: The files and sheets that are stacked in it.
    """

    def __init__(self, files: list[Path], paths: list[str]) -> None:
        """Read the files. `paths` are the same files, as the config is to name them."""
        self._path_by_file = dict(zip(files, paths, strict=True))
        self._join_line = ""
        # For a column that some files name otherwise, those names.
        self._other_names: dict[str, list[str]] = {}
        request = Request(None, "registry", Source(sheet=ALL_SHEETS))
        self._parts_by_file = {file: read_parts(file, request) for file in files}
        self.parts = [part for parts in self._parts_by_file.values() for part in parts]
        for part in self.parts:
            _refuse_unusable(part, MIN_COLUMNS if len(files) == 1 else MIN_COLUMNS_TO_JOIN)
        self._reads_all_sheets = any(
            len(parts) > 1 and file.suffix.lower() != ".zip"
            for file, parts in self._parts_by_file.items()
        )

        parts_by_header: dict[frozenset[str], list[Table]] = {}
        for part in self.parts:
            header = frozenset(normalised_name(column.name) for column in part.columns)
            parts_by_header.setdefault(header, []).append(part)
        tables = sorted(map(stacked, parts_by_header.values()), key=lambda table: -len(table.rows))
        self.table = tables[0]
        if len(tables) > 1:
            profiles = [FileProfile(table) for table in tables]
            if not self._join(tables, profiles):
                self._stack_renamed(tables, profiles)

    def lines(self) -> Iterator[str]:
        """Yield the keys under `registry` that say which files to read."""
        paths = list(self._path_by_file.values())
        yield yaml_line(1, "path", paths[0] if len(paths) == 1 else paths, self._check_of_parts())
        if self._reads_all_sheets:
            yield f"{yaml_line(1, 'sheet', ALL_SHEETS)}   # every sheet that has these columns"
        if self._join_line:
            yield self._join_line

    def _check_of_parts(self) -> str:
        """Return a check if a file's sheets or packed files differ by more than a year in name.

        One of them may hold rejected records, or a copy of the others.
        """
        for file in self._path_by_file:
            names = [part.name for part in self._parts_by_file[file]]
            if len({re.sub(r"\d{4}", "", name) for name in names}) > 1:
                return f"{listed(names)} are stacked; do all of them hold cases to count?"
        return ""

    def name_in_config(self, column: ColumnProfile) -> str | list[str]:
        """Return a column's name, or all its names if the files differ."""
        other_names = self._other_names.get(column.name)
        return [column.name, *other_names] if other_names else column.name

    def checks_of_names(self, *columns: ColumnProfile) -> list[str]:
        """Return a check for each of these columns that was matched to another file's."""
        return [
            f"{' and '.join(self._other_names[column.name])} elsewhere is taken as {column.name}"
            for column in columns
            if column.name in self._other_names
        ]

    def restarts_in_each_part(self, column: ColumnProfile) -> bool:
        """Return whether a column repeats between the files or sheets, but within none."""
        if len(self.parts) < 2 or column.distinct_count >= column.column.counts.sum():
            return False
        names = [column.name, *self._other_names.get(column.name, [])]
        in_parts = [part.first_of(names) for part in self.parts]
        return all(in_part and in_part.counts.max() == 1 for in_part in in_parts)

    def _join(self, tables: Sequence[Table], profiles: Sequence[FileProfile]) -> bool:
        """Join a table of patients to the tumours, if that is what there is. Return whether."""
        if len(tables) != 2 or all(profile.timeline.is_complete for profile in profiles):
            return False
        # The tumours are the table with sites or stages, or else the one without sex.
        order = sorted(range(2), key=lambda number: _likeness_to_patients(profiles[number]))
        for tumours, patients in (order, order[::-1]):
            files = [
                file for file, parts in self._parts_by_file.items() if parts[0] is tables[patients]
            ]
            keys = _possible_keys(profiles[tumours], profiles[patients])
            if files and keys:
                self._join_by_best_key(files[0], keys)
                return True
        return False

    def _join_by_best_key(self, patients_file: Path, keys: Sequence[_Key]) -> None:
        """Join by the key that makes the records hang together, of several that link as many."""
        patients_path = self._path_by_file.pop(patients_file)
        self.parts = [part for file in self._path_by_file for part in self._parts_by_file[file]]
        tables = {}
        for key in keys:
            settings = Registry(
                path=tuple(str(file.resolve()) for file in self._path_by_file),
                join=Join(path=(str(patients_file.resolve()),), key=key.names),
                sheet=ALL_SHEETS if self._reads_all_sheets else None,
            )
            tables[key] = all_columns(settings, Path())

        def fit(key: _Key) -> float:
            diagnosis = FileProfile(tables[key]).timeline.diagnosis
            return diagnosis.chosen.fit if diagnosis else 0.0

        fits = {key: fit(key) if len(keys) > 1 else 0.0 for key in keys}
        best_key = max(keys, key=lambda key: round(fits[key], 1))
        # Tumours without a partner lower a key's fit, but do not show that it is the wrong key.
        rivals = [
            key
            for key in keys
            if key != best_key and fits[key] / key.share_joined >= fits[best_key] - MARGIN
        ]
        self.table = tables[best_key]
        check = ""
        if rivals:
            check = f"the key may also be {' or '.join(' = '.join(key.names) for key in rivals)}"
        names = list(best_key.names)
        join = {"path": patients_path, "key": names[0] if len(names) == 1 else names}
        self._join_line = yaml_line(1, "join", join, check)

    def _stack_renamed(self, tables: Sequence[Table], profiles: Sequence[FileProfile]) -> None:
        """Stack the tables, after giving each role's columns their names in the first table."""
        first_table, first_profile = tables[0], profiles[0]
        renamed_tables = [first_table]
        for table, profile in zip(tables[1:], profiles[1:], strict=True):
            new_names = _names_in_first_table(table, profile, first_table, first_profile)
            for other_name, name in new_names.items():
                self._other_names.setdefault(name, []).append(other_name)
            renamed_columns = [
                replace(column, name=new_names.get(column.name, column.name))
                for column in table.columns
            ]
            renamed_tables.append(replace(table, columns=renamed_columns))
        self.table = stacked(renamed_tables)


def _names_in_first_table(
    table: Table, profile: FileProfile, first_table: Table, first_profile: FileProfile
) -> dict[str, str]:
    """Return, for each column of a table that was renamed, its name in the first table."""
    lacking = [column.name for column in first_table.columns if not table.find(column.name)]
    new = [column.name for column in table.columns if not first_table.find(column.name)]
    by_role = {}
    for role, columns in first_profile.used.items():
        for first, other in zip(columns, profile.used.get(role, []), strict=False):
            if first.name in lacking and other.name in new:
                by_role[other.name] = first.name
    if len(new) != len(lacking):
        return by_role
    by_place = dict(zip(new, lacking, strict=True))
    # If the roles have all kept their places, the other columns are taken to have too.
    if by_role and by_role.items() <= by_place.items():
        return by_place
    # The roles of a table with few rows may be misjudged. One new name in the old place needs none.
    header = [by_place.get(column.name, column.name) for column in table.columns]
    is_same_header = header == [column.name for column in first_table.columns]
    return by_place if len(new) == 1 and is_same_header else by_role


def _refuse_unusable(table: Table, min_columns: int) -> None:
    """Stop at a file whose rows would be taken for names or codes, and so get into the draft."""
    if len(table.columns) < min_columns:
        count = "one column" if len(table.columns) == 1 else f"{len(table.columns)} columns"
        raise InputError(
            f"{table.name}: seems to have only {count}. The delimiters that can be read are "
            f"{', '.join(DELIMITERS)}. Export it with one of them."
        )
    has_date = any(WHOLE_DATE.fullmatch(column.name) for column in table.columns)
    if has_date or _has_names_among_values(table):
        sign = "a date" if has_date else "values that other rows have too"
        raise InputError(
            f"{table.name}: its first row has {sign}, so it seems to be a patient. Add a row with "
            "the names of the columns."
        )


def _has_names_among_values(table: Table) -> bool:
    """Return whether several columns are named like one of their values, such as F or C50."""
    # A header that is repeated further down gives every column the same count, and so counts once.
    row_counts = {
        int(column.counts[(column.text == column.name).to_numpy(bool)].sum())
        for column in table.columns
    }
    return len(row_counts - {0}) >= MIN_NAMES_AMONG_VALUES


def _likeness_to_patients(profile: FileProfile) -> tuple[bool, ...]:
    """Return a key by which the table of patients is the greater, with the surest sign first."""
    return (
        not (profile.site_names or (profile.site_codes and profile.site_codes.is_confirmed)),
        not (profile.morphology or (profile.stage and profile.stage.value.is_written_as_stage)),
        bool(profile.sex and profile.sex.is_confirmed),
        not profile.site_codes,
    )


def _possible_keys(tumours: FileProfile, patients: FileProfile) -> list[_Key]:
    """Return the pairs of columns that find a patient for most tumours, the likeliest first."""
    unique_columns = [
        column
        for column in filter(could_identify, patients.columns)
        if column.column.counts[~column.column.no_value].max() == 1
    ]
    keys = []
    for in_patients in unique_columns:
        shares = {
            column.name: float(np.mean(partners(column.sample, in_patients.column) != NO_PARTNER))
            for column in filter(could_identify, tumours.columns)
        }
        least_share = max(MIN_SHARE_JOINED, max(shares.values(), default=0) - MARGIN_OF_KEYS)
        keys += [
            _Key(name, in_patients.name, share, in_patients.is_serial_number)
            for name, share in shares.items()
            if share >= least_share
        ]
    return sorted(keys, key=lambda key: (key.is_serial_number, len(key.names)))[:MAX_KEYS_TRIED]
