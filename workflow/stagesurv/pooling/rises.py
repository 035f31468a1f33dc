"""How far a curve of net survival has risen, beside what chance allows."""

import numpy as np

from stagesurv.arrays import Floats


def largest_rise(survival: Floats, se: Floats, effective_at_risk: Floats) -> tuple[Floats, Floats]:
    """At each time, the rise so far from an earlier low that is least like chance, and its z.

    Were there no excess deaths at all, log survival would wander with the variance of the deaths
    that the life table expects: those that were seen, and those whose lack makes the rise.
    """
    survival, se = np.append(1.0, survival), np.append(0.0, se)
    places = np.arange(len(survival))
    with np.errstate(divide="ignore", invalid="ignore"):
        low = np.maximum.accumulate(places * (survival <= np.fmin.accumulate(survival)))
        growth, variance = np.log(survival / survival[low]), (se / survival) ** 2
        lacking = growth / np.append(np.inf, np.nan_to_num(effective_at_risk, nan=np.inf))
        z = growth / np.sqrt(np.maximum(variance - variance[low], 0.0) + lacking)
    z[~np.isfinite(z)] = 0.0
    peak = np.maximum.accumulate(places * (z >= np.maximum.accumulate(z)))
    known = np.where(np.isnan(survival + np.append(0.0, effective_at_risk)), np.nan, 0.0)
    return ((survival - survival[low])[peak] + known)[1:], (z[peak] + known)[1:]
