"""Simulated populations with a known truth.

To add one, add a module here with PATIENTS, its default size, and
`simulate(patients: int, seed: int) -> Simulated`. A module with a NATION also has a population,
deaths by cause and a map.
"""

import importlib
import json
import pkgutil
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import pandas as pd

from stagesurv.errors import InputError, suggest
from stagesurv.settings.config import Simulation
from stagesurv.studies.geography import simulated_map

CASES, LIFE_TABLE = "cases.csv", "life_table.csv"
POPULATION, DEATHS, MAP = "population.csv", "deaths.csv", "regions.geojson"
SIMULATED_FILES = (CASES, LIFE_TABLE, POPULATION, DEATHS, MAP)


@dataclass(frozen=True)
class Simulated:
    """A simulated registry: its two files, and the true values that its case file hides."""

    # The cases as a registry would export them, with missing values.
    cases: pd.DataFrame
    # It has the columns sex, year, age and rate, and any other variable that it is by.
    life_table: pd.DataFrame
    # The cases, row for row, with nothing missing.
    complete: pd.DataFrame


def simulate_population(population: str, patients: int | None = None, seed: int = 1) -> Simulated:
    """Simulate a registry's cases and its life table.

    Args:
        population: One of "nation", "small_nation", "registry", "staged_registry", "colorectal"
            and "prostate".
        patients: How many to simulate. Each population has a default.
        seed: The same seed gives the same patients.

    Example:
        >>> simulated = simulate_population("registry", patients=1000)
        >>> len(simulated.cases)
        1000
    """
    module = _module_of(population)
    return module.simulate(patients or module.PATIENTS, seed)


def write_simulated(
    simulation: Simulation, folder: Path, names: Collection[str] = (CASES, LIFE_TABLE)
) -> None:
    """Write the files that the key `simulate` stands for into a folder.

    `names` are some of SIMULATED_FILES. Only a nation has a population, deaths and a map.
    """
    module = _module_of(simulation.population)
    patients = simulation.patients or module.PATIENTS
    if {POPULATION, DEATHS, MAP} & set(names) and not hasattr(module, "NATION"):
        raise InputError(
            f"simulate: {simulation.population!r} has no population, deaths or map. Simulate "
            "`nation` or `small_nation`, or remove the keys that name those files."
        )
    tables = {}
    if {CASES, LIFE_TABLE, DEATHS} & set(names):
        simulated = module.simulate(patients, simulation.seed)
        tables = {CASES: simulated.cases, LIFE_TABLE: simulated.life_table}
        if DEATHS in names:
            tables[DEATHS] = module.NATION.deaths(simulated.complete, simulation.seed)
    if POPULATION in names:
        tables[POPULATION] = module.NATION.residents(patients)
    for name in names:
        if name == MAP:
            (folder / name).write_text(json.dumps(simulated_map()) + "\n", encoding="utf-8")
        else:
            tables[name].to_csv(folder / name, index=False)


def _module_of(population: str) -> ModuleType:
    """Return the module that simulates the population with this name."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    if population not in names:
        raise InputError(f"simulate: no population {population!r}. {suggest(population, names)}")
    return importlib.import_module(f"{__name__}.{population}")
