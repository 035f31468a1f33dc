"""The small simulated registry on which the examples of the public functions run."""

import os
from pathlib import Path

import pandas as pd

from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.notebook.configs import Data
from stagesurv.studies.populations import simulate_population
from stagesurv.studies.populations.nation import Nation
from stagesurv.studies.simulation import UNKNOWN

PATIENTS = 600
TUMOURS = 1500
STAGES = ["Localised", "Regional", "Distant"]
EXAMPLE_CONFIG = f"""\
# The two files below are simulated in place of being read.
simulate: {{population: registry, patients: {PATIENTS}}}
registry:
  path: cases.csv
  columns:
    sex: sex
    birth_date: birth_date
    diagnosis_date: diagnosis_date
    exit_date: exit_date
    status: status
  status: {{dead: [Dead], alive: [Alive]}}
  variables:
    stage: {{levels: [{", ".join(STAGES)}], missing: [Unknown]}}
life_table:
  path: life_table.csv
  columns: {{age: age, year: year, rate: rate}}
  by: [sex]
analyses:
  by_sex: {{by: [sex], times: [5]}}
"""


def example_data() -> Data:
    """Return 600 simulated patients, some of whom lack a stage, and their life table."""
    simulated = simulate_population("registry", PATIENTS)
    cases = simulated.cases
    patients = pd.DataFrame(
        {
            "sex": cases["sex"],
            "age": (cases["diagnosis_date"] - cases["birth_date"]).dt.days / DAYS_PER_YEAR,
            "diagnosis_date": cases["diagnosis_date"],
            "follow_up": (cases["exit_date"] - cases["diagnosis_date"]).dt.days / DAYS_PER_YEAR,
            "dead": cases["status"] == "Dead",
            "cause": cases["cause"].map({"Cancer": "cancer", "Other": "other"}),
            "stage": cases["stage"].cat.set_categories(STAGES),
        }
    )
    return Data(patients, simulated.life_table)


def example_nation() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return 1,500 simulated colon cancers of 2013 to 2022, and the population that had them."""
    nation = Nation(sites=("Colon",), first_year=2013)
    cases = nation.simulate(TUMOURS, seed=1).cases
    tumours = cases[["sex", "region", "age", "diagnosis_date"]].assign(
        follow_up=(cases["exit_date"] - cases["diagnosis_date"]).dt.days / DAYS_PER_YEAR,
        dead=cases["status"] == "Dead",
        stage=cases["stage"].cat.remove_categories(UNKNOWN),
    )
    return tumours, nation.residents(TUMOURS)


def write_example_config(folder: str | os.PathLike[str]) -> Path:
    """Write a config that simulates the same registry and has one analysis. Return its path."""
    path = Path(folder, "example.yaml")
    path.write_text(EXAMPLE_CONFIG, encoding="utf-8")
    return path
