"""What the inputs of a derived stage tell about a tumour whose stage they leave open.

A tumour with M0 and no T has no stage, but it cannot be of stage IV. A site's table of tumours
keeps such clues in further columns, which it lacks if stage is not derived.
"""

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.follow_up import codes_or_numbers
from stagesurv.imputation.derived import resolve_derived, source_variables
from stagesurv.imputation.specification import Derived
from stagesurv.imputation.variables import evaluate_conditions
from stagesurv.settings.imputation import ImputationSettings

# These begin the names of the columns. The first are followed by a variable, and have its codes
# with -1 for unknown. The second are followed by a level of stage, and are true or false.
INPUT, RULED_OUT = "stage_input:", "stage_ruled_out:"


def clue_columns(
    cases: pd.DataFrame, stage: str | None, imputation: ImputationSettings | None
) -> dict[str, np.ndarray]:
    """Return the columns of clues for some cases, which have their derived variables already."""
    if not stage or not imputation or stage not in imputation.derived:
        return {}
    derived = {
        name: resolve_derived(name, definition, cases)
        for name, definition in imputation.derived.items()
    }
    # An input that is a number, such as a size, counts only by the levels that it rules out.
    columns = {
        INPUT + name: cases[name].cat.codes.to_numpy()
        for name in source_variables([stage], derived)
        if cases[name].dtype == "category"
    }
    is_possible = _possible_levels(derived[stage], cases)
    for code, level in enumerate(derived[stage].levels):
        columns[RULED_OUT + level] = ~is_possible[:, code]
    return columns


def input_columns(tumours: pd.DataFrame) -> list[str]:
    """Return the names of the columns that have the inputs of the stage."""
    return [name for name in tumours.columns if name.startswith(INPUT)]


def possible_stages(tumours: pd.DataFrame) -> Mask:
    """Return which stages each tumour may have, as [tumour, stage]. Each may have at least one."""
    names = [RULED_OUT + level for level in tumours["stage"].cat.categories]
    is_ruled_out = tumours.reindex(columns=names, fill_value=False).to_numpy(bool)
    return np.asarray(~is_ruled_out | is_ruled_out.all(axis=1, keepdims=True))


def _possible_levels(derived: Derived, cases: pd.DataFrame) -> Mask:
    """Return, as [case, level], the levels of the rules that may be the first to hold."""
    inputs = {name: codes_or_numbers(cases[name]) for name in derived.inputs}
    is_possible = np.zeros((len(cases), len(derived.levels)), dtype=bool)
    is_open = np.ones(len(cases), dtype=bool)
    for rule in derived.rules:
        result = evaluate_conditions(rule.conditions, inputs, len(cases), any_of=rule.any_of)
        for position, code in enumerate(rule.codes):
            may_get_level = is_open & ~result.fails
            if rule.copied_variable:
                may_get_level &= np.isin(inputs[rule.copied_variable], (position, -1))
            is_possible[:, code] |= may_get_level
        is_open &= ~result.holds
    return is_possible
