"""Assume, in place of imputing, a missing value among the earlier diagnoses."""

import numpy as np
import pandas as pd

from stagesurv.analysis.plan import Override
from stagesurv.cohort.follow_up import values_of
from stagesurv.estimation.analysis import Filled
from stagesurv.imputation.derived import derive_again


def apply_override(filled: Filled, patients: pd.DataFrame, override: Override | None) -> Filled:
    if override is None:
        return filled
    variable, level = override.variable, override.level
    column = patients[variable]
    assumed = (column.isna() & (patients["diagnosis_date"] < override.before)).to_numpy()
    code = -1 if level is None else column.cat.categories.get_loc(level)
    inputs = {name for own in override.derived.values() for name in own.inputs}
    columns = {name: values_of(patients[name]) for name in inputs} | dict(filled)
    columns[variable] = np.where(assumed, code, filled[variable])
    derive_again(override.derived, columns, variable)
    return {name: columns[name] for name in filled}
