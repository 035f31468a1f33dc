"""Read a life table, as one row for each stratum, period and band of ages."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.errors import InputError, Problems, listed
from stagesurv.life_tables.bands import (
    STRATUM_AND_PERIOD,
    has_number_or_text,
    with_age_bands,
    with_periods,
)
from stagesurv.life_tables.labels import Level, joined_levels
from stagesurv.life_tables.rows import (
    EXPECTED_AGE,
    TableRows,
    TableSource,
    layout_problems,
    other_row_and_columns,
    place_of,
    read_rows,
)
from stagesurv.messages import Finding, Message
from stagesurv.messages import life_table as messages
from stagesurv.settings.life_table import LifeTableSettings

# What the values can be: death rates, or the probabilities of surviving or dying in a band of ages.
VALUE_KINDS = ("rate", "survival", "death")


@dataclass
class RawLifeTable:
    """A life table as it was read, before its values are checked or turned into rates.

    The columns of `frame` are:
        stratum          the row's position in `strata`
        year, last_year  the calendar years that its value is used for
        age, width       the first age of its band, and the number of ages in it
        last_age         the last age that its label states, or -1
        is_open          whether the band includes all older ages
        value            the number, or NaN
        invalid_text     what its cell holds if that is no number, and else ""
        file, row        where it was read
    """

    settings: LifeTableSettings
    # One of VALUE_KINDS.
    kind: str
    frame: pd.DataFrame
    # Each stratum has a level for each variable in `settings.by`.
    strata: list[tuple[Level, ...]]
    # The file and column of the values, and that column's name.
    place: str | Message
    column: str
    notes: list[Message]

    def stratum_name(self, stratum: int) -> str:
        """Return a stratum's levels as text, such as "Female, North"."""
        return ", ".join(level.name for level in self.strata[stratum]) or "everyone"


def read_life_table(
    settings: LifeTableSettings, source: TableSource, key_of_values: str | None = None
) -> RawLifeTable:
    """Read the life table that the settings describe.

    `key_of_values` is what errors call the key of the column of values, if not its usual name.
    """
    Problems(_setting_problems(settings)).raise_any()
    kind = next(kind for kind in VALUE_KINDS if kind in settings.columns)
    key_of_values = key_of_values or f"life_table.columns.{kind}"
    rows = read_rows(settings, source, kind, settings.by, key_of_values)
    notes = list(rows.notes)
    has_age = rows.frame["age"] >= 0
    if not has_age.all():
        notes.append(messages.AGE_TOTALS_SKIPPED())
    frame = rows.frame[has_age].drop(columns=["text", "age_label"])

    frame, strata = _with_strata(frame, settings, notes)
    frame = with_age_bands(_without_copies(frame, notes))
    _refuse_words_for_lacking_ages(frame, rows.frame[~has_age], settings)
    frame, period_notes = with_periods(_without_empty_years(frame, notes))
    # A few repeated rows are faults of single cells, which are found later. If most rows are
    # repeated, the config probably lacks a column that tells them apart.
    is_repeated = frame.duplicated([*STRATUM_AND_PERIOD, "age"], keep=False)
    if is_repeated.mean() > 0.5:
        raise InputError(_repeated_rows_error(frame[is_repeated], rows, settings))
    notes = [*dict.fromkeys(notes), *period_notes]
    return RawLifeTable(settings, kind, frame, strata, rows.place, rows.column, notes)


def _setting_problems(settings: LifeTableSettings) -> Iterator[str]:
    """Yield what is wrong with the config's keys for the life table, taken together."""
    columns = settings.columns
    if problems := list(layout_problems(settings, VALUE_KINDS, settings.by)):
        yield from problems
        return
    if "age" not in columns and settings.ages_in == "rows":
        yield "life_table.columns: the key 'age' is missing. Add it."
    if "year" not in columns and settings.years_in == "rows":
        yield (
            "life_table.columns: the key 'year' is missing. Add it, or set life_table.years_in if "
            "the years are columns or sheets."
        )
    if sum(kind in columns for kind in VALUE_KINDS) != 1:
        yield "life_table.columns: give exactly one of rate, survival and death."


def _refuse_words_for_lacking_ages(
    frame: pd.DataFrame, skipped_rows: pd.DataFrame, settings: LifeTableSettings
) -> None:
    """Raise an error if the ages have a gap, and a skipped row has a value that may belong there.

    A word in place of an age is otherwise taken for a total, whatever its language.
    """
    ends = frame["age"] + frame["width"]
    has_gap = (~ends.isin(frame["age"]) & (ends < frame["age"].max())).any()
    rows = skipped_rows[skipped_rows["value"].notna()]
    if has_gap and len(rows):
        place = place_of(rows, str(settings.columns.get("age", "age")))
        raise InputError(f"{place}: {rows['age_label'].iloc[0]!r} is no {EXPECTED_AGE}.")


def _with_strata(
    frame: pd.DataFrame, settings: LifeTableSettings, notes: list[Message]
) -> tuple[pd.DataFrame, list[tuple[Level, ...]]]:
    """Replace the columns by0, by1, ... with `stratum`, and return each stratum's levels too.

    Those columns have each row's spellings of the variables in `settings.by`. A note is added to
    `notes` if several spellings are taken as one level.
    """
    stratum = np.zeros(len(frame), dtype=np.int64)
    strata: list[tuple[Level, ...]] = [()]
    for number, name in enumerate(settings.by):
        codes, values = pd.factorize(frame.pop(f"by{number}"))
        level_of = joined_levels(name, values, settings.recode.get(name, {}))
        levels = list(dict.fromkeys(level_of.values()))
        if len(levels) < len(values):
            notes.append(messages.LIFE_TABLE_SPELLINGS_JOINED(name=name))
        level_number = np.array([levels.index(level_of[value]) for value in values])[codes]
        # Each stratum so far is divided by this variable's levels.
        pairs, stratum = np.unique(stratum * len(levels) + level_number, return_inverse=True)
        strata = [(*strata[pair // len(levels)], levels[pair % len(levels)]) for pair in pairs]
    return frame.assign(stratum=stratum), strata


def _without_copies(frame: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """Leave out each row that repeats another exactly."""
    is_copy = frame.duplicated(
        [*STRATUM_AND_PERIOD, "age", "last_age", "is_open", "value", "invalid_text"]
    )
    if (is_copy & frame["value"].notna()).any():
        notes.append(messages.IDENTICAL_RATES_COUNT_ONCE())
    return frame[~is_copy]


def _without_empty_years(frame: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """Leave out a stratum's year or period if none of its rows has a value."""
    has_values = (
        has_number_or_text(frame)
        .groupby([frame[key] for key in STRATUM_AND_PERIOD])
        .transform("any")
    )
    if not has_values.all():
        notes.append(messages.YEARS_WITHOUT_RATES_DROPPED())
    return frame[has_values]


def _repeated_rows_error(
    repeated_rows: pd.DataFrame, rows: TableRows, settings: LifeTableSettings
) -> Finding:
    """Return the error for a table that has most ages and years twice.

    It names two such rows, and the columns that tell them apart.
    """
    first, second = repeated_rows.iloc[0], repeated_rows.iloc[1]
    other_row, columns = other_row_and_columns(rows, settings, first, second)
    place = f"{second['file']}, row {second['row']}"
    if columns:
        message = messages.MOST_RATES_REPEATED_BY_COLUMN(
            other_row=other_row, columns=listed(columns)
        )
        return Finding(place, message)
    return Finding(place, messages.MOST_RATES_REPEATED(other_row=other_row))
