"""Simulated registries with a known net survival, analysed in one process."""

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.in_memory import analyse_all
from stagesurv.analysis.planning import make_plan
from stagesurv.cohort.registry import ingest
from stagesurv.settings.config import Config
from stagesurv.settings.schema import parse

YEAR = 365.241
STAGES = ["Localised", "Regional", "Distant"]
# Mortality from other causes, the same at all ages.
RATE = 0.02


def cases(rng, age, cancer_time, years=(2005, 2012), closing="2019-12-31", **columns):
    first, n = np.datetime64(f"{years[0]}-01-01"), len(age)
    dx = first + rng.integers(int((years[1] + 1 - years[0]) * 365), size=n)
    other = rng.exponential(1 / RATE, n)
    death = np.ceil(np.minimum(cancer_time, other) * YEAR)
    limit = (np.datetime64(closing) - dx).astype(int) + 1
    cause = np.where(death <= limit, np.where(cancer_time < other, "cancer", "other"), "")
    own = {"sex": rng.choice(["F", "M"], n), "age": age.round(2), "dx": dx, "cause": cause}
    own |= {"time": np.minimum(death, limit).astype(int), "dead": 1 * (death <= limit)}
    return pd.DataFrame(own | columns)


def staged(n=3000, seed=1, **keys):
    """`stage` is `full`, but missing more often among the old and those who died soon."""
    rng = np.random.default_rng(seed)
    age, stage = rng.uniform(40, 90, n), rng.choice(3, n)
    hazard = np.array([0.04, 0.2, 0.9])[stage] * np.exp(0.02 * (age - 65))
    frame = cases(rng, age, rng.exponential(1 / hazard), full=np.array(STAGES)[stage], **keys)
    hidden = rng.logistic(size=n) < 0.3 - 0.3 * frame.time / YEAR + (age - 65) / 20
    return frame.assign(stage=frame.full.mask(hidden, ""))


class Registry:
    def __init__(self, folder, frame, **variables):
        frame.to_csv(folder / "cases.csv", index=False)
        rates = pd.MultiIndex.from_product(
            [["F", "M"], range(2000, 2021), range(111)], names=["sex", "year", "age"]
        )
        rates.to_frame(index=False).assign(rate=RATE).to_csv(folder / "rates.csv", index=False)
        roles = {"diagnosis_date": "dx", "follow_up": "time", "status": "dead"}
        staging = {name: {"levels": STAGES} for name in ("stage", "full") if name in frame}
        self.written = {
            "registry": {
                "path": "cases.csv",
                "columns": {"sex": "sex", "age": "age", **roles},
                "status": {"dead": [1], "alive": [0]},
                "cause": {"column": "cause", "cancer": ["cancer"], "other": ["other"]},
                "variables": staging | variables,
            },
            "life_table": {"path": "rates.csv", "columns": {c: c for c in ("age", "year", "rate")}},
        }
        config, self.folder = self.config(any={}), folder
        self.ingested = ingest(config.registry, config.life_table, folder)

    def config(self, **analyses):
        return parse(Config, self.written | {"analyses": analyses})

    def plan(self, **analyses):
        config = self.config(**analyses)
        cohorts = form_cohorts(config.analyses, self.ingested, config.seed)
        return make_plan(config, cohorts, self.folder)

    def analyse(self, **analyses):
        results = analyse_all(self.config(**analyses), self.ingested, base=self.folder)
        return {own.name: own for own in results}


def rows_of(results, missing_data="imputed", **keys):
    rows = results.tables["estimates"]
    for key, value in ({"missing_data": missing_data, "scenario": "main"} | keys).items():
        rows = rows[rows[key] == value]
    return rows
