"""The answers for blocks of age groups, added up under a standard's weights."""

from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Values
from stagesurv.estimation.risk_sets import ratio

# Each measure's estimate and variance at the risk set's requested times.
Measures = dict[str, tuple[Floats, Floats]]

# Measures that one death more or less hardly moves.
FROM_LIFE_TABLE = ("crude_other",)
# A patient some twenty years older than the rest moves them, with this many times their risk.
OLD_PATIENT = 10


@dataclass(frozen=True)
class Answer:
    """For one block of age groups."""

    measures: Measures
    # How many of the times have an estimate, and why the others have none.
    reach: int
    why: str
    survival: Floats
    # The largest so far of sum(w^2) / W^2, and of one patient's w / W.
    concentration: Floats
    largest_share: Floats


class WeightedMean:
    """Of the blocks' answers. Each block is added at the times that it serves."""

    def __init__(self, size: int) -> None:
        self.measures: Measures = {}
        self.notes: Values = np.full(size, "", dtype=object)
        self.way, self.heaviest, self._survival, self._squares = np.zeros((4, size))

    def add(self, part: Answer, weight: float, times: slice) -> None:
        for name, (estimate, variance) in part.measures.items():
            if name not in self.measures:
                self.measures[name] = np.zeros(len(estimate)), np.zeros(len(estimate))
            self.measures[name][0][times] += weight * estimate[times]
            self.measures[name][1][times] += weight**2 * variance[times]
        carried = weight * part.survival[times]
        self._survival[times] += carried
        self._squares[times] += carried**2 * part.concentration[times]
        self.heaviest[times] = np.maximum(self.heaviest[times], carried * part.largest_share[times])

    @property
    def effective_at_risk(self) -> Floats:
        return ratio(self._survival**2, self._squares, np.nan)

    def one_event(self, measure: str, recorded_share: float) -> Floats:
        """What a death of average weight takes from survival, or a very old patient adds.

        Where most values are imputed, several are imputed after each such recorded patient.
        """
        copies = max(1 / recorded_share - 1, 1.0)
        if measure not in FROM_LIFE_TABLE:
            return copies * ratio(self._squares, self._survival)
        risk = self.measures[measure][0]
        return copies * np.minimum(OLD_PATIENT * risk, 1 - risk) / self.effective_at_risk[:1]
