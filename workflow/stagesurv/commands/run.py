"""`stagesurv run` and `stagesurv validate`: check the data, run what is due, say how it went."""

import sys
from collections.abc import Sequence
from pathlib import Path

from stagesurv.analysis.plan import Plan
from stagesurv.commands.doubts import doubts_of, refuse_doubts
from stagesurv.commands.engine import Outcome, freeze, prefix_commands, snakemake
from stagesurv.commands.headline import print_ending
from stagesurv.commands.warm_start import warm_prefix
from stagesurv.errors import InputError
from stagesurv.pipeline import history, looking_ahead
from stagesurv.pipeline.failures import FAILED
from stagesurv.pipeline.folder import remove
from stagesurv.pipeline.publishing import matches
from stagesurv.pipeline.run import Run

ENGINE_LINES_SHOWN = 15
# A job removes a damaged file that it finds, and the next attempt may find another.
MOST_ATTEMPTS = 5


def execute(
    run: Run, target: str, options: Sequence[str], *, shown: bool = False, strict: bool = False
) -> int:
    """With `shown`, Snakemake's own output is, and the user's options may stop it early."""
    run.folder.claim()
    with warm_prefix() as prefix:
        prefix_commands(prefix)
        return _execute(run, target, options, shown, strict)


def _execute(run: Run, target: str, options: Sequence[str], shown: bool, strict: bool) -> int:
    frozen = freeze(run, run.folder.work / "run.json")
    for _ in range(MOST_ATTEMPTS):
        if not (looking_ahead.has_current_cohorts(run) and history.is_trusted(run.folder)):
            # On their own, so that bad input is refused before any other job starts.
            print("Reading the files ...")
            outcome = snakemake(frozen, "cohorts", ["--cores", "1"], quiet=True)
            if any(map(_is_damage, causes := _causes(outcome))):
                continue
            if causes:
                raise InputError(causes[0][2])
            if not outcome.succeeded:
                return _failed(outcome, None)
        plan = looking_ahead.current_plan(run)
        if strict:
            refuse_doubts(doubts_of(run, plan))
        looking_ahead.adopt(run, plan)
        if target == "validate":
            looking_ahead.current_studies(run, plan)
        remove(altered_products(run, plan))
        outcome = snakemake(frozen, target, options, shown=shown)
        if outcome.succeeded or not any(map(_is_damage, _causes(outcome))):
            break
    else:
        return _failed(outcome, None)
    if not outcome.succeeded:
        return _failed(outcome, plan)
    if not outcome.steps and not shown:
        print("Everything is up to date.")
    last = "publish_report" if target == "run" else "summarise_study"
    if not shown or last in {outcome.steps[job].rule for job in outcome.finished}:
        print_ending(run.folder.results.absolute(), plan, target, doubts_of(run, plan))
    return 0


def altered_products(run: Run, plan: Plan) -> list[Path]:
    """A file of each product that is no longer as it was written. Without it, it is remade."""
    results, work = run.folder.results, run.folder.work
    folders = {unit.tables[0]: work / "units" / name for name, unit in plan.units.items()}
    folders |= {entry: work / "entries" / entry for entry in plan.gathered}
    altered = [
        results / "tables" / f"{name}.csv"
        for name, folder in folders.items()
        if not matches(folder / "tables.zip", results / "tables")
    ]
    if (work / "report.zip").exists() and not matches(work / "report.zip", results):
        altered.append(work / "report.zip")
    return [path for path in altered if path.exists()]


def _causes(outcome: Outcome) -> list[tuple[str, str, str, Path]]:
    """The unit, the step, the cause and the log of each job that failed by itself."""
    found = {}
    for job, step in outcome.steps.items():
        log = Path(step.logs[0])
        text = (
            log.read_text(errors="replace") if job not in outcome.finished and log.is_file() else ""
        )
        if FAILED in text:
            doing = step.doing.rstrip("0123456789- ")
            found[step.unit, doing, text.rpartition(FAILED)[2].strip()] = log.absolute()
    return [(*cause, log) for cause, log in found.items()]


def _is_damage(cause: tuple[str, str, str, Path]) -> bool:
    return "is missing or damaged" in cause[2]


def _failed(outcome: Outcome, plan: Plan | None) -> int:
    lines = [
        f"Error: {f'analysis {unit!r}' if unit else 'the run'} failed while {doing}: {cause}"
        f"\n  Log: {log}"
        for unit, doing, cause, log in _causes(outcome)
    ]
    if not lines and outcome.said:
        # A job that was killed, or could not write, leaves no log of its own.
        lines += [
            "Error: the workflow stopped. Snakemake's last words:",
            *_last_words(outcome.said),
        ]
    unfinished = (step for job, step in outcome.steps.items() if job not in outcome.finished)
    if plan and (names := list(dict.fromkeys(step.unit for step in unfinished if step.unit))):
        lines.append(f"Not finished: {', '.join(names)}.")
    lines.append("The report was not rewritten. The same command goes on from what is done.")
    print("\n".join(lines), file=sys.stderr)
    return 1


def _last_words(said: str) -> list[str]:
    lines = [line for line in said.splitlines() if line.strip()]
    telling = [line for line in lines if any(w in line for w in (FAILED, "rror", "illed", "died"))]
    return [
        f"  {line[:300]}" for line in list(dict.fromkeys(telling or lines))[-ENGINE_LINES_SHOWN:]
    ]
