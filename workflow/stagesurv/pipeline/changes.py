"""What differs from the last run that ended well, to explain why work is due."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from stagesurv.pipeline import store
from stagesurv.pipeline.schedule import Schedule

State = Mapping[str, Any]
UNEXPLAINED = "its cached files are missing or damaged"
LONGEST_VALUE = 40


def remember(schedule: Schedule) -> None:
    run = schedule.run
    states = _remembered(schedule) | {run.target: _state(schedule)}
    store.write_atomically(run.last_run, store.json_bytes(states), run.private_mode)


def reasons(schedule: Schedule, analysis: str) -> list[str]:
    """Why this analysis has work due; with "", why the report has."""
    old, new = _remembered(schedule).get(schedule.run.target), _state(schedule)
    if not old:
        return ["no run has finished in this folder yet"]
    found = []
    if old["code"] != new["code"]:
        found.append("stagesurv or one of its libraries has changed")
    found += _changed_keys(old["report"], new["report"], "report")
    if not analysis:
        found += [f"{n} has changed" for n, d in new["inputs"].items() if old["inputs"].get(n) != d]
        found += [
            f"{name} is no longer wanted" for name in old["analyses"].keys() - new["analyses"]
        ]
        return found or ["what it shows has changed, or its files are missing or damaged"]
    if analysis not in old["analyses"]:
        return ["it is new"]
    was, now = old["analyses"][analysis], new["analyses"][analysis]
    if was["cohort"] != now["cohort"]:
        found.append("its patients' records have changed")
    elif was["facts"] != now["facts"]:
        found.append("the counts in its cohort flow have changed")
    if old["life_table"] != new["life_table"]:
        found.append("the life table has changed")
    found += _changed_keys(old["seed"], new["seed"], "seed")
    found += _changed_keys(was["settings"], now["settings"], "")
    return found or [UNEXPLAINED]


def _remembered(schedule: Schedule) -> dict[str, State]:
    with suppress(OSError, ValueError):
        return dict(store.read_json(schedule.run.last_run))
    return {}


def _state(schedule: Schedule) -> State:
    run, manifest = schedule.run, schedule.manifest
    return {
        "code": run.code,
        "seed": run.config["seed"],
        "report": run.config["report"],
        "inputs": run.inputs | run.report_files,
        "life_table": manifest["life_table"],
        "analyses": manifest["analyses"],
    }


def _changed_keys(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changed_keys(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old is None or new is None:
        if old is not new:
            yield f"{key} was {'added' if old is None else 'removed'}"
    elif old != new:
        is_short = max(len(str(old)), len(str(new))) <= LONGEST_VALUE
        yield f"{key} changed from {old!r} to {new!r}" if is_short else f"{key} has changed"
