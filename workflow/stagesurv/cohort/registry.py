"""Ingestion: the case files and the life table, read, checked and marked with the rules."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.cohort.mortality import (
    checked_rates,
    in_case_terms,
    life_expectancies,
    swapped_sexes,
)
from stagesurv.cohort.rules import apply_rules
from stagesurv.errors import Problems
from stagesurv.reading.cases import read_cases
from stagesurv.reading.life_tables import read_life_table

# Columns of `cases`: the number of the reason in summary["excluded"] or -1, and one bit for each
# reason in summary["changed"].
EXCLUDED, CHANGED = "(excluded)", "(changed)"


@dataclass(frozen=True)
class Ingested:
    # Every row that was read.
    cases: pd.DataFrame
    life_table: pd.DataFrame
    set_aside: pd.DataFrame
    summary: dict[str, Any]


def ingest(registry: Mapping[str, Any], life_table: Mapping[str, Any], base: Path) -> Ingested:
    problems = Problems()
    with problems.collected():
        cases = read_cases(registry, life_table["by"], base)
        verdicts = apply_rules(cases)
    with problems.collected():
        rates, notes = checked_rates(read_life_table(life_table, base))
    problems.raise_any()

    frame, variables = cases.frame, cases.settings["variables"]
    aliases = {
        name: {level: own.get(level, []) for level in frame[name].cat.categories}
        for name, own in cases.aliases.items()
    }
    rates = in_case_terms(rates, aliases, life_table.get("recode", {}))
    excluded, changed = (
        np.full(len(frame), -1, dtype=np.int16),
        np.zeros(len(frame), dtype=np.int32),
    )
    for number, rows in enumerate(verdicts.excluded.values()):
        excluded[rows] = number
    for bit, rows in enumerate(verdicts.changed.values()):
        changed[rows] |= 1 << bit
    frame[EXCLUDED], frame[CHANGED] = excluded, changed
    expectancies = life_expectancies(rates)
    summary = {
        "rows": len(frame),
        "notes": [*cases.notes, *notes, *swapped_sexes(expectancies)],
        "life_expectancy": expectancies,
        "excluded": list(verdicts.excluded),
        "changed": list(verdicts.changed),
        "aliases": {name: {k: v for k, v in own.items() if v} for name, own in aliases.items()},
        "declared": ["cause", *(name for name, own in variables.items() if "levels" in own)],
    }
    return Ingested(frame, rates, verdicts.set_aside, summary)
