"""Which ages and years each row of a life table stands for, judged beside the other rows."""

from functools import cache

import numpy as np
import pandas as pd

BLOCK = ["stratum", "year", "last_year"]
MIDDLE_YEAR = "The life table's periods overlap, so each gives the rates of its middle year."
SHARED_YEAR = (
    "Where one of the life table's periods ends as the next starts, the next has that year."
)


def with_age_bands(frame: pd.DataFrame) -> pd.DataFrame:
    """Adds `ages`, the width of each row's band. A band that finer ones replace is left out."""
    starts = np.unique(frame["age"])
    # An abridged table may give only each band's first age: 0, 1, 5, 10, ...
    is_abridged = len(starts) > 2 and (starts[starts > 1] % 5 == 0).all()
    widths = np.append(np.diff(starts), 5) if is_abridged else np.ones(len(starts), dtype=int)
    implied = widths[np.searchsorted(starts, frame["age"])]
    is_stated = frame["last_age"] >= 0
    frame = frame.assign(ages=np.where(is_stated, frame["last_age"] - frame["age"] + 1, implied))

    # Eurostat lists 85 and over beside 85, 86, ..., and fills in either or both.
    reach = np.where(frame["is_open"], 1000, frame["ages"]) + 2000 * frame["value"].isna()
    start = frame.assign(reach=reach).groupby([*BLOCK, "age"])["reach"]
    frame = frame[reach == start.transform("min")].sort_values([*BLOCK, "age"], kind="stable")
    after_open = (frame["is_open"] & frame["value"].notna()).groupby(_blocks(frame)).cummax()
    frame = frame[~after_open | frame["value"].notna() | (frame["wrong"] != "")]

    # In 0-1, 1-2, ... a band ends where the next starts, and then so does the last.
    blocks, is_range = _blocks(frame), frame["last_age"] > frame["age"]
    following = frame["age"].groupby(blocks).shift(-1)
    shares_end = is_range & (frame["last_age"] == following)
    is_alike = following.isna() & is_range & shares_end.groupby(blocks).shift(fill_value=False)
    return frame.assign(ages=frame["ages"] - (shares_end | is_alike)).reset_index(drop=True)


def with_periods(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """`year` and `last_year` become the years that the row's rate is used for."""
    used, notes = [], set()
    for stratum, own in frame[BLOCK].drop_duplicates().groupby("stratum"):
        periods = tuple(sorted(zip(own["year"], own["last_year"], strict=True)))
        years, said = _years_served(periods)
        used += [(stratum, *period, *served) for period, served in zip(periods, years, strict=True)]
        notes |= said
    merged = frame.merge(pd.DataFrame(used, columns=[*BLOCK, "first", "last"]))
    merged["year"], merged["last_year"] = merged.pop("first"), merged.pop("last")
    return merged, sorted(notes)


@cache
def _years_served(periods: tuple[tuple[int, int], ...]) -> tuple[list[tuple[int, int]], set[str]]:
    ranges = [own for own in periods if own[0] < own[1]]
    starts, ends = {first for first, _ in ranges}, {last for _, last in ranges}
    served, notes = [], set()
    for first, last in periods:
        others = [own for own in ranges if own != (first, last)]
        if first < last and any(start < last and first < end for start, end in others):
            middle = (first + last) // 2
            # The outermost periods are all that there is for their outer years.
            has_earlier = any(start < first <= end for start, end in periods)
            has_later = any(start <= last < end for start, end in periods)
            served.append((middle if has_earlier else first, middle if has_later else last))
            notes.add(MIDDLE_YEAR)
        elif first < last and (last in starts or first in ends):
            served.append((first, last - 1))
            notes.add(SHARED_YEAR)
        else:
            served.append((first, last))
    return served, notes


def _blocks(frame: pd.DataFrame) -> pd.Series:
    return frame.groupby(BLOCK, sort=False).ngroup()
