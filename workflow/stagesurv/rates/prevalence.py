"""Prevalence: the persons who are alive at the end of the last year, by years since diagnosis.

This is SEER's counting method. A person who is known to be alive then counts as 1. One who was lost
at t years after diagnosis, and would have reached T, counts as S(T) / S(t). S is the Kaplan-Meier
estimate of observed survival among patients like them.

Gail MH, Kessler L, Midthune D, Scoppa S (1999). Two approaches for estimating disease prevalence
from population-based registries of incidence and total mortality. Biometrics 55:1137-1144.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.evidence.closing_date import diagnosis_days
from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import COMPLETE_RECORDS, DAYS_PER_YEAR, EVERYONE, IMPUTED
from stagesurv.measures import PREVALENCE
from stagesurv.messages import Message, Notes
from stagesurv.messages.stage_rates import (
    FOLLOW_UP_CLOSES_EARLY,
    LAST_YEARS_NOT_REGISTERED,
    MANY_LOST_FOR_PREVALENCE,
    NO_FOLLOW_UP_IN_LAST_YEAR,
    STAGE_NOT_RECORDED,
)
from stagesurv.rates.by_stage import pooled_rate, recording_evidence
from stagesurv.rates.early_stage import sexes_and_regions
from stagesurv.rates.formulas import PER, Rate
from stagesurv.rates.grid import Population, Stratum
from stagesurv.rates.records import RateSite
from stagesurv.rates.site_stages import SiteStages, class_numbers, like_age_groups
from stagesurv.rates.standards import CRUDE
from stagesurv.subgroups import Subgroup

# The numbers of years of diagnosis that are counted, besides that of the whole file.
DURATIONS = (1, 5, 10)
# A lost patient is like those who share the first of these sets of traits that has enough of them.
TRAITS_TO_MATCH = (("age", "stage", "sex"), ("age", "stage"), ("age",), ())
# So many must still be followed at the time since diagnosis at which the patient was lost.
MIN_LIKE_PATIENTS = 10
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
    person_rows, chances, chances_lost = _persons(tumours, last_year)
    persons = tumours.iloc[person_rows]
    groups = sexes_and_regions(persons, site.sex)
    reason_for_no_figures = _reason_for_no_figures(site)

    rows = []
    for duration in _durations(site):
        years = (last_year - duration + 1, last_year)
        is_recent = persons["year"].to_numpy() >= years[0]
        notes = _notes_on_follow_up(site, chances[is_recent], chances_lost[is_recent])
        for group, is_in_group in groups.items():
            is_counted = is_recent & is_in_group & (chances > 0)
            residents = _residents(population, group, last_year)
            by_stage = None if "region" in group.variables else stages
            for keys, is_member in _members(group, by_stage, person_rows[is_counted]):
                row = keys | {"years": duration, "person_years": residents}
                reason = reason_for_no_figures
                if stages and "stage" in keys["group"].variables and not stages.has_years(years):
                    reason = reason or STAGE_NOT_RECORDED()
                if reason:
                    rows.append(row | {"note": Notes.of(reason)})
                    continue
                figures = _figures(is_member, chances[is_counted], residents, confidence_level)
                rows.append(row | figures | {"note": notes})
    columns = ["group", "missing_data", "years", "count", "person_years", "estimate", "se"]
    columns += ["lower", "upper", "note", "recorded_patients", "recorded_share"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(measure=PREVALENCE.name, period=str(last_year), standard=CRUDE.name)


def _durations(site: RateSite) -> list[int]:
    """Return the numbers of last years to count. None reaches back before the file begins."""
    first_year, last_year = site.years
    earlier_gaps = [year for year in site.unregistered_years if year < last_year]
    whole_file = last_year - max(earlier_gaps, default=first_year - 1)
    return [*(years for years in DURATIONS if years < whole_file), whole_file]


def _reason_for_no_figures(site: RateSite) -> Message | None:
    """Return why the site has no prevalence at all, if that is so."""
    if site.years[1] in site.unregistered_years:
        return LAST_YEARS_NOT_REGISTERED()
    if int(site.closing_date[:4]) < site.years[1]:
        return NO_FOLLOW_UP_IN_LAST_YEAR()
    return None


def _notes_on_follow_up(site: RateSite, chances: Floats, chances_lost: Floats) -> Notes:
    """Return the notes on how much of a count is estimated. The arrays are those of `_persons`."""
    closing_day = np.datetime64(site.closing_date, "D").astype(float)
    closes_early = _last_day_of(site.years[1]) - closing_day > MAX_DAYS_SHORT
    has_many_lost = chances_lost.sum() > max(MAX_SHARE_OF_UNSEEN_DEATHS * chances.sum(), 1)
    return Notes.of(
        FOLLOW_UP_CLOSES_EARLY() if closes_early else None,
        MANY_LOST_FOR_PREVALENCE() if has_many_lost else None,
    )


def _persons(tumours: pd.DataFrame, last_year: int) -> tuple[Integers, Floats, Floats]:
    """Find each person's latest tumour up to the last year, and whether they live to its end.

    Returns:
        By person: the position of that tumour's row; the chance of being alive; and the chance of
        a death that was not seen, which is 0 unless the person was lost.
    """
    diagnosis_day = diagnosis_days(tumours)
    # A tumour without usable follow-up shows only that its patient lived until the diagnosis.
    follow_up_days = np.round(tumours["follow_up"].fillna(0).to_numpy(float) * DAYS_PER_YEAR)
    records = pd.DataFrame(
        {
            "person": tumours["person"].to_numpy(),
            "diagnosis_day": diagnosis_day,
            "exit_day": diagnosis_day + follow_up_days,
            "dead": (tumours["dead"] | tumours["known_at_death"]).to_numpy(bool),
        }
    )
    # Any of a person's records may have the latest news of them.
    records[["exit_day", "dead"]] = records.groupby("person")[["exit_day", "dead"]].transform("max")
    records = records[tumours["year"].to_numpy() <= last_year]
    latest = records.sort_values("diagnosis_day", kind="stable").groupby("person").tail(1)

    last_day = _last_day_of(last_year)
    exit_day, is_dead = latest["exit_day"].to_numpy(), latest["dead"].to_numpy(bool)
    is_lost = ~is_dead & (exit_day < last_day)
    chances = np.where(is_dead & (exit_day <= last_day), 0.0, 1.0)
    person_rows = latest.index.to_numpy()
    if is_lost.any():
        start_day = latest["diagnosis_day"].to_numpy()
        chances[is_lost] = _chances_of_the_lost(
            tumours.iloc[person_rows], exit_day - start_day, is_dead, last_day - start_day, is_lost
        )
    return person_rows, chances, np.where(is_lost, 1 - chances, 0.0)


def _chances_of_the_lost(
    persons: pd.DataFrame, days_followed: Floats, is_dead: Mask, days_to_end: Floats, is_lost: Mask
) -> Floats:
    """Return each lost person's chance of living from their loss to the end of the last year.

    All the arrays are by person, and the days are counted from the diagnosis. The stage is the
    recorded one, so that a person counts the same in every imputation.
    """
    traits = pd.DataFrame(
        {
            "age": like_age_groups(persons),
            "stage": persons["stage"].cat.codes.to_numpy(),
            "sex": persons["sex"].cat.codes.to_numpy(),
        }
    )
    chances = np.full(len(persons), np.nan)
    for names in TRAITS_TO_MATCH:
        classes = class_numbers(traits, names)
        is_waiting = is_lost & np.isnan(chances)
        for number in np.unique(classes[is_waiting]):
            is_alike = classes == number
            lost_rows = np.flatnonzero(is_waiting & is_alike)
            days = np.sort(days_followed[is_alike])
            death_days, deaths = np.unique(days_followed[is_alike & is_dead], return_counts=True)
            at_risk = len(days) - days.searchsorted(death_days)
            # Position i has the Kaplan-Meier estimate after the first i days with a death.
            survival = np.append(1.0, np.cumprod(1 - deaths / at_risk))
            if names:
                still_followed = len(days) - days.searchsorted(days_followed[lost_rows], "right")
                lost_rows = lost_rows[still_followed >= MIN_LIKE_PATIENTS]
            at_loss = survival[death_days.searchsorted(days_followed[lost_rows], "right")]
            at_end = survival[death_days.searchsorted(days_to_end[lost_rows], "right")]
            chances[lost_rows] = at_end / at_loss
    return chances[is_lost]


def _members(
    group: Subgroup, stages: SiteStages | None, tumour_rows: Integers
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
    arrays = recording_evidence(np.array(np.sum(recorded >= 0)), np.array(len(recorded)))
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


def _last_day_of(year: int) -> float:
    """Return 31 December of a year, in days since 1970."""
    return float(np.datetime64(f"{year}-12-31").astype(float))
