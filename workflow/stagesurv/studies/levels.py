"""The levels of a variable that a study's settings name."""

import pandas as pd

from stagesurv.errors import InputError, suggest
from stagesurv.estimation.checks import categorical_variables


def levels_of(patients: pd.DataFrame, variable: str, where: str) -> list[str]:
    if variable not in (choices := categorical_variables(patients)):
        raise InputError(
            f"{where}: no variable {variable!r} has levels. {suggest(variable, choices)}"
        )
    return list(patients[variable].cat.categories)
