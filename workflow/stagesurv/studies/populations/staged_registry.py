"""The simulated `registry` with only about 3% of stage missing, as in the United States' SEER."""

from stagesurv.studies.populations import Simulated
from stagesurv.studies.populations.registry import simulate_registry

PATIENTS = 150_000


def simulate(patients: int, seed: int) -> Simulated:
    return simulate_registry(patients, seed, log_odds_missing=-4.5)
