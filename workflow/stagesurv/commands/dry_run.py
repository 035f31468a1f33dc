"""`--dry-run`: say what a run would do, and what has changed since the last run to cause that.

Nothing in the results folder is written. A unit is one site of one entry of the config. Its `site`
is set only if the entry is a multi-site one. A digest is a checksum, and `run.code` has those of
the program's code.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from stagesurv.analysis.plan import Plan, WorkUnit
from stagesurv.commands.engine import AnnouncedJob, jobs_due
from stagesurv.commands.run import files_to_remake
from stagesurv.commands.terminal import printable
from stagesurv.pipeline import history, plan_cache
from stagesurv.pipeline.folder import FORMED
from stagesurv.pipeline.plan_cache import KeptPlan
from stagesurv.pipeline.run import Run
from stagesurv.settings.base import as_written
from stagesurv.settings.references import REFERENCE_ADJUSTED

# The rules that read the files, before any analysis.
READING_RULES = ("ingest", "form_cohorts", "read_population")
# The unit of a job that is for the whole run, such as writing the report.
WHOLE_RUN = ""
CODE_CHANGED = "stagesurv or one of its libraries has changed"
# A changed value is quoted only if it has no more characters than this.
LONGEST_VALUE = 40


def dry_run(run: Run, target: str) -> int:
    """Print the jobs that are due for each unit, with the reasons. Return the exit status."""
    plan = plan_cache.current_plan(run)
    last_run = plan_cache.kept_plan(run)
    jobs = _jobs_that_would_run(run, target)
    has_altered_files = target != "validate" and bool(files_to_remake(run, plan))
    if not jobs and not has_altered_files:
        print("Nothing would run: everything is up to date.")
        return 0

    reading_activities = [job.activity for job in jobs if job.rule in READING_RULES]
    if reading_activities:
        print(f"First: {', then '.join(reading_activities)}.")
    later_jobs = [job for job in jobs if job.rule not in READING_RULES]
    units = dict.fromkeys([*plan.units, *(job.unit for job in jobs if job.unit != WHOLE_RUN)])
    for unit in [*units, WHOLE_RUN]:
        activities = [job.activity for job in later_jobs if job.unit == unit]
        if activities:
            reasons = printable("; ".join(_reasons_for(unit, run, last_run, plan)))
            print(f"{unit or 'Last'}, because {reasons}:", *activities, sep="\n  ")
        elif unit != WHOLE_RUN:
            print(f"{unit} is up to date.")
    if has_altered_files:
        print("Some tables or files of the report are missing or damaged, and would be rewritten.")
    print(f"{len(jobs)} jobs would run. Nothing was changed.")
    return 0


def _jobs_that_would_run(run: Run, target: str) -> list[AnnouncedJob]:
    """Return the jobs that are due.

    If the files must be read again, Snakemake takes every later job to be due, although a run
    skips those whose patients turn out to be the same. The target "preview" leaves those out.
    """
    reading_jobs = jobs_due(run, "cohorts")
    # Cohorts were formed here before, and Snakemake's record of past jobs is that of this folder.
    has_earlier_work = (run.folder.cohorts / FORMED).exists() and history.is_trusted(run.folder)
    if reading_jobs and has_earlier_work and target == "run":
        return [*reading_jobs, *jobs_due(run, "preview")]
    return jobs_due(run, target)


def _reasons_for(unit: str, run: Run, last_run: KeptPlan | None, plan: Plan) -> list[str]:
    """Return why the jobs of a unit, of a multi-site entry or of the whole run are due."""
    if last_run is None:
        return ["no run has finished in this folder yet"]
    if unit in plan.multi_site_entries:
        return ["its sites or its own settings have changed"]
    if unit not in plan.units:
        return _reasons_for_report(run, last_run, plan)
    if unit not in last_run.plan.units:
        return ["it is new"]
    return (
        list(_changes_to_unit(unit, run, last_run, plan))
        or list(_changed_report_keys(run))
        or ["its files are missing or damaged, or were made from another working directory"]
    )


def _changes_to_unit(name: str, run: Run, last_run: KeptPlan, plan: Plan) -> Iterator[str]:
    """Yield each change since the last run to what a unit's estimates depend on."""
    old_unit = last_run.plan.units[name]
    new_unit = plan.units[name]
    has_same_patients = old_unit.cohort_digest == new_unit.cohort_digest
    if last_run.code != run.code:
        yield CODE_CHANGED
    if not has_same_patients:
        yield "its patients' records have changed"
    elif _patient_flows(old_unit) != _patient_flows(new_unit):
        yield "the counts in its cohort flow have changed"
    if last_run.plan.life_table_digest != plan.life_table_digest:
        yield "the life table has changed"
    if name in plan.rate_sites:
        yield from _changes_to_counts(run)
    yield from _changed_keys(last_run.plan.seed, plan.seed, "seed")

    old_settings = _written_settings(old_unit)
    new_settings = _written_settings(new_unit)
    yield from _changed_keys(old_settings, new_settings, "")
    # Dictionaries are equal in any order, but their JSON is not.
    if old_settings == new_settings and json.dumps(old_settings) != json.dumps(new_settings):
        yield "the order of its settings has changed"
    if has_same_patients and old_unit.imputation_samples != new_unit.imputation_samples:
        yield "the sites whose imputations it uses have changed"


def _changes_to_counts(run: Run) -> Iterator[str]:
    """Yield each change since the last report to the keys and files of the residents and deaths."""
    old_config = _last_edition(run).get("config", run.config.written)
    for key in ("population", "mortality"):
        yield from _changed_keys(old_config.get(key), run.config.written.get(key), key)
    if run.count_sources:
        yield from _changed_files(run, run.count_sources.digests)


def _changed_files(run: Run, digests: dict[str, str]) -> Iterator[str]:
    """Yield a clause for each of these files whose checksum the last report has otherwise."""
    old_digests = _last_edition(run).get("inputs", {})
    for file, digest in digests.items():
        if file in old_digests and old_digests[file] != digest:
            yield f"{file} has changed"


def _reasons_for_report(run: Run, last_run: KeptPlan, plan: Plan) -> list[str]:
    """Return why the jobs of the whole run, which write the report, are due."""
    reasons = [CODE_CHANGED] if last_run.code != run.code else []
    reasons += _changed_report_keys(run)
    reasons += _changed_files(run, run.inputs)
    for name in last_run.plan.units.keys() - plan.units:
        reasons.append(f"{name} is no longer wanted")
    return reasons or ["what it shows has changed, or its files are missing or damaged"]


def _written_settings(unit: WorkUnit) -> dict[str, Any]:
    """Return a unit's settings as the keys and values of a config."""
    return as_written(unit.site.settings if unit.site else unit.analyses[-1].settings)


def _patient_flows(unit: WorkUnit) -> list[Any]:
    """Return what a unit's results say about its patients, such as who was excluded."""
    if not unit.site:
        # The horizon follows from the settings, which are compared separately.
        return [analysis.metadata.but(horizon=0) for analysis in unit.analyses]
    flow = unit.analyses[0].metadata.flow
    return [flow.selected, flow.excluded, flow.adjusted]


def _last_edition(run: Run) -> dict[str, Any]:
    """Return edition.json, the last report's record of its config and input files.

    The result is empty if the file cannot be read.
    """
    with suppress(OSError, ValueError):
        return dict(json.loads((run.folder.results / "edition.json").read_bytes()))
    return {}


def _changed_report_keys(run: Run) -> Iterator[str]:
    """Yield a clause for each key under `report` that has changed since the last report."""
    new_settings = run.config.written["report"]
    old_settings = _last_edition(run).get("config", {}).get("report", new_settings)
    return _changed_keys(old_settings, new_settings, "report")


def _changed_keys(old_value: Any, new_value: Any, key: str) -> Iterator[str]:
    """Yield a clause for each difference between two values of a key, or of the keys under it.

    `key` is the path of the key, such as "report.title", or "" at the top of the settings.
    """
    if old_value == new_value:
        return
    if key.endswith(f"{REFERENCE_ADJUSTED}.rates"):
        yield "the reference life table has changed"
    elif isinstance(old_value, dict) and isinstance(new_value, dict):
        for name in old_value | new_value:
            yield from _changed_keys(
                old_value.get(name), new_value.get(name), f"{key}.{name}".lstrip(".")
            )
    elif old_value is None:
        yield f"{key} was added"
    elif new_value is None:
        yield f"{key} was removed"
    elif max(len(str(old_value)), len(str(new_value))) <= LONGEST_VALUE:
        yield f"{key} changed from {old_value!r} to {new_value!r}"
    else:
        yield f"{key} has changed"
