"""Find the spells of calendar time in which deaths and survival were not both recorded.

Calendar time is cut into spells of half a year. Too few deaths in a spell show deaths that were
never linked. Too many, at the end of the data, show that the living were last seen earlier than the
dead.

A real change in survival starts with the patients who are newly diagnosed. A gap in the linkage
hits all the patients at once. So the expected deaths allow for the time since diagnosis and for the
cohort, which is the spell of diagnosis. Times are decimal years.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.analysis.evidence.closing_date import EndOfData
from stagesurv.analysis.evidence.rounding import WHOLE_YEARS, follow_up_resolution
from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.life_tables.life_table import decimal_year
from stagesurv.quality.locating import Located, Regions, locate
from stagesurv.quality.records import Flaw, FlawKind
from stagesurv.quality.scanning import Variation, runs_of

# The patients of earlier years than these are not looked at.
MAX_YEARS = 60
# A few exits after all the others do not move the end of the data.
LAST_EXIT_QUANTILE = 0.999
# If one month of the year has a larger share of the dates, the month is not really known.
LARGEST_SHARE_IN_ONE_MONTH = 0.25
# A cohort's death rate is drawn towards that of the cohorts around it, as if by so many deaths.
# That allows it to differ from theirs by about 15%. The rate of a time since diagnosis is drawn far
# less, and only so that a few long survivors do not decide it.
PRIOR_DEATHS, PRIOR_DEATHS_OF_LAG = 50, 3
# A neighbour's weight in that falls by a factor of e in so many spells.
NEIGHBOURING_SPELLS = 4
# The standard deviation of the change, from cohort to cohort, in the slope of the log death rate
# against the log of time.
SHAPE_SD = 0.005
FITTING_ROUNDS = 4
# An epidemic can raise the deaths by this ratio. Such deaths are real, and no flaw of the data.
LARGEST_REAL_RISE = 1.3
# A spell with a z above this makes up for a shortfall in the spell before it.
MIN_Z_OF_CATCHING_UP = 2.5


@dataclass(frozen=True)
class DeathCounts:
    """The deaths and the time at risk of some patients, both as [cohort, spell]."""

    deaths: Floats
    time_at_risk: Floats
    variation: Variation
    may_fall_for_long = True

    @cached_property
    def observed(self) -> Floats:
        """The deaths of each spell."""
        return np.asarray(self.deaths.sum(axis=0))

    @cached_property
    def is_usable(self) -> Mask:
        """The spells in which someone is at risk."""
        return np.asarray(self.time_at_risk.sum(axis=0) > 0)

    def fit(self, is_sound: Mask) -> tuple[Floats, Floats]:
        """Fit the sound spells, and return every spell's fitted deaths and the information.

        The death rate is a rate for the time since diagnosis, times a ratio for the cohort. Its
        fall with the time since diagnosis may flatten from cohort to cohort, as survival improves.
        """
        cohort_count, spell_count = self.deaths.shape
        deaths = self.deaths * is_sound
        # The spells since diagnosis, as [cohort, spell]. Cohort 0 may begin before the first spell.
        cohort = np.arange(cohort_count)[:, None]
        lag = np.maximum(np.arange(spell_count) + 1 - cohort, 0)

        def by_lag(values: Floats) -> Floats:
            return np.bincount(lag.ravel(), values.ravel()).astype(float)

        # The time at risk, times what the change of shape does to the rate.
        exposure = self.time_at_risk
        cohort_ratios: Floats = np.ones((cohort_count, 1))
        for round_number in range(FITTING_ROUNDS):
            time_by_lag = by_lag(exposure * cohort_ratios * is_sound)
            rates = _shrunk_ratios(by_lag(deaths), time_by_lag, PRIOR_DEATHS_OF_LAG)[lag]
            expected_by_cohort = (rates * exposure * is_sound).sum(axis=1)
            cohort_ratios = _shrunk_ratios(deaths.sum(axis=1), expected_by_cohort, PRIOR_DEATHS)
            cohort_ratios = cohort_ratios[:, None]
            fitted = rates * cohort_ratios * exposure
            if round_number < FITTING_ROUNDS - 1:
                exposure = exposure * _change_of_shape(deaths, fitted * is_sound, cohort, lag)

        # Estimating the cohorts' ratios takes some of the information about the spells.
        sound_fitted = fitted * is_sound
        cohort_information = sound_fitted.sum(axis=1, keepdims=True) + PRIOR_DEATHS
        information = np.diag(sound_fitted.sum(axis=0))
        information -= sound_fitted.T @ (sound_fitted / cohort_information)
        return fitted.sum(axis=0), information


def _shrunk_ratios(deaths: Floats, exposure: Floats, prior_deaths: float) -> Floats:
    """Return each count over its exposure, drawn to its neighbours' as if by `prior_deaths`."""
    positions = np.arange(len(deaths))
    nearness = np.exp(-np.abs(np.subtract.outer(positions, positions)) / NEIGHBOURING_SPELLS)
    nearby_ratios = (nearness @ deaths + 1e-12) / (nearness @ exposure + 1e-12)
    return np.asarray((deaths + prior_deaths) / (exposure + prior_deaths / nearby_ratios))


def _change_of_shape(deaths: Floats, fitted: Floats, cohort: Integers, lag: Integers) -> Floats:
    """Return the rate ratios of one Newton step for a term in cohort times log time.

    All are [cohort, spell]. The term is centred within each lag and each cohort, which have their
    terms already.
    """
    term = cohort * np.log(lag + 1.0)
    weights = fitted + 1e-12
    for _round in range(FITTING_ROUNDS):
        sums = np.bincount(lag.ravel(), (weights * term).ravel())
        term = term - (sums / np.bincount(lag.ravel(), weights.ravel()))[lag]
        term -= np.average(term, axis=1, weights=weights, keepdims=True)
    step = np.sum(term * (deaths - fitted)) / (np.sum(term**2 * fitted) + SHAPE_SD**-2)
    return np.asarray(np.exp(step * term))


class DeathsInSpells:
    """Some patients' follow-up, laid out in spells that are counted back from the end of the data.

    Attributes:
        start: When the first spell begins.
        step: The years that a spell lasts.
        spell_count: The number of spells.
    """

    def __init__(self, patients: pd.DataFrame, regions: Regions) -> None:
        self.regions = regions
        self._region = regions.numbers(patients)
        diagnosed = decimal_year(patients["diagnosis_date"])
        exited = diagnosed + patients["follow_up"].to_numpy(float)
        is_dead = patients["dead"].to_numpy(bool)
        # This is 1 for follow-up in completed years, 1/12 for completed months, and else 0.
        resolution = follow_up_resolution(patients) or 0
        # If only the year of death is known, half of the half years would have no deaths.
        self.step = 1.0 if _are_heaped(exited[is_dead]) else 0.5
        self._variation = Variation(
            irregular=0.02,
            bending=0.004,
            seasonal=0.05 if self.step < 1 else 0.0,
            years_per_period=self.step,
        )

        # Follow-up in whole months blurs the end of the data.
        last_exit = np.quantile(exited, LAST_EXIT_QUANTILE, method="higher") - resolution
        if last_day_traced := EndOfData(patients).last_day_traced:
            # The deaths after that day have a more exact criterion.
            last_exit = decimal_year(np.array([last_day_traced]))[0]
        end = last_exit + 1 / DAYS_PER_YEAR
        years = np.clip(end - diagnosed.min(), self.step, MAX_YEARS)
        self.spell_count = int(np.ceil(years / self.step))
        self.start = float(end - self.step * self.spell_count)

        # These two are in spells since the start.
        self._entry = (diagnosed - self.start) / self.step
        self._exit = np.minimum((exited - self.start) / self.step, self.spell_count)
        self._died = is_dead & (self._exit < self.spell_count)
        # Follow-up in whole years blurs every date, so that nothing can be seen.
        self._is_counted = (self._entry >= 0) & (self._entry < self._exit)
        self._is_counted &= resolution < WHOLE_YEARS
        # If only the year of diagnosis is known, its one date must not lie between two cohorts.
        shift = (np.median(self._entry % 1) + 0.5) % 1 if _are_heaped(diagnosed) else 0.0
        self._cohort = np.floor(self._entry - shift).astype(np.intp) + 1

    def judge(
        self, rows: Integers, site_count: int = 1, ratios_of_all_sites: Floats | None = None
    ) -> Located:
        """Judge the deaths of the patients at these positions. `locate` has the other arguments."""
        deaths, time_at_risk = self._tally(rows[self._is_counted[rows]])
        by_region = [
            DeathCounts(deaths[region], time_at_risk[region], self._variation)
            for region in range(self.regions.count)
        ]
        overall = DeathCounts(deaths.sum(axis=0), time_at_risk.sum(axis=0), self._variation)
        located = locate(by_region, overall, site_count, ratios_of_all_sites)
        for ratios, judged in zip(located.ratios, located.by_region, strict=True):
            is_high = np.fmax(judged.z, located.overall.z) > MIN_Z_OF_CATCHING_UP
            for run in runs_of(ratios < 1):
                # Deaths that turn up in the very next spell were dated late, and are not lacking.
                if run.stop - run.start == 1 and is_high[run.stop : run.stop + 1].any():
                    ratios[run] = 1
        return located

    def flaws(self, ratios: Floats) -> list[Flaw]:
        """Return the flaws that these ratios of deaths, [region, spell], stand for.

        Too many deaths are a flaw only at the end of the data, and beyond what an epidemic brings.
        """
        flawed_ratios = np.minimum(ratios, 1)
        for region, of_region in enumerate(ratios):
            for run in runs_of(of_region > 1):
                # The very last spell may have too few patients at risk to be flagged.
                is_at_end = run.stop >= self.spell_count - 1
                if is_at_end and of_region[run].max() > LARGEST_REAL_RISE:
                    flawed_ratios[region, run] = of_region[run]
        return list(self.regions.flaws(FlawKind.DEATHS, flawed_ratios, self.start, self.step))

    def _tally(self, rows: Integers) -> tuple[Floats, Floats]:
        """Return these patients' deaths and spells at risk, both as [region, cohort, spell]."""
        # One more spell holds the times at the very end.
        shape = (self.regions.count, self.spell_count + 1, self.spell_count + 1)
        first_cell = (self._region[rows] * shape[1] + self._cohort[rows]) * shape[2]

        def summed(times: Floats, weights: Floats | None = None) -> Floats:
            """Return the sum of the patients' weights by the spell in which their times lie."""
            cells = first_cell + times.astype(np.intp)
            return np.bincount(cells, weights, np.prod(shape)).reshape(shape).astype(float)

        def time_before(times: Floats) -> Floats:
            """Return how much of each spell lies before the patients' times, summed over them."""
            counts = summed(times)
            in_later_spells = counts.sum(axis=2, keepdims=True) - counts.cumsum(axis=2)
            return np.asarray(in_later_spells + summed(times, times - np.floor(times)))

        entry, exit_ = self._entry[rows], self._exit[rows]
        time_at_risk = (time_before(exit_) - time_before(entry)).round(9)
        return summed(exit_, self._died[rows].astype(float))[..., :-1], time_at_risk[..., :-1]


def death_flaws(patients: pd.DataFrame, variable: str | None) -> list[Flaw]:
    """Return the flaws in these patients' deaths. Each level of a variable is also tested."""
    spells = DeathsInSpells(patients, Regions.of(patients, variable))
    return spells.flaws(spells.judge(np.arange(len(patients))).ratios)


def variables_to_test(patients: pd.DataFrame, variables: Iterable[str]) -> list[str]:
    """Return the variables by whose levels the deaths are tested, such as a region or a hospital.

    The sexes are not linked to the death register separately. A variable that some patients lack is
    left out too, because the share of missing values changes over the years.
    """
    names = [name for name in variables if name in patients and name != "sex"]
    return [name for name in names if patients[name].notna().all()]


def _are_heaped(times: Floats) -> bool:
    """Return whether many times fall in one month of the year, as when only the year is known."""
    months = (12 * (times - np.floor(times))).astype(np.intp)
    return bool(np.bincount(months, minlength=12).max() > LARGEST_SHARE_IN_ONE_MONTH * len(times))
