"""Work out which ages and years each row of a life table stands for.

A label alone does not settle that. "5" may mean the ages 5 to 9, and "2009-2011" may stand for
2010 only. So each row is judged beside the others.

The frames here are those of `RawLifeTable`. `age` and `last_age` are the first and the last age in
a row's label, and `last_age` is -1 if the label has only one. `is_open` marks a band such as 85+.
`year` and `last_year` are the ends of the row's period.
"""

from functools import cache

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.life_tables.labels import USUAL_BAND_WIDTH
from stagesurv.messages import Message
from stagesurv.messages.life_table import MIDDLE_YEARS_USED, SHARED_YEAR_GOES_TO_NEXT

# A block is the rows of one stratum and period. These columns identify it.
STRATUM_AND_PERIOD = ["stratum", "year", "last_year"]
# Of the rows that start at one age, the one of lowest rank is kept. A closed band's rank is its
# width, so it comes before an open band, and any row with a value comes before one without.
OPEN_BAND_RANK, NO_VALUE_RANK = 1000, 2000

# The first and the last year.
Years = tuple[int, int]


def with_age_bands(frame: pd.DataFrame) -> pd.DataFrame:
    """Add the width of each row's band of ages, and leave out the bands that finer ones replace."""
    frame = _finest_bands(frame.assign(width=band_widths(frame)))
    # In the labels 0-1, 1-2, ... a band ends where the next starts, so it does not include its last
    # age. The final band has no next one, and is read in the same way as the band before it.
    block = _block_numbers(frame)
    is_range = frame["last_age"] > frame["age"]
    next_start = frame["age"].groupby(block).shift(-1)
    shares_end = is_range & (frame["last_age"] == next_start)
    follows_shared_end = shares_end.groupby(block).shift(fill_value=False)
    excludes_end = shares_end | (next_start.isna() & is_range & follows_shared_end)
    width = frame["width"].mask(excludes_end, frame["width"] - 1)
    return frame.assign(width=width).reset_index(drop=True)


def band_widths(frame: pd.DataFrame) -> Integers:
    """Return how many ages each row covers, by its label or else by the next row's first age."""
    starts = np.unique(frame["age"])
    # An abridged table may give only each band's first age: 0, 1, 5, 10, ...
    if len(starts) > 2 and (starts[starts > 1] % USUAL_BAND_WIDTH == 0).all():
        width_by_start = np.append(np.diff(starts), USUAL_BAND_WIDTH)
    else:
        width_by_start = np.ones(len(starts), dtype=int)
    implied_widths = width_by_start[np.searchsorted(starts, frame["age"])]
    return np.where(frame["last_age"] >= 0, frame["last_age"] - frame["age"] + 1, implied_widths)


def _finest_bands(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the finest of the bands that start at one age, and sort the rows by block and age.

    Eurostat lists 85 and over beside 85, 86, ..., and fills in either or both.
    """
    rank = np.where(frame["is_open"], OPEN_BAND_RANK, frame["width"])
    rank = np.where(frame["value"].isna(), rank + NO_VALUE_RANK, rank)
    lowest_rank = (
        frame.assign(rank=rank).groupby([*STRATUM_AND_PERIOD, "age"])["rank"].transform("min")
    )
    frame = frame[rank == lowest_rank].sort_values([*STRATUM_AND_PERIOD, "age"], kind="stable")
    # The empty rows of ages that an open band covers are no gaps.
    is_open_with_value = frame["is_open"] & frame["value"].notna()
    is_covered = is_open_with_value.groupby(_block_numbers(frame)).cummax()
    return frame[~is_covered | has_number_or_text(frame)]


def has_number_or_text(frame: pd.DataFrame) -> pd.Series:
    """Return which rows have anything in their cell of values, be it a number or other text."""
    return frame["value"].notna() | (frame["invalid_text"] != "")


def with_periods(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Message]]:
    """Make `year` and `last_year` the years for which each row's rate is used.

    The notes say how periods that overlap were shared out.
    """
    blocks = []
    notes: set[Message] = set()
    for stratum, rows in frame[STRATUM_AND_PERIOD].drop_duplicates().groupby("stratum"):
        periods = tuple(sorted(zip(rows["year"], rows["last_year"], strict=True)))
        years_served, stratum_notes = _years_served(periods)
        for period, first_and_last_served in zip(periods, years_served, strict=True):
            blocks.append((stratum, *period, *first_and_last_served))
        notes |= stratum_notes
    merged = frame.merge(
        pd.DataFrame(blocks, columns=[*STRATUM_AND_PERIOD, "first_served", "last_served"])
    )
    merged["year"] = merged.pop("first_served")
    merged["last_year"] = merged.pop("last_served")
    return merged, [note for note in _NOTES_IN_ORDER if note in notes]


_NOTES_IN_ORDER = (MIDDLE_YEARS_USED(), SHARED_YEAR_GOES_TO_NEXT())


@cache
def _years_served(periods: tuple[Years, ...]) -> tuple[list[Years], set[Message]]:
    """Return the years that each of a stratum's periods gives rates for, and notes on that.

    Of periods that overlap, as 2009-2011 and 2010-2012 do, each serves its middle year. In
    2010-2015 and 2015-2020, the shared year goes to the later period.
    """
    ranges = [(first, last) for first, last in periods if first < last]
    range_starts = {first for first, _ in ranges}
    range_ends = {last for _, last in ranges}
    years_served, notes = [], set()
    for first, last in periods:
        other_ranges = [other for other in ranges if other != (first, last)]
        if first < last and any(start < last and first < end for start, end in other_ranges):
            middle = (first + last) // 2
            # The outermost periods are all that there is for their outer years.
            has_earlier = any(start < first <= end for start, end in periods)
            has_later = any(start <= last < end for start, end in periods)
            years_served.append((middle if has_earlier else first, middle if has_later else last))
            notes.add(MIDDLE_YEARS_USED())
        elif first < last and (last in range_starts or first in range_ends):
            years_served.append((first, last - 1))
            notes.add(SHARED_YEAR_GOES_TO_NEXT())
        else:
            years_served.append((first, last))
    return years_served, notes


def _block_numbers(frame: pd.DataFrame) -> pd.Series:
    """Return for each row a number that it shares with the rows of its stratum and period."""
    return frame.groupby(STRATUM_AND_PERIOD, sort=False).ngroup()
