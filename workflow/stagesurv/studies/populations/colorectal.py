"""Simulated men with colorectal cancer, all staged, like the population of Falcaro et al. (2017).

They are diagnosed from 1996 to 2006 and followed to the end of 2009. The shares of deprivation and
stage, the ages and each stage's net survival are calibrated to that paper's Tables 1 and 2.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.randomness import random_stream
from stagesurv.studies.populations import Simulated
from stagesurv.studies.populations._life_table import age_at_diagnosis, simulated_life_table
from stagesurv.studies.populations._patients import (
    Risk,
    codes_of,
    draw_codes,
    draw_dates,
    follow,
    labelled,
    mean_net_survival,
)

PATIENTS = 50_387
FIRST_YEAR, LAST_DIAGNOSED, LAST_YEAR = 1996, 2006, 2009
STAGES = ("I", "II", "III", "IV")

# By deprivation, from the least deprived.
DEPRIVATION_COUNTS = np.array([10_599, 10_773, 9_914, 9_983, 9_118])
STAGE_SHARE = np.array(
    [
        [15.0, 32.2, 31.2, 21.6],
        [14.9, 32.4, 30.6, 22.1],
        [14.0, 33.5, 29.2, 23.3],
        [13.0, 33.0, 29.3, 24.7],
        [12.4, 30.7, 29.3, 27.6],
    ]
)
# By stage: the lower quartile, median and upper quartile of age.
AGE_QUARTILES = np.array(
    [[63.0, 70.7, 77.1], [64.1, 72.1, 78.2], [62.0, 70.2, 77.0], [61.9, 70.3, 77.3]]
)
QUARTILE_SCORE = 0.6745
# By stage, at age 70 and middling deprivation: the total hazard of death in the weeks after
# diagnosis and surgery, then the total hazard, scale (years) and shape of death from recurrence.
EXCESS = np.array(
    [
        [0.0424, 0.109, 5.45, 2.12],
        [0.0548, 0.319, 5.46, 1.33],
        [0.0597, 0.733, 3.5, 1.42],
        [0.285, 2.91, 2.73, 1.33],
    ]
)
EARLY_SCALE, EARLY_SHAPE = 0.12, 0.9
# Log hazard ratios per ten years of age, and per fifth of deprivation.
EARLY_BY_AGE, LATER_BY_AGE = 0.7, 0.1
EARLY_BY_DEPRIVATION, LATER_BY_DEPRIVATION = 0.1, 0.03


def simulate(patients: int, seed: int) -> Simulated:
    rng = random_stream(seed, "colorectal")
    life_table = simulated_life_table(FIRST_YEAR, LAST_YEAR, deprivation=True)
    fifth = rng.choice(5, patients, p=DEPRIVATION_COUNTS / DEPRIVATION_COUNTS.sum())
    stage = draw_codes(STAGE_SHARE[fifth], rng)
    low, median, high = AGE_QUARTILES[stage].T
    score = np.clip(rng.normal(size=patients), -3.6, 3.0) / QUARTILE_SCORE
    age = median + score * np.where(score < 0, median - low, high - median)
    men = pd.DataFrame(
        {
            "id": np.arange(1, patients + 1),
            "sex": labelled(np.zeros(patients, dtype=int), ["Male"]),
            "deprivation": fifth + 1,
            "stage": labelled(stage, STAGES),
            **draw_dates(age, FIRST_YEAR, LAST_DIAGNOSED, rng),
        }
    )
    men = men.assign(**follow(men, _risks(men), life_table, f"{LAST_YEAR}-12-31", rng))
    return Simulated(men, life_table, men.copy())


def true_net_survival(patients: pd.DataFrame, times: Sequence[float] | Floats) -> Floats:
    """The mean net survival of these rows of `complete`."""
    return mean_net_survival(_risks(patients), times)


def _risks(patients: pd.DataFrame) -> list[Risk]:
    early, later, scale, shape = EXCESS[codes_of(patients["stage"], STAGES)].T
    decades = (age_at_diagnosis(patients) - 70) / 10
    fifths = patients["deprivation"].to_numpy(float) - 3
    early = early * np.exp(EARLY_BY_AGE * decades + EARLY_BY_DEPRIVATION * fifths)
    later = later * np.exp(LATER_BY_AGE * decades + LATER_BY_DEPRIVATION * fifths)
    return [Risk(early, EARLY_SCALE, EARLY_SHAPE), Risk(later, scale, shape)]
