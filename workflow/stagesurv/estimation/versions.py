"""A curve in all the data sets of a series at once, which is how curves are stored and pooled.

The "versions" of a curve are that curve in each data set: each imputation, or the complete records.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.estimation.analysis import GroupLabels
from stagesurv.estimation.estimator import Curve
from stagesurv.messages import Message, Notes
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# The fields of a `Curve` that are the same in every data set.
KEY_FIELDS = ("measure", "labels", "standard", "times", "versus", "term")
# Those that have one number for the whole curve.
COUNT_FIELDS = ("n", "deaths", "n_diagnosed", "smallest_age_group", "extrapolated")
# Those that have an array, or else None.
ARRAY_FIELDS = (
    *("estimate", "variance", "at_risk", "covariance", "standardised_by", "effective_at_risk"),
    *("heaviest_patient", "uninformed_weight", "one_event"),
)


@dataclass(frozen=True, kw_only=True)
class CurveVersions:
    """One curve in each of some data sets. `Curve` says what the fields mean."""

    measure: str
    labels: GroupLabels
    standard: str
    times: Floats
    versus: Subgroup = ALL_PATIENTS
    term: str | Message = ""
    # [data set][time]
    notes: list[list[Notes]]
    # These are [data set].
    n: Floats
    deaths: Floats
    n_diagnosed: Floats
    smallest_age_group: Floats
    extrapolated: Floats
    # These are [data set, time].
    estimate: Floats
    variance: Floats
    at_risk: Floats | None = None
    standardised_by: Floats | None = None
    effective_at_risk: Floats | None = None
    heaviest_patient: Floats | None = None
    uninformed_weight: Floats | None = None
    one_event: Floats | None = None
    # [data set, score, score]
    covariance: Floats | None = None


def stack_versions(data_sets: Iterable[Sequence[Curve]]) -> list[CurveVersions]:
    """Return each curve in all the data sets, which have the same curves in the same order."""
    return [_stacked(versions) for versions in zip(*data_sets, strict=True)]


def join_batches(batches: Sequence[Sequence[CurveVersions]]) -> list[CurveVersions]:
    """Return each curve in the data sets of all the batches, which have the same curves."""
    if len(batches) == 1:
        return list(batches[0])
    return [_joined(parts) for parts in zip(*batches, strict=True)]


def _stacked(versions: Sequence[Curve]) -> CurveVersions:
    """Return one curve in all its data sets.

    The first data set decides which arrays the curve has. Another that lacks one gets NaN.
    """
    first = versions[0]
    fields = {name: getattr(first, name) for name in KEY_FIELDS}
    for name in (*COUNT_FIELDS, *ARRAY_FIELDS):
        if getattr(first, name) is not None:
            values = [getattr(curve, name) for curve in versions]
            fields[name] = np.array(
                [values[0] * np.nan if value is None else value for value in values], dtype=float
            )
    return CurveVersions(notes=[curve.notes for curve in versions], **fields)


def _joined(parts: Sequence[CurveVersions]) -> CurveVersions:
    """Return one curve in the data sets of all its parts, with the arrays that the first has."""
    first = parts[0]
    fields: dict[str, Any] = {}
    for name in (*COUNT_FIELDS, *ARRAY_FIELDS):
        if getattr(first, name) is not None:
            arrays = [
                part.estimate * np.nan if getattr(part, name) is None else getattr(part, name)
                for part in parts
            ]
            fields[name] = np.concatenate(arrays)
    return replace(first, notes=[notes for part in parts for notes in part.notes], **fields)
