"""Regions against the whole registry (Spiegelhalter 2005; Quaresma et al. 2014).

With precision p = 1 / variance, the limits around the registry's estimate T are
T ^ exp(-+ z / (sqrt(p) T |log T|)). A region with the share w of the patients is itself part of T,
so its distance from T has only 1 - w of its variance.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.columns import EVERYONE, KEY_COLUMNS
from stagesurv.publication.support import WITHHELD

Z_95, Z_998 = 1.96, 3.09
# The share of regions at each end that is pulled in when overdispersion is judged.
WINSORISED = 0.1
# The log-log scale takes a standard error of up to this share of the target's distance from 1.
MOST_BENT = 0.25
# Begins the note of an estimate that has only some of its period's years.
SOME_YEARS = "only of those diagnosed in"


def limits(target: Floats | float, se: Floats, z: float) -> tuple[Floats, Floats]:
    """For a distance from the target with this standard error.

    Net survival's noise does not shrink towards 1 as the log-log scale supposes, as much of it is
    that of other deaths. So no limit is nearer than the plain one, T -+ z se, and the part of `se`
    that is large beside 1 - T moves the limits only as it does the plain ones.
    """
    inside = np.where((np.asarray(target) > 0) & (np.asarray(target) < 1), target, np.nan)
    bent = np.minimum(se, MOST_BENT * (1 - inside))
    spread, rest = np.minimum(z * bent / (inside * np.abs(np.log(inside))), 50), z * (se - bent)
    lower, upper = inside ** np.exp(spread) - rest, inside ** np.exp(-spread) + rest
    return np.maximum(np.fmin(lower, target - z * se), 0), np.fmax(upper, target + z * se)


def regions(
    estimates: pd.DataFrame, variables: Sequence[str], region: str, overdispersion: bool
) -> pd.DataFrame:
    """A row for each period, time and region, by the first method of net survival."""
    first = ["site", "time", region, "estimate", "se", "target", "flag"]
    limit_names = [f"{side}_{level}" for level in (95, 998) for side in ("lower", "upper")]
    rest = ["period", "approach", "precision", "share", "dispersion", *limit_names]
    rest += ["estimator", "missing_data", "standard", "support", "support_note", "note"]
    others = [name for name in variables if name != region]
    rows = estimates[(estimates[others] == EVERYONE).all(axis=1)]
    rows = rows[(rows["measure"] == "net_survival") & (rows["scenario"] == "main")]
    own = rows[rows[region] != EVERYONE].sort_values("missing_data", ascending=False, kind="stable")
    if own.empty:
        return pd.DataFrame(columns=[*first, *rest])
    own = own[(own[list(KEY_COLUMNS)] == own[list(KEY_COLUMNS)].iloc[0]).all(axis=1)]
    own = _beside_whole(own, rows[rows[region] == EVERYONE])
    parts = [_judged(part, overdispersion) for _, part in own.groupby(["period", "time"])]
    return pd.concat(parts, ignore_index=True)[[*first, *rest]]


def _beside_whole(own: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame:
    """With the `target` and `share`, and whether the two are `alike` in their years."""
    keys = ["estimator", "standard", "period", "time"]
    is_other = whole["missing_data"] != own["missing_data"].iloc[0]
    whole = pd.concat([whole[~is_other], whole[is_other]]).drop_duplicates(keys)
    whole = own[keys].merge(whole, how="left").set_axis(own.index)
    # Under a window, `n` grows with the longest time of its view, and the whole's is another view.
    diagnosed = own["n_diagnosed"] / whole["n_diagnosed"]
    years = [
        rows["note"].astype(str).str.extract(rf"{SOME_YEARS} ([\d-]+)", expand=False).fillna("")
        for rows in (own, whole)
    ]
    return own.assign(
        target=whole["estimate"],
        share=diagnosed.where(whole["n_diagnosed"] > 0, own["n"] / whole["n"]),
        alike=years[0] == years[1],
    )


def _judged(rows: pd.DataFrame, overdispersion: bool) -> pd.DataFrame:
    estimate, target, se, share = (
        rows[name].to_numpy(float) for name in ("estimate", "target", "se", "share")
    )
    usable = (rows["support"] != WITHHELD).to_numpy() & (se > 0) & (share < 1) & (target > 0)
    usable &= rows["alike"].to_numpy()
    apart = np.where(usable, se * np.sqrt(np.maximum(1 - share, 0)), np.nan)
    dispersion = _dispersion(((estimate - target) / apart)[usable]) if overdispersion else 1.0
    apart *= np.sqrt(dispersion)
    inner, outer = limits(target, apart, Z_95), limits(target, apart, Z_998)
    return rows.assign(
        flag=np.select([estimate < outer[0], estimate > outer[1]], ["low", "high"], ""),
        precision=1 / np.where(se > 0, se, np.nan) ** 2,
        dispersion=dispersion,
        lower_95=inner[0],
        upper_95=inner[1],
        lower_998=outer[0],
        upper_998=outer[1],
    )


def _dispersion(scores: Floats) -> float:
    """The mean squared score, with the ends pulled in so that outliers do not hide themselves."""
    if len(scores) < 3:
        return 1.0
    ordered, pulled = np.sort(scores), int(np.ceil(WINSORISED * len(scores)))
    return max(float(np.mean(np.clip(scores, ordered[pulled], ordered[-1 - pulled]) ** 2)), 1.0)
