"""A folder with one simulated cohort and its life table, which each test then rewrites."""

import copy
import shutil

import numpy as np
import pandas as pd
import pytest

import stagesurv
from stagesurv.cohort.registry import ingest, read_and_check_cases
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.registry import Registry
from stagesurv.settings.schema import parse
from stagesurv.studies.populations import simulate_population
from tests.selecting import select_patients

ROLES = ("id", "sex", "birth_date", "diagnosis_date", "exit_date", "status")
REGISTRY = {
    "path": "cases.csv",
    "columns": {role: role for role in ROLES},
    "status": {"dead": ["Dead"], "alive": ["Alive"]},
    "variables": {
        "stage": {"levels": ["Localised", "Regional", "Distant"], "missing": ["Unknown"]}
    },
}
LIFE_TABLE = {"path": "rates.csv", "columns": {"age": "age", "year": "year", "rate": "rate"}}


def counts_by_reason(steps):
    """Return the numbers of excluded or changed patients, by the English of their reasons."""
    return {str(step.reason): step.patients for step in steps}


@pytest.fixture(scope="session")
def simulated():
    return simulate_population("registry", 600)


class Folder:
    """One simulated cohort as clean files, which a test then replaces."""

    def __init__(self, path, simulated):
        self.path = path
        self.cases = simulated.cases.query("exit_date > diagnosis_date").reset_index(drop=True)
        self.rates = simulated.life_table.copy()
        self.days = (self.cases.exit_date - self.cases.diagnosis_date).dt.days
        self.age_days = (self.cases.diagnosis_date - self.cases.birth_date).dt.days
        self.write(self.cases)
        self.rates.to_csv(path / "rates.csv", index=False)
        self.clean = self.estimates()
        self.clean_patients = self.read().frame

    def write(self, cases, name="cases.csv", **options):
        cases.to_csv(self.path / name, index=False, **options)

    def settings(self, columns=None, registry=REGISTRY, **keys):
        """Return the registry's settings. `columns` changes roles, and None drops one."""
        registry = registry | keys
        if columns:
            roles = registry.get("columns", {}) | columns
            registry["columns"] = {role: name for role, name in roles.items() if name}
        return parse(Registry, registry)

    def read(self, **keys):
        """Return the cases alone, checked and with the rules applied."""
        cases, _ = read_and_check_cases(self.settings(**keys), ["sex"], self.path)
        return cases

    def warnings(self, **keys):
        """Return the messages of the warnings about the cases, by their codes."""
        return {warning.code: warning.message for warning in self.read(**keys).warnings}

    def ingest(self, life_table=None, select=None, **keys):
        """Read both files, as for an analysis of all the patients or of the selected."""
        table = LIFE_TABLE | (life_table or {})
        table = {key: value for key, value in table.items() if value is not None}
        ingested = ingest(self.settings(**keys), parse(LifeTableSettings, table), self.path)
        chosen = parse(AnalysisSettings, {"select": select or {}}).select
        select_patients(ingested.cases, ingested.summary, chosen, "analysis")
        return ingested

    def selected(self, select=None, **keys):
        """Return an analysis's patients, and check that every row is counted."""
        ingested = self.ingest(**keys)
        chosen = parse(AnalysisSettings, {"select": select or {}}).select
        selected = select_patients(ingested.cases, ingested.summary, chosen, "analysis")
        if not select:
            assert (
                len(selected.patients) + sum(step.patients for step in selected.exclusions)
                == ingested.summary.rows
            )
        return selected

    def estimates(self, **keys):
        ingested = self.ingest(**keys)
        patients = select_patients(ingested.cases, ingested.summary, {}, "").patients
        rows = stagesurv.pohar_perme(patients, ingested.life_table, by="stage", times=[1, 3])
        return rows[["estimate", "se", "n"]].to_numpy()

    def assert_same_patients(self, **keys):
        """Assert that the files give the patients that the clean ones gave, with no warning."""
        cases = self.read(**keys)
        assert not cases.warnings
        pd.testing.assert_frame_equal(cases.frame, self.clean_patients, check_categorical=False)

    def assert_same(self, tolerance=1e-12, **keys):
        """Assert that the files give the estimates that the clean ones gave."""
        np.testing.assert_allclose(self.estimates(**keys), self.clean, atol=tolerance, rtol=0)


@pytest.fixture(scope="session")
def clean_folder(tmp_path_factory, simulated):
    return Folder(tmp_path_factory.mktemp("clean"), simulated)


@pytest.fixture
def folder(tmp_path, clean_folder):
    folder = copy.deepcopy(clean_folder)
    folder.path = shutil.copytree(clean_folder.path, tmp_path, dirs_exist_ok=True)
    return folder
