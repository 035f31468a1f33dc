"""The key `life_table`."""

from typing import Annotated, Any, Literal

from stagesurv.settings.base import Name, Names, SomeCodes, must
from stagesurv.settings.presets import with_preset
from stagesurv.settings.sources import ColumnName, Recode, Source

# Each sex with its file, or with its column.
BySex = Annotated[dict[str, Name], must(minProperties=1)]
COUNTS = ("deaths", "population")


class LifeTableSettings(Source, frozen=True, kw_only=True):
    together = {"if": {"not": {"required": ["preset"]}}, "then": {"required": ["columns"]}}

    path: str | Annotated[tuple[Name, ...], must(minItems=1)] | BySex
    # age, year, one of rate, survival and death or both COUNTS, and any `by` variable.
    columns: dict[str, ColumnName | BySex] = {}
    by: Annotated[Names, must(default=["sex"])] = ("sex",)
    recode: dict[str, Recode] = {}
    # A column of the file, with the values whose rows are read.
    select: dict[str, SomeCodes] = {}
    years_in: Literal["rows", "columns", "sheets"] = "rows"
    per: Annotated[float, must(exclusiveMinimum=0)] = 1
    time_unit: Literal["years", "days"] = "years"

    @property
    def has_counts(self) -> bool:
        return any(role in self.columns for role in COUNTS)

    @classmethod
    def completed(cls, written: dict[str, Any]) -> dict[str, Any]:
        return with_preset(written, cls, "life_table")
