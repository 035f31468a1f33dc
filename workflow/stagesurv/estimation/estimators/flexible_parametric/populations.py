"""The patients over whom a group's predictions are averaged: a standard's, or a profile's."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Values
from stagesurv.cohort.follow_up import values_of
from stagesurv.cohort.life_table import decimal_year
from stagesurv.cohort.standards import Standard
from stagesurv.columns import MERGED
from stagesurv.estimation.analysis import Labels
from stagesurv.estimation.estimators.flexible_parametric.design import Design, Patients
from stagesurv.estimation.estimators.flexible_parametric.options import is_categorical, value_in
from stagesurv.estimation.estimators.flexible_parametric.records import Records, is_known
from stagesurv.estimation.standardising import INDIVIDUAL_WEIGHTS, MERGED_GROUPS, WEIGHTED_MEAN

SURVIVORS = "no one was diagnosed in the window, so this is a mean over earlier years' survivors"


@dataclass(frozen=True)
class Population:
    """Weights sum to 1. With no patients, the remarks say why."""

    patients: Patients
    weights: Floats
    # Conditional survival is taken within each part, and then averaged.
    parts: Integers
    remarks: list[str] = field(default_factory=list)
    smallest_age_group: float = np.nan
    # A place in columns.STANDARDISATIONS.
    standardised_by: int | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Any) -> "Population":
        patients = {name: values[rows] for name, values in self.patients.items()}
        return replace(self, patients=patients, weights=self.weights[rows], parts=self.parts[rows])

    def in_passes(self, size: int) -> Iterator["Population"]:
        return (self.take(slice(start, start + size)) for start in range(0, len(self), size))


def nobody(*remarks: str) -> Population:
    return Population({}, np.zeros(0), np.zeros(0, dtype=np.intp), list(remarks))


def population_names(records: Records) -> list[str]:
    profiles = [f"profile_{name}" for name in records.options.profiles]
    return [*(standard.name for standard in records.analysis.standards), *profiles]


def cells_of(keys: Iterable[Values], size: int) -> tuple[Integers, Integers]:
    """Number the distinct combinations of the keys, and give one row that has each."""
    cell, count = np.zeros(size, dtype=np.intp), 1
    for key in keys:
        own, distinct = pd.factorize(key, use_na_sentinel=False)
        if count > 1 and len(distinct) > 1:
            own, distinct = pd.factorize(cell * len(distinct) + own)
        if len(distinct) > 1:
            cell, count = own, len(distinct)
    example = np.zeros(count, dtype=np.intp)
    example[cell] = np.arange(size)
    return cell, example


class GroupPopulations:
    """One group's populations in one data set, in the order of `population_names`."""

    def __init__(
        self, records: Records, labels: Labels, design: Design, patients: Patients, rows: Integers
    ) -> None:
        self.records, self.analysis = records, records.analysis
        self.labels, self.design = labels, design
        self.cohort_patients = {**patients, "calendar_time": self.analysis.cohort.calendar_time}
        # Late entrants are survivors: no weighting by age gives them the mix of new patients.
        new = self.analysis.cohort.from_diagnosis(rows)
        self._of_new = [SURVIVORS] if self.analysis.cohort.entry[new[0]] > 0 else []
        self.new = {name: values[new] for name, values in self.cohort_patients.items()}

    def __iter__(self) -> Iterator[Population]:
        yield from map(self._standard, self.analysis.standards)
        yield from map(self._profile, self.records.options.profiles.values())

    def _standard(self, asked: Standard) -> Population:
        age = self.new["age"]
        if not asked.cuts and asked.patients is None:
            return replace(_evenly(self.new), remarks=self._of_new)
        standard = self._merged(asked, self.analysis.merge_age_groups_below)
        smallest = float(standard.counts(age)[np.asarray(standard.weights) > 0].min())
        if self.analysis.falls_back and asked.patients is None:
            standard = self._merged(standard, 1)
        counts, weighed = standard.counts(age), np.asarray(standard.weights) > 0
        empty = ", ".join(
            standard.group_name(int(g)) for g in np.flatnonzero(weighed & (counts == 0))
        )
        remarks, way = [], WEIGHTED_MEAN
        if self.design.covariate("age") is None and np.ptp(age) > 0:
            remarks.append("age is not in the model, so net survival is not age-standardised")
        if asked.patients is not None:
            population = self._internal(asked, asked.patients)
            remarks += [f"no patients aged {empty}, so the model extrapolates"] if empty else []
        else:
            population = _weighted(self.new, standard)
            remarks += self._of_new
            if standard.cuts != asked.cuts:
                way = MERGED_GROUPS
                names = ", ".join(map(standard.group_name, range(len(counts))))
                remarks.append(f"{MERGED}, leaving {names}")
            if empty:
                remarks.append(
                    f"no patients aged {empty}, so the standard's other age groups stand in"
                )
        if len(population):
            parts = standard.group_of(population.patients["age"])
            population = replace(population, parts=parts * (not self.analysis.individual_weights))
        return replace(
            population,
            remarks=population.remarks + remarks,
            smallest_age_group=smallest,
            standardised_by=INDIVIDUAL_WEIGHTS if self.analysis.individual_weights else way,
        )

    def _merged(self, standard: Standard, least: int) -> Standard:
        """By the complete records' new patients, and so alike in every imputation."""
        if not least:
            return standard
        cohort = self.analysis.cohort
        new = cohort.from_diagnosis(self.records.recorded[self.labels])
        return standard.merged(cohort.age[new], least)

    def _internal(self, standard: Standard, frame: pd.DataFrame) -> Population:
        patients = self._patients_of(frame)
        for name, level in self._held().items():
            patients[name] = np.full(len(frame), level)
        usable, remarks = np.ones(len(frame), dtype=bool), []
        for own in self.design.covariates:
            values = patients[own.name]
            fits = np.isin(values, own.levels) if own.levels else is_known(values)
            if not fits.all():
                usable &= fits
                remarks.append(
                    f"the standard's patients whose {own.name} is missing or does not occur in "
                    "this group are left out of it"
                )
        if not usable.any():
            return nobody(*remarks)
        kept = {name: values[usable] for name, values in patients.items()}
        return replace(_weighted(kept, standard), remarks=remarks)

    def _patients_of(self, frame: pd.DataFrame) -> dict[str, Values]:
        """From the cohort if it has them all, since there missing covariates are filled."""
        cohort = self.analysis.cohort.patients
        years = frame["diagnosis_year"].unique()
        rows = np.flatnonzero(cohort["diagnosis_year"].to_numpy() == years[0])
        if len(years) == 1 and len(rows) == len(frame):
            return {name: values[rows] for name, values in self.cohort_patients.items()}
        patients: dict[str, Values] = {"calendar_time": decimal_year(frame["diagnosis_date"])}
        for name in self.new.keys() - patients.keys():
            column = frame[name]
            if is_categorical(column):
                column = column.cat.set_categories(self.analysis.levels(name))
            patients[name] = values_of(column)
        return patients

    def _held(self) -> dict[str, Any]:
        """What the group's recorded patients all share, such as the sex of a one-sex site."""
        rows, recorded = self.records.recorded[self.labels], self.records.patients({})
        shared = {name: values[rows] for name, values in recorded.items() if name != "age"}
        return {name: values[0] for name, values in shared.items() if (values == values[0]).all()}

    def _profile(self, written: Mapping[str, Any]) -> Population:
        """Covariates that a profile does not set keep the values of the group's own patients."""
        patients, remarks = dict(self.new), list(self._of_new)
        recorded, rows = self.records.patients({}), self.records.recorded[self.labels]
        for name, text in written.items():
            column, seen = self.analysis.cohort.patients[name], recorded[name][rows]
            value = value_in(column, text)
            if is_categorical(column) and value not in seen:
                return nobody(f"no recorded patient of this group has {name} = {text}")
            if self.design.covariate(name) is None and (seen != value).any():
                return nobody(f"{name} is not in this group's model")
            if not seen.min() <= value <= seen.max():
                remarks.append(f"{name} = {text} lies outside this group's recorded values")
            patients[name] = np.full(len(self.new["age"]), value)
        return replace(_evenly(patients), remarks=remarks)


def _evenly(patients: Patients) -> Population:
    size = len(patients["age"])
    return Population(patients, np.full(size, 1 / size), np.zeros(size, dtype=np.intp))


def _weighted(patients: Patients, standard: Standard) -> Population:
    weights = standard.individual_weights(patients["age"])
    if not weights.any():
        return nobody("no patients of the standard's ages")
    population = replace(_evenly(patients), weights=weights / weights.sum())
    return population if weights.all() else population.take(weights > 0)
