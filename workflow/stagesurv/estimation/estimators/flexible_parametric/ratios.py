"""Excess hazard ratios, from one model in one data set.

With eta = log H, the excess hazard is exp(eta) * (d eta / d log t) / t. So patients who differ in
one covariate have the ratio

    exp(eta1 - eta0) * (d eta1 / d log t) / (d eta0 / d log t)

The slopes cancel unless that covariate's effect varies in time. If it does, the ratio is for
patients with the mean of the model's other columns.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stagesurv.arrays import Floats, Integers
from stagesurv.estimation.analysis import Labels
from stagesurv.estimation.contrasts import (
    NO_TIME,
    Contrast,
    PerUnit,
    age_groupings,
    contrasts_of,
    ratio_curve,
)
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.estimators.flexible_parametric.curves import Solution, joined
from stagesurv.estimation.estimators.flexible_parametric.design import Design, Patients
from stagesurv.estimation.estimators.flexible_parametric.newton import Fit
from stagesurv.estimation.estimators.flexible_parametric.options import RATIO
from stagesurv.estimation.estimators.flexible_parametric.records import Records

NO_TERM = "the model has no term for it"
AGE_TWICE = "the model has both age and its groups, so neither has a ratio"
NOT_POSITIVE = "one of the two excess hazards is not positive here"


def ratios(
    records: Records,
    members: list[Labels],
    labels: Labels,
    solution: Solution,
    patients: Patients,
    rows: Integers,
) -> Iterator[Curve]:
    """For the model of `members`, which is fitted to `rows`. Its curves get `labels`."""
    analysis, design, fit = records.analysis, solution.design, solution.fit
    constant = records.grouping(members[0]) if len(members) == 1 else {}
    covariates = records.covariates(members[0])
    names = [own.name for own in covariates if own.name not in constant]
    bands = [name for name in analysis.by if name in names and "age" in names]
    bands = age_groupings(analysis.cohort.patients, bands)
    for asked in covariates:
        if asked.name in constant:
            continue
        own, values = design and design.covariate(asked.name), patients[asked.name][rows]
        times = analysis.times if own and own.time_varying else NO_TIME
        for contrast in contrasts_of(analysis, asked.name, asked.reference, asked.at, asked.df):
            why = AGE_TWICE if bands and asked.name in ("age", *bands) else contrast.why_not(values)
            if fit and not why and not _has_terms(design, contrast):
                why = NO_TERM
            log_ratio, variance = np.full((2, len(times)), np.nan)
            notes = [joined(why, *solution.remarks)] * len(times)
            if design and fit and not why:
                log_ratio, variance = _log_ratio(design, fit, contrast, times)
                notes = [joined(NOT_POSITIVE * bool(np.isnan(v)), notes[0]) for v in log_ratio]
            yield ratio_curve(
                *(RATIO, labels, contrast, (log_ratio, variance), notes),
                analysis=analysis,
                sides=[rows[side] for side in contrast.sides(values)],
                died=analysis.cohort.died,
                times=times,
            )


def _has_terms(design: Design | None, contrast: Contrast) -> bool:
    if not (own := design and design.covariate(contrast.variable)):
        return False
    return not contrast.is_level or {contrast.value, contrast.reference} <= set(own.levels)


def _log_ratio(
    design: Design, fit: Fit, contrast: Contrast, times: Floats
) -> tuple[Floats, Floats]:
    varies, beta = times is not NO_TIME, fit.coefficients
    at = times if varies else np.ones(1)
    log_ratio, gradient = np.zeros(len(at)), np.zeros((len(beta), len(at)))
    for sign, value in ((1, contrast.value), (-1, contrast.reference)):
        fixed, varying = (
            np.repeat(_columns(design, contrast, value, kind), len(at), axis=1)
            for kind in (False, True)
        )
        columns = design.matrix(fixed, varying, at)
        log_ratio += sign * beta @ columns
        gradient += sign * columns
        if varies:
            columns = design.matrix(fixed, varying, at, slope=True)
            slope = beta @ columns
            slope[slope <= 0] = np.nan
            log_ratio += sign * np.log(slope)
            gradient += sign * columns / slope
    return log_ratio, np.einsum("it,ij,jt->t", gradient, fit.covariance, gradient)


def _columns(design: Design, contrast: Contrast, value: float, varying: bool) -> Floats:
    """One patient's centred columns: 0, which is the mean, for every other covariate."""
    means = np.array(design.varying_means if varying else design.fixed_means)
    columns, start = np.zeros(len(means)), 0
    for own in design.covariates:
        if varying and not own.time_varying:
            continue
        part = slice(start, start := start + len(own.terms(varying)))
        if own.name == contrast.variable:
            # A line's slope holds between the limits, however near they lie.
            own = replace(own, limits=[]) if isinstance(contrast, PerUnit) else own
            columns[part] = own.columns(np.array([value]), varying)[:, 0] - means[part]
    return columns[:, None]
