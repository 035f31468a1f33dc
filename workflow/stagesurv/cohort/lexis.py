"""Which years and ages the patients live through."""

from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Visits:
    """`counts[stratum, year - first_year, age]` patients each spend about half a year there."""

    first_year: int
    counts: Integers

    @property
    def years(self) -> Integers:
        return self.first_year + np.arange(self.counts.shape[1])


def count_visits(
    stratum: Integers, strata: int, age: Floats, calendar_time: Floats, follow_up: Floats
) -> Visits:
    """Those born in one year share a staircase of cells, so only where each starts and ends on it
    needs counting. Step 2a of it is age a before the new year, and step 2a + 1 after."""
    if not len(age):
        return Visits(0, np.zeros((strata, 0, 1), dtype=np.int64))
    born = (calendar_time - age).astype(np.intp)
    year, last_year = calendar_time.astype(np.intp), (calendar_time + follow_up).astype(np.intp)
    last_age = (age + follow_up).astype(np.intp)
    first_born, steps = born.min(), 2 * last_age.max() + 4
    shape = (strata, born.max() - first_born + 1, steps)
    staircase = (stratum * shape[1] + born - first_born) * steps - born
    starts = np.bincount(staircase + year + age.astype(np.intp), minlength=np.prod(shape))
    ends = np.bincount(staircase + last_year + last_age + 1, minlength=np.prod(shape))
    passing = np.cumsum((starts - ends).reshape(shape), axis=2)

    own, cohort, step = np.nonzero(passing)
    first_year = int(year.min())
    counts = np.zeros((strata, last_year.max() - first_year + 2, steps // 2), dtype=np.int64)
    years = np.maximum(first_born + cohort + (step + 1) // 2 - first_year, 0)
    np.add.at(counts, (own, years, step // 2), passing[own, cohort, step])
    return Visits(first_year, counts)


def passes_through(
    cells: Mask,
    first_year: int,
    stratum: Integers,
    age: Floats,
    calendar_time: Floats,
    follow_up: Floats,
) -> Mask:
    """The patients who visit any of these cells, which are laid out as `Visits.counts`."""
    born = (calendar_time - age).astype(np.intp)
    first = calendar_time.astype(np.intp) - born + age.astype(np.intp)
    last = (calendar_time + follow_up).astype(np.intp) - born + (age + follow_up).astype(np.intp)
    found = np.zeros(len(age), dtype=bool)
    for taken in range((last - first).max(initial=-1) + 1):
        step = np.minimum(first + taken, last)
        found |= cells[stratum, np.maximum(born + (step + 1) // 2 - first_year, 0), step // 2]
    return found
