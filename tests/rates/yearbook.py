"""A small registry's files and counts, and its rates without the survival analysis."""

import numpy as np
import pandas as pd
import yaml

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.cohort.registry import ingest
from stagesurv.population.cases import cases_of_report
from stagesurv.population.counts import YearbookCounts
from stagesurv.population.reading import load_counts
from stagesurv.rates.entry import joined_rate_tables
from stagesurv.rates.records import RateSettings
from stagesurv.rates.site import site_rate_tables
from stagesurv.results import RATE_TABLES, saved_rate_table
from stagesurv.settings.config import load_config
from stagesurv.settings.population import MortalitySettings, PopulationSettings
from stagesurv.settings.schema import parse

YEARS = range(2011, 2021)
SEXES, REGIONS = ("Female", "Male"), ("North", "South")
# In each year, sex, region and five-year age group.
RESIDENTS = 1000.0


def sound_cases(per_year=24, site="C18", years=YEARS, **columns):
    """Return tumours that every rule keeps, spread evenly over the year, sexes and regions."""
    number = np.tile(np.arange(per_year), len(years))
    days = (number + 0.5) * 365 // per_year
    dates = pd.to_datetime(np.repeat(years, per_year).astype(str)) + pd.to_timedelta(days, "D")
    cases = {
        "sex": np.array(SEXES)[number % 2],
        "region": np.array(REGIONS)[number // 2 % 2],
        "age": 40.5 + number % 43,
        "diagnosed": dates.strftime("%Y-%m-%d"),
        "exit": "2020-12-31",
        "status": "alive",
        "site": site,
    }
    return pd.DataFrame(cases | columns)


def with_tumours(cases, *changes):
    """Add a tumour for each set of changes to a woman of 60 in the North, diagnosed in 2018."""
    usual = cases.iloc[0].to_dict() | {"age": 60.5, "diagnosed": "2018-06-01"}
    return pd.concat([cases, pd.DataFrame([usual | change for change in changes])])


def residents(age_starts=range(0, 95, 5), years=YEARS):
    """Return a population with the same number of people at each age up to 94."""
    index = pd.MultiIndex.from_product(
        [years, SEXES, REGIONS, age_starts], names=["year", "sex", "region", "age_from"]
    )
    rows = index.to_frame(index=False).astype({"sex": "category", "region": "category"})
    rows["age_to"] = rows["age_from"].map(
        dict(zip(age_starts, [*age_starts[1:], np.inf], strict=True))
    )
    width = np.minimum(rows["age_to"], 95) - rows["age_from"]
    return rows.assign(person_years=RESIDENTS * width / 5)


def deaths_from(counts_by_code, years=YEARS):
    """Return so many deaths from each cause in each year and sex, all at the ages 70 to 74."""
    cells = residents(years=years).drop(columns=["region", "person_years"]).drop_duplicates()
    return pd.concat(
        cells.assign(code=code, deaths=np.where(cells["age_from"] == 70, count, 0))
        for code, count in counts_by_code.items()
    )


class Yearbook:
    """The tumours of some cases, under a config with these keys added."""

    def __init__(self, folder, cases, registry=None, **annual_report):
        cases.to_csv(folder / "cases.csv", index=False)
        index = pd.MultiIndex.from_product([SEXES, YEARS, range(100)], names=["sex", "year", "age"])
        life_table = index.to_frame(index=False)
        life_table["rate"] = 3e-4 + 2e-5 * np.exp(0.1 * life_table["age"])
        life_table.to_csv(folder / "life_table.csv", index=False)
        roles = {"sex": "sex", "age": "age", "diagnosis_date": "diagnosed", "exit_date": "exit"}
        registry = dict(registry or {})
        keys = {
            "registry": {
                "path": "cases.csv",
                "columns": roles | {"status": "status"} | registry.pop("columns", {}),
                "status": {"alive": ["alive"], "dead": ["dead"], "unknown": ["?"]},
                "variables": {"site": {}, "region": {}} | registry.pop("variables", {}),
                **registry,
            },
            "life_table": {
                "path": "life_table.csv",
                "columns": {"age": "age", "year": "year", "rate": "rate"},
            },
            "annual_report": {"site": "site", "region": "region", "times": [1], **annual_report},
        }
        (folder / "config.yaml").write_text(yaml.safe_dump(keys))
        self.config = load_config(folder / "config.yaml")
        self.folder = folder
        self.ingested = ingest(self.config.registry, self.config.life_table, folder)
        self.cohorts = form_cohorts(self.config.analyses, self.ingested, seed=1)
        self.summary = self.cohorts.index.tumours
        self.units = {site.name: unit for unit, site in self.summary.sites.items()}

    def tumours(self, site="Colon"):
        return self.cohorts.tumours[self.units[site]]

    def flow(self, site="all"):
        """Return what each rule that concerns some tumours applies to, and how many they are."""
        steps = [step for step in self.summary.flow if step.site == site and step.count]
        return {step.reason: (step.applies_to, step.count) for step in steps}

    def read_counts(self, population, deaths=None, **population_keys):
        """Write tables from `residents` and `deaths_from` as files, and read them as a run does."""
        sources = []
        for table, kind in ((population, PopulationSettings), (deaths, MortalitySettings)):
            if table is not None:
                names = {"age_from": "age", "person_years": "population", "code": "site"}
                table = table.drop(columns="age_to").rename(columns=names)
                table.to_csv(self.folder / f"{kind.key}.csv", index=False)
                keys = population_keys if kind is PopulationSettings else {}
                sources.append((parse(kind, {"path": f"{kind.key}.csv", **keys}), self.folder))
        cases = cases_of_report(self.ingested, self.config.analyses["annual_report"])
        return load_counts(cases, *sources)

    def tables(self, site="Colon", population=None, deaths=None, counts=None):
        """Return a site's tables as they are saved."""
        unit = self.units[site]
        counts = counts or YearbookCounts(residents() if population is None else population, deaths)
        settings = RateSettings.of(self.config)
        tables = site_rate_tables(
            self.summary.sites[unit], self.tumours(site), None, (), counts, settings
        )
        tables = joined_rate_tables(self.summary, [tables])
        return {name: saved_rate_table(tables[name]) for name in RATE_TABLES if name in tables}


def row_of(table, period="2016-2020", **keys):
    """Return the one row with these keys. By default it is the crude incidence of everyone."""
    everyone = dict.fromkeys(["sex", "age_group", "stage", "region"], "all")
    keys = {"measure": "incidence", "standard": "none", "period": period, **everyone, **keys}
    rows = table[(table[list(keys)] == pd.Series(keys)).all(axis=1)]
    assert len(rows) == 1
    return rows.iloc[0]
