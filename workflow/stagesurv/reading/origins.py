"""Which program's day numbers a file has, found by trying each on the patients."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError
from stagesurv.reading.date_text import DAY_ZERO, day_numbers, without_time
from stagesurv.reading.dates import ORIGINS, Span, last_possible_day, origin_advice, year_of
from stagesurv.reading.findings import Findings
from stagesurv.reading.table import Column
from stagesurv.reading.timeline import FIRST_REGISTRIES, Timeline
from stagesurv.settings.registry import Dates


@dataclass(frozen=True)
class _Trial:
    # Shares of the rows with day numbers: impossible by their dates, and by follow-up time too.
    misdated: float
    impossible: float
    # The numbers fall among the column's written dates, and most diagnoses after 1970.
    is_likely: bool
    gives: str


class Origins:
    def __init__(
        self,
        columns: Mapping[str, Column],
        settings: Dates,
        read: Callable[[Dates], dict[str, Span]],
        years: Mapping[str, Floats],
    ) -> None:
        self.columns, self.settings, self.read, self.years = columns, settings, read, years

    def numbered(self, role: str) -> Mask:
        """The rows in which this date is a day number."""
        column = without_time(self.columns[role])
        return column.by_row(~np.isnan(day_numbers(column)))

    def fitting(self) -> dict[str, str]:
        """The origins under which the patients make the most sense, each with what it gives."""
        trials = {name: own for name, own in self._trials.items() if own.misdated <= 0.1}
        least = min((own.impossible for own in trials.values()), default=0)
        trials = {name: own for name, own in trials.items() if own.impossible <= least + 0.02}
        likely = {name: own for name, own in trials.items() if own.is_likely}
        return {name: own.gives for name, own in (likely or trials).items()}

    def check_stated(self, findings: Findings, with_follow_up: bool) -> None:
        name = next(
            own for own in ORIGINS if DAY_ZERO[own] == DAY_ZERO[self.settings.day_numbers or ""]
        )
        own = self._trial(name)
        if own is None or (own.impossible <= 0.05 and own.is_likely):
            return
        if not (fitting := self.fitting()) or name in fitting:
            return
        column = next(self.columns[role] for role, rows in self._numbered.items() if rows.any())
        advice, stated = origin_advice(fitting), self.settings.day_numbers
        if (own.impossible if with_follow_up else own.misdated) > 0.05:
            raise InputError(
                f"{findings.table.place(column)}: as {stated}'s day numbers these give "
                f"{own.gives}, and impossible records. Instead, {advice}."
            )
        if with_follow_up:
            problem = f"The dates are less likely as {stated}'s day numbers than as another's."
            cure = f"Check the years, or {advice.partition(' (')[0]}."
            findings.doubt(column, problem, cure, f"they give {own.gives}")

    @cached_property
    def _numbered(self) -> dict[str, Mask]:
        return {role: self.numbered(role) for role in self.columns}

    @cached_property
    def _trials(self) -> dict[str, _Trial]:
        return {name: own for name in ORIGINS if (own := self._trial(name))}

    def _trial(self, origin: str) -> _Trial | None:
        rows = np.logical_or.reduce(list(self._numbered.values()))
        if not rows.any() or not (spans := self._spans(origin)):
            return None
        timeline = Timeline.of(spans, self.years, DAYS_PER_YEAR)
        by_dates = Timeline.of(spans, {**self.years, "follow_up": np.zeros(len(rows))})
        diagnosed = timeline.diagnosed[~np.isnan(timeline.diagnosed)]
        if not len(diagnosed):
            return None
        is_likely = year_of(float(np.median(diagnosed))) >= 1970
        for role, numbered in self._numbered.items():
            days = spans[role].first
            own, written = (days[mask & ~np.isnan(days)] for mask in (numbered, ~numbered))
            if len(own) and len(written) >= 5:
                margin = 3 * DAYS_PER_YEAR
                is_likely &= written.min() - margin <= np.median(own) <= written.max() + margin
        having = [role for role, own in self._numbered.items() if own.any()]
        role = "diagnosis_date" if "diagnosis_date" in having else having[0]
        days = spans[role].first[self._numbered[role]]
        if np.isnan(days).mean() > 0.5:
            return None
        first, last = year_of(float(np.nanmin(days))), year_of(float(np.nanmax(days)))
        is_ancient = timeline.diagnosed < FIRST_REGISTRIES
        # Dates from two calendars may be possible, but then nobody's follow-up ends early.
        is_shifted = rows.sum() >= 20 and not (by_dates.follow_up[rows] < 5).any()
        return _Trial(
            float(np.mean((by_dates.is_impossible() | is_ancient | is_shifted)[rows])),
            float(np.mean((timeline.is_impossible() | is_ancient | is_shifted)[rows])),
            bool(is_likely),
            f"{role.replace('_', ' ')}s from {first} to {last}",
        )

    def _spans(self, origin: str) -> dict[str, Span] | None:
        """Whatever else is unsettled is taken in any way that lets the trial go on."""
        latest = self.settings.two_digit_years_until or year_of(last_possible_day())
        tried = self.settings.but(
            day_numbers=origin, partial="midpoint", two_digit_years_until=latest
        )
        for order in (self.settings.order, "dmy"):
            with suppress(InputError):
                return self.read(tried.but(order=order))
        return None
