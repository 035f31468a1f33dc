# The run, its plan, and what all the rules share. A `unit` is one site of one entry of the config.
#
# A job runs again when its params change. They are the settings that its script reads, and
# `made_from`. That is its origin: a digest of its code and of all that its inputs were made from.
# Snakemake records only params of built-in types. So any other object is passed in a list of one.

import os
import re
import shutil
import sys
from dataclasses import asdict
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from snakemake.settings.types import DeploymentMethod

from stagesurv.analysis.plan import SITE_IMPUTATIONS
from stagesurv.errors import InputError
from stagesurv.metadata import MAIN
from stagesurv.pipeline import history, plan_cache, resources as sizes
from stagesurv.pipeline.folder import FORMED, SET_ASIDE, SMOOTHED, Folder
from stagesurv.pipeline.run import run_of_workflow
from stagesurv.pipeline.store import key_of
from stagesurv.rates.records import RateSettings
from stagesurv.settings.base import as_written
from stagesurv.settings.validation import Validation


def exit_on_input_error(function, *arguments):
    """Return what a function returns. If the user's input is wrong, exit without a traceback."""
    try:
        return function(*arguments)
    except InputError as error:
        sys.exit(f"Error: {error}")


# This gives the real path of a rule's file. It puts a module's `prefix` before a relative path.
with_module_prefix = workflow.modifier.path_modifier.replace_prefix

TARGET = config.get("target", "run")
if TARGET not in ("run", "validate", "cohorts", "preview"):
    sys.exit(f"Error: there is no target {TARGET!r}. Choose run, validate or cohorts.")
WRITTEN_RESULTS = os.path.normpath(str(config.get("results", "results")))
RUN = exit_on_input_error(
    run_of_workflow, config | {"results": with_module_prefix(WRITTEN_RESULTS)}, workflow.configfiles
)
# The plan needs the cohorts, so the target that only forms them has none.
PLAN = None if TARGET == "cohorts" else exit_on_input_error(plan_cache.current_plan, RUN)
UNITS = PLAN.units if PLAN else {}
MULTI_SITE_ENTRIES = PLAN.multi_site_entries if PLAN else {}

FOLDER = RUN.folder
config["folder"] = asdict(FOLDER)
# The rules name their files without a module's prefix, because Snakemake adds it.
FOLDER_IN_RULES = FOLDER if "frozen_run" in config else Folder(WRITTEN_RESULTS)
RESULTS = FOLDER_IN_RULES.results
WORK = FOLDER_IN_RULES.work
COHORTS = FOLDER_IN_RULES.cohorts
UNIT = WORK / "units" / "{unit}"
LOGS = WORK / "logs"
# `local` keeps a module's prefix off a file that is not in the results folder.
ORIGIN = local(str(history.origin_of(FOLDER)))
# Whether the cohorts must be formed again while an earlier run's work is still there. The
# checkpoint `compare_cohorts` then spares the jobs of the cohorts that turn out the same.
RENEWS_COHORTS = (
    TARGET != "preview"
    and (FOLDER.work / "units").exists()
    and history.is_trusted(FOLDER)
    and not plan_cache.has_current_cohorts(RUN)
)


wildcard_constraints:
    unit="[^/]+",
    entry="[^/]+",
    analysis="[^/]+",
    estimator="[^/]+",
    scenario="[^/]+",
    batch=r"\d+-\d+",


onstart:
    exit_on_input_error(FOLDER.claim)
    history.take_turn(FOLDER)
    remove_report_backup()
    if not workflow.local_exec:
        # Each job makes a cache as it starts, and a cluster's nodes may lack the user's home.
        os.environ.update(XDG_CACHE_HOME=str(history.SNAKEMAKE_RECORD.absolute() / "cache"))
    if PLAN:
        plan_cache.adopt(RUN, PLAN)


def remove_report_backup():
    """Remove Snakemake's copy of the last report. If a kill left one, it cannot make the next."""
    report_folder = FOLDER.results / "report"
    relative = report_folder.relative_to(report_folder.anchor)
    shutil.rmtree(Path(".snakemake/backups") / relative, ignore_errors=True)


def files_of_target(wildcards):
    """Return the files that the config's `target` asks for."""
    if TARGET == "cohorts":
        return COHORTS / FORMED
    if TARGET == "validate":
        return RESULTS / "validation"
    return tables_and_report()


def cohorts(wildcards):
    """Return the file that marks the cohorts as formed, for which every unit's jobs wait.

    If the cohorts are being formed again, Snakemake first waits for the checkpoint. After that,
    only the jobs whose params have changed are due.
    """
    if RENEWS_COHORTS:
        checkpoints.compare_cohorts.get()
    return COHORTS / FORMED


def users_files(names):
    """Return the user's files, whose `names` are paths from the config's folder.

    Their checksums are among the params, so their age plays no part.
    """
    return [local(ancient(os.path.relpath(Path(RUN.config_folder, name)))) for name in names]


def config_folder(wildcards):
    """Return the folder from which the config's paths start."""
    return os.path.relpath(RUN.config_folder)


def conda_environment(wildcards):
    """Return the name of the environment in envs/environment.yaml, if conda is asked for.

    Otherwise Snakemake would still call conda, to record what the environment holds.
    """
    uses_conda = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
    return "stagesurv" if uses_conda else None


def for_unit(name):
    """Return wildcards that name a unit, for a function that a rule usually calls."""
    return SimpleNamespace(unit=name)


def unit_files(pattern, wildcards, **other_wildcards):
    """Return the paths of a pattern for this job's unit, and for each value of other wildcards."""
    return [Path(path) for path in expand(str(pattern), unit=wildcards.unit, **other_wildcards)]


def slurm_group(wildcards):
    """Return the group that makes a small unit one Slurm job, or None for a large unit.

    No group spans units, because a failure discards all the work of its group.
    """
    # A site in which survival has no patient has only its rates.
    if wildcards.unit not in UNITS:
        return None
    unit = UNITS[wildcards.unit]
    # The unit's most laborious step decides: imputing, or one of its estimators.
    effort = max(sizes.imputing_effort(unit), *unit.efforts.values())
    return wildcards.unit if sizes.is_small(unit, effort) else None


def unit_patients(wildcards):
    """Return the number of patients that one pass over this job's unit covers."""
    return sizes.patients_of(UNITS[wildcards.unit])


def requests(passes=lambda wildcards: 1, patients=unit_patients, *, has_base_time=False):
    """Return a rule's resources: its memory, its running time and the config's Slurm options.

    `passes` and `patients` are functions of a job's wildcards. They give how many times the job
    passes over its patients, and their number. One pass is as much work as Pohar Perme's estimates
    for one data set. Each new `attempt` at a job asks for twice as much.

    The steps of a small unit are one Slurm job, which needs the base time only once. So they get
    it only if the rule `has_base_time`. A group's last rule has it, and so has any rule without a
    group.
    """

    def memory(wildcards, attempt):
        return sizes.megabytes(patients(wildcards), attempt)

    def runtime(wildcards, attempt):
        with_base = has_base_time or not slurm_group(wildcards)
        patients_passed = passes(wildcards) * patients(wildcards)
        return sizes.minutes(patients_passed, attempt, with_base=with_base)

    slurm = as_written(RUN.config.execution.slurm)
    slurm_options = {f"slurm_{key}": value for key, value in slurm.items()}
    return slurm_options | {"mem_mb": memory, "runtime": runtime}


def batches_of(unit, effort):
    """Return the names, such as "1-10", of the batches in which a unit's imputations are used.

    `effort` is the work for one imputation, in passes over the patients. More effort gives smaller
    batches, unless the config sets their size.
    """
    size = RUN.config.execution.imputations_per_job or sizes.batch_size(unit, effort)
    return sizes.batches(unit.most_imputations, size)


def batch_length(wildcards):
    """Return how many imputations or samples this job's batch has."""
    return len(sizes.numbers_in(wildcards.batch))
