"""The estimates that a run ends with: everyone's for each site, and the groups' if they are few."""

import csv
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from stagesurv.analysis.plan import Plan
from stagesurv.columns import EVERYONE
from stagesurv.settings.base import as_written

Row = Mapping[str, str]
INDEX = "survival_index"
MOST_WITH_GROUPS = 16


@dataclass(frozen=True)
class Headline:
    name: str
    # The title of the table that it belongs in.
    method: str
    # By time.
    rows: dict[str, Row]

    @property
    def patients(self) -> str:
        row = next(iter(self.rows.values()))
        count = row.get("n_diagnosed") or row["n"]
        return f"{float(count):,.0f}" if count else ""


def headlines(plan: Plan, tables: Path) -> list[Headline]:
    """Each site's are from the first entry that has it, and from that entry's last period."""
    sites: dict[str, list[Headline]] = {}
    for entry in plan.gathered:
        for own in _gathered(plan, entry, tables):
            sites.setdefault(own.name, [own])
    selections = set[str]()
    for last in (unit.analyses[-1] for unit in plan.units.values() if not unit.site):
        facts, settings = last.facts, last.settings
        name = facts["level"] or facts["entry"]
        selection = json.dumps(as_written(settings.select), sort_keys=True)
        if name in sites or (not facts["level"] and selection in selections):
            continue
        if rows := _lead(_read(tables / f"{last.name}.csv")):
            title = " ".join(filter(None, [facts["entry"] * bool(facts["level"]), facts["period"]]))
            method = _method(rows, title, settings.confidence_level)
            sites[name] = _groups(rows, settings.by, name, method)
            selections.add(selection)
    if len(sites) > 1 and sum(map(len, sites.values())) > MOST_WITH_GROUPS:
        return [own[0] for own in sites.values()]
    return [replace(line, method=own[-1].method) for own in sites.values() for line in own]


def _gathered(plan: Plan, entry: str, tables: Path) -> Iterator[Headline]:
    gathered = plan.gathered[entry]
    period, variables = gathered.slots[-1].period, list(gathered.settings.gathered_columns)
    sites: dict[str, list[Row]] = {}
    for row in _read(tables / f"{entry}.csv"):
        if row["period"] == period and all(row[name] == EVERYONE for name in variables):
            sites.setdefault("Index" if row["measure"] == INDEX else row["site"], []).append(row)
    method = ""
    for name, own in sites.items():
        rows = _lead(own)
        method = method or _method(rows, f"{entry} {period}", gathered.settings.confidence_level)
        yield Headline(name, method, {row["time"]: row for row in rows})


def _read(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if row["scenario"] == "main" and row["time"]]


def _lead(rows: Sequence[Row]) -> list[Row]:
    """The first method of net survival, imputed if it was."""
    first = next((row for row in rows if row["measure"] == "net_survival"), rows[0] if rows else {})
    own = [r for r in rows if all(r[k] == first[k] for k in ("estimator", "measure", "standard"))]
    return [row for row in own if row["missing_data"] == "imputed"] or own


def _method(rows: Sequence[Row], title: str, level: float) -> str:
    first = rows[0]
    standard = "not standardised" if first["standard"] == "none" else "standardised"
    measure = f"{first['measure'].replace('_', ' ')} in % ({100 * level:g}% interval)"
    text = f"{measure}; {first['estimator']}, {standard}"
    return f"{title}: {text}" if title else text[0].upper() + text[1:]


def _groups(rows: Sequence[Row], by: Sequence[str], site: str, method: str) -> list[Headline]:
    """Everyone first, under the site's name."""
    groups: dict[tuple[str, ...], dict[str, Row]] = {(EVERYONE,) * len(by): {}}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in by), {})[row["time"]] = row
    kind = rows[0]["missing_data"].replace("_", " ")
    return [
        Headline("  " + ", ".join(levels), f"{method}, {kind}", own)
        if place
        else Headline(site, method, own)
        for place, (levels, own) in enumerate(groups.items())
        if own and (not place or float(next(iter(own.values()))["n"]))
    ]
