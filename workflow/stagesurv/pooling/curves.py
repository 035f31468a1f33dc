"""An estimator's curves from one or more data sets, pooled into rows of a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import POOLED_COLUMNS, STANDARDISATIONS
from stagesurv.estimation.estimator import Curve
from stagesurv.pooling.few_deaths import for_few_deaths
from stagesurv.pooling.proportionality import is_proportionality, pooled_test
from stagesurv.pooling.rises import largest_rise
from stagesurv.pooling.rubin import Pooled, pool
from stagesurv.pooling.scales import choose_scale
from stagesurv.pooling.score_tests import combine_scores

DataSets = Sequence[Sequence[Curve]]
AVERAGED = ("at_risk", "effective_at_risk", "heaviest_patient", "uninformed_weight")


def pool_curve(versions: Sequence[Curve], scale: str, level: float) -> tuple[Pooled, str]:
    """One curve over its imputations, and the name of the scale chosen for it."""
    estimates = np.array([curve.estimate for curve in versions])
    variances = np.array([curve.variance for curve in versions])
    choice = choose_scale(versions[0].measure, scale, estimates, variances)
    values = 1 - estimates if choice.complement else estimates
    pooled = pool(values, variances, choice.scale, level, unfit=choice.unfit)
    if choice.complement:
        pooled = replace(
            pooled, estimate=1 - pooled.estimate, lower=1 - pooled.upper, upper=1 - pooled.lower
        )
    if scale == "auto" and versions[0].one_event is not None:
        one_event = _mean(versions, "one_event")
        pooled = for_few_deaths(pooled, one_event, versions[0].measure, choice.scale, level)
    lower, upper = np.clip(pooled.lower, *choice.limits), np.clip(pooled.upper, *choice.limits)
    return replace(pooled, lower=lower, upper=upper), choice.scale


def pool_curves(
    data_sets: DataSets, by: Sequence[str], scale: str = "auto", confidence_level: float = 0.95
) -> pd.DataFrame:
    """One row per measure, standard, group and time. Counts are means over the imputations."""
    names = ["measure", "standard", *by, *POOLED_COLUMNS]
    parts = [
        _rows(versions, by, scale, confidence_level)
        for versions in zip(*data_sets, strict=True)
        if versions[0].covariance is None
    ]
    parts += [
        _rows(single, by, scale, confidence_level) | {"df": np.array([df], dtype=float)}
        for versions in zip(*data_sets, strict=True)
        if is_proportionality(versions[0])
        for single, df in pooled_test(versions)
    ]
    if not parts:
        return pd.DataFrame(columns=names)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in names})


def pool_tests(data_sets: DataSets) -> pd.DataFrame:
    """One row per tested variable."""
    rows = []
    for versions in zip(*data_sets, strict=True):
        if versions[0].covariance is None or is_proportionality(versions[0]):
            continue
        scores = np.array([curve.estimate for curve in versions])
        test = combine_scores(scores, np.array([curve.covariance for curve in versions]))
        note = "" if test["df"] else "fewer than two groups are at risk at any death"
        rows.append({"variable": versions[0].term, **test, **_counts(versions), "note": note})
    return pd.DataFrame(rows)


def _counts(versions: Sequence[Curve]) -> dict[str, float]:
    return {
        "n": float(np.mean([curve.n for curve in versions])),
        "deaths": float(np.mean([curve.deaths for curve in versions])),
        "m": len(versions) if len(versions) > 1 else np.nan,
    }


def _rows(versions: Sequence[Curve], by: Sequence[str], scale: str, level: float) -> dict[str, Any]:
    first, size = versions[0], len(versions[0].times)
    pooled, chosen = pool_curve(versions, scale, level)
    absent = np.isnan(pooled.estimate)
    unpooled = np.where(np.isnan(pooled.estimate + pooled.se) | (len(versions) == 1), np.nan, 0.0)
    means = {name: _mean(versions, name) for name in AVERAGED}
    rise, rise_z = np.full((2, size), np.nan)
    if first.measure.partition("_given_")[0].removeprefix("cumulative_") == "net_survival":
        rise, rise_z = largest_rise(pooled.estimate, pooled.se, means["effective_at_risk"])
    ways = np.full(size, "", dtype=object)
    if first.standardised_by is not None:
        ways[~absent] = np.array(STANDARDISATIONS)[first.standardised_by[~absent].astype(np.intp)]
    text = {"measure": first.measure, "standard": first.standard}
    text |= dict(zip(by, first.labels, strict=True)) | {"versus": first.versus, "term": first.term}
    smallest = np.min([curve.smallest_age_group for curve in versions])
    numbers = _counts(versions) | {"smallest_age_group": smallest}
    for name in ("extrapolated", "n_diagnosed"):
        numbers[name] = sum(getattr(curve, name) for curve in versions) / len(versions)
    return {
        **{name: np.full(size, value, dtype=object) for name, value in text.items()},
        **{name: np.full(size, value, dtype=float) for name, value in numbers.items()},
        **{name: getattr(pooled, name) for name in ("estimate", "se", "lower", "upper")},
        **{name: getattr(pooled, name) + unpooled for name in ("fmi", "df", "mc_error")},
        "time": first.times,
        **means,
        "standardised_by": ways,
        "rise": rise,
        "rise_z": rise_z,
        "scale": np.where(absent, "", np.where(pooled.off_scale, "identity", chosen)).astype(
            object
        ),
        "note": np.array(_notes(versions, pooled, chosen), dtype=object),
    }


def _mean(versions: Sequence[Curve], name: str) -> Floats:
    values = [getattr(curve, name) for curve in versions]
    if any(own is None for own in values):
        return np.full(len(versions[0].times), np.nan)
    return np.asarray(np.array(values).sum(axis=0) / len(values))


def _notes(versions: Sequence[Curve], pooled: Pooled, scale: str) -> list[str]:
    m = len(versions)
    absent = np.isnan([curve.estimate for curve in versions]).sum(axis=0).tolist()
    off_scale = (pooled.off_scale & (pooled.se > 0)).tolist()
    agree = all(curve.notes == versions[0].notes for curve in versions)
    said = zip(*(curve.notes for curve in (versions[:1] if agree else versions)), strict=True)

    # A curve's times mostly share their notes.
    @cache
    def note(own: tuple[str, ...], lacking: int, is_off_scale: bool) -> str:
        remarks = Counter(part for text in own if text for part in text.split("; "))
        parts = [
            remark if agree or count >= m else f"{remark} (in {count} of {m} imputations)"
            for remark, count in remarks.items()
        ]
        if 0 < lacking < m:
            parts.insert(0, f"{lacking} of {m} imputations have no estimate")
        elif lacking and not parts:
            parts.append("the estimate could not be computed")
        elif is_off_scale:
            parts.append(f"at the end of the {scale} scale, so the identity scale was used")
        return "; ".join(parts)

    return list(map(note, said, absent, off_scale))
