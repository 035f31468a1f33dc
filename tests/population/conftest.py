"""A small simulated nation, whose files each test changes and then reads."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.population.cases import RegistryCases
from stagesurv.population.reading import load_counts
from stagesurv.settings.population import MortalitySettings, PopulationSettings
from stagesurv.settings.schema import parse

YEARS = range(2018, 2022)
STARTS = range(0, 90, 5)
REGION_SIZES = {"North": 3, "South": 4}
CODES = ("C18", "C34", "C61")


class Nation:
    """The cases, the residents and the deaths. Each cell has deaths of each code."""

    def __init__(self, folder):
        self.folder = folder
        cells = pd.MultiIndex.from_product(
            [YEARS, ["Female", "Male"], REGION_SIZES, STARTS],
            names=["year", "sex", "region", "start"],
        ).to_frame(index=False)
        cells["age"] = [f"{start}-{start + 4}" if start < 85 else "85+" for start in cells.start]
        decline = np.where(cells.sex == "Male", 50, 40) * cells.start
        self.population = cells.assign(population=(5000 - decline) * cells.region.map(REGION_SIZES))
        deaths = cells[cells.region == "North"].merge(pd.Series(CODES, name="site"), "cross")
        deaths = deaths[(deaths.site != "C61") | (deaths.sex == "Male")]
        self.deaths = deaths.assign(deaths=deaths.start // 20).drop(columns="region")
        random, size = np.random.default_rng(1), 2000
        sex = random.choice(["Female", "Male"], size)
        self.cases = pd.DataFrame(
            {
                "sex": sex,
                "region": random.choice(list(REGION_SIZES), size),
                "site": np.where(sex == "Male", *(random.choice(CODES[:n], size) for n in (3, 2))),
                "age": random.uniform(40, 95, size),
                "diagnosis_year": random.choice(YEARS, size),
                "dead": True,
                "follow_up": 0.5,
            }
        )

    def write(self, name, table):
        table.drop(columns="start", errors="ignore").to_csv(self.folder / name, index=False)

    def read(self, population=None, deaths=None, mortality=None, aliases=None, **keys):
        """Write and read the files. `keys` are the population's, and `mortality` the deaths'."""
        self.write("population.csv", self.population if population is None else population)
        keys = {"path": "population.csv", "by": ["sex", "region"]} | keys
        deaths_source = None
        if deaths is not None:
            self.write("deaths.csv", deaths)
            settings = parse(MortalitySettings, {"path": "deaths.csv"} | (mortality or {}))
            deaths_source = settings, self.folder
        tumours = self.cases.astype(dict.fromkeys(["sex", "region", "site"], "category"))
        cases = RegistryCases(tumours, YEARS, "site", "region", aliases or {})
        return load_counts(cases, (parse(PopulationSettings, keys), self.folder), deaths_source)

    def assert_residents(self, counts, by=("sex", "region")):
        """Assert that the counts have exactly the nation's residents, and no warning."""
        expected = self.population.groupby(["year", *by, "start"]).population.sum()
        found = counts.population.sort_values(["year", *by, "age_from"])
        np.testing.assert_allclose(found.person_years, expected)
        assert sorted(set(found.age_to)) == [*STARTS[1:], np.inf]
        assert counts.warnings == ()

    def with_totals(self, table, column, label):
        """Return the table with further rows, which are its totals over a column."""
        value = "deaths" if "deaths" in table else "population"
        table = table.drop(columns="start", errors="ignore")
        totals = table.groupby([name for name in table if name not in (column, value)])[value].sum()
        return pd.concat([totals.reset_index().assign(**{column: label}), table], ignore_index=True)


@pytest.fixture
def nation(tmp_path):
    return Nation(tmp_path)
