"""Small tables of tumours and their populations, for the tests of stage and of prevalence."""

import numpy as np
import pandas as pd

from stagesurv.metadata import SiteDefinition
from stagesurv.rates.grid import Grid, Population
from stagesurv.rates.records import RateSite
from stagesurv.rates.standards import CRUDE, RateStandard

STAGES = ("I", "II", "III", "IV")
SEXES, REGIONS = ("Female", "Male"), ("East", "West")
PERIODS = ((2013, 2017), (2018, 2022))
STANDARD = RateStandard("ours", (0, 60, 75), (0.7, 0.2, 0.1))
# The residents of each age group, in each year, sex and region.
RESIDENTS = np.array([50_000.0, 20_000.0, 10_000.0])


def tumours_of(count, **columns):
    """Return a table of so many tumours, all alike unless `columns` has other values."""
    defaults = {
        "diagnosis_date": "2020-07-01",
        "age": 70,
        "sex": "Female",
        "region": "East",
        "stage": None,
        "follow_up": 20.0,
        "dead": False,
        "known_at_death": False,
        "person": np.arange(count),
        "site_row": np.arange(count),
        "exclusion": -1,
    }
    table = pd.DataFrame(defaults | columns, index=range(count))
    dates = pd.to_datetime(table["diagnosis_date"])
    levels = {"sex": SEXES, "region": REGIONS, "stage": STAGES}
    categories = {name: pd.Categorical(table[name], levels[name]) for name in levels}
    return table.assign(diagnosis_date=dates, year=dates.dt.year, **categories)


def random_tumours(count, rng):
    """Return tumours of 2013 to 2022, of which a third lack a stage."""
    return tumours_of(
        count,
        diagnosis_date=np.datetime64("2013-01-01") + rng.integers(3652, size=count),
        age=rng.integers(40, 90, count),
        sex=rng.choice(SEXES, count),
        region=rng.choice(REGIONS, count),
        stage=rng.choice(np.array([*STAGES, None, None]), count),
    )


def site_of(first_year=2013, last_year=2022, **fields):
    defaults = {"closing_date": f"{last_year}-12-31", "periods": PERIODS}
    years = (first_year, last_year)
    return RateSite(name="Colon", definition=SiteDefinition(), years=years, **defaults | fields)


def population_of():
    grid = Grid(range(2013, 2023), SEXES, REGIONS, STANDARD.age_starts)
    person_years = np.zeros(grid.shape)
    person_years[:, :-1, :-1, :-1] = RESIDENTS
    covered_years = dict.fromkeys([*REGIONS, "all"], np.ones(10, bool))
    return Population(grid, person_years, covered_years, (STANDARD, CRUDE), PERIODS)


def plain(rows):
    """Return the rows with a column for each variable of their groups."""
    levels = {
        name: [group.level(name) for group in rows["group"]] for name in ("sex", "stage", "region")
    }
    return rows.assign(**levels).drop(columns="group")


def one_row(rows, **keys):
    """Return the only row with these keys. Sex, stage and region are "all" by default."""
    for key, value in (dict.fromkeys(("sex", "stage", "region"), "all") | keys).items():
        rows = rows[rows[key] == value]
    assert len(rows) == 1
    return rows.iloc[0]
