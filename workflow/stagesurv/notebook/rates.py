"""Incidence and prevalence of one site, from data frames, by the annual report's methods."""

from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from stagesurv.analysis.evidence.closing_date import as_date, last_day_followed
from stagesurv.analysis.periods import year_ranges
from stagesurv.errors import InputError, suggest
from stagesurv.imputation.imputation import Imputation
from stagesurv.metadata import SiteDefinition
from stagesurv.notebook.estimating import DEFAULT_NAME, DEFAULT_SEED, ConfigKeys
from stagesurv.notebook.feedback import data_frame_wording
from stagesurv.notebook.preparing import check_seed_and_name
from stagesurv.notebook.tumours import FrameTumours, frame_tumours, impute_stages
from stagesurv.population.reading import from_frames
from stagesurv.population.sexes import only_sex
from stagesurv.quality.diagnoses import flaws_of_counts
from stagesurv.quality.registered_years import unregistered_years
from stagesurv.rates.records import RateSettings, RateSite
from stagesurv.rates.site import site_rate_tables
from stagesurv.results import EARLY_STAGE, PREVALENCE, RATE_TRENDS, RATES, saved_rate_table
from stagesurv.settings.annual import AnnualReport
from stagesurv.settings.base import as_written
from stagesurv.settings.schema import parse
from stagesurv.settings.yaml_text import texts_in

INCIDENCE_TABLES = (RATES, RATE_TRENDS, EARLY_STAGE)


def incidence(
    tumours: pd.DataFrame,
    population: pd.DataFrame | None,
    *,
    table: Literal["rates", "rate_trends", "early_stage"] = "rates",
    stage: str | None = None,
    region: str | None = None,
    period_years: int = 5,
    last_year: int | None = None,
    rate_standards: str | ConfigKeys | Sequence[str | ConfigKeys] | None = None,
    early_stages: Sequence[str] | None = None,
    confidence_level: float = 0.95,
    imputation: ConfigKeys | None = None,
    seed: int = DEFAULT_SEED,
    name: str = DEFAULT_NAME,
    check: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    """Estimate the incidence of one site by year, period, sex, age, region and imputed stage.

    Args:
        tumours: One row for each tumour, with `age` in years, `sex` and `diagnosis_date`. Every row
            counts. With `stage`, it also needs `dead` and `follow_up`, which may be 0 or missing.
            If 99.8% are of one sex, the rates are of that sex's population.
        population: The mid-year `population` by `age`, `year`, `sex` and perhaps the region. Ages
            may be groups, such as "0-4" and "85+". Only the table "early_stage" does without it.
        table: "rates", "rate_trends" for their annual changes, or "early_stage" for the share
            diagnosed early.
        stage: The column of stages. Missing ones are imputed.
        region: The column of regions.
        period_years: The length of the periods, which are counted back from the last year.
        last_year: The last year of diagnosis to count. By default it is the last that occurs.
        rate_standards: The standard populations. By default they are "europe2013" and "world".
        early_stages: The stages that are early. The default is I and II, A and B, or localised.
        confidence_level: The coverage of the intervals.
        imputation: The config's keys under `imputation`, such as {"m": 20}.
        seed: With `name`, it fixes the imputations.
        name: The name of the analysis, such as "colon".
        check: False skips the checks of the tumours, and the warnings about the population.
        progress: Whether to show the progress of long steps.

    Returns:
        The rows of that table of the annual report. Rates are per 100,000 person-years, and the
        `standard` "none" is the crude rate.

    Example:
        >>> import stagesurv
        >>> from stagesurv.notebook.examples import example_nation
        >>> tumours, population = example_nation()
        >>> rates = stagesurv.incidence(tumours, population, stage="stage", imputation={"m": 5})
        >>> rates = rates.query("period == '2022' and sex == 'all' and standard == 'world'")
        >>> rates.pivot(index="stage", columns="missing_data", values="estimate").round(1)
        missing_data  complete_records  imputed
        stage
        I                          4.8      5.9
        II                         5.5      6.3
        III                        5.0      5.9
        IV                         4.0      4.9
        all                       23.0      NaN
        unstaged                   3.7      NaN
    """
    if table not in INCIDENCE_TABLES:
        raise InputError(f"table: there is no table {table!r}. {suggest(table, INCIDENCE_TABLES)}")
    if table == EARLY_STAGE and stage is None:
        raise InputError("stage: the share diagnosed early needs it. Name the column of stages.")
    if table != EARLY_STAGE and population is None:
        raise InputError("population: rates need it. Give it by age, year and sex.")
    keys = {
        "stage": stage,
        "region": region,
        "period_years": period_years,
        "last_year": last_year,
        "rate_standards": rate_standards,
        "early_stages": early_stages,
        "confidence_level": confidence_level,
        "imputation": imputation,
    }
    return _site_table(table, tumours, population, keys, seed, name, check, progress)


def prevalence(
    tumours: pd.DataFrame,
    population: pd.DataFrame | None = None,
    *,
    stage: str | None = None,
    region: str | None = None,
    last_year: int | None = None,
    confidence_level: float = 0.95,
    imputation: ConfigKeys | None = None,
    seed: int = DEFAULT_SEED,
    name: str = DEFAULT_NAME,
    check: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    """Count the persons alive at the end of the last year, by the years since their diagnosis.

    One who was lost earlier counts by their chance of surviving until then.

    Args:
        tumours: One row for each tumour of one site, with `age` and `follow_up` in years, `sex`,
            `diagnosis_date` and `dead`. The follow-up may be 0 or missing. Rows with the same value
            in a column `patient` are one person.
        population: The mid-year `population` by `age`, `year`, `sex` and perhaps the region.
            Without it there are only counts.
        stage: The column of stages. Missing ones are imputed.
        region: The column of regions.
        last_year: The year at whose end the persons are counted. By default it is the last year
            of diagnosis.
        confidence_level: The coverage of the intervals.
        imputation: The config's keys under `imputation`, such as {"m": 20}.
        seed: With `name`, it fixes the imputations.
        name: The name of the analysis, such as "colon".
        check: False skips the checks of the tumours, and the warnings about the population.
        progress: Whether to show the progress of long steps.

    Returns:
        The rows of the annual report's table of prevalence. `count` is of those who were diagnosed
        in the last `years`, and `estimate` is that count per 100,000 residents.

    Example:
        >>> import stagesurv
        >>> from stagesurv.notebook.examples import example_nation
        >>> tumours, population = example_nation()
        >>> alive = stagesurv.prevalence(tumours, population).query("sex == 'all'")
        >>> alive.set_index("years")[["count", "estimate"]].round(1)
               count  estimate
        years
        1      121.0      46.7
        5      480.0     185.1
        10     809.0     311.9
    """
    keys = {
        "stage": stage,
        "region": region,
        "last_year": last_year,
        "confidence_level": confidence_level,
        "imputation": imputation,
    }
    return _site_table(PREVALENCE, tumours, population, keys, seed, name, check, progress)


def _site_table(
    table: str,
    frame: pd.DataFrame,
    population: pd.DataFrame | None,
    keys: dict[str, Any],
    seed: int,
    name: str,
    check: bool,
    progress: bool,
) -> pd.DataFrame:
    """Check a call, and return one of its site's tables. `keys` are those of `annual_report`."""
    check_seed_and_name(seed, name)
    with data_frame_wording() as warnings:
        given_keys = {key: value for key, value in keys.items() if value is not None}
        report = parse(AnnualReport, given_keys | {"site": "site"})
        words = {text for _, text in texts_in(as_written(report.imputation))}
        needs_outcome = table == PREVALENCE or report.stage is not None
        tumours = frame_tumours(frame, report.stage, report.region, words, needs_outcome, check)
        warnings += tumours.warnings
        site = _site_of(tumours, report, name)
        is_counted = tumours.counted["year"] <= site.years[1]
        counts = None
        if population is not None:
            has_regions = report.region and report.region in getattr(population, "columns", ())
            by = ("sex", report.region) if report.region and has_regions else ("sex",)
            counts = from_frames(population, None, tumours.patients[is_counted], by=by)
            if check:
                warnings += counts.warnings

    stages = None
    imputations: list[Imputation] = []
    if report.stage:
        arguments = {"seed": seed, "name": name, "progress": progress}
        stages, imputations = impute_stages(
            tumours, site, report.stage, report.region, keys["imputation"], **arguments
        )
    settings = RateSettings(
        standards=report.rate_standards,
        early_stages=report.early_stages,
        confidence_level=report.confidence_level,
        seed=int(seed),
    )
    counted = tumours.counted[is_counted].reset_index(drop=True)
    if site.sex:
        counted["sex"] = pd.Series(site.sex, counted.index, dtype=counted["sex"].dtype)
    tables = site_rate_tables(site, counted, stages, imputations, counts, settings)
    if table not in tables:
        raise InputError("early_stages: it is not known which stages are early. List them.")
    return saved_rate_table(tables[table]).drop(columns="site")


def _site_of(tumours: FrameTumours, report: AnnualReport, name: str) -> RateSite:
    """Return the record of the site that these tumours make up."""
    counted = tumours.counted
    first_year, last_year = int(counted["year"].min()), int(counted["year"].max())
    if report.last_year and not first_year <= report.last_year <= last_year:
        raise InputError(
            f"last_year: diagnoses run from {first_year} to {last_year}. Choose one of those years."
        )
    last_year = report.last_year or last_year
    is_counted = counted["year"] <= last_year
    dates = counted["diagnosis_date"][is_counted].to_numpy()
    stage_levels = tuple(counted["stage"].cat.categories)
    site = RateSite(
        name=name,
        definition=SiteDefinition(),
        sex=only_sex((), counted["sex"][is_counted]),
        years=(first_year, last_year),
        periods=tuple(year_ranges(first_year, last_year, report.period_years)),
        closing_date=as_date(last_day_followed(counted.fillna({"follow_up": 0.0}))),
        unregistered_years=unregistered_years(dates, first_year, last_year),
        region_variable=report.region,
        stage_levels=stage_levels,
        stages_of_cohort=stage_levels,
    )
    return site.with_flaws(flaws_of_counts(tumours.patients[is_counted], report.region))
