"""How far from missing at random the data must be before a stated conclusion changes."""

import numpy as np
import pandas as pd

from stagesurv.analysis.plan import SensitivityPlan
from stagesurv.arrays import Floats
from stagesurv.columns import EVERYONE
from stagesurv.settings.sensitivity import Conclusion


def tipping_points(estimates: pd.DataFrame, sensitivity: SensitivityPlan) -> pd.DataFrame:
    """One row per conclusion. A tipping delta is interpolated between the two tried around it."""
    rows = []
    for series, stated in sensitivity.conclusions:
        deltas = {"main": 0.0} | {
            own.name: own.delta
            for own in sensitivity.scenarios
            if own.series == series and own.delta
        }
        keys = {key: getattr(stated, key) for key in ("estimator", "measure", "standard", "time")}
        keys |= stated.group
        own = estimates[estimates["missing_data"] == "imputed"]
        own = own[(own[list(keys)] == pd.Series(keys)).all(axis=1)].set_index("scenario")
        names = sorted(deltas, key=deltas.__getitem__)
        side = "below" if stated.above is None else "above"
        limit = "lower" if side == "above" else "upper"
        judged = own.reindex(names)[limit if stated.judge_by == "interval" else "estimate"]
        margin = (judged.to_numpy(float) - getattr(stated, side)) * (1 if side == "above" else -1)
        tried = np.array([deltas[name] for name in names])
        zero = names.index("main")
        known = not np.isnan(margin).any()
        rows.append(
            {
                "series": series,
                **keys,
                "conclusion": _in_words(stated, side),
                "side": side,
                "threshold": getattr(stated, side),
                "judge_by": stated.judge_by,
                "holds": ("yes" if margin[zero] > 0 else "no") if known else "",
                "tips_below": _crossing(tried[zero::-1], margin[zero::-1]) if known else np.nan,
                "tips_above": _crossing(tried[zero:], margin[zero:]) if known else np.nan,
                "lowest_delta": tried[0],
                "highest_delta": tried[-1],
                "note": "" if known else "there is no estimate to judge",
            }
        )
    return pd.DataFrame(rows)


def _crossing(deltas: Floats, margin: Floats) -> float:
    changed = np.flatnonzero((margin > 0) != (margin[0] > 0))
    if not len(changed):
        return np.nan
    near, far = changed[0] - 1, changed[0]
    share = margin[near] / (margin[near] - margin[far])
    return float(deltas[near] + share * (deltas[far] - deltas[near]))


def _in_words(stated: Conclusion, side: str) -> str:
    group = ", ".join(f"{v} {level}" for v, level in stated.group.items() if level != EVERYONE)
    measure = str(stated.measure).replace("_", " ")
    threshold = getattr(stated, side)
    return f"{stated.time:g}-year {measure} for {group or 'everyone'} is {side} {threshold:.1%}"
