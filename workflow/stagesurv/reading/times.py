"""Age, diagnosis date and follow-up, from whichever columns and units a file has."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import Problems
from stagesurv.reading.date_heaps import date_heaps
from stagesurv.reading.date_order import UNKNOWN_PARTS
from stagesurv.reading.date_text import month_number
from stagesurv.reading.dates import Span, last_possible_day, origin_advice, read_dates, span_of
from stagesurv.reading.durations import NUMBERS, PER_YEAR, Duration
from stagesurv.reading.findings import Findings
from stagesurv.reading.numbers import has_no_value, read_numbers
from stagesurv.reading.origins import Origins
from stagesurv.reading.placeholders import placeholder_days
from stagesurv.reading.table import Column, Request
from stagesurv.reading.timeline import ENDS_IN_FUTURE, FIRST_REGISTRIES, Timeline, judged_rows
from stagesurv.settings.base import as_written
from stagesurv.settings.registry import DateParts, Dates, Registry

DATES = {"birth_date": "birth date", "diagnosis_date": "diagnosis date", "exit_date": "exit date"}
NAMES = DATES | NUMBERS
# In a date that has not come or cannot be read, these say that follow-up is still open.
NEVER = "9999|2999|2099|8888|3000|4712"
# A column has only a few codes for unknown. More unread values than this are something else.
MOST_UNKNOWN_CODES = 3
LIVING_EXIT = "set registry.rules.living_exit_date to the day until which the living are followed"


def read_times(
    request: Request, settings: Registry, alive: Mask, dead: Mask, findings: Findings
) -> Timeline:
    return _Times(request, settings, alive, dead, findings).read()


class _Times:
    def __init__(
        self, request: Request, settings: Registry, alive: Mask, dead: Mask, findings: Findings
    ) -> None:
        self.table, self.request, self.alive = findings.table, request, alive
        self.settings, self.findings, self.dead = settings, findings, dead
        self.columns: dict[str, Column] = {}
        self.parts: dict[str, dict[str, Column]] = {}
        problems = Problems()
        for role in NAMES:
            names, key = getattr(settings.columns, role), f"registry.columns.{role}"
            with problems.collected():
                if isinstance(names, DateParts):
                    given = as_written(names).items()
                    self.parts[role] = {part: self.table.column(own, key) for part, own in given}
                    self.columns[role] = self.parts[role]["year"]
                elif names:
                    self.columns[role] = self.table.column(names, key)
        problems.raise_any()
        if settings.columns.death_date:
            self._take_death_dates(settings.columns.death_date)
        self.unknown = {role: self._unknown(role) for role in self.columns}
        # The dates that are one column each, without the codes for unknown.
        self.whole = {
            role: replace(own, text=own.text.mask(self.unknown[role], ""))
            for role, own in self.columns.items()
            if role in DATES and role not in self.parts
        }

    def read(self) -> Timeline:
        problems, durations, spans = Problems(), {}, {}
        for role in (role for role in NUMBERS if role in self.columns):
            with problems.collected():
                durations[role] = self._duration(role)
        years = {role: np.full(len(self.alive), np.nan) for role in NUMBERS if role in self.columns}
        years |= {role: own.years for role, own in durations.items()}
        origins = Origins(self.whole, self.settings.dates, self._spans, years)
        with problems.collected():
            spans = self._spans(self.settings.dates, origins.fitting)
        problems.raise_any()

        self._close_follow_up(spans)
        for role, span in spans.items():
            self._check_date(role, span, origins)
        unit = durations["follow_up"].unit if "follow_up" in durations else "days"
        timeline = Timeline.of(spans, years, DAYS_PER_YEAR / PER_YEAR[unit])
        # A wrong origin would make a right unit look wrong, and a wrong unit a right origin.
        if has_origin := bool(self.settings.dates.day_numbers and self.whole):
            origins.check_stated(self.findings, with_follow_up=False)
        for own in durations.values():
            with problems.collected():
                own.check_unit(timeline, self.alive)
                own.judge()
        problems.raise_any()
        if has_origin:
            origins.check_stated(self.findings, with_follow_up=True)
        self._reject_impossible(timeline, durations)
        self._doubt_early_diagnoses(timeline)
        for role, problem, cure, detail in date_heaps(spans, self.dead):
            self.findings.doubt(self.columns[role], problem, cure, detail)
        return timeline

    def _take_death_dates(self, names: str | Sequence[str]) -> None:
        column = self.table.column(names, "registry.columns.death_date")
        self.columns["exit_date"] = self.columns["exit_date"].taking(self.dead, column)
        # One date in all their rows, such as 9999-12-31, only says that they have none.
        rows = self.alive & ~has_no_value(column)
        if len(np.unique(column.codes[rows])) > 1 and not self.settings.rules.end_of_follow_up:
            problem = "Some of the living have a date of death. They count as alive."
            cure = "Correct their status. If they died later, set registry.rules.end_of_follow_up."
            self.findings.doubt(column, problem, cure, rows=rows)

    def _unknown(self, role: str) -> Mask:
        """The distinct values that the config lists as unknown. Their rows are excluded."""
        column, codes = self.columns[role], getattr(self.settings.unknown, role)
        values = self.findings.values_listed(column, codes, f"registry.unknown.{role}")
        if codes:
            self.findings.exclude(f"unknown {NAMES[role]}", column.by_row(values))
        return values

    def _duration(self, role: str) -> Duration:
        column = self.columns[role]
        own = Duration(role, column, self.unknown[role], self.request, self.settings, self.findings)
        self._reject_unread(role, np.isnan(own.years), "a number")
        if not column.is_typed:
            open_ended = column.by_row(column.text.str.contains(r"\d\+").to_numpy(bool))
            self.findings.change(f"open-ended {NUMBERS[role]} taken at its lower limit", open_ended)
        return own

    def _spans(
        self, dates: Dates, origins: Callable[[], dict[str, str]] | None = None
    ) -> dict[str, Span]:
        read = read_dates(self.table, self.whole.values(), dates, origins)
        spans = dict(zip(self.whole, read, strict=True))
        return spans | {role: self._joined(parts) for role, parts in self.parts.items()}

    def _joined(self, columns: dict[str, Column]) -> Span:
        parts: dict[str, Floats] = dict.fromkeys(("month", "day"), np.full(len(self.alive), np.nan))
        for part, column in columns.items():
            numbers = read_numbers(self.table, column, self.request)
            if part == "month":
                spellings = column.spellings(self.table.place(column))
                named = np.array([month_number(own[0]) or np.nan for own in spellings])
                numbers = np.where(np.isnan(numbers), column.by_row(named), numbers)
            unknown = has_no_value(column) | np.isin(numbers, UNKNOWN_PARTS)
            # -1 is no month or day, so text that is not one makes the date invalid.
            parts[part] = np.where(unknown, np.nan, np.nan_to_num(numbers, nan=-1))
        return span_of(parts["year"], parts["month"], parts["day"])

    def _still_followed(self, span: Span) -> Mask:
        """The living who have no exit date, or one such as 9999-12-31."""
        column = self.columns["exit_date"]
        never = column.by_row(column.text.str.contains(NEVER).to_numpy(bool))
        return self.alive & (has_no_value(column) | (never & ~(span.first <= last_possible_day())))

    def _close_follow_up(self, spans: dict[str, Span]) -> None:
        if (end := self.settings.rules.living_exit_date) and "exit_date" in spans:
            day, span = np.datetime64(end, "D").astype(float), spans["exit_date"]
            open_ = self._still_followed(span)
            first, last = (np.where(open_, day, own) for own in (span.first, span.last))
            spans["exit_date"] = Span(first, last)
            self.findings.change(f"alive with no exit date, followed to {end}", open_)

    def _reject_open_follow_up(self, span: Span) -> None:
        if (span.first <= last_possible_day()).all():
            return
        rows = self._still_followed(span)
        if self.settings.rules.end_of_follow_up:
            rows &= np.isnan(span.first)
        # Leaving out only the living would lower survival, so it is not offered for many.
        is_rule = bool(rows.sum() > 0.5 * self.alive.sum())
        column = self.columns["exit_date"]
        self.findings.reject("the exit date is missing", column, rows, LIVING_EXIT, is_rule)

    def _check_date(self, role: str, span: Span, origins: Origins) -> None:
        column, name, unread = self.columns[role], DATES[role], np.isnan(span.first)
        self.findings.change(f"partial {name} filled in", span.is_partial)
        if role == "exit_date" and not self.settings.rules.living_exit_date:
            self._reject_open_follow_up(span)
        if unread.any() and role in self.whole and not self.settings.dates.day_numbers:
            numbered = unread & origins.numbered(role)
            if numbered.any() and (fitting := origins.fitting()):
                reason = f"the {name} is a number, not a date"
                self.findings.reject(
                    reason, column, numbered, origin_advice(fitting), is_tried=True
                )
        self._reject_unread(role, unread, "a date")

        days = np.where(span.is_partial, np.nan, span.first)
        apart, heaped = placeholder_days(days, role == "birth_date")
        cure = f"list it under registry.unknown.{role}"
        if role == "exit_date" and self.alive[apart].all():
            cure = f"leave it blank and {LIVING_EXIT}"
        limits = self.settings.rules.age
        if role == "birth_date" and limits and limits.to is not None:
            # The limit may well leave them out already.
            heaped = heaped | apart
        else:
            self.findings.reject(f"the {name} is a placeholder", column, apart, cure)
        if heaped.any():
            problem = f"A date that often means unknown stands out, and is taken as the {name}."
            self.findings.doubt(column, problem, f"If it does, {cure}.", rows=heaped)

    def _reject_unread(self, role: str, unread: Mask, kind: str) -> None:
        if not unread.any():
            return
        column, name = self.columns[role], NAMES[role]
        blank = has_no_value(column)
        rows = unread & ~blank & ~column.by_row(self.unknown[role])
        cure = f"list it under registry.unknown.{role}"
        if len(np.unique(column.codes[rows])) > MOST_UNKNOWN_CODES:
            cure = f"check registry.columns.{role}" if rows.mean() > 0.5 else ""
        self.findings.reject(f"the {name} is not {kind}", column, rows, cure)
        rows, cure = unread & blank, ""
        if role == "exit_date" and self.dead.any() and rows[self.dead].mean() > 0.5:
            cure = "name the column with the dates of death as registry.columns.death_date"
        self.findings.reject(f"the {name} is missing", column, rows, cure)

    def _doubt_early_diagnoses(self, timeline: Timeline) -> None:
        """A mistyped century, which an age and a follow-up time would not contradict."""
        days = timeline.diagnosed
        judged = days[judged_rows(len(days))]
        if not len(judged := judged[~np.isnan(judged)]):
            return
        early = days < max(FIRST_REGISTRIES, float(np.quantile(judged, 0.05)) - 30 * DAYS_PER_YEAR)
        for rejection in self.findings.rejected if early.any() else ():
            early &= ~rejection.rows
        if early.any():
            problem = "Some diagnoses are before 1925, or 30 years before nearly all others."
            cure = "Check their years, and registry.dates."
            self.findings.doubt(self.columns["diagnosis_date"], problem, cure, rows=early)

    def _reject_impossible(self, timeline: Timeline, durations: dict[str, Duration]) -> None:
        roles = {
            "diagnosis": "diagnosis_date",
            "start": "age" if "age" in self.columns else "birth_date",
            "end": "follow_up" if "follow_up" in self.columns else "exit_date",
        }
        for reason, (part, found) in timeline.faults().items():
            role, rows, cure = roles[part], found, ""
            column = self.columns[role]
            if reason == ENDS_IN_FUTURE and self.settings.rules.end_of_follow_up:
                # The rule cuts it, and the living are alive until then.
                rows = rows & ~self.alive
            if not rows.any():
                continue
            if role in durations and durations[role].is_placeholder[column.codes[rows]].all():
                cure = f"list it under registry.unknown.{role}"
            elif reason == ENDS_IN_FUTURE and self.alive[rows].all() and rows.sum() > 1:
                cure = "set registry.rules.end_of_follow_up"
            elif rows.mean() > 0.5:
                cure = "check that registry.columns gives each date its own column"
            self.findings.reject(reason, column, rows, cure)
