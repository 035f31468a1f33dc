"""Text laid out for the terminal."""

import textwrap
from collections.abc import Sequence

WIDTH = 100


def printable(text: str) -> str:
    """Users' labels must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def wrapped(start: str, text: str) -> list[str]:
    """Later lines are indented to the end of `start`."""
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=printable(start),
        subsequent_indent=" " * len(start),
        break_long_words=False,
        break_on_hyphens=False,
    )


def labelled(rows: Sequence[tuple[str, str]]) -> list[str]:
    width = max((len(shortened(label)) for label, _ in rows), default=0)
    return [
        line for label, text in rows for line in wrapped(f"  {shortened(label):{width}}  ", text)
    ]


def shortened(label: str, most: int = 28) -> str:
    return label if len(label) <= most else f"{label[: most - 3]}..."


def first_few(items: Sequence[str], most: int, between: str = ", ") -> str:
    more = len(items) - most
    return between.join(items[:most]) + f" and {more:,} more" * (more > 0)
