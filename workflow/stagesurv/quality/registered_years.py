"""Find the years that the case files cover only in part, or not at all."""

import numpy as np

from stagesurv.quality.diagnoses import STRAY_SHARE

# A year with under this share of its neighbour's diagnoses is not wholly registered.
MIN_SHARE_OF_NEIGHBOUR = 0.5
# A year's count may be this many standard deviations too low by chance.
CHANCE_DEVIATIONS = 3
# The first or last year is partial if more than this share of the other years' diagnoses falls in
# the part of the year that it lacks, and it would have had at least so many diagnoses there.
MAX_SHARE_OF_YEAR_LACKING = 0.04
MIN_DIAGNOSES_LACKING = 10


def unregistered_years(dates: np.ndarray, first_year: int, last_year: int) -> tuple[int, ...]:
    """Return the years whose diagnoses cannot be all that the population had.

    `dates` are the dates of diagnosis, all within these years. A year is returned if it has only
    stray diagnoses, or far fewer than the next year or the one before, or if the file starts or
    ends within it.
    """
    year_starts = dates.astype("M8[Y]")
    year_numbers = year_starts.astype(np.int64) + 1970 - first_year
    counts = np.bincount(year_numbers, minlength=last_year - first_year + 1)
    # The usual year is that of the median diagnosis, so that many sparse years do not lower it.
    usual_count = np.median(counts[year_numbers])
    padded = np.pad(counts, 1)
    neighbour = np.minimum(np.maximum(padded[:-2], padded[2:]), usual_count)
    upper_limits = counts + CHANCE_DEVIATIONS * np.sqrt(counts + 1)
    least_counts = np.maximum(STRAY_SHARE * usual_count, MIN_SHARE_OF_NEIGHBOUR * neighbour)
    is_unregistered = upper_limits < least_counts

    # Dates that are known only to the month or the year are so in the other years too.
    days = (dates.astype("M8[D]") - year_starts).astype(np.int64)
    for number in np.flatnonzero(~is_unregistered & (counts > 0))[[0, -1]]:
        is_in_year = year_numbers == number
        days_in_year, other_days = days[is_in_year], days[~is_in_year]
        # A leap year moves a date by one day.
        is_outside = (other_days < days_in_year.min() - 1) | (other_days > days_in_year.max() + 1)
        share = is_outside.mean() if len(other_days) else 0
        lacks_many = share * counts[number] >= MIN_DIAGNOSES_LACKING * (1 - share)
        # If most of the year is on one day, its dates are known only to the year.
        is_dated = np.bincount(days_in_year).max() < counts[number] / 2
        is_unregistered[number] = share > MAX_SHARE_OF_YEAR_LACKING and lacks_many and is_dated
    return tuple((first_year + np.flatnonzero(is_unregistered)).tolist())
