"""Net survival with the mix of stages held fixed.

With the weight w and the net survival S of each stage,

    estimate = sum(w * S),    variance = sum(w^2 * var S)
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stagesurv.arrays import Floats, ratio
from stagesurv.columns import EVERYONE
from stagesurv.estimation.analysis import GroupLabels, with_level
from stagesurv.estimation.versions import CurveVersions
from stagesurv.measures import NET_SURVIVAL, STAGE_STANDARDISED_SURVIVAL
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.estimates import STAGE_HAS_NO_ESTIMATE

# If a stage's survival is this low when nobody is left at risk, it can fall little further.
CARRY_FORWARD_LIMIT = 0.02


def stage_standardised_curves(
    curves: Sequence[CurveVersions], stage_position: int, weights: Mapping[str, float]
) -> Iterator[CurveVersions]:
    """Yield the weighted mean over the stages of net survival, for each group and age standard.

    `stage_position` is the position of stage in the curves' labels, and `weights` has the weight of
    each stage. A model's curves are left out, as its stages need not be independent.
    """
    curves_by_group: dict[tuple[GroupLabels, str], dict[str, CurveVersions]] = {}
    for curve in curves:
        stage = curve.labels[stage_position]
        # Only the non-parametric estimators fill in this field.
        is_non_parametric = curve.heaviest_patient is not None
        if curve.measure == NET_SURVIVAL.name and is_non_parametric and stage in weights:
            labels = with_level(curve.labels, stage_position, EVERYONE)
            curves_by_group.setdefault((labels, curve.standard), {})[stage] = curve
    for (labels, _standard), curve_by_stage in curves_by_group.items():
        stage_curves = [_carried_forward(curve) for curve in curve_by_stage.values()]
        stage_weights = np.array([weights[stage] for stage in curve_by_stage])
        yield _weighted_mean(stage_curves, stage_weights, labels)


def _weighted_mean(
    stage_curves: list[CurveVersions], weights: Floats, labels: GroupLabels
) -> CurveVersions:
    """Return the weighted mean of the stages' curves, with their counts and evidence combined.

    The evidence is what the reliability criteria read. `heaviest_patient` is the most of the
    estimate that rests on one patient. `uninformed_weight` is the weight of age groups with nobody
    at risk. `standardised_by` is higher the more age groups were merged.
    """

    def by_stage(field: str) -> Floats:
        """Return a field of the curves as [stage, data set], or as [stage, data set, time]."""
        return np.array([getattr(curve, field) for curve in stage_curves])

    weights = weights[:, None, None]
    contributions = weights * by_stage("estimate")
    estimate = contributions.sum(axis=0)
    sum_of_squares = ratio(contributions**2, by_stage("effective_at_risk")).sum(axis=0)
    standardised_by = uninformed_weight = None
    # Only an age-standardised curve has these two fields.
    if stage_curves[0].uninformed_weight is not None:
        standardised_by = by_stage("standardised_by").max(axis=0)
        uninformed_weight = (weights * by_stage("uninformed_weight")).sum(axis=0)
    notes = np.full(estimate.shape, NO_NOTES, dtype=object)
    notes[np.isnan(estimate)] = Notes.of(STAGE_HAS_NO_ESTIMATE())
    return replace(
        stage_curves[0],
        measure=STAGE_STANDARDISED_SURVIVAL.name,
        labels=labels,
        estimate=estimate,
        variance=(weights**2 * by_stage("variance")).sum(axis=0),
        notes=notes.tolist(),
        n=by_stage("n").sum(axis=0),
        n_diagnosed=by_stage("n_diagnosed").sum(axis=0),
        deaths=by_stage("deaths").sum(axis=0),
        at_risk=by_stage("at_risk").sum(axis=0),
        smallest_age_group=by_stage("smallest_age_group").min(axis=0),
        standardised_by=standardised_by,
        effective_at_risk=ratio(estimate**2, sum_of_squares, otherwise=np.nan),
        heaviest_patient=(weights * by_stage("heaviest_patient")).max(axis=0),
        uninformed_weight=uninformed_weight,
        one_event=None,
    )


def _carried_forward(curve: CurveVersions) -> CurveVersions:
    """Return the curve with its last values carried forward where it ends at a very low survival.

    A lethal stage would otherwise leave the whole sum without an estimate.
    """
    # These three are [data set, 1]. A data set without any estimate gets the position -1.
    last_estimated = np.isfinite(curve.estimate).sum(axis=1, keepdims=True) - 1
    last_survival = np.take_along_axis(curve.estimate, last_estimated, axis=1)
    is_carried = last_survival <= CARRY_FORWARD_LIMIT
    if not is_carried.any():
        return curve
    positions = np.arange(len(curve.times))
    positions = np.where(is_carried, np.minimum(positions, last_estimated), positions)
    fields = ("estimate", "variance", "effective_at_risk", "heaviest_patient")
    carried: dict[str, Any] = {
        name: np.take_along_axis(getattr(curve, name), positions, axis=1) for name in fields
    }
    return replace(curve, **carried)
