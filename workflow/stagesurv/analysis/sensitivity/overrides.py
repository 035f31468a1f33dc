"""Assume, in place of imputing, a missing value among the earlier diagnoses."""

import numpy as np
import pandas as pd

from stagesurv.analysis.plan import Override
from stagesurv.estimation.analysis import Filled


def apply_override(filled: Filled, patients: pd.DataFrame, override: Override | None) -> Filled:
    if override is None:
        return filled
    variable, level = override.variable, override.level
    column = patients[variable]
    assumed = (column.isna() & (patients["diagnosis_date"] < override.before)).to_numpy()
    code = -1 if level is None else column.cat.categories.get_loc(level)
    return {**filled, variable: np.where(assumed, code, filled[variable])}
