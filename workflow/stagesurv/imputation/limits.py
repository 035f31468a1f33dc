"""What a model had to give up, where that bears on the estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.follow_up import values_of
from stagesurv.imputation.conditions import evaluate
from stagesurv.imputation.derived import sources_of
from stagesurv.imputation.specification import Specification, VariableSpecification
from stagesurv.imputation.values import is_missing, levels_of

# With fewer recorded, a level that none of them has may still be that of 3% of the others.
ENOUGH_TO_RULE_OUT = 100
# With fewer recorded, the prior and the choice of terms decide the imputations.
ENOUGH_TO_FIT = 30
# Where a smaller share lacks the variable, no fault of its model can move an estimate much.
LEAST_LACKING = 0.05
# A model must extrapolate for those outside the recorded patients' range of these.
RANGES = {"dead": "outcomes (dead or alive)", "age": "ages", "diagnosis_year": "years of diagnosis"}
MOST_OUTSIDE = 0.1


@dataclass(frozen=True)
class Limit:
    """Both texts are published, so they hold no count."""

    variable: str
    # For the rows of estimates.
    note: str
    # For the report's cautions; none if the diagnostics have their own.
    warning: str = ""
    # The levels of the groups that it bears on; none for all groups.
    group: Mapping[str, str] = field(default_factory=dict)


def limits_of(patients: pd.DataFrame, specification: Specification) -> Iterator[Limit]:
    for name, model in specification.models.items():
        columns = {test.variable: values_of(patients[test.variable]) for test in model.where}
        applies = evaluate(model.where, columns, len(patients))[0]
        recorded = applies & ~is_missing(values_of(patients[name]))
        if recorded.sum() <= (1 - LEAST_LACKING) * applies.sum():
            yield from _of_everyone(patients, name, model, recorded)
        if recorded.sum() >= ENOUGH_TO_FIT:
            yield from _of_ranges(patients, name, applies, recorded)
        if name in sources_of(specification.by, specification.derived):
            yield from _of_outcome(name, model)
        by = [v for v in specification.by if v in model.variables]
        yield from _of_groups(patients.loc[applies, by], name, recorded[applies])


def _of_everyone(
    patients: pd.DataFrame, name: str, model: VariableSpecification, recorded: Mask
) -> Iterator[Limit]:
    seen = set(patients.loc[recorded, name].unique())
    unseen = " or ".join(level for level in levels_of(patients, name) or () if level not in seen)
    if unseen and recorded.sum() < ENOUGH_TO_RULE_OUT:
        yield Limit(
            name,
            f"nobody has {name} recorded as {unseen}, so all were imputed to other levels",
            f"No patient has {name} recorded as {unseen}, and too few have it recorded to rule "
            "that out. Any such patients were imputed to the other levels, whose estimates may be "
            "far off.",
        )
    elif recorded.sum() < ENOUGH_TO_FIT:
        yield Limit(
            name,
            f"too few have {name} recorded to fit its imputation model",
            f"Too few patients have {name} recorded to fit its imputation model, so the imputed "
            "estimates may be far off. Analyse more years or sites together.",
        )
    if others := " or ".join(model.pooled_over):
        yield Limit(
            name,
            f"the imputation of {name} does not differ by {others}",
            f"There are too many groups for each to have its own model of {name}. It does not "
            f"differ by {others}, which draws those groups' estimates together. Use `for_each`.",
        )


def _of_outcome(name: str, model: VariableSpecification) -> Iterator[Limit]:
    if name != "cause" and {"dead", "follow_up"}.isdisjoint(model.variables):
        yield Limit(
            name,
            f"the imputation of {name} ignores survival, which draws the groups together",
            f"The imputation of {name} ignores survival (`outcome: none`), so the groups' "
            "estimates are too much alike. Use the default outcome.",
        )


def _of_ranges(patients: pd.DataFrame, name: str, applies: Mask, recorded: Mask) -> Iterator[Limit]:
    for variable, words in RANGES.items():
        values = values_of(patients[variable])
        outside = (values < values[recorded].min()) | (values > values[recorded].max())
        if outside[applies].mean() > MOST_OUTSIDE:
            warning = (
                f"Many patients lack {name} and have {words} for which nobody has it recorded. "
                "They are imputed as if the others' pattern carried over to them."
            )
            note = f"{name} is never recorded for some {words}, so its imputation extrapolates"
            yield Limit(name, note, warning * (variable != "diagnosis_year"))


def _of_groups(groups: pd.DataFrame, name: str, recorded: Mask) -> Iterator[Limit]:
    """Each variable's levels, and all their combinations, in which nobody has it recorded."""
    note = f"nobody in this group has {name} recorded, so it was imputed from the other groups"
    for by in dict.fromkeys([*((v,) for v in groups), tuple(groups)] if groups.shape[1] else []):
        keys = [groups[v].array for v in by]
        counts = pd.Series(np.asarray(recorded)).groupby(keys, observed=True).sum()
        for levels in counts.index[counts == 0]:
            own = levels if isinstance(levels, tuple) else (levels,)
            yield Limit(name, note, group=dict(zip(by, own, strict=True)))
