"""Chooses a role's column among options that have been scored by their values.

A column's name only breaks a tie. So the names below need not be complete, and a file with other
names is read as well. It only gets more marks where the values leave a choice open.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Generic, TypeVar

from stagesurv.profiling.columns import ColumnProfile

Value = TypeVar("Value")


class NameMatch(IntEnum):
    """How well a column's name suits a role."""

    NONE = 0
    POSSIBLE = 1
    USUAL = 2


# For each role, the patterns of its usual names and of its possible ones.
ROLE_NAMES = {
    "id": (r"(case|tumou?r|record)?_?id", r".*_id"),
    "patient": (r"(pat(ient)?|person)_?(id|no|number)", r".*(pat|person).*"),
    "sex": (r"sex|gender", r".*(sex|gender).*"),
    "birth_date": (r"dob|(date_?(of_)?)?birth(_?date)?|bi?_?date", r".*birth.*|born"),
    "age": (
        r"age(_at)?(_?(dx|diag[a-z]*))?(_in)?(_?(years|months|days))?",
        r"(?!.*(death|exit|last))(age(?!nc).*|.*_age(_.*)?)",
    ),
    "diagnosis_date": (
        r"dx|(dx|dg|diag\w*|incidence)_?date|date_?(of_)?(dx|diag\w*|incidence)",
        r"(?!age|(.*_)?stag|basis).*(diag|dx|incid).*",
    ),
    "exit_date": (
        r"exit|(exit|ex)_?date|date_?(of_)?(exit|last_contact)|end_of_follow_?up",
        r".*(exit|last|end_|vital|status|fu_|follow).*",
    ),
    "death_date": (r"dod|death_?date|date_?(of_)?death", r"(?=.*dat).*(death|died).*"),
    "follow_up": (
        r"follow_?up(_?(time|days|months|years))?|(surv\w*|fu)_?(time|days|months|years)"
        r"|time(_days|_months|_years)?",
        r"(?!.*date).*(surv|time|fu_|follow).*",
    ),
    "status": (
        r"(vital_?)?status|dead|died|alive|vit_sta",
        r"(?!.*(date|cause|marital)).*(stat(us)?\b|status|vital|event|death|dead|alive|censor).*",
    ),
    "other_death": (r"(dead|died|death)_?other", r"(?=.*(other|non_?ca)).*(dead|died|death).*"),
    "cause": (r"cause(_of_death)?|cod", r".*cause.*"),
    "site": (r"(cancer_?)?site|cancer|icd_?(10)?|topo(graphy)?", r"entity|.*(icd|topo|site).*"),
    "morphology": (r"morph\w*", r".*(morph|histol).*"),
    "behaviour": (r"behaviou?r", r"beh|.*behaviou?r.*"),
    "stage": (r"(summary_)?stage", r".*(stag|stad|uicc|ajcc|figo).*"),
    "grade": (r"grad(e|ing|o)?", r".*(grad|differen).*"),
    "region": (r"(health_)?region|county|province|district", r"(?!.*birth).*(region|county).*"),
    "death_certificate_only": (r"dco|death_certificate_only", r"(.*_)?dco(_.*)?"),
    "autopsy": (r"autopsy_only", r"(.*_)?autopsy"),
}
# A more exact option replaces one that says the same, if it has values in this share of its rows.
MIN_SHARE_COVERED = 0.9


@dataclass(frozen=True, eq=False)
class Option(Generic[Value]):
    """One way to fill a role."""

    value: Value
    # The names of its columns.
    names: tuple[str, ...]
    # How well its values suit the role. Higher is better, and each role has its scale.
    fit: float
    name_match: NameMatch = NameMatch.NONE
    # Of options that say the same, the least coarse is taken, such as a date before its year.
    coarseness: float = 0.0
    # The share of the rows in which it has a value. It is 0 if the values cannot be read.
    share_known: float = 1.0

    @property
    def label(self) -> str:
        """The names of its columns, for a message."""
        return " with ".join(self.names)


@dataclass(frozen=True)
class Choice(Generic[Value]):
    """The option that a role gets, and the others that the user should hear of."""

    chosen: Option[Value]
    # Whether the values bear the choice out. If not, it rests on a name or on nothing.
    is_confirmed: bool
    # The best match of name among the options that say the same as the chosen one.
    name_match: NameMatch
    # The options that fit about as well and say something else, unless the names settle the tie.
    rivals: list[Option[Value]] = field(default_factory=list)
    # The options that have the role's usual name, but fit worse and say something else.
    overruled: list[Option[Value]] = field(default_factory=list)
    # The options that say the same as the chosen one, which is among them.
    equivalents: list[Option[Value]] = field(default_factory=list)
    # The options that fit about as well as the best.
    tied: list[Option[Value]] = field(default_factory=list)
    options: Sequence[Option[Value]] = ()

    @property
    def value(self) -> Value:
        """The value of the chosen option."""
        return self.chosen.value


def name_match(column: ColumnProfile, role: str) -> NameMatch:
    """Return how well a column's name suits a role."""
    usual, possible = ROLE_NAMES[role]
    if re.fullmatch(usual, column.plain_name):
        return NameMatch.USUAL
    return NameMatch.POSSIBLE if re.fullmatch(possible, column.plain_name) else NameMatch.NONE


def named_for(columns: Iterable[ColumnProfile], role: str) -> list[ColumnProfile]:
    """Return the columns whose names suit a role, with the best names first."""
    named_columns = [column for column in columns if name_match(column, role)]
    return sorted(named_columns, key=lambda column: -name_match(column, role))


def choose(
    options: Sequence[Option[Value]],
    agree: Callable[[Value, Value], bool],
    min_fit: float,
    margin: float,
) -> Choice[Value] | None:
    """Return the choice among the options, or None if there are none.

    Args:
        options: The options, in the order of preference if all else is equal.
        agree: Says whether two options' values say the same about the patients.
        min_fit: If no option fits this well, the values decide nothing, and the names do.
        margin: Options whose fit is within this of the best are tied.
    """
    if not options:
        return None
    best_fit = max(option.fit for option in options)
    is_confirmed = best_fit >= min_fit

    def is_tied(option: Option[Value]) -> bool:
        # Values that cannot be read say nothing against a name. The reader will say what is wrong.
        if not option.share_known and option.name_match is NameMatch.USUAL:
            return True
        is_named_in_weak_field = not is_confirmed and option.name_match
        return bool(is_named_in_weak_field) or option.fit >= best_fit - margin

    tied = list(filter(is_tied, options))
    favourite = max(tied, key=lambda option: (option.name_match, option.fit))
    # An option that says the same as the favourite may say it more exactly.
    refinements = [
        option
        for option in options
        if option.fit >= favourite.fit - 2 * margin
        and option.share_known >= MIN_SHARE_COVERED * favourite.share_known
        and (option is favourite or agree(option.value, favourite.value))
    ]
    chosen = min(
        refinements, key=lambda option: (option.coarseness, -option.name_match, -option.fit)
    )
    equivalents = [
        option for option in options if option is chosen or agree(option.value, chosen.value)
    ]
    best_name = max(option.name_match for option in equivalents)

    others = [option for option in options if option not in equivalents and option.share_known]
    others = [option for option in others if option.names != chosen.names]
    others.sort(key=lambda option: -option.fit)
    rivals, overruled = _rivals_and_overruled(others, tied, best_name)
    is_confirmed = is_confirmed and chosen.share_known > 0
    return Choice(chosen, is_confirmed, best_name, rivals, overruled, equivalents, tied, options)


def _rivals_and_overruled(
    others: Sequence[Option[Value]], tied: Sequence[Option[Value]], chosen_name: NameMatch
) -> tuple[list[Option[Value]], list[Option[Value]]]:
    """Return the options that fit as well as the chosen one, and those with a better name.

    `others` say something else than the chosen option, whose name suits as `chosen_name` says.
    """
    if chosen_name is NameMatch.USUAL:
        # The usual name settles a tie with any column whose name does not suit at all.
        return [option for option in others if option in tied and option.name_match], []
    rivals = [option for option in others if option in tied]
    with_usual_name = [option for option in others if option.name_match is NameMatch.USUAL]
    return rivals, [option for option in with_usual_name if option not in tied]
