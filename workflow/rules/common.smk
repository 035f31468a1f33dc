# The run, its plan, and what all rules share. A `unit` is one config entry's one site.
#
# A job runs again when its params change. They are the settings that its script reads, and
# `made_from`: a digest of its code and of all that its inputs were made from.

import os
import re
import shutil
import sys
from dataclasses import asdict
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from stagesurv.analysis.plan import MAIN, SITE
from stagesurv.errors import InputError
from stagesurv.pipeline import history, looking_ahead, resources as sizes
from stagesurv.pipeline.folder import FORMED, SET_ASIDE, SMOOTHED
from stagesurv.pipeline.run import run_of_workflow
from stagesurv.pipeline.store import key_of
from stagesurv.settings.base import as_written
from stagesurv.settings.validation import Validation


def plainly(work, *arguments):
    try:
        return work(*arguments)
    except InputError as error:
        sys.exit(f"Error: {error}")


TARGET = config.get("target", "run")
if TARGET not in ("run", "validate", "cohorts", "preview"):
    sys.exit(f"Error: there is no target {TARGET!r}. Choose run, validate or cohorts.")
RUN = plainly(run_of_workflow, config, workflow.configfiles)
PLAN = None if TARGET == "cohorts" else plainly(looking_ahead.current_plan, RUN)
UNITS, GATHERED = (PLAN.units, PLAN.gathered) if PLAN else ({}, {})
FOLDER = RUN.folder
config["folder"] = asdict(FOLDER)
RESULTS, WORK = FOLDER.results, FOLDER.work
UNIT, LOGS = WORK / "units" / "{unit}", WORK / "logs"
ORIGIN = history.origin_of(FOLDER)
# Only then is there finished work that the checkpoint may spare.
RENEWS_COHORTS = (
    TARGET != "preview"
    and (WORK / "units").exists()
    and history.is_trusted(FOLDER)
    and not looking_ahead.has_current_cohorts(RUN)
)
TARGETS = {
    "cohorts": lambda: FOLDER.cohorts / FORMED,
    "run": lambda: every_product(),
    "preview": lambda: every_product(),
    "validate": lambda: RESULTS / "validation",
}


wildcard_constraints:
    unit="[^/]+",
    entry="[^/]+",
    analysis="[^/]+",
    estimator="[^/]+",
    scenario="[^/]+",
    batch=r"\d+-\d+",


onstart:
    plainly(FOLDER.claim)
    history.take_turn(FOLDER)
    # Snakemake's copy of the last report, if a kill left it: it could not make the next one.
    shutil.rmtree(
        Path(".snakemake/backups", *(RESULTS / "report").parts[RESULTS.is_absolute() :]), True
    )
    if PLAN:
        looking_ahead.adopt(RUN, PLAN)


def cohorts(wildcards):
    """Every unit's jobs wait for the cohorts. After that, only those with new params are due."""
    if RENEWS_COHORTS:
        checkpoints.compare_cohorts.get()
    return FOLDER.cohorts / FORMED


def of_unit(pattern, wildcards, **others):
    return [Path(own) for own in expand(str(pattern), unit=wildcards.unit, **others)]


def slurm_group(wildcards):
    """A small unit is one Slurm job. No group spans units, as a failure discards all its work."""
    unit = UNITS[wildcards.unit]
    effort = max(sizes.imputing_effort(unit), *unit.efforts.values())
    return wildcards.unit if sizes.is_small(unit, effort) else None


def requests(passes=lambda wildcards: 1, patients=None):
    """A job's resources, from how many times it passes over its unit's patients."""
    patients = patients or (lambda wildcards: sizes.patients_of(UNITS[wildcards.unit]))
    slurm = as_written(RUN.config.execution.slurm)
    return {f"slurm_{key}": value for key, value in slurm.items()} | {
        "mem_mb": lambda wildcards, attempt: sizes.megabytes(patients(wildcards), attempt),
        "runtime": lambda wildcards, attempt: sizes.minutes(
            passes(wildcards) * patients(wildcards), attempt
        ),
    }


def batches_of(unit, effort):
    size = RUN.config.execution.imputations_per_job or sizes.batch_size(unit, effort)
    return sizes.batches(max(own.m for own in unit.analyses), size)
