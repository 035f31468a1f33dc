"""The memory and time that each job asks a cluster for."""

import math

from stagesurv.pipeline.tasks import Task

# For each rule: megabytes and minutes per million patients, on top of the base. They are about
# twice the memory and several times the time in docs/performance.md; nodes differ.
BASE_MEGABYTES, BASE_MINUTES = 800, 10
PER_MILLION = {
    "fit_imputation": (2500, 5),
    "impute": (1500, 5),
    "estimate_records": (2500, 10),
    "estimate": (2500, 20),
    "pool": (2500, 20),
    "diagnose": (2000, 10),
    "check_causes": (2500, 120),
}
OTHERS = (1000, 2)


def megabytes(task: Task, attempt: int) -> int:
    return math.ceil(BASE_MEGABYTES + _per_million(task)[0] * task.patients / 1e6) * 2 ** (
        attempt - 1
    )


def minutes(task: Task, attempt: int) -> int:
    return math.ceil(BASE_MINUTES + _per_million(task)[1] * task.patients / 1e6) * 2 ** (
        attempt - 1
    )


def _per_million(task: Task) -> tuple[int, int]:
    return PER_MILLION.get(task.rule, OTHERS)
