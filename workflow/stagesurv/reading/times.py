"""Reads age, date of diagnosis and follow-up time from whichever columns and units a file has.

A "role" is what a column holds, by its key under registry.columns, such as "exit_date".

A `Column` holds each distinct value once, in `text`. Its `counts` are the rows with each value, its
`codes` give each row the position of its value, and `by_row` turns an array by value into one by
row. A `DateRange` has, by row, the `first` and `last` day since 1970 that a date could be. A "day
number" is a date written as a count of days, as Excel, Stata, SAS and R store it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import Problems
from stagesurv.messages import MessageType
from stagesurv.messages.case_decoding import (
    DAY_NUMBERS_SET_ASIDE,
    LIVING_HAVE_DEATH_DATE,
    LIVING_WITHOUT_EXIT_SET_ASIDE,
)
from stagesurv.messages.case_file import (
    EXIT_DATE_GIVEN,
    LISTED_AS_UNKNOWN,
    NOT_A_DATE,
    NUMBER_IN_DATE_COLUMN,
    OPEN_ENDED_TIME,
    PARTIAL_DATE_FILLED,
    ROLE_NAMES,
    TIME_MISSING,
    TIME_NOT_A_NUMBER,
)
from stagesurv.reading.age_groups import has_group_labels, read_age_groups
from stagesurv.reading.checks.durations import UNITS_PER_YEAR, Durations
from stagesurv.reading.checks.log import SourceLog
from stagesurv.reading.checks.times import (
    SET_LIVING_EXIT_DATE,
    RecordedTimes,
    check_placeholder_dates,
    check_times,
)
from stagesurv.reading.code_audit import CodeAudit
from stagesurv.reading.dates import (
    PROGRAMS,
    UNKNOWN_PARTS,
    FittingPrograms,
    date_range_of,
    day_number_advice,
    read_dates,
)
from stagesurv.reading.day_numbers import DayNumberTrials
from stagesurv.reading.month_names import month_numbers
from stagesurv.reading.numbers import distinct_numbers, read_numbers, rows_without_value
from stagesurv.reading.table import Column, Request, Table
from stagesurv.reading.timeline import DateRange, Timeline, last_possible_day
from stagesurv.settings.base import as_written
from stagesurv.settings.registry import DateParts, Dates, Registry

DATE_ROLES = ("birth_date", "diagnosis_date", "exit_date")
DURATION_ROLES = ("age", "follow_up")
# In an exit date that has not come or cannot be read, these years say that follow-up is still open.
YEARS_MEANING_NEVER = "9999|2999|2099|8888|3000|4712"
# A column has only a few codes for unknown. More unread values than this are something else.
MAX_UNKNOWN_CODES = 3
# A number with its unit, as in `3 months`, and the unit alone. pandas writes `3 days 00:00:00`.
NUMBER_WITH_UNIT = r"(?i)\d\+? ?(?:day|month|year)"
UNIT_AT_END = r"(?i) ?(days?( 00:00:00)?|months?|years?)$"
# An age such as `85+`.
OPEN_ENDED = r"\d\+"


class TimesReader:
    """Reads the dates and durations of one case file, and has them checked."""

    def __init__(
        self,
        table: Table,
        request: Request,
        settings: Registry,
        alive: Mask,
        dead: Mask,
        log: SourceLog,
        audit: CodeAudit,
    ) -> None:
        """Find the columns, and exclude the rows whose value the config lists as unknown.

        A patient of unknown status is neither `alive` nor `dead`. The `request` says how numbers
        are written, and the `audit` records which codes of the config occur.
        """
        self.table = table
        self.request = request
        self.settings = settings
        self.alive = alive
        self.dead = dead
        self.log = log
        self.audit = audit
        # By role. A date that is split over several columns is represented by its year.
        self.columns: dict[str, Column] = {}
        # For each such date, its columns by "year", "month" and "day".
        self.date_parts: dict[str, dict[str, Column]] = {}
        self._find_columns()
        if settings.columns.death_date:
            self._take_death_dates(settings.columns.death_date)
        # By role, the distinct values that the config lists as unknown.
        self.is_unknown = {role: self._exclude_unknown(role) for role in self.columns}
        # The dates that are in one column each, with blanks in place of the codes for unknown.
        self.unsplit_dates = {
            role: replace(column, text=column.text.mask(self.is_unknown[role], ""))
            for role, column in self.columns.items()
            if role in DATE_ROLES and role not in self.date_parts
        }

    def read(self) -> Timeline:
        """Return each row's timeline. Rows that are invalid, or were changed, go into the log."""
        problems = Problems()
        durations = {}
        years = {}
        for role in DURATION_ROLES:
            if role in self.columns:
                # If the column cannot be read, the dates are still looked at.
                years[role] = np.full(len(self.alive), np.nan)
                with problems.collected():
                    if role == "age" and self._has_age_groups():
                        years[role] = self._read_age_groups()
                    else:
                        durations[role], years[role] = self._read_durations(role)
        # The durations come first, since they help to tell which program's day numbers fit.
        day_number_trials = DayNumberTrials(
            self.table, self.unsplit_dates, self.settings.dates, self._read_dates, years
        )
        with problems.collected():
            dates = self._read_dates(self.settings.dates, day_number_trials.fitting_programs)
        problems.raise_any()

        rules = self.settings.rules
        if rules.living_exit_date and "exit_date" in dates:
            dates["exit_date"] = self._with_living_exit(dates["exit_date"], rules.living_exit_date)
        times = RecordedTimes(
            columns={role: self.table.locate(column) for role, column in self.columns.items()},
            dates=dates,
            durations=durations,
            years=years,
            alive=self.alive,
            dead=self.dead,
            oldest_age_kept=rules.age.to if rules.age else None,
            has_end_of_follow_up=bool(rules.end_of_follow_up),
        )
        for role in dates:
            self._mark_incomplete_dates(role, dates[role], day_number_trials)
            check_placeholder_dates(times, role, self.log)
        # The wrong program's day numbers would make a right unit look wrong, and a wrong unit the
        # right program. So the program is checked both before the units and after them.
        day_number_trials.check_stated_program(self.log, trust_follow_up=False)
        timeline = check_times(times, self.log)
        day_number_trials.check_stated_program(self.log, trust_follow_up=True)
        return timeline

    def _find_columns(self) -> None:
        """Fill in `columns` and `date_parts`, or stop with an error for every column not found."""
        problems = Problems()
        for role in (*DATE_ROLES, *DURATION_ROLES):
            names = getattr(self.settings.columns, role)
            key = f"registry.columns.{role}"
            with problems.collected():
                if isinstance(names, DateParts):
                    self.date_parts[role] = {
                        part: self.table.column(name, key)
                        for part, name in as_written(names).items()
                    }
                    self.columns[role] = self.date_parts[role]["year"]
                elif names:
                    self.columns[role] = self.table.column(names, key)
        problems.raise_any()

    def _take_death_dates(self, names: str | Sequence[str]) -> None:
        """Replace the exit dates of the dead with their dates of death.

        `names` are the names that the column of dates of death may have. Warn if the living have
        such dates too, unless the config ends follow-up at a date: they may have died after that
        date.
        """
        death_dates = self.table.column(names, "registry.columns.death_date")
        if exits := self.columns.get("exit_date"):
            self.columns["exit_date"] = exits.taking(self.dead, death_dates)
        else:
            # The living get their date from registry.rules.living_exit_date.
            self.columns["exit_date"] = death_dates.emptied(~self.dead)
        living_with_date = self.alive & ~rows_without_value(death_dates)
        # If all these rows have the same date, such as 9999-12-31, it only stands for no date.
        are_real_dates = len(np.unique(death_dates.codes[living_with_date])) > 1
        if (
            are_real_dates
            and self.settings.columns.status
            and not self.settings.rules.end_of_follow_up
        ):
            column = self.table.locate(death_dates)
            self.log.warn_of_rows(column, LIVING_HAVE_DEATH_DATE(), living_with_date)

    def _exclude_unknown(self, role: str) -> Mask:
        """Exclude the rows whose value the config lists as unknown, and return those values."""
        column = self.columns[role]
        codes = getattr(self.settings.unknown, role)
        is_unknown = self.audit.find_listed_values(f"registry.unknown.{role}", codes, column)
        if codes:
            reason = LISTED_AS_UNKNOWN(role=ROLE_NAMES[role])
            self.log.mark_excluded(reason, column.by_row(is_unknown))
        return is_unknown

    def _has_age_groups(self) -> bool:
        """Return whether the config or the values say that the ages are in groups."""
        return self.settings.units.age == "groups" or has_group_labels(self.columns["age"])

    def _read_age_groups(self) -> Floats:
        """Return the middle of each row's age group, and log the rows that have none."""
        ages = read_age_groups(self.table, self.columns["age"], self.is_unknown["age"], self.log)
        self._mark_unread("age", np.isnan(ages), TIME_NOT_A_NUMBER)
        return ages

    def _read_durations(self, role: str) -> tuple[Durations, Floats]:
        """Return the ages or the follow-up times as they were recorded, and by row in years."""
        column = self.columns[role]
        has_unit_word = column.contains(NUMBER_WITH_UNIT)
        column_without_units = column
        if has_unit_word.any():
            column_without_units = replace(
                column, text=column.text.str.replace(UNIT_AT_END, "", regex=True)
            )
        numbers = distinct_numbers(self.table, column_without_units, self.request)
        most_have_unit_word = column.counts[has_unit_word].sum() > len(column.codes) / 2
        durations = Durations(
            role,
            self.table.locate(column),
            values=np.where(self.is_unknown[role], np.nan, numbers),
            value_of_row=column.codes,
            stated_unit=getattr(self.settings.units, role),
            file_gives_unit=bool(column.unit or most_have_unit_word),
        )

        # By distinct value. The unit is the word in the cell, or else the unit in which the file
        # stores the column (`column.unit`), or else the config's unit.
        units_per_year = np.full(len(column.text), UNITS_PER_YEAR[column.unit or durations.unit])
        if has_unit_word.any():
            for unit, per_year in UNITS_PER_YEAR.items():
                units_per_year[column.contains(f"(?i){unit.removesuffix('s')}")] = per_year
        values = durations.values
        if durations.is_rounded_down and durations.are_whole:
            # The times are completed months or years, so the true time is on average half a unit
            # longer. A negative time is left as it is, to be found impossible.
            values = np.where(values < 0, values, values + 0.5)
        years = column.by_row(values / units_per_year)

        self._mark_unread(role, np.isnan(years), TIME_NOT_A_NUMBER)
        if not column.is_typed:
            change = OPEN_ENDED_TIME(role=ROLE_NAMES[role])
            self.log.mark_changed(change, column.by_row(column.contains(OPEN_ENDED)))
        return durations, years

    def _read_dates(
        self, settings: Dates, find_fitting_programs: Callable[[], FittingPrograms] | None = None
    ) -> dict[str, DateRange]:
        """Return all the file's dates by role, as these settings read them."""
        columns = self.unsplit_dates
        ranges = read_dates(self.table, columns.values(), settings, find_fitting_programs)
        dates = dict(zip(columns, ranges, strict=True))
        for role, parts in self.date_parts.items():
            dates[role] = self._join_date_parts(parts)
        return dates

    def _join_date_parts(self, columns: dict[str, Column]) -> DateRange:
        """Return the dates whose year, and perhaps month and day, are in separate columns."""
        not_recorded = np.full(len(self.alive), np.nan)
        parts: dict[str, Floats] = {"month": not_recorded, "day": not_recorded}
        for part, column in columns.items():
            numbers = read_numbers(self.table, column, self.request)
            if part == "month":
                words = [word for word, *_ in column.spellings(self.table.place(column))]
                # The whole column shows the language.
                month_by_word = month_numbers(words)
                month_from_name = np.array([month_by_word.get(word, np.nan) for word in words])
                numbers = np.where(np.isnan(numbers), column.by_row(month_from_name), numbers)
            is_unknown = rows_without_value(column) | np.isin(numbers, UNKNOWN_PARTS)
            # -1 is no month or day, so text that is not one makes the date invalid.
            parts[part] = np.where(is_unknown, np.nan, np.nan_to_num(numbers, nan=-1))
        return date_range_of(parts["year"], parts["month"], parts["day"])

    def _is_still_followed(self, exits: DateRange) -> Mask:
        """Return the living who have no exit date, or one such as 9999-12-31."""
        column = self.columns["exit_date"]
        is_past = exits.first <= last_possible_day()
        says_never = column.by_row(column.contains(YEARS_MEANING_NEVER)) & ~is_past
        return self.alive & (rows_without_value(column) | says_never)

    def _with_living_exit(self, exits: DateRange, living_exit_date: str) -> DateRange:
        """Return the exit dates, with this one for the living who have none."""
        day = np.datetime64(living_exit_date, "D").astype(float)
        rows = self._is_still_followed(exits)
        self.log.mark_changed(EXIT_DATE_GIVEN(date=str(living_exit_date)), rows)
        return DateRange(np.where(rows, day, exits.first), np.where(rows, day, exits.last))

    def _mark_incomplete_dates(
        self, role: str, dates: DateRange, day_number_trials: DayNumberTrials
    ) -> None:
        """Log the partial dates as changed, and the missing and unreadable ones as invalid."""
        role_name = ROLE_NAMES[role]
        self.log.mark_changed(PARTIAL_DATE_FILLED(role=role_name), dates.is_partial)
        if role == "exit_date" and not self.settings.rules.living_exit_date:
            self._mark_living_without_exit(dates)
        is_unread = np.isnan(dates.first)
        # A few day numbers among written dates get a reason that says how to read them. A row is
        # reported under its first reason, so this comes before `_mark_unread`.
        if is_unread.any() and role in self.unsplit_dates and not self.settings.dates.day_numbers:
            is_day_number = is_unread & day_number_trials.rows_with_day_numbers(role)
            if is_day_number.any() and (fitting_programs := day_number_trials.fitting_programs()):
                advised_program = PROGRAMS[next(iter(fitting_programs))]
                self.log.mark_invalid(
                    NUMBER_IN_DATE_COLUMN(role=role_name),
                    self.table.locate(self.columns[role]),
                    is_day_number,
                    remedy=day_number_advice(fitting_programs),
                    warning_if_set_aside=DAY_NUMBERS_SET_ASIDE(
                        role=role_name, program=advised_program
                    ),
                )
        self._mark_unread(role, is_unread, NOT_A_DATE)

    def _mark_living_without_exit(self, exits: DateRange) -> None:
        """Log as invalid the living who have no true exit date."""
        if (exits.first <= last_possible_day()).all():
            return
        rows = self._is_still_followed(exits)
        if self.settings.rules.end_of_follow_up:
            # That rule cuts a date such as 2099-12-31, so only a row without a date is invalid.
            rows &= np.isnan(exits.first)
        # Setting aside most of the living would lower survival. So the error then does not offer
        # it, and a user who has asked for it gets a warning.
        are_most_of_living = rows.sum() > self.alive.sum() / 2
        self.log.mark_invalid(
            TIME_MISSING(role=ROLE_NAMES["exit_date"]),
            self.table.locate(self.columns["exit_date"]),
            rows,
            remedy=SET_LIVING_EXIT_DATE,
            warning_if_set_aside=LIVING_WITHOUT_EXIT_SET_ASIDE() if are_most_of_living else None,
        )

    def _mark_unread(self, role: str, is_unread: Mask, reason_if_text: MessageType) -> None:
        """Log as invalid the rows in which the date or duration with this role could not be read.

        A row with some text gets `reason_if_text`, and a blank one is logged as missing. Each gets
        a remedy if the rows suggest one.
        """
        if not is_unread.any():
            return
        column = self.columns[role]
        source_column = self.table.locate(column)
        is_blank = rows_without_value(column)

        has_unread_text = is_unread & ~is_blank & ~column.by_row(self.is_unknown[role])
        remedy = ""
        if len(np.unique(column.codes[has_unread_text])) <= MAX_UNKNOWN_CODES:
            remedy = f"list it under registry.unknown.{role}"
        elif has_unread_text.mean() > 0.5:
            remedy = f"check registry.columns.{role}"
        reason = reason_if_text(role=ROLE_NAMES[role])
        self.log.mark_invalid(reason, source_column, has_unread_text, remedy)

        is_missing = is_unread & is_blank
        remedy = ""
        if role == "exit_date" and self.dead.any() and is_missing[self.dead].mean() > 0.5:
            remedy = "name the column with the dates of death as registry.columns.death_date"
        self.log.mark_invalid(
            TIME_MISSING(role=ROLE_NAMES[role]), source_column, is_missing, remedy
        )
