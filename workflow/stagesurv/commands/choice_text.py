"""Says what a profile's choice of a column leaves open, and how much that matters.

An option is one way to fill a role, such as the end of follow-up. A rival is an option that fits
about as well as the chosen one, and says something else about the patients.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stagesurv.arrays import Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.commands.crude_survival import YEARS, kaplan_meier
from stagesurv.commands.terminal import count_with_noun
from stagesurv.profiling.ages import Age
from stagesurv.profiling.choice import Choice, NameMatch, Option
from stagesurv.profiling.outcomes import MIN_FIT, Outcome
from stagesurv.profiling.tumours import StageColumn

MAX_RIVALS_NAMED = 3
# Says what each of some options would give, as a clause.
Comparison = Callable[[Sequence[Option[Any]]], str]


def checks_of_choice(choice: Choice[Any], compare: Comparison | None = None) -> list[str]:
    """Return what the user must settle about a choice. It is nothing if the values decide."""
    checks = []
    if not choice.is_confirmed and choice.name_match is not NameMatch.USUAL:
        basis = "its name" if choice.name_match else "weak signs"
        checks.append(f"{choice.chosen.label} is a guess from {basis}")
    rivals = _first_few(choice.rivals)
    overruled = _first_few(choice.overruled)
    if rivals:
        checks.append(f"{' or '.join(option.label for option in rivals)} would fit too")
    if overruled:
        names = " or ".join(option.label for option in overruled)
        checks.append(f"{names} has the usual name, but its values fit worse")
    if compare and (rivals or overruled):
        checks.append(compare([choice.chosen, *rivals, *overruled]))
    return list(filter(None, checks))


def _first_few(options: Sequence[Option[Any]]) -> list[Option[Any]]:
    """Return the first options, each set of columns once."""
    by_label: dict[str, Option[Any]] = {}
    for option in options:
        by_label.setdefault(option.label, option)
    return list(by_label.values())[:MAX_RIVALS_NAMED]


def compare_outcomes(options: Sequence[Option[Outcome]]) -> str:
    """Return the crude survival that each of these diagnoses, endings or statuses gives."""
    if all(option.value.fit < MIN_FIT for option in options):
        # The records do not show who is dead, so any figure would mislead.
        return ""
    survival = [_crude_survival(option.value) for option in options]
    return _survival_clause("crude survival", options, survival)


def compare_ages(options: Sequence[Option[Age]]) -> str:
    """Return the mean age that each option gives. Age does not change crude survival."""
    means = [
        f"{np.nanmean(option.value.at_diagnosis.middle) / DAYS_PER_YEAR:.1f} with {option.label}"
        for option in options
        if option.share_known
    ]
    return f"the mean age is {', '.join(means)}"


def compare_stages(options: Sequence[Option[StageColumn]], outcome: Outcome | None) -> str:
    """Return how full each column of stage is, and the crude survival in its highest stage."""
    shares = [f"{option.value.share_recorded:.0%} in {option.label}" for option in options]
    clauses = [f"stage is known for {', '.join(shares)}"]
    if outcome and outcome.fit >= MIN_FIT:
        ranks = [option.value.ranks for option in options]
        survival = [_crude_survival(outcome, rank == np.nanmax(rank, initial=0)) for rank in ranks]
        clauses.append(_survival_clause("crude survival in the highest stage", options, survival))
    return "; ".join(filter(None, clauses))


def _crude_survival(outcome: Outcome, rows: Mask | None = None) -> list[float]:
    """Return the Kaplan-Meier survival at each of YEARS, of these rows or of all."""
    years = outcome.ending.duration.middle / DAYS_PER_YEAR
    is_counted = years >= 0 if rows is None else (years >= 0) & rows
    return kaplan_meier(years[is_counted], outcome.is_dead[is_counted])


def _survival_clause(
    subject: str, options: Sequence[Option[Any]], survival: Sequence[Sequence[float]]
) -> str:
    """Return a clause for the latest time that the first option reaches, or "" if there is none.

    `survival` is [option, time], at the times in YEARS.
    """
    known_times = np.flatnonzero(~np.isnan(survival[0]))
    if not len(known_times):
        return ""
    time = known_times[-1]
    values = [
        f"{'unknown' if np.isnan(row[time]) else format(row[time], '.1%')} with {option.label}"
        for option, row in zip(options, survival, strict=True)
    ]
    return f"{subject} at {count_with_noun(YEARS[time], 'year')} is {', '.join(values)}"
