"""An estimator's curves from one or more data sets, pooled into the rows of a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Values
from stagesurv.columns import POOLED_COLUMNS, STANDARDISATIONS
from stagesurv.estimation.versions import CurveVersions
from stagesurv.measures import NET_SURVIVAL, measure_named
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.estimates import (
    ESTIMATE_NOT_COMPUTED,
    IDENTITY_SCALE_USED,
    IMPUTATIONS_WITHOUT_ESTIMATE,
    IN_SOME_IMPUTATIONS,
    NO_DEATHS_NO_STANDARD_ERROR,
    NO_GROUPS_TO_COMPARE,
)
from stagesurv.pooling.diagnostics import largest_rise
from stagesurv.pooling.few_deaths import adjust_for_few_deaths, lower_limit_without_deaths
from stagesurv.pooling.rubin import Pooled, pool
from stagesurv.pooling.scales import choose_scale
from stagesurv.pooling.score_tests import combine_scores, proportionality_results

# The fields of a curve that have a value at each time, and are averaged over the data sets.
AVERAGED_FIELDS = ("at_risk", "effective_at_risk", "heaviest_patient", "uninformed_weight")


def pool_curve(curve: CurveVersions, scale: str, confidence_level: float) -> tuple[Pooled, str]:
    """Pool one curve over its data sets. Return the result and the name of the scale that was used.

    `scale` is the config's scale, or "auto". Under "auto", the standard error and the interval also
    allow for small counts, if the curve has `one_event`: how far one more death would move it.
    """
    measure = measure_named(curve.measure)
    estimates, variances = curve.estimate, curve.variance
    scale_choice = choose_scale(measure, scale, estimates, variances)
    # A cumulative incidence is pooled as 1 - estimate, which falls from 1 as survival does.
    values = 1 - estimates if scale_choice.of_complement else estimates
    pooled = pool(
        values, variances, scale_choice.scale, confidence_level, unfit=scale_choice.use_identity
    )
    if scale_choice.of_complement:
        pooled = replace(
            pooled, estimate=1 - pooled.estimate, lower=1 - pooled.upper, upper=1 - pooled.lower
        )
    if scale == "auto" and curve.one_event is not None:
        one_event = _mean_of_field(curve, "one_event")
        pooled = adjust_for_few_deaths(
            pooled, one_event, measure, scale_choice.scale, confidence_level
        )
    pooled = _with_limit_for_no_deaths(pooled, curve, confidence_level)
    lower, upper = (
        np.clip(pooled.lower, *scale_choice.limits),
        np.clip(pooled.upper, *scale_choice.limits),
    )
    return replace(pooled, lower=lower, upper=upper), scale_choice.scale


def _with_limit_for_no_deaths(
    pooled: Pooled, curve: CurveVersions, confidence_level: float
) -> Pooled:
    """Give survival a lower limit at the times by which nobody has died in any data set.

    The estimator marks those times with a note. A difference has its groups' notes, but no number
    at risk, and keeps its interval.
    """
    has_no_variance = (curve.variance == 0).all(axis=0)
    positions = [
        position
        for position in np.flatnonzero(has_no_variance).tolist()
        if curve.notes[0][position].has(NO_DEATHS_NO_STANDARD_ERROR)
    ]
    if not positions or curve.effective_at_risk is None:
        return pooled
    at_risk = _mean_of_field(curve, "effective_at_risk")[positions]
    limits = lower_limit_without_deaths(pooled.estimate[positions], at_risk, confidence_level)
    lower = pooled.lower.copy()
    lower[positions] = np.fmin(lower[positions], limits)
    return replace(pooled, lower=lower)


def pool_curves(
    curves: Sequence[CurveVersions],
    by: Sequence[str],
    scale: str = "auto",
    confidence_level: float = 0.95,
) -> pd.DataFrame:
    """Pool every curve, and return a row for each measure, age standard, group and time.

    Counts are means over the imputations. The column `note` holds `Notes`, and `versus` holds a
    `Subgroup`. The `term` of a hazard ratio is a `Message`, and any other term is a name.
    """
    # A curve with a covariance matrix is a test. Tests of proportional hazards get rows here, and
    # log-rank tests are left to `pool_tests`.
    row_curves = [curve for curve in curves if curve.covariance is None]
    parts = [_columns_by_time(curve, scale, confidence_level) for curve in row_curves]
    for curve in curves:
        if curve.covariance is not None and measure_named(curve.measure).tests_proportionality:
            for result, df in proportionality_results(curve):
                row_curves.append(result)
                columns = _columns_by_time(result, scale, confidence_level)
                parts.append(columns | {"df": np.array([df], dtype=float)})
    names = ["measure", "standard", *by, *POOLED_COLUMNS]
    if not parts:
        return pd.DataFrame(columns=names)

    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    time_counts = [len(curve.times) for curve in row_curves]
    keys = [_keys(curve, by) for curve in row_curves]
    numbers = [_constant_numbers(curve) for curve in row_curves]
    for constants, dtype in ((keys, object), (numbers, float)):
        for name in constants[0]:
            values = np.fromiter((of_curve[name] for of_curve in constants), dtype=dtype)
            table[name] = values.repeat(time_counts)
    return pd.DataFrame({name: table[name] for name in names})


def pool_tests(curves: Sequence[CurveVersions]) -> pd.DataFrame:
    """Pool the log-rank tests, and return a row for each tested variable. `note` holds `Notes`."""
    rows = []
    for curve in curves:
        # A log-rank test is a curve of scores with their covariance matrix.
        if curve.covariance is None or measure_named(curve.measure).tests_proportionality:
            continue
        test = combine_scores(curve.estimate, curve.covariance)
        notes = NO_NOTES if test["df"] else Notes.of(NO_GROUPS_TO_COMPARE())
        rows.append({"variable": curve.term, **test, **_counts(curve), "note": notes})
    return pd.DataFrame(rows)


def _counts(curve: CurveVersions) -> dict[str, float]:
    """Return the mean numbers of patients and deaths, and the number of imputations m.

    m is NaN for a single data set.
    """
    m = len(curve.estimate)
    return {"n": curve.n.sum() / m, "deaths": curve.deaths.sum() / m, "m": m if m > 1 else np.nan}


def _keys(curve: CurveVersions, by: Sequence[str]) -> dict[str, object]:
    """Return the columns that say which curve a row is of."""
    keys = {"measure": curve.measure, "standard": curve.standard}
    labels = dict(zip(by, curve.labels, strict=True))
    return {**keys, **labels, "versus": curve.versus, "term": curve.term}


def _constant_numbers(curve: CurveVersions) -> dict[str, float]:
    """Return the columns of numbers that have one value for the whole curve."""
    return _counts(curve) | {
        "smallest_age_group": curve.smallest_age_group.min(),
        "extrapolated": curve.extrapolated.mean(),
        "n_diagnosed": curve.n_diagnosed.mean(),
    }


def _columns_by_time(
    curve: CurveVersions, scale: str, confidence_level: float
) -> dict[str, Values]:
    """Pool one curve, and return its part of each column that varies in time."""
    time_count = len(curve.times)
    pooled, used_scale = pool_curve(curve, scale, confidence_level)
    is_missing = np.isnan(pooled.estimate)

    columns: dict[str, Values] = {"time": curve.times}
    for name in ("estimate", "se", "lower", "upper"):
        columns[name] = getattr(pooled, name)
    is_unpooled = np.isnan(pooled.estimate + pooled.se) | (len(curve.estimate) == 1)
    nan_if_unpooled = np.where(is_unpooled, np.nan, 0.0)
    # The fraction of missing information, the df and the Monte Carlo error exist only if pooled.
    for name in ("fmi", "df", "mc_error"):
        columns[name] = getattr(pooled, name) + nan_if_unpooled
    for name in AVERAGED_FIELDS:
        columns[name] = _mean_of_field(curve, name)

    measure = measure_named(curve.measure)
    # How far net survival has risen from an earlier low, and the z value of that rise.
    rise, rise_z = np.full((2, time_count), np.nan)
    if measure.base_name == NET_SURVIVAL.name and not measure.is_difference:
        rise, rise_z = largest_rise(pooled.estimate, pooled.se, columns["effective_at_risk"])
    columns["rise"], columns["rise_z"] = rise, rise_z

    standardisation_names = _repeated("", time_count)
    if curve.standardised_by is not None:
        numbers = curve.standardised_by[0, ~is_missing].astype(np.intp)
        standardisation_names[~is_missing] = np.array(STANDARDISATIONS, dtype=object)[numbers]
    columns["standardised_by"] = standardisation_names
    scales = _repeated(used_scale, time_count)
    # Where an estimate lay outside the scale, it was pooled on the identity scale.
    scales[pooled.off_scale] = "identity"
    scales[is_missing] = ""
    columns["scale"] = scales
    columns["note"] = np.fromiter(_pooled_notes(curve, pooled, used_scale), dtype=object)
    return columns


def _repeated(text: str, count: int) -> Values:
    """Return an array that holds one text many times. `np.full` would copy the text each time."""
    return np.array([text], dtype=object).repeat(count)


def _mean_of_field(curve: CurveVersions, field: str) -> Floats:
    """Return the mean of an array of the curve over the data sets, or NaN if it has none."""
    values = getattr(curve, field)
    if values is None:
        return np.full(len(curve.times), np.nan)
    return np.asarray(values.sum(axis=0) / len(values))


def _pooled_notes(curve: CurveVersions, pooled: Pooled, scale: str) -> list[Notes]:
    """Return the notes of a pooled curve at each time."""
    m = len(curve.estimate)
    missing_counts = np.isnan(curve.estimate).sum(axis=0).tolist()
    # Using the identity scale is worth a note only where the interval has some width.
    is_off_scale = (pooled.off_scale & (pooled.se > 0)).tolist()
    all_agree = curve.notes.count(curve.notes[0]) == m
    notes_by_time = zip(*(curve.notes[:1] if all_agree else curve.notes), strict=True)
    situations = zip(notes_by_time, missing_counts, is_off_scale, strict=True)
    # Successive times mostly share their notes, so each run of them is worked out only once.
    notes = []
    for situation, run in groupby(situations):
        notes += [_notes_at_one_time(*situation, m, scale)] * len(list(run))
    return notes


def _notes_at_one_time(
    notes_of_versions: tuple[Notes, ...], missing_count: int, is_off_scale: bool, m: int, scale: str
) -> Notes:
    """Return the notes of m data sets at one time, joined, with what pooling has to add.

    If all data sets have the same notes, `notes_of_versions` may hold them just once.
    `missing_count` is the number of data sets that have no estimate.

    `is_off_scale` says that the identity scale was used in place of `scale`.
    """
    counts = Counter(message for notes in notes_of_versions for message in notes.messages)
    messages = []
    for message, count in counts.items():
        if count < len(notes_of_versions):
            message = IN_SOME_IMPUTATIONS(remark=message, count=count, total=m)
        messages.append(message)
    if 0 < missing_count < m:
        messages.insert(0, IMPUTATIONS_WITHOUT_ESTIMATE(count=missing_count, total=m))
    elif missing_count and not messages:
        messages.append(ESTIMATE_NOT_COMPUTED())
    elif is_off_scale:
        messages.append(IDENTITY_SCALE_USED(scale=scale))
    return Notes.of(*messages) if messages else NO_NOTES
