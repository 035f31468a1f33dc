"""Variables as plain arrays: category codes with -1 for missing, or numbers with NaN."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask, Values
from stagesurv.columns import WORKING_COLUMNS
from stagesurv.errors import InputError, suggest

Columns = Mapping[str, Values]


def is_missing(values: Values) -> Mask:
    return np.isnan(values) if values.dtype.kind == "f" else values < 0


def levels_of(patients: pd.DataFrame, variable: str) -> list[str] | None:
    """None for a number."""
    kind = patients[variable].dtype
    return list(kind.categories) if isinstance(kind, pd.CategoricalDtype) else None


def usable_variables(patients: pd.DataFrame) -> list[str]:
    return [name for name in patients if name not in (*WORKING_COLUMNS, "diagnosis_date")]


def require(patients: pd.DataFrame, variable: str, where: str) -> None:
    if variable not in (known := usable_variables(patients)):
        raise InputError(
            f"{where}: there is no variable {variable!r}. {suggest(variable, known)} "
            "A column of the file must be listed under registry.variables."
        )
