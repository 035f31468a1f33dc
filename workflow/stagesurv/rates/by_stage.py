"""Incidence by stage, and its annual change, for one site.

Each imputation gives every tumour a stage, so the stages add up to the site in each of them. They
are pooled by Rubin's rules on the scale of the rate, which keeps that so. The same figures are
given by recorded stage, with the unstaged as one more level.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import COMPLETE_RECORDS, IMPUTED
from stagesurv.measures import INCIDENCE
from stagesurv.messages import NO_NOTES, Message, Notes
from stagesurv.messages.stage_rates import STAGE_NOT_RECORDED, STAGE_TOO_RARE_FOR_TREND
from stagesurv.pooling.rubin import pool
from stagesurv.rates.formulas import Rate, gamma_interval
from stagesurv.rates.grid import MIN_TREND_YEARS, Population, Stratum
from stagesurv.rates.rows import left_out_share
from stagesurv.rates.site_stages import SiteStages
from stagesurv.rates.trends import by_series, trend_columns, yearly_strata


@dataclass(frozen=True)
class _StageCounts:
    """A site's tumours by stage, counted in one way: as recorded, or in each imputation."""

    missing_data: str
    levels: tuple[str, ...]
    # [data set, level, stratum, age]. As recorded, there is one data set.
    counts: Floats
    # [stratum]: the tumours that have a recorded stage.
    recorded: Floats
    # [stratum]: those whose stage is drawn outside the imputations of the survival analysis.
    drawn: Floats

    @property
    def totals(self) -> Floats:
        """The tumours of all stages, as [stratum, age]."""
        return self.counts[0].sum(axis=0)


def stage_rate_rows(
    tumours: pd.DataFrame, stages: SiteStages, population: Population, confidence_level: float
) -> pd.DataFrame:
    """Return the rates by stage of each year and period, and those of the periods also by sex.

    A year or period in which stage was not recorded has its rows, but no figures.
    """
    strata = [
        *population.strata(population.years),
        *population.strata(population.periods, by_sex=True),
    ]
    strata = list(dict.fromkeys(strata))
    person_years = population.person_years_by_age(strata).sum(axis=-1)
    cases = population.grid.count(population.grid.cells(tumours))
    is_in_years = np.array([stages.has_years(stratum.years) for stratum in strata])
    frames = []
    for counted in _stage_counts(tumours, stages, population, strata):
        is_wholly_unstaged = (counted.recorded == 0) & (counted.totals.sum(axis=-1) > 0)
        has_figures = is_in_years & ~is_wholly_unstaged
        mean_counts = counted.counts.mean(axis=0)
        for standard in population.standards:
            rates = population.rate(counted.counts, strata, standard, counted.totals)
            figures = {
                "count": mean_counts.sum(axis=-1),
                **pooled_rate(rates, confidence_level),
                "risk_to_75": population.risk_to_75(mean_counts, strata, counted.totals),
            }
            columns = {name: np.where(has_figures, figures[name], np.nan) for name in figures}
            columns["person_years"] = person_years
            columns["left_out"] = left_out_share(cases, population, strata, standard)
            columns["note"] = _notes_where(~has_figures, STAGE_NOT_RECORDED())
            if counted.missing_data == IMPUTED:
                totals = counted.totals.sum(axis=-1)
                columns |= recording_evidence(counted.recorded, counted.drawn, totals)
            frames.append(_as_rows(counted, strata, standard.name, columns))
    return pd.concat(frames, ignore_index=True)


def stage_trend_rows(
    tumours: pd.DataFrame, stages: SiteStages, population: Population, confidence_level: float
) -> pd.DataFrame:
    """Return the annual change of each stage, for everyone and by sex.

    It is of those of the site's years of trend in which stage was recorded. If they are too few,
    the table is empty. `count` is the stage's smallest yearly count.
    """
    if population.trend_years is None:
        return pd.DataFrame()
    first_year = max(population.trend_years[0], stages.years[0])
    last_year = min(population.trend_years[1], stages.years[1])
    if last_year - first_year + 1 < MIN_TREND_YEARS:
        return pd.DataFrame()
    series = population.strata([(first_year, last_year)], by_sex=True)
    frames = []
    for counted in _stage_counts(tumours, stages, population, yearly_strata(series)):
        for standard in population.standards:
            columns = trend_columns(
                population, counted.counts, series, standard, confidence_level, counted.totals
            )
            has_no_change = np.isnan(columns["estimate"])
            columns["note"] = _notes_where(has_no_change, STAGE_TOO_RARE_FOR_TREND())
            if counted.missing_data == IMPUTED:
                yearly = np.array([counted.recorded, counted.drawn, counted.totals.sum(axis=-1)])
                columns |= recording_evidence(*by_series(yearly, series).sum(axis=-1))
            frames.append(_as_rows(counted, series, standard.name, columns))
    return pd.concat(frames, ignore_index=True)


def pooled_rate(rates: Rate, confidence_level: float) -> dict[str, Floats]:
    """Pool rates that are [data set, ...], and return the columns estimate, se, lower and upper.

    The interval is Fay and Feuer's, with Rubin's total variance. If nothing is imputed, it is the
    usual one.
    """
    pooled = pool(rates.estimate, rates.variance)
    # Few imputations leave the variance uncertain. The level is raised so that the limits widen as
    # a t interval is wider than a normal one.
    t_quantile = special.stdtrit(pooled.df, (1 + confidence_level) / 2)
    raised_level = 2 * special.ndtr(t_quantile) - 1
    rate = Rate(pooled.estimate, pooled.se**2, rates.largest_step.max(axis=0))
    lower, upper = gamma_interval(rate, raised_level)
    return {"estimate": pooled.estimate, "se": pooled.se, "lower": lower, "upper": upper}


def recording_evidence(recorded: Floats, drawn: Floats, totals: Floats) -> dict[str, Floats]:
    """Return the columns by which imputed rows are judged.

    The arrays count the tumours with a recorded stage, those whose stage is drawn outside the
    imputations of the survival analysis, and all the tumours.
    """
    totals = np.where(totals > 0, totals, np.nan)
    return {
        "recorded_patients": recorded,
        "recorded_share": recorded / totals,
        "drawn_share": drawn / totals,
    }


def _stage_counts(
    tumours: pd.DataFrame, stages: SiteStages, population: Population, strata: Sequence[Stratum]
) -> Iterator[_StageCounts]:
    """Yield the counts by recorded stage, and then by imputed stage if there are any."""
    # No stratum is of one region, and without the regions the arrays stay small.
    grid = replace(population.grid, regions=())
    is_counted = tumours["year"].isin(grid.years).to_numpy()
    cells = grid.cells(tumours[is_counted])

    def by_level(codes: Integers) -> Floats:
        """Count one data set's tumours as [level, stratum, age], with the unstaged last."""
        levels = [*range(len(stages.levels)), -1]
        counts = np.array([grid.count(cells[codes[is_counted] == level]) for level in levels])
        return grid.by_age(counts, strata)

    as_recorded = by_level(stages.recorded)
    recorded = as_recorded[:-1].sum(axis=(0, -1))
    drawn = grid.by_age(grid.count(cells[stages.is_drawn[is_counted]]), strata).sum(axis=-1)
    yield _StageCounts(COMPLETE_RECORDS, stages.recorded_levels, as_recorded[None], recorded, drawn)
    if stages.completed is not None:
        imputed = np.array([by_level(codes)[:-1] for codes in stages.completed])
        yield _StageCounts(IMPUTED, stages.levels, imputed, recorded, drawn)


def _notes_where(has_note: Mask, message: Message) -> np.ndarray:
    """Return an array of Notes, which have this message where the mask is true."""
    return np.where(has_note, np.array(Notes.of(message)), np.array(NO_NOTES))


def _as_rows(
    counted: _StageCounts, strata: Sequence[Stratum], standard: str, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Return a row for each level and stratum. Each column broadcasts to [level, stratum]."""
    shape = (len(counted.levels), len(strata))
    keys = [(level, stratum) for level in counted.levels for stratum in strata]
    return pd.DataFrame(
        {
            "measure": INCIDENCE.name,
            "period": [stratum.period for _level, stratum in keys],
            "group": [stratum.group.with_levels({"stage": level}) for level, stratum in keys],
            "standard": standard,
            "missing_data": counted.missing_data,
            **{name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()},
        }
    )
