"""The mix of stages in each period, and survival with that mix held fixed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Values
from stagesurv.cohort.follow_up import values_of
from stagesurv.columns import EVERYONE
from stagesurv.estimation.analysis import Labels
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.risk_sets import ratio
from stagesurv.pooling.rubin import pool
from stagesurv.settings.analyses import Period

STANDARDISED = "stage_standardised_survival"
LACKS_STAGE = "a stage has no estimate"
# A stage whose survival had fallen this low when its patients ran out can fall little further.
DIED_OUT = 0.02


def distribution(
    patients: pd.DataFrame,
    periods: Mapping[str, Period],
    stage: str,
    imputed: Iterable[Values],
    level: float,
) -> pd.DataFrame:
    """Each stage's share of those diagnosed in each period, by sex, pooled by Rubin's rules."""
    sexes, stages = (list(patients[name].cat.categories) for name in ("sex", stage))
    dates, sex = patients["diagnosis_date"], values_of(patients["sex"]).astype(np.intp)
    rows = [np.flatnonzero(dates.between(own.start, own.end)) for own in periods.values()]

    def counted(codes: Values) -> Floats:
        """By period, sex (everyone first) and stage."""
        cells = sex * len(stages) + codes
        known = [own[(codes[own] >= 0) & (sex[own] >= 0)] for own in rows]
        counts = [np.bincount(cells[own], minlength=len(sexes) * len(stages)) for own in known]
        by_sex = np.reshape(counts, (len(rows), len(sexes), len(stages))).astype(float)
        return np.concatenate([by_sex.sum(axis=1, keepdims=True), by_sex], axis=1)

    kinds = {"complete_records": [counted(values_of(patients[stage]))]}
    if each := list(map(counted, imputed)):
        kinds["imputed"] = each
    keys = pd.MultiIndex.from_product(
        [list(periods), [EVERYONE, *sexes], stages], names=["period", "sex", stage]
    ).to_frame(index=False)
    parts = []
    for kind, own in kinds.items():
        counts = np.array(own)
        total = np.broadcast_to(counts.sum(axis=3, keepdims=True), counts.shape)
        share = ratio(counts, total).reshape(len(own), -1)
        variance = ratio(share * (1 - share), total.reshape(len(own), -1))
        pooled = pool(share, variance, "cloglog", level)
        part = keys.assign(
            missing_data=kind,
            n=counts.mean(axis=0).ravel(),
            of=total.mean(axis=0).ravel(),
            estimate=share.mean(axis=0),
            se=pooled.se,
            lower=np.clip(pooled.lower, 0, 1),
            upper=np.clip(pooled.upper, 0, 1),
        )
        parts.append(part[part["of"] > 0])
    return pd.concat(parts, ignore_index=True)


def latest_mix(table: pd.DataFrame, stage: str) -> dict[str, float]:
    """Of the last period that has one, imputed if it can be, over the stages recorded in it."""
    own = table[table["sex"] == EVERYONE]
    own = own[own["period"] == own["period"].iloc[-1]]
    recorded = own.loc[(own["missing_data"] == "complete_records") & (own["n"] > 0), stage]
    own = own[(own["missing_data"] == own["missing_data"].iloc[-1]) & own[stage].isin(recorded)]
    return dict(zip(own[stage], own["estimate"] / own["estimate"].sum(), strict=True))


def standardised(
    curves: Sequence[Curve], place: int, weights: Mapping[str, float]
) -> Iterator[Curve]:
    """sum(w S) over the stages, which stand at `place` in the labels, with variance sum(w^2 var).

    A model's curves are left out, as its stages need not be independent.
    """
    groups: dict[tuple[Labels, str], dict[str, Curve]] = {}
    for curve in curves:
        level = curve.labels[place]
        if curve.measure == "net_survival" and curve.heaviest_patient is not None:
            labels = (*curve.labels[:place], EVERYONE, *curve.labels[place + 1 :])
            if level in weights:
                groups.setdefault((labels, curve.standard), {})[level] = curve
    for (labels, _), own in groups.items():
        parts, w = (
            list(map(_once_died_out, own.values())),
            np.array([weights[level] for level in own]),
        )

        def of(field: str, parts: list[Curve] = parts) -> Floats:
            return np.array([getattr(curve, field) for curve in parts], dtype=float)

        estimate, carried = w @ of("estimate"), w[:, None] * of("estimate")
        squares = ratio(carried**2, of("effective_at_risk")).sum(axis=0)
        is_weighted = parts[0].uninformed_weight is not None
        yield replace(
            parts[0],
            measure=STANDARDISED,
            labels=labels,
            estimate=estimate,
            variance=w**2 @ of("variance"),
            notes=[LACKS_STAGE * lacks for lacks in np.isnan(estimate).tolist()],
            n=int(of("n").sum()),
            n_diagnosed=float(of("n_diagnosed").sum()),
            deaths=int(of("deaths").sum()),
            at_risk=of("at_risk").sum(axis=0),
            smallest_age_group=float(of("smallest_age_group").min()),
            standardised_by=of("standardised_by").max(axis=0) if is_weighted else None,
            effective_at_risk=ratio(estimate**2, squares, np.nan),
            heaviest_patient=(w[:, None] * of("heaviest_patient")).max(axis=0),
            uninformed_weight=w @ of("uninformed_weight") if is_weighted else None,
            one_event=None,
        )


def _once_died_out(curve: Curve) -> Curve:
    """Its last values stand for the later times, so that a lethal stage does not empty the sum."""
    known = int(np.isfinite(curve.estimate).sum())
    if known in (0, len(curve.times)) or not curve.estimate[known - 1] <= DIED_OUT:
        return curve
    places = np.minimum(np.arange(len(curve.times)), known - 1)
    fields = ("estimate", "variance", "effective_at_risk", "heaviest_patient")
    return replace(curve, **{name: getattr(curve, name)[places] for name in fields})
