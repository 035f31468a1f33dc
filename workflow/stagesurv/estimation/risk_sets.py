"""The risk sets of a group over time: the core that every non-parametric estimator reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.estimation.analysis import Analysis, Group, Labels
from stagesurv.estimation.timeline import DYING, DYING_SQUARED, Quantity, Timeline

MOST_CACHED_BYTES = 400e6


@dataclass(frozen=True)
class Sums:
    """One quantity summed over the patients in each state, at each time of the grid."""

    staying: Floats
    entering: Floats
    censored: Floats
    dying: Floats
    dying_squared: Floats

    @cached_property
    def surviving(self) -> Floats:
        return self.staying + self.censored

    @cached_property
    def at_risk(self) -> Floats:
        return self.surviving + self.dying

    @cached_property
    def after_previous(self) -> Floats:
        """Over those at risk at each time, but valued just after the time before."""
        return np.concatenate([[0.0], (self.staying + self.entering)[:-1]])


class Tallies:
    """Sums for the groups of one data set after another. Recorded patients are summed only once."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        # Every standard's age groups are unions of these bands, so one pass serves them all.
        cuts = np.unique([cut for standard in analysis.standards for cut in standard.cuts])
        self.band_starts = np.concatenate([[0.0], cuts])
        unplaced = np.zeros(len(analysis.cohort.exit), dtype=bool)
        for variable in (*analysis.by, *analysis.within):
            unplaced |= analysis.cohort.patients[variable].isna().to_numpy()
        self.timeline = Timeline(analysis.cohort, analysis.times, cuts, unplaced)
        self.requested = np.searchsorted(self.timeline.times, analysis.times)
        self._recorded: dict[tuple[Quantity, Labels], Floats] = {}

    def sums(self, quantity: Quantity, group: Group) -> Floats:
        recorded = self.analysis.recorded_groups[group.labels].rows
        is_recorded = np.zeros(len(self.timeline.band), dtype=bool)
        is_recorded[recorded] = True
        added = group.rows[~is_recorded[group.rows]]
        if len(group.rows) - len(added) < len(recorded):
            return self.timeline.sums(quantity, group.rows)
        key = (quantity, group.labels)
        base = self._recorded.get(key)
        if base is None:
            base = self.timeline.sums(quantity, recorded)
            if base.nbytes * len(self._recorded) < MOST_CACHED_BYTES:
                self._recorded[key] = base
        return base + self.timeline.sums(quantity, added) if len(added) else base


class GroupSums:
    """One group of one data set, by age band; each quantity is summed when first asked for."""

    def __init__(self, tallies: Tallies, group: Group) -> None:
        self.tallies = tallies
        self.group = group
        self._sums: dict[Quantity, Floats] = {}

    def __getitem__(self, quantity: Quantity) -> Floats:
        if quantity not in self._sums:
            self._sums[quantity] = self.tallies.sums(quantity, self.group)
        return self._sums[quantity]

    def risk_set(self, band_weights: Floats | None = None) -> "RiskSet":
        everyone = np.ones(self.tallies.timeline.bands)
        return RiskSet(self, everyone if band_weights is None else band_weights)


@dataclass(frozen=True)
class RiskSet:
    """A group's patients, each weighted by age band, from one time of the grid onward."""

    source: GroupSums
    band_weights: Floats
    origin: int = 0

    @cached_property
    def counts(self) -> Sums:
        return self._combined("count")

    @cached_property
    def weights(self) -> Sums:
        """Of 1 / expected survival since diagnosis."""
        return self._combined("weight")

    @cached_property
    def expected_hazard(self) -> Floats:
        """The mean expected hazard of those at risk, integrated since the time before."""
        hazards = self._combined("hazard")
        return ratio(hazards.at_risk - hazards.after_previous, self.counts.at_risk)

    @cached_property
    def kaplan_meier(self) -> Floats:
        return np.cumprod(ratio(self.counts.surviving, self.counts.at_risk, 1.0))

    @cached_property
    def kaplan_meier_before(self) -> Floats:
        return np.concatenate([[1.0], self.kaplan_meier[:-1]])

    @cached_property
    def requested(self) -> Integers:
        """Where the analysis's times after the origin lie in these arrays."""
        positions = self.source.tallies.requested - self.origin
        return positions[positions > 0]

    def since(self, time: float) -> "RiskSet":
        return replace(self, origin=int(np.searchsorted(self.source.tallies.timeline.times, time)))

    def deaths_among(self, counted: Mask) -> tuple[Floats, Floats]:
        """As `counts.dying` and `counts.dying_squared`, for some of the patients."""
        deaths = self.source.tallies.timeline.deaths(self.source.group.rows, counted)
        deaths = deaths[:, self.origin :]
        deaths[:, 0] = 0
        return _weigh(deaths, self.band_weights), _weigh(deaths, self.band_weights**2)

    def _combined(self, quantity: Quantity) -> Sums:
        bands = self.source[quantity][:, :, self.origin :]
        total = _weigh(bands, self.band_weights)
        total[DYING_SQUARED] = _weigh(bands[:, DYING_SQUARED], self.band_weights**2)
        # Deaths at the origin itself are what "given survival until then" sets aside.
        total[DYING:, 0] = 0
        return Sums(*total)


def ratio(numerator: Floats, denominator: Floats, otherwise: float = 0.0) -> Floats:
    """The quotient where the denominator is positive."""
    result = np.full(np.shape(numerator), otherwise)
    return np.divide(numerator, denominator, out=result, where=denominator > 0)


def _weigh(bands: Floats, weights: Floats) -> Floats:
    first, *others = [*np.flatnonzero(weights)] or [0]
    total = weights[first] * bands[first]
    for band in others:
        total += weights[band] * bands[band]
    return total
