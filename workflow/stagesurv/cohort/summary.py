"""What reading the case files and the life table found, apart from the tables themselves.

The Snakefile reads these records, so this module must not import pandas.
"""

from collections.abc import Iterable
from typing import Any

from stagesurv.messages import Finding, Message
from stagesurv.settings.base import Record, as_data

# An age band's first age or a calendar year, then its population, deaths and fitted deaths.
FittedCounts = tuple[int, float, float, float]


class LifeTableSpan(Record, frozen=True, kw_only=True):
    """What the life table covers. A stratum is named by its levels, as in "Female, North"."""

    first_age: int
    last_age: int
    first_year: int
    last_year: int
    strata: tuple[str, ...]
    # The strata that no patient is in, and the years that no patient lives through.
    unused_strata: tuple[str, ...] = ()
    unused_years: tuple[int, ...] = ()
    # The years in which some stratum has no rates, and takes an earlier year's.
    filled_years: tuple[int, ...] = ()


class CountsFit(Record, frozen=True, kw_only=True):
    """How one stratum of a smoothed life table fits the population's counts."""

    stratum: str
    # The number of the model's parameters.
    parameters: int
    # From age 50, the rates' root mean square relative error beyond chance.
    misfit: float
    # The first age of the open last group.
    open_from: int | None
    by_age: list[FittedCounts]
    by_year: list[FittedCounts]

    @property
    def deaths(self) -> float:
        """The observed deaths of the stratum."""
        return sum(deaths for _age, _population, deaths, _fitted in self.by_age)


class IngestionSummary(Record, frozen=True, kw_only=True):
    """All that later steps need to know about the case files and the life table."""

    # The number of rows that were read, and of those that were set aside as impossible.
    rows: int
    set_aside: int
    notes: tuple[Message, ...]
    warnings: tuple[Finding, ...] = ()
    # One row for each stratum of the life table and each year that is shown.
    life_expectancy: tuple[dict[str, Any], ...]
    life_table: LifeTableSpan
    # This is given only for a life table that was made from deaths and population.
    counts_fit: tuple[CountsFit, ...] = ()
    # The reasons to which the columns EXCLUDED and CHANGED of the cases refer by number.
    excluded: tuple[Message, ...]
    changed: tuple[Message, ...]
    # Each set of reasons that concern one row together. The column REASONS refers to them.
    reason_sets: tuple[tuple[Message, ...], ...] = ()
    # Whether the ages come from dates of birth or from days, and so give the birthdays.
    has_ages_in_days: bool = False
    # For each variable and level, the other spellings that mean it.
    aliases: dict[str, dict[str, list[str]]]
    levels: dict[str, list[str]] = {}
    # The variables whose levels come from the config, not from the data.
    declared: tuple[str, ...]
    # What cannot be right in the life table. It stops an analysis of those who live through it.
    life_table_errors: tuple[Finding, ...] = ()
    # For a key of the config, the values that fell into its "all the rest". Not for publication.
    remainders: dict[str, list[tuple[str, int]]] = {}
    # The variable that says how a cancer was diagnosed, with its levels that are by microscopy.
    verified: dict[str, tuple[str, ...]] = {}

    def for_edition(self, warnings: Iterable[Finding]) -> dict[str, Any]:
        """Return what edition.json says about the files, with these warnings of the whole run.

        A warning's detail is left out, because it is not for publication.
        """
        # `but` returns a changed copy. Warnings that differed only in their detail become one.
        published_warnings = list(dict.fromkeys(warning.but(detail="") for warning in warnings))
        record: dict[str, Any] = {
            "rows": self.rows,
            "notes": [str(note) for note in self.notes],
            "life_expectancy": self.life_expectancy,
        }
        if self.counts_fit:
            record["counts_fit"] = self.counts_fit
        # Format 1 has the warnings as English text, under the key "doubts".
        record["doubts"] = [_in_format_1(warning) for warning in published_warnings]
        record["warnings"] = published_warnings
        # This gives plain dictionaries and lists, which JSON can hold.
        return as_data(record)


def _in_format_1(warning: Finding) -> dict[str, str]:
    """Return a warning as English text, under the keys that format 1 of edition.json has."""
    return {
        "place": str(warning.place),
        "problem": warning.message.text(),
        "cure": warning.message.hint(),
        "detail": "",
    }
