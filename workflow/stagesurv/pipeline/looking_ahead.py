"""The plan that the rules are laid out by. It needs the data, so it is kept from run to run."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from stagesurv.analysis.plan import Plan
from stagesurv.pipeline import store
from stagesurv.pipeline.folder import FORMED, KEY
from stagesurv.pipeline.run import Run
from stagesurv.settings.base import Record
from stagesurv.settings.validation import Validation

if TYPE_CHECKING:
    from stagesurv.analysis.cohorts import Cohorts
    from stagesurv.studies.design import Study

Made = TypeVar("Made")


class KeptPlan(Record, frozen=True, kw_only=True):
    key: str
    code: dict[str, str]
    plan: Plan


def kept_plan(run: Run) -> KeptPlan | None:
    with suppress(store.DamagedFile):
        return store.read_record(run.folder.work / "plan.json", KeptPlan)
    return None


def current_plan(run: Run) -> Plan:
    """Nothing is written."""
    if (kept := kept_plan(run)) and kept.key == run.plan_key:
        return kept.plan
    # A run with nothing to do should not pay for importing pandas.
    from stagesurv.analysis.planning import make_plan

    return store.as_if_stored(
        _from_cohorts(run, partial(make_plan, run.config, base=Path(run.base)))
    )


def adopt(run: Run, plan: Plan) -> None:
    """Keep the plan, and withdraw the tables that it puts out of date."""
    new, old = KeptPlan(key=run.plan_key, code=run.code, plan=plan), kept_plan(run)
    if new != old:
        before = _origins(old) if old else {}
        same = [name for name, origin in _origins(new).items() if before.get(name) == origin]
        run.folder.withdraw_tables(same)
        content = store.record_bytes(new)
        store.write_atomically(run.folder.work / "plan.json", content, run.folder.file_mode)


def has_current_cohorts(run: Run) -> bool:
    with suppress(store.DamagedFile):
        is_current = store.read_record(run.folder.cohorts / KEY, str) == run.cohorts_key
        return is_current and (run.folder.cohorts / FORMED).exists()
    return False


def current_studies(run: Run, plan: Plan) -> dict[str, "Study"]:
    from stagesurv.studies.resampling import design_studies

    validation = run.config.validation or Validation()
    return _from_cohorts(run, partial(design_studies, validation, plan))


def _from_cohorts(run: Run, work: Callable[["Cohorts"], Made]) -> Made:
    """The stored ones if they are current and whole, or else formed here from the files."""
    from stagesurv.analysis.cohorts import form_cohorts
    from stagesurv.pipeline.ingesting import read_inputs, stored_cohorts

    if has_current_cohorts(run):
        with suppress(store.DamagedFile):
            return work(stored_cohorts(run.folder.cohorts))
    ingested = read_inputs(run.sources, Path(run.base))
    return work(form_cohorts(run.selections, ingested, run.removal_seed))


def _origins(kept: KeptPlan) -> dict[str, str]:
    """By the name of each set of tables."""
    plan, found = kept.plan, dict[str, str]()
    for unit in plan.units.values():
        parts = [(unit.stem, unit)] if unit.site else [(own.name, own) for own in unit.analyses]
        seed = plan.seed * any(own.m for own in unit.analyses)
        common = (unit.cohort, plan.life_table, kept.code["computing"], seed)
        found |= {name: store.key_of(own, common) for name, own in parts}
    for entry, own in plan.gathered.items():
        found[entry] = store.key_of(own, [found[plan.units[name].stem] for name in own.units])
    return found
