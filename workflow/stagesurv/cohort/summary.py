"""What ingestion found, apart from the tables themselves."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from stagesurv.errors import Doubt
from stagesurv.settings.base import Record, as_data


class LifeTableSpan(Record, frozen=True, kw_only=True):
    """What the life table covers. A stratum is named by its levels, as in "Female, North"."""

    first_age: int
    last_age: int
    first_year: int
    last_year: int
    strata: tuple[str, ...]
    # Those that no patient is in, or lives through.
    unused_strata: tuple[str, ...] = ()
    unused_years: tuple[int, ...] = ()
    # Those in which some stratum has no rates, and takes an earlier year's.
    filled_years: tuple[int, ...] = ()


class Summary(Record, frozen=True, kw_only=True):
    rows: int
    set_aside: int
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...] = ()
    life_expectancy: tuple[dict[str, Any], ...]
    life_table: LifeTableSpan
    # The reasons that the columns EXCLUDED and CHANGED of the cases number.
    excluded: tuple[str, ...]
    changed: tuple[str, ...]
    # For each variable and level, the other spellings that mean it.
    aliases: dict[str, dict[str, list[str]]]
    levels: dict[str, list[str]] = {}
    # The variables whose levels come from the config, not from the data.
    declared: tuple[str, ...]
    # What cannot be right in the life table. It stops an analysis of those who live through it.
    damage: tuple[str, ...] = ()
    # For a key of the config, the values that fell into its "all the rest". Not for publication.
    remainders: dict[str, list[tuple[str, int]]] = {}

    def for_edition(self, doubts: Iterable[Doubt]) -> dict[str, Any]:
        """What the report says of the files. A doubt's detail is not for publication."""
        own = {key: getattr(self, key) for key in ("rows", "notes", "life_expectancy")}
        published = dict.fromkeys(replace(doubt, detail="") for doubt in doubts)
        return as_data(own | {"doubts": list(published)})
