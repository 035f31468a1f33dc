"""The levels of a life table's variables, each with all its spellings."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from stagesurv.reading.codes import fold, natural_order
from stagesurv.reading.life_table_labels import sex_of
from stagesurv.settings.sources import Recode

# A value's label, if it has one, and then its code.
Spelt = tuple[str, ...]


@dataclass(frozen=True)
class Level:
    name: str
    # As `plain` gives them, with the name's.
    spellings: frozenset[str]
    # For the variable sex, what its words say.
    sex: str | None = None

    @property
    def is_labelled(self) -> bool:
        return not is_number(self.name)


def plain(value: object) -> str:
    """North-East, north east and NorthEast are one."""
    return re.sub(r"(?<=[^\W\d_])[ _-]+(?=\w)", "", fold(value))


def is_number(value: object) -> bool:
    return fold(value).removeprefix("-").isdecimal()


def level_of(variable: str, spellings: Sequence[str], among: Iterable[str]) -> Level:
    """`among` has the spellings of all the variable's levels."""
    sexes = (sex_of(own, among) for own in spellings if variable == "sex")
    return Level(spellings[0], frozenset(map(plain, spellings)), next(filter(None, sexes), None))


def joined_levels(variable: str, values: Iterable[Spelt], recode: Recode) -> dict[Spelt, Level]:
    """Spellings of one level are joined, and so are the codes that `recode` lists together."""
    ordered = sorted(values, key=lambda own: (is_number(own[0]), natural_order(own[0]), own))
    among = [spelling for own in ordered for spelling in own]
    together = [frozenset(map(plain, codes)) for codes in recode.values() if len(codes) > 1]
    groups: dict[object, list[Spelt]] = {}
    for value in ordered:
        level = level_of(variable, value, among)
        listed = next((codes for codes in together if codes & level.spellings), None)
        groups.setdefault(listed or level.sex or plain(level.name), []).append(value)
    return {
        value: level_of(variable, [spelling for own in group for spelling in own], among)
        for group in groups.values()
        for value in group
    }
