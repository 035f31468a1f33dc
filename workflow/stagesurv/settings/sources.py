"""The keys that `registry` and `life_table` have in common, as both describe data files."""

from typing import Annotated, Literal

from stagesurv.settings.base import INTERNAL, Codes, Name, Names, Settings, must

# A column's name, or the names that it may have.
ColumnName = Name | Annotated[tuple[Name, ...], must(minItems=1)]
# Each new level, with the codes or ICD ranges that it is made of.
Recode = dict[str, Codes]
# As a sheet's name, this stands for all the sheets that have the same header.
ALL_SHEETS = "*"


class Presettable(Settings, frozen=True, kw_only=True):
    """Keys that a preset may set. Their defaults are not filled in, or they would override it."""

    fills_in_defaults = False


class Source(Presettable, frozen=True, kw_only=True):
    """The keys that say how a data file is read. By default each is found from the file."""

    preset: str | None = None
    encoding: str | None = None
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = None
    decimal: Literal["point", "comma"] | None = None
    # One sheet of a workbook, or several, or ALL_SHEETS. A year may be given as a number.
    sheet: str | int | Annotated[Names, must(minItems=1)] | None = None
    column_names: Names | None = None
    # The parts that only the preset asks for, which a file may lack.
    optional: Annotated[tuple[str, ...], INTERNAL] = ()

    @property
    def sheet_names(self) -> tuple[str, ...]:
        """The sheets that the config names. There may be none."""
        if isinstance(self.sheet, tuple):
            return self.sheet
        return (str(self.sheet),) if self.sheet else ()
