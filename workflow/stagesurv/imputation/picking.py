"""Pick predictors by correlation and usable cases, as mice's quickpred does."""

from collections.abc import Iterable

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.imputation.values import Columns, is_missing
from stagesurv.settings.imputation import Picking


def pick_predictors(
    target: str,
    candidates: Iterable[str],
    columns: Columns,
    rows: Mask,
    limits: Picking,
) -> list[str]:
    """Those that go with the target or with its being missing, and are known where it is not.

    Only `rows` count. Levels count as the numbers 0, 1, 2, ... in their order.
    """
    y = columns[target][rows]
    lacking = is_missing(y)
    picked = []
    for name in candidates:
        x = columns[name][rows]
        known = ~is_missing(x)
        both = known & ~lacking
        correlation = max(_correlation(x[both], y[both]), _correlation(x[known], lacking[known]))
        usable = known[lacking].mean() if lacking.any() else 1.0
        if correlation > limits.min_correlation and usable >= limits.min_usable:
            picked.append(name)
    return picked


def _correlation(x: Floats, y: Floats | Mask) -> float:
    if len(x) < 2 or (x == x[0]).all() or (y == y[0]).all():
        return 0.0
    return abs(float(np.corrcoef(x, y)[0, 1]))
