"""One Cox model, fitted by lifelines."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.estimation.estimators.cox.efron import Derivatives, FollowUp

MOST_STEPS, MOST_HALVINGS = 30, 20
# Steps are in standard deviations of the columns. They stay long where a ratio tends to infinity.
LONGEST_STEP, CONVERGED_STEP = 2.0, 1e-8
# The least information, in deaths, that counts as a peak.
FLAT = 1e-4
UNDETERMINED = "no model could be fitted: the deaths do not tell its terms apart"


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    covariance: Floats


def fit_cox(follow_up: FollowUp, x: Floats) -> Fit | None:
    """None where the partial likelihood has no peak."""
    spread = x.std(axis=0, ddof=1)
    if (start := _start(follow_up, (x - x.mean(axis=0)) / spread)) is None:
        return None
    # Importing it takes a second or more, which only these jobs should pay.
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    names = [f"x{k}" for k in range(x.shape[1])]
    frame = pd.DataFrame(x, columns=names).assign(exit=follow_up.exit, died=follow_up.died)
    keys = {}
    if follow_up.entry.any():
        frame["entry"], keys["entry_col"] = follow_up.entry, "entry"
    if follow_up.stratum.any():
        frame["stratum"], keys["strata"] = follow_up.stratum, "stratum"
    try:
        # Its warnings are advice on what `_start` has ruled out.
        with warnings.catch_warnings(action="ignore"):
            model = CoxPHFitter().fit(frame, "exit", "died", initial_point=start, **keys)
    except ConvergenceError:
        return None
    covariance = model.variance_matrix_.loc[names, names].to_numpy()
    return Fit(model.params_[names].to_numpy(), covariance)


def _start(follow_up: FollowUp, x: Floats) -> Floats | None:
    """The peak by Newton's method.

    Under late entry each of lifelines' steps passes over all patients at every time of death, so
    it is given a start from which it needs only one.
    """
    coefficients, one = np.zeros(x.shape[1]), np.ones(int(follow_up.died.sum()))
    now = Derivatives(follow_up, x, coefficients)
    for _ in range(MOST_STEPS):
        information = now.information(one)
        if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < FLAT:
            return None
        step = np.linalg.solve(information, now.score(one))
        if (length := np.abs(step).max()) < CONVERGED_STEP:
            return coefficients
        step *= min(1.0, LONGEST_STEP / length)
        for _ in range(MOST_HALVINGS):
            with np.errstate(all="ignore"):
                then = Derivatives(follow_up, x, coefficients + step)
            if then.log_likelihood >= now.log_likelihood - 1e-9 * abs(now.log_likelihood):
                break
            step /= 2
        else:
            return None
        coefficients, now = coefficients + step, then
    return None
