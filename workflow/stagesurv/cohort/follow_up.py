"""Patients joined to the life table: what every estimator starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.cohort.life_table import LifeTable, Pieces, decimal_year
from stagesurv.cohort.window import tidy_times
from stagesurv.columns import DAYS_PER_YEAR


@dataclass(frozen=True)
class Cohort:
    """`patients` has every column of `stagesurv.columns`; the properties are its plain arrays."""

    patients: pd.DataFrame
    life_table: LifeTable

    @cached_property
    def entry(self) -> Floats:
        return self.patients["risk_entry"].to_numpy()

    @cached_property
    def exit(self) -> Floats:
        return self.patients["risk_exit"].to_numpy()

    @cached_property
    def died(self) -> Mask:
        return self.patients["risk_death"].to_numpy()

    @cached_property
    def followed(self) -> Mask:
        """False for those who enter the window only after the horizon."""
        return self.exit > self.entry

    @cached_property
    def age(self) -> Floats:
        return self.patients["age"].to_numpy(float)

    @cached_property
    def stratum(self) -> Integers:
        return self.patients["life_table_stratum"].to_numpy()

    @cached_property
    def calendar_time(self) -> Floats:
        return self.patients["calendar_time"].to_numpy()

    @cached_property
    def expected_rate(self) -> Floats:
        return self.patients["expected_rate"].to_numpy()

    def from_diagnosis(self, rows: Integers) -> Integers:
        """Those followed from diagnosis, or all if none is.

        They are whom a period estimate is about. Late entrants are survivors, and so younger.
        """
        new = rows[self.entry[rows] == 0]
        return new if len(new) else rows

    def pieces(self, rows: Integers, end: Floats) -> Pieces:
        """These patients' paths through the life table, from diagnosis to `end`."""
        return self.life_table.split(
            self.stratum[rows], self.age[rows], self.calendar_time[rows], end
        )

    def facts(self) -> dict[str, Any]:
        """Counts for the report, with the time for which the table has no rates of its own."""
        diagnosed = self.patients["diagnosis_date"].to_numpy("datetime64[D]")
        table = self.life_table
        table_end = np.datetime64(f"{table.last_year + 1:04d}-01-01")

        def after(start: Floats) -> float:
            return float(np.maximum(self.exit - np.maximum(self.entry, start), 0).sum())

        # Both have one more year and age than the table, for all that lies past it.
        last_ages = np.pad(table.last_ages, [(0, 0), (0, 1)], mode="edge")[..., None]
        filled = np.pad(table.filled, [(0, 0), (0, 1)])[..., None]
        ages = np.arange(table.first_age, table.last_age + 2)
        lowest = int(last_ages[last_ages >= 0].min())
        # An old gap in the table need not cost a pass over the patients.
        last_gap = table.first_year + np.flatnonzero(filled.any(axis=0)).max(initial=-1)
        person_years = {
            "total": after(self.entry),
            "past_last_age": self._time_in(ages > last_ages, self.age + self.exit > lowest + 1),
            "past_last_year": after((table_end - diagnosed).astype(np.int64) / DAYS_PER_YEAR),
            "in_filled_years": self._time_in(filled, self.calendar_time < last_gap + 1),
        }
        return {
            "followed": int(self.followed.sum()),
            "deaths": int(self.died.sum()),
            "person_years": {name: round(years, 3) for name, years in person_years.items()},
            "life_table": {
                "last_age": table.last_age,
                "last_year": table.last_year,
                "lowest_last_age": lowest,
            },
        }

    def _time_in(self, cells: Mask, may_enter: Mask) -> float:
        rows = may_enter & self.followed
        paths = self.stratum[rows], self.age[rows], self.calendar_time[rows]
        by_exit, by_entry = (
            self.life_table.time_in(cells, *paths, end[rows]) for end in (self.exit, self.entry)
        )
        return max(by_exit - by_entry, 0.0)


def merge_life_table(patients: pd.DataFrame, life_table: LifeTable, horizon: float) -> Cohort:
    """Cut follow-up at the horizon and place each patient in the life table. No row is dropped."""
    uncut = patients["risk_exit"].to_numpy()
    exit_ = np.minimum(uncut, tidy_times(horizon))
    stratum = life_table.stratum_of(patients)
    calendar_time = decimal_year(patients["diagnosis_date"])
    age = patients["age"].to_numpy(float)
    days = np.floor(np.round(exit_ * DAYS_PER_YEAR, 6)).astype(np.int64)
    exit_year = decimal_year(patients["diagnosis_date"].to_numpy("datetime64[D]") + days)
    merged = patients.assign(
        risk_exit=exit_,
        risk_death=patients["risk_death"].to_numpy() & (exit_ == uncut),
        life_table_stratum=stratum,
        calendar_time=calendar_time,
        expected_rate=life_table.rate_at(stratum, age + exit_, exit_year),
    )
    return Cohort(merged, life_table)


def values_of(column: pd.Series) -> Values:
    """Category codes with -1 for missing, or numbers with NaN."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    return column.to_numpy(float)
