"""How much each job is given to do, and the memory and time that it asks a cluster for.

A job's start costs most of a second, so batches grow as cohorts shrink. The requests are about
twice the memory and ten times the time in docs/performance.md. Each retry doubles both.

Effort is counted in passes over the patients. One pass is one data set's Pohar Perme estimates.
"""

import math

from stagesurv.analysis.plan import WorkUnit

# A job holds two processes of Snakemake besides its step's.
BASE_MEGABYTES = 800
# For starting Snakemake and the libraries, from a file system that may be slow.
BASE_MINUTES = 5
MEGABYTES_PER_MILLION = 1200
# For one pass over a million patients.
MINUTES_PER_MILLION = 0.3
# One job should pass over about this many patients, which takes it a few seconds.
PASSED_PER_JOB = 6_000_000
# The usual limits of the number of imputations in one job.
MIN_BATCH, LARGEST_BATCH = 10, 50
# A job with this many imputations to do also does the work that they share, as that adds little.
MIN_BATCH_OF_SMALL_UNIT = 30
# The effort of drawing one imputation, and of fitting one variable's imputation model.
DRAW, FIT = 0.2, 3


def patients_of(unit: WorkUnit) -> int:
    """Return how many patients one pass over a unit covers, summed over its analyses.

    Only the analyses with imputations (`m` above 0) count, or all of them if none has any. For
    each, `flow.modelled` is the number of patients in its imputation model.
    """
    imputed_analyses = [analysis for analysis in unit.analyses if analysis.m]
    return sum(
        analysis.metadata.flow.modelled or 0 for analysis in imputed_analyses or unit.analyses
    )


def imputing_effort(unit: WorkUnit) -> float:
    """Return the effort of one imputation of a unit, in passes over its patients.

    Chained equations fit the model of each variable again in each iteration. Without chains,
    `iterations` is 0, and only the draw counts.
    """
    fit_counts = [model.iterations * len(model.variables) for model in unit.specifications.values()]
    return DRAW + FIT * max(fit_counts, default=0)


def batch_size(unit: WorkUnit, effort: float) -> int:
    """Return how many imputations one job is given, if each takes `effort` passes.

    A pass is the work of one Pohar Perme analysis of the patients of the unit.
    """
    size = int(PASSED_PER_JOB / (effort * patients_of(unit)))
    # Only very laborious work gets a smaller batch than usual.
    if effort > MIN_BATCH and size < MIN_BATCH:
        return max(size, 1)
    rounded_down = size - size % MIN_BATCH
    return min(max(rounded_down, MIN_BATCH), LARGEST_BATCH)


def is_small(unit: WorkUnit, effort: float) -> bool:
    """Return whether a unit is so quick that the work its batches share needs no separate job.

    `effort` is the number of passes over the patients that one imputation takes.
    """
    return batch_size(unit, effort) >= MIN_BATCH_OF_SMALL_UNIT


def batches(count: int, size: int) -> list[str]:
    """Return the names of the batches of the numbers 1 to `count`, such as "1-30" and "31-35"."""
    return [f"{first}-{min(first + size - 1, count)}" for first in range(1, count + 1, size)]


def numbers_in(batch: str, last_number: float = math.inf) -> range:
    """Return the numbers in a batch whose name is such as "1-30", but none above `last_number`."""
    first, last = map(int, batch.split("-"))
    return range(first, int(min(last, last_number)) + 1)


def megabytes(patients: int, attempt: int) -> int:
    """Return the memory to ask for, for a job that holds this many patients.

    `attempt` is 1 for a job's first try, and each retry doubles the request.
    """
    return math.ceil(BASE_MEGABYTES + MEGABYTES_PER_MILLION * patients / 1e6) * 2 ** (attempt - 1)


def minutes(patients_passed: float, attempt: int, *, with_base: bool = True) -> int:
    """Return the time to ask for, from a step's patients times its passes over them.

    `attempt` is 1 for a job's first try, and each retry doubles the request. Snakemake adds up the
    times of the steps in a group, so only one of them is `with_base`.
    """
    first_request = max(math.ceil(MINUTES_PER_MILLION * patients_passed / 1e6), 1)
    if with_base:
        first_request += BASE_MINUTES
    return first_request * 2 ** (attempt - 1)
