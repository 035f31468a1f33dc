"""The keys under `registry`, which describe the case files and say who is analysed."""

from typing import Annotated, Any, Literal

from msgspec import field

from stagesurv.settings.base import (
    INTERNAL,
    NULLABLE,
    Code,
    Codes,
    Date,
    Name,
    Names,
    Range,
    Settings,
    must,
)
from stagesurv.settings.presets import with_preset
from stagesurv.settings.sources import ColumnName, Presettable, Recode, Source

Unit = Literal["days", "months", "completed_months", "years", "completed_years"]
# Variables with codes or ICD ranges. A row meets it if each variable has one of its codes.
Condition = Annotated[dict[str, Codes], must(minProperties=1)]


class DateParts(Presettable, frozen=True, kw_only=True):
    """A date that is split over several columns."""

    rules_across_keys = {"dependentRequired": {"day": ["month"]}}

    year: ColumnName
    month: ColumnName | None = None
    day: ColumnName | None = None


class Roles(Presettable, frozen=True, kw_only=True):
    """The key `registry.columns`, which names the column of the file that has each role."""

    id: ColumnName | None = None
    patient: ColumnName | None = None
    sequence: ColumnName | None = None
    sex: ColumnName | None = None
    age: ColumnName | None = None
    birth_date: ColumnName | DateParts | None = None
    diagnosis_date: ColumnName | DateParts | None = None
    exit_date: ColumnName | DateParts | None = None
    # The dead take this date in place of their exit date. Without `status`, it shows who is dead.
    death_date: ColumnName | None = None
    follow_up: ColumnName | None = None
    status: ColumnName | None = None


class Units(Presettable, frozen=True, kw_only=True):
    """The key `registry.units`. A completed unit has been rounded down."""

    # With "groups", each value is an age group, or the first age of one.
    age: Literal[Unit, "groups"] | None = None
    follow_up: Unit | None = None


class UnknownCodes(Presettable, frozen=True, kw_only=True):
    """The key `registry.unknown`, with the codes that mean that a time or a date is unknown."""

    age: Codes = ()
    follow_up: Codes = ()
    birth_date: Codes = ()
    diagnosis_date: Codes = ()
    exit_date: Codes = ()


class Dates(Presettable, frozen=True, kw_only=True):
    """The key `registry.dates`, which says how to read dates where the file leaves it open."""

    order: Literal["dmy", "mdy", "ymd"] | None = None
    two_digit_years_until: Annotated[int, must(minimum=1900, maximum=2200)] | None = None
    # The program whose count of days a date is, if it is written as a number.
    day_numbers: Literal["excel", "stata", "sas", "r"] | None = None
    partial: Literal["midpoint"] | None = None


class Status(Presettable, frozen=True, kw_only=True):
    """The key `registry.status`, with the codes of each vital status."""

    dead: Codes | None = None
    alive: Codes | None = None
    unknown: Codes = ()


class Cause(Presettable, frozen=True, kw_only=True):
    """The key `registry.cause`, with the column and the codes of the cause of death."""

    column: ColumnName
    cancer: Codes
    # If this is not given, it is every remaining code.
    other: Codes | None = None
    missing: Codes = ()


class Variable(Presettable, frozen=True, kw_only=True):
    """One entry of `registry.variables`: a further column, and how its codes become levels."""

    rules_across_keys = {"dependentRequired": {"from": ["bands"], "ordinal": ["levels"]}}

    column: ColumnName | None = None
    type: Literal["category", "number"] = "category"
    levels: Annotated[Codes, must(minItems=1, uniqueItems=True)] = ()
    # These follow `levels`, but only if the file has them and no other key lists them.
    further_levels: Codes = ()
    ordinal: bool = False
    missing: Codes = ()
    exclude: Codes = ()
    labels: dict[str, Code] = {}
    recode: Recode = {}
    # The level of every code that `recode` does not list.
    other: Code | None = None
    # Levels that other variables decide, whatever this one's code.
    instead: dict[str, Condition] = {}
    # With several columns, a row with one of these codes or no value takes the next column's.
    next_column_if: Codes = ()
    icd_letter: (
        Annotated[str, must(pattern=r"^[A-Za-z]\Z", hint="Give one letter, such as C.")] | None
    ) = None
    # The number that `bands` cuts, if it is another variable and not this one's column.
    from_: Name | None = field(default=None, name="from")
    bands: Annotated[tuple[float, ...], must(minItems=1, uniqueItems=True)] = ()
    # Whether the life table is by this variable.
    in_life_table: Annotated[bool, INTERNAL] = False

    @property
    def is_number(self) -> bool:
        """Whether the file holds it as a number, even if it is then cut into bands."""
        return self.type == "number" or bool(self.bands)


class Flag(Presettable, frozen=True, kw_only=True):
    """A column, with the values that mark a row, such as one known only from an autopsy."""

    column: ColumnName
    values: Codes


class Exclusion(Presettable, frozen=True, kw_only=True):
    """A rule that excludes the rows which meet `where`, unless they meet one of `unless`."""

    where: Condition
    unless: tuple[Condition, ...] = ()
    # Whether it comes before every other reason, as for deleted records, which are no cases.
    first: bool = False


class FirstTumour(Presettable, frozen=True, kw_only=True):
    """A rule that keeps each patient's first tumour for each level of the `per` variables."""

    per: Annotated[Names, must(default=[])] = ()


class RegistryRules(Presettable, frozen=True, kw_only=True):
    """The key `registry.rules`, which says who is excluded and how follow-up is closed."""

    age: Annotated[Range | None, NULLABLE] = None
    death_certificate_only: Annotated[Flag | None, NULLABLE] = None
    autopsy: Annotated[Flag | None, NULLABLE] = None
    # Each is named by the reason that the report gives for it.
    exclude: Annotated[
        dict[str, Annotated[Exclusion | None, NULLABLE]], must(maxProperties=100)
    ] = {}
    first_tumour: FirstTumour | None = None
    end_of_follow_up: Date | None = None
    # The exit date of the living who have none.
    living_exit_date: Date | None = None
    no_follow_up: Literal["exclude", "half_day"] = "exclude"
    unknown_status: Literal["exclude", "censor", "invalid"] | None = None
    invalid_records: Literal["stop", "set_aside"] = "stop"


class Verified(Settings, frozen=True, kw_only=True):
    """The key `registry.microscopically_verified`: a variable, and the levels that count so."""

    variable: Name
    levels: Codes


class Join(Settings, frozen=True, kw_only=True):
    """The key `registry.join`: a table of patients, to be joined to the tumours in `path`."""

    path: Annotated[Names, must(minItems=1)]
    # The column that links them. Of two names, the first is the tumours' and the second the
    # patients'.
    key: Annotated[tuple[Name, ...], must(minItems=1, maxItems=2)]
    # The patients' sheet, if they are in a workbook.
    sheet: str | None = None


class Registry(Source, frozen=True, kw_only=True):
    """The case files, and how they are read."""

    rules_across_keys = {
        "if": {"not": {"required": ["preset"]}},
        "then": {"required": ["columns"]},
    }

    path: Annotated[Names, must(minItems=1)]
    join: Join | None = None
    # Whether each file or sheet numbers its tumours afresh.
    ids_restart: bool = False
    columns: Roles = Roles()
    # The sex of everyone, in a file that has no column for it.
    sex: Literal["female", "male"] | None = None
    units: Units = Units()
    unknown: UnknownCodes = UnknownCodes()
    dates: Dates = Dates()
    status: Status = Status()
    cause: Annotated[Cause | None, NULLABLE] = None
    variables: Annotated[dict[str, Variable], must(maxProperties=200, default={})] = {}
    rules: Annotated[RegistryRules, must(default={})] = RegistryRules()
    microscopically_verified: Verified | None = None

    @classmethod
    def expand_shorthands(cls, user_keys: dict[str, Any]) -> dict[str, Any]:
        """Return the user's checked keys, with those of the preset that they name added."""
        return with_preset(user_keys, cls, "registry")
