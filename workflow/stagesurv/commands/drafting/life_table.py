"""Draft the key `life_table`, and try it on the files before it is written.

The axes of a life table are its columns of age, year and sex. Its values are of one kind: "rate",
or the probability of "death" or of "survival". A "check" is the text of a CHECK comment, which
tells the user what to settle. PLACEHOLDER is the word that the user must replace.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from stagesurv.commands.drafting.life_table_columns import (
    column_of_sex_codes,
    columns_by_sex,
    further_variables,
    kind_by_name,
    levels_in_column,
    settles_kind,
)
from stagesurv.commands.drafting.life_table_values import (
    AdultValues,
    are_made_from_rounded_rates,
    count_columns,
    value_columns,
)
from stagesurv.commands.drafting.table import TableDraft
from stagesurv.errors import InputError
from stagesurv.life_tables.checking import CheckedTable, check_life_table, load_life_table
from stagesurv.life_tables.grid import RateGrid
from stagesurv.life_tables.labels import FEMALE, MALE, Level, code_and_label, sex_of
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
from stagesurv.messages.life_table import RATES_END_IN_CERTAIN_DEATH
from stagesurv.reading.codes import normalised
from stagesurv.reading.table import Column, Table
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.presets import presets_for
from stagesurv.settings.schema import PLACEHOLDER, parse

# The presets of the Human Mortality Database, and the header of its file of rates for both sexes.
HMD_PRESETS = ("hmd", "hmd_by_sex")
HMD_HEADER = ["Year", "Age", "Female", "Male", "Total"]


class LifeTableDraft(TableDraft):
    """The guesses at the keys under `life_table`, which are made when this is created.

    Only `match_to_cases` is left for later, as the cases' draft needs clues from the life table.
    Until their kind is settled, the values have the role "value" in `columns`.
    """

    def __init__(self, files: list[Path], paths: list[str], cases: Table | None) -> None:
        """`paths` are the files as the config is to name them. The guesses go by the first."""
        super().__init__(LifeTableSettings.key, files, paths, cases)
        # Whether the values are a rate, or the probability of death or of survival.
        self.kind = "rate"
        self.is_kind_certain = False
        # The table as the keys read it, if they do.
        self.checked_table: CheckedTable | None = None

        self._guess_values()
        self._guess_further_variables()
        self._try_on_files()
        if not self.is_kind_certain:
            self.checks["columns"].append("are the values a rate, survival or death (qx)?")

    @property
    def further_variables(self) -> list[str]:
        """The cases' columns besides sex that the table is by."""
        return [name for name in self.keys["by"] if name != "sex"]

    @property
    def last_year(self) -> int | None:
        """The table's last year, if the keys so far can read it."""
        table = self.checked_table
        return int(table.grid.raw.frame["last_year"].max()) if table else None

    @property
    def sex_by_code(self) -> dict[str, str]:
        """The sex that the rates show for each of the table's codes, which are normalised."""
        table = self.checked_table
        sexes = sexes_by_rates(table.grid, table.rates) if table else {}
        return {
            normalised(level.name): sex for level, sex in sexes.items() if sex in (FEMALE, MALE)
        }

    def lines(self) -> list[str]:
        """Return the lines of the keys, with a preset in place of `columns` if one has the same."""
        columns = self._columns_with_kind()
        presets = presets_for("life_table")
        preset = next((name for name in HMD_PRESETS if presets[name]["columns"] == columns), None)
        if not preset:
            return self.lines_with({"columns": columns})
        self.checks["preset"] = self.checks["columns"]
        return self.lines_with({"preset": preset})

    def _columns_with_kind(self) -> dict[str, Any]:
        """Return the value of the key `columns`, in which the values' role is their kind."""
        return {self.kind if role == "value" else role: name for role, name in self.columns.items()}

    def _guess_values(self) -> None:
        """Fill in the columns of counts or of values, and find the sexes if no axis has them."""
        adults = AdultValues(self.table, self.axes)
        if counts := count_columns(self.table, list(self.axes.values()), "sex" in self.axes):
            self.columns |= counts
            self.is_kind_certain = True
        else:
            self._guess_rates_or_probabilities(adults)
        if not self.is_kind_certain and (count_names := adults.counts()):
            del self.columns["value"]
            self.columns |= count_names
            self.is_kind_certain = True
            self.checks["columns"].append("deaths and population are guessed from their ratio")
        if not self.knows_sexes and not self.guess_sex_of_each_file():
            self._guess_unnamed_sexes(adults)

    def _guess_unnamed_sexes(self, adults: AdultValues) -> None:
        """Find the sexes by the values alone. A table without any serves both sexes."""
        has_both_axes = "age" in self.axes and "year" in self.axes
        axes = list(self.axes.values())
        if has_both_axes and (column := column_of_sex_codes(self.table, axes, self.cases)):
            self.take_axis("sex", column, is_certain=False)
        elif not self.is_kind_certain and (names_by_sex := adults.columns_of_sexes()):
            self.columns["value"] = names_by_sex
            self.checks["columns"].append("the column with the higher values is taken as men's")
        else:
            self.keys["by"] = []
            self.checks["by"].append("no sex was found, so men and women get the same rates")

    def _guess_rates_or_probabilities(self, adults: AdultValues) -> None:
        """Fill in the likeliest column of values, or one for each sex, and the values' kind."""
        candidates = value_columns(self.table, list(self.axes.values()), adults)
        by_sex = {} if "sex" in self.axes else columns_by_sex(candidates)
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

    def _guess_further_variables(self) -> None:
        """Put each further variable under `by` if the cases have it, and otherwise under `select`.

        A variable may also list indicators, such as the rate and the life expectancy. Then the
        indicator of the best kind is selected.
        """
        axes = self.axes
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
                self.ask_to_select(column, "by")

    def _select_best_indicator(self, column: Column, indicators: list[str]) -> None:
        """Select the indicator of rates, or else one of probabilities, by its shortest name."""
        kinds = {indicator: kind_by_name(indicator)[0] for indicator in indicators}
        best_indicator = min(
            indicators, key=lambda indicator: (VALUE_KINDS.index(kinds[indicator]), indicator)
        )
        self.kind = kinds[best_indicator]
        self.is_kind_certain = True
        self.select(column, min(code_and_label(best_indicator), key=len))

    def _try_on_files(self) -> None:
        """Read the files with the keys so far, and correct the keys by what that shows.

        Nothing is tried while a key has a placeholder. An error becomes a check on `columns`.
        """
        if self.has_placeholder():
            return
        try:
            # Counts of deaths have no kind or unit to correct.
            if "deaths" in self.columns:
                self.checked_table = load_life_table(self._settings(), Path())[0]
                return
            raw = read_life_table(self._settings(), Path())
            self._correct_kind_and_scale(RateGrid(raw))
            self.checked_table = check_life_table(
                replace(raw, settings=self._settings(), kind=self.kind)
            )
        except InputError as error:
            self.checks["columns"].append(error.problems[0])
            return
        warnings = self.checked_table.warnings
        if any(warning.message.is_a(RATES_END_IN_CERTAIN_DEATH) for warning in warnings):
            self.kind = "death"

    def _settings(self) -> LifeTableSettings:
        """Return the keys so far as settings, with absolute paths."""
        return parse(LifeTableSettings, self.keys_to_try(self._columns_with_kind()))

    def _correct_kind_and_scale(self, grid: RateGrid) -> None:
        """Change the kind, `per` and `time_unit` to those that give a human population's rates."""
        best_unit = likeliest_unit(grid)
        drafted_unit = declared_unit(grid)
        if not best_unit:
            return
        if drafted_unit.kind == "survival" and best_unit.kind == "rate":
            # The values are named as a probability, yet are too small for survival.
            best_unit = replace(best_unit, kind="death")
        if best_unit.kind == "rate" and not self.is_kind_certain:
            values = grid.raw.frame["value"].to_numpy() / best_unit.per
            if are_made_from_rounded_rates(values):
                best_unit = replace(best_unit, kind="death")
        if best_unit.kind != self.kind:
            self.kind = best_unit.kind
            self.is_kind_certain = False
        for key in ("per", "time_unit"):
            if getattr(best_unit, key) != getattr(drafted_unit, key):
                self.keys[key] = getattr(best_unit, key)
                self.checks[key].append("only so are the rates a human population's")

    def match_to_cases(self, cases: Table) -> None:
        """Match the cases' levels to the table's, and ask for a `recode` wherever that fails."""
        self.cases = cases
        life_table = self.checked_table
        if not life_table:
            return
        for variable in self.keys["by"]:
            coding = self.coding_in_cases(variable)
            if coding is None:
                continue
            apparent_sexes = {}
            if variable == "sex":
                apparent_sexes = sexes_by_rates(life_table.grid, life_table.rates)
            table_levels_text = describe_levels(
                table_levels(life_table.grid, variable), apparent_sexes
            )
            try:
                matching = match_variable(life_table, variable, coding)
            except InputError:
                self.keys.setdefault("recode", {})[variable] = _recode(coding, apparent_sexes)
                check = f"which is which? The table's {variable} has {table_levels_text}"
                self.checks["recode"].append(check)
                continue
            if matching.names_matched_by_code:
                check = f"{variable} is matched by code to the table's {table_levels_text}"
                self.checks["by"].append(check)


def _recode(coding: Coding, apparent_sexes: dict[Level, str]) -> dict[str, list[str]]:
    """Return a recode for the cases' levels, with PLACEHOLDER where the rates do not tell.

    They tell for a level that is a word for a sex. `apparent_sexes` is from `sexes_by_rates`.
    """
    name_by_sex: dict[str | None, str] = {sex: level.name for level, sex in apparent_sexes.items()}
    return {
        level: [name_by_sex.get(sex_of(level, coding.levels), PLACEHOLDER)]
        for level in coding.levels
    }
