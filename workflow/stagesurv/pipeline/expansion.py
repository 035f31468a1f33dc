"""One config entry, made into an analysis for each site and period that `for_each` asks for."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from stagesurv.errors import InputError
from stagesurv.pipeline.store import key_of


@dataclass(frozen=True)
class Period:
    # "window" or "diagnosis_period".
    kind: str
    first: int
    last: int

    @property
    def name(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}-{self.last}"


def periods_of(settings: Mapping[str, Any], where: str) -> Iterator[Period | None]:
    """The last period ends in the last year, so that the newest one is never the short one."""
    for_each = settings.get("for_each", {})
    kind = next((kind for kind in ("window", "diagnosis_period") if kind in for_each), None)
    if kind is None:
        yield None
        return
    if "window" in settings:
        raise InputError(f"{where}: has both a window and for_each.{kind}. Keep one.")
    span = for_each[kind]
    if span["from"] > span["to"]:
        raise InputError(f"{where}.for_each.{kind}: `from` is after `to`. Swap them.")
    periods = []
    for last in range(span["to"], span["from"] - 1, -span.get("step", span["years"])):
        periods.append(Period(kind, max(last - span["years"] + 1, span["from"]), last))
        if periods[-1].first == span["from"]:
            break
    yield from reversed(periods)


def file_safe_names(levels: list[str]) -> dict[str, str]:
    """Plain lower-case names; a level that would be mistaken for another gets a digest."""
    plain = {level: "_".join(re.findall(r"[a-z0-9]+", level.lower()))[:40] for level in levels}
    uses = Counter(plain.values())
    return {
        level: name if name and uses[name] == 1 else f"{name}-{key_of(level)[:6]}".lstrip("-")
        for level, name in plain.items()
    }
