"""Plans one analysis of data frames, by the same steps that a config's files take."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.plan import AnalysisPlan
from stagesurv.analysis.planning import make_plan
from stagesurv.arrays import Integers
from stagesurv.cohort.selection import CHANGED, EXCLUDED, Ingested
from stagesurv.cohort.summary import IngestionSummary, LifeTableSpan
from stagesurv.cohort.window import select_window
from stagesurv.errors import InputError, problems_at
from stagesurv.estimation.estimators.reference_adjusted.tables import pack_life_table
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.notebook.checking import check_late_entries, check_partial_dates, check_patients
from stagesurv.notebook.feedback import data_frame_wording
from stagesurv.notebook.life_tables import rates_for, variables_of
from stagesurv.notebook.patients import Patients, patient_table
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import as_written
from stagesurv.settings.config import Config
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.references import with_rates
from stagesurv.settings.registry import Registry
from stagesurv.settings.schema import parse
from stagesurv.settings.yaml_text import texts_in

# A column with each patient's position among the caller's rows. An analysis sorts its patients into
# a canonical order. This name sorts first, so that it only parts rows that are otherwise identical.
ROW = " row"
# Where a message about the call's settings is said to be, in place of a key of a config.
SETTINGS_PLACE = "arguments"


@dataclass(frozen=True)
class Prepared:
    """One planned analysis, with all that it needs in order to run."""

    plan: AnalysisPlan
    # The selected patients, in the canonical order and before any window is applied.
    diagnosed: pd.DataFrame
    life_table: LifeTable
    seed: int
    # The position of each of those patients among the caller's rows.
    rows: Integers


def prepare(
    patients: pd.DataFrame,
    life_table: pd.DataFrame | LifeTable | None,
    keys: Mapping[str, Any],
    *,
    seed: int,
    name: str,
    check: bool,
    reference: pd.DataFrame | LifeTable | None = None,
) -> Prepared:
    """Check a call's data frames and settings, issue any warnings, and plan its analysis.

    Args:
        patients: The caller's data frame of patients.
        life_table: The population's rates, or None if the estimators need none.
        keys: The keys of an analysis, as in a config, with None for those that are not given.
        seed: The seed of the random draws.
        name: The analysis's name, on which its random draws depend too.
        check: Whether the data frames get the checks that files get.
        reference: The reference population's rates, for reference-adjusted measures.
    """
    check_seed_and_name(seed, name)
    with data_frame_wording() as warnings:
        given_keys = {key: value for key, value in keys.items() if value is not None}
        settings = parse(AnalysisSettings, given_keys)
        life_table_variables = {*variables_of(life_table), *variables_of(reference)}
        # Any key or text of the settings may be the name of a column, which must then be kept.
        words_in_settings = life_table_variables | {
            text for _, text in texts_in(as_written(settings))
        }
        typed_patients = patient_table(
            patients, words_in_settings, life_table_variables | _grouping_variables(settings)
        )
        are_dates_used = life_table is not None or bool(settings.window)
        warnings += check_partial_dates(typed_patients, patients.index, are_dates_used)
        if check:
            warnings += check_patients(
                typed_patients, patients, words_in_settings, settings.to_impute
            )
            if not settings.window:
                warnings += check_late_entries(patients)
        rates, rate_warnings = rates_for(life_table, typed_patients, check)
        warnings += rate_warnings

        # A plan is made from a config, though it does not look at the files that a config names.
        config = Config(
            seed=int(seed),
            registry=Registry(path=()),
            life_table=LifeTableSettings(path=""),
            analyses={name: settings},
        )
        ingested = _as_ingested(typed_patients, rates)
        # This selects and sorts the patients. The column ROW is then taken out again, so that the
        # plan does not take it for a variable.
        cohorts = form_cohorts(config.analyses, ingested, config.seed, place=SETTINGS_PLACE)
        diagnosed = cohorts.patients[name]
        caller_rows = diagnosed.pop(ROW).to_numpy(int)
        plan = make_plan(config, replace(cohorts, patients={name: diagnosed}), place=SETTINGS_PLACE)
        warnings += plan.warnings
        analysis_plan = plan.analyses[name]
        if reference is not None:
            with problems_at("reference: "):
                rates, rate_warnings = rates_for(
                    reference, typed_patients, check, is_reference=True
                )
                analysis_plan = _with_reference_rates(analysis_plan, rates, diagnosed)
            warnings += rate_warnings
    return Prepared(
        analysis_plan, diagnosed, LifeTable.from_frame(cohorts.rates), config.seed, caller_rows
    )


def check_seed_and_name(seed: object, name: object) -> None:
    """Raise an InputError unless the two arguments can name random streams."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: must be a whole number from 0, but is {seed!r}.")
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"name: {name!r} is not allowed. Use letters, digits, '_' and '-'.")


def _grouping_variables(settings: AnalysisSettings) -> set[str]:
    """Return the variables whose numbers are codes of levels: sex, `by` and a model's strata."""
    strata = [(options or {}).get("strata") for options in settings.estimators.values()]
    return {"sex", *settings.by, *(name for _, name in texts_in(strata))}


def _with_reference_rates(
    analysis_plan: AnalysisPlan, rates: pd.DataFrame, diagnosed: pd.DataFrame
) -> AnalysisPlan:
    """Return the plan with the reference population's rates that its patients live through."""
    patients_in_window = select_window(diagnosed, analysis_plan.settings.window)
    needed_rates = pack_life_table(LifeTable.from_frame(rates), patients_in_window)
    return analysis_plan.but(settings=with_rates(analysis_plan.settings, needed_rates))


def _as_ingested(patients: Patients, rates: pd.DataFrame) -> Ingested:
    """Return the patients and the rates as ingestion would, with no row excluded or changed."""
    # -1 means that a row has no reason for exclusion, and 0 that it has no reason for a change.
    cases = patients.table.assign(**{EXCLUDED: -1, CHANGED: 0, ROW: patients.table.index})
    # Only the report reads the life table's span of ages and years, so it is left empty.
    span = LifeTableSpan(first_age=0, last_age=0, first_year=0, last_year=0, strata=())
    summary = IngestionSummary(
        rows=len(cases),
        set_aside=0,
        notes=(),
        life_expectancy=(),
        life_table=span,
        excluded=(),
        changed=(),
        aliases=patients.aliases,
        declared=patients.declared,
    )
    return Ingested(cases, rates, pd.DataFrame(), summary)
