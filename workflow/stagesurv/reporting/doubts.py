"""Doubts as they are told, on the terminal and in the report: alike ones once."""

from collections.abc import Iterable
from dataclasses import replace

from stagesurv.errors import Doubt

MOST_NAMED = 3


def merged(doubts: Iterable[Doubt]) -> list[Doubt]:
    """One for each problem and cure, naming its first places."""
    alike: dict[tuple[str, str], list[Doubt]] = {}
    for doubt in doubts:
        alike.setdefault((doubt.problem, doubt.cure), []).append(doubt)
    return [
        replace(
            own[0],
            place=_first((doubt.place for doubt in own), "; "),
            detail=_first((doubt.detail for doubt in own), " "),
        )
        for own in alike.values()
    ]


def worded(doubt: Doubt) -> str:
    return f"{doubt.place}: {doubt.problem} {doubt.cure}" + f" [{doubt.detail}]" * bool(
        doubt.detail
    )


def _first(texts: Iterable[str], between: str) -> str:
    distinct = list(filter(None, dict.fromkeys(texts)))
    more = len(distinct) - MOST_NAMED
    return between.join(distinct[:MOST_NAMED]) + f" (and {more:,} more)" * (more > 0)
