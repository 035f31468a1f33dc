"""Turns a notebook's data frame of one site's tumours into what the annual report counts from."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.multi_site.imputation_samples import NO_ROW
from stagesurv.analysis.multi_site.recording import MIN_RECORDED_SHARE, recorded_years
from stagesurv.cohort.follow_up import codes_or_numbers
from stagesurv.cohort.ordering import canonical_order
from stagesurv.columns import DIAGNOSIS_PERIOD
from stagesurv.errors import InputError, listed, suggest
from stagesurv.imputation.imputation import Imputation
from stagesurv.messages import Finding
from stagesurv.messages.stage_rates import ROWS_LEFT_OUT_BY_READ
from stagesurv.notebook.checking import check_partial_dates, check_patients
from stagesurv.notebook.estimating import ConfigKeys
from stagesurv.notebook.imputed import impute
from stagesurv.notebook.patients import NO_FOLLOW_UP_YEARS, patient_table
from stagesurv.rates.records import RateSite, StagePlan

# The optional column that identifies the person who has a tumour.
PERSON = "patient"
OUTCOME_COLUMNS = ("follow_up", "dead")


@dataclass(frozen=True)
class FrameTumours:
    """A data frame's tumours, in an order that does not depend on the caller's."""

    # With the columns of rates/tumours.py. Those with follow-up have their position as `site_row`.
    counted: pd.DataFrame
    # The same rows as a typed table of patients, with the caller's variables.
    patients: pd.DataFrame
    warnings: list[Finding]


def frame_tumours(
    frame: pd.DataFrame,
    stage: str | None,
    region: str | None,
    words_in_settings: Collection[str],
    needs_outcome: bool,
    check: bool,
) -> FrameTumours:
    """Check and type the tumours. Unlike a survival analysis's patients, some may lack follow-up.

    Args:
        frame: The caller's data frame.
        stage: Its column of stages, if any.
        region: Its column of regions, if any.
        words_in_settings: The keys and texts of the call's settings. They may name columns.
        needs_outcome: Whether the columns of follow-up and of vital status are required.
        check: Whether the tumours with follow-up get the checks that files get.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The tumours must be a pandas data frame, not {type(frame).__name__}.")
    for key, name in {"stage": stage, "region": region}.items():
        if name is not None and name not in frame:
            raise InputError(f"{key}: there is no column {name!r}. {suggest(name, frame)}")
    required = ["sex", *OUTCOME_COLUMNS] if needs_outcome else ["sex"]
    if absent_columns := [name for name in required if name not in frame]:
        raise InputError(
            f"The tumours lack the columns {listed(absent_columns)}. Add or rename them."
        )
    warnings = []
    if any(frame.attrs.get("excluded", {}).values()):
        warnings.append(Finding("tumours", ROWS_LEFT_OUT_BY_READ()))

    variables = {name for name in ("sex", stage, region) if name}
    words = {*words_in_settings, *variables}
    rows = frame.drop(columns=PERSON, errors="ignore")
    if not all(name in rows for name in OUTCOME_COLUMNS):
        rows = rows.assign(follow_up=np.nan, dead=False)
    is_unknown = (rows["follow_up"].isna() | rows["dead"].isna()).to_numpy()
    years = pd.to_numeric(rows["follow_up"], errors="coerce").astype(float)
    is_zero = years.between(0, NO_FOLLOW_UP_YEARS).to_numpy()
    is_followed = ~is_unknown & ~is_zero
    # A table of patients must have follow-up in every row, so a stand-in is put there for now.
    with_stand_ins = rows.assign(
        follow_up=rows["follow_up"].where(is_followed, 1),
        dead=rows["dead"].astype(object).where(rows["dead"].notna(), False),
    )
    typed = patient_table(with_stand_ins, words, variables)
    warnings += check_partial_dates(typed, frame.index, needs_outcome)
    if check and is_followed.any():
        followed = patient_table(with_stand_ins[is_followed], words, variables)
        warnings += check_patients(followed, frame[is_followed], words, [stage] if stage else [])

    follow_up = np.select([is_unknown, is_zero], [np.nan, 0.0], typed.table["follow_up"])
    patients = typed.table.assign(follow_up=follow_up)
    no_levels = pd.Categorical.from_codes(np.full(len(frame), -1), pd.Index([], dtype=object))
    counted = patients[["sex", "diagnosis_date", *OUTCOME_COLUMNS]].assign(
        year=patients["diagnosis_year"],
        age=np.floor(patients["age"]).astype(int),
        stage=patients[stage] if stage else no_levels,
        region=patients[region] if region else no_levels,
        known_at_death=patients["dead"] & is_zero,
        person=_person_numbers(frame),
        exclusion=-1,
    )
    order = canonical_order(patients)
    site_rows = np.where(is_followed[order], np.arange(len(order)), NO_ROW)
    return FrameTumours(
        counted.take(order).reset_index(drop=True).assign(site_row=site_rows),
        patients.take(order).reset_index(drop=True),
        warnings,
    )


def _person_numbers(frame: pd.DataFrame) -> np.ndarray:
    """Return a number for each row's person. A row without an identifier is a separate person."""
    separate_numbers = -1 - np.arange(len(frame))
    if PERSON not in frame:
        return separate_numbers
    numbers = pd.factorize(frame[PERSON].mask(frame[PERSON].isin([""])))[0]
    return np.where(numbers < 0, separate_numbers, numbers)


def impute_stages(
    tumours: FrameTumours,
    site: RateSite,
    stage: str,
    region: str | None,
    imputation: ConfigKeys | None,
    **arguments: Any,
) -> tuple[StagePlan, list[Imputation]]:
    """Return the years in which stage is recorded, and the imputations of those with follow-up.

    As in the annual report, the model has the sex, the region and the period of diagnosis.
    `imputation` has the config's keys of that name, and `arguments` are further ones of `impute`.
    """
    patients = tumours.patients[tumours.patients["diagnosis_year"] <= site.years[1]]
    is_staged = patients[stage].notna().to_numpy()
    years = recorded_years(patients["diagnosis_year"], is_staged, MIN_RECORDED_SHARE)
    if years is None:
        raise InputError(
            f"stage: under {MIN_RECORDED_SHARE:.0%} of the tumours have {stage!r} recorded, which "
            "is too few for figures by stage. Leave out `stage`."
        )
    patients = patients[patients["diagnosis_year"].between(*years) & (patients["follow_up"] > 0)]
    if patients[stage].notna().all():
        return StagePlan(variable=stage, years=years, m=0), []

    period_starts = [first_year for first_year, _last_year in site.periods]
    period = np.searchsorted(period_starts, patients["diagnosis_year"], side="right")
    patients = patients.assign(**{DIAGNOSIS_PERIOD: pd.Categorical(period.astype(str))})
    by = [name for name in ("sex", stage) if patients[name].nunique() > 1 or name == stage]
    predictors = [name for name in (region, DIAGNOSIS_PERIOD) if name]
    keys = {"variables": [stage], **(imputation or {})}
    keys["auxiliary"] = [*predictors, *keys.get("auxiliary", ())]
    data_sets = impute(patients, by=by, imputation=keys, check=False, **arguments)
    rows = patients.index.to_numpy()
    imputations = [
        Imputation({stage: (rows, codes_or_numbers(data_set[stage]))}) for data_set in data_sets
    ]
    return StagePlan(variable=stage, years=years, m=len(imputations)), imputations
