"""The variances that the non-parametric estimators offer.

In the formulas, Y patients are at risk and d of them die. With weights w, W is their sum at risk.

A `RiskSet` has sums over its patients at each time of a fine grid, which has every entry and exit.
Its `requested_positions` are the places on that grid of the times at which estimates are wanted.
For age-standardisation each patient also has the weight of their age band, in `band_weights`.
"""

from typing import Literal

import numpy as np

from stagesurv.arrays import Floats, Integers, ratio
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.risk_sets import RiskSet, RiskSets, StateSums
from stagesurv.settings.base import Settings

RELSURV_IN_WORDS = " Its variance was that of relsurv, which makes no allowance for tied times."


class VarianceOptions(Settings, frozen=True, kw_only=True):
    """The option that every non-parametric estimator has."""

    # `auto` is Greenwood's, raised for what it cannot see: heavy survivors, sparse age groups and,
    # in the crude probability of other deaths, the mix of patients.
    variance: Literal["auto", "greenwood", "relsurv"] = "auto"


def add_variance_sentence(description: str, options: VarianceOptions) -> str:
    """Return a method's description, with a further sentence if it uses relsurv's variance."""
    if options.variance == "relsurv":
        return description + RELSURV_IN_WORDS
    return description


def log_variance_steps(sums: StateSums, options: VarianceOptions) -> Floats:
    """Return what each time adds to the variance of log survival.

    This is Greenwood's d / (Y (Y - d)), or relsurv's d / Y^2, which is too small where deaths tie.

    With weights, the sum of the squared weights of the dying stands for d.
    """
    at_risk_or_surviving = sums.at_risk if options.variance == "relsurv" else sums.surviving
    return ratio(sums.dying_squared, sums.at_risk * at_risk_or_surviving)


def survival_and_variance(
    risk: RiskSets, factors: Floats, variance_steps: Floats
) -> tuple[Floats, Floats]:
    """Return a product-limit estimate and its variance, at the requested times.

    Each time of the grid multiplies survival by its factor, and adds its step to the variance of
    log survival.
    """
    survival = risk.accumulate(np.multiply, factors)
    return survival, survival**2 * risk.accumulate(np.add, variance_steps)


def squared_distance_sum(value: Floats, centre: Floats, weight: Floats) -> Floats:
    """Return, at each time t, the sum over j <= t of weight[j] * (value[t] - centre[j])^2."""
    total = (
        value**2 * np.cumsum(weight)
        - 2 * value * np.cumsum(weight * centre)
        + np.cumsum(weight * centre**2)
    )
    return np.maximum(total, 0.0)


def heavy_survivor_variance(risk: RiskSets, survival: Floats) -> Floats:
    """Return what Greenwood's variance of log net survival misses while heavy patients live on.

    Heavy patients are those with a weight above 2. Greenwood's variance sums w^2 / W^2 over those
    who die. This is the same sum over the deaths that are expected of heavy patients, by the life
    table and the last year's excess hazard, less their observed deaths. It is never below 0.
    """
    # The heavy patients' sums of w^2 * (expected deaths - deaths), and of w^2 * time at risk, from
    # each requested time until the next.
    death_shortfall, exposure = risk.heavy_shortfall_and_exposure()
    variance = np.zeros(survival.shape)
    if exposure.any():
        times = risk.group_sums.analysis.times[risk.later_times] - risk.conditioning_time
        excess_rate = _rate_in_last_year(times, survival)
        steps = ratio(death_shortfall + excess_rate * exposure, risk.weight_at_requested**2)
        # Each step covers the interval after its time, so it first counts at the next time.
        variance[..., 1:] = np.cumsum(steps[..., :-1], axis=-1)
    return np.maximum(variance, 0.0)


def _rate_in_last_year(times: Floats, survival: Floats) -> Floats:
    """Return the mean hazard in the year before each time, or 0 if it is negative.

    Time is the last axis of `survival`.
    """
    times_from_zero = np.append(0.0, times)
    hazard = np.zeros((*survival.shape[:-1], len(times_from_zero)))
    hazard[..., 1:] = -np.log(np.maximum(survival, np.finfo(float).tiny))
    # The hazard a year earlier is interpolated between the two times around it.
    year_earlier = np.maximum(times - 1, 0.0)
    before = times_from_zero.searchsorted(year_earlier, "right") - 1
    fraction = (year_earlier - times_from_zero[before]) / np.diff(times_from_zero)[before]
    earlier_hazard = (1 - fraction) * hazard[..., before] + fraction * hazard[..., before + 1]
    growth = np.maximum(hazard[..., 1:] - earlier_hazard, 0.0)
    return growth / np.minimum(times, 1.0)


def yearly_expected_rates(cohort: Cohort) -> Floats:
    """Return each patient's mean expected death rate, by year of follow-up and patient."""
    rows = np.flatnonzero(cohort.followed)
    # `pieces` has a column for each year of each patient's follow-up. Rows 0 and 3 of `bounds` and
    # `hazard` are the time and the expected cumulative hazard at that year's start and end.
    pieces = cohort.pieces(rows, cohort.exit[rows])
    rates = np.zeros((pieces.year.max(initial=0) + 1, len(cohort.exit)))
    hazard_in_year = pieces.hazard[3] - pieces.hazard[0]
    time_in_year = pieces.bounds[3] - pieces.bounds[0]
    rates[pieces.year, rows[pieces.patient]] = ratio(hazard_in_year, time_in_year)
    return rates


def case_mix_variance(risk: RiskSet, crude_other: Floats, yearly_rates: Floats) -> Floats:
    """Return what the chance mix of patients adds to the variance of `crude_other`.

    `crude_other` is the crude probability O of death from other causes, at each time of the grid.
    `yearly_rates` are the expected rates, as [year of follow-up, patient]. The result is at the
    requested times.

    O is mostly the mean expected mortality of the patients, and so varies with their ages far more
    than with their deaths. With S the Kaplan-Meier curve, one patient moves O(t) by A - D, where

        A = integral, while at risk, of S(u-) * (their rate - mean rate) / Y
        D = integral of (O(t) - O(u)) * (their death - d / Y while at risk) / (Y - d)

    Greenwood's form stands for the sum of D^2, and this is the sum of A^2 - 2 A D.
    """
    timeline = risk.group_sums.timeline
    rows, squared_weights = weighted_patients(risk)
    died = timeline.cohort.died[rows]
    entry, exit_ = timeline.entry_position[rows], timeline.exit_position[rows]

    # Integrals from 0 to each time of the grid. A patient's part of one is a difference.
    ones = np.ones(len(crude_other))
    inverse_at_risk = ratio(ones, risk.counts.at_risk)
    inverse_surviving = ratio(ones, risk.counts.surviving)
    step_lengths = np.diff(timeline.times, prepend=0.0)
    exposure = np.cumsum(risk.kaplan_meier_before * step_lengths * inverse_at_risk)
    mean_rate = np.cumsum(np.diff(crude_other, prepend=0.0) * inverse_at_risk)
    hazard_steps = risk.counts.dying * inverse_at_risk * inverse_surviving
    hazard = np.cumsum(hazard_steps)
    hazard_times_other = np.cumsum(hazard_steps * crude_other)

    year_ends = year_end_positions(risk, len(yearly_rates))
    yearly_variance = np.zeros(len(year_ends))
    patient_rate = np.zeros(len(rows))
    start = entry
    # At the end of each year, every patient's A is `effect_of_rate`, and D is `effect_of_death`.
    for year, end in enumerate(year_ends):
        stop = np.maximum(np.minimum(exit_, end), entry)
        patient_rate += yearly_rates[year, rows] * (exposure[stop] - exposure[start])
        effect_of_rate = patient_rate - (mean_rate[stop] - mean_rate[entry])
        deaths = died & (exit_ <= end)
        effect_of_death = (
            deaths * (crude_other[end] - crude_other[exit_]) * inverse_surviving[exit_]
        )
        effect_of_death -= crude_other[end] * (hazard[stop] - hazard[entry])
        effect_of_death += hazard_times_other[stop] - hazard_times_other[entry]
        by_patient = effect_of_rate * (effect_of_rate - 2 * effect_of_death)
        yearly_variance[year] = squared_weights @ by_patient
        start = stop
    return interpolate_yearly_variance(risk, crude_other, year_ends, yearly_variance)


def weighted_patients(risk: RiskSet) -> tuple[Integers, Floats]:
    """Return the rows of the patients whose age band has a weight, and their squared weights."""
    age_band = risk.group_sums.timeline.age_band
    rows = risk.group_sums.batch.only_group.rows
    rows = rows[risk.band_weights[age_band[rows]] > 0]
    return rows, risk.band_weights[age_band[rows]] ** 2


def year_end_positions(risk: RiskSet, year_count: int) -> Integers:
    """Return the last position on the grid in each year, but none after the last requested time."""
    years = np.arange(1, year_count + 1)
    last_in_year = risk.group_sums.timeline.times.searchsorted(years, "right") - 1
    return np.minimum(last_in_year, risk.requested_positions[-1])


def interpolate_yearly_variance(
    risk: RiskSet, estimate: Floats, year_ends: Integers, yearly_variance: Floats
) -> Floats:
    """Return a variance at the requested times, from its values at the end of each year.

    What is interpolated is the variance over the squared estimate, which changes slowly.

    `estimate` is at every time of the grid, and `year_ends` are positions on the grid.
    """
    times = risk.group_sums.timeline.times
    relative_variance = ratio(yearly_variance, estimate[year_ends] ** 2)
    relative_at_requested = np.interp(
        times[risk.requested_positions], times[year_ends], relative_variance
    )
    return relative_at_requested * estimate[risk.requested_positions] ** 2
