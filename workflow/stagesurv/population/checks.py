"""Compare the population and the deaths with the cases, and with what is usual.

The tables are those of `YearbookCounts`. Rates here are per person-year.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.errors import InputError, listed
from stagesurv.life_tables.counts import FEW_LEFT_FROM_AGE
from stagesurv.life_tables.grid import list_years
from stagesurv.life_tables.labels import FEMALE, MALE
from stagesurv.messages import population as messages
from stagesurv.messages.cohort import quoted_list
from stagesurv.population.ages import ages_in_words
from stagesurv.population.cases import RegistryCases
from stagesurv.population.causes import SITES_NOT_CERTIFIED, subsites_of
from stagesurv.population.cells import CountFile
from stagesurv.population.sexes import only_sex

# The highest crude incidence of all cancers is about 800 per 100,000, or twice that with the skin.
MAX_USUAL_INCIDENCE, MAX_POSSIBLE_INCIDENCE = 0.02, 0.05
# From OLD_AGE on, all cancers together have at least this incidence. Cases with this many sites
# are taken to be of all cancers, if at least this share of them is that old.
MIN_USUAL_INCIDENCE_IF_OLD, MIN_SITES_OF_ALL_CANCERS, MIN_SHARE_OLD = 0.001, 15, 0.1
OLD_AGE = 70
# The share of men who are old exceeds that of women by no more than this factor.
MAX_OLD_MEN_TO_WOMEN = 1.05
# A total may change by these factors from one year to the next, and further by chance.
MAX_POPULATION_JUMP, MAX_DEATHS_JUMP = 1.1, 1.25
# A region's incidence may differ by this factor from that of the others, and further by chance.
MAX_REGIONAL_RATIO = 2
# Chance explains a difference of up to this many standard errors.
MAX_STANDARD_ERRORS = 4
# Even the deadliest cancers have about as many deaths as cases.
MAX_DEATHS_PER_CASE = 2
# The sexes of a site's deaths are compared with those of its cases if it has so many.
MIN_CASES_TO_COMPARE = 30
# A site must have deaths if this many of its patients died within a year of their diagnosis.
MIN_EARLY_DEATHS = 30


def check_sexes_by_age(file: CountFile, cases: RegistryCases) -> None:
    """Warn if the population's sexes seem swapped. Nearly everywhere, more women than men are old.

    The rows must still include those of a sex that the cases lack.
    """
    rows = file.rows[file.rows["age_from"] >= 0]
    sex = rows["level of sex"].map(cases.sexes())
    for known_sex, other_sex in ((MALE, FEMALE), (FEMALE, MALE)):
        if set(sex.dropna()) == {known_sex}:
            sex = sex.mask(rows["level of sex"].isna(), other_sex)
    old = rows["value"].where(rows["age_from"] >= OLD_AGE, 0)
    share_old = old.groupby(sex).sum() / rows["value"].groupby(sex).sum()
    if share_old.get(MALE, np.nan) > MAX_OLD_MEN_TO_WOMEN * share_old.get(FEMALE, np.nan):
        file.warn(messages.POPULATION_SEXES_SWAPPED())


def check_population(file: CountFile, population: pd.DataFrame, cases: RegistryCases) -> None:
    """Refuse a population that is too small for the cases, and warn of one that is unusual."""
    by = list(file.settings.by)
    tumours = cases.tumours[cases.tumours["diagnosis_year"].isin(population["year"])]
    tumours = tumours[tumours["age"] >= 0]
    incidence = len(tumours) / population["person_years"].sum()
    detail = f"There are {100_000 * incidence:,.0f} cases per 100,000 residents a year."
    if incidence > MAX_POSSIBLE_INCIDENCE:
        raise InputError(
            f"{file.place}: is far too small for the cases. {detail} If it is in thousands, set "
            "population.per to 1000."
        )
    starts = np.unique(population["age_from"])
    age_from = starts[np.searchsorted(starts, tumours["age"], side="right") - 1]
    counts = tumours[by].assign(year=tumours["diagnosis_year"], age_from=age_from, count=1)
    cells = _beside_residents(counts, population, by)
    _refuse_more_than_residents(file, cells, "cases")

    old = cells[cells["age_from"] >= OLD_AGE]
    site_count = cases.site_categories(tumours).nunique() if cases.site in tumours else 0
    is_too_low = (
        site_count >= MIN_SITES_OF_ALL_CANCERS
        and old["count"].sum() > MIN_SHARE_OLD * len(tumours)
        and old["count"].sum() < MIN_USUAL_INCIDENCE_IF_OLD * old["person_years"].sum()
    )
    if incidence > MAX_USUAL_INCIDENCE or is_too_low:
        file.warn(messages.INCIDENCE_IMPLAUSIBLE(), detail)
    for name in by:
        if name != "sex":
            _check_incidence_by_level(file, cells, name)
    _check_jumps(file, population, "person_years", MAX_POPULATION_JUMP)


def _beside_residents(
    counts: pd.DataFrame, population: pd.DataFrame, by: Sequence[str]
) -> pd.DataFrame:
    """Return the sums of `count` and of `person_years` in each cell of the population."""
    keys = ["year", "age_from", *by]
    residents = population.groupby([*keys, "age_to"], observed=True)["person_years"].sum()
    sums = counts.groupby(keys, observed=True)["count"].sum().reset_index()
    return residents.reset_index().merge(sums, "left", keys).fillna({"count": 0})


def _refuse_more_than_residents(file: CountFile, cells: pd.DataFrame, noun: str) -> None:
    """Raise an InputError if a cell has more cases or deaths than residents. `noun` says which."""
    is_wrong = (cells["count"] > cells["person_years"]) & (cells["age_from"] < FEW_LEFT_FROM_AGE)
    if is_wrong.any():
        cell = cells[is_wrong].iloc[0]
        levels = ", ".join(cell[name] for name in file.settings.by)
        raise InputError(
            f"{file.place}: there are more {noun} than residents aged "
            f"{ages_in_words(cell['age_from'], cell['age_to'])} in {cell['year']} ({levels}). "
            "Correct the file. If the population is in thousands, set population.per to 1000."
        )


def _differ(count: pd.Series, expected: pd.Series, max_ratio: float) -> pd.Series:
    """Return which counts differ from those expected by more than a factor, and beyond chance."""
    larger, smaller = np.maximum(count, expected), np.minimum(count, expected)
    is_beyond_chance = larger - smaller > MAX_STANDARD_ERRORS * np.sqrt(larger + smaller)
    return is_beyond_chance & (larger > max_ratio * smaller)


def _check_incidence_by_level(file: CountFile, cells: pd.DataFrame, name: str) -> None:
    """Warn of the levels whose cases are far from what the others' rates would give them."""
    alike = cells.groupby(["sex", "age_from"], observed=True)
    alike_in_level = cells.groupby(["sex", "age_from", name], observed=True)
    other_cases, other_residents = (
        alike[column].transform("sum") - alike_in_level[column].transform("sum")
        for column in ("count", "person_years")
    )
    expected = cells["person_years"] * other_cases / other_residents.where(other_residents > 0)
    sums = cells.assign(expected=expected).dropna().groupby(name, observed=True)
    is_unusual = _differ(sums["count"].sum(), sums["expected"].sum(), MAX_REGIONAL_RATIO)
    if is_unusual.any():
        levels = quoted_list(is_unusual.index[is_unusual])
        file.warn(messages.INCIDENCE_OF_LEVEL_IMPLAUSIBLE(levels=levels, name=name))


def _check_jumps(file: CountFile, table: pd.DataFrame, column: str, max_ratio: float) -> None:
    """Warn of the years in which a level's total is far from that of the year before."""
    by = list(file.settings.by)
    # This has a row for each year, and a column for each combination of levels.
    totals = table.groupby(["year", *by], observed=True)[column].sum().unstack(by, fill_value=0)
    totals = totals.loc[:, totals.sum() > 0]
    jumps = _differ(totals, totals.reindex(totals.index - 1).set_axis(totals.index), max_ratio)
    if jumps.any(axis=None):
        years = list_years(list(jumps.index[jumps.any(axis=1)]))
        levels = jumps.columns[jumps.any()].to_frame().astype(str).agg(", ".join, axis=1)
        file.warn(messages.COUNTS_JUMP(years=years), f"That is for {listed(levels)}.")


def check_deaths(
    file: CountFile, deaths: pd.DataFrame, population: pd.DataFrame, cases: RegistryCases
) -> None:
    """Refuse deaths that cannot be those of this population, and warn of unusual ones."""
    by = list(file.settings.by)
    starts = np.unique([0, *deaths["age_from"], *deaths["age_to"], np.inf])
    position = np.searchsorted(starts, population["age_from"], side="right") - 1
    residents = population.assign(age_from=starts[position], age_to=starts[position + 1])
    counts = deaths.rename(columns={"deaths": "count"})
    _refuse_more_than_residents(file, _beside_residents(counts, residents, by), "deaths")
    values = file.rows.loc[(file.rows["value"] > 0) & ~file.rows["is_assumed"], "value"]
    if (values % 1 > 0).mean() > 0.5:
        file.warn(messages.DEATHS_NOT_WHOLE())
    _check_jumps(file, deaths, "deaths", MAX_DEATHS_JUMP)

    tumours = cases.tumours[cases.tumours["diagnosis_year"].isin(deaths["year"])]
    sites = cases.site_categories(tumours)
    sex_by_site = {
        str(site): only_sex([str(site)], sexes)
        for site, sexes in tumours["sex"].groupby(sites, observed=True)
        if len(sexes) >= MIN_CASES_TO_COMPARE
    }
    codes = deaths["code"].unique()
    codes_by_site = {
        site: [
            code
            for code in codes
            if code == site or (cases.has_coded_sites and subsites_of(code) & subsites_of(site))
        ]
        for site in sites.dropna().unique()
    }
    _refuse_swapped_sexes(deaths, sex_by_site, codes_by_site)

    if "dead" in tumours:
        early_deaths = sites[tumours["dead"] & (tumours["follow_up"] < 1)].value_counts()
        lacking = [
            site
            for site in early_deaths.index[early_deaths >= MIN_EARLY_DEATHS]
            if not codes_by_site[site] and not subsites_of(site) & SITES_NOT_CERTIFIED
        ]
        if lacking:
            sites_text = quoted_list(sorted(lacking))
            file.warn(messages.SITES_WITHOUT_DEATHS(sites=sites_text, key="mortality", name="site"))
    is_of_cases_sites = deaths["code"].isin(set().union(*codes_by_site.values()))
    if deaths.loc[is_of_cases_sites, "deaths"].sum() > MAX_DEATHS_PER_CASE * len(tumours):
        file.warn(messages.DEATHS_EXCEED_CASES())


def _refuse_swapped_sexes(
    deaths: pd.DataFrame, sex_by_site: dict[str, str | None], codes_by_site: dict[str, list[str]]
) -> None:
    """Raise an InputError if the deaths from the sites of one sex are mostly of the other sex.

    `sex_by_site` has None for a site that both sexes have.
    """
    deaths_of_that_sex = all_deaths = 0.0
    examples = []
    for site, sex in sex_by_site.items():
        if sex:
            # A range of several sites says nothing about the sex of one.
            codes = [code for code in codes_by_site[site] if subsites_of(code) <= subsites_of(site)]
            rows = deaths[deaths["code"].isin(codes)]
            all_deaths += rows["deaths"].sum()
            deaths_of_that_sex += rows.loc[rows["sex"] == sex, "deaths"].sum()
            examples.append(site)
    if deaths_of_that_sex < all_deaths / 2:
        raise InputError(
            f"mortality: the sexes seem swapped, as the deaths from {listed(examples)} are not of "
            "the sex of those cases. Say which is which with mortality.recode.sex."
        )
