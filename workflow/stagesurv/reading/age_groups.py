"""Reads a column of age groups, such as `55-59 years`, as the middle of each group.

Arrays have one element for each distinct value of the column. A group runs from its first age up
to its `end`, the first age that it does not include. So `55-59` ends at 60, and its middle is 57.5.
"""

import re
from statistics import mode

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import Span, age_span
from stagesurv.messages.case_checks import AGES_CAPPED
from stagesurv.messages.layouts import AGE_GROUP_AT_MIDDLE, AGES_IN_GROUPS
from stagesurv.reading.checks.durations import ENOUGH_ROWS
from stagesurv.reading.checks.log import SourceLog
from stagesurv.reading.table import Column, Table

# A column with more distinct values than this holds no groups.
MAX_GROUPS = 150
# R and pandas write a group as [55,60) or (54,59].
INTERVAL = re.compile(r"([\[(])(\d{1,3})(?:\.0)?, ?(\d{1,3}|inf)(?:\.0)?([\])])", re.IGNORECASE)
# Most groups begin at a multiple of this age. It is also their width, unless the column shows one.
USUAL_WIDTH = 5
# The open last group is taken to be as wide as the others, but no wider than this.
MAX_WIDTH_OF_OPEN_GROUP = 10


def has_group_labels(column: Column) -> bool:
    """Return whether a column's values, or their labels, are ranges of ages such as 55-59.

    That is so if more rows have a range with two ends than have a single age.
    """
    if len(column.text) > MAX_GROUPS:
        return False
    first, end = _limits(column)
    is_range = np.isfinite(end) & (end > first + 1)
    is_single_age = ~np.isnan(first) & ~is_range & ~np.isinf(end)
    return bool(column.counts[is_range].sum() > column.counts[is_single_age].sum())


def read_age_groups(table: Table, column: Column, is_unknown: Mask, log: SourceLog) -> Floats:
    """Return the middle of each row's group in years, or NaN if the row has no group.

    `is_unknown` marks the values that the config lists as unknown.
    """
    if len(column.text) > MAX_GROUPS:
        raise _not_groups(table, column)
    first, end = _limits(column)
    first[is_unknown] = np.nan
    is_bare = ~np.isnan(first) & np.isnan(end)
    if has_group_labels(column):
        # Beside ranges, a bare number is a single year, as in SEER's `00 years`.
        end[is_bare] = first[is_bare] + 1
    elif is_bare.any() and np.mean(first[is_bare] % USUAL_WIDTH == 0) > 0.5:
        end[is_bare] = _ends_from_first_ages(first)[is_bare]
    else:
        raise _not_groups(table, column)

    is_open = np.isinf(end) & ~np.isnan(first)
    widths = (end - first)[np.isfinite(end - first)]
    usual_width = mode(widths) if len(widths) else USUAL_WIDTH
    source_column = table.locate(column)
    log.warn(source_column, AGES_IN_GROUPS())
    is_just_below_open = np.isin(end, first[is_open])
    if column.counts[is_open].sum() > ENOUGH_ROWS + column.counts[is_just_below_open].sum():
        log.warn_of_rows(source_column, AGES_CAPPED(), column.by_row(is_open))
    end[is_open] = first[is_open] + min(usual_width, MAX_WIDTH_OF_OPEN_GROUP)
    middles = column.by_row((first + end) / 2)
    log.mark_changed(AGE_GROUP_AT_MIDDLE(), ~np.isnan(middles))
    return middles


def _limits(column: Column) -> tuple[Floats, Floats]:
    """Return the first age and the end of each value's group.

    The end is infinite for an open group such as 85+, and NaN for a bare number. Both are NaN for a
    value that is no age.
    """
    first = np.full(len(column.text), np.nan)
    end = first.copy()
    # A value's first spelling is its label, if it has one.
    for position, (label, *_) in enumerate(column.spellings(column.name)):
        span = _interval_span(label) or age_span(label)
        if span is None or column.no_value[position]:
            continue
        first[position] = span.first
        if span.is_marked:
            end[position] = np.inf
        elif span.last >= 0:
            end[position] = span.last + 1
    return first, end


def _interval_span(label: str) -> Span | None:
    """Return the whole ages in an interval such as [55,60), or None if the label is no interval."""
    interval = INTERVAL.fullmatch(label)
    if not interval:
        return None
    opening, low, high, closing = interval.groups()
    first = int(low) + 1 if opening == "(" else int(low)
    if not high.isdecimal():
        return Span(first, is_marked=True)
    return Span(first, int(high) - 1 if closing == ")" else int(high))


def _ends_from_first_ages(first: Floats) -> Floats:
    """Return where each group ends, if only the first age of each is known.

    A group ends where the next begins. But no patient may be in the next, so a group is never
    taken to be wider than most are. The last group is open.
    """
    starts = np.unique(first[~np.isnan(first)])
    gaps = np.diff(starts)
    widths = np.append(np.minimum(gaps, mode(gaps)), np.inf) if len(gaps) else [USUAL_WIDTH]
    width_by_start = dict(zip(starts, widths, strict=True))
    return first + np.array([width_by_start.get(start, np.nan) for start in first])


def _not_groups(table: Table, column: Column) -> InputError:
    return InputError(
        f"{table.place(column)}: registry.units.age is groups, but the values are neither ranges "
        "such as 55-59 nor first ages such as 55. If they are ages or the groups' middles, set it "
        "to years. If they are codes, export the groups' labels."
    )
