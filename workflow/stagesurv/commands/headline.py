"""What a run ends with: its main estimates, its warnings, and where its files are."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from stagesurv.analysis.plan import Plan
from stagesurv.columns import EVERYONE
from stagesurv.commands.doubts import doubt_lines
from stagesurv.commands.terminal import aligned, printable
from stagesurv.errors import Doubt
from stagesurv.pipeline.folder import SET_ASIDE
from stagesurv.settings.analyses import AnalysisSettings

MOST_ROWS, MOST_TIMES = 40, 5
Row = Mapping[str, str]


def print_ending(results: Path, plan: Plan, target: str, doubts: Sequence[Doubt]) -> None:
    if target == "validate":
        print((results / "validation" / "summary.txt").read_text(encoding="utf-8"))
        print(*doubt_lines(doubts), f"Study: {results / 'validation' / 'index.html'}", sep="\n")
        return
    shown = 0
    for number, (name, about) in enumerate(plan.analyses.items()):
        if shown >= MOST_ROWS:
            print(f"\n... and {len(plan.analyses) - number} more analyses.")
            break
        lines = _headline(name, about.settings, results / "tables" / f"{name}.csv")
        print("", *lines[: MOST_ROWS + 2], *(["..."] if lines[MOST_ROWS + 2 :] else []), sep="\n")
        shown += len(lines)
    print()
    for skipped in plan.skipped:
        print(f"Left out: {printable(skipped.what)} ({skipped.patients:,} patients).")
    if plan.summary.set_aside:
        print(f"Set aside: {plan.summary.set_aside:,} rows, listed in {results / SET_ASIDE}")
    if doubts:
        print(*doubt_lines(doubts), "", sep="\n")
    print(f"Tables: {results / 'tables'}")
    print(f"Report: {results / 'report' / 'index.html'}")


def _headline(name: str, settings: AnalysisSettings, path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["scenario"] == "main" and row["time"]]
    if not rows:
        return [f"{name}: see {path.with_suffix('')}"]
    first = next((row for row in rows if row["measure"] == "net_survival"), rows[0])
    wanted = {key: first[key] for key in ("estimator", "measure", "standard")}
    imputed = any(row["missing_data"] == "imputed" for row in rows)
    wanted["missing_data"] = "imputed" if imputed else "complete_records"
    groups: dict[str, list[Row]] = {}
    for row in rows:
        if wanted.items() <= row.items():
            levels = [row[variable] for variable in settings.by]
            label = EVERYONE if set(levels) <= {EVERYONE} else ", ".join(levels)
            groups.setdefault(label, []).append(row)
    times = [row["time"] for row in next(iter(groups.values()))[:MOST_TIMES]]
    table = [["", "patients", *(f"{time} year{'s' * (time != '1')}" for time in times)]]
    for label, own in groups.items():
        if patients := float(own[0]["n"]):
            table.append([label, f"{patients:,.0f}", *map(_estimate, own[:MOST_TIMES])])
    method = [wanted["estimator"], wanted["missing_data"].replace("_", " ")]
    method += [f"standard {wanted['standard']}"] if wanted["standard"] != "none" else []
    measure, level = wanted["measure"].replace("_", " "), settings.confidence_level
    title = f"{name}: {measure} in % ({100 * level:g}% interval); {', '.join(method)}"
    noted = any(cell.endswith("*") for row in table[1:] for cell in row[2:])
    return [printable(title), *aligned(table), *(["  * has a note in the table"] if noted else [])]


def _estimate(row: Row) -> str:
    mark = " *" if row["note"] else ""
    if not row["estimate"]:
        return f"-{mark}"
    estimate, lower, upper = (100 * float(row[k] or "nan") for k in ("estimate", "lower", "upper"))
    return f"{estimate:.1f} ({lower:.1f} to {upper:.1f}){mark}"
