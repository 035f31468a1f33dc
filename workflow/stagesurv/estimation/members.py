"""Who belongs to a group in each of several data sets, so that all can be summed at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Members:
    """Some patients, each of whom belongs to a group in at least one of some data sets."""

    # Their rows in the cohort, in rising order.
    rows: Integers
    # As [patient, data set].
    is_member: Mask

    @classmethod
    def of_one_data_set(cls, rows: Integers) -> "Members":
        """Return these patients as the members in a single data set."""
        return cls(rows, np.ones((len(rows), 1), dtype=bool))

    @property
    def data_set_count(self) -> int:
        """The number of data sets."""
        return self.is_member.shape[1]

    @cached_property
    def pairs(self) -> tuple[Integers, Integers]:
        """Each pair of a patient's position in `rows` and a data set in which they are a member."""
        flat_position = np.flatnonzero(self.is_member)
        patient = flat_position // self.data_set_count
        return patient, flat_position - patient * self.data_set_count

    @cached_property
    def indicators(self) -> Floats:
        """`is_member` as ones and zeros."""
        return self.is_member.astype(float, order="C")

    def take(self, positions: Integers | Mask | slice) -> "Members":
        """Return the patients at these positions in `rows`."""
        return Members(self.rows[positions], self.is_member[positions])

    def in_parts(self, length: int) -> Iterator["Members"]:
        """Yield the patients, so many at a time."""
        for start in range(0, len(self.rows), length):
            yield self.take(slice(start, start + length))

    def count_in(self, cell: Integers, cell_count: int) -> Integers:
        """Return the number of members as [data set, cell], given the cell of each patient."""
        flat_cell = cell
        if self.data_set_count > 1:
            patient, data_set = self.pairs
            flat_cell = data_set * cell_count + cell.take(patient)
        counts = np.bincount(flat_cell, minlength=self.data_set_count * cell_count)
        return counts.reshape(self.data_set_count, cell_count)
