"""Read the population, and refuse one that lacks years or ages of the cases."""

import numpy as np
import pandas as pd

from stagesurv.errors import InputError, listed
from stagesurv.life_tables.grid import list_years
from stagesurv.life_tables.rows import TableSource
from stagesurv.messages import population as messages
from stagesurv.population.ages import (
    ages_in_words,
    join_into_common_groups,
    open_last_group,
    settle_ages,
)
from stagesurv.population.cases import RegistryCases
from stagesurv.population.cells import CountFile, read_count_file, summed
from stagesurv.population.checks import check_population, check_sexes_by_age
from stagesurv.settings.population import PopulationSettings

# From this age on, a file may leave out the ages that nobody has.
MIN_OPTIONAL_AGE = 95


def read_residents(
    settings: PopulationSettings, source: TableSource, cases: RegistryCases
) -> tuple[pd.DataFrame, CountFile]:
    """Return the population as `YearbookCounts` has it, and its file with the findings."""
    file = read_count_file(settings, source, "population", cases)
    file.rows = file.rows.assign(value=file.rows["value"] * settings.per)
    # A year for which the office has no figures yet counts as not in the file.
    file.rows = file.rows[file.rows.groupby("year")["value"].transform("count") > 0]
    _check_years(file, cases)
    settle_ages(file)
    check_sexes_by_age(file, cases)
    file.drop_left_out("person-years")

    rows = file.rows
    is_needed = (rows["age_from"] < MIN_OPTIONAL_AGE) | (rows["invalid_text"] != "")
    file.refuse(rows["value"].isna() & is_needed, "has no number of residents. Fill it in.")
    last_start = rows.groupby("year")["age_from"].transform("max")
    # Old people are fewer at each age, so a last age with more than the one before holds the rest.
    last_count = rows.loc[rows["age_from"] == last_start, "value"].sum()
    count_before = rows.loc[rows["age_to"] == last_start, "value"].sum()
    open_last_group(file, last_start, holds_older_people=last_count > count_before)
    _refuse_lacking_ages(file)
    join_into_common_groups(file)
    population = _with_every_cell(summed(file, cases, "person_years"), settings)
    check_population(file, population, cases)
    return population, file


def _check_years(file: CountFile, cases: RegistryCases) -> None:
    """Warn if the population starts after the cases do, and refuse one that lacks a later year."""
    years = set(file.rows["year"])
    lacking = [year for year in cases.years if year not in years]
    first_year = min(years.intersection(cases.years), default=cases.years[0])
    if later_years := [year for year in lacking if year >= first_year]:
        remedy = "Add those years"
        if first_year < later_years[0] and later_years[-1] == cases.years[-1]:
            remedy += ", or end the report earlier with annual_report.last_year"
        raise InputError(
            f"{file.place}: has no residents for {_as_text(later_years)}, when the cases have "
            f"diagnoses. It has {_as_text(sorted(years))}. {remedy}."
        )
    if lacking:
        file.warn(messages.POPULATION_STARTS_LATE(years=list_years(lacking)))


def _as_text(years: list[int]) -> str:
    return ", ".join(map(str, list_years(years)))


def _refuse_lacking_ages(file: CountFile) -> None:
    """Raise an InputError if a year and level lack some ages. The rows are sorted by age."""
    rows = file.rows
    blocks = rows.groupby("block")
    previous_end = blocks["age_to"].shift(fill_value=0)
    next_start = blocks["age_from"].shift(-1, fill_value=np.inf)
    for gap_start, gap_end in ((previous_end, rows["age_from"]), (rows["age_to"], next_start)):
        is_at_gap = (gap_start < gap_end) & (gap_start < MIN_OPTIONAL_AGE)
        if is_at_gap.any():
            row = is_at_gap.idxmax()
            file.refuse(
                is_at_gap,
                f"there are no residents aged {ages_in_words(gap_start[row], gap_end[row])} beside "
                f"it, in {rows['year'][row]}. Give every age in years from 0, and write the last "
                "as an open group, such as 85+.",
            )


def _with_every_cell(population: pd.DataFrame, settings: PopulationSettings) -> pd.DataFrame:
    """Give the oldest ages that have no row a population of 0, and refuse a level's absent year."""
    cells = population[["year"]].drop_duplicates()
    for name in settings.by:
        cells = cells.merge(population[[name]].drop_duplicates(), how="cross")
    keys = list(cells)
    totals = cells.merge(
        population.groupby(keys, observed=True)["person_years"].sum(), "left", keys
    )
    lacking = totals[~(totals["person_years"] > 0)]
    if len(lacking):
        names = lacking[keys].astype(str).agg(", ".join, axis=1)
        raise InputError(f"{settings.key}: has no residents for {listed(names)}. Add those rows.")
    cells = cells.merge(population[["age_from", "age_to"]].drop_duplicates(), how="cross")
    return cells.merge(population, "left").fillna({"person_years": 0.0})[list(population)]
