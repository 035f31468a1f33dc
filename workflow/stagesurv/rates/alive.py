"""Each person's chance of being alive at the end of the last year, and how sure that chance is.

This is SEER's counting method. A person who is known to be alive then counts as 1. One who was lost
at t years after diagnosis, and would have reached T, counts as S(T) / S(t). S is the Kaplan-Meier
estimate of observed survival among patients like them.

Gail MH, Kessler L, Midthune D, Scoppa S (1999). Two approaches for estimating disease prevalence
from population-based registries of incidence and total mortality. Biometrics 55:1137-1144.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.analysis.evidence.closing_date import diagnosis_days
from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.life_tables.life_table import decimal_year
from stagesurv.quality.records import FlawKind
from stagesurv.rates.records import RateSite
from stagesurv.rates.site_stages import class_numbers, like_age_groups

# A lost patient is like those who share the first of these sets of traits that has enough of them.
TRAITS_TO_MATCH = (("age", "stage", "sex"), ("age", "stage"), ("age",), ())
# A Kaplan-Meier curve ends where fewer patients than this are still followed.
MIN_LIKE_PATIENTS = 10
# A chance is a guess if it needs survival for more days than this past the end of the site's curve.
MAX_DAYS_CARRIED_ON = 365


class Persons(NamedTuple):
    """The persons who were diagnosed up to the last year. Each array is [person]."""

    # The position of the row of their latest tumour.
    rows: Integers
    # The chance of being alive at the end of the last year.
    chances: Floats
    # For the lost, the chance of a death that was not seen, or 1 if their chance is a guess.
    deaths_after_loss: Floats
    # The chance of a death that the site's flaws hide. A surplus of deaths makes it negative.
    unrecorded_deaths: Floats


class _SurvivalCurve:
    """Kaplan-Meier's estimate while enough patients are followed, and then a constant death rate.

    That rate is the one from half the curve's length onwards. A level curve would keep everyone
    alive for as long as nobody is followed. All times are in days since diagnosis.
    """

    def __init__(self, days_followed: Floats, is_dead: Mask) -> None:
        days = np.sort(days_followed)
        self.end = days[max(len(days) - MIN_LIKE_PATIENTS, 0)]
        self.death_days, deaths = np.unique(days_followed[is_dead], return_counts=True)
        at_risk = len(days) - days.searchsorted(self.death_days)
        # Position i has the cumulative hazard after the first i days with a death. It stays finite
        # even if all who are at risk die on one day.
        shares_surviving = np.maximum(1 - deaths / at_risk, np.finfo(float).tiny)
        self.steps = np.append(0.0, -np.cumsum(np.log(shares_surviving)))
        late_days = np.maximum(days - self.end / 2, 0).sum()
        self.late_rate = deaths[self.death_days > self.end / 2].sum() / max(late_days, 1)

    def cumulative_hazard(self, days: Floats) -> Floats:
        """Return minus the logarithm of survival at these times."""
        within_curve = self.steps[self.death_days.searchsorted(np.minimum(days, self.end), "right")]
        return np.asarray(within_curve + self.late_rate * np.maximum(days - self.end, 0))


def persons_at_end(site: RateSite, tumours: pd.DataFrame) -> Persons:
    """Find each person's latest tumour up to the last year, and whether they live to its end."""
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
    records = records[tumours["year"].to_numpy() <= site.years[1]]
    latest = records.sort_values("diagnosis_day", kind="stable").groupby("person").tail(1)
    rows = latest.index.to_numpy()
    persons = tumours.iloc[rows]

    days_followed = (latest["exit_day"] - latest["diagnosis_day"]).to_numpy()
    days_to_end = last_day_of(site.years[1]) - latest["diagnosis_day"].to_numpy()
    is_dead = latest["dead"].to_numpy(bool)
    is_lost = ~is_dead & (days_followed < days_to_end)
    chances = np.where(is_dead & (days_followed <= days_to_end), 0.0, 1.0)
    deaths_after_loss = np.zeros(len(rows))
    if is_lost.any():
        end = _SurvivalCurve(days_followed, is_dead).end
        chances[is_lost] = _chances_of_the_lost(
            persons, days_followed, is_dead, days_to_end, is_lost, end
        )
        is_guess = days_to_end - np.maximum(days_followed, end) > MAX_DAYS_CARRIED_ON
        deaths_after_loss[is_lost] = np.where(is_guess, 1.0, 1 - chances)[is_lost]
    unrecorded_deaths = chances * _unrecorded_risks(
        site, persons, days_followed, is_dead, days_to_end
    )
    return Persons(rows, chances, deaths_after_loss, unrecorded_deaths)


def last_day_of(year: int) -> float:
    """Return 31 December of a year, in days since 1970."""
    return float(np.datetime64(f"{year}-12-31").astype(float))


def _chances_of_the_lost(
    persons: pd.DataFrame,
    days_followed: Floats,
    is_dead: Mask,
    days_to_end: Floats,
    is_lost: Mask,
    end_of_site_curve: float,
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
    # A curve of like patients must go on after the loss, or as far as the whole site's does.
    needed_end = np.minimum(days_followed + 1, end_of_site_curve)
    chances = np.full(len(persons), np.nan)
    for names in TRAITS_TO_MATCH:
        classes = class_numbers(traits, names)
        is_waiting = is_lost & np.isnan(chances)
        for number in np.unique(classes[is_waiting]):
            is_alike = classes == number
            if names and is_alike.sum() < MIN_LIKE_PATIENTS:
                continue
            curve = _SurvivalCurve(days_followed[is_alike], is_dead[is_alike])
            rows = np.flatnonzero(is_waiting & is_alike & (needed_end <= curve.end))
            hazard_at_loss = curve.cumulative_hazard(days_followed[rows])
            chances[rows] = np.exp(hazard_at_loss - curve.cumulative_hazard(days_to_end[rows]))
    return chances[is_lost]


def _unrecorded_risks(
    site: RateSite, persons: pd.DataFrame, days_followed: Floats, is_dead: Mask, days_to_end: Floats
) -> Floats:
    """Return roughly each person's risk of a death that the site's flaws of deaths hide.

    In a spell with 40% of the expected deaths, 60% of the hazard of the person's stage is hidden.
    All the arrays are by person, and the days are counted from the diagnosis.
    """
    hazards = np.zeros(len(persons))
    flaws = [flaw for flaw in site.flaws if flaw.kind is FlawKind.DEATHS]
    diagnosed = decimal_year(persons["diagnosis_date"])
    stages = persons["stage"].cat.codes.to_numpy()
    for stage in np.unique(stages) if flaws else ():
        is_alike = stages == stage
        curve = _SurvivalCurve(days_followed[is_alike], is_dead[is_alike])
        for flaw in flaws:
            is_concerned = is_alike.copy()
            if flaw.variable:
                regions = persons["region"]
                is_in_region = regions.isna() if flaw.level is None else regions == flaw.level
                is_concerned &= is_in_region.to_numpy(bool)
            edges = flaw.start + flaw.step * np.arange(len(flaw.ratios) + 1)
            # [person, edge of a spell].
            days = (edges - diagnosed[is_concerned, None]) * DAYS_PER_YEAR
            days = np.clip(days, 0, days_to_end[is_concerned, None])
            hidden_shares = np.maximum(1 - np.array(flaw.ratios), -1)
            hazards[is_concerned] += np.diff(curve.cumulative_hazard(days)) @ hidden_shares
    return -np.expm1(-hazards)
