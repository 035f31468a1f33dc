"""What ingestion found, apart from the tables themselves."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from stagesurv.errors import Doubt
from stagesurv.settings.base import Record, as_data


class Summary(Record, frozen=True, kw_only=True):
    rows: int
    set_aside: int
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...] = ()
    life_expectancy: tuple[dict[str, Any], ...]
    # The reasons that the columns EXCLUDED and CHANGED of the cases number.
    excluded: tuple[str, ...]
    changed: tuple[str, ...]
    # For each variable and level, the other spellings that mean it.
    aliases: dict[str, dict[str, list[str]]]
    # The variables whose levels come from the config, not from the data.
    declared: tuple[str, ...]

    def for_edition(self, doubts: Iterable[Doubt]) -> dict[str, Any]:
        """What the report says of the files. A doubt's detail is not for publication."""
        own = {key: getattr(self, key) for key in ("rows", "notes", "life_expectancy")}
        published = dict.fromkeys(replace(doubt, detail="") for doubt in doubts)
        return as_data(own | {"doubts": list(published)})
