"""Whole dates that only stand for their year or month, as when a program fills in 1 January."""

from collections.abc import Iterator, Mapping

import numpy as np

from stagesurv.arrays import Mask
from stagesurv.reading.dates import Span
from stagesurv.reading.placeholders import HEAP
from stagesurv.reading.timeline import judged_rows

CURE = "If so, write only what is known, and set registry.dates.partial to midpoint."
ONE_DAY = "Many deaths are on one day, as when the column has the last linkage, or a stand-in."
OWN_DATES = "Give the dead their own dates, or name that column as registry.columns.death_date."
ENOUGH = 10
# The share of a column from which half a year's error shows in survival: where the date sets the
# follow-up, and where it only sets the age or the life table's year.
SOME, MOST = 0.05, 0.5
NEW_YEAR = {"first": ("1 January", 0), "last": ("31 December", 11)}


class _Days:
    """A column's whole dates, and which are the first or the last of their month."""

    def __init__(self, span: Span, rows: Mask) -> None:
        judged = judged_rows(len(rows))
        first = span.first[judged]
        self.days = first[rows[judged] & (first == span.last[judged])].astype("M8[D]")
        months = self.days.astype("M8[M]")
        self.month = months.astype(int) % 12
        self.ends = {"first": self.days == months, "last": self.days + 1 == months + 1}

    def share(self, rows: Mask) -> float:
        return np.count_nonzero(rows) / max(len(self.days), 1)


def date_heaps(spans: Mapping[str, Span], dead: Mask) -> Iterator[tuple[str, str, str, str]]:
    """The role, the problem, its cure and its detail. The living rightly end on one day."""
    columns = {
        role: _Days(span, dead if role == "exit_date" else np.ones_like(dead))
        for role, span in spans.items()
    }
    pairs = {"diagnosis_date": "exit_date", "exit_date": "diagnosis_date"}
    for role, own in columns.items():
        other = columns.get(pairs.get(role, ""))
        what = "deaths" if role == "exit_date" else "dates"
        if role == "exit_date" and (share := _share_on_one_day(own)):
            yield role, ONE_DAY, OWN_DATES, f"{share:.0%} of them"
            continue
        for end, (name, month) in NEW_YEAR.items():
            rows = own.ends[end]
            if _is_heap(own, rows & (own.month == month), rows, sets_follow_up=other is not None):
                problem = f"Many {what} are on {name}, as when only the year is known."
                yield role, problem, CURE, f"{own.share(rows & (own.month == month)):.0%} of them"
            # In both columns alike, the errors cancel.
            elif (
                other is not None
                and rows.sum() >= 2 * ENOUGH
                and len(np.unique(own.days[rows])) > 1
                and own.share(rows) - other.share(other.ends[end]) > MOST
            ):
                problem = f"Most {what} are a month's {end} day, as when only the month is known."
                yield role, problem, CURE, f"{own.share(rows):.0%} of them"


def _share_on_one_day(own: _Days) -> float:
    """0 unless that day stands out from all others."""
    *_, second, first = np.sort([0, 0, *np.unique(own.days, return_counts=True)[1]])
    is_heap = first >= ENOUGH + HEAP * second and first > SOME * len(own.days)
    return float(first / len(own.days)) if is_heap else 0.0


def _is_heap(own: _Days, rows: Mask, of_any_month: Mask, sets_follow_up: bool) -> bool:
    count, usual = rows.sum(), np.count_nonzero(of_any_month & ~rows) / 11
    if count < ENOUGH + HEAP * usual:
        return False
    if sets_follow_up:
        return own.share(rows) > SOME
    return own.share(rows) > MOST and len(np.unique(own.days[rows])) > 1
