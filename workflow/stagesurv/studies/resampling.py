"""The resampling study of Falcaro and Carpenter (2017): its design, and one sample's analysis.

Samples are drawn with replacement. Without it, a sample that is a large part of the population
varies less around the population's value than its standard error says, and coverage is flattered.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.window import tidy_times
from stagesurv.columns import EVERYONE
from stagesurv.configuration.schema import conform, load_schema
from stagesurv.errors import InputError, problems_at
from stagesurv.estimation.checks import check_estimation
from stagesurv.imputation.outcomes import outcome_terms
from stagesurv.imputation.specification import specify
from stagesurv.pooling.curves import DataSets, pool_curve
from stagesurv.randomness import random_stream
from stagesurv.studies.levels import levels_of
from stagesurv.studies.mechanisms import probability_missing, resolve_mechanism
from stagesurv.studies.reanalysis import Reanalysis, simple_settings, without

Settings = Mapping[str, Any]
DEFAULT_SAMPLE = 5000
LEAST_COMPLETE_RECORDS = 100


def design_study(
    validation: Settings,
    analysis: Settings,
    patients: pd.DataFrame,
    life_table: LifeTable,
    where: str,
) -> dict[str, Any]:
    """The study of one analysis, checked, with everything that a sample's result depends on."""
    variable = validation["variable"]
    levels_of(patients, variable, f"{where}.variable")
    imputation = analysis.get("imputation") or conform({}, load_schema("imputation"))
    for outcome in validation["outcomes"]:
        outcome_terms(outcome, "validation.outcomes")
    with problems_at(f"{where}: "):
        main = specify(imputation, patients, [variable], [variable], list(life_table.by))
    # A cause is missing for the living by its nature; it does not make a record incomplete.
    needed = [variable, *(v for v in main["variables"] if v != "cause")]
    complete = patients[needed].notna().all(axis=1).to_numpy()
    if complete.sum() < LEAST_COMPLETE_RECORDS:
        raise InputError(
            f"{where}: only {complete.sum()} records are complete, too few to sample from. "
            "Name larger analyses under validation.analyses."
        )
    settings = simple_settings(
        validation["estimator"],
        sorted(set(validation["times"])),
        by=[variable],
        imputed_by=list(dict.fromkeys([variable, *analysis["by"]])),
        standards=[validation["standard"]],
        standardisation=analysis["standardisation"],
    )
    settings["estimators"][validation["estimator"]] = analysis["estimators"].get(
        validation["estimator"], {}
    )
    settings["estimators"], _ = check_estimation(settings, patients, where)
    mechanisms = [
        resolve_mechanism(given, patients, variable, complete, f"{where}.mechanisms")
        for given in validation["mechanisms"]
    ]
    if len({mechanism["name"] for mechanism in mechanisms}) < len(mechanisms):
        raise InputError(f"{where}.mechanisms: two have the same name. Rename one.")
    return {
        "mechanisms": mechanisms,
        "population": int(complete.sum()),
        "sampling": {
            "variable": variable,
            "complete_in": list(dict.fromkeys(needed)),
            "patients": validation.get("patients", min(DEFAULT_SAMPLE, int(complete.sum()))),
            "settings": settings,
            "imputation": imputation | {"m": validation["m"]},
            "scales": validation["scales"],
            "confidence_level": analysis["confidence_level"],
        },
    }


class Resampling:
    def __init__(
        self,
        patients: pd.DataFrame,
        diagnosed: pd.DataFrame,
        life_table: LifeTable,
        study: Settings,
    ) -> None:
        self.study = study
        complete = patients[study["complete_in"]].notna().all(axis=1)
        self.population = patients[complete].reset_index(drop=True)
        self.reanalysis = Reanalysis(life_table, study["settings"], diagnosed)

    def truth(self) -> pd.DataFrame:
        """The estimator's answer for the whole population of complete records."""
        curves = self.reanalysis.estimator(self.population).estimate({})
        return pd.DataFrame(self._rows([curves], "auto"))

    def replicate(self, number: int, mechanism: dict[str, Any], outcome: str) -> pd.DataFrame:
        """Sample `number` is the same patients under every mechanism and outcome form."""
        study, variable = self.study, self.study["variable"]
        streams = partial(random_stream, study["seed"], study["analysis"], "sample", number)
        rng = streams()
        rows = np.sort(rng.integers(len(self.population), size=study["patients"]))
        sample = self.population.take(rows).reset_index(drop=True)
        hidden = rng.random(len(sample)) < probability_missing(sample, mechanism)

        full = self.reanalysis.estimator(sample).estimate({})
        estimator = self.reanalysis.estimator(without(sample, variable, hidden))
        imputation = study["imputation"] | {"outcome": outcome}
        imputed = self.reanalysis.imputed(estimator, variable, imputation, streams)
        analyses = [
            ("full_data", "auto", [full]),
            ("complete_records", "auto", [estimator.estimate({})]),
            *(("imputed", scale, imputed) for scale in study["scales"]),
        ]
        found = [
            {"method": method, "scale": scale, **row}
            for method, scale, data_sets in analyses
            for row in self._rows(data_sets, scale)
        ]
        return pd.DataFrame(found).assign(sample=number, share_missing=hidden.mean())

    def _rows(self, data_sets: DataSets, scale: str) -> Iterator[dict[str, Any]]:
        """Each level's first measure, at the study's times."""
        times = tidy_times(self.study["settings"]["times"])
        for versions in zip(*data_sets, strict=True):
            curve = versions[0]
            if curve.measure != data_sets[0][0].measure or curve.labels == (EVERYONE,):
                continue
            if curve.standard != data_sets[0][0].standard:
                continue
            pooled, _ = pool_curve(versions, scale, self.study["confidence_level"])
            for at in np.searchsorted(curve.times, times):
                values = {
                    name: getattr(pooled, name)[at] for name in ("estimate", "se", "lower", "upper")
                }
                yield {"level": curve.labels[0], "time": curve.times[at], **values}
