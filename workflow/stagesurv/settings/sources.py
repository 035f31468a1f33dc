"""What the keys `registry` and `life_table` have in common."""

from typing import Annotated, Literal

from stagesurv.settings.base import INTERNAL, Codes, Name, Names, Settings, must

# A column's name, or the names that it may have.
ColumnName = Name | Annotated[tuple[Name, ...], must(minItems=1)]
Recode = dict[str, Codes]


class Presettable(Settings, frozen=True, kw_only=True):
    writes_defaults = False


class Source(Presettable, frozen=True, kw_only=True):
    preset: str | None = None
    encoding: str | None = None
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    column_names: Names | None = None
    # The parts that only the preset asks for, which a file may lack.
    optional: Annotated[tuple[str, ...], INTERNAL] = ()
