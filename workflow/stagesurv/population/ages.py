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
    """Where a group such as 0-14 stands beside its parts, keep either it or them.

    The parts are kept, unless in that year they hold fewer people than the group.
    """
    groups = _distinct_groups(file.rows)
    skipped_labels: list[str] = []
    # The narrowest come first, so that a group's parts have no subtotals left among them.
    for start, end in sorted(groups, key=lambda group: (group[1] - group[0], -group[0])):
        if sum(start <= first and last <= end for first, last in groups) == 1:
            continue
        rows = file.rows
        is_whole = (rows["age_from"] == start) & (rows["age_to"] == end)
        is_part = (rows["age_from"] >= start) & (rows["age_to"] <= end) & ~is_whole
        blocks_with_whole = rows.loc[is_whole & rows["value"].notna(), "block"]
        is_beside_whole = is_part & rows["block"].isin(blocks_with_whole)

        years = rows["year"]
        whole = rows["value"].where(is_whole).groupby(years).transform("sum")
        parts = rows["value"].where(is_beside_whole).groupby(years).transform("sum")
        file.refuse(
            is_whole & (parts > (1 + MAX_ROUNDING) * whole + 1) & rows["left_out"].isna(),
            "its ages include those of other rows, but it is not their total. Remove one.",
        )
        has_hidden_parts = (is_beside_whole & rows["value"].isna()).groupby(years).transform("any")
        keeps_parts = (parts >= (1 - MAX_ROUNDING) * whole) | (has_hidden_parts & (parts > 0))
        is_blank_beside_parts = rows["value"].isna() & rows["block"].isin(rows["block"][is_part])
        is_skipped_whole = is_whole & (
            (keeps_parts & rows["value"].notna()) | is_blank_beside_parts
        )
        skipped_labels += list(rows.loc[is_skipped_whole, "age_label"].unique())
        file.rows = rows[~(is_skipped_whole | (is_beside_whole & ~keeps_parts))]
    if skipped_labels:
        file.note_totals("age", skipped_labels)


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
