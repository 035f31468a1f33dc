"""Logistic mechanisms that make a variable missing at random.

    logit P(missing) = intercept + time * T + dead * D + age * A + age_squared * A^2 + levels

T is the whole follow-up in years, D the death indicator, and A the age in standard deviations from
the mean of the complete records. `levels` adds a term for the levels of any variable, and for years
of diagnosis.
"""

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError
from stagesurv.estimation.checks import levels_of
from stagesurv.reading.codes import match_level
from stagesurv.settings.validation import BuiltIn, OwnMechanism
from stagesurv.studies.design import Mechanism

TERMS = ("intercept", "time", "dead", "age", "age_squared")
YEAR = "diagnosis_year"
# Falcaro and Carpenter (2017), scenarios A and B: about 30% and 50% missing in their population.
FALCARO = {"time": -0.25, "dead": 0.1, "age": 0.35, "age_squared": 0.12}
FALCARO_INTERCEPTS = {"falcaro_a": -0.212, "falcaro_b": 0.78}
FALCARO_DEPRIVATION = (0.0, 0.0, 0.0, 0.2, 0.3)
# Keeps a year in which nothing, or everything, is missing from having an infinite term.
RIDGE = 0.1


def resolve_mechanism(
    given: BuiltIn | OwnMechanism,
    patients: pd.DataFrame,
    variable: str,
    complete: Mask,
    where: str,
) -> Mechanism:
    """Every coefficient as a number, with the share of the complete records expected to go."""
    asked = OwnMechanism(name=given, like=given) if isinstance(given, str) else given
    population = patients[complete]
    age, share = population["age"], asked.share_missing
    mechanism = Mechanism(
        name=asked.name, age_mean=float(age.mean()), age_sd=float(age.std()) or 1.0
    )
    if asked.like == "fitted":
        missing = patients[variable].isna().to_numpy()
        if not missing.any():
            raise InputError(f"{where}: no {variable} is missing, so there is nothing to fit to.")
        mechanism = _fitted(patients, missing, mechanism)
        # Complete records are those least likely to go missing; aim at the registry's own share.
        share = share or (float(missing.mean()) if asked.intercept is None else None)
    elif asked.like:
        mechanism = mechanism.but(**FALCARO, intercept=FALCARO_INTERCEPTS[asked.like])
        if quintiles := _deprivation_quintiles(patients):
            terms = dict(zip(quintiles, FALCARO_DEPRIVATION, strict=True))
            mechanism = mechanism.but(levels={"deprivation": terms})
    levels = dict(mechanism.levels)
    for name, terms in (asked.levels or {}).items():
        known = _years(patients) if name == YEAR else levels_of(patients, name, where)
        levels[name] = {match_level(known, k, where): v for k, v in terms.items()}
    stated = {term: own for term in TERMS if (own := getattr(asked, term)) is not None}
    mechanism = mechanism.but(**stated, levels=levels)
    if share:
        shift = _shift_to(share, _log_odds(population, mechanism))
        mechanism = mechanism.but(intercept=mechanism.intercept + shift)
    return mechanism.but(share_missing=float(probability_missing(population, mechanism).mean()))


def probability_missing(patients: pd.DataFrame, mechanism: Mechanism) -> Floats:
    return _logistic(_log_odds(patients, mechanism))


def _logistic(log_odds: Floats) -> Floats:
    return (1 + np.tanh(log_odds / 2)) / 2


def _design(patients: pd.DataFrame, mechanism: Mechanism) -> Floats:
    age = (patients["age"].to_numpy() - mechanism.age_mean) / mechanism.age_sd
    return np.column_stack(
        [np.ones(len(age)), patients["follow_up"], patients["dead"], age, age**2]
    )


def _log_odds(patients: pd.DataFrame, mechanism: Mechanism) -> Floats:
    total = _design(patients, mechanism) @ np.array([getattr(mechanism, term) for term in TERMS])
    for name, terms in mechanism.levels.items():
        codes, levels = pd.factorize(patients[name])
        # The last term is for a missing level, whose code is -1.
        total += np.array([*(terms.get(str(level), 0.0) for level in levels), 0.0])[codes]
    return total


def _shift_to(share: float, log_odds: Floats) -> float:
    from scipy.optimize import brentq

    reach = 40 + float(np.abs(log_odds).max())
    return float(brentq(lambda shift: _logistic(log_odds + shift).mean() - share, -reach, reach))


def _years(patients: pd.DataFrame) -> list[str]:
    return [str(year) for year in np.unique(patients[YEAR])]


def _deprivation_quintiles(patients: pd.DataFrame) -> list[str]:
    column = patients.get("deprivation")
    levels = [] if column is None or column.dtype != "category" else list(column.cat.categories)
    return levels if len(levels) == len(FALCARO_DEPRIVATION) else []


def _fitted(patients: pd.DataFrame, missing: Mask, scaling: Mechanism) -> Mechanism:
    """The same terms, and one for each year of diagnosis, fitted to the registry's own gaps."""
    years, year = np.unique(patients[YEAR], return_inverse=True)
    design = np.column_stack([_design(patients, scaling), np.eye(len(years))[year]])
    coefficients = np.zeros(design.shape[1])
    for _ in range(100):
        p = _logistic(design @ coefficients)
        information = (design.T * (p * (1 - p))) @ design + RIDGE * np.eye(len(coefficients))
        step = np.linalg.solve(information, design.T @ (missing - p) - RIDGE * coefficients)
        coefficients += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            break
    values = coefficients.round(8).tolist()
    by_year = dict(zip(_years(patients), values[len(TERMS) :], strict=True))
    return scaling.but(**dict(zip(TERMS, values, strict=False)), levels={YEAR: by_year})
