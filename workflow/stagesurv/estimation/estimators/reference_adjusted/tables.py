"""The reference life table: as plain data, and on one grid with the patients' own table."""

import base64
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.follow_up import Cohort
from stagesurv.cohort.life_table import LifeTable

Packed = dict[str, Any]


def for_patients(table: LifeTable, patients: pd.DataFrame) -> LifeTable:
    """Raise InputError if it lacks some of them. A table of one year serves at every date."""
    if table.first_year == table.last_year:
        table = replace(table, first_year=int(patients["diagnosis_year"].min()))
    table.stratum_of(patients)
    return table


def packed(table: LifeTable, patients: pd.DataFrame) -> Packed:
    """Only the years that these patients live through, as JSON can hold them."""
    table, years = for_patients(table, patients), patients["diagnosis_year"]
    first = min(int(years.min()), table.last_year)
    last = int((years + patients["follow_up"]).max()) + 1
    rates = table.rates[:, first - table.first_year : last - table.first_year + 1]
    return {
        "by": list(table.by),
        "strata": list(map(list, table.strata)),
        "first_year": first,
        "first_age": table.first_age,
        "shape": list(rates.shape),
        "rates": base64.b64encode(zlib.compress(rates.astype("<f8").tobytes())).decode(),
    }


def unpacked(own: Packed) -> LifeTable:
    rates = np.frombuffer(zlib.decompress(base64.b64decode(own["rates"])), "<f8")
    rates = rates.reshape(own["shape"])
    return LifeTable(
        *(tuple(own["by"]), tuple(map(tuple, own["strata"])), own["first_year"], own["first_age"]),
        rates,
        last_ages=np.full(rates.shape[:2], own["first_age"] + rates.shape[2] - 1),
        filled=np.zeros(rates.shape[:2], dtype=bool),
    )


def under_both(cohort: Cohort, reference: LifeTable) -> tuple[Cohort, Cohort]:
    """The cohort under its own rates minus the reference's, and under the reference's."""
    own, theirs = cohort.life_table, reference.stratum_of(cohort.patients)
    stratum, pairs = pd.factorize(cohort.stratum.astype(np.int64) * len(reference.strata) + theirs)
    years = np.arange(int(cohort.calendar_time.min()), max(own.last_year, reference.last_year) + 1)
    years = years if len(years) else np.array([int(cohort.calendar_time.min())])
    ages = np.arange(
        max(own.first_age, reference.first_age), max(own.last_age, reference.last_age) + 1
    )

    def rates(table: LifeTable, strata: Integers) -> Floats:
        return table.rate_at(strata[:, None, None], 1.0 * ages, 1.0 * years[:, None])

    ours, others = map(rates, (own, reference), np.divmod(pairs, len(reference.strata)))
    gap = replace(own, first_year=int(years[0]), first_age=int(ages[0]), rates=ours - others)
    return (
        Cohort(cohort.patients.assign(life_table_stratum=stratum), gap),
        Cohort(cohort.patients.assign(life_table_stratum=theirs), reference),
    )
