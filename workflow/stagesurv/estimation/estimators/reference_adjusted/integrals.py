"""Integrals of w * the reference rate, where w = reference expected survival / own."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.piecewise_sums import NEGLIGIBLE
from stagesurv.estimation.risk_sets import RiskSet, ratio
from stagesurv.estimation.timeline import PATIENTS_PER_PASS, Timeline


@dataclass(frozen=True)
class ReferenceDeaths:
    """The timeline's cohort has the own rates minus the reference's, so its hazard is log w."""

    line: Timeline
    reference: Cohort

    def so_far(self, rows: Integers) -> Floats:
        """By age band and time of the grid: the integral while at risk, summed over patients."""
        total = np.zeros((self.line.bands, len(self.line.times)))
        step = max(PATIENTS_PER_PASS, len(self.line.times) // 4)
        for start in range(0, len(rows), step):
            total += self._summed(rows[start : start + step])
        return total

    def _summed(self, rows: Integers) -> Floats:
        """Within a stretch w = w(middle of its year) * exp(gap * x), a short power series in x."""
        cohort, times = self.line.cohort, self.line.times
        pieces, theirs = (own.pieces(rows, cohort.exit[rows]) for own in (cohort, self.reference))
        owner = np.broadcast_to(rows[pieces.patient], pieces.rate.shape)
        bounds = np.maximum(pieces.bounds, cohort.entry[owner[0]])
        middle = np.broadcast_to(pieces.year + 0.5, owner.shape)
        level = theirs.rate * np.exp(pieces.hazard[:3] + pieces.rate * (middle - pieces.bounds[:3]))
        some = bounds[1:] > bounds[:3]
        start, stop, middle, gap, level = (
            own[some] for own in (bounds[:3], bounds[1:], middle, pieces.rate, level)
        )
        size, band = len(times) + 1, self.line.band[owner[some]]
        first, after = (band * size + times.searchsorted(own, "right") for own in (start, stop))

        def between(first: Integers, begun: Floats, after: Integers, ended: Floats) -> Floats:
            cells = self.line.bands * size
            change = np.bincount(first, begun, cells) + np.bincount(after, ended, cells)
            return np.cumsum(change.reshape(-1, size), axis=1)[:, :-1]

        at_start, at_stop = (level * _integral(gap, own - middle) for own in (start, stop))
        total = between(first, -at_start, after, at_stop)
        x, order = times - np.maximum(np.ceil(times) - 1, 0) - 0.5, 1
        while len(gap):
            total += between(first, level, after, -level) * x**order
            kept = np.abs(gap / 2) ** order > NEGLIGIBLE * math.factorial(order)
            order += 1
            first, after, gap = first[kept], after[kept], gap[kept]
            level = level[kept] * gap / order
        return total

    @cached_property
    def _yearly(self) -> Floats:
        """By year of follow-up and patient: the mean w, gap in rates, and reference rate."""
        cohort = self.line.cohort
        rows = np.flatnonzero(cohort.followed)
        pieces, theirs = (own.pieces(rows, cohort.exit[rows]) for own in (cohort, self.reference))
        yearly = np.zeros((3, pieces.year.max(initial=0) + 1, len(cohort.exit)))
        lived = pieces.bounds[3] - pieces.bounds[0]
        yearly[:, pieces.year, rows[pieces.patient]] = (
            np.exp((pieces.hazard[0] + pieces.hazard[3]) / 2),
            *(ratio(own.hazard[3] - own.hazard[0], lived) for own in (pieces, theirs)),
        )
        return yearly

    def case_mix_variance(self, risk: RiskSet, survival: Floats, other: Floats) -> Floats:
        """As in `case_mix`, with each patient's part times w, and their deaths less the gap's."""
        line, w = self.line, risk.weights
        rows = risk.source.group.rows
        rows = rows[risk.band_weights[line.band[rows]] > 0]
        squares, died = risk.band_weights[line.band[rows]] ** 2, line.cohort.died[rows]
        entry, exit_ = line.entry_place[rows], line.exit_place[rows]

        one, lengths = np.ones(len(other)), np.diff(line.times, prepend=0.0)
        per_patient, per_survivor = ratio(one, w.at_risk), ratio(one, w.surviving)
        exposure = np.cumsum(np.append(1.0, survival[:-1]) * lengths * per_patient)
        mean_rate = np.cumsum(np.diff(other, prepend=0.0) * per_patient)
        hazard = (
            w.dying * per_survivor - (w.at_risk - w.after_previous) * per_patient
        ) * per_patient
        # The second row of each is weighted by the crude probability at the time.
        dated = np.array([one, other])
        hazards, spans = (np.cumsum(own * dated, axis=1) for own in (hazard, lengths * per_patient))

        years = np.arange(1, self._yearly.shape[1] + 1)
        ends = np.minimum(line.times.searchsorted(years, "right") - 1, risk.requested[-1])
        by_rate, by_death = np.zeros(len(rows)), np.zeros((2, len(rows)))
        before, relative = entry, np.zeros(len(ends))
        for year, end in enumerate(ends):
            weight, gap, rate = self._yearly[:, year, rows]
            until = np.maximum(np.minimum(exit_, end), entry)
            by_rate += weight * rate * (exposure[until] - exposure[before])
            by_rate -= weight * (mean_rate[until] - mean_rate[before])
            dies = died & (until == exit_) & (before < exit_)
            by_death += weight * dies * per_survivor[exit_] * dated[:, exit_]
            by_death -= weight * (hazards[:, until] - hazards[:, before])
            by_death -= weight * gap * (spans[:, until] - spans[:, before])
            through_death = other[end] * by_death[0] - by_death[1]
            relative[year], before = squares @ (by_rate * (by_rate - 2 * through_death)), until
        shares, at = ratio(relative, other[ends] ** 2), risk.requested
        return np.interp(line.times[at], line.times[ends], shares) * other[at] ** 2


def _integral(rate: Floats, x: Floats) -> Floats:
    """Of exp(rate * u), from 0 to x."""
    return np.where(rate == 0, x, np.expm1(rate * x) / np.where(rate == 0, 1.0, rate))
