"""Make the plan that the rules are laid out by, and keep it from run to run.

Making it needs the data and pandas. A run with nothing to do should pay for neither, so the imports
that need pandas are within the functions.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from stagesurv.analysis.plan import Plan
from stagesurv.pipeline import store
from stagesurv.pipeline.folder import FORMED, KEY
from stagesurv.pipeline.run import Run
from stagesurv.rates.records import RateSettings
from stagesurv.settings.base import Record
from stagesurv.settings.validation import Validation

if TYPE_CHECKING:
    from stagesurv.analysis.cohorts import Cohorts
    from stagesurv.cohort.selection import Ingested
    from stagesurv.studies.design import Study

PLAN_FILE = "plan.json"

Result = TypeVar("Result")


class KeptPlan(Record, frozen=True, kw_only=True):
    """The plan of the last run, as the work folder keeps it."""

    # That run's checksum of all that the plan depends on, and its digests of the code.
    key: str
    code: dict[str, str]
    plan: Plan
    # A checksum of what the annual report's rates depend on, besides the plan.
    rates_key: str = ""


def kept_plan(run: Run) -> KeptPlan | None:
    """Return the last run's plan, or None if it is missing or damaged."""
    try:
        return store.read_record(run.folder.work / PLAN_FILE, KeptPlan)
    except store.DamagedFile:
        return None


def current_plan(run: Run) -> Plan:
    """Return the last run's plan if its inputs are unchanged, and else make a new one.

    No file is written.
    """
    last_plan = kept_plan(run)
    if last_plan and last_plan.key == run.plan_key:
        return last_plan.plan
    from stagesurv.analysis.planning import make_plan
    from stagesurv.pipeline.ingesting import read_counts, read_inputs

    base = Path(run.config_folder)
    read_files = cache(partial(read_inputs, run.sources, base))
    plan = _call_on_cohorts(run, partial(make_plan, run.config, base=base), read_files)
    if run.count_sources:
        # The population is read now, so that a fault in it stops the run before any job.
        counts = read_counts(run.count_sources, base, _stored_inputs(run) or read_files())
        assert counts
        plan = counts.added_to(plan)
    return store.as_if_stored(plan)


def _stored_inputs(run: Run) -> "Ingested | None":
    """Return the stored cases and life table, if they are current and whole."""
    from stagesurv.pipeline.ingesting import stored_inputs

    work = run.folder.work
    if has_current_cohorts(run):
        with suppress(store.DamagedFile):
            return stored_inputs(work / "cases.parquet", work / "life_table.parquet")
    return None


def adopt(run: Run, plan: Plan) -> None:
    """Save the plan for the next run, and delete the tables of results that it puts out of date."""
    rates_key = ""
    if run.config.annual_report:
        rates_key = store.key_of(plan.counts_digest, RateSettings.of(run.config).but(seed=0))
    new_plan = KeptPlan(key=run.plan_key, code=run.code, plan=plan, rates_key=rates_key)
    old_plan = kept_plan(run)
    if new_plan == old_plan:
        return
    old_keys = _table_keys(old_plan) if old_plan else {}
    unchanged_tables = [
        name for name, key in _table_keys(new_plan).items() if old_keys.get(name) == key
    ]
    # This deletes all the tables other than the unchanged ones.
    run.folder.withdraw_tables(unchanged_tables)
    content = store.record_bytes(new_plan)
    store.write_atomically(run.folder.work / PLAN_FILE, content, run.folder.file_mode)


def has_current_cohorts(run: Run) -> bool:
    """Return whether the stored cohorts were formed from this run's files and selections."""
    try:
        stored_key = store.read_record(run.folder.cohorts / KEY, str)
    except store.DamagedFile:
        return False
    # The file FORMED is the sign that all the cohorts are written.
    return stored_key == run.cohorts_key and (run.folder.cohorts / FORMED).exists()


def current_studies(run: Run, plan: Plan) -> dict[str, "Study"]:
    """Return the design of each resampling study that the config asks for, by its name."""
    from stagesurv.pipeline.ingesting import read_inputs
    from stagesurv.studies.resampling import design_studies

    validation = run.config.validation or Validation()
    read_files = partial(read_inputs, run.sources, Path(run.config_folder))
    return _call_on_cohorts(run, partial(design_studies, validation, plan), read_files)


def _call_on_cohorts(
    run: Run, function: Callable[["Cohorts"], Result], read_files: Callable[[], "Ingested"]
) -> Result:
    """Call a function with the run's cohorts.

    The stored ones are used if they are current and whole. Otherwise they are formed from the
    user's files, which `read_files` reads.
    """
    from stagesurv.analysis.cohorts import form_cohorts
    from stagesurv.pipeline.ingesting import stored_cohorts

    if has_current_cohorts(run):
        # A cohort's file is read only when the function asks for it, so damage shows only then.
        with suppress(store.DamagedFile):
            return function(stored_cohorts(run.folder.cohorts))
    return function(form_cohorts(run.selections, read_files(), run.seed_for_removing_values))


def _table_keys(saved_plan: KeptPlan) -> dict[str, str]:
    """Return a checksum of all that each set of tables is made from, by the tables' name."""
    plan = saved_plan.plan
    keys = {}
    for unit in plan.units.values():
        # Without imputations, the results do not depend on the seed.
        seed = plan.seed if unit.most_imputations else 0
        inputs = (unit.cohort_digest, plan.life_table_digest, saved_plan.code["computing"], seed)
        if unit.site:
            # A site of a multi-site entry has one set of tables for all its analyses, and
            # `unit.stem` is its name.
            keys[unit.stem] = store.key_of(unit, inputs)
        else:
            for analysis in unit.analyses:
                keys[analysis.name] = store.key_of(analysis, inputs)
    for name, entry in plan.multi_site_entries.items():
        site_keys = [keys[plan.units[unit_name].stem] for unit_name in entry.units]
        keys[name] = store.key_of(entry, site_keys, entry.tumours and saved_plan.rates_key)
    return keys
