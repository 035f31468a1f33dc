"""Guess which of a life table's columns hold its values, by their likeness to human mortality.

The values are rates, or probabilities of death or of survival, or counts of deaths and of the
population. The axes are the columns of age, year and sex.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.commands.drafting.life_table_columns import (
    COUNT_NAMES,
    MIN_SHARE_READABLE,
    NameMatch,
    columns_by_sex,
    columns_without,
    first_ages,
    has_word,
    kind_by_name,
    name_match,
    numbers_in,
    settles_kind,
)
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import FEMALE, MALE
from stagesurv.life_tables.matching import MIN_SEX_GAP
from stagesurv.life_tables.reading import VALUE_KINDS
from stagesurv.life_tables.rows import could_define_strata, read_values
from stagesurv.life_tables.units import USUAL_FACTOR, USUAL_PERS, usual_adult_rate
from stagesurv.reading.table import Column, Request, Table

# At these ages, values are compared with the usual death rates.
FIRST_AGE_COMPARED, LAST_AGE_COMPARED = 50, 89
# A death rate and a death probability are within this log ratio of each other at those ages.
MAX_GAP_OF_KINDS = 0.1
# A column of values has more than this many numbers for each cell of text.
MIN_NUMBERS_PER_TEXT = 9
# A rounded rate has no more decimals than this. Computing with it adds a far smaller error.
MAX_DECIMALS_OF_RATES = 10
MAX_ERROR_OF_ARITHMETIC = 1e-14


class AdultValues:
    """A life table's columns of numbers at the ages at which populations die most alike."""

    def __init__(self, table: Table, axes: Mapping[str, Column]) -> None:
        ages = np.full(len(table.rows), np.nan)
        if "age" in axes:
            ages = axes["age"].by_row(first_ages(axes["age"]))
        is_adult = (ages >= FIRST_AGE_COMPARED) & (ages <= LAST_AGE_COMPARED)
        self.usual_rates = usual_adult_rate(ages[is_adult])
        # The numbers by the column's name.
        self.values = {
            column.name: numbers[is_adult]
            for column in columns_without(table.columns, *axes.values())
            if (numbers := numbers_in(table, column)) is not None
        }

    def distance(self, name: str) -> float:
        """Return how far a column is from the usual death rates, in the unit that fits it best."""
        values = self.values.get(name)
        if values is None:
            return np.inf
        readings = [1 - values, *(values / per for per in USUAL_PERS)]
        return min(self._distance_of(rates) for rates in readings)

    def _distance_of(self, rates: Floats) -> float:
        """Return the mean size of the rates' log ratios to the usual ones, or else infinity."""
        is_usable = np.isfinite(rates) & (rates > 0)
        if not len(rates) or is_usable.mean() < MIN_SHARE_READABLE:
            return np.inf
        return float(np.abs(np.log(rates[is_usable] / self.usual_rates[is_usable])).mean())

    def most_like_rates(self) -> list[str]:
        """Return the names of the columns that are like a population's mortality, best first."""
        distances = {name: self.distance(name) for name in self.values}
        names = [name for name, distance in distances.items() if distance < np.log(USUAL_FACTOR)]
        names.sort(key=distances.__getitem__)
        # Beside the probability of death, the rate is the one that is a little larger.
        twins = [name for name in names if abs(self.log_ratio(name, names[0])) < MAX_GAP_OF_KINDS]
        twins.sort(key=lambda name: -np.nanmean(self.values[name]))
        return list(dict.fromkeys([*twins, *names]))

    def log_ratio(self, name: str, other_name: str) -> float:
        """Return the log of the ratio of two columns' means."""
        return float(np.log(np.nanmean(self.values[name]) / np.nanmean(self.values[other_name])))

    def columns_of_sexes(self) -> dict[str, str]:
        """Return the columns of women's and men's rates, if two or three differ as sexes do."""
        names = self.most_like_rates()
        if len(names) not in (2, 3):
            return {}
        names.sort(key=lambda name: np.nanmean(self.values[name]))
        if not MIN_SEX_GAP < self.log_ratio(names[-1], names[0]) < np.log(USUAL_FACTOR):
            return {}
        return {FEMALE: names[0], MALE: names[-1]}

    def counts(self) -> dict[str, str]:
        """Return the columns of deaths and population, if one over the other is like death rates.

        There are none if some column is more like the rates by itself.
        """
        best_names: dict[str, str] = {}
        best_distance = min([np.log(USUAL_FACTOR), *map(self.distance, self.values)])
        if any(np.nanmax(self.values[name]) <= 1 for name in self.most_like_rates()):
            return {}
        for deaths, population in permutations(self.values, 2):
            with np.errstate(divide="ignore", invalid="ignore"):
                distance = self._distance_of(self.values[deaths] / self.values[population])
            if distance < best_distance - MAX_GAP_OF_KINDS:
                best_names, best_distance = {"deaths": deaths, "population": population}, distance
        return best_names


def are_made_from_rounded_rates(values: Floats) -> bool:
    """Return whether the digits show that these are probabilities of death, and not rates.

    Published rates have a few decimals. A probability that was computed from such a rate has many,
    and gives the short number back when either of the usual formulas is undone.
    """
    values = values[(values > 0) & (values < 1)]

    def are_short(numbers: Floats) -> bool:
        errors = np.abs(numbers - numbers.round(MAX_DECIMALS_OF_RATES))
        return bool(np.sum(errors < MAX_ERROR_OF_ARITHMETIC) > len(numbers) / 2)

    possible_rates = (-np.log1p(-values), values / (1 - values / 2))
    return not are_short(values) and any(map(are_short, possible_rates))


def value_columns(table: Table, axes: Sequence[Column], adults: AdultValues) -> list[Column]:
    """Return the possible columns of values, likeliest first. Rates go before probabilities."""
    like_rates = adults.most_like_rates()

    def order(column: Column) -> tuple[float, ...]:
        """Sort by a name that leaves no doubt, then by the values, and then by a possible name."""
        kind, match_as_kind = kind_by_name(column.name)
        best_match = max(match_as_kind, name_match(column.name, "value"))
        by_name = (-best_match, VALUE_KINDS.index(kind))
        if best_match is NameMatch.CERTAIN:
            return 0, *by_name, -len(column.text)
        if column.name in like_rates:
            return 1, *by_name, like_rates.index(column.name)
        return 2, *by_name, -len(column.text)

    candidates = [column for column in table.columns if _may_hold_values(table, column, axes)]
    return sorted(candidates, key=order)


def _may_hold_values(table: Table, column: Column, axes: Sequence[Column]) -> bool:
    """Return whether a column is mostly numbers and no axis or variable, or is named as values."""
    is_axis = any(column is axis for axis in axes)
    with suppress(InputError):
        if not is_axis and not could_define_strata(column):
            values, is_text, _has_flags = read_values(table, column, Request(None, "life_table"))
            return bool(np.isfinite(values).sum() > MIN_NUMBERS_PER_TEXT * is_text.sum())
    # An empty or ambiguous column is still the one that its name says.
    return settles_kind(column.name) or name_match(column.name, "value") is NameMatch.CERTAIN


def count_columns(
    table: Table, axes: Sequence[Column], has_sex_axis: bool
) -> dict[str, str | dict[str, str]]:
    """Return the names of the columns of `deaths` and `population`, or nothing if either is absent.

    Without a column for sex, each may be a pair of columns, by sex. There is also nothing if the
    table has ready rates or probabilities, as those are preferred.
    """
    unused_columns = columns_without(table.columns, *axes)
    if any(settles_kind(column.name) for column in unused_columns):
        return {}
    names: dict[str, str | dict[str, str]] = {}
    for role, pattern in COUNT_NAMES.items():
        candidates = [column for column in unused_columns if has_word(column.name, pattern)]
        if not candidates:
            return {}
        by_sex = {} if has_sex_axis else columns_by_sex(candidates)
        names[role] = {sex: column.name for sex, column in by_sex.items()} or candidates[0].name
        unused_columns = columns_without(unused_columns, *candidates)
    return names
