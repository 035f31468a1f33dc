"""`stagesurv clean`: delete the cached work that the config no longer needs."""

from pathlib import Path

from stagesurv.commands.dry_run import look_ahead
from stagesurv.pipeline import folder
from stagesurv.pipeline.run import Run, open_run
from stagesurv.pipeline.tasks import with_needs


def clean(run: Run, dry_run: bool) -> int:
    if not run.work.is_dir():
        print(f"There is no cached work in {run.results}.")
        return 0
    if not dry_run:
        folder.claim(run)
    schedule, _ = look_ahead(run)
    needed = [schedule.checkpoint, *schedule.tasks]
    if any(run.work.glob("analyses/*/replicate")):
        study, _ = look_ahead(open_run(run.config_path, run.results, "validate"))
        needed += [study.checkpoint, *study.tasks]
    unneeded = folder.unneeded(run, with_needs(needed))
    megabytes = sum(map(_bytes, unneeded)) / 1e6
    if not dry_run:
        folder.remove(unneeded)
    verb = "Would delete" if dry_run else "Deleted"
    print(f"{verb} {megabytes:.1f} MB of cached work that the config no longer needs.")
    return 0


def _bytes(path: Path) -> int:
    return sum(file.lstat().st_size for file in [path, *path.rglob("*")] if file.is_file())
