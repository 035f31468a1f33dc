"""Ingestion: the case files and the life table, read, checked and marked with the rules."""

from pathlib import Path

import numpy as np

from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.mortality import (
    checked_rates,
    in_case_terms,
    life_expectancies,
    swapped_sexes,
)
from stagesurv.cohort.rules import apply_rules
from stagesurv.cohort.selection import CHANGED, EXCLUDED, Ingested
from stagesurv.cohort.summary import LifeTableSpan, Summary
from stagesurv.errors import Problems
from stagesurv.reading.cases import read_cases
from stagesurv.reading.life_tables import read_life_table
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.registry import Registry


def ingest(registry: Registry, life_table: LifeTableSettings, base: Path) -> Ingested:
    problems = Problems()
    with problems.collected():
        cases = read_cases(registry, life_table.by, base)
        verdicts = apply_rules(cases)
    with problems.collected():
        rates, notes = checked_rates(read_life_table(life_table, base))
    problems.raise_any()

    frame, variables = cases.frame, cases.settings.variables
    aliases = {
        name: {level: own.get(level, []) for level in frame[name].cat.categories}
        for name, own in cases.aliases.items()
    }
    rates = in_case_terms(rates, aliases, life_table.recode)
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
    table = LifeTable.from_frame(rates)
    summary = Summary(
        rows=len(frame),
        set_aside=len(verdicts.set_aside),
        notes=(*cases.notes, *notes, *swapped_sexes(expectancies)),
        doubts=tuple(cases.doubts),
        life_expectancy=tuple(expectancies),
        life_table=LifeTableSpan(
            first_age=table.first_age,
            last_age=table.last_age,
            first_year=table.first_year,
            last_year=table.last_year,
            strata=tuple(", ".join(levels) for levels in table.strata),
        ),
        excluded=tuple(verdicts.excluded),
        changed=tuple(verdicts.changed),
        aliases={name: {k: v for k, v in own.items() if v} for name, own in aliases.items()},
        declared=("cause", *(name for name, own in variables.items() if own.levels)),
    )
    return Ingested(frame, rates, verdicts.set_aside, summary)
