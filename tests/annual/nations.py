"""Simulated nations, their annual reports in one process, and their truth."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.in_memory import analyse_all
from stagesurv.analysis.planning import make_plan
from stagesurv.cohort.registry import ingest
from stagesurv.settings.config import Config
from stagesurv.settings.schema import parse
from stagesurv.studies.populations._life_table import simulated_life_table
from stagesurv.studies.populations.nation import STAGES

YEAR = 365.241
ROLES = ("sex", "age", "diagnosis_date", "exit_date", "status")
AGE_CUTS = [45, 55, 65, 75]
# From Corazziari et al. (2004).
WEIGHTS = {
    "icss1": [0.07, 0.12, 0.23, 0.29, 0.29],
    "icss2": [0.28, 0.17, 0.21, 0.20, 0.14],
    "icss3": [0.60, 0.10, 0.10, 0.10, 0.10],
}


@cache
def life_table_text():
    return simulated_life_table(2003, 2022).to_csv(index=False)


def written_for(cases, folder):
    cases.to_csv(folder / "cases.csv", index=False)
    (folder / "life_table.csv").write_text(life_table_text())
    others = [name for name in cases if name not in (*ROLES, "id", "patient", "cause")]
    variables = {name: {} for name in others}
    for name in {"stage", "tnm"} & set(cases):
        variables[name] = {"levels": list(STAGES), "missing": ["Unknown"]}
    return {
        "registry": {
            "path": "cases.csv",
            "columns": {role: role for role in (*ROLES, "patient") if role in cases},
            "status": {"dead": ["Dead"], "alive": ["Alive"]},
            "variables": variables,
        },
        "life_table": {
            "path": "life_table.csv",
            "columns": {c: c for c in ("age", "year", "rate")},
        },
    }


class Registry:
    def __init__(self, cases, **keys):
        with tempfile.TemporaryDirectory() as name:
            self.written = written_for(cases, Path(name))
            self.written["registry"] |= keys
            config = self.config(analyses={"any": {}})
            self.ingested = ingest(config.registry, config.life_table, Path(name))

    def config(self, **keys):
        return parse(Config, self.written | keys)

    def plan(self, **annual):
        config = self.config(annual_report={"site": "icd10"} | annual)
        return make_plan(config, form_cohorts(config.analyses, self.ingested, config.seed))

    def analyse(self, **keys):
        return {own.name: own for own in analyse_all(self.config(**keys), self.ingested)}

    def report(self, **annual):
        return self.analyse(annual_report={"site": "icd10"} | annual)


def rows_of(results, table="estimates", **keys):
    """Of net survival for everyone, where the keys do not say otherwise. None is any value."""
    rows = results.tables[table]
    usual = dict.fromkeys(("sex", "age_group", "stage", "region"), "all")
    for key, value in (usual | {"measure": "net_survival"} | keys).items():
        if key in rows and value is not None:
            rows = rows[rows[key] == value]
    return rows


class Truth:
    """Net survival in a far larger sample of the same nation, from its own hazards."""

    def __init__(self, nation, patients=400_000):
        self.patients = nation.simulate(patients, seed=0).complete
        self.times = np.arange(41) / 4
        risks = nation.risks(self.patients)
        self.survival = np.array(
            [np.exp(-sum(risk.cumulative_hazard(t) for risk in risks)) for t in self.times]
        )
        dates = self.patients.diagnosis_date
        self.diagnosed = (dates.dt.year + (dates.dt.dayofyear - 0.5) / YEAR).to_numpy()
        self.band = np.searchsorted(AGE_CUTS, self.patients.age, side="right")
        self.curve = cache(self._curve)

    def _curve(self, site, period, approach, standard, sex, age_group, stage, region):
        sites = {"Colorectal": ["Colon", "Rectum"], "All sites": None}.get(site, [site])
        chosen = np.ones(len(self.band), dtype=bool)
        if sites:
            chosen &= self.patients.site.isin(sites).to_numpy()
        for name, level in (("sex", sex), ("stage", stage), ("region", region)):
            if level != "all":
                chosen &= (self.patients[name] == level).to_numpy()
        if age_group != "all":
            chosen &= self.band == np.searchsorted(AGE_CUTS, int(age_group[:2]), side="right")
        if standard == "none":
            return self._of(chosen, period, approach)
        parts = [self._of(chosen & (self.band == k), period, approach) for k in range(5)]
        return np.array(parts) * np.array(WEIGHTS[standard])[:, None]

    def _of(self, chosen, period, approach):
        """A window's is the product of each quarter's survival among those then in it."""
        first, last = map(int, period.split("-"))
        survival, diagnosed = self.survival[:, chosen], self.diagnosed[chosen]
        when = diagnosed + (self.times[:-1, None] + 1 / 8) * (approach != "cohort")
        inside = (when >= first) & (when < last + 1)
        before, after = ((own * inside).sum(axis=1) for own in (survival[:-1], survival[1:]))
        steps = np.divide(after, before, out=np.full(len(after), np.nan), where=before > 0)
        return np.append(1.0, np.cumprod(steps))

    def of_row(self, row, stage_weights, index_weights, standards):
        keys = [row.site, row.period, row.approach, row.standard, row.sex, row.age_group]
        place = round(4 * row.time)
        if row.measure == "survival_index":
            own = index_weights[
                (index_weights.index_of == row.sex) & (index_weights.time == row.time)
            ]
            curves = (
                self.curve(c.site, *keys[1:3], standards[c.site], c.sex, "all", "all", "all")
                for c in own.itertuples()
            )
            return own.weight @ [curve[:, place].sum() for curve in curves]
        if row.measure == "stage_standardised_survival":
            weights = stage_weights[row.site].items()
            return sum(w * self.curve(*keys, s, row.region)[:, place].sum() for s, w in weights)
        curve = self.curve(*keys, row.stage, row.region)
        given = round(4 * float(row.measure.partition("_given_")[2] or 0))
        if curve.ndim == 1:
            return curve[place] / curve[given]
        return (curve[:, 0] * curve[:, place] / curve[:, given]).sum()

    def beside(self, results):
        """The estimates that a report would lead with, each with its `truth`."""
        whole = results["annual_report"]
        sites = {own.facts["level"]: own.facts for own in results.values() if own is not whole}
        rows = whole.tables["estimates"]
        needs_stage = (rows.stage != "all") | (rows.measure == "stage_standardised_survival")
        rows = rows[~needs_stage | (rows.missing_data == "imputed")]
        given = (
            {site: own["stage_weights"] for site, own in sites.items()},
            whole.tables["index_weights"],
            {site: own["group"]["standard"] for site, own in sites.items()},
        )
        rows = rows.assign(truth=[self.of_row(row, *given) for row in rows.itertuples()])
        kind = rows.measure.str.replace(r"_\d+", "", regex=True)
        return rows.assign(
            kind=rows.view.where(kind == "net_survival", kind),
            covers=rows.truth.between(rows.lower, rows.upper),
            z=(rows.estimate - rows.truth) / rows.se,
        )

    def stage_shares(self, table):
        rows = table[table.missing_data == "imputed"]
        years, truths = self.patients.diagnosis_date.dt.year, []
        for (site, period, sex), own in rows.groupby(["site", "period", "sex"], sort=False):
            chosen = years.between(*map(int, period.split("-")))
            chosen &= self.patients.site.isin(
                ["Colon", "Rectum"] if site == "Colorectal" else [site]
            )
            chosen &= (self.patients.sex == sex) | (sex == "all")
            shares = self.patients.stage[chosen].value_counts(normalize=True)
            truths.append(pd.Series(shares[own.stage].to_numpy(), own.index))
        rows = rows.assign(truth=pd.concat(truths))
        return rows.assign(covers=rows.truth.between(rows.lower, rows.upper))
