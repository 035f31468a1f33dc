"""The main job's steps on patients held in memory, for studies that repeat them many times."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.life_table import LifeTable
from stagesurv.estimation.analysis import Filled
from stagesurv.estimation.estimator import Curve, Estimator
from stagesurv.estimation.estimators import find_estimator
from stagesurv.estimation.settings import horizon_of, make_analysis
from stagesurv.imputation.imputer import Imputer, fit
from stagesurv.imputation.specification import specify

Streams = Callable[..., np.random.Generator]


@dataclass(frozen=True)
class Reanalysis:
    life_table: LifeTable
    # An analysis's settings, with one estimator.
    settings: Mapping[str, Any]
    # For internal age standards.
    diagnosed: pd.DataFrame

    def estimator(self, patients: pd.DataFrame) -> Estimator:
        [(name, options)] = self.settings["estimators"].items()
        cohort = merge_life_table(patients, self.life_table, horizon_of(self.settings))
        return find_estimator(name)(make_analysis(cohort, self.settings, self.diagnosed), options)

    def imputed(
        self, estimator: Estimator, variable: str, imputation: Mapping[str, Any], streams: Streams
    ) -> list[list[Curve]]:
        """The estimator's curves in each imputation; imputation i draws from streams(i)."""
        patients = estimator.analysis.cohort.patients
        data_sets = self._data_sets(patients, variable, imputation, streams)
        return [estimator.estimate(filled) for filled in data_sets]

    def _data_sets(
        self, patients: pd.DataFrame, variable: str, imputation: Mapping[str, Any], streams: Streams
    ) -> Iterator[Filled]:
        by = list(self.settings["imputed_by"])
        specification = specify(imputation, patients, [*by, variable], by, list(self.life_table.by))
        if not specification["variables"]:
            yield from [{}] * specification["m"]
            return
        imputer = Imputer(patients, specification, fit(patients, specification))
        for number in range(1, specification["m"] + 1):
            yield imputer.draw(streams(number)).filled(patients)


def simple_settings(estimator: str, times: list[float], **others: Any) -> dict[str, Any]:
    """The settings of an analysis that asks for nothing but one estimator's curves."""
    plain = {"by": [], "margins": False, "conditional": [], "differences": {}}
    standards = {"standards": ["none"], "standardisation": "weighted_mean"}
    return {"estimators": {estimator: {}}, "times": times} | plain | standards | others


def without(patients: pd.DataFrame, variable: str, rows: Any) -> pd.DataFrame:
    """The patients with the variable made missing in these rows."""
    hidden = np.zeros(len(patients), dtype=bool)
    hidden[rows] = True
    return patients.assign(**{variable: patients[variable].mask(hidden)})
