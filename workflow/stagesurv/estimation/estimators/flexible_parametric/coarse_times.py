"""Deaths that are known only to the month or year, for a likelihood that takes times as exact."""

from dataclasses import replace

import numpy as np

from stagesurv.cohort.follow_up import Cohort

# Completed years and completed months, which are read as their middles.
WIDTHS = (1.0, 1 / 12)
GOLDEN = (5**0.5 - 1) / 2


def with_deaths_spread(cohort: Cohort) -> Cohort:
    """Spread such deaths evenly over their month or year, within each age.

    A spline would otherwise bend to the heap of a lethal cancer's first deaths, and miss the rest.
    """
    dead = np.flatnonzero(cohort.died & cohort.followed)
    for width in WIDTHS:
        if len(dead) and np.allclose(cohort.exit[dead] / width % 1, 0.5):
            dead = dead[np.lexsort([cohort.age[dead], cohort.exit[dead]])]
            exit_ = cohort.exit.copy()
            exit_[dead] += width * ((0.5 + GOLDEN * np.arange(len(dead))) % 1 - 0.5)
            return replace(cohort, patients=cohort.patients.assign(risk_exit=exit_))
    return cohort
