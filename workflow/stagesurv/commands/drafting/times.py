"""Draft the lines that say where the ages, the follow-up and the dates are, and how to read them.

A role is what a column is used for, such as `age` or `exit_date`. A "check" is the text of a CHECK
comment, which tells the user what to settle. `yaml_line` takes the depth of indentation, the key,
its value and any check. PLACEHOLDER is the word that the user must replace.
"""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.commands.choice_text import checks_of_choice, compare_ages, compare_outcomes
from stagesurv.commands.drafting.case_files import CaseFiles
from stagesurv.commands.drafting.lines import yaml_line
from stagesurv.errors import InputError
from stagesurv.messages import Finding
from stagesurv.messages.case_decoding import (
    DATE_DIGITS_NEED_ORDER,
    DATE_ORDER_UNKNOWN,
    DATES_ARE_DAY_NUMBERS,
    PARTIAL_DATES_NOT_ALLOWED,
    TWO_DIGIT_YEARS,
)
from stagesurv.profiling.ages import Age
from stagesurv.profiling.choice import Choice, NameMatch
from stagesurv.profiling.outcomes import LAST_DEATHS
from stagesurv.profiling.readings import AGE_GROUPS, Reading, have_same_stem, unit_in_name
from stagesurv.profiling.timeline import Timeline
from stagesurv.reading.date_text import DAY_ZERO
from stagesurv.reading.dates import ORDERS, PROGRAMS, read_dates
from stagesurv.reading.numbers import read_numbers
from stagesurv.reading.table import Request
from stagesurv.reading.timeline import last_possible_day, year_of
from stagesurv.settings.registry import Dates
from stagesurv.settings.schema import PLACEHOLDER

DATE_ROLES = ("birth_date", "diagnosis_date", "exit_date", "death_date")
DURATION_ROLES = ("age", "follow_up")
# Whole "ages" up to this may be the numbers of five-year age groups.
HIGHEST_AGE_GROUP_CODE = 21
# No follow-up has more months than this.
MAX_MONTHS_OF_FOLLOW_UP = 1200
# Diagnoses are from 1970 or later in most files, and few are before 1940.
MIN_RECENT_DAY = 0
MIN_DAY_OF_DIAGNOSIS = np.datetime64("1940-01-01").astype(float)
# The order of a date's parts is guessed if every other spreads the dates this many times as far.
MIN_FACTOR_OF_SPANS = 2
# Follow-up did not go on through a time without deaths in which more than this many were due.
MAX_DEATHS_LACKING = 5
# For each error of the reader of dates, the key under `registry.dates` that would mend it.
KEY_THAT_MENDS = {
    DATE_ORDER_UNKNOWN: "order",
    DATE_DIGITS_NEED_ORDER: "order",
    DATES_ARE_DAY_NUMBERS: "day_numbers",
    TWO_DIGIT_YEARS: "two_digit_years_until",
    PARTIAL_DATES_NOT_ALLOWED: "partial",
}
# Where the draft leaves one of those keys to the user, it reads on with this value. That shows
# which other keys are needed.
TRIAL_VALUES = {"order": "dmy", "day_numbers": "stata"}


class KeyGuess(NamedTuple):
    """The value that the draft gives a key, and what the user must settle about it."""

    value: str | int
    check: str = ""


def time_column_lines(timeline: Timeline, files: CaseFiles) -> Iterator[str]:
    """Yield the lines under `registry.columns` for the age, the diagnosis and the ending."""
    readings = timeline.readings

    def line(role: str, checks: list[str]) -> str:
        reading = readings[role]
        checks = [*checks, *_checks_of_parts(reading), *files.checks_of_names(*reading.columns)]
        names = [files.name_in_config(column) for column in reading.columns]
        value = dict(zip(reading.parts, names, strict=True)) if reading.parts else names[0]
        return yaml_line(2, role, value, "; ".join(checks))

    def placeholder(*roles: str) -> str:
        return yaml_line(2, roles[0], PLACEHOLDER, f"no column found for {' or '.join(roles)}")

    if timeline.age:
        checks = checks_of_choice(timeline.age, compare_ages) or _checks_of_age(timeline.age)
        yield line(timeline.age.value.role, checks)
    else:
        yield placeholder("birth_date", "age")
    if timeline.diagnosis:
        checks = checks_of_choice(timeline.diagnosis, compare_outcomes)
        yield line("diagnosis_date", checks or checks_of_coarse_ending(timeline))
    else:
        yield placeholder("diagnosis_date")
    if not timeline.ending:
        yield placeholder("exit_date", "follow_up")
        return
    checks = (
        checks_of_choice(timeline.ending, compare_outcomes)
        or checks_of_coarse_ending(timeline)
        or _checks_of_ending(timeline)
    )
    for role in timeline.ending.value.ending.readings:
        yield line(role, checks)


def _checks_of_parts(dates: Reading) -> list[str]:
    """Return a check if only their places tie the columns of a date together."""
    year, *others = dates.columns
    if all(have_same_stem(year, column) for column in others):
        return []
    return [f"{' and '.join(dates.names[1:])} is taken to belong to {year.name}"]


def _checks_of_age(choice: Choice[Age]) -> list[str]:
    """Return a check if neither its name nor a second column shows when the age was taken."""
    is_borne_out = choice.name_match is NameMatch.USUAL or len(choice.equivalents) > 1
    if is_borne_out or choice.value.role == "birth_date":
        return []
    return [f"is {choice.chosen.label} the age at diagnosis, and not at a later time?"]


def checks_of_coarse_ending(timeline: Timeline) -> list[str]:
    """Return a check for the diagnosis, the ending and the status, if they rest on whole years.

    Those three are chosen together, because with them the living end on one day. With whole years,
    a column of any small numbers can seem to do that, so only a name can bear the choice out.
    """
    if not timeline.ending or timeline.ending.name_match is NameMatch.USUAL:
        return []
    if timeline.ending.value.ending.duration.width < DAYS_PER_YEAR / 2:
        return []
    label = timeline.ending.chosen.label
    return [f"this rests on {label} as the end of follow-up, which whole years cannot bear out"]


def _checks_of_ending(timeline: Timeline) -> list[str]:
    """Return a check if the ending has no rival, but lacks the signs of a true one."""
    assert timeline.ending and timeline.outcome
    ending = timeline.outcome.ending
    if timeline.ending.name_match is NameMatch.USUAL or not timeline.ending.is_confirmed:
        return []
    label = timeline.ending.chosen.label
    if ending.is_by_death_alone:
        return [f"{label} is taken as the date of death, since only some patients have it"]
    exits, deaths = ending.exit_date, ending.death_date
    if exits and deaths and exits.minus(deaths).quantile(0.5) > 0:
        # A date on which records were changed may pile up too, but tells nothing of the living.
        return [f"{exits.names[0]} is after the deaths; were the living known alive on it?"]
    if not timeline.outcome.living_pile_up:
        return [f"the living do not end on one day; is {label} when they were last known alive?"]
    if not ending.deaths_go_on_until_closing(timeline.outcome.is_dead):
        return [f"the deaths stop before the living end; is {label} the end of follow-up?"]
    return []


def living_exit_lines(timeline: Timeline) -> Iterator[str]:
    """Yield the rule that ends the follow-up of the living, if they have no date for it.

    Registries close at the end of a quarter. That is the year's last, unless the deaths stop too
    long before it.
    """
    outcome = timeline.outcome
    if not outcome or not outcome.ending.is_by_death_alone:
        return
    ending = outcome.ending
    assert ending.death_date
    latest = pd.Timestamp(np.datetime64(int(np.nanmax(ending.exits.high)), "D"))
    last_deaths = ending.death_date.in_order[-LAST_DEATHS:]
    days_per_death = np.ptp(last_deaths) / len(last_deaths)
    closing_date = latest + pd.offsets.YearEnd(0)
    if (closing_date - latest).days > MAX_DEATHS_LACKING * days_per_death:
        closing_date = latest + pd.offsets.QuarterEnd(0)
    closing_date = min(closing_date, pd.Timestamp(date.today()))
    check = (
        "the living have no exit date, so this follows the last death: did follow-up close then?"
    )
    is_alive = ~outcome.is_dead
    later_dates = [
        dates.names[0]
        for dates in timeline.written_dates
        if np.sum((dates.low > outcome.ending.diagnosis.high)[is_alive]) > is_alive.sum() / 2
    ]
    if later_dates:
        check = (
            "the living are taken as alive until this day, which follows the last death; if they "
            f"are known alive only until {' or '.join(later_dates)}, name that as "
            "columns.exit_date instead, or survival will be too high"
        )
    yield yaml_line(2, "living_exit_date", closing_date.date().isoformat(), check)


def time_coding_lines(timeline: Timeline, files: CaseFiles) -> Iterator[str]:
    """Yield whichever the file needs of the keys `decimal`, `units`, `dates` and `unknown`."""
    readings = timeline.readings
    durations = {role: readings[role] for role in DURATION_ROLES if role in readings}
    for reading in durations.values():
        [column] = reading.columns
        try:
            read_numbers(files.table, column.column, Request(None, "registry"))
        except InputError:
            check = f"is the decimal mark in {column.name} a point or a comma?"
            yield yaml_line(1, "decimal", PLACEHOLDER, check)
            break
    units = {role: _guess_unit(role, timeline) for role in durations}
    for heading, guesses in (("units", units), ("dates", _date_keys(timeline, files))):
        if guesses:
            yield yaml_line(1, heading)
        for key, guess in guesses.items():
            yield yaml_line(2, key, guess.value, guess.check)

    columns = {role: reading.columns[0] for role, reading in durations.items()}
    columns = {role: column for role, column in columns.items() if column.codes_for_unknown}
    if columns:
        yield yaml_line(1, "unknown")
    for role, column in columns.items():
        check = f"taken to mean unknown in {column.name}; such rows are excluded"
        yield yaml_line(2, role, column.codes_for_unknown, check)


def _guess_unit(role: str, timeline: Timeline) -> KeyGuess:
    """Return the unit of the age or of the follow-up. The values go before the column's name."""
    reading = timeline.readings[role]
    [column] = reading.columns
    if reading.unit == AGE_GROUPS:
        is_bare = column.has_whole_numbers
        check = f"{column.name} is taken to have the first age of each group" if is_bare else ""
        return KeyGuess(AGE_GROUPS, check)
    numbers = column.known_numbers
    if not len(numbers):
        return KeyGuess(PLACEHOLDER, f"is {column.name} in days, months or years?")

    extent = f"{column.name} runs from {numbers.min():g} to {numbers.max():g}"
    unit_by_name = unit_in_name(column)
    unit = reading.unit
    if role == "age":
        may_be_groups = column.has_whole_numbers and numbers.max() <= HIGHEST_AGE_GROUP_CODE
        if may_be_groups and not unit_by_name:
            advice = "completed_years if these are children; numbered age groups cannot be used"
            return KeyGuess(PLACEHOLDER, f"{extent}: {advice}")
    elif timeline.ending and not timeline.ending.is_confirmed:
        unit = "days" if np.quantile(numbers, 0.95) > MAX_MONTHS_OF_FOLLOW_UP else ""
    unit = unit or unit_by_name
    if not unit:
        units = "days, months, completed_months, years or completed_years"
        return KeyGuess(PLACEHOLDER, f"{extent}: {units}?")

    check = ""
    if unit_by_name and unit != unit_by_name:
        check = f"{extent}, which fits {unit}, though its name says {unit_by_name}"
    if unit == "days" or not column.has_whole_numbers:
        return KeyGuess(unit, check)
    check = check or (
        f"{column.name} has whole {unit}, taken as rounded down, so a half is added; if they are "
        f"rounded to the nearest, write {unit}"
    )
    return KeyGuess(f"completed_{unit}", check)


def _date_keys(timeline: Timeline, files: CaseFiles) -> dict[str, KeyGuess]:
    """Return the keys under `registry.dates`. Each is guessed when the reader asks for it."""
    readings = [reading for role, reading in timeline.readings.items() if role in DATE_ROLES]
    readings = [reading for reading in readings if not reading.parts]
    columns = [reading.columns[0].column for reading in readings]
    guesses: dict[str, KeyGuess] = {}
    settings = Dates()
    while columns:
        try:
            read_dates(files.table, columns, settings)
            break
        except InputError as error:
            key = _key_that_mends(error)
        if key is None or key in guesses:
            break
        guess = guesses[key] = _guess_date_key(key, readings, files, settings)
        value = TRIAL_VALUES[key] if guess.value == PLACEHOLDER else guess.value
        settings = settings.but(**{key: value})
    return guesses


def _key_that_mends(error: InputError) -> str | None:
    """Return the first key under `registry.dates` that an error of the reader asks for."""
    for problem in error.as_raised:
        if isinstance(problem, Finding) and problem.message.type in KEY_THAT_MENDS:
            return KEY_THAT_MENDS[problem.message.type]
    return None


def _guess_date_key(key: str, dates: list[Reading], files: CaseFiles, settings: Dates) -> KeyGuess:
    """Return the guess for one key under `registry.dates`. `settings` has the keys so far."""
    names = ", ".join(reading.names[0] for reading in dates)
    if key == "two_digit_years_until":
        return KeyGuess(date.today().year, f"the latest year that can occur in {names}")
    if key == "partial":
        check = f"in {names}, a missing day is the 15th and a missing month 1 July"
        return KeyGuess("midpoint", check)
    if key == "day_numbers":
        return _guess_program(dates, names)

    # Dates without separators are read in the order that leaves the fewest of them unread.
    read_counts = dict.fromkeys(ORDERS, 0)
    # For each order, the days between the first and the last date of its shortest column.
    spans = dict.fromkeys(ORDERS, np.inf)
    columns = [reading.columns[0].column for reading in dates]
    settings = settings.but(partial="midpoint", two_digit_years_until=date.today().year)
    for order in ORDERS:
        try:
            ranges = read_dates(files.table, columns, settings.but(order=order))
        except InputError:
            continue
        known_days = [days.first[~np.isnan(days.first)] for days in ranges]
        read_counts[order] = sum(map(len, known_days))
        spans[order] = min(
            (float(np.ptp(days)) for days in known_days if len(days)), default=np.inf
        )
    best_orders = [order for order in ORDERS if read_counts[order] == max(read_counts.values())]
    if len(best_orders) == 1:
        return KeyGuess(best_orders[0])
    # A day that is taken for a two-digit year scatters the dates over decades.
    shortest, *others = sorted(best_orders, key=spans.__getitem__)
    if all(spans[order] > MIN_FACTOR_OF_SPANS * spans[shortest] for order in others):
        return KeyGuess(shortest, f"in any other order, {names} would spread over many more years")
    return KeyGuess(
        PLACEHOLDER, f"nothing shows the order of the parts in {names}: dmy, mdy or ymd?"
    )


def _guess_program(dates: list[Reading], names: str) -> KeyGuess:
    """Return the program whose day numbers the dates were read as, and name any other that fits."""
    day_numbers = [reading for reading in dates if reading.unit]
    if not day_numbers:
        return KeyGuess(PLACEHOLDER, f"{names} have numbers of days: {', '.join(DAY_ZERO)}?")
    # Dates of birth say least about the program, so they are shown only if there are no others.
    shown = next(
        (days for days in day_numbers if days.quantile(0.01) >= MIN_RECENT_DAY), day_numbers[-1]
    )
    first_and_last = np.array([shown.quantile(0.01), shown.quantile(0.99)])
    choices = []
    for program in sorted(PROGRAMS, key=lambda program: program != shown.unit):
        shift = np.datetime64(DAY_ZERO[program]) - np.datetime64(DAY_ZERO[shown.unit])
        first, last = first_and_last + shift.astype(float)
        if program == shown.unit or MIN_DAY_OF_DIAGNOSIS <= first <= last <= last_possible_day():
            choices.append(
                f"{program} puts {shown.names[0]} in {year_of(first)} to {year_of(last)}"
            )
    return KeyGuess(shown.unit, f"{names} count days: {'; '.join(choices)}")
