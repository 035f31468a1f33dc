"""The default model's prior, which draws the effects of age and sex towards plain ones.

Left free in a group with few excess deaths, their bends and changes over time follow chance. The
young then get negative hazards, and the intervals are too narrow. Many deaths outweigh the prior.
"""

from collections.abc import Collection

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.estimation.estimators.flexible_parametric.design import Design

SHRUNK_COVARIATES = ("age", "sex")
# Of each term's part in log H, as a root mean square over the deaths.
PRIOR_SD = 0.05


def shrunk_terms(design: Design, spared: Collection[str]) -> list[int]:
    """All but the main effects, and age's straight line times log time."""
    flags = [False] * len(design.knots)
    for varying in (False, True):
        in_time = range(len(design.varying_knots) - 1 if varying else 1)
        for own in design.covariates:
            if varying and not own.time_varying:
                continue
            shrinks = own.name in SHRUNK_COVARIATES and own.name not in spared
            for term in range(len(own.terms(varying))):
                is_plain = not varying if own.levels else term == 0
                flags += [shrinks and not (is_plain and time == 0) for time in in_time]
    return np.flatnonzero(flags).tolist()


def prior_precision(basis: Floats, terms: list[int]) -> Floats:
    """On the orthogonal basis. Only what these terms add to all the others is held back."""
    directions = np.linalg.qr(basis[terms].T)[0]
    return directions @ directions.T / PRIOR_SD**2
