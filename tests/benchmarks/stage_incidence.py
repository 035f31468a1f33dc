"""Incidence by stage in simulated nations where recording improves and incidence is level.

python -m tests.benchmarks.stage_incidence [NATIONS] [--first SEED] [--scenario NAME]

Each nation has 400 colon cancers a year for ten years, and the annual report's imputations.
Stage is missing for about 44% at first and 11% at last, and more often for the old and for
those who soon die. Survival leaves out those aged 90 or more, so their stages are drawn by the rule
for tumours outside it. The scenarios:

    level       nothing else happens
    shift       in 2020 alone, four in ten tumours of stage I are of stage IV in its place
    shift_year  the same, with the year as a categorical predictor of the imputation
"""

import argparse
from functools import cache

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.imputing import SiteImputer, fit_site_models
from stagesurv.analysis.planning import make_plan
from stagesurv.analysis.windows import patient_tables
from stagesurv.population.counts import YearbookCounts
from stagesurv.randomness import random_stream
from stagesurv.rates.records import RateSettings
from stagesurv.rates.site import site_rate_tables
from stagesurv.rates.standards import rate_standards
from stagesurv.results import EARLY_STAGE, RATE_TRENDS, RATES, saved_rate_table
from stagesurv.studies.background_mortality import simulated_life_table
from stagesurv.studies.populations.nation import LAST_YEAR, Nation
from stagesurv.studies.simulation import (
    decades_over_70,
    log_odds_from_death,
    with_follow_up,
    with_unknown,
)
from tests.annual.nations import Registry

FIRST_YEAR, SHIFT_YEAR = 2013, 2020
YEAR_COUNT = LAST_YEAR + 1 - FIRST_YEAR
NATION = Nation(("Colon",), FIRST_YEAR, stage_slope_by_year=0.0, growth_by_year=1.0)
PATIENTS = 4000
SHIFTED_SHARE = 0.4
STANDARD = "europe2013"
YEAR_AS_CATEGORY = {"variable": "diagnosis_year", "categorical": True}


def cases_of(seed, patients, scenario):
    """Return a nation's case file. The number of cases is itself random, as a rate's is."""
    rng = random_stream(seed, "stage incidence")
    cases = NATION.simulate(rng.poisson(patients), seed).complete
    year = cases.diagnosis_date.dt.year.to_numpy()
    if scenario != "level":
        is_shifted = (year == SHIFT_YEAR) & (cases.stage == "I")
        is_shifted &= rng.random(len(cases)) < SHIFTED_SHARE
        cases = cases.assign(stage=cases.stage.mask(is_shifted, "IV"))
        life_table = simulated_life_table(FIRST_YEAR, LAST_YEAR)
        hazards = NATION.cancer_hazards(cases)
        cases = with_follow_up(cases, hazards, life_table, f"{LAST_YEAR}-12-31", rng)
    log_odds = -0.5 - 0.22 * (year - FIRST_YEAR) + 0.25 * decades_over_70(cases.age.to_numpy())
    log_odds += log_odds_from_death(cases, 0.2, 0.9)
    is_hidden = rng.random(len(cases)) < 1 / (1 + np.exp(-log_odds))
    return cases.assign(stage=with_unknown(cases.stage, is_hidden)).drop(columns="site")


@cache
def population_of(patients):
    residents = NATION.residents(patients)
    age_from = 5.0 * residents.age.cat.codes
    return residents[["year", "sex", "region"]].assign(
        age_from=age_from,
        age_to=(age_from + 5).mask(age_from == 90, np.inf),
        person_years=residents.population,
    )


def tables_of(seed, patients=PATIENTS, scenario="level"):
    """Return a nation's tables of rates as they are saved. Survival is not estimated."""
    registry = Registry(cases_of(seed, patients, scenario))
    auxiliary = [YEAR_AS_CATEGORY] if scenario == "shift_year" else []
    report = {"site": "icd10", "stage": "stage", "region": "region", "levels": ["Colon"]}
    report |= {"ages": {"from": 15, "to": 89}, "rate_standards": [STANDARD]}
    report |= {"imputation": {"m": 20, "auxiliary": auxiliary}}
    config = registry.config(annual_report=report, seed=seed)
    cohorts = form_cohorts(config.analyses, registry.ingested, seed)
    plan = make_plan(config, cohorts)
    [(name, unit)] = plan.units.items()
    by_name = dict(patient_tables(name, {}, unit.imputation_samples, cohorts.patients.__getitem__))
    samples = {sample: by_name[sample.name] for sample in unit.imputation_samples}
    numbers = range(1, unit.most_imputations + 1)
    models = fit_site_models(samples, unit.specifications)
    imputer = SiteImputer(cohorts.patients[name], samples, unit.specifications, seed, models)
    imputations = imputer.draw(numbers)
    tables = site_rate_tables(
        plan.rate_sites[name],
        cohorts.tumours[name],
        plan.stage_plan(name),
        imputations,
        YearbookCounts(population_of(patients)),
        RateSettings.of(config),
    )
    return {name: saved_rate_table(tables[name]) for name in (RATES, RATE_TRENDS, EARLY_STAGE)}


def true_values(patients=PATIENTS, sample_size=1_000_000):
    """Return the true rate by sex, stage and standard, and the true share of early stages."""
    sample = NATION.simulate(sample_size, seed=0).complete
    population = population_of(patients)
    weights = np.array(rate_standards([STANDARD])[0].weights)
    rates = {}
    for sex in ("all", "Female", "Male"):
        residents = population if sex == "all" else population[population.sex == sex]
        person_years = residents.groupby("age_from").person_years.sum().to_numpy()
        of_sex = sample if sex == "all" else sample[sample.sex == sex]
        for stage, ages in of_sex.groupby("stage", observed=True).age:
            by_age = np.bincount(np.minimum(ages // 5, 18).astype(int), minlength=19)
            expected = 1e5 * by_age * patients / sample_size
            rates[sex, stage, "none"] = expected.sum() / person_years.sum()
            rates[sex, stage, STANDARD] = weights @ (expected / person_years)
    return rates, sample.stage.isin(["I", "II"]).mean()


def study(seeds, scenario="level", patients=PATIENTS, sample_size=1_000_000):
    """Return the rows by stage of each table in all the nations, each with its `truth`."""
    true_rates, true_share = true_values(patients, sample_size)
    nations = {seed: tables_of(seed, patients, scenario) for seed in seeds}
    rates, trends, shares = (
        pd.concat([tables[name].assign(seed=seed) for seed, tables in nations.items()])
        for name in (RATES, RATE_TRENDS, EARLY_STAGE)
    )
    rates, trends = (rows[~rows.stage.isin(["all", "unstaged"])] for rows in (rates, trends))
    keys = zip(rates.sex, rates.stage, rates.standard, strict=True)
    rates = rates.assign(truth=[true_rates[key] for key in keys])
    return rates, trends.assign(truth=0.0), shares.assign(truth=true_share)


def summary(rows, keys):
    """Return the mean estimate and the coverage by some columns, with their Monte Carlo errors.

    The rows of one nation are not independent, so the errors come from the nations' means.
    """
    rows = rows.assign(covered=100 * rows.truth.between(rows.lower, rows.upper))
    by_nation = rows.groupby([*keys, "seed"])[["truth", "estimate", "covered"]].mean()
    return by_nation.groupby(keys).agg(["mean", "sem"]).drop(columns=("truth", "sem")).round(3)


def show_level(rates, trends, shares):
    rates = rates.assign(span=np.where(rates.period.str.isdecimal(), "year", "period"))
    imputed = rates[rates.missing_data == "imputed"]
    shares = shares.assign(by=np.where(shares.region == "all", "sex or all", "region"))
    for title, table in {
        "Rates": summary(rates, ["missing_data"]),
        "Rates by their span": summary(rates, ["missing_data", "span", "standard"]),
        "Imputed rates by stage": summary(imputed, ["stage"]),
        "Imputed rates by years": summary(imputed, ["period"]),
        "Annual changes, in percent": summary(trends, ["missing_data"]),
        "Annual changes by stage": summary(trends, ["missing_data", "stage"]),
        "Share diagnosed early": summary(shares, ["missing_data", "by"]),
    }.items():
        print(title, table.to_string(), "", sep="\n")


def show_shift(rates):
    """Print the true and the imputed rate of stage I in the year of the shift."""
    rows = rates[(rates.period == str(SHIFT_YEAR)) & (rates.stage == "I")]
    rows = rows[(rows.missing_data == "imputed") & (rows.standard == "none")]
    print(f"In other years the true rate is {rows.truth.mean():.3f}.")
    print(summary(rows.assign(truth=rows.truth * (1 - SHIFTED_SHARE)), ["stage"]).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nations", nargs="?", type=int, default=300)
    parser.add_argument("--first", type=int, default=1001)
    parser.add_argument("--scenario", choices=["level", "shift", "shift_year"], default="level")
    arguments = parser.parse_args()
    found = study(range(arguments.first, arguments.first + arguments.nations), arguments.scenario)
    if arguments.scenario == "level":
        show_level(*found)
    else:
        show_shift(found[0])
