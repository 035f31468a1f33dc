"""How much each job is given to do, and the memory and time that it asks a cluster for.

A job's start costs most of a second, so batches grow as cohorts shrink. The requests are about
twice the memory and ten times the time in docs/performance.md. Each retry doubles both.
"""

import math

from stagesurv.analysis.plan import Unit

BASE_MEGABYTES, BASE_MINUTES = 800, 10
MEGABYTES_PER_MILLION = 1200
# For one pass over a million patients: one fit, or one imputation's estimates.
MINUTES_PER_MILLION = 0.3
# Patients passed by one job, which takes it a few seconds.
PASSED_PER_JOB = 6_000_000
LEAST_BATCH, LARGEST_BATCH = 10, 50
# A job with this many imputations to do also fits what they share, as that adds little.
SELF_SUFFICIENT = 30
# Drawing one imputation, and fitting its model, beside one pass.
DRAW, FIT = 0.2, 3


def patients_of(unit: Unit) -> int:
    """Those whom each imputation's estimates pass over, or all if none is imputed."""
    imputed = [own for own in unit.analyses if own.m]
    return sum(own.facts["modelled"] for own in imputed or unit.analyses)


def imputing_effort(unit: Unit) -> float:
    specifications = unit.specifications.values()
    refits = max((own.iterations * len(own.variables) for own in specifications), default=0)
    return DRAW + FIT * refits


def batch_size(unit: Unit, effort: float) -> int:
    size = int(PASSED_PER_JOB / (effort * patients_of(unit)))
    if effort > LEAST_BATCH and size < LEAST_BATCH:
        return max(size, 1)
    return min(max(size - size % LEAST_BATCH, LEAST_BATCH), LARGEST_BATCH)


def is_small(unit: Unit, effort: float) -> bool:
    return batch_size(unit, effort) >= SELF_SUFFICIENT


def batches(count: int, size: int) -> list[str]:
    return [f"{first}-{min(first + size - 1, count)}" for first in range(1, count + 1, size)]


def numbers_in(batch: str, most: float = math.inf) -> range:
    first, last = map(int, batch.split("-"))
    return range(first, int(min(last, most)) + 1)


def megabytes(patients: int, attempt: int) -> int:
    return math.ceil(BASE_MEGABYTES + MEGABYTES_PER_MILLION * patients / 1e6) * 2 ** (attempt - 1)


def minutes(passed: float, attempt: int) -> int:
    return math.ceil(BASE_MINUTES + MINUTES_PER_MILLION * passed / 1e6) * 2 ** (attempt - 1)
