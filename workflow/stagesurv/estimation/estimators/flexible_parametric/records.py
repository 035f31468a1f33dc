"""The covariates of each group's model, and the patients who have them all."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from stagesurv.arrays import Integers, Mask, Values
from stagesurv.cohort.follow_up import Cohort
from stagesurv.columns import EVERYONE
from stagesurv.estimation.analysis import Analysis, Filled, Labels
from stagesurv.estimation.estimators.flexible_parametric.coarse_times import with_deaths_spread
from stagesurv.estimation.estimators.flexible_parametric.design import Patients
from stagesurv.estimation.estimators.flexible_parametric.options import (
    Asked,
    ModelOptions,
    asked_covariates,
)


def is_known(values: Values) -> Mask:
    return ~np.isnan(values) if values.dtype.kind == "f" else values >= 0


class Records:
    def __init__(self, analysis: Analysis, options: ModelOptions) -> None:
        self.analysis = analysis
        self.options = options
        self._asked = asked_covariates(options, analysis.cohort.patients)
        names = ["age", *(own.name for own in self._asked), *analysis.by]
        names += analysis.cohort.life_table.by
        self._recorded_values = {name: analysis.values(name, {}) for name in names}
        self._incomplete = {n for n, v in self._recorded_values.items() if not is_known(v).all()}

    @cached_property
    def cohort(self) -> Cohort:
        """As the likelihood sees it."""
        cohort = self.analysis.cohort
        return cohort if self.options.is_specified else with_deaths_spread(cohort)

    def patients(self, filled: Filled) -> Patients:
        return {name: filled.get(name, values) for name, values in self._recorded_values.items()}

    def grouping(self, labels: Labels) -> dict[str, int]:
        """The code of each `by` variable that has one level in this group."""
        pairs = zip(self.analysis.by, labels, strict=True)
        return {n: self.analysis.levels(n).index(level) for n, level in pairs if level != EVERYONE}

    def covariates(self, labels: Labels) -> list[Asked]:
        """Everyone includes an unknown level, so there an incomplete `by` is no covariate."""
        grouping = self.grouping(labels)
        unusable = self._incomplete & set(self.analysis.by) - set(grouping)
        asked = {own.name: own for own in self._asked if own.name not in unusable}
        return [*asked.values(), *(Asked(name) for name in grouping if name not in asked)]

    def usable_rows(self, labels: Labels, rows: Integers, patients: Patients) -> Integers:
        for own in self.covariates(labels):
            if own.name not in self.analysis.by:
                rows = rows[is_known(patients[own.name][rows])]
        return rows

    @cached_property
    def recorded(self) -> dict[Labels, Integers]:
        """Each group's usable rows in the complete records."""
        groups, patients = self.analysis.recorded_groups, self._recorded_values
        return {k: self.usable_rows(k, group.rows, patients) for k, group in groups.items()}

    @staticmethod
    def model_rows(members: Sequence[Labels], rows: Mapping[Labels, Integers]) -> Integers:
        return np.concatenate([rows[labels] for labels in members])
