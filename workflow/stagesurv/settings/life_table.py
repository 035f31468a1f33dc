"""The keys under `life_table`."""

from typing import Annotated, Any, ClassVar, Literal

from stagesurv.settings.base import Name, Names, SomeCodes, must
from stagesurv.settings.presets import with_preset
from stagesurv.settings.sources import ColumnName, Recode, Source

# Each sex with its file, or with its column.
BySex = Annotated[dict[str, Name], must(minProperties=1)]
# The columns from which a life table is smoothed, if it is not given as rates or probabilities.
COUNTS = ("deaths", "population")


class TableSettings(Source, frozen=True, kw_only=True):
    """The files of a table by age and year, and how they are laid out.

    A life table, a population and a table of deaths are such tables.
    """

    # The config's key for the table, and what messages call the table.
    key: ClassVar[str]
    title: ClassVar[str]

    path: str | Annotated[tuple[Name, ...], must(minItems=1)] | BySex
    # The columns of age, year, any `by` variable, and the values.
    columns: dict[str, ColumnName | BySex] = {}
    by: Annotated[Names, must(default=["sex"])] = ("sex",)
    recode: dict[str, Recode] = {}
    # A column of the file, with the values whose rows are read.
    select: dict[str, SomeCodes] = {}
    years_in: Literal["rows", "columns", "sheets"] = "rows"
    ages_in: Literal["rows", "columns"] = "rows"


class LifeTableSettings(TableSettings, frozen=True, kw_only=True):
    """The files of the population's mortality, and how they are laid out.

    The values under `columns` are one of rate, survival and death, or else both of COUNTS.
    """

    key = "life_table"
    title = "life table"
    rules_across_keys = {"if": {"not": {"required": ["preset"]}}, "then": {"required": ["columns"]}}

    # The values are per this many people, such as 100,000.
    per: Annotated[float, must(exclusiveMinimum=0)] = 1
    time_unit: Literal["years", "days"] = "years"

    @property
    def has_counts(self) -> bool:
        """Whether the files hold deaths and populations, from which a table is smoothed."""
        return any(role in self.columns for role in COUNTS)

    @classmethod
    def expand_shorthands(cls, user_keys: dict[str, Any]) -> dict[str, Any]:
        """Return the user's checked keys, with those of the preset that they name added."""
        return with_preset(user_keys, cls, "life_table")
