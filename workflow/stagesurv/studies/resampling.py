"""The resampling study of Falcaro and Carpenter (2017): its design, and one sample's analysis.

The complete records of an analysis serve as a population whose survival is known. In each sample
of them a variable is partly removed and imputed, and the estimates are set against that truth.

Samples are drawn with replacement. Without it, a sample that is a large part of the population
varies less around the population's value than its standard error says, and coverage is flattered.
"""

from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import Cohorts
from stagesurv.analysis.names import file_safe_names
from stagesurv.analysis.plan import AnalysisPlan, Plan, WorkUnit
from stagesurv.analysis.reanalysis import Reanalysis, with_values_hidden
from stagesurv.arrays import Mask, Values
from stagesurv.cohort.window import rounded_for_ties, select_window
from stagesurv.columns import EVERYONE
from stagesurv.errors import InputError, problems_at, suggest
from stagesurv.estimation.checks import check_estimation, levels_of
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.versions import stack_versions
from stagesurv.imputation.outcomes import find_outcome_form
from stagesurv.imputation.specifying import specify_imputation
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.pooling.curves import pool_curve
from stagesurv.randomness import random_stream
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.imputation import ImputationSettings
from stagesurv.settings.validation import Validation
from stagesurv.studies.design import Mechanism, Sampling, Study
from stagesurv.studies.mechanisms import probability_missing, resolve_mechanism
from stagesurv.studies.performance import COMPLETE_RECORDS, FULL_DATA, IMPUTED

DEFAULT_SAMPLE_SIZE = 5000
MIN_COMPLETE_RECORDS = 100
# Given this, an estimator analyses the complete records.
NO_IMPUTED_COLUMNS: dict[str, Values] = {}


def design_studies(validation: Validation, plan: Plan, cohorts: Cohorts) -> dict[str, Study]:
    """Return the study of each analysis that is to be validated, by the analysis's name.

    The config may name the analyses under `validation.analyses`. Otherwise they are all those that
    are grouped by `validation.variable`, the variable that is removed and imputed.
    """
    requested_names = set(validation.analyses or ())
    _check_requested_names(requested_names, plan)
    studies = {}
    for unit_name, unit in plan.units.items():
        patients = cohorts.patients[unit_name]
        for analysis in _candidates(unit, patients, validation.variable, requested_names):
            if requested_names:
                is_studied = bool(requested_names & _names_of(analysis, unit))
            else:
                is_studied = validation.variable in analysis.settings.by
            if is_studied:
                study = _design_study(validation, analysis, unit_name, cohorts, plan.seed)
                studies[analysis.name] = study
    if not studies:
        raise InputError(
            f"validation: no analysis is by {validation.variable!r}. Set validation.variable, or "
            "name some under validation.analyses."
        )
    return studies


def _names_of(analysis: AnalysisPlan, unit: WorkUnit) -> set[str]:
    """Return the names by which a user can ask for an analysis.

    They are the analysis's name and that of its entry in the config. In a multi-site entry, the
    name of the site's results (`unit.stem`) is one too.
    """
    names = {analysis.name, analysis.metadata.entry}
    if unit.site:
        names.add(unit.stem)
    return names


def _check_requested_names(requested_names: set[str], plan: Plan) -> None:
    """Raise an InputError if `validation.analyses` has a name that fits no analysis of the plan."""
    known_names: set[str] = set()
    for unit in plan.units.values():
        for analysis in unit.analyses:
            known_names |= _names_of(analysis, unit)
    if unknown_names := requested_names - known_names:
        name = min(unknown_names)
        raise InputError(f"validation.analyses: no {name!r}. {suggest(name, sorted(known_names))}")


def _candidates(
    unit: WorkUnit, patients: pd.DataFrame, variable: str, requested_names: set[str]
) -> list[AnalysisPlan]:
    """Return the analyses of a unit (one site of one entry) that may be studied.

    In an ordinary entry, all may be. In a multi-site entry, a site's views share its imputation. So
    unless some analyses are requested by name, one stands for all: the last period's first analysis
    that is grouped by `variable`. A site with too few complete records is left out, unless the site
    is requested by its name, `unit.stem`.
    """
    is_multi_site = unit.site is not None
    if not is_multi_site:
        return unit.analyses
    if named_analyses := [
        analysis for analysis in unit.analyses if analysis.name in requested_names
    ]:
        return named_analyses
    for analysis in unit.analyses:
        settings, period = analysis.settings, analysis.report_period
        if period and period.is_last and variable in settings.by:
            if unit.stem in requested_names:
                return [analysis]
            patients_in_period = select_window(patients, settings.window, settings.diagnosis_period)
            return (
                [analysis] if patients_in_period[variable].count() >= MIN_COMPLETE_RECORDS else []
            )
    return []


def _design_study(
    validation: Validation, analysis: AnalysisPlan, unit_name: str, cohorts: Cohorts, seed: int
) -> Study:
    """Check that one analysis can be studied, and return its study."""
    variable = validation.variable
    place = f"validation of {analysis.name}"
    patients = select_window(
        cohorts.patients[unit_name], analysis.settings.window, analysis.settings.diagnosis_period
    )
    # These two calls only check that the variable has levels, and that the outcome forms exist.
    levels_of(patients, variable, f"{place}.variable")
    for outcome in validation.outcomes:
        find_outcome_form(outcome, "validation.outcomes")

    settings = _settings_of_samples(validation, analysis.settings)
    imputation_settings = analysis.settings.imputation or ImputationSettings()
    with problems_at(f"{place}: "):
        life_table_by = LifeTable.from_frame(cohorts.rates).by
        specification = specify_imputation(
            imputation_settings, patients, [variable], [variable], life_table_by
        )
    # A cause is missing for the living by its nature, so it does not make a record incomplete.
    also_imputed = [name for name in specification.variables if name != "cause"]
    # `settings.within` is the part of the selection of patients that is on imputed variables.
    selecting_variables = settings.within or ()
    complete_in = list(dict.fromkeys([variable, *selecting_variables, *also_imputed]))
    is_complete = patients[complete_in].notna().all(axis=1).to_numpy()
    complete_count = int(is_complete.sum())
    if complete_count < MIN_COMPLETE_RECORDS:
        raise InputError(
            f"{place}: only {complete_count} records are complete, too few to sample from. "
            "Name larger analyses under validation.analyses."
        )

    mechanisms = _mechanisms(validation, patients, is_complete, f"{place}.mechanisms")
    # The check also fills in the defaults of the estimator's options.
    checked_settings, _ = check_estimation(settings, patients, place)
    grouping_variables = analysis.imputation.by if analysis.imputation else analysis.settings.by
    sampling = Sampling(
        seed=seed,
        analysis=analysis.name,
        variable=variable,
        complete_in=tuple(complete_in),
        patients=validation.patients or min(DEFAULT_SAMPLE_SIZE, complete_count),
        settings=checked_settings,
        imputation=imputation_settings.but(m=validation.m),
        imputed_by=tuple(dict.fromkeys([variable, *grouping_variables])),
        scales=validation.scales,
    )
    return Study(
        unit=unit_name, mechanisms=mechanisms, population=complete_count, sampling=sampling
    )


def _settings_of_samples(
    validation: Validation, studied_settings: AnalysisSettings
) -> AnalysisSettings:
    """Return the analysis that is made of each sample: one estimator, by the removed variable."""
    # `within` is the part of the selection of patients that is on imputed variables. A selection on
    # the removed variable is dropped: its imputation model is the same whichever levels are
    # selected, so all levels are studied.
    imputed_selection = dict(studied_settings.within or {})
    imputed_selection.pop(validation.variable, None)
    return AnalysisSettings(
        by=(validation.variable,),
        within=imputed_selection or None,
        times=tuple(sorted(set(validation.times))),
        confidence_level=studied_settings.confidence_level,
        standards=(validation.standard,),
        standardisation=studied_settings.standardisation,
        estimators={
            validation.estimator: studied_settings.estimators.get(validation.estimator, {})
        },
    )


def _mechanisms(
    validation: Validation, patients: pd.DataFrame, is_complete: Mask, place: str
) -> dict[str, Mechanism]:
    """Return the study's mechanisms of removal, by the names that their working files have.

    `is_complete` marks the patients from whom the samples are drawn. An error begins with `place`.
    """
    mechanisms = [
        resolve_mechanism(requested_mechanism, patients, validation.variable, is_complete, place)
        for requested_mechanism in validation.mechanisms
    ]
    file_names = file_safe_names([mechanism.name for mechanism in mechanisms])
    if len(file_names) < len(mechanisms):
        raise InputError(f"{place}: two have the same name. Rename one.")
    return {file_names[mechanism.name]: mechanism for mechanism in mechanisms}


class Resampling:
    """Draws and analyses the samples of one study.

    Args:
        patients: The analysis's patients, with the columns of its window.
        diagnosed: The patients from whom an internal age standard is taken.
        life_table: The population's mortality.
        sampling: The design of the study.
    """

    def __init__(
        self,
        patients: pd.DataFrame,
        diagnosed: pd.DataFrame,
        life_table: LifeTable,
        sampling: Sampling,
    ) -> None:
        self.sampling = sampling
        is_complete = patients[list(sampling.complete_in)].notna().all(axis=1)
        self.population = patients[is_complete].reset_index(drop=True)
        # It repeats the study's analysis, with or without imputation, on any set of patients.
        self.reanalysis = Reanalysis(life_table, sampling.settings, diagnosed, sampling.imputed_by)

    def truth(self) -> pd.DataFrame:
        """Return the estimates for the whole population of complete records, by level and time."""
        curves = self.reanalysis.estimator(self.population).estimate(NO_IMPUTED_COLUMNS)
        return pd.DataFrame(self._pooled_rows([curves], "auto"))

    def replicate(self, number: int, mechanism: Mechanism, outcome: str) -> pd.DataFrame:
        """Draw one sample, and return its estimates before removal, after it, and once imputed.

        `mechanism` says how values are removed, and `outcome` names the form in which survival
        enters the imputation model. The sample of one `number` has the same patients under every
        mechanism and outcome form.
        """
        sampling, variable = self.sampling, self.sampling.variable
        stream_key = (sampling.seed, sampling.analysis, "sample", number)
        rng = random_stream(*stream_key)
        drawn_rows = np.sort(rng.integers(len(self.population), size=sampling.patients))
        sample = self.population.take(drawn_rows).reset_index(drop=True)
        is_hidden = rng.random(len(sample)) < probability_missing(sample, mechanism)

        full_data_curves = self.reanalysis.estimator(sample).estimate(NO_IMPUTED_COLUMNS)
        estimator = self.reanalysis.estimator(with_values_hidden(sample, variable, is_hidden))
        imputation_settings = sampling.imputation.but(outcome=outcome)
        imputed_curves = self.reanalysis.imputed(
            estimator, variable, imputation_settings, stream_key
        )
        # Each has a method, a pooling scale, and the curves of each of its data sets.
        curves_by_method = [
            (FULL_DATA, "auto", [full_data_curves]),
            (COMPLETE_RECORDS, "auto", [estimator.estimate(NO_IMPUTED_COLUMNS)]),
        ]
        curves_by_method += [(IMPUTED, scale, imputed_curves) for scale in sampling.scales]
        rows = [
            {"method": method, "scale": scale, **row}
            for method, scale, data_sets in curves_by_method
            for row in self._pooled_rows(data_sets, scale)
        ]
        return pd.DataFrame(rows).assign(
            analysis=sampling.analysis,
            mechanism=mechanism.name,
            outcome=outcome,
            sample=number,
            share_missing=is_hidden.mean(),
        )

    def _pooled_rows(self, data_sets: list[list[Curve]], scale: str) -> list[dict[str, Any]]:
        """Return a row for each level and time studied, with the estimate pooled on this scale.

        `data_sets` has the curves of each imputation, or of the one data set without imputation.
        Only the first measure and age standard are studied.
        """
        settings = self.sampling.settings
        first_curve = data_sets[0][0]
        rows = []
        for curve in stack_versions(data_sets):
            if (curve.measure, curve.standard) != (first_curve.measure, first_curve.standard):
                continue
            # The only grouping variable is the removed one, so the one label is its level.
            if curve.labels == (EVERYONE,):
                continue
            pooled_curve, _ = pool_curve(curve, scale, settings.confidence_level)
            for position in np.searchsorted(curve.times, rounded_for_ties(settings.times)):
                rows.append(
                    {
                        "level": curve.labels[0],
                        "time": curve.times[position],
                        "estimate": pooled_curve.estimate[position],
                        "se": pooled_curve.se[position],
                        "lower": pooled_curve.lower[position],
                        "upper": pooled_curve.upper[position],
                    }
                )
        return rows
