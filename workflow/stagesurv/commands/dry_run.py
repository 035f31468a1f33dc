"""`--dry-run`: what a run would do and why. Nothing in the results folder is written."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from stagesurv.commands.changes import report_reasons, unit_reasons
from stagesurv.commands.engine import Step, freeze, snakemake
from stagesurv.commands.run import altered_products
from stagesurv.commands.terminal import printable
from stagesurv.errors import InputError
from stagesurv.pipeline import history, looking_ahead
from stagesurv.pipeline.folder import FORMED
from stagesurv.pipeline.run import Run


def steps_due(run: Run, target: str, options: Sequence[str] = ()) -> list[Step]:
    with tempfile.TemporaryDirectory() as folder:
        frozen = freeze(run, Path(folder, "run.json"))
        outcome = snakemake(frozen, target, ["--dry-run", *options], quiet=True)
    if not outcome.succeeded:
        raise InputError(outcome.said.strip().rpartition("Error: ")[2])
    return list(outcome.steps.values())


def dry_run(run: Run, target: str) -> int:
    plan, old = looking_ahead.current_plan(run), looking_ahead.kept_plan(run)
    steps, first = steps_due(run, "cohorts"), []
    is_known = (run.folder.cohorts / FORMED).exists() and history.is_trusted(run.folder)
    if steps and is_known and target == "run":
        first, target = steps, "preview"
    steps = [*first, *steps_due(run, target)]
    altered = altered_products(run, plan) if target != "validate" else []
    if not steps and not altered:
        print("Nothing would run: everything is up to date.")
        return 0
    if reading := [own.doing for own in steps if own.rule in ("ingest", "form_cohorts")]:
        print(f"First: {', then '.join(reading)}.")
    units = [*plan.units, *(own.unit for own in steps), ""]
    for unit in sorted(dict.fromkeys(units), key=lambda name: not name):
        own = [step.doing for step in steps if step.unit == unit and step.doing not in reading]
        if not own:
            print(f"{unit} is up to date.\n" * bool(unit), end="")
            continue
        why = ["no run has finished in this folder yet"]
        if old and unit in plan.gathered:
            why = ["its sites or its own settings have changed"]
        elif old:
            is_unit = unit in plan.units
            why = unit_reasons(run, old, plan, unit) if is_unit else report_reasons(run, old, plan)
        print(f"{unit or 'Last'}, because {printable('; '.join(why))}:", *own, sep="\n  ")
    if altered:
        print("Some tables or files of the report are missing or damaged, and would be rewritten.")
    print(f"{len(steps)} jobs would run. Nothing was changed.")
    return 0
