"""Scores each way to end follow-up, together with each column that could be the vital status.

A registry follows everyone until one day, the closing day. So the living pile up on that day, and
the dead are spread over the years before it. A patient's "reach" says how near they come to it: it
is the mean of the share of the time until closing that they were followed, and of being there on
the day. The true end of follow-up gives the living a reach of 1, and the true status tells best who
has that reach. If most of the living were lost, few have it. The true status is then the one by
which nobody in the pile is dead.

Times are in days. Arrays have one element for each row of the sample.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from stagesurv.arrays import Floats, Integers, Mask, ratio
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.profiling.choice import NameMatch, name_match
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.profiling.readings import MAX_DAYS_APART, Reading

# An outcome that fits this well is borne out by the values. The best possible fit is 1.
MIN_FIT = 0.3
# A date of death with no date for the living fits just well enough, and better if more have it.
FIT_OF_DEATHS_ALONE = 0.4
FOR_BEING_COMMON = 0.05
MAX_STATUS_CODES = 12
# A status explains at most this share of the variance of the dates of diagnosis.
MAX_SHARE_OF_DIAGNOSIS_EXPLAINED = 0.6
# A row that is impossible counts against an ending this many times as much as one with no value.
WEIGHT_OF_IMPOSSIBLE = 3
MAX_FOLLOW_UP = 70 * DAYS_PER_YEAR
# Some patients die soon or were diagnosed lately, so one in twenty is followed for less than this.
MAX_SHORT_FOLLOW_UP = 3 * DAYS_PER_YEAR
# The closing day has at least this share of the rows. Otherwise a late quantile stands for it.
MIN_SHARE_AT_CLOSING = 0.03
LATE_QUANTILE = 0.98
# The exits pile up on the closing day if it has at least this many rows, and this many times the
# mean of the stretches of the same length before it.
MIN_ROWS_OF_PILE = 5
MIN_HEIGHT_OF_PILE = 4
STRETCHES_BEFORE_PILE = 10
# If more leave after the pile than this, it is some other day than that of closing.
MAX_LATER_PER_ROW_OF_PILE = 0.25
# A status by which the whole pile is alive gains up to this fit.
FIT_OF_LIVING_PILE = 0.4
# The patients diagnosed last are near the closing day whether they live or die, and are left out.
SHARE_DIAGNOSED_TOO_LATE = 0.15
# A code is of the living if most who have it were followed for this share of the time to closing.
MIN_SHARE_FOLLOWED = 0.85
# A date of death is in no more than this share of the rows.
MAX_SHARE_DEAD = 0.98
# The closing day is no later than the last death by this many days, plus the span of the last ten.
MAX_DAYS_WITHOUT_DEATH = 60
LAST_DEATHS = 10


@dataclass(frozen=True, eq=False)
class Ending:
    """One way to end follow-up: by an exit date, by a time, or by a date of death."""

    diagnosis: Reading
    exit_date: Reading | None = None
    follow_up: Reading | None = None
    # Whoever has this date leaves on it. The others leave on the exit date, or else at closing.
    death_date: Reading | None = None

    @property
    def readings(self) -> dict[str, Reading]:
        """The readings that it uses besides the diagnosis, by their roles."""
        roles = ("exit_date", "follow_up", "death_date")
        return {role: getattr(self, role) for role in roles if getattr(self, role)}

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns of those readings."""
        return tuple(name for reading in self.readings.values() for name in reading.names)

    @property
    def is_by_death_alone(self) -> bool:
        """Whether the file has no date or time for the living."""
        return not self.exit_date and not self.follow_up

    @property
    def name_match(self) -> NameMatch:
        """How well the names of its columns suit their roles."""
        return min(name_match(reading.columns[0], role) for role, reading in self.readings.items())

    @cached_property
    def exits(self) -> Reading:
        """The day on which each patient leaves."""
        if self.follow_up:
            return self.follow_up.plus(self.diagnosis)
        if not self.death_date:
            assert self.exit_date
            return self.exit_date
        deaths = self.death_date
        last_day = np.nanmax(np.append(deaths.high, self.diagnosis.low))
        low, high = (self.exit_date.low, self.exit_date.high) if self.exit_date else (last_day,) * 2
        return replace(
            deaths,
            low=np.where(deaths.is_known, deaths.low, low),
            high=np.where(deaths.is_known, deaths.high, high),
        )

    @cached_property
    def duration(self) -> Reading:
        """The time for which each patient is followed."""
        return self.follow_up or self.exits.minus(self.diagnosis)

    @cached_property
    def share_possible(self) -> float:
        """How far the times are known and possible, from 0 to 1."""
        duration = self.duration
        if not duration.quantile(0.05) <= MAX_SHORT_FOLLOW_UP:
            return 0.0
        is_impossible = (duration.high < 0) | (duration.low > MAX_FOLLOW_UP)
        return max(duration.share_known - WEIGHT_OF_IMPOSSIBLE * float(is_impossible.mean()), 0.0)

    @cached_property
    def _closing_days(self) -> tuple[float, float]:
        """The first and the last day of the stretch in which most of the late exits lie."""
        exits = self.exits
        days = exits.in_order
        blur = np.nanmedian(exits.high - exits.low) + MAX_DAYS_APART
        late_days = days[len(days) * 3 // 4 :]
        counts = np.searchsorted(days, late_days, "right") - np.searchsorted(days, late_days - blur)
        last_day = late_days[np.argmax(counts)]
        if counts.max() < MIN_SHARE_AT_CLOSING * len(days):
            last_day = exits.quantile(LATE_QUANTILE)
        return last_day - blur, last_day

    @property
    def closing_day(self) -> float:
        """The day on which follow-up closed."""
        return sum(self._closing_days) / 2

    @cached_property
    def is_at_closing(self) -> Mask:
        """By row, whether the patient leaves on the closing day."""
        first_day, last_day = self._closing_days
        return (self.exits.middle >= first_day) & (self.exits.middle <= last_day)

    @cached_property
    def has_pile(self) -> bool:
        """Whether far more patients leave on the closing day than in the days before it."""
        first_day, last_day = self._closing_days
        start = first_day - STRETCHES_BEFORE_PILE * (last_day - first_day)
        rows_before = np.sum((self.exits.middle >= start) & (self.exits.middle < first_day))
        least_rows = MIN_HEIGHT_OF_PILE * rows_before / STRETCHES_BEFORE_PILE
        return bool(self.is_at_closing.sum() >= max(least_rows, MIN_ROWS_OF_PILE))

    @cached_property
    def is_telling(self) -> Mask:
        """By row, whether the diagnosis is early enough for the exit to tell dead from living."""
        latest = min(self.diagnosis.quantile(1 - SHARE_DIAGNOSED_TOO_LATE), self._closing_days[0])
        return (self.diagnosis.middle <= latest) & self.duration.is_known

    @cached_property
    def share_followed(self) -> Floats:
        """By row, the share of the time from diagnosis to closing that the patient was followed."""
        time_to_closing = np.nan_to_num(self.closing_day - self.diagnosis.middle)
        share = ratio(np.nan_to_num(self.duration.middle), time_to_closing)
        return np.where(self.is_at_closing, 1.0, np.clip(share, 0, 1))

    @property
    def reach(self) -> Floats:
        """By row, how near the patient comes to the closing day, from 0 to 1."""
        return (self.share_followed + self.is_at_closing) / 2

    def deaths_go_on_until_closing(self, is_dead: Mask) -> bool:
        """Return whether the last deaths are about as late as the closing day."""
        last_deaths = np.sort(self.exits.high[is_dead & self.exits.is_known])[-LAST_DEATHS:]
        if not len(last_deaths):
            return False
        gap = self._closing_days[0] - last_deaths[-1]
        return bool(gap <= MAX_DAYS_WITHOUT_DEATH + np.ptp(last_deaths))


@dataclass(frozen=True, eq=False)
class Outcome:
    """An ending with a vital status, and how well the two hang together."""

    ending: Ending
    # This is None if the date of death shows who is dead, or if nothing does.
    status: ColumnProfile | None
    is_dead: Mask
    fit: float

    @property
    def living_pile_up(self) -> bool:
        """Whether most of the living leave on the closing day, and few after it."""
        ending = self.ending
        at_closing = ending.is_at_closing[~self.is_dead & ending.is_telling]
        is_later = (ending.exits.middle > ending.closing_day) & ~ending.is_at_closing
        are_few_later = is_later.sum() <= MAX_LATER_PER_ROW_OF_PILE * ending.is_at_closing.sum()
        return bool(at_closing.sum() >= len(at_closing) / 2 and are_few_later)


class StatusColumns:
    """The columns that could be the vital status, arranged so that all are scored at once."""

    def __init__(self, columns: Sequence[ColumnProfile]) -> None:
        self.columns = [
            column
            for column in columns
            if 1 <= column.distinct_count <= MAX_STATUS_CODES or name_match(column, "status")
        ]
        # A blank counts as a code, since some files leave the status of the living empty.
        codes = [np.minimum(column.level_numbers + 1, MAX_STATUS_CODES) for column in self.columns]
        # [column, row]
        self._codes = np.array(codes, dtype=int).reshape(len(codes), len(columns[0].has_value))
        self._codes += (MAX_STATUS_CODES + 1) * np.arange(len(codes))[:, None]
        # A column with many blanks is rather the cause of death, or some other fact of the dead.
        self._fullness = np.array([0.75 + column.has_value.mean() / 4 for column in self.columns])
        # A column such as "death_dt" has a name that suits, but values that are no codes.
        for number, column in enumerate(self.columns):
            if column.distinct_count > max(MAX_STATUS_CODES, column.has_value.sum() / 2):
                self._fullness[number] = 0

    def following_from(self, diagnosis: Reading) -> list[ColumnProfile]:
        """Return the columns that mostly tell when the diagnosis was, such as a year's batch.

        Late diagnoses are near the closing day, so such a column could pass for the status.
        """
        if not diagnosis.share_known or not self.columns:
            return []
        days = diagnosis.middle[diagnosis.is_known]
        days = days - days.mean()
        counts = self._counts(diagnosis.is_known).astype(float)
        codes = self._codes[:, diagnosis.is_known].ravel()
        sums = np.bincount(codes, np.tile(days, len(self.columns)), len(counts)).astype(float)
        explained = ratio(sums**2, counts).reshape(len(self.columns), -1).sum(axis=1)
        is_following = explained > MAX_SHARE_OF_DIAGNOSIS_EXPLAINED * np.sum(days**2)
        return [
            column
            for column in compress(self.columns, is_following)
            if not name_match(column, "status")
        ]

    def living(self, seems_alive: Mask, is_telling: Mask) -> Mask:
        """Return [column, row], whether most of the telling rows with that code seem alive."""
        return (self._counts(is_telling & seems_alive) > self._counts(is_telling) / 2)[self._codes]

    def commonest_in(self, rows: Mask) -> Mask:
        """Return [column, row], whether the row has the code that is commonest in these rows."""
        counts = self._counts(rows).reshape(len(self.columns), MAX_STATUS_CODES + 1)
        return self._codes % (MAX_STATUS_CODES + 1) == counts.argmax(axis=1)[:, None]

    def _counts(self, rows: Mask) -> Integers:
        """Return how many of these rows have each code, for one column after another."""
        size = (MAX_STATUS_CODES + 1) * len(self.columns)
        return np.bincount(self._codes[:, rows].ravel(), minlength=size)

    def outcomes(self, ending: Ending) -> Iterator[Outcome]:
        """Yield the ending with each column as its status, and with its date of death as one."""
        if not ending.share_possible or not ending.is_telling.any():
            nobody = np.zeros(self._codes.shape[1], dtype=bool)
            yield from (Outcome(ending, column, nobody, 0.0) for column in [*self.columns, None])
            return
        if ending.death_date:
            is_dead = ending.death_date.is_known
            fit = _fit_of_death_date(ending, is_dead) * ending.share_possible
            yield Outcome(ending, None, is_dead, fit)
            living = self.living(~is_dead, np.ones_like(is_dead))
            fits = fit * _correlations(living, (~is_dead).astype(float))
        else:
            yield Outcome(ending, None, ~ending.is_at_closing, 0.0)
            living = self.living(ending.share_followed >= MIN_SHARE_FOLLOWED, ending.is_telling)
            if ending.has_pile:
                living |= self.commonest_in(ending.is_at_closing)
            fits = _fits_to_reach(ending, living) * ending.share_possible
        for column, is_alive, fit in zip(self.columns, living, fits * self._fullness, strict=True):
            yield Outcome(ending, column, ~is_alive, float(fit))


def _fits_to_reach(ending: Ending, living: Mask) -> Floats:
    """Return how well each status explains who reaches closing. `living` is [status, row]."""
    telling = living[:, ending.is_telling]
    reach = ending.reach[ending.is_telling]
    mean_reach_of_living = ratio(telling @ reach, telling.sum(axis=1).astype(float))
    # The square keeps it from counting for an ending that its deaths come sooner.
    fits = _correlations(telling, reach**2) * mean_reach_of_living
    if not ending.has_pile:
        return fits
    # The deaths in the pile are compared with those that chance would put there. One is added, so
    # that a code which few patients have gains nothing by missing a small pile.
    deaths_in_pile = np.sum(~living & ending.is_at_closing, axis=1)
    expected_deaths = np.mean(~living, axis=1) * ending.is_at_closing.sum()
    purity = np.maximum(1 - (deaths_in_pile + 1) / (expected_deaths + 1), 0)
    return np.maximum(fits, FIT_OF_LIVING_PILE * purity**2 + fits / 2)


def _correlations(living: Mask, values: Floats) -> Floats:
    """Return the correlation of the values with each status. `living` is [status, row]."""
    share_living = living.mean(axis=1)
    covariances = living @ (values - values.mean()) / len(values)
    return np.maximum(
        ratio(covariances, np.sqrt(share_living * (1 - share_living) * values.var())), 0
    )


def _fit_of_death_date(ending: Ending, is_dead: Mask) -> float:
    """Return how well an ending fits if its date of death says who is dead."""
    if ending.exit_date:
        if not ending.deaths_go_on_until_closing(is_dead):
            return 0.0
        return float(_fits_to_reach(ending, ~is_dead[None])[0])
    # Nothing shows when the living leave, so any date that some patients lack would fit. But
    # deaths go on for years, unlike operations, and are commoner than emigrations.
    share_followed = ending.share_followed[is_dead & ending.is_telling]
    if not len(share_followed):
        return 0.0
    # This is 1 if one in twenty of the dates is at least half way from diagnosis to closing.
    goes_on_for_years = min(2 * np.quantile(share_followed, 0.95), 1)
    return float(goes_on_for_years * (FIT_OF_DEATHS_ALONE + FOR_BEING_COMMON * is_dead.mean()))


def possible_endings(
    diagnosis: Reading, dates: Sequence[Reading], durations: Sequence[Reading]
) -> Iterator[Ending]:
    """Yield each ending that has a date or a time for the living."""
    dates = [reading for reading in dates if can_be_in_one_file(reading, diagnosis)]
    death_dates = [ending.death_date for ending in endings_by_death_alone(diagnosis, dates)]
    for exit_date in dates:
        if exit_date.agrees_with(diagnosis) and not name_match(exit_date.columns[0], "exit_date"):
            # This is the diagnosis again, such as its year.
            continue
        yield Ending(diagnosis, exit_date)
        for death_date in filter(None, death_dates):
            if not exit_date.parts and can_be_in_one_file(exit_date, death_date):
                yield Ending(diagnosis, exit_date, death_date=death_date)
    for duration in durations:
        if not duration.shares_column_with(diagnosis):
            yield Ending(diagnosis, follow_up=duration)


def endings_by_death_alone(diagnosis: Reading, dates: Sequence[Reading]) -> Iterator[Ending]:
    """Yield an ending for each date that only some patients have, as if it were their death."""
    for reading in dates:
        is_of_some = 0 < reading.share_known <= MAX_SHARE_DEAD
        if is_of_some and not reading.parts and can_be_in_one_file(reading, diagnosis):
            yield Ending(diagnosis, death_date=reading)


def can_be_in_one_file(first: Reading, second: Reading) -> bool:
    """Return whether two dates have different columns, and not different programs' day numbers."""
    programs = {first.unit, second.unit} - {""}
    return len(programs) <= 1 and not first.shares_column_with(second)


class Mortality:
    """Who died, against what their follow-up would lead one to expect."""

    def __init__(self, outcome: Outcome, strata: Integers | None = None) -> None:
        """Expect the same hazard of everyone, times a factor for each value of `strata`."""
        self.is_dead = outcome.is_dead
        days = outcome.ending.duration.middle
        is_known = ~np.isnan(days)
        self._deaths = (outcome.is_dead & is_known).astype(float)
        # This is the Nelson-Aalen cumulative hazard at each patient's exit.
        _, time_number = np.unique(np.nan_to_num(days, nan=-np.inf), return_inverse=True)
        at_risk = np.cumsum(np.bincount(time_number)[::-1])[::-1]
        self._expected = np.cumsum(np.bincount(time_number, self._deaths) / at_risk)[time_number]
        if strata is not None:
            _, stratum = np.unique(strata, return_inverse=True)
            deaths = np.bincount(stratum, self._deaths).astype(float)
            expected = np.bincount(stratum, self._expected).astype(float)
            self._expected *= ratio(deaths, expected)[stratum]

    def relative_hazard(self, rows: Mask) -> float:
        """Return the deaths in these rows over those expected, drawn a little towards 1."""
        return float((self._deaths[rows].sum() + 1) / (self._expected[rows].sum() + 1))

    def trend(self, values: Floats) -> float:
        """Return the log-rank test's z for more deaths at higher values. NaN is left out."""
        is_known = ~np.isnan(values)
        expected = self._expected[is_known]
        if not expected.sum():
            return 0.0
        centred = values[is_known] - np.average(values[is_known], weights=expected)
        variance = np.sum(centred**2 * expected)
        return (
            float(centred @ self._deaths[is_known] / np.sqrt(variance)) if variance > 1e-9 else 0.0
        )
