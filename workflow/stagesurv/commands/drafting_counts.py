"""Whether a life table's file holds deaths and populations, and in which columns."""

import re
from collections.abc import Sequence

from stagesurv.commands.life_table_guessing import columns_by_sex, kind_named
from stagesurv.reading.codes import fold
from stagesurv.reading.table import Column, Table

NAMES = {
    "deaths": r"deaths|d|n?dx|n_?deaths?|dead|died|d[eé]c[eè]s|defunciones|muertes|[oó]bitos"
    r"|gestorbene|sterbef(ä|ae)lle",
    "population": r"pop\w*|p|n|pyrs?|person|exposures?|poblaci[oó]n|bev(ö|oe)lkerung|habitant\w*",
}


def count_columns(table: Table, axes: Sequence[Column], has_sex: bool) -> dict[str, object]:
    """Each role with its column, or with a column for each sex. Ready rates go before counts."""
    others = [own for own in table.columns if not any(own is axis for axis in axes)]
    if any(kind_named(own.name)[1] == 2 for own in others):
        return {}
    found: dict[str, object] = {}
    for role, pattern in NAMES.items():
        named = [own for own in others if _is_named(own.name, pattern)]
        if by_sex := {} if has_sex else columns_by_sex(named):
            found[role] = {sex: own.name for sex, own in by_sex.items()}
        elif named:
            found[role] = named[0].name
        others = [own for own in others if not any(own is taken for taken in named)]
    return found if len(found) == len(NAMES) else {}


def _is_named(name: str, pattern: str) -> bool:
    """A single letter counts only as the whole name."""
    words = [fold(name), *(word for word in re.split(r"[\W_]+", fold(name)) if len(word) > 1)]
    return any(re.fullmatch(pattern, word) for word in words)
