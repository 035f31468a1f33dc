"""Prevalence: the persons who are alive at the end of the last year, by years since diagnosis.

rates/alive.py gives each person's chance of being alive. This module adds them up.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import COMPLETE_RECORDS, EVERYONE, IMPUTED
from stagesurv.measures import PREVALENCE
from stagesurv.messages import Message, Notes
from stagesurv.messages.rates import YEARS_NOT_COVERED
from stagesurv.messages.stage_rates import (
    FOLLOW_UP_CLOSES_EARLY,
    LAST_YEARS_NOT_REGISTERED,
    NO_FOLLOW_UP_IN_LAST_YEAR,
    STAGE_NOT_RECORDED,
)
from stagesurv.rates.alive import Persons, last_day_of, persons_at_end
from stagesurv.rates.by_stage import pooled_rate, recording_evidence
from stagesurv.rates.early_stage import sexes_and_regions, share_unplaced
from stagesurv.rates.formulas import PER, Rate
from stagesurv.rates.grid import Population, Stratum
from stagesurv.rates.records import RateSite, Years
from stagesurv.rates.site_stages import SiteStages
from stagesurv.rates.standards import CRUDE
from stagesurv.subgroups import Subgroup

# The numbers of years of diagnosis that are counted, besides that of the whole file.
DURATIONS = (1, 5, 10)
# Follow-up in whole months can seem to close this many days before the end of the year.
MAX_DAYS_SHORT = 31
# There is a caution if the deaths that are expected among the lost exceed this share of the count.
MAX_SHARE_OF_UNSEEN_DEATHS = 0.05


def prevalence_rows(
    site: RateSite,
    tumours: pd.DataFrame,
    stages: SiteStages | None,
    population: Population | None,
    confidence_level: float,
) -> pd.DataFrame:
    """Return a site's prevalence for everyone, by sex, by region, by stage, and by sex and stage.

    A person counts once, with the year, region and stage of their latest tumour in the site.
    `estimate` is per 100,000 of the mid-year population of the last year, if that is known.

    Args:
        site: The site, with its years and the day on which follow-up closes.
        tumours: Its table of tumours.
        stages: Their stages, or None if the site has no figures by stage.
        population: The residents, or None.
        confidence_level: The coverage of the intervals.
    """
    last_year = site.years[1]
    persons = persons_at_end(site, tumours)
    latest_tumours = tumours.iloc[persons.rows]
    groups = sexes_and_regions(latest_tumours, site.sex)
    days_short = last_day_of(last_year) - np.datetime64(site.closing_date, "D").astype(float)
    notes = Notes.of(FOLLOW_UP_CLOSES_EARLY() if days_short > MAX_DAYS_SHORT else None)

    rows = []
    for duration in _durations(site):
        years = (last_year - duration + 1, last_year)
        is_recent = latest_tumours["year"].to_numpy() >= years[0]
        for group, is_in_group in groups.items():
            counted = Persons(*(values[is_recent & is_in_group] for values in persons))
            residents = _residents(population, group, last_year)
            left_out = share_unplaced(
                latest_tumours, group, np.where(is_recent, persons.chances, 0)
            )
            reason_of_group = _reason_for_no_figures(site, group.level("region"), years)
            by_stage = None if "region" in group.variables else stages
            for keys, is_member in _members(group, by_stage, counted.rows, counted.chances > 0):
                row = keys | {"years": duration, "person_years": residents}
                reason = reason_of_group
                if stages and "stage" in keys["group"].variables and not stages.has_years(years):
                    reason = reason or STAGE_NOT_RECORDED()
                if reason:
                    rows.append(row | {"note": Notes.of(reason)})
                    continue
                row |= _figures(is_member, counted.chances, residents, confidence_level)
                row |= _follow_up_evidence(is_member, counted)
                rows.append(row | {"left_out": left_out, "note": notes})
    columns = ["group", "missing_data", "years", "count", "person_years", "estimate", "se"]
    columns += ["lower", "upper", "note", "many_lost", "deaths_bias", "left_out"]
    columns += ["recorded_patients", "recorded_share", "drawn_share"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(measure=PREVALENCE.name, period=str(last_year), standard=CRUDE.name)


def _durations(site: RateSite) -> list[int]:
    """Return the numbers of last years to count. None reaches back before the file begins."""
    first_year, last_year = site.years
    earlier_gaps = [year for year in site.unregistered_years if year < last_year]
    whole_file = last_year - max(earlier_gaps, default=first_year - 1)
    return [*(years for years in DURATIONS if years < whole_file), whole_file]


def _reason_for_no_figures(site: RateSite, region: str, years: Years) -> Message | None:
    """Return why a region, or all of them, has no count of the diagnoses of some years, if so."""
    if site.years[1] in site.unregistered_years:
        return LAST_YEARS_NOT_REGISTERED()
    if int(site.closing_date[:4]) < site.years[1]:
        return NO_FOLLOW_UP_IN_LAST_YEAR()
    for absent_region, absent_years in site.absent_years_by_region.items():
        is_part = site.total_lacks_absent_regions if region == EVERYONE else region == absent_region
        if is_part and any(years[0] <= year <= years[1] for year in absent_years):
            return YEARS_NOT_COVERED()
    return None


def _follow_up_evidence(is_member: Mask, persons: Persons) -> dict[str, float]:
    """Return the evidence on a row's follow-up. `is_member` is [data set, person]."""
    weights = is_member.mean(axis=0)
    count = weights @ persons.chances
    return {
        "many_lost": float(
            weights @ persons.deaths_after_loss > max(MAX_SHARE_OF_UNSEEN_DEATHS * count, 1)
        ),
        "deaths_bias": float(weights @ persons.unrecorded_deaths / max(count, 1)),
    }


def _members(
    group: Subgroup, stages: SiteStages | None, tumour_rows: Integers, may_be_alive: Mask
) -> Iterator[tuple[dict[str, Any], Mask]]:
    """Yield the first columns of a group's row and of each of its stages, and who is in that row.

    `tumour_rows` has the position of the tumour of each of the group's persons. Who is in a row is
    given as [data set, person].
    """
    yield {"group": group, "missing_data": COMPLETE_RECORDS}, np.ones((1, len(tumour_rows)), bool)
    if stages is None:
        return
    recorded = stages.recorded[tumour_rows]
    for code, level in zip([*range(len(stages.levels)), -1], stages.recorded_levels, strict=True):
        keys = {"group": group.with_levels({"stage": level}), "missing_data": COMPLETE_RECORDS}
        yield keys, (recorded == code)[None]
    if stages.completed is None:
        return
    living_rows = tumour_rows[may_be_alive]
    arrays = recording_evidence(
        np.array(np.sum(stages.recorded[living_rows] >= 0)),
        np.array(np.sum(stages.is_drawn[living_rows])),
        np.array(len(living_rows)),
    )
    evidence = {name: float(value) for name, value in arrays.items()}
    completed = stages.completed[:, tumour_rows]
    for code, level in enumerate(stages.levels):
        keys = {"group": group.with_levels({"stage": level}), "missing_data": IMPUTED}
        yield keys | evidence, completed == code


def _figures(
    is_member: Mask, chances: Floats, residents: float, confidence_level: float
) -> dict[str, float]:
    """Return the count of one row, and its proportion per 100,000 with the limits.

    `is_member` is [data set, person]. The variance is Poisson's, for persons who count by their
    chances. It leaves out the uncertainty of the chances themselves.
    """
    counts = is_member @ chances
    figures = {"count": float(counts.mean())}
    if residents > 0:
        step = np.full(len(counts), PER / residents)
        proportions = Rate(step * counts, step**2 * (is_member @ chances**2), step)
        pooled = pooled_rate(proportions, confidence_level)
        figures |= {name: float(value) for name, value in pooled.items()}
    return figures


def _residents(population: Population | None, group: Subgroup, year: int) -> float:
    """Return the mid-year population of a sex or a region, or NaN if that is not known."""
    stratum = Stratum((year, year), group.level("sex"), group.level("region"))
    if (
        population is None
        or year not in population.grid.years
        or stratum.sex not in (EVERYONE, *population.grid.sexes)
        or stratum.region not in (EVERYONE, *population.grid.regions)
    ):
        return np.nan
    return float(population.person_years_by_age([stratum]).sum())
