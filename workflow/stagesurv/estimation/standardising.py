"""How a group is standardised at each time, and what that leaves without information.

Each way is a weighted mean over blocks of neighbouring age groups. Within a block a patient weighs
the standard's share over the number diagnosed in their age group. So the weighted mean has a block
for each age group, individual weights have one for all, and merged groups lie between.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.cohort.standards import Standard
from stagesurv.estimation.risk_sets import GroupSums, RiskSet, ratio

WEIGHTED_MEAN, MERGED_GROUPS, INDIVIDUAL_WEIGHTS = range(3)
# Late entrants may outnumber those diagnosed in a window. They raise their age group to no more
# than this many times its weight.
MOST_OVERWEIGHT = 2
# An age group with fewer deaths than this, or fewer at risk, is sparse.
FEW = 3
Block = tuple[int, ...]


@dataclass(frozen=True)
class Step:
    """The blocks that serve some of a curve's times."""

    way: int
    blocks: tuple[Block, ...]
    times: slice


class AgeGroups:
    """One group of one data set, in a standard's age groups."""

    def __init__(self, sums: GroupSums, standard: Standard) -> None:
        self.sums, self.standard = sums, standard
        self.weights = np.asarray(standard.weights)
        self._of_band = standard.group_of(sums.tallies.band_starts)
        self._member = 1.0 * (self._of_band == np.arange(len(self.weights))[:, None])
        self.weighed: Block = tuple(np.flatnonzero(self.weights).tolist())
        self.patients = self._member @ sums.patients
        self.diagnosed = self._member @ sums.diagnosed
        self._life_tables: dict[float, tuple[Floats, Floats, Floats]] = {}

    def risk_set(self, block: Block, given: float) -> RiskSet:
        return self.sums.risk_set(self.band_weights([block])[0], given)

    def band_weights(self, blocks: Sequence[Block]) -> Floats:
        weights = np.zeros((len(blocks), len(self.weights)))
        for own, block in zip(weights, blocks, strict=True):
            for group in block:
                own[group] = self._individual_weights[group] if len(block) > 1 else 1.0
        return weights[:, self._of_band]

    def one_way(self, way: int) -> list[Step]:
        alone = tuple((group,) for group in self.weighed)
        return [Step(way, alone if way == WEIGHTED_MEAN else (self.weighed,), slice(0, None))]

    def falling_back(self, given: float) -> list[Step]:
        """Whenever a block runs out of patients, it joins the neighbour that runs out sooner."""
        blocks: list[Block] = [(group,) for group in self.weighed]
        risks = [self.risk_set(block, given) for block in blocks]
        reach, size = [risk.reach for risk in risks], len(risks[0].requested)
        steps, done, way = [], 0, WEIGHTED_MEAN
        while len(blocks) > 1 and min(reach) < size:
            short = int(np.argmin(reach))
            if reach[short] > done:
                steps.append(Step(way, tuple(blocks), slice(done, reach[short])))
                done = reach[short]
            neighbours = [k for k in (short - 1, short + 1) if 0 <= k < len(blocks)]
            low = min(short, min(neighbours, key=reach.__getitem__))
            blocks[low : low + 2] = [blocks[low] + blocks[low + 1]]
            reach[low : low + 2] = [self.risk_set(blocks[low], given).reach]
            way = MERGED_GROUPS if len(blocks) > 1 else INDIVIDUAL_WEIGHTS
        return [*steps, Step(way, tuple(blocks), slice(done, None))]

    def uninformed_weight(self, given: float) -> Floats:
        """The weight of age groups with nobody at risk, as a mean over the follow-up so far.

        A group counts by the share of it that was last seen alive: one that died out is known.
        """
        times = self.sums.tallies.analysis.times
        times = times[times > given]
        at_risk, _, alive = self._life_table(given)
        absent = self.weights @ ((at_risk == 0) * alive)
        return np.cumsum(absent * np.diff(times, prepend=given)) / (times - given)

    def sparse_variance(self, given: float) -> Floats:
        """For age groups in which hardly anyone has died, or hardly anyone is left.

        Their own variance is near 0 however few they are. It is raised to the binomial one that
        they would have with one more death and one more survivor.
        """
        at_risk, deaths, alive = self._life_table(given)
        known = at_risk + deaths
        is_sparse = (np.minimum(at_risk, deaths) < FEW) & (known > 0)
        shrunk = (known * alive + 1) / (known + 2)
        lacking = shrunk * (1 - shrunk) / (known + 1) - alive * (1 - alive) / np.maximum(known, 1)
        return self.weights**2 @ (np.maximum(lacking, 0.0) * is_sparse)

    def _life_table(self, given: float) -> tuple[Floats, Floats, Floats]:
        """By age group and later time: those at risk, the deaths so far, and the share alive."""
        if given not in self._life_tables:
            later = self.sums.tallies.analysis.times > given
            member = self._member if given else self._member * (self.diagnosed > 0)[:, None]
            at_risk = member @ self.sums.at_risk_when_asked[:, later]
            dying = member @ self.sums.deaths_until_asked[:, later]
            alive = np.cumprod(ratio(at_risk, at_risk + dying, 1.0), axis=1)
            self._life_tables[given] = at_risk, np.cumsum(dying, axis=1), alive
        return self._life_tables[given]

    @cached_property
    def _individual_weights(self) -> Floats:
        """None for an age group of only late entrants, who would each carry all of its weight."""
        most_at_risk = (self._member @ self.sums.at_risk_when_asked).max(axis=1)
        size = np.maximum(self.diagnosed, most_at_risk / MOST_OVERWEIGHT)
        return ratio(self.weights, size * (self.diagnosed > 0))
