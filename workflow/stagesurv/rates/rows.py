"""Turn one site's counts of cases or of deaths into rows of rates, trends and ratios.

`counts` is [year, sex, region, age], on the population's grid. The rows have no verdicts yet.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, ratio
from stagesurv.columns import COMPLETE_RECORDS, EVERYONE
from stagesurv.measures import MORTALITY_TO_INCIDENCE, Measure
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.rates import TOO_FEW_YEARS, YEARS_NOT_COVERED
from stagesurv.rates import formulas
from stagesurv.rates.grid import MIN_TREND_YEARS, Population, Stratum
from stagesurv.rates.standards import CRUDE, RateStandard
from stagesurv.rates.trends import trend_columns, yearly_strata

# A region's rate is flagged if these limits of its ratio to the nation's rate do not hold 1.
FLAG_LEVEL = 0.998


def rate_rows(
    measure: Measure, counts: Floats, population: Population, confidence_level: float
) -> pd.DataFrame:
    """Return the rates of each year and period by sex, of each period by region, and by age."""
    by_sex = population.strata([*population.years, *population.periods], by_sex=True)
    by_region = population.strata(population.periods, by_region=True)
    tables = []
    for standard in population.standards:
        tables.append(_rates(counts, population, by_sex, standard, confidence_level))
        if by_region:
            rates = _rates(counts, population, by_region, standard, confidence_level)
            tables.append(rates.assign(**_ratios_to_nation(counts, population, standard)))
    tables.append(_age_specific_rates(counts, population, confidence_level))
    return pd.concat(tables, ignore_index=True).assign(measure=measure.name)


def _keys(population: Population, strata: Sequence[Stratum], standard: str) -> pd.DataFrame:
    """Return a row for each stratum with its keys, and with a note if it is not covered."""
    not_covered = Notes.of(YEARS_NOT_COVERED())
    return pd.DataFrame(
        {
            "period": [stratum.period for stratum in strata],
            "group": [stratum.group for stratum in strata],
            "standard": standard,
            "missing_data": COMPLETE_RECORDS,
            "note": [NO_NOTES if population.covers(stratum) else not_covered for stratum in strata],
        }
    )


def _numbers(rate: formulas.Rate, confidence_level: float) -> dict[str, Floats]:
    """Return the columns of some rates and their intervals."""
    lower, upper = formulas.gamma_interval(rate, confidence_level)
    return {"estimate": rate.estimate, "se": np.sqrt(rate.variance), "lower": lower, "upper": upper}


def _rates(
    counts: Floats,
    population: Population,
    strata: Sequence[Stratum],
    standard: RateStandard,
    confidence_level: float,
) -> pd.DataFrame:
    """Return the rate of each stratum with one standard."""
    by_age = population.by_age(counts, strata)
    return _keys(population, strata, standard.name).assign(
        count=by_age.sum(axis=-1),
        person_years=population.person_years_by_age(strata).sum(axis=-1),
        **_numbers(population.rate(by_age, strata, standard), confidence_level),
        risk_to_75=population.risk_to_75(by_age, strata),
        left_out=left_out_share(counts, population, strata, standard),
    )


def left_out_share(
    counts: Floats, population: Population, strata: Sequence[Stratum], standard: RateStandard
) -> Floats:
    """Return the share of each stratum's cases that lack the sex, region or age that it needs."""
    shares = np.zeros(len(strata))
    for number, stratum in enumerate(strata):
        # [sex, region]
        totals = counts[population.grid.year_slice(stratum.years)].sum(axis=(0, 3))
        if stratum.sex != EVERYONE:
            shares[number] = ratio(totals[-1].sum(), totals.sum())
        elif stratum.region != EVERYONE:
            shares[number] = ratio(totals[:, -1].sum(), totals.sum())
    if standard.name == CRUDE.name:
        return shares
    by_age = population.by_age(counts, strata)
    return np.maximum(shares, ratio(by_age[:, -1], by_age.sum(axis=-1)))


def _ratios_to_nation(
    counts: Floats, population: Population, standard: RateStandard
) -> dict[str, np.ndarray]:
    """Return the columns that compare each region with the nation, in each period.

    Here the nation is the regions that have a rate, without the cases of unknown region. Those
    would make every region seem low.
    """
    grid = population.grid
    strata = population.strata(population.periods, by_region=True)
    by_age = population.by_age(counts, strata)
    person_years = population.person_years_by_age(strata)
    has_rate = ~np.isnan(population.rate(by_age, strata, standard).estimate)
    # [period, region, age]
    shape = (len(population.periods), len(grid.regions), -1)
    arrays = (
        np.where(has_rate[:, None], array, 0).reshape(shape)
        for array in population.for_standard(by_age, person_years, standard)
    )
    region_counts, region_person_years = arrays
    ratios, lower, upper = (
        array.ravel()
        for array in formulas.ratio_to_whole(
            region_counts, region_person_years, standard.weights, FLAG_LEVEL
        )
    )
    flag = np.select([upper < 1, lower > 1], ["low", "high"], "")
    return {"ratio": ratios, "ratio_lower": lower, "ratio_upper": upper, "flag": flag}


def _age_specific_rates(
    counts: Floats, population: Population, confidence_level: float
) -> pd.DataFrame:
    """Return the crude rates of the latest period by sex and five-year age group."""
    grid, starts = population.grid, population.grid.five_year_starts
    period = population.latest_period or population.report_periods[-1]
    strata = population.strata([period], by_sex=True)
    by_age = population.by_age(counts, strata)
    # Each of these is [stratum and age group, 1], as a crude rate has one age group.
    cases = grid.in_age_groups(by_age, starts).reshape(-1, 1)
    person_years = grid.in_age_groups(population.person_years_by_age(strata), starts).reshape(-1, 1)
    names = [f"{start:g}-{next_start - 1:g}" for start, next_start in pairwise(starts)]
    names.append(f"{starts[-1]:g}+")
    repeated_strata = [stratum for stratum in strata for _name in names]
    return _keys(population, repeated_strata, CRUDE.name).assign(
        group=[
            stratum.group.with_levels({"age_group": name}) for stratum in strata for name in names
        ],
        count=cases[:, 0],
        person_years=person_years[:, 0],
        **_numbers(formulas.standardised_rate(cases, person_years, (1,)), confidence_level),
        left_out=np.repeat(ratio(by_age[:, -1], by_age.sum(axis=-1)), len(names)),
    )


def trend_rows(
    measure: Measure, counts: Floats, population: Population, confidence_level: float
) -> pd.DataFrame:
    """Return the annual change over the last years, for all and by sex, with each standard.

    There is none if a year has no case, since a rate of 0 has no logarithm.
    """
    grid, years = population.grid, population.trend_years
    first_year, last_year = years or (grid.years[0], grid.years[-1])
    strata = population.strata([(first_year, last_year)], by_sex=True)
    # [data set, yearly stratum, age], with the one data set that there is.
    by_age = population.by_age(counts, yearly_strata(strata))[None]
    tables = []
    for standard in population.standards:
        rows = _keys(population, strata, standard.name).assign(
            measure=measure.name, first_year=first_year, last_year=last_year
        )
        if not years:
            tables.append(rows.assign(note=Notes.of(TOO_FEW_YEARS(count=MIN_TREND_YEARS))))
            continue
        columns = trend_columns(population, by_age, strata, standard, confidence_level)
        tables.append(rows.assign(**columns))
    return pd.concat(tables, ignore_index=True)


def deaths_to_cases_rows(
    deaths: Floats,
    deaths_population: Population,
    cases: Floats,
    cases_population: Population,
    confidence_level: float,
) -> pd.DataFrame:
    """Return the ratio of deaths to cases in each year and period, for all and by sex."""
    strata = deaths_population.strata(
        [*deaths_population.years, *deaths_population.periods], by_sex=True
    )
    is_covered = [
        deaths_population.covers(stratum) and cases_population.covers(stratum) for stratum in strata
    ]
    death_counts = np.where(
        is_covered, deaths_population.by_age(deaths, strata).sum(axis=1), np.nan
    )
    case_counts = np.where(is_covered, cases_population.by_age(cases, strata).sum(axis=1), np.nan)
    ratios, lower, upper = formulas.count_ratio(death_counts, case_counts, confidence_level)
    return _keys(deaths_population, strata, CRUDE.name).assign(
        measure=MORTALITY_TO_INCIDENCE.name,
        count=death_counts,
        cases=case_counts,
        estimate=ratios,
        lower=lower,
        upper=upper,
        note=[NO_NOTES if covered else Notes.of(YEARS_NOT_COVERED()) for covered in is_covered],
    )
