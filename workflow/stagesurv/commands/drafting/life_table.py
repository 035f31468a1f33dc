"""Draft the key `life_table`, and try it on the files before it is written.

The axes of a life table are its columns of age, year and sex. Its values are of one kind: "rate",
or the probability of "death" or of "survival". A "check" is the text of a CHECK comment, which
tells the user what to settle. PLACEHOLDER is the word that the user must replace.
"""

from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

from stagesurv.commands.drafting.case_columns import guess_column
from stagesurv.commands.drafting.life_table_columns import (
    columns_by_sex,
    count_columns,
    further_variables,
    guess_axis,
    guess_layout,
    kind_by_name,
    levels_in_column,
    settles_kind,
    value_columns,
)
from stagesurv.commands.drafting.lines import yaml_line
from stagesurv.errors import InputError, listed
from stagesurv.life_tables.checking import load_life_table
from stagesurv.life_tables.grid import RateGrid
from stagesurv.life_tables.labels import code_and_label, sex_in_title
from stagesurv.life_tables.matching import (
    Coding,
    describe_levels,
    match_variable,
    sexes_by_rates,
    table_levels,
)
from stagesurv.life_tables.reading import VALUE_KINDS, read_life_table
from stagesurv.life_tables.rows import could_define_strata
from stagesurv.life_tables.units import declared_unit, likeliest_unit
from stagesurv.reading.table import Column, Table
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.presets import presets_for
from stagesurv.settings.schema import PLACEHOLDER, parse
from stagesurv.settings.yaml_text import texts_in

KEY_ORDER = ("path", "preset", "years_in", "columns", "per", "time_unit", "select", "by", "recode")
# The presets of the Human Mortality Database, and the header of its file of rates for both sexes.
HMD_PRESETS = ("hmd", "hmd_by_sex")
HMD_HEADER = ["Year", "Age", "Female", "Male", "Total"]


def life_table_lines(
    files: list[Path], paths: list[str], cases: Table
) -> tuple[list[str], list[str]]:
    """Return the lines under `life_table`, and the cases' columns besides sex that it is by.

    Args:
        files: The files of the life table. The guesses go by the first.
        paths: The same files, as the config is to name them.
        cases: The case file, to whose variables the life table must be matched.
    """
    draft = _LifeTableDraft(files, paths, cases)
    return draft.lines(), [name for name in draft.keys["by"] if name != "sex"]


class _LifeTableDraft:
    """The guesses at the keys under `life_table`, which are all made when this is created."""

    def __init__(self, files: list[Path], paths: list[str], cases: Table) -> None:
        self.files = files
        self.paths = paths
        self.cases = cases
        years_in, self.table = guess_layout(files[0])

        # Each key with its value, except `columns`.
        self.keys: dict[str, Any] = {"path": paths[0] if len(paths) == 1 else paths, "by": ["sex"]}
        if years_in != "rows":
            self.keys["years_in"] = years_in
        # What goes under `columns`. Until their kind is settled, the values have the role "value".
        self.columns: dict[str, Any] = {}
        # Whether the values are a rate, or the probability of death or of survival.
        self.kind = "rate"
        self.is_kind_certain = False
        # For each key, what the user must settle about it.
        self.checks: dict[str, list[str]] = {key: [] for key in KEY_ORDER}

        axes = self._guess_axes()
        self._guess_values(axes)
        self._guess_further_variables(axes)
        self._try_on_files()
        if not self.is_kind_certain:
            self.checks["columns"].append("are the values a rate, survival or death (qx)?")

    def lines(self) -> list[str]:
        """Return the lines of the keys, with a preset in place of `columns` if one has the same."""
        keys = dict(self.keys)
        checks = dict(self.checks)
        columns = self._columns_with_kind()
        presets = presets_for("life_table")
        preset = next((name for name in HMD_PRESETS if presets[name]["columns"] == columns), None)
        if preset:
            keys["preset"] = preset
            checks["preset"] = checks["columns"]
        else:
            keys["columns"] = columns
        return [
            yaml_line(1, key, keys[key], "; ".join(checks[key])) for key in KEY_ORDER if key in keys
        ]

    def _columns_with_kind(self) -> dict[str, Any]:
        """Return the value of the key `columns`, in which the values' role is their kind."""
        return {self.kind if role == "value" else role: name for role, name in self.columns.items()}

    def _guess_axes(self) -> dict[str, Column]:
        """Fill in the columns of age, year and sex, and return those that were found."""
        axes = {}
        for role in ("age", "year", "sex"):
            column, is_certain = guess_axis(self.table, role)
            if column:
                axes[role] = column
            # Sex, and a year that comes from headings or sheets, need no key if their column has
            # the default name or does not exist.
            may_be_left_out = role == "sex" or (role == "year" and "years_in" in self.keys)
            if may_be_left_out and (column is None or column.name.lower() == role):
                continue
            self.columns[role] = column.name if column else PLACEHOLDER
            if column is None:
                self.checks["columns"].append(f"{role} not found")
            elif not is_certain:
                self.checks["columns"].append(f"{role} is a guess")
        return axes

    def _guess_values(self, axes: dict[str, Column]) -> None:
        """Fill in the columns of counts or of values, and if need be each file's sex."""
        has_sex_axis = "sex" in axes
        counts = count_columns(self.table, list(axes.values()), has_sex_axis)
        if counts:
            self.columns |= counts
            self.is_kind_certain = True
        else:
            self._guess_rates_or_probabilities(axes)
        has_column_for_each_sex = any(isinstance(names, dict) for names in self.columns.values())
        if not has_sex_axis and not has_column_for_each_sex:
            self._guess_sex_of_each_file()

    def _guess_rates_or_probabilities(self, axes: dict[str, Column]) -> None:
        """Fill in the likeliest column of values, or one for each sex, and the values' kind."""
        candidates = value_columns(self.table, list(axes.values()))
        by_sex = {} if "sex" in axes else columns_by_sex(candidates)
        if by_sex:
            self.columns["value"] = {sex: column.name for sex, column in by_sex.items()}
            self.kind, _match = kind_by_name(next(iter(by_sex.values())).name)
            # Under this header, the Human Mortality Database gives only rates.
            self.is_kind_certain = self.table.header == HMD_HEADER
        elif candidates:
            self.columns["value"] = candidates[0].name
            self.kind, _match = kind_by_name(candidates[0].name)
            self.is_kind_certain = settles_kind(candidates[0].name)
        else:
            self.columns["value"] = PLACEHOLDER

    def _guess_sex_of_each_file(self) -> None:
        """Take each file's sex from its name. One file without any serves both sexes."""
        sexes = [sex_in_title(file.stem) for file in self.files]
        if all(sexes) and len(set(sexes)) == len(sexes):
            self.keys["path"] = dict(zip(sexes, self.paths, strict=True))
            self.checks["path"].append("each file's sex is taken from its name")
        elif len(self.files) > 1:
            self.keys["path"] = {"Female": PLACEHOLDER, "Male": PLACEHOLDER}
            self.checks["path"].append(f"which of {', '.join(self.paths)} is which? Wildcards work")
        else:
            self.keys["by"] = []
            self.checks["by"].append("no sex was found, so men and women get the same rates")

    def _guess_further_variables(self, axes: dict[str, Column]) -> None:
        """Put each further variable under `by` if the cases have it, and otherwise under `select`.

        A variable may also list indicators, such as the rate and the life expectancy. Then the
        indicator of the best kind is selected.
        """
        if "age" not in axes or "year" not in axes:
            return
        further_columns = list(further_variables(self.table, list(axes.values()), self.cases))
        for column in filter(could_define_strata, self.table.columns):
            is_further = any(column is variable for variable in further_columns)
            levels = levels_in_column(column)
            indicators = [level for level in levels if settles_kind(level)]
            column_in_cases = self.cases.find(column.name)
            # A column with one level throughout, such as DEATHRATE, may still tell the values'
            # kind.
            only_names_the_values = len(levels) == 1 and not self.is_kind_certain
            if indicators and (is_further or only_names_the_values):
                self._select_best_indicator(column, indicators)
            elif is_further and column_in_cases:
                self.keys["by"].append(column_in_cases.name)
            elif is_further:
                self._select(column, PLACEHOLDER)
                self.checks["select"].append(
                    f"{column.name} has {listed(levels)}: choose one, or move it to `by`"
                )

    def _select_best_indicator(self, column: Column, indicators: list[str]) -> None:
        """Select the indicator of rates, or else one of probabilities, by its shortest name."""
        kinds = {indicator: kind_by_name(indicator)[0] for indicator in indicators}
        best_indicator = min(
            indicators, key=lambda indicator: (VALUE_KINDS.index(kinds[indicator]), indicator)
        )
        self.kind = kinds[best_indicator]
        self.is_kind_certain = True
        self._select(column, min(code_and_label(best_indicator), key=len))

    def _select(self, column: Column, level: str) -> None:
        """Add to the key `select` that only the rows with this level of the column are read."""
        self.keys.setdefault("select", {})[column.name] = [level]

    def _try_on_files(self) -> None:
        """Read the files with the keys so far, and correct the keys by what that shows.

        Nothing is tried while a key has a placeholder. An error becomes a check on `columns`.
        """
        keys = self.keys | {"columns": self.columns}
        if any(text == PLACEHOLDER for _place, text in texts_in(keys)):
            return
        try:
            # Counts of deaths have no kind or unit to correct.
            if "deaths" not in self.columns:
                self._correct_kind_and_scale()
            self._match_to_cases()
        except InputError as error:
            self.checks["columns"].append(error.problems[0])

    def _settings(self) -> LifeTableSettings:
        """Return the keys so far as settings, with absolute paths."""
        absolute_paths = {
            path: str(file.resolve()) for path, file in zip(self.paths, self.files, strict=True)
        }
        keys = self.keys | {"columns": self._columns_with_kind()}
        if isinstance(keys["path"], dict):
            keys["path"] = {sex: absolute_paths[path] for sex, path in keys["path"].items()}
        else:
            keys["path"] = list(absolute_paths.values())
        return parse(LifeTableSettings, keys)

    def _correct_kind_and_scale(self) -> None:
        """Change the kind, `per` and `time_unit` to those that give a human population's rates."""
        grid = RateGrid(read_life_table(self._settings(), Path()))
        best_unit = likeliest_unit(grid)
        drafted_unit = declared_unit(grid)
        if not best_unit:
            return
        if drafted_unit.kind == "survival" and best_unit.kind == "rate":
            # The values are named as a probability, yet are too small for survival.
            best_unit = replace(best_unit, kind="death")
        if best_unit.kind != self.kind:
            self.kind = best_unit.kind
            self.is_kind_certain = False
        for key in ("per", "time_unit"):
            if getattr(best_unit, key) != getattr(drafted_unit, key):
                self.keys[key] = getattr(best_unit, key)
                self.checks[key].append("only so are the rates a human population's")

    def _match_to_cases(self) -> None:
        """Match the cases' levels to the table's, and ask for a `recode` wherever that fails."""
        life_table = load_life_table(self._settings(), Path())[0]
        for variable in self.keys["by"]:
            coding = self._coding_in_cases(variable)
            if coding is None:
                continue
            apparent_sexes = sexes_by_rates(life_table.grid, life_table.rates)
            table_levels_text = describe_levels(
                table_levels(life_table.grid, variable), apparent_sexes
            )
            try:
                matching = match_variable(life_table, variable, coding)
            except InputError:
                to_fill_in = {level: [PLACEHOLDER] for level in coding.levels}
                self.keys.setdefault("recode", {})[variable] = to_fill_in
                check = f"which is which? The table's {variable} has {table_levels_text}"
                self.checks["recode"].append(check)
                continue
            if matching.names_matched_by_code:
                check = f"{variable} is matched by code to the table's {table_levels_text}"
                self.checks["by"].append(check)

    def _coding_in_cases(self, variable: str) -> Coding | None:
        """Return the levels that the cases have of a variable, or None if they lack its column."""
        if variable == "sex":
            column = guess_column(self.cases.columns, "sex").column
        else:
            column = self.cases.find(variable)
        if not column:
            return None
        # Each distinct value that is not blank or missing, as its label (if any) and its code.
        spellings = sorted(compress(column.spellings(column.name), ~column.no_value))
        return Coding({spelling[0]: spelling[1:] for spelling in spellings}, column.labels)
