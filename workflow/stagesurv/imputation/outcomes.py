"""The forms in which survival enters an imputation model. To add one, add it to FORMS.

All use the whole recorded follow-up, not the part that an analysis keeps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.cohort.window import tidy_times
from stagesurv.errors import InputError, suggest
from stagesurv.imputation.specification import Factor, Term
from stagesurv.imputation.terms import spline

LOG_TIME, HAZARD, TIMED_HAZARD = "log time", "Nelson-Aalen H", "Nelson-Aalen H1"
AGE, DEAD = spline("age"), spline("dead")
SEX = Factor(variable="sex", categorical=True)
TIME, H, H1 = spline(LOG_TIME), spline(HAZARD), spline(TIMED_HAZARD)
# A stage's odds change fastest where the deaths are, so the knots go there.
CURVE = Factor(variable=LOG_TIME, df=5, knots_at_deaths=True)


@dataclass(frozen=True)
class Form:
    terms: tuple[Term, ...] = ()
    # Shrunk terms: these, and the products of `crossed` with year and with each covariate.
    refinements: tuple[Term, ...] = ()
    crossed: tuple[Factor, ...] = ()


FORMS = {
    "flexible": Form(
        terms=((DEAD,), (CURVE,), (DEAD, TIME), (AGE, TIME), (AGE, DEAD)),
        # Under a window the living leave early too, and the old die soon at any stage.
        refinements=((DEAD, CURVE.but(df=3)), (AGE, CURVE.but(df=3)), (AGE, DEAD, TIME)),
        crossed=(DEAD, TIME),
    ),
    # White and Royston (2009), as in Falcaro and Carpenter (2017).
    "nelson_aalen": Form(((DEAD,), (H,))),
    # Keogh and Morris (2018), as in Stannard et al. (2022).
    "keogh_morris": Form(((DEAD,), (H,), (H1,), (AGE, H), (AGE, H1), (SEX, H), (SEX, H1))),
    # Morisot et al. (2015).
    "none": Form(),
}


def find_form(form: str, where: str) -> Form:
    if form not in FORMS:
        raise InputError(f"{where}: {form!r} is no outcome form. {suggest(form, FORMS)}")
    return FORMS[form]


def nelson_aalen(patients: pd.DataFrame, power: int = 0) -> Floats:
    """At each patient's exit, the sum over earlier deaths of t^power * deaths / at risk."""
    exit_ = tidy_times(patients["follow_up"])
    times, deaths = np.unique(exit_[patients["dead"].to_numpy()], return_counts=True)
    entered = np.searchsorted(np.sort(patients["risk_entry"].to_numpy()), times)
    at_risk = entered - np.searchsorted(np.sort(exit_), times)
    total = np.concatenate([[0.0], np.cumsum(times**power * deaths / at_risk)])
    return total[np.searchsorted(times, exit_, side="right")]


OUTCOME_COLUMNS: dict[str, Callable[[pd.DataFrame], Floats]] = {
    LOG_TIME: lambda patients: np.log(patients["follow_up"].to_numpy()),
    HAZARD: nelson_aalen,
    TIMED_HAZARD: lambda patients: nelson_aalen(patients, 1),
}
