"""Turn the ages of a file of counts into groups that do not overlap, and that all its rows share.

The rows gain `age_from` and `age_to`, which is the first age that is not included. A `block` is
the rows of one year with the same levels. A row whose `age` is -1 is a total or of unknown age.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.errors import listed
from stagesurv.life_tables.bands import band_widths
from stagesurv.messages import population as messages
from stagesurv.population.cells import MAX_ROUNDING, CountFile

# A label without an age is a total if it has more than this share of the ages' sum.
MIN_SHARE_OF_TOTAL = 0.5
# There is a warning if more than this share of the counts is of unknown age.
MAX_SHARE_OF_UNKNOWN_AGE = 0.01
# Cancer rates change much within a wider group than this, from this age on.
MAX_GROUP_WIDTH, CANCER_RISES_FROM_AGE = 10, 45
MIN_AGE_OF_OPEN_GROUP = 75
# A last group that reaches this age is taken as open, whatever its label says.
NOBODY_LEFT_FROM_AGE = 100
# A last age below this is no open group. The ages are then cut short, or are numbers of groups.
MIN_LAST_AGE = 60


def settle_ages(file: CountFile) -> None:
    """Give the rows their ages, drop the totals over ages, and mark those of unknown age."""
    rows = file.rows
    has_age = rows["age"] >= 0
    ends = pd.Series(_ends_of_groups(rows[has_age]), rows.index[has_age])
    file.rows = rows.assign(age_from=rows["age"].astype(float), age_to=ends).fillna({"age_to": -1})
    _drop_subtotals(file)

    rows = file.rows.sort_values(["block", "age_from"], kind="stable")
    file.rows = rows
    previous_end = rows.groupby("block")["age_to"].shift()
    overlaps = (rows["age_from"] < previous_end) & rows["left_out"].isna()
    file.refuse(overlaps, "its ages overlap those of another row. Remove one.")

    has_age = rows["age"] >= 0
    sum_of_ages = rows.loc[has_age, "value"].sum()
    sums = rows[~has_age].groupby("age_label")["value"].sum()
    totals = sums.index[sums > MIN_SHARE_OF_TOTAL * sum_of_ages]
    unknown = sums.drop(totals)
    if len(unknown):
        reason = messages.OF_UNKNOWN_AGE(labels=listed(unknown.index))
        file.mark_left_out(rows["age_label"].isin(unknown.index), reason)
    if unknown.sum() > MAX_SHARE_OF_UNKNOWN_AGE * sum_of_ages:
        message = messages.MANY_OF_UNKNOWN_AGE(share=round(100 * MAX_SHARE_OF_UNKNOWN_AGE))
        file.warn(message, f"Their age is {listed(unknown.index)}.")
    if len(totals):
        file.rows = file.rows[~rows["age_label"].isin(totals)]
        file.note_totals("age", totals)


def _ends_of_groups(rows: pd.DataFrame) -> Floats:
    """Return the first age past each row's group."""
    is_range = rows["last_age"] > rows["age"]
    # In the labels 0-5, 5-10, ... a group ends where the next starts.
    starts_of_groups = rows.loc[is_range | rows["is_open"], "age"].unique()
    excludes_last_age = is_range & rows["last_age"].isin(starts_of_groups)
    ends = np.where(excludes_last_age, rows["last_age"], rows["age"] + band_widths(rows))
    return np.where(rows["is_open"], np.inf, ends)


def _drop_subtotals(file: CountFile) -> None:
    """Where a group such as 0-14 stands beside its parts, keep either it or them."""
    groups = _distinct_groups(file.rows)
    skipped_labels: list[str] = []
    # The narrowest come first, so that a group's parts have no subtotals left among them.
    for start, end in sorted(groups, key=lambda group: (group[1] - group[0], -group[0])):
        has_parts = sum(start <= first and last <= end for first, last in groups) > 1
        if has_parts:
            is_needless_total, is_needless_part = _needless_rows(file, start, end)
            skipped_labels += list(file.rows.loc[is_needless_total, "age_label"].unique())
            file.rows = file.rows[~(is_needless_total | is_needless_part)]
    if skipped_labels:
        file.note_totals("age", skipped_labels)


def _needless_rows(file: CountFile, start: float, end: float) -> tuple[pd.Series, pd.Series]:
    """Return which rows of a wide group of ages to drop, and which rows of the groups within it.

    In each year the parts are kept if they add up to the total, or if they fall short only because
    some have no number. Otherwise some parts are lacking, and the total is kept.
    """
    rows = file.rows
    values, blocks = rows["value"], rows["block"]
    is_total = (rows["age_from"] == start) & (rows["age_to"] == end)
    is_part = (rows["age_from"] >= start) & (rows["age_to"] <= end) & ~is_total
    is_filled_total = is_total & values.notna()
    is_part_of_filled_total = is_part & blocks.isin(blocks[is_filled_total])

    def sum_in_year(numbers: pd.Series) -> pd.Series:
        """Return for each row the sum of the numbers of its year."""
        return numbers.groupby(rows["year"]).transform("sum")

    total = sum_in_year(values.where(is_total))
    sum_of_parts = sum_in_year(values.where(is_part_of_filled_total))
    file.refuse(
        is_total & (sum_of_parts > (1 + MAX_ROUNDING) * total + 1) & rows["left_out"].isna(),
        "its ages include those of other rows, but it is not their total. Remove one.",
    )
    parts_add_up = sum_of_parts >= (1 - MAX_ROUNDING) * total
    has_blank_parts = sum_in_year(is_part_of_filled_total & values.isna()) > 0
    keeps_parts = parts_add_up | (has_blank_parts & (sum_of_parts > 0))

    is_blank_total_with_parts = is_total & values.isna() & blocks.isin(blocks[is_part])
    is_needless_total = (is_filled_total & keeps_parts) | is_blank_total_with_parts
    return is_needless_total, is_part_of_filled_total & ~keeps_parts


def open_last_group(file: CountFile, last_start: pd.Series, holds_older_people: bool) -> None:
    """Make the last group of ages an open one, where that is how it is meant.

    A bare last age of 85 means "85 and over" if it follows a group such as 80-84, or if the caller
    has seen that it `holds_older_people`. `last_start` has for each row the last group's first age.
    """
    rows = file.rows
    is_last = rows["age_from"] == last_start
    widths = rows["age_to"] - rows["age_from"]
    follows_group = widths[rows["age_to"] == last_start].max() > 1
    is_bare = (rows["last_age"] < 0) & (last_start >= MIN_LAST_AGE)
    seems_open = is_bare & ((widths > 1) | follows_group | holds_older_people)
    opens = is_last & ~rows["is_open"] & (seems_open | (rows["age_to"] >= NOBODY_LEFT_FROM_AGE))
    if opens.any():
        file.rows = rows.assign(age_to=rows["age_to"].mask(opens, np.inf))
        file.notes.append(messages.LAST_AGE_OF_COUNTS_OPEN(table=file.settings.title))


def _distinct_groups(rows: pd.DataFrame) -> list[tuple[float, float]]:
    """Return the start and the end of each group of ages that the rows have."""
    groups = rows.loc[rows["age_from"] >= 0, ["age_from", "age_to"]].drop_duplicates()
    return list(zip(groups["age_from"], groups["age_to"], strict=True))


def join_into_common_groups(file: CountFile, allowed_limits: Floats | None = None) -> Floats:
    """Put each row in the narrowest group that every year can give, and return the groups' limits.

    The limits run from 0 to infinity. Only the `allowed_limits` are used, if they are given.
    """
    groups = _distinct_groups(file.rows)
    candidates = {0.0, np.inf, *np.ravel(groups)}
    if allowed_limits is not None:
        # Ages at which the file has no rows can be divided as the other file's are.
        candidates = set(allowed_limits)
    limits = np.array(
        sorted(age for age in candidates if not any(start < age < end for start, end in groups))
    )
    position = np.searchsorted(limits, file.rows["age_from"], side="right") - 1
    file.rows = file.rows.assign(age_from=limits[position], age_to=limits[position + 1])

    is_as_wide_as_before = allowed_limits is not None and np.array_equal(limits, allowed_limits)
    for start, end in pairwise(limits):
        is_wide = end - start > MAX_GROUP_WIDTH and end > CANCER_RISES_FROM_AGE
        if is_wide and start < MIN_AGE_OF_OPEN_GROUP and not is_as_wide_as_before:
            file.warn(messages.AGE_GROUPS_WIDE(ages=ages_in_words(start, end)))
            break
    return limits


def ages_in_words(start: float, end: float) -> str:
    """Return a group of ages as "7", "5-9" or "85+". The age `end` is not in it."""
    if np.isinf(end):
        return f"{start:.0f}+"
    return f"{start:.0f}" if end == start + 1 else f"{start:.0f}-{end - 1:.0f}"
