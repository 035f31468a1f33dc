"""Variables computed from others by rules, and computed again whenever those are imputed.

The first rule that holds gives the level. If missing values leave an earlier rule undecided, the
level is missing, so imputation never changes a level that was known.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Values
from stagesurv.cohort.follow_up import values_of
from stagesurv.columns import PATIENT_COLUMNS, WORKING_COLUMNS
from stagesurv.errors import InputError
from stagesurv.imputation.conditions import evaluate, resolve_tests
from stagesurv.imputation.specification import Derived, Rule
from stagesurv.imputation.values import Columns, levels_of, require
from stagesurv.reading.codes import match_level
from stagesurv.settings.imputation import DerivedVariable, DerivingRule, ImputationSettings


def add_derived(patients: pd.DataFrame, settings: ImputationSettings) -> pd.DataFrame:
    for name, asked in settings.derived.items():
        if name in (*patients, *PATIENT_COLUMNS, *WORKING_COLUMNS):
            raise InputError(f"imputation.derived: the name {name!r} is taken. Choose another.")
        derived = resolve_derived(name, asked, patients)
        codes = derive(derived, {v: values_of(patients[v]) for v in derived.inputs}, len(patients))
        patients = patients.copy(deep=False)
        patients[name] = pd.Categorical.from_codes(codes, derived.levels)
    return patients


def resolve_derived(name: str, asked: DerivedVariable, patients: pd.DataFrame) -> Derived:
    where = f"imputation.derived.{name}"
    given = [_levels_given(rule, patients, where) for rule in asked.rules]
    levels = [str(v) for v in asked.levels or dict.fromkeys(v for of in given for v in of)]
    rules, inputs = [], []
    for rule, own in zip(asked.rules, given, strict=True):
        tests = resolve_tests(rule.all_ or rule.any_ or {}, patients, where)
        codes = [levels.index(match_level(levels, level, where)) for level in own]
        rules.append(Rule(tests=tests, any=bool(rule.any_), copy=rule.copy, codes=codes))
        inputs += [test.variable for test in tests] + ([rule.copy] if rule.copy else [])
    return Derived(levels=levels, rules=rules, inputs=list(dict.fromkeys(inputs)))


def derive(derived: Derived, columns: Columns, size: int) -> Integers:
    codes = np.full(size, -1, dtype=np.int16)
    reached = np.ones(size, dtype=bool)
    for rule in derived.rules:
        holds, fails = evaluate(rule.tests, columns, size, any_of=rule.any)
        rows = reached & holds
        # The last entry is for a missing value of the copied variable, whose code is -1.
        lookup = np.array([*rule.codes, -1])
        codes[rows] = lookup[columns[rule.copy][rows] if rule.copy else 0]
        reached &= fails
    return codes


def derive_again(derived: Mapping[str, Derived], columns: dict[str, Values], name: str) -> None:
    """Replace the columns that follow from this one, which has changed."""
    changed = {name}
    for other, own in derived.items():
        if changed.intersection(own.inputs):
            columns[other] = derive(own, columns, len(columns[name]))
            changed.add(other)


def sources_of(names: Iterable[str], derived: Mapping[str, Derived]) -> list[str]:
    """The recorded variables behind these, which may be derived."""
    found: list[str] = []
    for name in names:
        found += sources_of(derived[name].inputs, derived) if name in derived else [name]
    return list(dict.fromkeys(found))


def _levels_given(rule: DerivingRule, patients: pd.DataFrame, where: str) -> list[str]:
    if rule.copy is None:
        return [str(rule.then)]
    require(patients, rule.copy, where)
    if (levels := levels_of(patients, rule.copy)) is None:
        raise InputError(f"{where}: {rule.copy!r} is a number. Only levels can be copied.")
    return levels
