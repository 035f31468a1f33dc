"""The risk sets of a group over time: the core that every non-parametric estimator reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.estimation.analysis import Group
from stagesurv.estimation.heavy_patients import (
    COUNT,
    LARGEST,
    SQUARE,
    WEIGHT,
)
from stagesurv.estimation.tallies import AT_RISK, DEAD, DIAGNOSED, Summed, Tallies
from stagesurv.estimation.timeline import (
    CENSORED,
    DYING,
    DYING_SQUARED,
    STAYING,
    Quantity,
)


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
        after = np.zeros(self.staying.shape)
        np.add(self.staying[..., :-1], self.entering[..., :-1], out=after[..., 1:])
        return after


class GroupSums:
    """One group of one data set, by age band; each quantity is summed when first asked for."""

    def __init__(self, tallies: Tallies, group: Group) -> None:
        self.tallies = tallies
        self.group = group
        self._added = tallies.added(group)
        self._sums: dict[Summed, Floats] = {}

    def __getitem__(self, quantity: Summed) -> Floats:
        if quantity not in self._sums:
            self._sums[quantity] = self.tallies.sums(quantity, self.group, self._added)
        return self._sums[quantity]

    def risk_set(self, band_weights: Floats | None = None, given: float = 0.0) -> "RiskSet":
        weights = np.ones(self.tallies.timeline.bands) if band_weights is None else band_weights
        return RiskSet(self, weights, given)

    @property
    def heavy(self) -> Floats:
        return self["heavy"]

    @cached_property
    def patients(self) -> Floats:
        line = self.tallies.timeline
        return np.bincount(line.band[self.group.rows], minlength=line.bands).astype(float)

    @cached_property
    def diagnosed(self) -> Floats:
        """Those followed from diagnosis, or all if none is."""
        new = self["asked"][DIAGNOSED, :, 0]
        return new if new.any() else self.patients

    @cached_property
    def present(self) -> Mask:
        """Whether anyone is at risk, at each time of the grid."""
        # Weights sum to exactly 0 where nobody is, so they spare the counts if they are at hand.
        return _at_risk(self["weight" if "weight" in self._sums else "count"]) > 0

    @cached_property
    def at_risk_when_asked(self) -> Floats:
        return self["asked"][AT_RISK]

    @cached_property
    def deaths_until_asked(self) -> Floats:
        """Since the requested time before."""
        return self["asked"][DEAD]

    @cached_property
    def count_moments(self) -> tuple[Floats, Floats, Floats]:
        at_risk = self.at_risk_when_asked
        return at_risk, at_risk, np.minimum(at_risk, 1.0)

    @cached_property
    def weight_moments(self) -> tuple[Floats, Floats, Floats]:
        """The sum of the weights at risk, that of their squares, and the largest, when asked.

        Those who are not heavy count at their band's mean weight, as all lie between 1 and 2.
        """
        total = _at_risk(self["weight"].take(self.tallies.requested, axis=2))
        light = np.maximum(total - self.heavy[WEIGHT], 0.0)
        mean = ratio(light, self.at_risk_when_asked - self.heavy[COUNT])
        return total, self.heavy[SQUARE] + light * mean, np.maximum(self.heavy[LARGEST], mean)


@dataclass(frozen=True)
class RiskSet:
    """A group's patients, each weighted by age band, from the time `given` onward.

    With a row of `band_weights` for each of several sets, its sums have a row for each too.
    """

    source: GroupSums
    band_weights: Floats
    given: float = 0.0

    @cached_property
    def later(self) -> slice:
        """The analysis's times after `given`, which is 0 or one of them."""
        return slice(
            int(self.source.tallies.analysis.times.searchsorted(self.given, "right")), None
        )

    @cached_property
    def origin(self) -> int:
        return int(self.source.tallies.requested[self.later.start - 1]) if self.given else 0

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
        """Where the analysis's later times lie in these arrays."""
        return self.source.tallies.requested[self.later] - self.origin

    @property
    def reach(self) -> int:
        """At how many of the requested times someone has been at risk without a break."""
        return self.breaks[0][0]

    @cached_property
    def breaks(self) -> list[tuple[int, bool]]:
        """For each set, its reach, and whether anyone is at risk after its first break."""
        present, found = self.source.present[:, self.origin + 1 :], []
        for used in np.atleast_2d(self.band_weights > 0):
            anyone = present[used].any(axis=0)
            if anyone.all():
                found.append((len(self.requested), False))
            else:
                first = anyone.argmin()
                found.append((int(self.requested.searchsorted(first + 1)), anyone[first:].any()))
        return found

    def unevenness(self, weighted: bool) -> tuple[Floats, Floats]:
        """The largest so far of sum(w^2) / W^2, and of one patient's w / W, when requested."""
        moments = self.source.weight_moments if weighted else self.source.count_moments
        total, squares, largest = (own[:, self.later] for own in moments)
        weights = self.band_weights
        whole = weights @ total
        inverse = ratio(np.ones(whole.shape), whole)
        return (
            np.maximum.accumulate(weights**2 @ squares * inverse**2, axis=-1),
            np.maximum.accumulate((weights[..., None] * largest).max(axis=-2) * inverse, axis=-1),
        )

    def deaths_among(self, counted: Mask) -> tuple[Floats, Floats]:
        """As `counts.dying` and `counts.dying_squared`, for some of the patients."""
        deaths = self.source.tallies.timeline.deaths(self.source.group.rows, counted)
        deaths = deaths[:, self.origin :]
        deaths[:, 0] = 0
        return _weigh(deaths, self.band_weights), _weigh(deaths, self.band_weights**2)

    def _combined(self, quantity: Quantity) -> Sums:
        bands, sets = self.source[quantity][:, :, self.origin :], np.atleast_2d(self.band_weights)
        total = np.empty((len(sets), *bands.shape[1:]))
        for own, weights in zip(total, sets.tolist(), strict=True):
            if sum(map(bool, weights)) == 1 and 1 in weights:
                own[:] = bands[weights.index(1)]
            else:
                own[:] = _weigh(bands, np.array(weights))
                own[DYING_SQUARED] = _weigh(bands[:, DYING_SQUARED], np.array(weights) ** 2)
        # Deaths at the origin itself are what "given survival until then" sets aside.
        total[:, DYING:, 0] = 0
        return Sums(*(total.swapaxes(0, 1) if self.band_weights.ndim > 1 else total[0]))


def ratio(numerator: Floats, denominator: Floats, otherwise: float = 0.0) -> Floats:
    """The quotient where the denominator is positive."""
    is_positive = denominator > 0
    if is_positive.all():
        return numerator / denominator
    quotient = np.full(np.broadcast(numerator, denominator).shape, otherwise, dtype=float)
    return np.divide(numerator, denominator, out=quotient, where=is_positive)


def _at_risk(sums: Floats) -> Floats:
    return sums[:, STAYING] + sums[:, CENSORED] + sums[:, DYING]


def _weigh(bands: Floats, weights: Floats) -> Floats:
    first, *others = weights.nonzero()[0].tolist() or [0]
    total = weights[first] * bands[first]
    for band in others:
        total += weights[band] * bands[band]
    return total
