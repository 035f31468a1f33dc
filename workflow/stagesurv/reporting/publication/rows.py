"""Rows of estimates as they may be published."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import EVERYONE
from stagesurv.publication.support import NUMBERS, WITHHELD, is_withheld, withhold
from stagesurv.reporting.language import N_
from stagesurv.reporting.publication.rules import Rules

COUNTS = ("n", "deaths", "n_diagnosed")
# Not standardised, these are one count over another, which their digits and interval give away.
RATIOS = ("observed", "cause_specific")
SMOOTH = "flexible_parametric"
# In a group this large, an estimate's last digit stands for two patients or more.
UNREADABLE = 2000
GIVES_AWAY = N_("it would give away a count under {least}")


def published_rows(
    rows: pd.DataFrame, by: Sequence[str], rules: Rules, *, curves: bool = False
) -> pd.DataFrame:
    """`at_risk` is text. The COUNTS are as `Rules.released`, and NaN under suppression."""
    shown = withhold(rows, by, rules)
    if rules.hides_counts and "time" in rows:
        least = rules.hide_counts_below
        telling = _telling(rows, shown, by, least)
        if curves:
            # Each death is a step, and a few steps are easily counted.
            has_steps = (rows["estimator"] != SMOOTH) & rows["deaths"].between(0.5, least - 0.5)
            telling |= (has_steps & shown["estimate"].notna()).to_numpy()
        reason = GIVES_AWAY.format(least=least)
        shown.loc[telling, list(NUMBERS)] = np.nan
        shown.loc[telling, ["note", "support"]] = [f"{WITHHELD}: {reason}", WITHHELD]
    if "at_risk" in rows:
        hidden = shown["note"].map(is_withheld).astype(bool)
        shown["at_risk"] = rules.rounded_column(rows["at_risk"].mask(hidden))
    for name in (name for name in COUNTS if name in rows):
        counts = rows[name].to_numpy(float).round(6)
        shown[name] = np.nan if rules.suppresses else rules.released(counts)
    return shown


def _telling(rows: pd.DataFrame, shown: pd.DataFrame, by: Sequence[str], least: int) -> Mask:
    """Ratios that hold a small count, alone or when taken from that of a wider group."""
    telling = np.zeros(len(rows), dtype=bool)
    ratios = rows.assign(place=np.arange(len(rows)), shown=shown["estimate"].notna().to_numpy())
    ratios = ratios[ratios["estimator"].isin(RATIOS) & (ratios["standard"] == "none")]
    ratios = ratios[ratios["measure"].str.startswith(("survival", "incidence_"))]
    ratios = ratios.dropna(subset="time")
    for _, family in ratios.groupby(["estimator", "missing_data", "scenario"], sort=False):
        is_difference = family["measure"].str.endswith("_difference")
        is_conditional = family["measure"].str.contains("_given_") & ~is_difference
        own, differences = family[~is_difference & ~is_conditional], family[is_difference]
        group, groups = pd.MultiIndex.from_frame(own[[*by, "estimator"]]).factorize()
        (time, times), (measure, measures) = (pd.factorize(own[k]) for k in ("time", "measure"))
        n, estimates = np.zeros(len(groups)), np.zeros((len(groups), len(times), len(measures)))
        n[group], estimates[group, time, measure] = own["n"], own["estimate"].fillna(0)
        is_shown = np.zeros(estimates.shape[:2], dtype=bool)
        is_shown[group[own["shown"]], time[own["shown"]]] = True
        kept = _kept([levels[:-1] for levels in groups], n, estimates, is_shown, least)
        lost = own[~kept[group, time] & own["shown"]]
        lost = pd.concat([lost, _conditional(family[is_conditional], lost, by, least)])
        telling[lost["place"]] = True
        paired = differences["time"].isin(lost["time"]) & differences["shown"]
        telling[differences.loc[paired, "place"]] = True
    return telling


def _conditional(
    rows: pd.DataFrame, lost: pd.DataFrame, by: Sequence[str], least: int
) -> pd.DataFrame:
    """Those of a few deaths since their start, and those of groups that have `lost` an estimate."""
    if rows.empty:
        return rows
    groups, others = (pd.MultiIndex.from_frame(own[[*by, "estimator"]]) for own in (rows, lost))
    is_survival = rows["measure"].str.startswith("survival")
    spared = rows["estimate"].where(is_survival, 1 - rows["estimate"])
    is_small = (rows["at_risk"] * (1 - spared) / spared).between(0.5, least - 0.5)
    return rows[rows["shown"] & (groups.isin(others) | (is_small & (rows["n"] < UNREADABLE)))]


def _kept(
    groups: Sequence[tuple[str, ...]], n: Floats, estimates: Floats, is_shown: Mask, least: int
) -> Mask:
    """By group and time. `estimates` has the estimator's measures as a third axis."""
    patients = np.broadcast_to(n[:, None, None], estimates.shape)
    counts = np.concatenate([patients * estimates, patients * (1 - estimates), patients], axis=2)

    def has_small(own: Floats) -> Mask:
        return np.asarray(((own > 0.5) & (own < least - 0.5)).any(axis=-1))

    kept = is_shown & ~(has_small(counts) & (n < UNREADABLE)[:, None])
    sums = [(total, parts) for total, parts in _sums(groups) if n[total] < UNREADABLE]
    while True:
        before = kept.sum()
        for total, unsorted in sums:
            parts = np.array(sorted(unsorted, key=n.__getitem__))
            rest = counts[total] - (counts[parts] * kept[parts, :, None]).sum(axis=0)
            times = np.flatnonzero(kept[total] & has_small(rest))
            # The smallest part that is still shown joins the rest.
            kept[parts[kept[parts][:, times].argmax(axis=0)], times] = False
        if kept.sum() == before:
            return kept


def _sums(groups: Sequence[tuple[str, ...]]) -> list[tuple[int, list[int]]]:
    """Each group that is divided by some variables, and its parts."""
    places = {group: place for place, group in enumerate(groups)}
    parts: dict[tuple[int, tuple[int, ...]], list[int]] = defaultdict(list)
    for group, place in places.items():
        fixed = [k for k, level in enumerate(group) if level != EVERYONE]
        for freed in (own for size in range(len(fixed)) for own in combinations(fixed, size + 1)):
            total = tuple(EVERYONE if k in freed else level for k, level in enumerate(group))
            if total in places:
                parts[places[total], freed].append(place)
    return [(total, own) for (total, _), own in parts.items()]
