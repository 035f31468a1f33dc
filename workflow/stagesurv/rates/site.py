"""Make one site's tables of incidence, mortality and prevalence, with their verdicts."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers
from stagesurv.imputation.imputation import Imputation
from stagesurv.measures import INCIDENCE, MORTALITY
from stagesurv.messages import NO_NOTES, Message, Notes
from stagesurv.messages.rates import DEATHS_NOT_SELECTED, OTHER_AGE_GROUPS
from stagesurv.population.counts import YearbookCounts
from stagesurv.randomness import random_stream
from stagesurv.rates.by_stage import stage_rate_rows, stage_trend_rows
from stagesurv.rates.deaths import site_deaths
from stagesurv.rates.denominators import incidence_population, mortality_grid, mortality_population
from stagesurv.rates.early_stage import early_levels, early_stage_rows
from stagesurv.rates.evidence import bias_of_rows, with_evidence_of_worst_year, yearly_bias_of_cases
from stagesurv.rates.grid import Population, Stratum
from stagesurv.rates.prevalence import prevalence_rows
from stagesurv.rates.records import RateSettings, RateSite, StagePlan, Years, years_of
from stagesurv.rates.rows import deaths_to_cases_rows, rate_rows, trend_rows
from stagesurv.rates.site_stages import site_stages as complete_stages
from stagesurv.rates.standards import RateStandard, rate_standards
from stagesurv.reliability.rates import judge_rates
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.results import (
    DEATHS_TO_CASES,
    EARLY_STAGE,
    PREVALENCE,
    RATE_SITES,
    RATE_TRENDS,
    RATES,
    mapped,
)

KEYS = ("measure", "site", "period", "group", "standard", "missing_data")
INTERVAL = ("estimate", "se", "lower", "upper")
EVIDENCE = ("cases_bias", "left_out", "recorded_patients", "recorded_share", "drawn_share")
FOLLOW_UP = ("many_lost", "deaths_bias")
REGION_AGAINST_NATION = ("ratio", "ratio_lower", "ratio_upper", "flag")
# The columns of each table between its keys and its note. docs/rates.md describes them.
COLUMNS = {
    RATES: ("count", "person_years", *INTERVAL, "risk_to_75", *REGION_AGAINST_NATION, *EVIDENCE),
    RATE_TRENDS: ("first_year", "last_year", "count", *INTERVAL, "df", "p_of_fit", *EVIDENCE),
    PREVALENCE: ("years", "count", "person_years", *INTERVAL, *FOLLOW_UP, *EVIDENCE),
    EARLY_STAGE: ("early_stages", "count", "cases", *INTERVAL, *EVIDENCE),
    DEATHS_TO_CASES: ("count", "cases", *INTERVAL, *EVIDENCE),
}

# The parts of each table, by its name.
Parts = dict[str, list[pd.DataFrame]]


def site_rate_tables(
    site: RateSite,
    tumours: pd.DataFrame,
    stages: StagePlan | None,
    imputations: Iterable[Imputation],
    counts: YearbookCounts | None,
    settings: RateSettings,
) -> dict[str, pd.DataFrame]:
    """Return those of the RATE_TABLES that one site has, and its row of RATE_SITES.

    Args:
        site: The site.
        tumours: Its table of tumours.
        stages: What its figures by stage depend on, or None if it has none.
        imputations: Its main imputations, which are of the rows of its cohort.
        counts: The population and the deaths, if the config has them.
        settings: The config's keys for rates.
    """
    parts: Parts = {name: [] for name in COLUMNS}
    level = settings.confidence_level
    population, latest_periods = None, {INCIDENCE.name: "", MORTALITY.name: ""}
    if counts:
        standards = rate_standards(settings.standards)
        population = incidence_population(site, counts.population, standards)
        cases = population.grid.count(population.grid.cells(tumours))
        parts[RATES].append(rate_rows(INCIDENCE, cases, population, level))
        parts[RATE_TRENDS].append(trend_rows(INCIDENCE, cases, population, level))
        latest_periods[INCIDENCE.name] = _latest_period(population)
    site_stages = None
    if stages:
        imputed_stages = _imputed_stages(tumours, stages, site, imputations)
        rng = random_stream(settings.seed, site.name, "stages outside survival")
        site_stages = complete_stages(tumours, imputed_stages, stages.years, rng)
        early = early_levels(site.stage_levels, settings.early_stages)
        parts[EARLY_STAGE].append(
            early_stage_rows(tumours, site_stages, early, site.periods, site.sex, level)
        )
        if population:
            parts[RATES].append(stage_rate_rows(tumours, site_stages, population, level))
            parts[RATE_TRENDS].append(stage_trend_rows(tumours, site_stages, population, level))
    parts[PREVALENCE].append(prevalence_rows(site, tumours, site_stages, population, level))
    parts = {name: [rows for rows in parts[name] if len(rows)] for name in parts}
    if counts and population:
        for name in (RATES, RATE_TRENDS):
            parts[name] = [_with_age_notes(rows, population, standards) for rows in parts[name]]
        if counts.deaths is not None:
            latest_periods[MORTALITY.name] = _add_mortality(
                parts, site, counts, cases, population, settings
            )

    tables = {name: _joined(name, rows, site) for name, rows in parts.items() if rows}
    yearly_bias = yearly_bias_of_cases(site, tumours["region"])
    for rows in tables.values():
        # The deaths are counted apart from the registry, and so lack its flaws.
        is_mortality = rows["measure"] == MORTALITY.name
        rows["cases_bias"] = np.where(is_mortality, np.nan, bias_of_rows(rows, yearly_bias))
    if RATE_TRENDS in tables:
        tables[RATE_TRENDS] = with_evidence_of_worst_year(tables[RATE_TRENDS], tables[RATES])
    tables = {name: judge_rates(rows, Thresholds.default()) for name, rows in tables.items()}
    description = {
        "site": site.name,
        "codes": " ".join(site.definition.codes),
        "sex": site.definition.sex,
        "in_ranking": site.definition.in_index,
        **{f"{measure}_period": period for measure, period in latest_periods.items()},
    }
    return tables | {RATE_SITES: pd.DataFrame([description])}


def _imputed_stages(
    tumours: pd.DataFrame, stages: StagePlan, site: RateSite, imputations: Iterable[Imputation]
) -> Integers:
    """Return the code of each tumour's stage as [imputation, tumour], or -1 where it has none."""
    recorded = tumours["stage"].cat.codes.to_numpy()
    code_of_cohort_code = tumours["stage"].cat.categories.get_indexer(site.stages_of_cohort)
    site_rows = tumours["site_row"].to_numpy()
    data_sets = []
    for imputation in imputations:
        if stages.variable in imputation.values:
            rows, values = imputation.among(site_rows).values[stages.variable]
            codes = recorded.copy()
            codes[rows] = np.append(code_of_cohort_code, -1)[values.astype(np.intp)]
            data_sets.append(codes)
    return np.array(data_sets, dtype=recorded.dtype).reshape(len(data_sets), len(tumours))


def _add_mortality(
    parts: Parts,
    site: RateSite,
    counts: YearbookCounts,
    cases: Floats,
    cases_population: Population,
    settings: RateSettings,
) -> str:
    """Add the rows of mortality to the `parts`, and return the latest period that has a rate."""
    assert counts.deaths is not None
    standards, level = rate_standards(settings.standards), settings.confidence_level
    grid = mortality_grid(site, counts.population, counts.deaths, standards)
    deaths = site_deaths(site, counts, grid)
    population = mortality_population(
        site, counts.population, grid, deaths.is_year_known, standards
    )
    selection_notes = [
        DEATHS_NOT_SELECTED(variable=name) for name in site.selected_by if name not in counts.deaths
    ]
    tables = {
        RATES: rate_rows(MORTALITY, deaths.counts, population, level),
        RATE_TRENDS: trend_rows(MORTALITY, deaths.counts, population, level),
        DEATHS_TO_CASES: deaths_to_cases_rows(
            deaths.counts, population, cases, cases_population, level
        ),
    }
    # A year that the file lacks has no deaths in the array, but its count is not 0.
    tables[RATES]["count"] = tables[RATES]["count"].where(tables[RATES]["person_years"].notna())
    for name, rows in tables.items():
        if deaths.why_unknown:
            parts[name].append(_without_numbers(rows, deaths.why_unknown))
            continue
        uncertain = _sums_in_periods(rows, deaths.uncertain, site.years)
        certain = _sums_in_periods(rows, deaths.counts.sum(axis=(1, 2, 3)), site.years)
        uncertain_share = uncertain / np.maximum(uncertain + certain, 1)
        rows = rows.assign(
            left_out=np.maximum(rows.get("left_out", 0), uncertain_share),
            note=_notes_with(rows["note"], *selection_notes, *deaths.notes),
        )
        parts[name].append(_with_age_notes(rows, population, standards))
    return "" if deaths.why_unknown else _latest_period(population)


def _latest_period(population: Population) -> str:
    return Stratum(population.latest_period).period if population.latest_period else ""


def _sums_in_periods(rows: pd.DataFrame, by_year: Floats, years: Years) -> Floats:
    """Return for each row the sum over its period of a series that covers these years."""

    def total(period: str) -> float:
        first_year, last_year = years_of(period)
        return float(by_year[first_year - years[0] : last_year - years[0] + 1].sum())

    return mapped(rows["period"], total, float)


def _without_numbers(rows: pd.DataFrame, reason: Message) -> pd.DataFrame:
    """Return only the keys of some rows, with a note on why they have no numbers."""
    kept_columns = [name for name in (*KEYS, "first_year", "last_year") if name in rows]
    return rows[kept_columns].assign(note=Notes.of(reason))


def _notes_with(notes: pd.Series, *messages: Message) -> np.ndarray:
    return mapped(notes, lambda earlier_notes: Notes.of(earlier_notes, *messages))


def _with_age_notes(
    rows: pd.DataFrame, population: Population, standards: Sequence[RateStandard]
) -> pd.DataFrame:
    """Note on the rows of a standard if the data's age groups made it change."""
    altered = [
        standard.name
        for standard, fitted in zip(standards, population.standards, strict=True)
        if standard.is_altered_in(fitted)
    ]
    has_note = (
        rows["standard"].isin(altered) & rows.reindex(columns=["estimate"])["estimate"].notna()
    )
    notes = _notes_with(rows["note"], OTHER_AGE_GROUPS())
    return rows.assign(note=np.where(has_note, notes, rows["note"]))


def _joined(name: str, parts: list[pd.DataFrame], site: RateSite) -> pd.DataFrame:
    """Join the parts of a table, and give it all its columns with their types."""
    rows = pd.concat(parts, ignore_index=True).assign(site=site.name)
    rows = rows.reindex(columns=[*KEYS, *COLUMNS[name], "note"])
    # A column of any other type would be saved as text.
    rows = rows.astype(dict.fromkeys(EVIDENCE, float))
    rows["note"] = mapped(rows["note"], lambda note: note if isinstance(note, Notes) else NO_NOTES)
    if "flag" in rows:
        rows["flag"] = mapped(rows["flag"], lambda flag: flag if isinstance(flag, str) else "")
    return rows
