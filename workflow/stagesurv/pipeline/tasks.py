"""One job of a run. Its folder is named by everything that its result depends on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from stagesurv.pipeline.run import Run
from stagesurv.pipeline.store import key_of

WHOLE = "done"


@dataclass(frozen=True, eq=False)
class Task:
    rule: str
    # "" for work that belongs to no one analysis.
    analysis: str
    # The code's version, or the content's digest for a table that ingestion stored.
    origin: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    needs: Mapping[str, "list[Task]"] = field(default_factory=dict)
    # The numbers of the imputations or replicates that this job makes. All batches of one series
    # share a folder and a key, so that a longer series keeps what a shorter one made.
    batch: range | None = None
    # Sets the job's memory and time, not its result.
    patients: int = 0

    @cached_property
    def key(self) -> str:
        needs = {name: list(dict.fromkeys(t.key for t in of)) for name, of in self.needs.items()}
        return key_of(self.rule, self.origin, self.settings, needs)

    @property
    def part(self) -> str:
        return WHOLE if self.batch is None else f"{self.batch[0]}-{self.batch[-1]}"

    @cached_property
    def folder(self) -> PurePosixPath:
        """Relative to the work folder."""
        owner = PurePosixPath("analyses", self.analysis) if self.analysis else PurePosixPath()
        return owner / self.rule / self.key

    @property
    def receipt(self) -> PurePosixPath:
        return self.folder / f"{self.part}.json"

    @property
    def log(self) -> PurePosixPath:
        return self.folder / f"{self.part}.log"


def batches(count: int, size: int) -> list[range]:
    return [range(first, min(first + size, count + 1)) for first in range(1, count + 1, size)]


def overlapping(tasks: list[Task], batch: range) -> list[Task]:
    return [t for t in tasks if t.batch and t.batch[0] <= batch[-1] and batch[0] <= t.batch[-1]]


def with_needs(tasks: list[Task]) -> list[Task]:
    """These tasks and all that they need, each once and after its needs."""
    seen: set[PurePosixPath] = set()

    def visit(task: Task) -> Iterator[Task]:
        if task.receipt not in seen:
            seen.add(task.receipt)
            for needed in task.needs.values():
                for earlier in needed:
                    yield from visit(earlier)
            yield task

    return [found for task in tasks for found in visit(task)]


@dataclass(frozen=True, repr=False)
class Order:
    """What a rule hands to its script."""

    run: Run
    task: Task

    def __repr__(self) -> str:
        return str(self.task.receipt)
