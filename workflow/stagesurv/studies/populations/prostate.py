"""Simulated men with screen-detected prostate cancer, shaped like those of Morisot et al. (2015).

They are diagnosed from 2003 to 2011 and followed to the middle of 2013, and are healthier than the
life table. The variables and their missing shares follow that paper's Tables 1 and 3. No death
after 2010 has a cause.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers
from stagesurv.randomness import random_stream
from stagesurv.studies.populations import Simulated
from stagesurv.studies.populations._life_table import simulated_life_table
from stagesurv.studies.populations._patients import (
    Risk,
    codes_of,
    draw_codes,
    draw_dates,
    follow,
    labelled,
    mean_net_survival,
)

PATIENTS = 2844
LEVELS = {
    "cT": ("1", "2a", "2b", "2c", "3-4"),
    "cN": ("0", "1"),
    "cM": ("0", "1"),
    "gleason": ("2-6", "7", "8-10"),
    "treatment": ("Surgery", "Radiotherapy", "Surveillance", "Hormones"),
    "pT": ("2a", "2b", "2c", "3-4"),
    "pN": ("0", "1"),
}
# Each level's share, and how closely the variable follows the tumour's hidden severity.
GRADED = {
    "cT": ((0.63, 0.11, 0.07, 0.09, 0.10), 0.65),
    "cN": ((0.95, 0.05), 0.6),
    "cM": ((0.958, 0.042), 0.8),
    "gleason": ((0.50, 0.42, 0.08), 0.65),
    "pT": ((0.17, 0.20, 0.42, 0.21), 0.55),
    "pN": ((0.93, 0.07), 0.5),
}
MISSING = {
    "psa": 0.062,
    "cT": 0.207,
    "cN": 0.638,
    "cM": 0.136,
    "gleason": 0.027,
    "psa_after": 0.271,
    "pT": 0.06,
    "pN": 0.395,
    "treatment": 0.103,
}
LAST_CAUSE, UNTRACED = "2010-12-31", 0.05
# Their death rate from other causes, as a share of the life table's.
HEALTHY = 0.57


def simulate(patients: int, seed: int) -> Simulated:
    rng = random_stream(seed, "prostate")
    life_table = simulated_life_table(2003, 2013)
    age, severity = 56 + 22 * rng.beta(2.9, 2.7, patients), rng.normal(size=patients)
    older = (age - 67.5) / 4.3
    codes = {name: _graded(severity, *how, rng) for name, how in GRADED.items()}
    # By treatment: the log-odds at average age and severity, and their slopes in those and in cM.
    log_odds = np.array(
        [[0, -1.2, -2.9, -1.9], [0, 0.7, 0.7, 0.9], [0, 0.2, -0.7, 0.9], [0, 1, 0, 4]]
    )
    traits = np.column_stack([np.ones(patients), older, severity, codes["cM"]])
    codes["treatment"] = draw_codes(np.exp(traits @ log_odds), rng)
    for name in ("pT", "pN"):
        codes[name] = np.where(codes["treatment"] == 0, codes[name], -1)
    log_psa = (
        1.95 + 0.45 * severity + 0.08 * older + 0.9 * codes["cM"] + rng.normal(0, 0.5, patients)
    )
    remaining = np.array([-5.5, -2.6, -0.4, -3.0])[codes["treatment"]] + rng.normal(0, 1, patients)
    men = pd.DataFrame(
        {
            "id": np.arange(1, patients + 1),
            "sex": labelled(np.zeros(patients, dtype=int), ["Male"]),
            **_dates(age, rng),
            "psa": np.exp(log_psa).round(1),
            **{name: labelled(codes[name], levels) for name, levels in LEVELS.items()},
            "psa_after": np.exp(log_psa + remaining).round(2),
        }
    )
    own_rates = life_table.assign(rate=life_table["rate"] * HEALTHY)
    men = men.assign(**follow(men, _risks(men), own_rates, "2013-06-30", rng))
    return Simulated(_as_recorded(men, older, rng), life_table, men)


def true_net_survival(patients: pd.DataFrame, times: Sequence[float] | Floats) -> Floats:
    """The mean survival of these rows of `complete` if nothing but the cancer could kill them."""
    return mean_net_survival(_risks(patients), times)


def _dates(age: Floats, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Screening finds fewer men in its first two years."""
    whole, later = (draw_dates(age, first, 2011, rng) for first in (2003, 2005))
    is_later = rng.random(len(age)) < 0.6
    return {name: np.where(is_later, later[name], whole[name]) for name in whole}


def _graded(
    severity: Floats, shares: Sequence[float], closeness: float, rng: np.random.Generator
) -> Integers:
    score = closeness * severity + np.sqrt(1 - closeness**2) * rng.normal(size=len(severity))
    return np.searchsorted(np.quantile(score, np.cumsum(shares)[:-1]), score)


def _risks(patients: pd.DataFrame) -> list[Risk]:
    code = {name: codes_of(patients[name], LEVELS[name]) for name in ("cM", "gleason", "treatment")}
    log_ratio = 2.0 * code["cM"] + 0.55 * code["gleason"] + 0.8 * (code["treatment"] == 3)
    return [Risk(0.042 * np.exp(log_ratio), 9.0, 1.25)]


def _as_recorded(men: pd.DataFrame, older: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Missing at random: thin files lack several values, and are commoner among older men."""
    thin = 0.25 * older + rng.normal(size=len(men))
    cases = men.copy()
    for name, share in MISSING.items():
        cases[name] = cases[name].mask(
            _graded(thin / thin.std(), (1 - share, share), 0.5, rng) == 1
        )
    # Pathology would give the surgery away.
    cases.loc[cases["treatment"].isna(), ["pT", "pN"]] = np.nan
    unknown = (men["exit_date"] > LAST_CAUSE) | (rng.random(len(men)) < UNTRACED)
    return cases.assign(cause=men["cause"].mask(unknown))
