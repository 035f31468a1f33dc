"""What differs from the last run, to explain why work is due."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from stagesurv.analysis.plan import Plan, Unit
from stagesurv.pipeline.looking_ahead import KeptPlan
from stagesurv.pipeline.run import Run
from stagesurv.settings.base import as_written
from stagesurv.settings.references import REFERENCE_ADJUSTED

UNEXPLAINED = "its files are missing or damaged, or were made from another working directory"
NEW_CODE = "stagesurv or one of its libraries has changed"
LONGEST_VALUE = 40


def unit_reasons(run: Run, old: KeptPlan, new: Plan, name: str) -> list[str]:
    if name not in old.plan.units:
        return ["it is new"]
    was, now = old.plan.units[name], new.units[name]
    found = [NEW_CODE] * (old.code != run.code)
    if was.cohort != now.cohort:
        found.append("its patients' records have changed")
    elif _flows(was) != _flows(now):
        found.append("the counts in its cohort flow have changed")
    found += ["the life table has changed"] * (old.plan.life_table != new.life_table)
    found += _changed_keys(old.plan.seed, new.seed, "seed")
    before, after = (as_written((own.site or own.analyses[-1]).settings) for own in (was, now))
    found += _changed_keys(before, after, "")
    if before == after and json.dumps(before) != json.dumps(after):
        found.append("the order of its settings has changed")
    if was.cohort == now.cohort and was.sources != now.sources:
        found.append("the sites whose imputations it uses have changed")
    return found or list(_report_keys(run, _last_edition(run))) or [UNEXPLAINED]


def report_reasons(run: Run, old: KeptPlan, new: Plan) -> list[str]:
    edition = _last_edition(run)
    found = [NEW_CODE] * (old.code != run.code) + list(_report_keys(run, edition))
    inputs = edition.get("inputs", {})
    found += [f"{n} has changed" for n, d in run.inputs.items() if inputs.get(n, d) != d]
    found += [f"{name} is no longer wanted" for name in old.plan.units.keys() - new.units]
    return found or ["what it shows has changed, or its files are missing or damaged"]


def _flows(unit: Unit) -> list[dict[str, Any]]:
    if not unit.site:
        return [own.facts for own in unit.analyses]
    return [{key: unit.analyses[0].facts[key] for key in ("selected", "excluded", "adjusted")}]


def _last_edition(run: Run) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads((run.folder.results / "edition.json").read_bytes()))
    return {}


def _report_keys(run: Run, edition: dict[str, Any]) -> Iterator[str]:
    now = run.config.written["report"]
    return _changed_keys(edition.get("config", {}).get("report", now), now, "report")


def _changed_keys(old: Any, new: Any, key: str) -> Iterator[str]:
    if key.endswith(f"{REFERENCE_ADJUSTED}.rates"):
        yield from ["the reference life table has changed"] * (old != new)
    elif isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changed_keys(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old is None or new is None:
        if old is not new:
            yield f"{key} was {'added' if old is None else 'removed'}"
    elif old != new:
        is_short = max(len(str(old)), len(str(new))) <= LONGEST_VALUE
        yield f"{key} changed from {old!r} to {new!r}" if is_short else f"{key} has changed"
