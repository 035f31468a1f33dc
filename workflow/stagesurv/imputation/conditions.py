"""Conditions on variables, as data. A missing value leaves a test undecided, not false."""

import operator
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask, Values
from stagesurv.errors import InputError
from stagesurv.imputation.specification import Condition
from stagesurv.imputation.values import Columns, is_missing, levels_of, require
from stagesurv.reading.codes import match_level
from stagesurv.settings.base import as_written
from stagesurv.settings.imputation import Bounds, Tests
from stagesurv.settings.schema import BOOLEANS

BOUNDS = {"from": operator.ge, "to": operator.le, "above": operator.gt, "below": operator.lt}


def resolve_tests(asked: Tests, patients: pd.DataFrame, where: str) -> list[Condition]:
    tests: list[Condition] = []
    for variable, wanted in asked.items():
        require(patients, variable, where)
        levels, place = levels_of(patients, variable), f"{where}.{variable}"
        if isinstance(wanted, Bounds):
            if levels is not None:
                raise InputError(f"{place}: has levels, so list them in place of bounds.")
            tests.append(Condition(variable=variable, bounds=as_written(wanted)))
            continue
        values = [
            _number(value, place)
            if levels is None
            else levels.index(match_level(levels, value, place))
            for value in (wanted if isinstance(wanted, tuple) else [wanted])
        ]
        tests.append(Condition(variable=variable, values=tuple(values)))
    return tests


def evaluate(
    tests: list[Condition], columns: Columns, size: int, *, any_of: bool = False
) -> tuple[Mask, Mask]:
    """Where the tests surely hold together, and where they surely do not."""
    passed = np.zeros((len(tests), size), dtype=bool)
    failed = passed.copy()
    for row, test in enumerate(tests):
        values = columns[test.variable]
        passed[row] = _passes(test, values)
        failed[row] = ~passed[row] & ~is_missing(values)
    if any_of:
        return np.logical_or.reduce(passed), np.logical_and.reduce(failed)
    return np.logical_and.reduce(passed), np.logical_or.reduce(failed)


def _passes(test: Condition, values: Values) -> Mask:
    if test.values:
        return np.logical_or.reduce([values == value for value in test.values])
    return np.logical_and.reduce([BOUNDS[k](values, bound) for k, bound in test.bounds.items()])


def _number(value: Any, where: str) -> float:
    try:
        return float(BOOLEANS.get(str(value).casefold(), value))
    except ValueError:
        raise InputError(
            f"{where}: is a number, but {value!r} is not. Give a number, or bounds such as "
            "{from: 1, below: 5}."
        ) from None
