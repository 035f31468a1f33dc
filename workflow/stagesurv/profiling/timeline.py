"""Finds the date of diagnosis, the end of follow-up, the vital status and the age together.

Each date is tried as the date of diagnosis, with the ending, status and age that suit it best. The
score of that whole assignment decides. The other roles are then chosen for the winning date.

Times are in days. An option's `fit` is higher the better its values suit the role.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.profiling.ages import (
    MIN_FIT_OF_AGES,
    MIN_MEDIAN_AGE,
    SLIGHT_PREFERENCE,
    Age,
    age_at,
    are_same_ages,
    fit_of_age,
    share_within_a_life,
)
from stagesurv.profiling.choice import Choice, NameMatch, Option, choose, name_match, named_for
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.profiling.outcomes import (
    MIN_FIT,
    Ending,
    Mortality,
    Outcome,
    StatusColumns,
    can_be_in_one_file,
    endings_by_death_alone,
    possible_endings,
)
from stagesurv.profiling.readings import (
    MAX_AGE,
    MAX_DAYS_APART,
    MIN_DISTINCT_NUMBERS,
    MIN_SHARE_AGREEING,
    Reading,
    age_readings,
    date_readings,
    duration_readings,
    unit_in_name,
)
from stagesurv.profiling.status import says_dead_and_alive
from stagesurv.reading.timeline import FIRST_REGISTRY_DAY, last_possible_day, year_of

# Options whose fits are closer than this are tied.
MARGIN = 0.09
# A date of diagnosis is in at least this share of the rows.
MIN_SHARE_DIAGNOSED = 0.6
# What is added to the fit of a date of diagnosis. Dates of symptoms and of treatment lie weeks from
# it, and fit the outcome nearly as well. No one of the last three signs is enough to decide.
FOR_HAVING_AN_AGE = 0.2
FOR_STARTING_AT_NEW_YEAR = 0.06
FOR_COMING_FIRST = 0.05
FOR_AGREEING_WITH_OTHER_COLUMNS = 0.05


@dataclass(frozen=True)
class Timeline:
    """The choice for each role of time. Each of the first three holds a whole outcome.

    A choice is None if no column can have the role.
    """

    diagnosis: Choice[Outcome] | None = None
    ending: Choice[Outcome] | None = None
    status: Choice[Outcome] | None = None
    age: Choice[Age] | None = None
    # All the file's dates that are not day numbers, with or without a role.
    written_dates: Sequence[Reading] = ()

    @property
    def outcome(self) -> Outcome | None:
        """The chosen diagnosis, ending and status."""
        choice = self.status or self.ending or self.diagnosis
        return choice.value if choice else None

    @property
    def readings(self) -> dict[str, Reading]:
        """The chosen readings, by their roles under `registry.columns`."""
        readings = {self.age.value.role: self.age.value.reading} if self.age else {}
        if self.outcome:
            readings["diagnosis_date"] = self.outcome.ending.diagnosis
        if self.outcome and self.ending:
            readings |= self.outcome.ending.readings
        return readings

    @property
    def is_complete(self) -> bool:
        """Whether the values bear out a diagnosis, an ending and an age."""
        return all(choice and choice.is_confirmed for choice in (self.ending, self.age))


def find_timeline(columns: Sequence[ColumnProfile], last_year: int | None = None) -> Timeline:
    """Return the choices that make the patients' records hang together best.

    Day numbers fit as well from any first day. They are read so that diagnoses end nearest to
    `last_year`, such as the life table's, or else as late as possible.
    """
    readings = _Readings(columns)
    diagnoses = readings.possible_diagnoses()
    trials = [_Trial(diagnosis, readings, by_death_alone=False) for diagnosis in diagnoses]
    if not any(trial.best_outcome.fit >= MIN_FIT for trial in trials):
        trials = [_Trial(diagnosis, readings, by_death_alone=True) for diagnosis in diagnoses]
    wanted_year = last_year or year_of(last_possible_day())
    trials.sort(key=lambda trial: abs(trial.last_year - wanted_year))

    def agree(first: Outcome, second: Outcome) -> bool:
        return first.ending.diagnosis.agrees_with(second.ending.diagnosis)

    # Of the readings of one column, only the first that fits about as well as any is kept.
    options = [trial.as_option(trials) for trial in trials]
    option_by_names: dict[tuple[str, ...], Option[Outcome]] = {}
    for option in options:
        best_fit_of_column = max(other.fit for other in options if other.names == option.names)
        if option.fit >= best_fit_of_column - MARGIN:
            option_by_names.setdefault(option.names, option)
    least_fit = MIN_FIT + FOR_HAVING_AN_AGE
    if not any(trial.best_outcome.fit >= MIN_FIT for trial in trials):
        least_fit = np.inf
    diagnosis = choose(list(option_by_names.values()), agree, least_fit, MARGIN)
    if not diagnosis:
        return Timeline()

    trial = trials[options.index(diagnosis.chosen)]
    ending = choose(trial.ending_options(), _have_same_times, MIN_FIT, MARGIN)
    status = None
    if ending:
        status = choose(trial.status_options(ending.value.ending), _have_same_dead, MIN_FIT, MARGIN)
    timeline = Timeline(diagnosis, ending, status)
    assert timeline.outcome
    age = choose(trial.age_options(timeline.outcome), are_same_ages, MIN_FIT_OF_AGES, MARGIN)
    written_dates = [date for date in readings.dates if not date.unit]
    return replace(timeline, age=age, written_dates=written_dates)


def _have_same_times(first: Outcome, second: Outcome) -> bool:
    return first.ending.duration.agrees_with(second.ending.duration)


def _have_same_dead(first: Outcome, second: Outcome) -> bool:
    return bool(first.fit and second.fit) and np.array_equal(first.is_dead, second.is_dead)


class _Readings:
    """All the readings of a file's columns, which are made once for every trial."""

    def __init__(self, columns: Sequence[ColumnProfile]) -> None:
        self.columns = columns
        self.dates = date_readings(columns)
        in_dates = [
            column for reading in self.dates if not reading.unit for column in reading.columns
        ]
        self._others = [column for column in columns if column not in in_dates]
        self.durations = [
            reading for column in self._others for reading in duration_readings(column)
        ]
        ages = [reading for column in self._others for reading in age_readings(column)]
        self.ages = [reading for reading in ages if share_within_a_life(reading)]
        self.statuses = StatusColumns(columns)

    def only_named(self, role: str, readings: Sequence[Reading]) -> list[Reading]:
        """Return an empty reading of each column that is named for a role, but cannot be read."""
        read_columns = [column for reading in readings for column in reading.columns]
        # A name such as "status" suits a date too, but a column with a few codes is none.
        statuses = [
            column
            for column in named_for(self._others, "status")
            if 1 < column.distinct_count < MIN_DISTINCT_NUMBERS
        ]
        return [
            Reading.unreadable(column)
            for column in named_for(self._others, role)
            if column not in read_columns + statuses and column.has_value.any()
        ]

    def possible_diagnoses(self) -> list[Reading]:
        """Return the dates that most patients have, in the years in which there were registries."""
        dates = [
            reading
            for reading in self.dates
            if reading.share_known >= MIN_SHARE_DIAGNOSED
            and reading.quantile(0.05) >= FIRST_REGISTRY_DAY
        ]
        return dates + self.only_named("diagnosis_date", dates)


class _Trial:
    """One date tried as the date of diagnosis."""

    def __init__(self, diagnosis: Reading, readings: _Readings, by_death_alone: bool) -> None:
        """Score every outcome. With `by_death_alone`, the living need have no date or time."""
        self.diagnosis = diagnosis
        self.readings = readings
        self.last_year = year_of(diagnosis.quantile(0.99)) if diagnosis.share_known else 0
        dates = readings.dates + readings.only_named("exit_date", readings.dates)
        durations = readings.durations + readings.only_named("follow_up", readings.durations)
        endings = list(possible_endings(diagnosis, dates, durations))
        if by_death_alone:
            endings += endings_by_death_alone(diagnosis, dates)
        no_statuses = (*diagnosis.columns, *readings.statuses.following_from(diagnosis))
        # For each ending, its outcome with each status.
        self._outcomes = {
            ending: [
                _unless_apart_from_death(outcome, dates)
                for outcome in readings.statuses.outcomes(ending)
                if outcome.status not in ending.exits.columns + no_statuses
            ]
            for ending in endings
            if ending.name_match or (ending.share_possible and _ends_by_today(ending))
        }

    def _best_outcome_of(self, ending: Ending) -> Outcome:
        return max(self._outcomes[ending], key=lambda outcome: outcome.fit)

    @cached_property
    def best_outcome(self) -> Outcome:
        """The outcome that fits best. If there is none, everyone leaves at diagnosis."""
        nobody = np.zeros(len(self.diagnosis.low), dtype=bool)
        no_outcome = Outcome(Ending(self.diagnosis, self.diagnosis), None, nobody, 0.0)
        outcomes = map(self._best_outcome_of, self._outcomes)
        return max(outcomes, key=lambda outcome: outcome.fit, default=no_outcome)

    def as_option(self, trials: Sequence["_Trial"]) -> Option[Outcome]:
        """Return the date as an option for the diagnosis, with the fit of the whole assignment."""
        diagnosis = self.diagnosis
        fit = self._fit_of_outcome(trials)
        if any(ending.share_possible for ending in self._outcomes):
            fit += self._fit_of_other_signs()
        match = name_match(diagnosis.columns[0], "diagnosis_date")
        return Option(
            self.best_outcome, diagnosis.names, fit, match, diagnosis.width, diagnosis.share_known
        )

    def _fit_of_outcome(self, trials: Sequence["_Trial"]) -> float:
        """Return how far the best outcome speaks for this date of diagnosis.

        A time of follow-up makes the living pile up only from the true diagnosis. Exit dates pile
        up from any, so all the `trials` with those dates get one fit, less their impossible rows.
        """
        ending = self.best_outcome.ending
        if not self.best_outcome.fit or ending.follow_up:
            return self.best_outcome.fit
        outcomes = [trial.best_outcome for trial in trials]
        best_fit = max(outcome.fit for outcome in outcomes if outcome.ending.names == ending.names)
        return ending.share_possible * best_fit

    def _fit_of_other_signs(self) -> float:
        """Return the sum of what the signs of a date of diagnosis add, besides the outcome."""
        options = self.age_options(self.best_outcome)
        ages = [option.value for option in options if option.fit >= MIN_FIT_OF_AGES]
        fit = FOR_HAVING_AN_AGE if ages else 0.0
        if self._is_borne_out(ages):
            fit += FOR_AGREEING_WITH_OTHER_COLUMNS
        if self._comes_first(ages):
            fit += FOR_COMING_FIRST
        if _starts_at_new_year(self.diagnosis):
            fit += FOR_STARTING_AT_NEW_YEAR
        return fit

    def _is_borne_out(self, ages: Sequence[Age]) -> bool:
        """Return whether other columns give this date too: its year, an age, or a follow-up."""
        births = [age for age in ages if age.role == "birth_date"]
        numbers = [age for age in ages if age.role == "age"]
        if any(are_same_ages(birth, number) for birth in births for number in numbers):
            return True
        dates = [
            date for date in self.readings.dates if not date.shares_column_with(self.diagnosis)
        ]
        if any(date.parts and date.agrees_with(self.diagnosis) for date in dates):
            return True
        best_ending = self.best_outcome.ending
        return any(
            bool(ending.follow_up) != bool(best_ending.follow_up)
            and ending.duration.agrees_with(best_ending.duration)
            for ending in self._outcomes
        )

    def _comes_first(self, ages: Sequence[Age]) -> bool:
        """Return whether no other date that most patients have, but their birth, is earlier."""
        births = [
            age.reading.names for age in ages if age.at_diagnosis.quantile(0.5) > MIN_MEDIAN_AGE
        ]
        return not any(
            self.diagnosis.minus(date).quantile(0.5) > 0
            for date in self.readings.dates
            if date.share_known >= MIN_SHARE_DIAGNOSED
            and date.unit in (self.diagnosis.unit, "")
            and date.names not in births
            and not date.agrees_with(self.diagnosis)
        )

    def ending_options(self) -> list[Option[Outcome]]:
        """Return each ending with its best status."""
        options = []
        for ending in self._outcomes:
            outcome = self._best_outcome_of(ending)
            duration = ending.duration
            fit = outcome.fit + SLIGHT_PREFERENCE * _preference_for(ending)
            # Of endings that say the same, the most exact is taken. After that, a date goes before
            # a time, a full status before one with blanks, and one column before two.
            coarseness = duration.width + len(ending.readings) / 10
            if ending.follow_up:
                coarseness += 1
            if outcome.status:
                coarseness += 1 - outcome.status.has_value.mean()
            share_known = (ending.follow_up or ending.exits).share_known
            options.append(
                Option(outcome, ending.names, fit, ending.name_match, coarseness, share_known)
            )
        return options

    def status_options(self, ending: Ending) -> list[Option[Outcome]]:
        """Return each status for an ending. Its date of death is one, if it has such a date."""
        options = []
        for outcome in self._outcomes[ending]:
            if column := outcome.status:
                match = name_match(column, "status")
                if says_dead_and_alive(column):
                    match = NameMatch.USUAL
                # Of a status and a cause of death that agree, the status is the simpler.
                coarseness = column.distinct_count + 100 * (1 - column.has_value.mean())
                if match or outcome.fit:
                    options.append(Option(outcome, (column.name,), outcome.fit, match, coarseness))
            elif ending.death_date:
                # It comes after a status that every row has, but before one with many blanks.
                options.append(Option(outcome, ending.death_date.names, outcome.fit, coarseness=15))
        return options

    def age_options(self, outcome: Outcome) -> list[Option[Age]]:
        """Return each date of birth and each column of ages that could give the age."""
        readings = self.readings
        births = [date for date in readings.dates if can_be_in_one_file(date, self.diagnosis)]
        if not (self.diagnosis.unit or self.diagnosis.parts):
            # Beside a date that is written out, a count of days is an age rather than a birth date.
            births = [
                date
                for date in births
                if not date.unit or name_match(date.columns[0], "birth_date")
            ]
        births += readings.only_named("birth_date", readings.dates)
        numbers = readings.ages + readings.only_named("age", readings.ages)
        ages = [Age("birth_date", birth, age_at(self.diagnosis, birth)) for birth in births]
        ages += [Age("age", reading, reading) for reading in numbers]
        used_names = {*self.diagnosis.names, *outcome.ending.names}
        if outcome.status:
            used_names.add(outcome.status.name)
        ages = [age for age in ages if used_names.isdisjoint(age.reading.names)]

        possible_ages = [age for age in ages if share_within_a_life(age.at_diagnosis)]
        mortality = Mortality(outcome)
        options = []
        for age in ages:
            fit = 0.0
            if age in possible_ages:
                others = [
                    other
                    for other in possible_ages
                    if not other.reading.shares_column_with(age.reading)
                ]
                fit = fit_of_age(age, others, outcome.ending.duration, mortality)
            match = name_match(age.reading.columns[0], age.role)
            years = age.at_diagnosis
            # A birth date is kept before an age that is as exact, and that before a capped one.
            coarseness = years.width
            if age.role == "age":
                coarseness += 2 - min(age.highest / (MAX_AGE * DAYS_PER_YEAR), 1)
            if fit or match:
                options.append(
                    Option(age, age.reading.names, fit, match, coarseness, years.share_known)
                )
        return options


def _unless_apart_from_death(outcome: Outcome, dates: Sequence[Reading]) -> Outcome:
    """Return the outcome, or one that does not fit if its exits do not end follow-up.

    The living do not pile up on such dates, which differ from a date that only the dead have. Later
    ones are a clerk's. Earlier ones are visits: since deaths are learnt of without a visit, to
    censor the living at their last one would make survival too low.
    """
    ending = outcome.ending
    if outcome.fit < MIN_FIT or not ending.exit_date or outcome.living_pile_up:
        return outcome
    for date in dates:
        share_agreeing = np.mean(date.is_known == outcome.is_dead)
        is_of_the_dead = date is ending.death_date or share_agreeing >= MIN_SHARE_AGREEING
        if not is_of_the_dead or not can_be_in_one_file(date, ending.exit_date):
            continue
        days_after_death = ending.exit_date.minus(date)
        is_visit = days_after_death.quantile(0.75) < -MAX_DAYS_APART and not ending.has_pile
        is_named = name_match(ending.exit_date.columns[0], "exit_date") is NameMatch.USUAL
        if days_after_death.quantile(0.25) > MAX_DAYS_APART or (is_visit and not is_named):
            return replace(outcome, fit=0.0)
    return outcome


def _ends_by_today(ending: Ending) -> bool:
    return ending.exits.quantile(0.95) <= last_possible_day() + DAYS_PER_YEAR


def _preference_for(ending: Ending) -> float:
    """Return a small number that orders endings which fit equally well. Higher is better."""
    if not ending.share_possible:
        return 0.0
    # More patients reach the closing day alive than free of recurrence.
    preference = 2 * ending.is_at_closing.mean()
    # Of two dates that the same patients reach it by, the later may be when the record was changed.
    preference -= ending.share_followed.mean()
    if ending.exit_date and ending.death_date:
        # A date of death adds something if it comes after the last contact.
        is_later = ending.death_date.low > ending.exit_date.high
        preference += is_later.sum() / ending.death_date.is_known.sum()
    if ending.follow_up and ending.follow_up.unit == unit_in_name(ending.follow_up.columns[0]):
        preference += 1
    return float(preference)


def _starts_at_new_year(dates: Reading) -> bool:
    """Return whether the dates start on about 1 January.

    Registries export whole years of diagnosis. Other dates start some weeks earlier or later.
    """
    first_day = float(np.nanmin(dates.low))
    # By chance, a gap of this many days without a patient is rare.
    longest_gap = 6 * (np.nanmax(dates.high) - first_day) / dates.is_known.sum() + 3
    new_year = np.datetime64(f"{year_of(first_day)}-01-01").astype(float)
    return bool(first_day - new_year <= longest_gap)
