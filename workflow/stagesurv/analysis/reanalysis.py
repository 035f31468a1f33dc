"""One estimator on patients who differ each time, for checks and studies that repeat it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.estimating import estimate_imputed, make_estimator
from stagesurv.analysis.imputing import Stream, impute
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.life_table import LifeTable
from stagesurv.estimation.estimator import Curve, Estimator
from stagesurv.imputation.specifying import specify
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.imputation import ImputationSettings


@dataclass(frozen=True)
class Reanalysis:
    life_table: LifeTable
    # With one estimator.
    settings: AnalysisSettings
    # For internal age standards.
    diagnosed: pd.DataFrame
    # The groups of the analysis whose imputation is put to the test.
    imputed_by: tuple[str, ...] = ()

    def estimator(self, patients: pd.DataFrame) -> Estimator:
        [name] = self.settings.estimators
        cohort = merge_life_table(patients, self.life_table, self.settings.horizon)
        return make_estimator(self.settings, name, cohort, self.diagnosed)

    def imputed(
        self, estimator: Estimator, variable: str, imputation: ImputationSettings, stream: Stream
    ) -> list[list[Curve]]:
        """The estimator's curves in each imputation."""
        patients, by = estimator.analysis.cohort.patients, self.imputed_by
        covariates = estimator.check(estimator.options, patients, self.settings.by)
        used = list(dict.fromkeys([*by, variable, *covariates]))
        specification = specify(imputation, patients, used, by, self.life_table.by)
        if not specification.variables:
            return [estimator.estimate({})] * specification.m
        numbers = range(1, specification.m + 1)
        return list(estimate_imputed(estimator, impute(patients, specification, stream, numbers)))


def without(patients: pd.DataFrame, variable: str, rows: Any) -> pd.DataFrame:
    """The patients with the variable made missing in these rows."""
    hidden = np.zeros(len(patients), dtype=bool)
    hidden[rows] = True
    return patients.assign(**{variable: patients[variable].mask(hidden)})
