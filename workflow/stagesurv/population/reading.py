"""Read and check the population and the deaths, from files or from a notebook's data frames."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.errors import InputError
from stagesurv.life_tables.rows import TableSource
from stagesurv.population.cases import RegistryCases
from stagesurv.population.counts import YearbookCounts
from stagesurv.population.deaths import read_deaths
from stagesurv.population.residents import read_residents
from stagesurv.settings.population import MortalitySettings, PopulationSettings


def load_counts(
    cases: RegistryCases,
    population: tuple[PopulationSettings, TableSource],
    mortality: tuple[MortalitySettings, TableSource] | None = None,
) -> YearbookCounts:
    """Read the population and any deaths by their settings, and check them against the cases."""
    residents, file = read_residents(*population, cases)
    notes, warnings = list(file.notes), [*cases.warnings, *file.warnings]
    deaths, has_deaths_of_others = None, False
    if mortality:
        deaths, deaths_file = read_deaths(*mortality, cases, residents)
        notes += deaths_file.notes
        warnings += deaths_file.warnings
        # The report leaves out some residents, whose deaths the file cannot tell from the others'.
        has_deaths_of_others = any(
            file.has_other_levels.get(name) and name not in deaths_file.has_other_levels
            for name in cases.selected_variables
        )
    distinct_notes = tuple(dict.fromkeys(notes))
    return YearbookCounts(residents, deaths, distinct_notes, tuple(warnings), has_deaths_of_others)


def from_frames(
    population: pd.DataFrame,
    deaths: pd.DataFrame | None,
    cases: pd.DataFrame,
    site: str | None = None,
    by: Sequence[str] = ("sex",),
) -> YearbookCounts:
    """Check a notebook's data frames as if they were the files.

    Args:
        population: It has the columns age, year and population, and those in `by`. It is added up
            over any other column.
        deaths: The same, with the columns site and deaths in place of population. It need not have
            all the variables in `by`.
        cases: The tumours, with age, diagnosis_year, the variables in `by` and their sites.
        site: The cases' column of sites.
        by: The variables by which the rates are wanted.
    """
    from stagesurv.notebook.patients import as_table

    def as_source(name: str, frame: pd.DataFrame) -> TableSource:
        """Return a data frame as the only table of a file."""
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise InputError(f"The {name} must be a pandas data frame with some rows.")
        return [as_table(name, frame, frame.index)]

    def other_columns(frame: pd.DataFrame, *roles: str) -> tuple[str, ...]:
        """Return the columns over which a data frame is added up."""
        return tuple(str(name) for name in frame if name not in ("age", "year", *roles, *by))

    variables = [name for name in (*by, site) if name and name in cases]
    tumours = cases.assign(**{name: cases[name].astype("category") for name in variables})
    years = range(int(cases["diagnosis_year"].min()), int(cases["diagnosis_year"].max()) + 1)
    population_source = as_source("population", population)
    population_settings = PopulationSettings(
        path="", by=tuple(by), sum_over=other_columns(population, "population")
    )
    mortality = None
    if deaths is not None:
        source = as_source("deaths", deaths)
        settings = MortalitySettings(
            path="",
            by=tuple(name for name in by if name in deaths or name == "sex"),
            sum_over=other_columns(deaths, "site", "deaths"),
        )
        mortality = settings, source
    registry_cases = RegistryCases(tumours, years, site)
    return load_counts(registry_cases, (population_settings, population_source), mortality)
