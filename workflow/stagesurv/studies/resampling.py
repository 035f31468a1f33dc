"""The resampling study of Falcaro and Carpenter (2017): its design, and one sample's analysis.

Samples are drawn with replacement. Without it, a sample that is a large part of the population
varies less around the population's value than its standard error says, and coverage is flattered.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import Cohorts
from stagesurv.analysis.expansion import file_safe_names
from stagesurv.analysis.plan import AnalysisPlan, Plan, Unit
from stagesurv.analysis.reanalysis import Reanalysis, without
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.window import select_window, tidy_times
from stagesurv.columns import EVERYONE
from stagesurv.errors import InputError, problems_at, suggest
from stagesurv.estimation.checks import check_estimation, levels_of
from stagesurv.imputation.outcomes import find_form
from stagesurv.imputation.specifying import specify
from stagesurv.pooling.curves import DataSets, pool_curve
from stagesurv.randomness import random_stream
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.imputation import ImputationSettings
from stagesurv.settings.validation import Validation
from stagesurv.studies.design import Mechanism, Sampling, Study
from stagesurv.studies.mechanisms import probability_missing, resolve_mechanism

DEFAULT_SAMPLE = 5000
LEAST_COMPLETE_RECORDS = 100


def design_studies(validation: Validation, plan: Plan, cohorts: Cohorts) -> dict[str, Study]:
    """By default every analysis that is by the variable is studied."""
    names = {
        own.name: {own.name, own.facts["entry"], *[unit.stem] * bool(unit.site)}
        for unit in plan.units.values()
        for own in unit.analyses
    }
    known, asked = set().union(*names.values()), set(validation.analyses or ())
    for name in asked - known:
        raise InputError(f"validation.analyses: no {name!r}. {suggest(name, sorted(known))}")
    studies = {
        own.name: _design(validation, own, name, cohorts, plan.seed)
        for name, unit in plan.units.items()
        for own in _candidates(unit, cohorts.patients[name], validation.variable, asked)
        if (names[own.name] & asked if asked else validation.variable in own.settings.by)
    }
    if not studies:
        raise InputError(
            f"validation: no analysis is by {validation.variable!r}. Set validation.variable, or "
            "name some under validation.analyses."
        )
    return studies


def _candidates(
    unit: Unit, patients: pd.DataFrame, variable: str, asked: set[str]
) -> list[AnalysisPlan]:
    """A site's views share its imputation, so one stands for all. A rare one must be named."""
    if not unit.site:
        return unit.analyses
    if named := [own for own in unit.analyses if own.name in asked]:
        return named
    last = [own for own in unit.analyses if own.facts["is_last"] and variable in own.settings.by]
    if not last or unit.stem in asked:
        return last[:1]
    own = select_window(patients, last[0].settings.window, last[0].settings.diagnosis_period)
    return last[:1] * bool(own[variable].count() >= LEAST_COMPLETE_RECORDS)


def _design(
    validation: Validation, plan: AnalysisPlan, unit: str, cohorts: Cohorts, seed: int
) -> Study:
    variable, analysis, where = validation.variable, plan.settings, f"validation of {plan.name}"
    patients = select_window(cohorts.patients[unit], analysis.window, analysis.diagnosis_period)
    levels_of(patients, variable, f"{where}.variable")
    imputation = analysis.imputation or ImputationSettings()
    # Every level of the variable is studied, as its model is the same whichever are selected.
    within = {name: own for name, own in (analysis.within or {}).items() if name != variable}
    for outcome in validation.outcomes:
        find_form(outcome, "validation.outcomes")
    with problems_at(f"{where}: "):
        by = LifeTable.from_frame(cohorts.rates).by
        main = specify(imputation, patients, [variable], [variable], by)
    # A cause is missing for the living by its nature; it does not make a record incomplete.
    needed = [variable, *within, *(v for v in main.variables if v != "cause")]
    complete = patients[needed].notna().all(axis=1).to_numpy()
    if complete.sum() < LEAST_COMPLETE_RECORDS:
        raise InputError(
            f"{where}: only {complete.sum()} records are complete, too few to sample from. "
            "Name larger analyses under validation.analyses."
        )
    settings = AnalysisSettings(
        by=(variable,),
        within=within or None,
        times=tuple(sorted(set(validation.times))),
        confidence_level=analysis.confidence_level,
        standards=(validation.standard,),
        standardisation=analysis.standardisation,
        estimators={validation.estimator: analysis.estimators.get(validation.estimator, {})},
    )
    mechanisms = [
        resolve_mechanism(given, patients, variable, complete, f"{where}.mechanisms")
        for given in validation.mechanisms
    ]
    names = file_safe_names([mechanism.name for mechanism in mechanisms])
    if len(names) < len(mechanisms):
        raise InputError(f"{where}.mechanisms: two have the same name. Rename one.")
    sampling = Sampling(
        seed=seed,
        analysis=plan.name,
        variable=variable,
        complete_in=tuple(dict.fromkeys(needed)),
        patients=validation.patients or min(DEFAULT_SAMPLE, int(complete.sum())),
        settings=check_estimation(settings, patients, where)[0],
        imputation=imputation.but(m=validation.m),
        imputed_by=tuple(dict.fromkeys([variable, *(plan.imputation or analysis).by])),
        scales=validation.scales,
    )
    return Study(
        unit=unit,
        mechanisms={names[own.name]: own for own in mechanisms},
        population=int(complete.sum()),
        sampling=sampling,
    )


class Resampling:
    def __init__(
        self,
        patients: pd.DataFrame,
        diagnosed: pd.DataFrame,
        life_table: LifeTable,
        study: Sampling,
    ) -> None:
        self.study = study
        complete = patients[list(study.complete_in)].notna().all(axis=1)
        self.population = patients[complete].reset_index(drop=True)
        self.reanalysis = Reanalysis(life_table, study.settings, diagnosed, study.imputed_by)

    def truth(self) -> pd.DataFrame:
        """The estimator's answer for the whole population of complete records."""
        curves = self.reanalysis.estimator(self.population).estimate({})
        return pd.DataFrame(self._rows([curves], "auto"))

    def replicate(self, number: int, mechanism: Mechanism, outcome: str) -> pd.DataFrame:
        """Sample `number` is the same patients under every mechanism and outcome form."""
        study, variable = self.study, self.study.variable
        stream = (study.seed, study.analysis, "sample", number)
        rng = random_stream(*stream)
        rows = np.sort(rng.integers(len(self.population), size=study.patients))
        sample = self.population.take(rows).reset_index(drop=True)
        hidden = rng.random(len(sample)) < probability_missing(sample, mechanism)

        full = self.reanalysis.estimator(sample).estimate({})
        estimator = self.reanalysis.estimator(without(sample, variable, hidden))
        imputation = study.imputation.but(outcome=outcome)
        imputed = self.reanalysis.imputed(estimator, variable, imputation, stream)
        analyses = [
            ("full_data", "auto", [full]),
            ("complete_records", "auto", [estimator.estimate({})]),
            *(("imputed", scale, imputed) for scale in study.scales),
        ]
        found = [
            {"method": method, "scale": scale, **row}
            for method, scale, data_sets in analyses
            for row in self._rows(data_sets, scale)
        ]
        series = {"analysis": study.analysis, "mechanism": mechanism.name, "outcome": outcome}
        return pd.DataFrame(found).assign(**series, sample=number, share_missing=hidden.mean())

    def _rows(self, data_sets: DataSets, scale: str) -> Iterator[dict[str, Any]]:
        """Each level's first measure, at the study's times."""
        times = tidy_times(self.study.settings.times)
        for versions in zip(*data_sets, strict=True):
            curve = versions[0]
            if curve.measure != data_sets[0][0].measure or curve.labels == (EVERYONE,):
                continue
            if curve.standard != data_sets[0][0].standard:
                continue
            pooled, _ = pool_curve(versions, scale, self.study.settings.confidence_level)
            for at in np.searchsorted(curve.times, times):
                values = {
                    name: getattr(pooled, name)[at] for name in ("estimate", "se", "lower", "upper")
                }
                yield {"level": curve.labels[0], "time": curve.times[at], **values}
