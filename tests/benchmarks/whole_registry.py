"""A registry's whole report: 20 simulated sites, by sex and stage, with m = 30."""

import tempfile
from pathlib import Path

import numpy as np

from stagesurv.studies.populations import simulate_population
from tests.benchmarks.whole_job import ANALYSIS, job_costs, timed_run, write_config

PATIENTS = 400_000
# Each simulated site is dealt into parts of unequal size, as a registry's sites are.
PARTS = {"Colon": 7, "Lung": 7, "Breast": 6}

with tempfile.TemporaryDirectory() as name:
    folder, rng = Path(name), np.random.default_rng(1)
    simulated = simulate_population("registry", PATIENTS)
    cases = simulated.cases.astype({"site": str})
    for site, parts in PARTS.items():
        own, shares = cases.site == site, 1 / np.arange(1, parts + 1)
        part = rng.choice(parts, own.sum(), p=shares / shares.sum())
        cases.loc[own, "site"] = [f"{site} {number + 1}" for number in part]
    cases.to_csv(folder / "cases.csv", index=False)
    simulated.life_table.to_csv(folder / "life_table.csv", index=False)
    whole = {
        "for_each": {"variable": "site"},
        "by": ["sex", "stage"],
        "window": {"start": "2013-01-01", "end": "2017-12-31"},
        "standards": ["icss1"],
    }
    write_config(folder, ANALYSIS | whole)
    seconds, costs = timed_run(folder), job_costs(folder)
    print(f"{PATIENTS:,} patients, {cases.site.nunique()} sites: {seconds:.0f} s", end=", ")
    print(f"{costs.jobs.sum()} jobs, the largest {costs.megabytes.max()} MB")
    print(costs.to_string())
    print(f"A rerun with nothing to do: {timed_run(folder):.1f} s")
