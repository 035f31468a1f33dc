"""Patients joined to the life table, which is what every estimator starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.cohort.window import rounded_for_ties, with_columns
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.life_tables.life_table import LifeTable, Pieces, decimal_year
from stagesurv.metadata import FollowUpSummary, LifeTableEnds, PersonYears

PERSON_YEAR_DECIMALS = 3


@dataclass(frozen=True)
class Cohort:
    """Patients with their risk intervals and their life table. Make one with `merge_life_table`.

    `patients` has every column that `stagesurv.columns` describes. The properties are plain arrays
    of those columns.
    """

    patients: pd.DataFrame
    life_table: LifeTable

    @cached_property
    def entry(self) -> Floats:
        """The years since diagnosis at which each patient becomes at risk."""
        return self.patients["risk_entry"].to_numpy()

    @cached_property
    def exit(self) -> Floats:
        """The years since diagnosis at which each patient stops being at risk."""
        return self.patients["risk_exit"].to_numpy()

    @cached_property
    def died(self) -> Mask:
        """Whether each patient died at their exit."""
        return self.patients["risk_death"].to_numpy()

    @cached_property
    def followed(self) -> Mask:
        """Whether each patient is ever at risk. One who enters only after the horizon is not."""
        return self.exit > self.entry

    @cached_property
    def age(self) -> Floats:
        """The age at diagnosis, in years."""
        return self.patients["age"].to_numpy(float)

    @cached_property
    def stratum(self) -> Integers:
        """The number of each patient's stratum in the life table."""
        return self.patients["life_table_stratum"].to_numpy()

    @cached_property
    def calendar_time(self) -> Floats:
        """The date of diagnosis, as a decimal year."""
        return self.patients["calendar_time"].to_numpy()

    @cached_property
    def expected_rate(self) -> Floats:
        """The population's death rate per year, at each patient's exit."""
        return self.patients["expected_rate"].to_numpy()

    def from_diagnosis(self, rows: Integers) -> Integers:
        """Return those of the rows that are followed from diagnosis, or all the rows if none is.

        A period estimate describes newly diagnosed patients. Patients who enter its window late
        have survived until then, and so are younger on the whole.
        """
        newly_diagnosed = rows[self.entry[rows] == 0]
        return newly_diagnosed if len(newly_diagnosed) else rows

    def pieces(self, rows: Integers, end: Floats) -> Pieces:
        """Return these patients' time from diagnosis, cut into stretches of constant expected rate.

        The cuts are at birthdays, new years and whole years of follow-up. `end` has one time for
        each of the `rows`, in years since diagnosis.
        """
        return self.life_table.split(
            self.stratum[rows], self.age[rows], self.calendar_time[rows], end
        )

    def follow_up_summary(self) -> FollowUpSummary:
        """Return the counts for the report, with the person-years that the life table lacks."""
        table = self.life_table
        return FollowUpSummary(
            followed=int(self.followed.sum()),
            deaths=int(self.died.sum()),
            person_years=PersonYears(
                total=round(self._years_after(self.entry), PERSON_YEAR_DECIMALS),
                past_last_age=round(self._years_past_last_age(), PERSON_YEAR_DECIMALS),
                past_last_year=round(self._years_past_last_year(), PERSON_YEAR_DECIMALS),
                in_filled_years=round(self._years_in_filled_years(), PERSON_YEAR_DECIMALS),
            ),
            life_table=LifeTableEnds(
                last_age=table.last_age,
                last_year=table.last_year,
                lowest_last_age=self._lowest_last_age(),
            ),
        )

    def _lowest_last_age(self) -> int:
        """Return the oldest age for which every stratum and year of the life table has a rate."""
        # [stratum, year]: the oldest age with a rate, or -1 before the stratum's first year.
        last_tabulated_ages = self.life_table.last_tabulated_ages
        return int(last_tabulated_ages[last_tabulated_ages >= 0].min())

    def _years_after(self, start: Floats) -> float:
        """Return the person-years at risk after each patient's `start`, a time since diagnosis."""
        return float(np.maximum(self.exit - np.maximum(self.entry, start), 0).sum())

    def _years_past_last_year(self) -> float:
        """Return the person-years at risk after the life table's last calendar year."""
        diagnosis_dates = self.patients["diagnosis_date"].to_numpy("datetime64[D]")
        table_end = np.datetime64(f"{self.life_table.last_year + 1:04d}-01-01")
        return self._years_after((table_end - diagnosis_dates).astype(np.int64) / DAYS_PER_YEAR)

    def _years_past_last_age(self) -> float:
        """Return the person-years at risk at ages above the oldest that the life table gives."""
        table = self.life_table
        # [stratum, year]: the oldest age with a rate. One year is added, as a copy of the last
        # year, and stands for all the years after the table.
        last_tabulated_ages = np.pad(table.last_tabulated_ages, [(0, 0), (0, 1)], mode="edge")
        # One age is added too, and stands for all the ages above the table.
        ages = np.arange(table.first_age, table.last_age + 2)
        # [stratum, year, age]
        is_past_last_age = ages > last_tabulated_ages[..., None]
        # The rate of the last age holds until the next birthday.
        may_reach_cells = self.age + self.exit > self._lowest_last_age() + 1
        return self._years_in(is_past_last_age, may_reach_cells)

    def _years_in_filled_years(self) -> float:
        """Return the person-years at risk in calendar years that take an earlier year's rates."""
        table = self.life_table
        # `table.filled` is [stratum, year], and is true where no rates were given for the year.
        # One year is added, which is not filled, and stands for all the years after the table.
        # The result is [stratum, year, age], with a single age that stands for all ages.
        is_filled = np.pad(table.filled, [(0, 0), (0, 1)])[..., None]
        filled_year_offsets = np.flatnonzero(is_filled.any(axis=0))
        last_filled_year = table.first_year + filled_year_offsets.max(initial=-1)
        # A patient who is diagnosed after the last filled year spends no time in one.
        may_reach_cells = self.calendar_time < last_filled_year + 1
        return self._years_in(is_filled, may_reach_cells)

    def _years_in(self, cells: Mask, may_reach_cells: Mask) -> float:
        """Return the person-years at risk in some cells of the life table.

        `cells` is [stratum, year, age]. `may_reach_cells` is by patient. The other patients are
        known to spend no time in the cells, and are skipped for speed.
        """
        rows = may_reach_cells & self.followed
        at_diagnosis = (self.stratum[rows], self.age[rows], self.calendar_time[rows])
        # `time_in` counts from diagnosis, so the time before entry is subtracted.
        years_until_exit = self.life_table.time_in(cells, *at_diagnosis, self.exit[rows])
        years_until_entry = self.life_table.time_in(cells, *at_diagnosis, self.entry[rows])
        return max(years_until_exit - years_until_entry, 0.0)


def merge_life_table(patients: pd.DataFrame, life_table: LifeTable, horizon: float) -> Cohort:
    """Cut follow-up at the horizon and place each patient in the life table. No row is dropped.

    `horizon` is in years since diagnosis. A patient who dies after it is censored at it.
    """
    uncut_exit = patients["risk_exit"].to_numpy()
    exit_ = np.minimum(uncut_exit, rounded_for_ties(horizon))
    stratum = life_table.stratum_of(patients)
    calendar_time = decimal_year(patients["diagnosis_date"])
    age = patients["age"].to_numpy(float)
    # Without the rounding, a whole number of days could come out as just under it.
    days_to_exit = np.floor(np.round(exit_ * DAYS_PER_YEAR, 6)).astype(np.int64)
    exit_year = decimal_year(patients["diagnosis_date"].to_numpy("datetime64[D]") + days_to_exit)
    merged_patients = with_columns(
        patients,
        risk_exit=exit_,
        risk_death=patients["risk_death"].to_numpy() & (exit_ == uncut_exit),
        life_table_stratum=stratum,
        calendar_time=calendar_time,
        expected_rate=life_table.rate_at(stratum, age + exit_, exit_year),
    )
    return Cohort(merged_patients, life_table)


def codes_or_numbers(column: pd.Series) -> Values:
    """Return a column as an array: category codes with -1 for missing, or numbers with NaN."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    return column.to_numpy(float)
