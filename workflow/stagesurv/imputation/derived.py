"""Variables computed from others by rules, and computed again whenever those are imputed.

The first rule that holds gives the level. If missing values leave an earlier rule undecided, the
level is missing, so imputation never changes a level that was known.
"""

from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.cohort.follow_up import values_of
from stagesurv.columns import PATIENT_COLUMNS, WORKING_COLUMNS
from stagesurv.errors import InputError
from stagesurv.imputation.conditions import evaluate, resolve_tests
from stagesurv.imputation.values import Columns, levels_of, require
from stagesurv.reading.codes import match_level
from stagesurv.settings.imputation import DerivedVariable, DerivingRule, ImputationSettings

# Its `levels`, its `rules`, and the variables that those read, `inputs`.
Derived = dict[str, Any]


def add_derived(patients: pd.DataFrame, settings: ImputationSettings) -> pd.DataFrame:
    for name, asked in settings.derived.items():
        if name in (*patients, *PATIENT_COLUMNS, *WORKING_COLUMNS):
            raise InputError(f"imputation.derived: the name {name!r} is taken. Choose another.")
        derived = resolve_derived(name, asked, patients)
        codes = derive(
            derived, {v: values_of(patients[v]) for v in derived["inputs"]}, len(patients)
        )
        patients = patients.copy(deep=False)
        patients[name] = pd.Categorical.from_codes(codes, derived["levels"])
    return patients


def resolve_derived(name: str, asked: DerivedVariable, patients: pd.DataFrame) -> Derived:
    where = f"imputation.derived.{name}"
    given = [_levels_given(rule, patients, where) for rule in asked.rules]
    levels = [str(v) for v in asked.levels or dict.fromkeys(v for of in given for v in of)]
    rules, inputs = [], []
    for rule, own in zip(asked.rules, given, strict=True):
        tests = resolve_tests(rule.all_ or rule.any_ or {}, patients, where)
        codes = [levels.index(match_level(levels, level, where)) for level in own]
        rules.append({"tests": tests, "any": bool(rule.any_), "copy": rule.copy, "codes": codes})
        inputs += [test["variable"] for test in tests] + ([rule.copy] if rule.copy else [])
    return {"levels": levels, "rules": rules, "inputs": list(dict.fromkeys(inputs))}


def derive(derived: Derived, columns: Columns, size: int) -> Integers:
    codes = np.full(size, -1, dtype=np.int16)
    reached = np.ones(size, dtype=bool)
    for rule in derived["rules"]:
        holds, fails = evaluate(rule["tests"], columns, size, any_of=rule["any"])
        rows = reached & holds
        # The last entry is for a missing value of the copied variable, whose code is -1.
        lookup = np.array([*rule["codes"], -1])
        codes[rows] = lookup[columns[rule["copy"]][rows] if rule["copy"] else 0]
        reached &= fails
    return codes


def _levels_given(rule: DerivingRule, patients: pd.DataFrame, where: str) -> list[str]:
    if rule.copy is None:
        return [str(rule.then)]
    require(patients, rule.copy, where)
    if (levels := levels_of(patients, rule.copy)) is None:
        raise InputError(f"{where}: {rule.copy!r} is a number. Only levels can be copied.")
    return levels
