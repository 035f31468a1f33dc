"""What the chance mix of patients adds to the variance of the crude probability of other deaths.

That probability O is mostly the mean expected mortality of the patients, and so varies with their
ages far more than with their deaths. With S the Kaplan-Meier curve, patient i moves O(t) by

    A = integral, while at risk, of S(u-) * (own rate - mean rate) / Y      through their rate
    D = integral of (O(t) - O(u)) * (own death - d / Y at risk) / (Y - d)   through their death

in all A - D. Greenwood's form stands for the sum of D^2; this is the sum of A^2 - 2 A D.
"""

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.risk_sets import RiskSet, ratio


def yearly_rates(cohort: Cohort) -> Floats:
    """Each patient's mean expected rate, by year of follow-up and patient."""
    rows = np.flatnonzero(cohort.followed)
    pieces = cohort.pieces(rows, cohort.exit[rows])
    rates = np.zeros((pieces.year.max(initial=0) + 1, len(cohort.exit)))
    gained, lived = (own[3] - own[0] for own in (pieces.hazard, pieces.bounds))
    rates[pieces.year, rows[pieces.patient]] = ratio(gained, lived)
    return rates


def case_mix_variance(risk: RiskSet, other: Floats, rates: Floats) -> Floats:
    """Worked out at each whole year. Beside O^2 it changes slowly, and is interpolated."""
    line, y = risk.source.tallies.timeline, risk.counts
    rows = risk.source.group.rows
    rows = rows[risk.band_weights[line.band[rows]] > 0]
    squares, died = risk.band_weights[line.band[rows]] ** 2, line.cohort.died[rows]
    entry, exit_ = line.entry_place[rows], line.exit_place[rows]

    one = np.ones(len(other))
    per_patient, per_survivor = ratio(one, y.at_risk), ratio(one, y.surviving)
    exposure = np.cumsum(risk.kaplan_meier_before * np.diff(line.times, prepend=0.0) * per_patient)
    mean_rate = np.cumsum(np.diff(other, prepend=0.0) * per_patient)
    hazard = y.dying * per_patient * per_survivor
    hazards, dated_hazards = np.cumsum(hazard), np.cumsum(hazard * other)

    years = np.arange(1, len(rates) + 1)
    ends = np.minimum(line.times.searchsorted(years, "right") - 1, risk.requested[-1])
    own_rate, before, relative = np.zeros(len(rows)), entry, np.zeros(len(ends))
    for year, end in enumerate(ends):
        until = np.maximum(np.minimum(exit_, end), entry)
        own_rate += rates[year, rows] * (exposure[until] - exposure[before])
        by_rate = own_rate - (mean_rate[until] - mean_rate[entry])
        by_death = (died & (exit_ <= end)) * (other[end] - other[exit_]) * per_survivor[exit_]
        by_death -= other[end] * (hazards[until] - hazards[entry])
        by_death += dated_hazards[until] - dated_hazards[entry]
        relative[year], before = squares @ (by_rate * (by_rate - 2 * by_death)), until
    yearly, at = ratio(relative, other[ends] ** 2), risk.requested
    return np.interp(line.times[at], line.times[ends], yearly) * other[at] ** 2
