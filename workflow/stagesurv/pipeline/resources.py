"""The memory and time that each job asks a cluster for.

That is about twice the memory and ten times the time in docs/performance.md, as nodes and models
differ. Each retry doubles both.
"""

import math

from stagesurv.pipeline.tasks import Task

BASE_MEGABYTES, BASE_MINUTES = 800, 10
MEGABYTES_PER_MILLION = 1200
# For one pass over a million patients: one fit, or one imputation's estimates.
MINUTES_PER_MILLION = 0.3


def megabytes(task: Task, attempt: int) -> int:
    needed = BASE_MEGABYTES + MEGABYTES_PER_MILLION * task.patients / 1e6
    return math.ceil(needed) * 2 ** (attempt - 1)


def minutes(task: Task, attempt: int) -> int:
    needed = BASE_MINUTES + MINUTES_PER_MILLION * _patients_passed(task) / 1e6
    return math.ceil(needed) * 2 ** (attempt - 1)


def _patients_passed(task: Task) -> int:
    settings, numbers = task.settings, len(task.batch or [1])
    if task.rule == "replicate":
        return numbers * settings["study"]["imputation"]["m"] * settings["study"]["patients"]
    passes = 1
    if task.rule == "impute":
        own = settings["specification"]
        passes = max(own["iterations"] * len(own["variables"]), 1)
    elif task.rule == "check_causes":
        # Only the subset has other incomplete variables, and so needs chains.
        passes = settings["m"] * (1 if task.batch else 10 * settings["imputation"]["iterations"])
    return numbers * passes * task.patients
