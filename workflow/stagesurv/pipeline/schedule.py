"""A run's tasks as a workflow engine looks them up, and the folder made ready for them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from stagesurv.pipeline import folder, store
from stagesurv.pipeline.plan import preparation_tasks, report_tasks
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.study_plan import study_tasks
from stagesurv.pipeline.tasks import Task


class Schedule:
    def __init__(self, run: Run, manifest: Mapping[str, Any] | None = None) -> None:
        self.run = run
        self.ingest, self.checkpoint = preparation_tasks(run)
        self._manifest = manifest

    @property
    def is_known(self) -> bool:
        """Whether the checkpoint has said what the remaining tasks are."""
        return self._manifest is not None or (self.run.work / self.checkpoint.receipt).exists()

    @property
    def manifest(self) -> Mapping[str, Any]:
        if self._manifest is None:
            self._manifest = store.read_json(
                self.run.work / self.checkpoint.folder / "manifest.json"
            )
        return self._manifest

    @cached_property
    def tasks(self) -> list[Task]:
        """All that follows the checkpoint, each after its needs."""
        plan = study_tasks if self.run.target == "validate" else report_tasks
        return plan(self.run, self.manifest)

    @cached_property
    def _by_name(self) -> dict[tuple[str, str, str, str], Task]:
        return {(t.rule, t.analysis, t.key, t.part): t for t in self.tasks}

    def find(self, rule: str, analysis: str, key: str, part: str) -> Task:
        first = {task.rule: task for task in (self.ingest, self.checkpoint)}
        return first[rule] if rule in first else self._by_name[rule, analysis, key, part]

    def reopen_preparation(self) -> list[Task]:
        due = folder.due(self.run, [self.ingest, self.checkpoint])
        folder.reopen(self.run, due)
        return due

    def reopen_tasks(self) -> list[Task]:
        """Withdraw what is stale or damaged, and return the tasks that have to run."""
        due = folder.due(self.run, self.tasks)
        folder.reopen(self.run, due)
        stale = {task.analysis for task in due if task.rule == "write_tables"}
        folder.withdraw_tables(self.run, set(self.manifest["analyses"]) - stale)
        if not self.manifest["set_aside"]:
            folder.remove([self.run.results / folder.SET_ASIDE])
        return due
