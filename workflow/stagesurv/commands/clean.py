"""`stagesurv clean`: delete the working files that the config no longer needs."""

from pathlib import Path

from stagesurv.commands.dry_run import steps_due
from stagesurv.pipeline.folder import remove
from stagesurv.pipeline.run import Run

# What the work folder holds besides the rules' outputs.
KEPT = ("plan.json", "run.json", "turn", "cohorts")


def clean(run: Run, dry_run: bool) -> int:
    work = run.folder.work
    if not work.is_dir():
        print(f"There is no cached work in {run.folder.results.absolute()}.")
        return 0
    if not dry_run:
        run.folder.claim()
    targets = ["run", *["validate"] * (work / "studies").exists()]
    steps = [step for target in targets for step in steps_due(run, target, ["--forceall"])]
    kept = {Path(file) for step in steps for file in (*step.files, *step.logs)}
    kept |= {work / name for name in KEPT}
    above = {parent for path in kept for parent in path.parents if parent.is_relative_to(work)}
    inside = (path for folder in above - kept if folder.is_dir() for path in folder.iterdir())
    unneeded = [path for path in inside if path not in kept and path not in above]
    megabytes = sum(map(_bytes, unneeded)) / 1e6
    if not dry_run:
        remove(unneeded)
    verb = "Would delete" if dry_run else "Deleted"
    print(f"{verb} {megabytes:.1f} MB of cached work that the config no longer needs.")
    return 0


def _bytes(path: Path) -> int:
    return sum(file.lstat().st_size for file in [path, *path.rglob("*")] if file.is_file())
