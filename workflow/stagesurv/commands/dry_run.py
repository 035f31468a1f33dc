"""`--dry-run`: what a run would do and why. Nothing is written."""

from itertools import groupby

from stagesurv.commands.headline import printable
from stagesurv.commands.steps import step_name
from stagesurv.pipeline import folder, store
from stagesurv.pipeline.changes import reasons
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.schedule import Schedule
from stagesurv.pipeline.tasks import Task


def look_ahead(run: Run) -> tuple[Schedule, list[Task]]:
    """The schedule, from data read in memory if need be, and the preparation that is due."""
    folder.check_folder(run)
    schedule = Schedule(run)
    preparation = folder.due(run, [schedule.ingest, schedule.checkpoint])
    if preparation:
        from stagesurv.pipeline.preparation import prepare, read_inputs

        schedule = Schedule(run, prepare(run.config, read_inputs(run)).manifest)
    return schedule, preparation


def dry_run(run: Run) -> int:
    schedule, preparation = look_ahead(run)
    due = folder.due(run, schedule.tasks)
    if not preparation and not due:
        print("Nothing would run: everything is up to date.")
        return 0
    if preparation:
        print(f"First: {', then '.join(map(step_name, preparation))}.")
    for analysis in [*schedule.manifest["analyses"], ""]:
        own = [task for task in due if task.analysis == analysis]
        if own:
            why = printable("; ".join(reasons(schedule, analysis)))
            print(f"{analysis or 'Last'}, because {why}:", *_steps(run, own), sep="\n  ")
        elif analysis:
            print(f"{analysis} is up to date.")
    print(f"{len(preparation) + len(due)} jobs would run. Nothing was changed.")
    return 0


def _steps(run: Run, tasks: list[Task]) -> list[str]:
    steps: dict[str, list[Task]] = {}
    for task in tasks:
        steps.setdefault(step_name(task), []).append(task)
    lines = []
    for step, own in steps.items():
        numbers = {
            number
            for task in own
            for number in task.batch or ()
            if not store.is_whole(run.work / task.folder / f"{number}.json")
        }
        lines.append(f"{step} {_spans(sorted(numbers))}".strip())
    return lines


def _spans(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
