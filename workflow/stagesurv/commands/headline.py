"""What a run ends with: its main estimates, its warnings, and where its files are."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from stagesurv.analysis.plan import Plan
from stagesurv.columns import EVERYONE
from stagesurv.commands.doubts import doubt_lines
from stagesurv.commands.terminal import aligned, first_few, printable, wrapped
from stagesurv.errors import Doubt
from stagesurv.pipeline.folder import SET_ASIDE
from stagesurv.settings.analyses import AnalysisSettings

MOST_ROWS, MOST_TIMES, MOST_LEFT_OUT = 40, 5, 8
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
        print("", *lines, sep="\n")
        shown += len(lines)
    print()
    if left_out := [f"{own.what} ({own.patients:,} patients)" for own in plan.skipped]:
        print(*wrapped("Left out: ", first_few(left_out, MOST_LEFT_OUT, "; ") + "."), sep="\n")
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
    filled = [(label, own) for label, own in groups.items() if float(own[0]["n"])]
    footnotes: dict[str, int] = {}
    for label, own in filled[:MOST_ROWS]:
        cells = [_estimate(row, footnotes) for row in own[:MOST_TIMES]]
        table.append([label, f"{float(own[0]['n']):,.0f}", *cells])
    method = [wanted["estimator"], wanted["missing_data"].replace("_", " ")]
    method += [f"standard {wanted['standard']}"] if wanted["standard"] != "none" else []
    measure, level = wanted["measure"].replace("_", " "), settings.confidence_level
    title = f"{name}: {measure} in % ({100 * level:g}% interval); {', '.join(method)}"
    notes = [line for text, mark in footnotes.items() for line in wrapped(f"  [{mark}] ", text)]
    return [printable(title), *aligned(table), *["  ..."] * (len(filled) > MOST_ROWS), *notes]


def _estimate(row: Row, footnotes: dict[str, int]) -> str:
    """Numbers its remarks in `footnotes`. A withheld number stays in the table alone."""
    verdict = row.get("support", "passed") if row["estimate"] else "passed"
    remarks = [f"{verdict}: {row['support_note']}"] if verdict != "passed" else []
    remarks += ["has a note in the table"] * (bool(row["note"]) and verdict != "withheld")
    mark = "".join(f" [{footnotes.setdefault(own, len(footnotes) + 1)}]" for own in remarks)
    if verdict == "withheld":
        return f"withheld{mark}"
    if not row["estimate"]:
        return f"-{mark}"
    estimate, lower, upper = (100 * float(row[k] or "nan") for k in ("estimate", "lower", "upper"))
    return f"{estimate:.1f} ({lower:.1f} to {upper:.1f}){mark}"
