"""Draft the keys `population` and `mortality`, and try them on the files before they are written.

A "check" is the text of a CHECK comment, which tells the user what to settle. PLACEHOLDER is the
word that the user must replace.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.commands.drafting.life_table_columns import (
    COUNT_NAMES,
    column_of_sex_codes,
    columns_by_sex,
    columns_without,
    first_ages,
    further_variables,
    has_word,
    levels_in_column,
    numbers_in,
)
from stagesurv.commands.drafting.table import TableDraft
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import (
    EARLIEST_YEAR,
    FEMALE,
    LATEST_YEAR,
    MALE,
    sex_of,
    spelling_key,
)
from stagesurv.population.ages import settle_ages
from stagesurv.population.cases import RegistryCases
from stagesurv.population.causes import subsites_of
from stagesurv.population.cells import read_count_file
from stagesurv.population.checks import MAX_OLD_MEN_TO_WOMEN, MAX_USUAL_INCIDENCE, OLD_AGE
from stagesurv.reading.table import Column, Table
from stagesurv.settings.population import SITE, MortalitySettings, PopulationSettings
from stagesurv.settings.schema import PLACEHOLDER, parse

WOMENS_SITES = subsites_of("C51-C58")


def count_file_lines(
    key: str, files: list[Path], paths: list[str], cases: Table, region: str = "region"
) -> list[str]:
    """Return the lines under `population` or `mortality`.

    Args:
        key: Which of the two.
        files: The table's files. The guesses go by the first.
        paths: The same files, as the config is to name them.
        cases: The case file, with any columns of these named "sex", "region" and "site".
        region: The name that the draft gives to the variable of regions.
    """
    draft = _CountsDraft(key, files, paths, cases, region)
    return draft.lines_with({"columns": draft.columns})


class _CountsDraft(TableDraft):
    """The guesses at the keys of a file of counts, which are all made when this is created."""

    def __init__(
        self, key: str, files: list[Path], paths: list[str], cases: Table, region: str
    ) -> None:
        super().__init__(key, files, paths, cases)
        self.is_of_deaths = key == MortalitySettings.key
        self.role = "deaths" if self.is_of_deaths else "population"
        self.region = region
        if self.is_of_deaths:
            self._guess_causes()
        self._guess_region()
        count_columns = self._guess_counts()
        if not self.knows_sexes and not self.guess_sex_of_each_file():
            self._guess_sex_codes(count_columns)
        if "sex" in self.axes and "age" in self.axes and count_columns:
            self._recode_sexes(count_columns[0])
        if "age" in self.axes and "year" in self.axes:
            for column in further_variables(self.table, list(self.axes.values()), self.cases):
                if columns_without([column], *count_columns):
                    self.ask_to_select(column, "sum_over")
        if not self.has_placeholder():
            try:
                self._try_on_files()
            except InputError as error:
                self.checks["columns"].append(error.problems[0])

    def _unused_columns(self) -> list[Column]:
        return columns_without(self.table.columns, *self.axes.values())

    def _column_most_like(self, fits: Callable[[str], object]) -> Column | None:
        """Return the unused column of which the most levels fit, if over half of them do."""
        best_column, best_share = None, 0.5
        for column in self._unused_columns():
            share = sum(1 for text in column.text if fits(text)) / len(column.text)
            if share > best_share:
                best_column, best_share = column, share
        return best_column

    def _words_in_cases(self, name: str) -> set[str]:
        """Return the spellings of the levels that the cases have in a column, but not numbers."""
        column = self.cases.find(name)
        levels = levels_in_column(column) if column else []
        return {spelling_key(level) for level in levels if not level.isdecimal()}

    def _guess_causes(self) -> None:
        """Fill in the column that has ICD-10 codes, or else the cases' names of sites."""
        sites = self._words_in_cases(SITE)
        column = self._column_most_like(subsites_of) or self._column_most_like(
            lambda text: spelling_key(text) in sites
        )
        if column:
            self.axes[SITE] = column
        else:
            self.checks["columns"].append("the cause of death (site) was not found")
        self.columns[SITE] = column.name if column else PLACEHOLDER

    def _guess_region(self) -> None:
        """Put the region under `by` if the table and the cases have it, by its levels or name."""
        regions = self._words_in_cases("region")
        column = self._column_most_like(lambda text: spelling_key(text) in regions)
        column = column or self.table.find(self.region) or self.table.find("region")
        if not column:
            return
        self.axes["region"] = column
        if not self.cases.find("region"):
            self.keys["sum_over"] = [column.name]
            self.checks["sum_over"].append("the cases have no region. Are they of all of these?")
            return
        self.keys["by"].append(self.region)
        if column.name != self.region:
            self.columns[self.region] = column.name

    def _guess_counts(self) -> list[Column]:
        """Fill in the column of counts, or one for each sex. Return all that might have served."""
        candidates = [
            column
            for column in self._unused_columns()
            if numbers_in(self.table, column) is not None
        ]
        # Counts have more distinct values than the codes of a variable.
        candidates.sort(key=lambda column: -len(column.text))
        named = [column for column in candidates if has_word(column.name, COUNT_NAMES[self.role])]
        by_sex = {} if "sex" in self.axes else columns_by_sex(named) or columns_by_sex(candidates)
        if by_sex:
            self.columns[self.role] = {sex: column.name for sex, column in by_sex.items()}
            return candidates
        choices = named or candidates
        self.columns[self.role] = choices[0].name if choices else PLACEHOLDER
        if not choices:
            self.checks["columns"].append(f"{self.role} not found")
        elif len(choices) > 1:
            self.checks["columns"].append(f"{self.role} is a guess; or is it {choices[1].name}?")
        return choices[:1]

    def _guess_sex_codes(self, count_columns: list[Column]) -> None:
        """Take a column of two or three codes as the sex, or else ask for one."""
        column = column_of_sex_codes(self.table, [*self.axes.values()], self.cases, count_columns)
        if column:
            self.take_axis("sex", column, is_certain=False)
        else:
            self.columns["sex"] = PLACEHOLDER
            self.checks["columns"].append("sex not found")

    def _recode_sexes(self, count_column: Column) -> None:
        """Say which code is which sex, if only the cases have words for them.

        More of the women than of the men are old. Among the deaths, they alone have cancers of the
        cervix and ovary.
        """
        column, coding = self.axes["sex"], self.coding_in_cases("sex")
        levels = levels_in_column(column)
        if not coding or len(levels) == 1 or any(map(sex_of, levels)):
            return
        sexes = {level: sex_of(level, coding.levels) for level in coding.levels}
        if self.is_of_deaths and SITE in self.axes:
            causes = self.axes[SITE]
            is_of_women = [frozenset() < subsites_of(text) <= WOMENS_SITES for text in causes.text]
            is_telling = causes.by_row(np.array(is_of_women))
        else:
            is_telling = self.axes["age"].by_row(first_ages(self.axes["age"])) >= OLD_AGE
        counts = pd.Series(numbers_in(self.table, count_column))
        codes = column.by_row(column.text.to_numpy(object))
        # A total of both sexes lies between them.
        shares = counts.where(is_telling, 0).groupby(codes).sum() / counts.groupby(codes).sum()
        if not any(sexes.values()) or not shares.max() > MAX_OLD_MEN_TO_WOMEN * shares.min():
            return
        code_by_sex = {FEMALE: shares.idxmax(), MALE: shares.idxmin()}
        recode = {level: [code_by_sex[sex]] for level, sex in sexes.items() if sex in code_by_sex}
        self.keys["recode"] = {"sex": recode}
        evidence = "causes" if self.is_of_deaths else "ages"
        self.checks["recode"].append(f"the sexes' codes are guessed from their {evidence}")

    def _try_on_files(self) -> None:
        """Read the files with the keys so far, and add the keys that this shows to be needed."""
        settings_type = MortalitySettings if self.is_of_deaths else PopulationSettings
        settings = parse(settings_type, self.keys_to_try(self.columns))
        file = read_count_file(settings, Path(), self.role, self._registry_cases())
        settle_ages(file)
        rows = file.rows[file.rows["left_out"].isna()]
        if self.is_of_deaths and (rows["value"].isna() & (rows["text"].str.strip("-") != "")).any():
            self.keys["suppressed"] = PLACEHOLDER
            self.checks["suppressed"].append("some cells have no number. How many deaths is each?")
        if (
            not self.is_of_deaths
            and len(self.cases.rows) > MAX_USUAL_INCIDENCE * rows["value"].sum()
        ):
            self.keys["per"] = 1000
            self.checks["per"].append("only in thousands are the residents enough for the cases")

    def _registry_cases(self) -> RegistryCases:
        """Return the cases' levels of sex and region, as far as their file shows them."""
        tumours = {}
        aliases = {}
        for variable in self.keys["by"]:
            # Without the column, the registry is of one sex, and either may be matched.
            coding = self.coding_in_cases("sex" if variable == "sex" else "region")
            levels = coding.levels if coding else {"Female": (), "Male": ()}
            tumours[variable] = pd.Series(list(levels), dtype="category")
            aliases[variable] = {level: list(spellings) for level, spellings in levels.items()}
        years = range(EARLIEST_YEAR, LATEST_YEAR)
        return RegistryCases(pd.DataFrame(tumours), years, aliases=aliases)
