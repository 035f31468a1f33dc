"""Assume, in place of imputing, a missing value among the earlier diagnoses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.estimation.analysis import Filled


def apply_override(
    filled: Filled, patients: pd.DataFrame, override: Mapping[str, Any] | None
) -> Filled:
    """Give `level` to all diagnosed `before` who lack the variable; None leaves it missing."""
    if override is None:
        return filled
    variable, level = override["variable"], override["level"]
    column = patients[variable]
    assumed = (column.isna() & (patients["diagnosis_date"] < override["before"])).to_numpy()
    code = -1 if level is None else column.cat.categories.get_loc(level)
    return {**filled, variable: np.where(assumed, code, filled[variable])}
