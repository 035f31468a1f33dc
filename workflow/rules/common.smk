# Looks up each job's inputs, settings and size in the plan (stagesurv.pipeline.plan).
#
# A job's folder is named by a key made from all that its result depends on. So a file that exists is
# never stale, and time stamps play no part.

import os
import sys
from functools import cache
from pathlib import Path

from stagesurv import paths
from stagesurv.errors import InputError
from stagesurv.pipeline import folder, resources
from stagesurv.pipeline.run import Run, open_run
from stagesurv.pipeline.schedule import Schedule
from stagesurv.pipeline.tasks import WHOLE, Order

# `stagesurv run` has already checked the config and made the folder ready.
STANDS_ALONE = "frozen_run" not in config and workflow.is_main_process

try:
    if "frozen_run" in config:
        RUN = Run.thaw(Path(config["frozen_run"]))
    else:
        CONFIG = Path([paths.DEMONSTRATION, *workflow.overwrite_configfiles][-1])
        RUN = open_run(
            CONFIG, Path(str(config.get("results", "results"))), config.get("target", "run")
        )
    SCHEDULE = Schedule(RUN)
    if STANDS_ALONE:
        folder.claim(RUN)
        SCHEDULE.reopen_preparation()
except InputError as error:
    sys.exit(f"Error: {error}")

WORK = Path(os.path.relpath(RUN.work))
SLURM = {f"slurm_{key}": value for key, value in RUN.config["execution"]["slurm"].items()}


wildcard_constraints:
    analysis="[^/]+",
    key="[0-9a-f]+",
    part=rf"{WHOLE}|\d+-\d+",


@cache
def planned_receipts():
    if STANDS_ALONE:
        SCHEDULE.reopen_tasks()
    return [WORK / task.receipt for task in SCHEDULE.tasks]


def every_receipt(wildcards):
    if not SCHEDULE.is_known:
        checkpoints.form_cohorts.get()
    return [WORK / SCHEDULE.checkpoint.receipt, *planned_receipts()]


class Step:
    """The paths and look-ups of one rule."""

    def __init__(self, name, folder=None, part=WHOLE):
        self.name = name
        self.folder = WORK / (folder or f"analyses/{{analysis}}/{name}/{{key}}")
        self.receipt = self.folder / f"{part}.json"
        self.log = self.folder / f"{part}.log"

    def task(self, wildcards):
        names = {"analysis": "", "key": "", "part": WHOLE} | dict(wildcards.items())
        return SCHEDULE.find(self.name, **names)

    def needs(self, wildcards):
        needed = self.task(wildcards).needs.values()
        return list({ancient(WORK / task.receipt): None for of in needed for task in of})

    def need(self, name, file):
        return lambda wildcards: ancient(WORK / self.task(wildcards).needs[name][0].folder / file)

    def job(self, wildcards):
        return Order(RUN, self.task(wildcards))

    def megabytes(self, wildcards, attempt):
        return resources.megabytes(self.task(wildcards), attempt)

    def minutes(self, wildcards, attempt):
        return resources.minutes(self.task(wildcards), attempt)
