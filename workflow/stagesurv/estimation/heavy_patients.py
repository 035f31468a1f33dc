"""The few patients whose Pohar Perme weight has grown large, at each time of the curves.

A patient is heavy while their expected survival since diagnosis is under a half, so that their
weight w is above 2. Heavy patients make the estimate unstable. Their weights are worked out once,
and then only added up.
"""

from typing import NamedTuple

import numpy as np

from stagesurv.arrays import Floats, Integers, joined_ranges
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.members import Members

# The expected cumulative hazard above which a patient is heavy.
HEAVY_HAZARD = np.log(2.0)
# The search for heavy patients starts a little below that, to allow for rounding.
SEARCH_FROM = 0.99 * HEAVY_HAZARD
# So many heavy patients are summed at a time, which bounds the memory.
HEAVY_PER_PASS = 1024
# The sums over the heavy patients who are at risk at a time are:
#   COUNT, WEIGHT, SQUARED_WEIGHT   of 1, w and w^2
#   DEATH_SHORTFALL                 of w^2 * (expected deaths - deaths) until the next time
#   EXPOSURE                        of w^2 * time at risk until the next time
#   LARGEST_WEIGHT                  not a sum, but the largest w
HEAVY_SUMS = COUNT, WEIGHT, SQUARED_WEIGHT, DEATH_SHORTFALL, EXPOSURE, LARGEST_WEIGHT = range(6)


class HeavyPatientTimes(NamedTuple):
    """A record for each patient at each time at which they are at risk and heavy, by patient."""

    # The patient's row in the cohort, and the position of the time among the curve's times.
    row: Integers
    time_index: Integers
    # The expected cumulative hazard since diagnosis, and the expected death rate.
    hazard: Floats
    rate: Floats


class HeavyPatients:
    """The weights of a cohort's heavy patients at some times, ready to be summed by age band."""

    def __init__(self, cohort: Cohort, times: Floats, age_band: Integers, band_count: int) -> None:
        self._shape = (band_count, len(times))
        records = _heavy_patient_times(cohort, times)
        time = times[records.time_index]
        next_time = np.append(times[1:], times[-1])[records.time_index]
        exit_ = cohort.exit[records.row]
        exposure = np.minimum(exit_, next_time) - time
        dies = cohort.died[records.row] & (exit_ > time) & (exit_ <= next_time)
        weight = np.exp(records.hazard)
        squared_weight = weight * weight
        self._summands = {
            WEIGHT: weight,
            SQUARED_WEIGHT: squared_weight,
            DEATH_SHORTFALL: squared_weight * (records.rate * exposure - dies),
            EXPOSURE: squared_weight * exposure,
        }
        # Each record's position in the flattened array [age band, time].
        self._cell = age_band[records.row] * len(times) + records.time_index
        self._record_count = np.bincount(records.row, minlength=len(age_band))
        self._first_record = np.cumsum(self._record_count) - self._record_count

    def sums(self, members: Members) -> Floats:
        """Return each of HEAVY_SUMS over these patients, as [sum, data set, age band, time]."""
        cell_count = self._shape[0] * self._shape[1]
        total = np.zeros((len(HEAVY_SUMS), members.data_set_count * cell_count))
        for part in members.take(self._record_count[members.rows] > 0).in_parts(HEAVY_PER_PASS):
            patient, data_set = part.pairs
            rows = part.rows[patient]
            record_counts = self._record_count[rows]
            records = joined_ranges(self._first_record[rows], record_counts)
            cells = self._cell[records] + np.repeat(data_set * cell_count, record_counts)
            total[COUNT] += np.bincount(cells, minlength=total.shape[1])
            for kind, summands in self._summands.items():
                np.add.at(total[kind], cells, summands[records])
            np.maximum.at(total[LARGEST_WEIGHT], cells, self._summands[WEIGHT][records])
        return total.reshape(len(HEAVY_SUMS), members.data_set_count, *self._shape)


def add_heavy_sums(first: Floats, second: Floats) -> Floats:
    """Return the HEAVY_SUMS of two sets of patients together."""
    total = first + second
    total[LARGEST_WEIGHT] = np.maximum(first[LARGEST_WEIGHT], second[LARGEST_WEIGHT])
    return total


def _heavy_patient_times(cohort: Cohort, times: Floats) -> HeavyPatientTimes:
    """Return each pair of a patient and one of the times at which they are at risk and heavy."""
    rows = _possibly_heavy(cohort)
    # `pieces` has a column for each year of each patient's follow-up. The birthday and the new year
    # cut that year into three stretches. `rate` is the expected rate in each stretch. `bounds`
    # (years since diagnosis) and `hazard` (expected cumulative hazard) have four rows, from the
    # start to the end of the year.
    pieces = cohort.pieces(rows, cohort.exit[rows])
    heavy_columns = np.flatnonzero(pieces.hazard[3] > HEAVY_HAZARD)
    entry = cohort.entry[rows[pieces.patient[heavy_columns]]]
    year_start = np.maximum(pieces.bounds[0, heavy_columns], entry)
    first_time = np.searchsorted(times, year_start, side="right")
    after_last_time = np.searchsorted(times, pieces.bounds[3, heavy_columns], side="right")
    times_in_year = np.maximum(after_last_time - first_time, 0)

    # From here on there is a record for each time in each of those patient-years.
    column = np.repeat(heavy_columns, times_in_year)
    time_index = joined_ranges(first_time, times_in_year)
    time = times[time_index]
    stretch = (time > pieces.bounds[1].take(column)).astype(np.intp)
    stretch += time > pieces.bounds[2].take(column)
    # This is the position in the flattened arrays [stretch, column].
    place = stretch * len(pieces.year) + column
    rate = pieces.rate.take(place)
    hazard = pieces.hazard.take(place) + rate * (time - pieces.bounds.take(place))
    heavy_records = np.flatnonzero(hazard > HEAVY_HAZARD)
    heavy_rows = rows[pieces.patient[column[heavy_records]]]
    return HeavyPatientTimes(
        heavy_rows, time_index[heavy_records], hazard[heavy_records], rate[heavy_records]
    )


def _possibly_heavy(cohort: Cohort) -> Integers:
    """Return the rows of those who would become heavy under each age's highest life table rate.

    This is a quick upper bound, so that exact hazards are needed for only a few patients.
    """
    table = cohort.life_table
    # The rates are [stratum, year, age], so this leaves one rate for each age.
    highest_rates = np.nanmax(table.rates, axis=(0, 1))
    exit_age = cohort.age + cohort.exit
    ages = np.arange(int(exit_age.max(initial=0)) + 2)
    rates = highest_rates[np.clip(ages - table.first_age, 0, len(highest_rates) - 1)]
    hazard_by_age = np.cumsum(rates) - rates

    def hazard_at(age: Floats) -> Floats:
        whole_age = age.astype(np.intp)
        return hazard_by_age.take(whole_age) + rates.take(whole_age) * (age - whole_age)

    highest_hazard = hazard_at(exit_age) - hazard_at(cohort.age)
    return np.flatnonzero(cohort.followed & (highest_hazard > SEARCH_FROM))
